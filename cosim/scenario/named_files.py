"""Replaces a scenario's references to files with their contents, and lays its series on the study's steps."""

import fnmatch
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import ValidationError

from cosim.errors import InputError
from cosim.io.fields import LARGEST, Section
from cosim.io.series.align import align
from cosim.io.series.meters import MeterFile, read_meters
from cosim.io.series.profile_file import ProfileAsRead, ProfileFile, pandas_readings, read_profile_files
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.series.units import TakenFor, given_unit
from cosim.io.text import find_path, plain_spaces
from cosim.io.weather.plant import WeatherFile, read_pv_output, weather_remedy
from cosim.scenario.explain import explain
from cosim.scenario.road_table import read_road_file
from cosim.scenario.study_series import KeySeries, StudySeries, lay_on_steps
from cosim.scenario.time import Time
from cosim.tariff.section import Tariff
from cosim.tariff.urdb import read_urdb

Table = dict[str, Any]  # of a scenario, before it is checked
Named = TypeVar("Named", bound=Section)

_TRAFFIC_STEPS = StudySteps(minutes=60)  # the profiles of roads are hourly, whatever the study's step
_ARRAY_KEYS = (
    "tilt",
    "azimuth",
    "dc_ac_ratio",
    "losses",
)  # of a weather file; a [[pv]] table may hold them too
_UNITS: dict[TakenFor, Literal["kW", "pu", "a kWh"]] = {
    TakenFor.MULTIPLIER: "pu",
    TakenFor.PV_SHARE: "pu",
    TakenFor.POWER: "kW",
    TakenFor.PRICE: "a kWh",
}
_SYMBOLS = {"$": ("USD", "US$", "CAD", "AUD", "NZD"), "EUR": ("€",), "GBP": ("£",), "CNY": ("RMB", "元", "¥")}


class DatedList(list[Any]):
    """The values of a pandas Series whose index holds times."""

    def __init__(self, series: "pd.Series[float]") -> None:
        super().__init__(series.tolist())
        self.series = series


@dataclass(frozen=True)
class NamedFiles:
    """The files that one scenario names."""

    folder: Path  # to which their paths are relative
    label: str  # the scenario, as messages name it

    def find(self, written: str, key: str, hint: str = "") -> Path:
        """The file at the path `written`. If there is none, an error that names `key` and ends with `hint`."""
        found = self._path(written)
        if found is None:
            raise InputError(
                f'{self.label}: {key}: no file "{written}". Paths are relative to {self.folder}.{hint}'
            )
        return found

    def read_into(self, data: Table) -> StudySeries:
        """Replace each reference to a file in `data`, a scenario's raw tables, with the file's contents.

        Whatever has the wrong shape is left for the schema to name.
        """
        time = self._checked(Time, data.get("time", {}), "time")
        steps = time.study_steps(time.steps)
        series = [*self._of_load(data.get("load"), steps), *self._of_tariff(data.get("tariff"), steps)]
        for number, plant in _entries(data, "pv"):
            series += self._of_plant(plant, number, steps)
        laid = lay_on_steps(series, steps, self.label)
        for each, values in laid.values:
            each.table[each.name] = values
        if steps.start is not None:
            data["time"]["steps"] = laid.count
        if isinstance(data.get("roads"), dict):
            self._read_roads(data["roads"])
        return laid

    def _path(self, written: str) -> Path | None:
        return find_path(self.folder, written) if plain_spaces(written).isprintable() else None

    def _find_all(self, written: str, key: str) -> list[Path]:
        """The file at `written`, else the files of its folder that fit its name as a pattern."""
        parent, _, pattern = written.replace("\\", "/").rpartition("/")
        folder = self._path(parent + "/" if "/" in written.replace("\\", "/") else ".")
        if (
            self._path(written) is None
            and folder is not None
            and folder.is_dir()
            and set("*?") & set(pattern)
        ):
            names = pattern.casefold().replace("[", "[[]")
            fitting = [
                path
                for path in sorted(folder.iterdir())
                if fnmatch.fnmatchcase(path.name.casefold(), names) and not path.name.startswith((".", "~$"))
            ]
            if fitting:
                return fitting
        return [self.find(written, key)]

    def _checked(self, model: type[Named], given: Any, key: str) -> Named:
        try:
            return model.model_validate(given)
        except ValidationError as error:
            raise InputError(f"{self.label}: {key}: {explain(error, model, given)}") from None

    def _of_load(self, load: Any, steps: StudySteps) -> Iterator[KeySeries]:
        if not isinstance(load, dict):
            return
        yield from self._series(load, "profile", "load.profile", TakenFor.MULTIPLIER, steps)
        yield from self._series(load, "measured", "load.measured", TakenFor.POWER, steps)
        yield from self._of_meters(load, steps)
        for number, group in _entries(load, "group"):
            yield from self._series(
                group, "profile", f"load.group {number}: profile", TakenFor.MULTIPLIER, steps
            )

    def _of_meters(self, load: Table, steps: StudySteps) -> Iterator[KeySeries]:
        key = "load.meters"
        given = load.get("meters")
        if isinstance(given, dict) and given and not any(isinstance(own, list) for own in given.values()):
            named = self._checked(MeterFile, given, "load: meters")
            readings = read_meters(self.find(named.file, "load: meters"), named, steps, self.folder)
            yield KeySeries(load, "meters", key, readings, "kW", "meters", named.file, fill=named.fill)
            return
        if isinstance(given, dict) and given and all(isinstance(own, DatedList) for own in given.values()):
            given = pd.DataFrame({name: own.series for name, own in given.items()})
        if isinstance(given, pd.DataFrame) and isinstance(given.index, pd.DatetimeIndex) and len(given) > 1:
            readings = pandas_readings(key, given, steps)
            yield KeySeries(load, "meters", key, readings, "kW", "pandas", "a DataFrame", is_load=True)
        elif isinstance(given, dict | pd.DataFrame):
            is_frame = isinstance(given, pd.DataFrame)
            values = _finite_numbers(given if is_frame else list(given.values()), dimensions=2)
            if values is not None:
                readings = Readings(
                    key, tuple(map(str, given)), values if is_frame else values.T, steps.minutes
                )
                yield KeySeries(load, "meters", key, readings, "kW", "list")

    def _of_tariff(self, tariff: Any, steps: StudySteps) -> Iterator[KeySeries]:
        if not isinstance(tariff, dict):
            return
        for name in ("price", "export_price"):
            yield from self._series(tariff, name, f"tariff.{name}", TakenFor.PRICE, steps)
        rate = tariff.get("urdb")
        if isinstance(rate, dict) and list(rate) == ["file"]:
            rate = rate["file"]
        if isinstance(rate, str):
            tariff["urdb"] = read_urdb(self.find(rate, "tariff: urdb"))

    def _of_plant(self, plant: Table, number: int, steps: StudySteps) -> Iterator[KeySeries]:
        name = plant.get("name")
        key = f"pv {name}" if isinstance(name, str) and name.isprintable() else f"pv {number}"
        array = {each: plant.pop(each) for each in _ARRAY_KEYS if each in plant}
        if "weather" not in plant:
            if array:
                raise InputError(
                    f"{self.label}: {key}: {next(iter(array))} applies only with `weather`. A profile is the "
                    "plant's output as it stands."
                )
            yield from self._series(plant, "profile", f"{key}: profile", TakenFor.PV_SHARE, steps)
            return
        if "profile" in plant:
            raise InputError(
                f"{self.label}: {key}: weather takes the place of profile. Remove one of the two."
            )
        key += ": weather"
        given = plant.pop("weather")
        given = {"file": given} if isinstance(given, str) else given
        if not isinstance(given, dict):
            raise InputError(f'{self.label}: {key}: must name a file, as in {{ file = "site.epw" }}.')
        if twice := [each for each in array if each in given]:
            raise InputError(f"{self.label}: {key}: {twice[0]} is given twice. Remove one of the two.")
        named = self._checked(WeatherFile, given | array, key)
        readings = read_pv_output(self.find(named.file, key), named, steps)
        yield KeySeries(plant, "profile", key, readings, "pu", "weather", named.file, named.fill)

    def _series(
        self, table: Table, name: str, key: str, taken_for: TakenFor, steps: StudySteps
    ) -> Iterator[KeySeries]:
        """The series under `name` in `table`, if there is one. Records and notes call it `key`."""
        given = table.get(name)
        unit = _UNITS[taken_for]
        is_load = taken_for in (TakenFor.MULTIPLIER, TakenFor.POWER)
        if isinstance(given, dict):
            place = key.replace(".", ": ", 1) if not key.startswith("pv") else key
            named = self._checked(ProfileFile, given, place)
            kw = table.get("kw")
            rating_kw = kw if isinstance(kw, int | float) and kw > 0 else 1.0
            profile = self._profile(named, place, taken_for, steps, rating_kw)
            readings = _with_note_on_currency(profile, table)
            series = KeySeries(table, name, key, readings, unit, "profile", named.file, named.fill, is_load)
            yield replace(series, has_own_step=profile.has_own_step)
        elif isinstance(given, DatedList) and steps.start is not None and len(given) > 1:
            readings = pandas_readings(key, given.series, steps)
            yield KeySeries(table, name, key, readings, unit, "pandas", "a Series", is_load=is_load)
        elif isinstance(given, list) and (values := _finite_numbers(given, dimensions=1)) is not None:
            readings = Readings(key, (name,), values[:, None], steps.minutes)
            if isinstance(given, DatedList) and steps.start is None:
                readings = _with_dates_ignored(readings, pd.DatetimeIndex(given.series.index), steps)
            yield KeySeries(
                table, name, key, readings, unit, "list", has_own_step=isinstance(given, DatedList)
            )

    def _profile(
        self, named: ProfileFile, key: str, taken_for: TakenFor, steps: StudySteps, rating_kw: float = 1.0
    ) -> ProfileAsRead:
        if named.scale and taken_for in (TakenFor.POWER, TakenFor.PRICE):
            raise InputError(f"{self.label}: {key}: only a load or PV `profile` takes `scale`. Leave it out.")
        try:
            unit = given_unit(named.unit, taken_for, bool(named.scale)) if named.unit else None
        except ValueError as error:
            raise InputError(f"{self.label}: {key}: {error}") from None
        paths = self._find_all(named.file, key)
        try:
            return read_profile_files(paths, named, steps, taken_for, unit, rating_kw)
        except InputError:
            if remedy := weather_remedy(paths[0], named.file):
                raise InputError(f"{self.label}: {key}: {remedy}") from None
            raise

    def _read_roads(self, roads: Table) -> None:
        self._read_hourly(roads, "congestion", "roads: congestion")
        if isinstance(traffic := roads.get("traffic"), dict):
            for name in traffic:
                self._read_hourly(traffic, name, f"roads: traffic: {name}")
        links = roads.get("link", [])
        if isinstance(roads.get("file"), str) and isinstance(links, list):
            path = self.find(roads.pop("file"), "roads: file")
            roads |= read_road_file(path, links)

    def _read_hourly(self, table: Table, name: str, key: str) -> None:
        if isinstance(table.get(name), dict):
            named = self._checked(ProfileFile, table[name], key)
            readings = self._profile(named, key, TakenFor.MULTIPLIER, _TRAFFIC_STEPS).readings
            table[name] = align(readings, _TRAFFIC_STEPS, named.fill).values[:, 0].tolist()


def _entries(table: Table, name: str) -> list[tuple[int, Table]]:
    """The entries of a table that repeats, numbered from 1."""
    entries = table[name] if isinstance(table.get(name), list) else []
    return [(number, entry) for number, entry in enumerate(entries, 1) if isinstance(entry, dict)]


def _finite_numbers(given: Any, dimensions: int) -> Any:
    """`given` as an array of floats; None if it is anything else."""
    try:
        values = np.asarray(given)
    except ValueError:
        return None
    if values.dtype.kind not in "iuf" or values.ndim != dimensions or not values.size:
        return None
    if not -LARGEST < values.min() <= values.max() < LARGEST:
        return None
    return values if values.dtype.kind == "f" else values.astype(float)


def _with_dates_ignored(readings: Readings, index: pd.DatetimeIndex, steps: StudySteps) -> Readings:
    """Without a calendar a Series has one value a step. Its index serves only to point out a clash."""
    if index.hasnans:
        return readings
    notes = []
    minutes = (index[1] - index[0]) / pd.Timedelta(minutes=1) if len(index) > 1 else steps.minutes
    if minutes != steps.minutes:
        notes.append(
            f"{readings.place} has a value every {minutes:g} minutes, but each is taken as a step of "
            f"{steps.minutes:g}. Give [time] a `start`, and they are matched by their times."
        )
    first = index[0].to_pydatetime(warn=False)
    first = first if index.tz else first.replace(tzinfo=steps.zone)
    return replace(readings, first=first, has_offset=index.tz is not None, notes=tuple(notes))


def _with_note_on_currency(profile: ProfileAsRead, tariff: Table) -> Readings:
    readings = profile.readings
    default = "USD" if "urdb" in tariff else Tariff.model_fields["currency"].default
    stated = str(tariff.get("currency", default))
    pair = {profile.currency.upper(), stated.upper()}
    is_same = len(pair) == 1 or any(
        pair <= {code, *others} and code in pair for code, others in _SYMBOLS.items()
    )
    if not profile.currency or is_same:
        return readings
    note = (
        f"{readings.place} has prices in {profile.currency}, but the study's money is called {stated}. Nothing is "
        "converted: set tariff.currency, and give every price in that money."
    )
    return replace(readings, notes=(*readings.notes, note))
