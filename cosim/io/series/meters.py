"""Meter readings for single loads, in wide, long and row-a-day layouts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from cosim.errors import InputError
from cosim.io.meters import faults
from cosim.io.meters.files.opening import open_meters
from cosim.io.meters.keys import MeterFile
from cosim.io.meters.loads import by_load, loads_of_meters
from cosim.io.meters.table import MeterTable, read_meter_table
from cosim.io.meters.units import is_energy, known_unit, to_kw
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.tables.table import listed

__all__ = ["MeterFile", "read_meters"]


def read_meters(path: Path, named: MeterFile, steps: StudySteps, folder: Path | None = None) -> Readings:
    """Each load's mean power in kW, with NaN where a reading is missing.

    Args:
        path: A CSV, TSV, xlsx or Parquet file.
        named: The scenario's keys for it.
        steps: The study: for its time zone, and to tell which gaps matter.
        folder: To which the path in `named.loads` is relative; None for the file's own.

    Returns:
        A column for each load that `named` gives meters to, and for each other meter under its own name.
    """
    loads = loads_of_meters(named, folder or path.parent)
    try:
        table = read_meter_table(open_meters(path, named), named, steps)
    except pa.ArrowException as error:
        raise InputError(f"{path}: damaged, or not a plain table ({error}). Export it again.") from error
    except OSError as error:
        raise InputError(
            f"{path}: can't be read ({error.strerror or error}). If another program has it open, close it there."
        ) from error
    readings, gaps = _in_kw(table, named, steps)
    readings = by_load(faults.with_gaps_noted(readings, gaps), loads, named.load)
    if not gaps:
        return readings
    if len(readings.names) < len(table.series):
        gaps = faults.gaps_by_column(readings.values)
    if named.incomplete:
        return faults.without_incomplete(readings, gaps, steps, fills=bool(named.fill))
    return faults.with_remedies(readings, gaps)


def _in_kw(table: MeterTable, named: MeterFile, steps: StudySteps) -> tuple[Readings, dict[int, faults.Runs]]:
    """The readings in kW, and their gaps. The values change in place, since they may fill much of the memory."""
    units, notes = _units(table, named)
    readings = replace(table.readings, notes=(*table.readings.notes, *notes))
    are_energy = [is_energy(unit) for unit in units]
    if named.cumulative and not all(are_energy):
        raise InputError(
            f"{readings.place}: a `cumulative` register counts energy. Give a `unit` such as kWh."
        )
    readings = faults.with_codes_missing(readings, steps, zeros_too=bool(named.zeros))
    if named.cumulative:
        readings = faults.differences(readings)
    elif named.cumulative is None and any(are_energy):
        readings = faults.check_not_cumulative(readings)
    gaps = faults.gaps_by_column(readings.values)
    if gaps and not named.cumulative:
        readings = faults.with_longer_intervals_spread(readings, gaps, are_energy, table.stamp == "end")
        gaps = faults.gaps_by_column(readings.values)
    factor_of = {unit: to_kw(unit, readings.minutes) for unit in set(units)}
    factors = np.array([factor_of[unit] for unit in units], readings.values.dtype)
    if (factors != 1).any():
        np.multiply(readings.values, factors, out=readings.values)
    how = "on a register" if named.cumulative else "an interval"
    shown = [f"{unit} {how}" if is_energy(unit) else unit for unit in dict.fromkeys(units)]
    return replace(readings, unit=", ".join(shown)), gaps


def _units(table: MeterTable, named: MeterFile) -> tuple[list[str], list[str]]:
    """Each series' unit, and a note if the `unit` key overrules the file."""
    place = table.readings.place
    meanings = {written: known_unit(written) for written in {own.unit for own in table.series} if written}
    if foreign := [written for written, unit in meanings.items() if unit is None]:
        raise InputError(
            f"{place}: readings in {listed(sorted(foreign))} are not real power or energy. Choose those in kW or "
            "kWh with `column` or `where`."
        )
    stated = set(filter(None, meanings.values()))
    if named.unit and len(stated) == 1 and named.unit not in stated:
        note = f"{place} says {stated.pop()}, but its readings are taken as {named.unit}, as `unit` says."
        return [named.unit] * len(table.series), [note]
    units = [meanings.get(own.unit) or named.unit or "" for own in table.series]
    if not all(units):
        whose = f' of "{table.series[units.index("")].meter}"' if stated else ""
        raise InputError(
            f'{place}: nothing says what the readings{whose} are in. Add `unit = "kW"` for mean power, or '
            '`unit = "kWh"` for the energy in each interval.'
        )
    is_overruled = named.unit and len(stated) > 1
    return units, [f"{place} has several units, so each meter is read in its own."] if is_overruled else []
