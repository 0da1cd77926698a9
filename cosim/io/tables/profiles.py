"""A column of a user's table as one value for each step of the study."""

import math
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.series.align import align
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.tables.cells import parse_number
from cosim.io.tables.table import Table, listed, read_table
from cosim.io.tables.times.axis import MINUTES_PER_DAY
from cosim.io.tables.times.roles import TimeRole, time_columns
from cosim.io.tables.times.step import find_step

_SAME_STEP = 1e-3  # the relative difference up to which a stated step agrees with the file's times
_MOST_VALUE_COLUMNS = 6  # a single row with more numbers than this is a profile on its side
_WHOLE_TOLERANCE = 1e-6  # in steps or days


def read_profile(
    path: Path,
    column: str | None,
    step_minutes: float,
    *,
    sheet: str | None = None,
    file_step_minutes: float | None = None,
) -> NDArray[np.floating]:
    """One value a study step: finer data is averaged, coarser data is held.

    Args:
        path: A CSV, TSV or xlsx file.
        column: The heading of the values; None if the file has only one column of them.
        step_minutes: The study's step.
        sheet: In a workbook, where the table is; None to look for it.
        file_step_minutes: The file's own step, if it has no time column. None stands for the study's.

    Returns:
        The values in the file's unit, with percentages as fractions.
    """
    table = read_table(path, [] if column is None else [column], sheet)
    heading, roles = values_and_times(table, column)
    values = table.numbers(heading)
    minutes = row_minutes(table, roles, step_minutes, file_step_minutes)
    check_whole_steps(table, minutes, step_minutes)
    return align(
        Readings(table.place, (heading,), values[:, None], minutes), StudySteps(step_minutes)
    ).values[:, 0]


def values_and_times(
    table: Table, column: str | None, others: Collection[str] = ()
) -> tuple[str, dict[str, TimeRole]]:
    """The heading of the values, and the role of each time column. The headings `others` are neither."""
    if not len(table):
        raise InputError(f"{table.place}: no rows of numbers. Put one value a row under the header.")
    roles = time_columns(table) if len(table.columns) > 1 else {}
    heading = _only_values(table, roles, others) if column is None else table.columns[table.position(column)]
    roles.pop(heading, None)
    return heading, roles


def row_minutes(
    table: Table, roles: dict[str, TimeRole], step_minutes: float, file_step_minutes: float | None
) -> float:
    """The minutes from row to row: by the time columns, else as stated, else the study's step.

    Raises:
        InputError: A row is missing, repeated or out of order.
    """
    assumed = file_step_minutes or step_minutes
    own_step = find_step(table, roles, assumed, stated=file_step_minutes is not None)
    if own_step:
        check_stated_step(table.place, roles, own_step, file_step_minutes)
    if not roles:
        _check_empty_rows(table, assumed)
    return own_step or assumed


def check_stated_step(place: str, columns: Iterable[str], minutes: float, stated: float | None) -> None:
    """Refuse a profile's `step_minutes` if its time `columns` show other `minutes` between the rows."""
    if stated and not math.isclose(minutes, stated, rel_tol=_SAME_STEP):
        raise InputError(
            f"{place}: by {listed(columns)} the rows are {minutes:g} minutes apart, but the profile's "
            f"`step_minutes` is {stated:g}. Leave it out, or correct the times."
        )


def check_whole_steps(table: Table, own_minutes: float, step_minutes: float) -> None:
    """Refuse rows of `own_minutes` each that end within one of the study's steps."""
    if not _is_whole(len(table) * own_minutes / step_minutes):
        raise InputError(
            f"{table.where(len(table) - 1)}: {len(table)} rows of {own_minutes:g} minutes end part of the way "
            f"through a step of {step_minutes:g} minutes. Add or remove rows at the end."
        )


def _only_values(table: Table, roles: dict[str, TimeRole], left_out: Collection[str]) -> str:
    others = [name for name in table.columns if name not in roles and name not in left_out]
    numeric = [name for name in others if any(map(parse_number, table.text(name)))] or others
    if len(numeric) == 1:
        return numeric[0]
    if not numeric:
        raise InputError(f"{table.place}: no column of values beside {listed(roles)}. Add one.")
    if len(table) == 1 and len(numeric) > _MOST_VALUE_COLUMNS:
        raise InputError(f"{table.where(0)}: the values run along a row. Put them down a column.")
    raise InputError(f"{table.place}: the values may be any of {listed(numeric)}. Choose one with `column`.")


def _check_empty_rows(table: Table, step_minutes: float) -> None:
    """With no times to tell, an empty row may be a missing value, unless the values fill whole days."""
    spacing = np.diff(table.row_numbers)
    is_double_spaced = len(spacing) > 1 and np.all(spacing == 2)
    if _is_whole(len(table) * step_minutes / MINUTES_PER_DAY) or is_double_spaced:
        return
    empty = [table.row_numbers[at] + 1 for at in np.flatnonzero(spacing > 1)]
    starts_late = table.row_numbers[0] > (table.header_row or 0) + 1
    if starts_late and _is_whole((len(table) + 1) * step_minutes / MINUTES_PER_DAY):
        empty.insert(0, table.row_numbers[0] - 1)
    if empty:
        raise InputError(
            f"{table.place}, row {empty[0]}: an empty row among the values, and no time column to tell "
            "whether one is missing. Fill in the value, or delete the row."
        )


def _is_whole(count: float) -> bool:
    return round(count) >= 1 and abs(count - round(count)) < _WHOLE_TOLERANCE
