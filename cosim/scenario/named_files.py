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
from cosim.scenario.time import Time

_TRAFFIC_STEP_MINUTES = 60  # the profiles of roads are hourly, whatever the study's step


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
    """The files that one scenario names."""

    folder: Path  # to which their paths are relative
    label: str  # the scenario, as messages name it

    def find(self, written: str, key: str, hint: str = "") -> Path:
        """The file at the path `written`. If there is none, an error that names `key` and ends with `hint`."""
        found = find_path(self.folder, written) if plain_spaces(written).isprintable() else None
        if found is None:
            raise InputError(
                f'{self.label}: {key}: no file "{written}". Paths are relative to {self.folder}.{hint}'
            )
        return found

    def read_into(self, data: dict[str, Any]) -> None:
        """Replace each reference to a file in `data`, a scenario's raw tables, with the file's contents.

        Whatever has the wrong shape is left for the schema to name.
        """
        step_minutes = self._step_minutes(data)
        self._read_profiles(data.get("load"), "load", ["profile"], step_minutes)
        self._read_profiles(data.get("tariff"), "tariff", ["price", "export_price"], step_minutes)
        if isinstance(data.get("pv"), list):
            for number, plant in enumerate(data["pv"], 1):
                self._read_profiles(plant, f"pv {number}", ["profile"], step_minutes)
        if isinstance(data.get("roads"), dict):
            self._read_roads(data["roads"])

    def _step_minutes(self, data: dict[str, Any]) -> float:
        try:
            return Time.model_validate(data.get("time", {})).step_minutes
        except ValidationError as error:
            raise InputError(f"{self.label}: time: {explain(error, Time, data['time'])}") from None

    def _read_roads(self, roads: dict[str, Any]) -> None:
        self._read_profiles(roads, "roads", ["congestion"], _TRAFFIC_STEP_MINUTES)
        traffic = roads.get("traffic")
        if isinstance(traffic, dict):
            self._read_profiles(traffic, "roads: traffic", list(traffic), _TRAFFIC_STEP_MINUTES)
        links = roads.get("link", [])
        if isinstance(roads.get("file"), str) and isinstance(links, list):
            path = self.find(roads.pop("file"), "roads: file")
            roads["link"] = links + read_roads(path)

    def _read_profiles(self, table: Any, name: str, keys: list[str], step_minutes: float) -> None:
        """Replace each of `keys` that names a file, in the table called `name`, with one value a step."""
        if not isinstance(table, dict):
            return
        for key in keys:
            if isinstance(table.get(key), dict):
                table[key] = self._profile(table[key], f"{name}: {key}", step_minutes)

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
