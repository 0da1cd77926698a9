"""Readings that are missing, and readings that drop to zero."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.series.readings import Readings
from cosim.io.tables.table import listed

LONGEST_FILLED_HOURS = 4  # a straight line over more than this would miss a day's peak
MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -9999.9)  # with which loggers mark a missing reading
_LEAST_EVEN_GAPS = 6  # so many equal gaps in a row are another interval, and no chance
_MOST_DROPOUTS = 0.25  # of a column's readings; with more zeros than this, it is a load that is often off


def without_gaps(
    readings: Readings, is_used: NDArray[np.bool_], fill: str | None, when: Callable[[int], str]
) -> tuple[Readings, int]:
    """`readings` with a value in each interval that the study uses, and how many were interpolated.

    Args:
        readings: They are not changed.
        is_used: For each interval, whether the study needs it.
        fill: "interpolate" to bridge short gaps with a straight line; None to refuse every gap.
        when: Names an interval, for a message.
    """
    values = readings.values
    rows = np.flatnonzero(is_used & np.isnan(values.sum(axis=1)))
    if not len(rows):
        return readings, 0
    is_missing = np.isnan(values[rows])
    columns = np.flatnonzero(is_missing.any(axis=0))
    count = int(is_missing.sum())
    longest = max(1, int(LONGEST_FILLED_HOURS * 60 / readings.minutes))
    filled = values.copy(order="K") if fill else values
    for column in columns:
        series = filled[:, column]
        known = np.flatnonzero(~np.isnan(series))
        wanted = rows[is_missing[:, column]]
        bounds = np.concatenate([[-1], known, [len(series)]])
        after = np.searchsorted(bounds, wanted)
        starts = bounds[after - 1] + 1
        ends = bounds[after]
        is_fillable = (ends - starts <= longest) & (starts > 0) & (ends < len(series))
        if not fill or not is_fillable.all():
            at = 0 if is_fillable.all() else int(is_fillable.argmin())
            gap = range(starts[at], ends[at])
            raise InputError(_refusal(readings, int(column), gap, count, bool(is_fillable[at]), when))
        series[wanted] = np.interp(wanted, known, series[known])
    whose = f" of {listed(readings.names[at] for at in columns)}" if len(readings.names) > 1 else ""
    note = (
        f"{readings.place}: {_readings(count)}{whose} missing, the first at {when(rows[0])}. "
        "Each gap is filled with a straight line."
    )
    return replace(readings, values=filled, notes=(*readings.notes, note)), count


def dropout_notes(readings: Readings, is_used: NDArray[np.bool_], when: Callable[[int], str]) -> list[str]:
    """A note if a load that is seldom off reads exactly 0 within the study. The arguments are `without_gaps`'s."""
    is_zero = readings.values == 0
    is_seldom_off = is_zero.sum(axis=0) <= _MOST_DROPOUTS * len(is_zero)
    is_zero &= is_seldom_off
    is_zero &= is_used[:, None]
    columns = np.flatnonzero(is_zero.any(axis=0))
    if not len(columns):
        return []
    return [
        f"{readings.place}: dropouts to zero in {listed(readings.names[at] for at in columns)}: "
        f"{_readings(int(is_zero.sum()))} of exactly 0, the first at {when(int(is_zero.any(axis=1).argmax()))}. "
        'They are used as they stand. If they are faults of the meter, add `zeros = "missing"`.'
    ]


def without_longer_intervals(readings: Readings) -> Readings:
    """One column of energy, with the readings of a stretch that keeps a longer interval taken as missing.

    Each of those may hold the energy of that longer interval, so a line between them would be several times too high.
    """
    known = np.flatnonzero(~np.isnan(readings.values[:, 0]))
    spacings = np.diff(known)
    starts = np.flatnonzero(np.diff(spacings, prepend=0))
    ends = np.append(starts[1:], len(spacings))
    is_longer = (spacings[starts] > 1) & (ends - starts >= _LEAST_EVEN_GAPS)
    values = readings.values.copy()
    causes = dict(readings.causes)
    for start, end in zip(starts[is_longer], ends[is_longer], strict=True):
        values[known[start] : known[end] + 1] = np.nan
        cause = (
            f"There the rows are {spacings[start] * readings.minutes:g} minutes apart, not {readings.minutes:g}, so "
            "the interval of their energy is not known. Export the readings at one fixed interval."
        )
        causes |= dict.fromkeys(range(known[start], known[end] + 1), cause)
    return replace(readings, values=values, causes=causes)


def _readings(count: int) -> str:
    return "1 reading" if count == 1 else f"{count:,} readings"


def _refusal(
    readings: Readings, column: int, gap: range, count: int, is_fillable: bool, when: Callable[[int], str]
) -> str:
    if cause := next((readings.causes[row] for row in gap if row in readings.causes), None):
        remedy = cause
    elif is_fillable:
        remedy = 'Fill in the values, or add `fill = "interpolate"` to bridge short gaps.'
    else:
        remedy = (
            f"`fill` bridges only gaps of up to {LONGEST_FILLED_HOURS} hours between two readings. Fill in the "
            "values, or choose other dates with `start` and `steps`."
        )
    others = f" In all, the study lacks {_readings(count)}." if count > len(gap) else ""
    return (
        f'{readings.place}: a gap in "{readings.names[column]}": {_readings(len(gap))} missing, from '
        f"{when(gap.start)} to {when(gap.stop)}.{others} {remedy}"
    )
