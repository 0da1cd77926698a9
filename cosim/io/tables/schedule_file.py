"""Read a schedule: one that we wrote, one that Excel saved again, or a few rows typed by hand."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError, did_you_mean
from cosim.io.tables.cells import parse_stamp
from cosim.io.tables.names import match_name
from cosim.io.tables.schedule import ON_ROAD, Schedule
from cosim.io.tables.table import Table, listed, read_table

_ROUNDING_HOURS = 0.0051  # what two decimals lose
_OTHER_UNITS = {"hour": ("min", "minutes", "s"), "kw": ("mw", "w"), "kvar": ("mvar", "var")}


def read_schedule(
    path: Path,
    homes: Mapping[str, str],
    plants: Sequence[str],
    buses: Collection[str],
    steps: int,
    step_hours: float,
) -> Schedule:
    """The setpoints in a table of `hour,unit,kw`, and perhaps `bus` and `kvar`.

    `homes` gives each storage unit's bus, in column order. In a step without a row a unit idles where its
    previous row left it. A row for one of the PV `plants` curtails it by `-kw`.
    """
    table = read_table(path, ["hour", "unit", "kw"])
    _check_units(table)
    names = [*homes, *plants]
    step = _steps(table, steps, step_hours)
    position = {name: names.index(name) for name in names}
    unit_names = _names(table, "unit", np.arange(len(table)), position, "in the scenario")
    unit = np.array([position[name] for name in unit_names], dtype=np.intp)
    _check_rows_differ(table, step * len(names) + unit)

    power = table.numbers("kw")
    if len(raised := np.flatnonzero((unit >= len(homes)) & (power > 0))):
        raise InputError(
            f'{table.where(raised[0])}: "{unit_names[raised[0]]}" is a PV plant and can only be curtailed. '
            "Give the power to hold back as a negative kw."
        )
    kw, kvar = np.zeros((2, steps, len(names)))
    kw[step, unit] = power
    if table.has("kvar"):
        kvar[step, unit] = table.numbers("kvar", blank=0.0)
    return Schedule(
        kw=kw[:, : len(homes)].copy(),
        kvar=kvar[:, : len(homes)].copy(),
        bus=_routes(table, step, unit, list(homes.values()), buses, steps),
        curtail_kw=np.abs(kw[:, len(homes) :]),
    )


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
    meant = {"": ON_ROAD} if column == "bus" else {}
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
    step: NDArray[np.intp],
    unit: NDArray[np.intp],
    homes: list[str],
    buses: Collection[str],
    steps: int,
) -> NDArray[np.object_]:
    """Each storage unit's bus in each step: that of its latest row, and its home before the first."""
    bus = np.empty((steps + 1, len(homes)), dtype=object)  # row 0 is before the study
    bus[0] = homes
    latest = np.zeros(bus.shape, dtype=np.intp)
    if table.has("bus"):
        rows = np.flatnonzero(unit < len(homes))
        bus[step[rows] + 1, unit[rows]] = _names(table, "bus", rows, buses, "on this feeder")
        latest[step[rows] + 1, unit[rows]] = step[rows] + 1
    return np.take_along_axis(bus, np.maximum.accumulate(latest), axis=0)[1:]
