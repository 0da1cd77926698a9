"""Replaces a scenario's references to profile files and road tables with their contents."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.errors import InputError
from cosim.io.fields import Name, Positive, Section
from cosim.io.tables.profiles import read_profile
from cosim.io.text import find_path, plain_spaces
from cosim.scenario.explain import explain
from cosim.scenario.road_table import read_roads
from cosim.scenario.schema import Time


class ProfileFile(Section):
    """A profile in a CSV, TSV or xlsx file."""

    file: str
    """Its path, relative to the scenario."""
    column: Name | None = None
    """Its header. Needed if the file has several columns of values."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    step_minutes: Positive | None = None
    """The file's own step, if it has no time column. Left out: the study's step."""


@dataclass(frozen=True)
class NamedFiles:
    folder: Path
    label: str

    def find(self, written: str, key: str, hint: str = "") -> Path:
        found = find_path(self.folder, written) if plain_spaces(written).isprintable() else None
        if found is None:
            raise InputError(
                f'{self.label}: {key}: no file "{written}". Paths are relative to {self.folder}.{hint}'
            )
        return found

    def read_into(self, data: dict[str, Any]) -> None:
        """Whatever has the wrong shape is left for the schema to name."""
        try:
            step = Time.model_validate(data.get("time", {})).step_minutes
        except ValidationError as error:
            raise InputError(f"{self.label}: time: {explain(error, Time, data['time'])}") from None
        plants = data["pv"] if isinstance(data.get("pv"), list) else []
        roads = data.get("roads")
        traffic = roads.get("traffic") if isinstance(roads, dict) else None
        places = [
            ("load", data.get("load"), ["profile"], step),
            ("tariff", data.get("tariff"), ["price", "export_price"], step),
            *((f"pv {number}", plant, ["profile"], step) for number, plant in enumerate(plants, 1)),
            ("roads", roads, ["congestion"], 60),
            ("roads: traffic", traffic, list(traffic) if isinstance(traffic, dict) else [], 60),
        ]
        for name, table, keys, minutes in places:
            for key in keys:
                if isinstance(table, dict) and isinstance(table.get(key), dict):
                    table[key] = self._profile(table[key], f"{name}: {key}", minutes)
        if (
            isinstance(roads, dict)
            and isinstance(roads.get("file"), str)
            and isinstance(roads.get("link", []), list)
        ):
            roads["link"] = [*roads.get("link", []), *read_roads(self.find(roads.pop("file"), "roads: file"))]

    def _profile(self, given: dict[str, Any], key: str, step_minutes: float) -> list[float]:
        try:
            named = ProfileFile.model_validate(given)
        except ValidationError as error:
            raise InputError(f"{self.label}: {key}: {explain(error, ProfileFile, given)}") from None
        path = self.find(named.file, key)
        values = read_profile(
            path, named.column, step_minutes, sheet=named.sheet, file_step_minutes=named.step_minutes
        )
        return values.tolist()
