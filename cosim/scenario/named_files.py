"""Replaces a scenario's references to profile files and road tables with their contents."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from cosim.errors import InputError
from cosim.scenario.explain import explain
from cosim.scenario.fields import Name, Positive, Section
from cosim.scenario.profiles import read_profile
from cosim.scenario.schema import Link, Time
from cosim.scenario.tables import read_table
from cosim.scenario.text import find_path

_YES = {"yes", "y", "true", "1", "x", "ja", "wahr", "oui", "vrai"}
_NO = {"no", "n", "false", "0", "", "nein", "falsch", "non", "faux"}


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
        found = find_path(self.folder, written) if written.isprintable() else None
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
            roads["link"] = [*roads.get("link", []), *_links(self.find(roads.pop("file"), "roads: file"))]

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


def _links(path: Path) -> list[dict[str, Any]]:
    table = read_table(path, ["from", "to", "km"])
    if not len(table):
        raise InputError(f"{path}: the road table has no roads. Add some, or leave roads.file out.")
    columns: dict[str, list[Any]] = {"from": table.text("from"), "to": table.text("to")}
    columns["km"] = table.numbers("km").tolist()
    for header in ("speed_kmh", "speed"):
        if table.has(header):
            cells = zip(table.text(header), table.numbers(header, blank=0).tolist(), strict=True)
            columns["speed_kmh"] = [speed if cell else None for cell, speed in cells]
    if table.has("traffic"):
        columns["traffic"] = [cell or None for cell in table.text("traffic")]
    if table.has("one_way"):
        words = [cell.lower() for cell in table.text("one_way")]
        columns["one_way"] = [word in _YES if word in _YES | _NO else word for word in words]
    links = [
        {key: cells[k] for key, cells in columns.items() if cells[k] is not None} for k in range(len(table))
    ]
    for k, link in enumerate(links):
        try:
            Link.model_validate(link)
        except ValidationError as error:
            raise InputError(f"{table.where(k)}: {explain(error, Link, link)}") from None
    return links
