"""A study's steps, cut into billing months and hours of the local clock."""

import calendar
import math
from dataclasses import dataclass
from datetime import UTC

import numpy as np
import pandas as pd

from cosim.io.series.readings import StudySteps
from cosim.tariff.rate import MONTHS_PER_YEAR, RatePeriods
from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.economics import HOURS_PER_YEAR

ANY_MONTH = "any"  # the one month of a short study without a calendar
_HOUR_SECONDS = 3600
_QUARTER_HOUR_SECONDS = 900  # in every zone, each hour of the clock starts on a quarter hour of UTC
_DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_MEAN_MONTH_HOURS = HOURS_PER_YEAR / MONTHS_PER_YEAR


@dataclass(frozen=True)
class Month:
    """A billing month that the study touches. A step is cut into pieces where it spans two months or hours."""

    name: str
    number: int  # in the year, from 1
    days: int
    hours: float  # of the whole month
    steps: Ints  # (pieces,): the step that each is part of
    piece_hours: Floats
    clock_hour: Ints | None = None  # (pieces,): 0 to 23, on a calendar
    is_weekend: Bools | None = None

    @property
    def share(self) -> float:
        """How much of the month the study covers."""
        return round(float(self.piece_hours.sum()) / self.hours, 12)

    def periods(self, schedule: RatePeriods) -> Ints:
        """The period in which each piece lies. It needs a calendar."""
        assert self.clock_hour is not None and self.is_weekend is not None
        weekday = np.array(schedule.weekday[self.number - 1])
        weekend = np.array(schedule.weekend[self.number - 1])
        return np.where(self.is_weekend, weekend[self.clock_hour], weekday[self.clock_hour])


def months_of(steps: StudySteps, clock_hour: float) -> tuple[Month, ...]:
    """The months of a study, in order. Without a calendar it starts `clock_hour` into a 365-day year."""
    assert steps.count is not None
    if steps.start is not None:
        return _calendar_months(steps)
    step_hours = steps.minutes / 60
    if steps.count * step_hours < _MEAN_MONTH_HOURS:
        days = round(_MEAN_MONTH_HOURS / 24)
        lengths = np.full(steps.count, step_hours)
        return (Month(ANY_MONTH, 1, days, _MEAN_MONTH_HOURS, np.arange(steps.count), lengths),)
    return _common_year_months(steps.count, step_hours, clock_hour)


def year_hours(steps: StudySteps) -> float:
    """The hours to which energy is scaled: 8,760, or the study's own if it is one whole year on a calendar."""
    assert steps.count is not None
    if steps.start is None:
        return HOURS_PER_YEAR
    hours = steps.count * steps.minutes / 60
    start = pd.Timestamp(steps.start)
    end = (start.tz_convert(UTC) + pd.Timedelta(hours=hours)).round("s").tz_convert(steps.zone)
    is_whole_year = end.tz_localize(None) == start.tz_localize(None) + pd.DateOffset(years=1)
    return hours if is_whole_year else HOURS_PER_YEAR


def _common_year_months(count: int, step_hours: float, clock_hour: float) -> tuple[Month, ...]:
    middle_day = (clock_hour + (np.arange(count) + 0.5) * step_hours) // 24
    year, day = np.divmod(middle_day.astype(np.int64), sum(_DAYS_IN_MONTH))
    serial = year * MONTHS_PER_YEAR + np.searchsorted(np.cumsum(_DAYS_IN_MONTH), day, side="right")
    months = []
    for own in _runs(serial):
        years_on, index = divmod(int(serial[own[0]]), MONTHS_PER_YEAR)
        name = calendar.month_name[index + 1] + (f" of year {years_on + 1}" if years_on else "")
        days = _DAYS_IN_MONTH[index]
        months.append(Month(name, index + 1, days, 24.0 * days, own, np.full(len(own), step_hours)))
    return tuple(months)


def _calendar_months(steps: StudySteps) -> tuple[Month, ...]:
    assert steps.start is not None and steps.count is not None
    step_edges = steps.start.timestamp() + np.round(np.arange(steps.count + 1) * steps.minutes * 60)
    first_quarter = math.ceil(step_edges[0] / _QUARTER_HOUR_SECONDS) * _QUARTER_HOUR_SECONDS
    edges = np.union1d(step_edges, np.arange(first_quarter, step_edges[-1], _QUARTER_HOUR_SECONDS))
    step = np.searchsorted(step_edges, edges[:-1], side="right") - 1
    piece_hours = np.diff(edges) / np.diff(step_edges)[step] * steps.minutes / 60
    local = pd.to_datetime(edges[:-1].astype(np.int64), unit="s", utc=True).tz_convert(steps.zone)
    hour = local.hour.to_numpy(np.int64)
    is_weekend = local.day_of_week.to_numpy() >= calendar.SATURDAY
    months = []
    for own in _runs(local.month.to_numpy(np.int64)):
        first = local[own[0]]
        begin = first.to_pydatetime().replace(day=1, hour=0, minute=0, second=0, fold=0)
        years_on, next_index = divmod(first.month, MONTHS_PER_YEAR)
        end = begin.replace(year=first.year + years_on, month=next_index + 1)
        month = Month(
            name=f"{first:%Y-%m}",
            number=first.month,
            days=first.days_in_month,
            hours=(end.timestamp() - begin.timestamp()) / _HOUR_SECONDS,
            steps=step[own],
            piece_hours=piece_hours[own],
            clock_hour=hour[own],
            is_weekend=is_weekend[own],
        )
        months.append(month)
    return tuple(months)


def _runs(values: Ints) -> list[Ints]:
    """The positions of each run of equal values."""
    return np.split(np.arange(len(values)), np.flatnonzero(np.diff(values)) + 1)
