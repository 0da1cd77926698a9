"""Tells a change of the clocks from a missing or a repeated hour."""

from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from cosim.io.tables.times.axis import (
    MINUTES_PER_HOUR,
    SECONDS_PER_MINUTE,
    Floats,
    TimeAxis,
    rounding_tolerance,
)

# One place for each rule by which clocks are changed.
_ZONES = (
    "America/New_York America/Mexico_City America/Havana America/Santiago America/Sao_Paulo America/Asuncion "
    "Europe/London Europe/Berlin Europe/Athens Asia/Jerusalem Asia/Beirut Asia/Tehran Africa/Cairo "
    "Australia/Sydney Pacific/Auckland"
)
_MOST_JUMPS = 50  # that are looked into: those of 25 years
_SAME_CHANGE_DAYS = 2  # clocks do not change twice within this
# Ordinals of dates in 1643 and 2465. Far outside them, a date has no timestamp.
_FIRST_DAY = 600_000
_LAST_DAY = 900_000
_FOLDS = (0, 1)  # the first and the second time that a clock shows an hour which it repeats


class _ClockTime(NamedTuple):
    day: float  # the date's ordinal
    minutes: float  # since that day's start

    def midnight(self, zone: ZoneInfo) -> datetime:
        return datetime.fromordinal(int(self.day)).replace(tzinfo=zone)

    def timestamp(self, zone: ZoneInfo, earlier_minutes: float, fold: int) -> float:
        """Unix seconds at which the clocks of `zone` show `earlier_minutes` before this time."""
        shown = self.midnight(zone) + timedelta(minutes=round(self.minutes - earlier_minutes))
        return shown.replace(fold=fold).timestamp()


def clock_changes(axis: TimeAxis, gaps: Floats, step: float) -> list[int]:
    """Those gaps, an hour off the step, that daylight saving explains in the place where it explains most.

    Args:
        axis: The rows' times.
        gaps: Minutes from each row to the next.
        step: The usual gap, in minutes.

    Returns:
        Indices into `gaps`.
    """
    days = axis.days
    if days is None or not axis.is_local or not 0 < step <= MINUTES_PER_HOUR:
        return []
    is_an_hour_off = np.abs(np.abs(gaps - step) - MINUTES_PER_HOUR) < rounding_tolerance(step)
    jumps = np.flatnonzero(is_an_hour_off)[:_MOST_JUMPS].tolist()
    if not jumps:
        return []
    best: list[int] = []
    for zone in map(ZoneInfo, _ZONES.split()):
        explained: list[int] = []
        for row in jumps:
            if explained and days[row] - days[explained[-1]] <= _SAME_CHANGE_DAYS:
                continue
            before = _ClockTime(days[row], axis.minutes[row])
            after = _ClockTime(days[row + 1], axis.minutes[row + 1])
            if _is_one_step(before, after, step, zone, axis.is_numbered):
                explained.append(row)
        best = max(best, explained, key=len)
    return best


def _is_one_step(
    before: _ClockTime, after: _ClockTime, step: float, zone: ZoneInfo, is_numbered: bool
) -> bool:
    """Whether `step` minutes can really pass between two times by the clocks of `zone`."""
    if not _FIRST_DAY < before.day <= after.day < _LAST_DAY:
        return False
    elapsed_minutes = []
    shifts = (0, step)  # a stamp may mark its step's end
    for shift, fold_before, fold_after in product(shifts, _FOLDS, _FOLDS):
        seconds = after.timestamp(zone, shift, fold_after) - before.timestamp(zone, shift, fold_before)
        elapsed_minutes.append(seconds / SECONDS_PER_MINUTE)
    if is_numbered:
        seconds = after.midnight(zone).timestamp() - before.midnight(zone).timestamp()
        elapsed_minutes.append(seconds / SECONDS_PER_MINUTE + after.minutes - before.minutes)
    return any(abs(minutes - step) < rounding_tolerance(step) for minutes in elapsed_minutes)
