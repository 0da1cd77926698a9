"""Reads a scenario, with every file that it names, into one value that needs no disk."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from cosim.errors import InputError, did_you_mean
from cosim.io.dss.script import Script, read_script
from cosim.io.fields import Section
from cosim.io.series.readings import InputRecord
from cosim.io.text import read_text
from cosim.scenario.checks import check
from cosim.scenario.dates import clock_change_note
from cosim.scenario.explain import explain
from cosim.scenario.named_files import DatedList, NamedFiles
from cosim.scenario.plausibility import doubts
from cosim.scenario.schema import FORMAT, Spec
from cosim.scenario.study_series import fills_days
from cosim.shipped import SCENARIOS, built_in_feeders

_WINDOWS_PATH = re.compile(r'\b(master|file)\s*=\s*"([^"\n]*\\[^"\n]*)"')


@dataclass(frozen=True, repr=False)
class Scenario:
    """A checked scenario. Make one with `load_scenario` or `build_scenario`."""

    _spec: Spec
    _script: Script
    _label: str  # what messages call it
    _folder: Path
    _inputs: tuple[InputRecord, ...] = ()  # how each file was read
    _notes: tuple[str, ...] = ()  # on the files, their own notes included

    def to_dict(self) -> dict[str, Any]:
        """The scenario's keys, with profiles as lists. Change it and pass it to `build_scenario`."""
        return self._spec.as_dict()

    def __repr__(self) -> str:
        return f"<Scenario {self._label}: {self._spec.steps} steps, {len(self._spec.storage)} storage units>"


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or a shipped example by its bare name, such as `"scene3"`."""
    file = Path(path)
    if not file.is_file() and not file.suffix and file.name == str(path):
        examples = {example.stem: example for example in SCENARIOS.glob("*.toml")}
        if file.name not in examples and not file.exists():
            raise InputError(f'There is no file or example "{path}".{did_you_mean(file.name, examples)}')
        file = examples.get(file.name, file)
    return _build(_parse(read_text(file), file.name), file.parent, file.name)


def build_scenario(data: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> Scenario:
    """Make a scenario from a dict with the file's keys. Paths are relative to `folder`.

    `format` may be left out, and a profile may be a numpy array or a pandas Series. With `time.start`, a Series
    whose index holds times is matched by them.
    """
    return _build({"format": FORMAT, **data}, Path(folder), "scenario")


def _parse(text: str, label: str) -> dict[str, Any]:
    for number, line in enumerate(text.split("\n"), 1):
        found = _WINDOWS_PATH.search(line)
        if (
            found
            and not line.lstrip().startswith("#")
            and "\\" in re.sub(r"\\\\|\\u[0-9a-fA-F]{4}", "", found[2])
        ):
            raise InputError(
                f"{label}, line {number}: in double quotes a backslash starts an escape. "
                f"Use single quotes: {found[1]} = '{found[2]}'"
            )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError, ValueError) as error:
        if "\N{NO-BREAK SPACE}" in text:  # as pasted from a mail or a web page
            return _parse(text.replace("\N{NO-BREAK SPACE}", " "), label)
        at = re.search(r"line (\d+)", str(error))
        shown = f" The line reads: {text.split(chr(10))[int(at[1]) - 1].strip()[:120]}" if at else ""
        raise InputError(f"{label}: not valid TOML: {error}.{shown}") from None


def _plain(value: Any) -> Any:
    """A copy in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        return DatedList(value)
    if isinstance(value, pd.DataFrame):
        return value.copy()
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value)
    return value.tolist() if hasattr(value, "tolist") else value


def _build(given: Mapping[str, Any], folder: Path, label: str) -> Scenario:
    data = _plain(given)
    if isinstance(data.get("format"), int) and data["format"] > FORMAT:
        raise InputError(f"{label}: format {data['format']} is newer than this version reads. Upgrade cosim.")
    files = NamedFiles(folder, label)
    series = files.read_into(data)
    _fill_in(data)
    try:
        spec = Spec.model_validate(data)
    except ValidationError as error:
        raise InputError(
            "\n".join(f"{label}: {line}" for line in explain(error, Spec, data).split("\n"))
        ) from None
    spec = _with_days_repeated(spec)
    check(spec, label)
    master = built_in_feeders().get(spec.feeder.master)
    if master is None:
        master = files.find(
            spec.feeder.master, "feeder: master", did_you_mean(spec.feeder.master, built_in_feeders())
        )
        spec = spec.model_copy(
            update={"feeder": spec.feeder.model_copy(update={"master": str(master.resolve())})}
        )
    notes = (*series.notes, *doubts(spec))
    if spec.ev_station:
        notes += tuple(clock_change_note(spec.time, spec.steps, "the vehicles at the EV stations"))
    return Scenario(spec, read_script(master), label, folder.resolve(), series.records, notes)


def _fill_in(data: dict[str, Any]) -> None:
    """Defaults that depend on other keys, and the short ways to write a key."""
    for table, kind in Spec.device_tables().items():
        if "name" in kind.model_fields:
            for number, item in _items(data, table):
                item.setdefault("name", f"{table}{number}")
    depot = data["roads"].get("depot") if isinstance(data.get("roads"), dict) else None
    for _, unit in _items(data, "storage"):
        if isinstance(unit.get("hours"), list) and "hours_range" not in unit:
            unit["hours_range"] = unit.pop("hours")
        if depot is not None and unit.get("mobile") and "candidates" not in unit:
            unit.setdefault("bus", depot)
    opened = data["switches"].get("open") if isinstance(data.get("switches"), dict) else None
    if isinstance(opened, list) and not any(isinstance(day, list) for day in opened):
        data["switches"]["open"] = [opened]


def _items(data: dict[str, Any], table: str) -> list[tuple[int, dict[str, Any]]]:
    """The entries of a table that repeats, numbered from 1. What has the wrong shape is left for the schema."""
    items = data[table] if isinstance(data.get(table), list) else []
    return [(number, item) for number, item in enumerate(items, 1) if isinstance(item, dict)]


def _with_days_repeated(spec: Spec) -> Spec:
    """In a study of more than a day, each profile of exactly one day is repeated to fill it."""
    longest = max(spec.lengths().values(), default=0)
    steps = spec.time.steps or (longest if fills_days(longest, spec.time.step_minutes) else 0)

    def filled(section: Section, *keys: str) -> Section:
        profiles = {key: getattr(section, key, None) for key in keys}
        repeated = {
            key: np.resize(profile, steps).tolist()
            for key, profile in profiles.items()
            if isinstance(profile, list) and len(profile) == spec.day_steps < steps
        }
        return section.model_copy(update=repeated)

    changes: dict[str, Any] = {
        "load": spec.load.with_days_repeated(spec.day_steps, steps),
        "tariff": filled(spec.tariff, "price", "export_price"),
    }
    for table in spec.device_tables():
        changes[table] = [filled(device, "profile") for device in getattr(spec, table)]
    return spec.model_copy(update=changes)
