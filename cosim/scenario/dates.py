"""Dates and times of a study on a calendar, as its tables and sentences give them."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cosim.scenario.time import Time
from cosim_controllers.arrays import Floats

_HOUR = pd.Timedelta(hours=1)
_TIME_OF = {"hour": "time", "leave_hour": "leave_time", "connect_hour": "connect_time"}


@dataclass(frozen=True)
class StudyDates:
    """An hour is elapsed time since the study's start, so it runs on evenly when the clocks change."""

    start: pd.Timestamp  # in the study's zone
    has_zone: bool  # if not, the times are those of a clock with no place and no daylight saving

    def at(self, hours: ArrayLike) -> pd.DatetimeIndex:
        """The instants `hours` after the start, to the second and in the study's zone. NaN gives NaT."""
        seconds = np.round(3600 * np.asarray(hours, float))
        return pd.DatetimeIndex(self.start + pd.to_timedelta(seconds, unit="s"))

    def hours_to(self, instants: pd.DatetimeIndex) -> Floats:
        """The inverse of `at`."""
        return np.asarray((instants - self.start) / _HOUR, float)

    def date_of(self, day: int) -> date:
        """Of the study's `day`, counted from 0. Those are 24 hours each, and one date follows another."""
        return self.start.date() + timedelta(days=day)

    def when(self, hour: float) -> str:
        """Such as "2025-07-01 14:00". A time that the clock shows twice also gets its zone: "01:00 EDT"."""
        instant = self.at([round(60 * hour) / 60])[0].to_pydatetime()
        is_repeated = instant.replace(fold=0).utcoffset() != instant.replace(fold=1).utcoffset()
        return f"{instant:%Y-%m-%d %H:%M %Z}" if is_repeated else f"{instant:%Y-%m-%d %H:%M}"

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table`, with further columns that give its hours as times, and its days as dates.

        With a zone, a time carries its offset from UTC. Excel reads that as text, so `local_time` has none.
        """
        added = {}
        for hour, time in _TIME_OF.items():
            if hour in table:
                instants = self.at(table[hour])
                clock = _clock_text(instants)
                added[time] = clock + _offset_text(instants) if self.has_zone else clock
                if self.has_zone and time == "time":
                    added["local_time"] = clock
        if "day" in table:
            added["date"] = pd.Index([self.date_of(day - 1).isoformat() for day in table["day"].tolist()])
        return table.assign(**added)


def dates_of(time: Time) -> StudyDates | None:
    """None for a study that is not on a calendar."""
    steps = time.study_steps(None)
    return None if steps.start is None else StudyDates(pd.Timestamp(steps.start), steps.has_zone)


def clock_shifts(time: Time, count: int) -> Floats:
    """For each of `count` steps, the hours by which the local clock has been put forward since the start."""
    dates = dates_of(time)
    if dates is None:
        return np.zeros(count)
    instants = dates.at(np.arange(count) * time.step_minutes / 60)
    offsets = np.asarray((instants.tz_localize(None) - instants.tz_convert(None)) / _HOUR, float)
    return offsets - offsets[0]


def clock_change_note(time: Time, count: int, what: str) -> list[str]:
    """If the clocks change within `count` steps, a note that `what`, a plural, take no part in that."""
    shifts = clock_shifts(time, count)
    if not shifts.any():
        return []
    step = int(np.flatnonzero(shifts)[0])
    return [
        f"The clocks change at {hour_name(time, step * time.step_minutes / 60)}, but {what} keep to the clock of "
        f"the study's start. By the local clock they then come {abs(shifts[step]):g} h "
        f"{'later' if shifts[step] > 0 else 'sooner'}."
    ]


def hour_name(time: Time, hour: float) -> str:
    """For a message: "hour 14", and on a calendar "hour 14 (2025-07-01 14:00)"."""
    dates = dates_of(time)
    return f"hour {hour:g} ({dates.when(hour)})" if dates else f"hour {hour:g}"


def day_name(time: Time, days: Sequence[int]) -> str:
    """For a message, of `days` counted from 0: "day 1, 3", and on a calendar "day 1 (2025-07-01), 3 (...)"."""
    dates = dates_of(time)
    names = [f"{day + 1} ({dates.date_of(day)})" if dates else f"{day + 1}" for day in days]
    return f"day {', '.join(names)}"


def _clock_text(instants: pd.DatetimeIndex) -> pd.Index:
    return instants.tz_localize(None).strftime("%Y-%m-%d %H:%M:%S")


def _offset_text(instants: pd.DatetimeIndex) -> pd.Index:
    """Such as "-04:00"."""
    offsets = instants.tz_localize(None) - instants.tz_convert(None)
    minutes = (offsets / pd.Timedelta(minutes=1)).fillna(0).astype(int)
    texts = {
        each: f"{'-' if each < 0 else '+'}{abs(each) // 60:02}:{abs(each) % 60:02}"
        for each in minutes.unique()
    }
    return minutes.map(texts).astype(str)
