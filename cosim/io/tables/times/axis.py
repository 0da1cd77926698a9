"""The times of a table's rows as numbers, and the units that they are counted in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SECONDS_PER_MINUTE = 60
MINUTES_PER_HOUR = 60
MINUTES_PER_DAY = 1440
SAME_TIME_MINUTES = 1e-3  # two times that are nearer than this are one
_LARGEST_COUNT = 1e12  # far above any real time, and far below what overflows in a sum
_ROUNDING_PARTS = 5  # a gap may be off by a fifth of the step, so that hours 0.08 and 0.17 pass


@dataclass(frozen=True)
class TimeAxis:
    """One way to read a table's times. Each array has a value for each row."""

    columns: list[str]  # from which it is read
    minutes: Floats  # since the day's start, or the file's
    days: Floats | None = None  # ordinals of the dates
    is_local: bool = True  # by a clock that daylight saving may move
    is_numbered: bool = False  # hours are counted through each day, to 23 or 25 when clocks change
    utc_offsets: Floats | None = None  # in minutes, where the rows give them; `minutes` is then in UTC

    def gaps_minutes(self) -> Floats:
        """The time from each row to the next, as the clock shows it."""
        if self.days is None:
            return np.diff(self.minutes)
        return np.diff(self.minutes + self.days * MINUTES_PER_DAY)


def typical_step(gaps: Floats) -> float:
    """The lower median of the gaps that go forward; 0 if none does."""
    forward = np.sort(gaps[gaps > SAME_TIME_MINUTES])
    if not len(forward):
        return 0.0
    return float(forward[(len(forward) - 1) // 2])


def rounding_tolerance(step: float) -> float:
    """How far the rounding of times may put a gap from `step`, in the same unit."""
    return step / _ROUNDING_PARTS


def bounded(counts: Floats) -> Floats:
    """Counts of hours, minutes or steps, cut to a size that is safe to reckon with."""
    return counts.clip(-_LARGEST_COUNT, _LARGEST_COUNT)
