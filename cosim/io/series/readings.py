"""The values that pass between the readers of time series and the scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

CLOCK_FORMAT = "%Y-%m-%d %H:%M"  # of a time in a message or a record


@dataclass(frozen=True)
class StudySteps:
    """The study's steps. On a calendar they are equal lengths of elapsed time, whatever the clock does."""

    minutes: float
    count: int | None = None  # None while the files have yet to decide it
    start: datetime | None = None  # in `zone`; None without a calendar
    zone: tzinfo = UTC  # of timestamps with no offset
    has_zone: bool = False  # whether the scenario says where on earth its clock is
    start_hour: float = 0.0  # without a calendar: where the study starts in a typical year

    def starts(self) -> pd.DatetimeIndex:
        """When each step starts, in `zone`. It needs `start` and `count`."""
        assert self.start is not None and self.count is not None
        first = pd.Timestamp(self.start).tz_convert(UTC)
        elapsed = pd.to_timedelta(np.round(np.arange(self.count) * self.minutes * 60), unit="s")
        return (first + elapsed).tz_convert(self.zone)


@dataclass(frozen=True)
class Readings:
    """A file's values, in the unit that the scenario holds them in. Each is the mean over one interval."""

    place: str  # the file, and the sheet, as messages name them
    names: tuple[str, ...]  # one for each column of `values`
    values: NDArray[np.floating]  # (intervals, columns), evenly spaced in elapsed time; NaN where missing
    minutes: float  # an interval's length
    # "dated": at known instants. "typical": a year of no date, in standard time. "undated": just an order.
    # "day": one day of no date, which repeats by the local clock.
    kind: Literal["dated", "typical", "undated", "day"] = "undated"
    first: datetime | None = None  # dated: when the first interval starts, with a zone
    first_minute: float = 0.0  # typical, day: when the first interval starts, after 00:00 (of 1 January)
    utc_offset_hours: float | None = None  # typical: of its clock; None stands for the study's standard time
    unit: str = ""  # the file's own, as it was understood, such as "MW" or "kWh an interval"
    notes: tuple[str, ...] = ()  # whole sentences on what was found or assumed
    has_offset: bool = True  # dated: whether the file itself says how its clock stands to UTC
    # By interval: whole sentences on why it is missing, and the remedy, where there is more to say than "a gap".
    causes: Mapping[int, str] = field(default_factory=dict)


@dataclass(frozen=True)
class InputRecord:
    """How one file was read. `summary.json` lists these as `inputs`, and the report shows them."""

    key: str  # such as "load.measured" or "pv roof: weather"
    file: str  # as the scenario writes it
    columns: tuple[str, ...]  # those that were used
    kind: str  # as in `Readings`
    first: str  # the start of the file's first interval, as "2025-07-01 00:00"; "" if it has no dates
    last: str  # the end of its last interval
    interval_minutes: float
    file_unit: str
    unit: str  # of the figures below: "kW", "pu" or "a kWh"
    lowest: float  # over the study's steps, of the sum of the columns
    mean: float
    peak: float
    energy: float | None  # over the study: kWh, or full-load hours for "pu"; None for a price
    filled: int  # the readings within the study that were interpolated
    notes: tuple[str, ...] = ()
    # The sum of the columns in each of the study's steps, in `unit`, for the report's plot.
    by_step: NDArray[np.floating] | None = field(default=None, compare=False, repr=False)
