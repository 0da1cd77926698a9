"""From meters to loads: each meter's load, and the sum of those that share one."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from cosim.errors import InputError
from cosim.io.meters.keys import MeterFile
from cosim.io.series.readings import Readings
from cosim.io.tables.table import listed, read_table
from cosim.io.text import find_path


def loads_of_meters(named: MeterFile, folder: Path) -> dict[str, str]:
    """The load of each meter that `named.loads` gives. A table's path is relative to `folder`."""
    if not isinstance(named.loads, str):
        return named.loads or {}
    path = find_path(folder, named.loads)
    if path is None:
        raise InputError(f'meters: loads: no file "{named.loads}". Paths are relative to {folder}.')
    table = read_table(path, ["meter", "load"])
    loads: dict[str, str] = {}
    for row, (meter, load) in enumerate(zip(table.text("meter"), table.text("load"), strict=True)):
        if not meter or not load:
            raise InputError(f"{table.where(row)}: a cell is empty. Give each row a meter and its load.")
        if loads.setdefault(meter, load).lower() != load.lower():
            raise InputError(
                f'{table.where(row)}: "{meter}" is on both "{loads[meter]}" and "{load}". Keep one.'
            )
    return loads


def by_load(readings: Readings, loads: dict[str, str], only_load: str | None) -> Readings:
    """A column for each load. A load lacks a reading wherever one of its meters or channels does.

    Args:
        readings: In kW, with a column for each channel of each meter, under the meter's name.
        loads: By meter. A meter that is not there keeps its name.
        only_load: The load of a file that has just one meter.
    """
    meters = list(dict.fromkeys(readings.names))
    if only_load is not None:
        if len(meters) > 1:
            raise InputError(
                f"{readings.place}: `load` is for a file with one meter, but this has {listed(meters)}. Choose one "
                "with `column` or `where`, or give each its load with `loads`."
            )
        loads = {meters[0]: only_load}
    notes = _on_absent(readings.place, meters, loads)
    exact = set(meters)
    any_case = {meter.casefold(): load for meter, load in loads.items() if meter not in exact}
    columns: dict[str, list[int]] = defaultdict(list)
    spellings: dict[str, str] = {}  # OpenDSS ignores case, and "Load." before a name
    for column, meter in enumerate(readings.names):
        load = loads.get(meter) or any_case.get(meter.casefold())
        name = spellings.setdefault(load.lower().removeprefix("load."), load) if load else meter
        columns[name].append(column)
    values = readings.values
    if len(columns) < len(readings.names):
        sums = np.empty((len(columns), len(values)), values.dtype)
        for row, own in enumerate(columns.values()):
            sums[row] = values.T[own].sum(axis=0, dtype=float)
        values = sums.T
    if shared := [name for name, own in columns.items() if len({readings.names[at] for at in own}) > 1]:
        notes.append(f"{readings.place}: the meters on one load are added up, for {listed(shared)}.")
    return replace(readings, names=tuple(columns), values=values, notes=(*readings.notes, *notes))


def _on_absent(place: str, meters: list[str], loads: dict[str, str]) -> list[str]:
    """A note on the meters of `loads` that the file lacks; an error if it has none of them."""
    folded = {meter.casefold() for meter in meters}
    absent = [meter for meter in loads if meter.casefold() not in folded]
    if not absent:
        return []
    without_zeros = {meter.lstrip("0"): meter for meter in meters}
    alike = next((meter for meter in absent if meter.lstrip("0") in without_zeros), None)
    hint = f' Ids are text: "{alike}" is not "{without_zeros[alike.lstrip("0")]}".' if alike else ""
    if len(absent) == len(loads):
        raise InputError(
            f"{place} has none of the meters of `loads`: {listed(absent)}. Its meters are {listed(meters)}.{hint}"
        )
    return [
        f"{place} lacks {len(absent):,} of the meters of `loads`, which so add nothing: {listed(absent)}.{hint}"
    ]
