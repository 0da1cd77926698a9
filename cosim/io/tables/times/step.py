"""The time step that a table's own columns show."""

import re
from collections.abc import Mapping
from datetime import date

from cosim.errors import InputError
from cosim.io.tables.table import Table
from cosim.io.tables.times.axis import MINUTES_PER_DAY, MINUTES_PER_HOUR, SECONDS_PER_MINUTE, TimeAxis
from cosim.io.tables.times.candidates import candidate_axes
from cosim.io.tables.times.roles import TimeRole, first_of_each
from cosim.io.tables.times.spacing import Unevenness, even_increment, even_step

# A time without a unit fits the assumed step if, in one of these units, it comes within a twentieth of it.
_MINUTES_PER_UNIT = (1 / SECONDS_PER_MINUTE, 1, MINUTES_PER_HOUR, MINUTES_PER_DAY)
_MISFIT_PARTS = 20


def find_step(table: Table, roles: Mapping[str, TimeRole], assumed: float, stated: bool) -> float | None:
    """Minutes from row to row, or None if the table doesn't tell.

    Args:
        table: The profile's rows.
        roles: Its time columns, from `time_columns`. Of several with one role, the first counts.
        assumed: The step in minutes that applies if the table doesn't tell.
        stated: Whether the user gave `assumed` for this very file.

    Raises:
        InputError: The times are uneven, or can be read in two ways.
    """
    if len(table) < 2:
        return None
    headings = first_of_each(roles)
    misfits = []
    axes_by_step: dict[float, TimeAxis] = {}
    for axis in candidate_axes(table, headings):
        has_dates_alone = axis.days is not None and not axis.minutes.any()
        if stated and has_dates_alone and assumed < MINUTES_PER_DAY:
            break  # dates say nothing of the step within a day
        step = even_step(table, axis)
        if isinstance(step, Unevenness):
            misfits.append(step)
        else:
            axes_by_step.setdefault(step, axis)
    if stated and assumed in axes_by_step:
        return assumed
    if axes_by_step:
        return _likeliest_step(table, axes_by_step)
    if misfits:
        raise InputError(min(misfits).message)  # by the order of day and month that fits best
    if heading := headings.get(TimeRole.TIME):
        increment = even_increment(table, heading)
        if not stated:
            _check_unit(table, heading, increment, assumed)
    elif heading := headings.get(TimeRole.COUNT):
        even_increment(table, heading)
    return None


def _likeliest_step(table: Table, axes_by_step: dict[float, TimeAxis]) -> float:
    """The step, given each order of day and month that spaces the rows evenly, with day-first as the first.

    6/1 to 6/7 may be seven days or the sixth of seven months. It is days, unless months are as likely:
    each row is then the first of a month, or the dates have dots, which put the day first.
    """
    shortest = min(axes_by_step)
    if len(axes_by_step) == 1:
        return shortest
    heading = axes_by_step[shortest].columns[0]
    first, second = table.text(heading)[:2]
    if re.match(r"\d+\.\d+\.", first):
        day_first_step = next(iter(axes_by_step))
        is_clear = day_first_step == shortest
    else:
        is_clear = not any(_starts_months(axis) for step, axis in axes_by_step.items() if step > shortest)
    if not is_clear:
        raise InputError(
            f'{table.where(1)}, column "{heading}": "{second}" may be days or months after "{first}". '
            f"Write the dates as 2025-01-31, or, for days, give the profile `step_minutes = {shortest:g}`."
        )
    return shortest


def _starts_months(axis: TimeAxis) -> bool:
    return axis.days is not None and all(date.fromordinal(int(day)).day == 1 for day in axis.days)


def _check_unit(table: Table, heading: str, increment: float, assumed: float) -> None:
    """Refuse times that rise by `increment` unless, in some unit, that is the `assumed` minutes."""
    if not any(abs(increment * minutes - assumed) < assumed / _MISFIT_PARTS for minutes in _MINUTES_PER_UNIT):
        raise InputError(
            f'{table.where(0)}: the unit of "{heading}" is not known. '
            'Call the column "hour" or "minute", or give the profile its own `step_minutes`.'
        )
