"""Read a schedule: one that we wrote, one that Excel saved again, or a few rows typed by hand."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError, did_you_mean
from cosim.io.tables.cells import parse_stamp
from cosim.io.tables.names import match_name
from cosim.io.tables.schedule import NO_BUS, ScheduleTable
from cosim.io.tables.table import Table, listed, read_table

_ROUNDING_HOURS = 0.0051  # what two decimals lose
_OTHER_UNITS = {"hour": ("min", "minutes", "s"), "kw": ("mw", "w"), "kvar": ("mvar", "var")}


def read_schedule(
    path: Path,
    homes: Mapping[str, str],
    units: Collection[str],
    plants: Collection[str],
    buses: Collection[str],
    steps: int,
    step_hours: float,
) -> ScheduleTable:
    """The setpoints in a table of `hour,unit,kw`, and perhaps `bus` and `kvar`.

    In a step without a row, a device idles where its previous row left it.

    Args:
        homes: The bus of each device, by its name, in the order of the result's columns.
        units: The names whose `bus` is read.
        plants: The names that can only be curtailed, by a negative `kw`.
        buses: Those of the feeder.
    """
    table = read_table(path, ["hour", "unit", "kw"])
    _check_units(table)
    names = list(homes)
    step = _steps(table, steps, step_hours)
    row_names = _names(table, "unit", np.arange(len(table)), homes, "in the scenario")
    column = np.array([names.index(name) for name in row_names], dtype=np.intp)
    _check_rows_differ(table, step * len(names) + column)

    power = table.numbers("kw")
    is_plant = np.array([name in plants for name in names], bool)
    if len(raised := np.flatnonzero(is_plant[column] & (power > 0))):
        raise InputError(
            f'{table.where(raised[0])}: "{row_names[raised[0]]}" is a PV plant and can only be curtailed. '
            "Give the power to hold back as a negative kw."
        )
    kw = np.zeros((steps, len(names)))
    kw[step, column] = power
    kvar = np.zeros((steps, len(names)))
    if table.has("kvar"):
        kvar[step, column] = table.numbers("kvar", blank=0.0)
    kvar[:, is_plant] = 0
    is_unit = np.array([name in units for name in names], bool)
    bus = _routes(table, np.flatnonzero(is_unit[column]), step, column, list(homes.values()), buses, steps)
    return ScheduleTable(tuple(names), kw, kvar, bus)


def _check_units(table: Table) -> None:
    """Refuse a power or a time that the table states in another unit than its column is read in."""
    for column, others in _OTHER_UNITS.items():
        if table.has(column):
            wrong = [table.unit(column)] if table.unit(column) in others else []
        else:
            wrong = [other for other in others if table.has(other)]
        if wrong:
            raise InputError(
                f'{table.place}: values in "{wrong[0]}" are not converted. Give them in a column "{column}", '
                "in that unit."
            )


def _steps(table: Table, steps: int, step_hours: float) -> NDArray[np.intp]:
    cells = table.text("hour")
    clocks = [parse_stamp(cell) if ":" in cell else None for cell in cells]
    minutes = [clock.minutes or 0 for clock in clocks if clock and not clock.date]
    hours = np.array(minutes) / 60 if len(minutes) == len(cells) else table.numbers("hour")
    step = np.round(hours.clip(-1e9, 1e9) / step_hours)
    if len(outside := np.flatnonzero((step < 0) | (step >= steps))):
        raise InputError(
            f"{table.where(outside[0])}: hour {cells[outside[0]]} is outside the study. An hour is the start "
            f"of a step, from 0 to {(steps - 1) * step_hours:g}."
        )
    if len(off := np.flatnonzero(np.abs(hours - step * step_hours) > min(_ROUNDING_HOURS, 0.4 * step_hours))):
        raise InputError(
            f"{table.where(off[0])}: no step starts at hour {cells[off[0]]}. Steps are {step_hours * 60:g} "
            "minutes long: change the hour, or the scenario's `step_minutes`."
        )
    return step.astype(np.intp)


def _names(
    table: Table, column: str, rows: NDArray[np.intp], known: Collection[str], among: str
) -> list[str]:
    """The known name that each of `rows` has in `column`."""
    cells = table.text(column)
    meant = {"": NO_BUS} if column == "bus" else {}
    for row in rows:
        if (cell := cells[row]) in meant:
            continue
        if not cell:
            raise InputError(f'{table.where(row)}, column "{column}": the cell is empty. Name the {column}.')
        found = match_name(cell, known)
        if len(found) > 1:
            raise InputError(
                f'{table.where(row)}: {column} "{cell}" may be any of {listed(found)}. '
                "Write the name in full, in a cell formatted as text."
            )
        if not found:
            hint = did_you_mean(cell, known) or did_you_mean(cell.lower(), known)
            hint = hint or (f" It has {listed(known)}." if 0 < len(known) <= 12 else "")
            raise InputError(f'{table.where(row)}: no {column} "{cell[:60]}" {among}.{hint}')
        meant[cell] = found[0]
    return [meant[cells[row]] for row in rows]


def _check_rows_differ(table: Table, keys: NDArray[np.intp]) -> None:
    first: dict[int, int] = {}
    for row, key in enumerate(keys.tolist()):
        if first.setdefault(key, row) != row:
            raise InputError(
                f'{table.where(row)}: "{table.text("unit")[row]}" already has a row for hour '
                f"{table.text('hour')[row]}, row {table.row_numbers[first[key]]}. Keep one of them."
            )


def _routes(
    table: Table,
    rows: NDArray[np.intp],
    step: NDArray[np.intp],
    unit: NDArray[np.intp],
    homes: list[str],
    buses: Collection[str],
    steps: int,
) -> NDArray[np.object_]:
    """Each device's bus in each step: that of its latest of `rows`, and its home before the first."""
    bus = np.empty((steps + 1, len(homes)), dtype=object)  # row 0 is before the study
    bus[0] = homes
    latest = np.zeros(bus.shape, dtype=np.intp)
    if table.has("bus"):
        bus[step[rows] + 1, unit[rows]] = _names(table, "bus", rows, buses, "on this feeder")
        latest[step[rows] + 1, unit[rows]] = step[rows] + 1
    return np.take_along_axis(bus, np.maximum.accumulate(latest), axis=0)[1:]
