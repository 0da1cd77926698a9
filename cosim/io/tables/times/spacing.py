"""Whether a table's rows are evenly spaced in time, and what to tell the user if they are not."""

from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.io.tables.table import Table
from cosim.io.tables.times.axis import (
    MINUTES_PER_DAY,
    SAME_TIME_MINUTES,
    SECONDS_PER_MINUTE,
    TimeAxis,
    bounded,
    rounding_tolerance,
    typical_step,
)
from cosim.io.tables.times.daylight_saving import clock_changes

# How well a round step must fit rounded times.
_DRIFT_PARTS = 10  # each row is within a tenth of a step of where that step puts it
_MEAN_ERROR_PARTS = 40  # the step is within a fortieth of the mean gap
_MISSING_ROW_STEPS = 1.5  # a longer gap is nearer to two steps than to one


class Unevenness(NamedTuple):
    """How badly one reading of the times fits. The better of two readings compares as the less."""

    uneven_gaps: int
    largest_gap_minutes: float
    message: str  # on the first uneven gap


def even_step(table: Table, axis: TimeAxis) -> float | Unevenness:
    """The minutes from row to row by `axis`, or else how its times are uneven."""
    gaps = axis.gaps_minutes()
    step = typical_step(gaps)
    tolerance = rounding_tolerance(step)
    if axis.days is None:
        passes_midnight = (gaps < 0) & (np.abs(gaps + MINUTES_PER_DAY - step) < tolerance)
        gaps[passes_midnight] += MINUTES_PER_DAY
    gaps[clock_changes(axis, gaps, step)] = step
    is_uneven = np.abs(gaps - step) >= tolerance
    if not is_uneven.any():
        mean = float(gaps.mean())
        elapsed = np.cumsum(gaps)
        steps_taken = np.arange(1, len(gaps) + 1)
        in_whole_seconds = round(mean * SECONDS_PER_MINUTE) / SECONDS_PER_MINUTE
        for exact in (round(step), round(mean), in_whole_seconds, mean):  # the roundest first
            is_uneven = np.abs(elapsed - exact * steps_taken) > exact / _DRIFT_PARTS
            if not is_uneven.any() and abs(exact - mean) < mean / _MEAN_ERROR_PARTS:
                return float(exact)
    first = int(np.argmax(is_uneven))
    backward = np.flatnonzero(gaps < 0)
    if len(backward) and backward[0] == first + 1:  # two swapped rows show first as a gap
        first += 1
    return Unevenness(
        uneven_gaps=int(is_uneven.sum()),
        largest_gap_minutes=float(np.abs(gaps).max()),
        message=_message(table, axis.columns, first + 1, gaps[first], step),
    )


def _message(table: Table, columns: list[str], row: int, gap: float, step: float) -> str:
    """On the `gap` minutes between `row` and the row above."""
    before = " ".join(table.text(column)[row - 1] for column in columns)
    after = " ".join(table.text(column)[row] for column in columns)
    if abs(gap) <= SAME_TIME_MINUTES:
        cause = f'"{after}" repeats the time of the row above. Give each row a time of its own.'
    elif gap < 0:
        cause = f'"{after}" comes after "{before}", out of order. Sort the rows, earliest first.'
    else:
        remedy = "Fill in the missing rows." if gap > _MISSING_ROW_STEPS * step else "Space the rows evenly."
        cause = (
            f'a gap of {gap:g} minutes from "{before}" to "{after}", where other rows are {step:g} minutes '
            f"apart. {remedy}"
        )
    return f"{table.where(row)}: {cause}"


def even_increment(table: Table, heading: str) -> float:
    """By how much a column of numbers with no unit rises from row to row. It may start again, as each day.

    Raises:
        InputError: It does not rise evenly.
    """
    values = bounded(table.numbers(heading))
    gaps = np.diff(values)
    increment = typical_step(gaps)
    restarts = (values[1:] == values[0]) & (values[:-1] == values.max()) & (gaps < 0)
    is_uneven = (np.abs(gaps - increment) >= rounding_tolerance(increment)) & ~restarts
    if is_uneven.any():
        row = int(np.argmax(is_uneven)) + 1
        cells = table.text(heading)
        raise InputError(
            f'{table.where(row)}: "{heading}" goes from {cells[row - 1]} to {cells[row]}. '
            "Look for a row that is missing, repeated or out of order."
        )
    return increment
