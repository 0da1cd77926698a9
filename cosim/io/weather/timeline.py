"""Puts a weather file's rows on an even timeline, and the PV output on the study's clock."""

import calendar
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.weather.records import COMMON_YEAR

_DAY = pd.Timedelta(days=1)
_HOUR = pd.Timedelta(hours=1)
_MINUTE = pd.Timedelta(minutes=1)
_LONGEST_GAP = 300 * _DAY  # of real years; a typical year jumps by a year or more between two of its months
_ZONE_SPREAD_HOURS = 2  # how far a country's clock may be from its longitude's
_LEAST_FILLED = 0.5  # of the intervals between the first row and the last


@dataclass(frozen=True)
class Timeline:
    """Evenly spaced intervals."""

    middles: pd.DatetimeIndex  # on the file's clock; in `COMMON_YEAR` unless `is_dated`
    interval: pd.Timedelta
    is_dated: bool
    year: int | None  # in which all its rows are, if they are real weather


@dataclass(frozen=True)
class PlantOutput:
    """A plant's AC output over its AC rating, in the intervals of a weather file."""

    place: str  # the file, as messages name it
    shares: NDArray[np.float64]  # NaN where the weather is missing
    timeline: Timeline
    clock_offset_hours: float  # from UTC to the file's clock
    standard_offset_hours: float | None  # from UTC to the site's standard time; None if that is the study's
    is_offset_guessed: bool
    unit: str  # the file's own
    notes: tuple[str, ...]


def evenly_spaced(table: pd.DataFrame, is_typical: bool, place: str) -> tuple[pd.DataFrame, Timeline]:
    """`table` with a row for every interval, NaN where it had none, and those intervals.

    Args:
        table: Its index is the middle of each interval.
        is_typical: Whether the format says that the years mean nothing.
        place: The file, as messages name it.
    """
    times = table.index
    years = times.year.unique()
    jumps = times.sort_values().diff() > _LONGEST_GAP
    goes_back = len(years) > 1 and times.month.is_monotonic_increasing and not times.is_monotonic_increasing
    is_real = not (is_typical or jumps.any() or goes_back)
    year = int(years[0]) if is_real and len(years) == 1 else None
    is_leap_day = (times.month == 2) & (times.day == 29)
    skips_leap_day = year is not None and calendar.isleap(year) and not is_leap_day.any()
    is_dated = is_real and not (skips_leap_day and times.month.min() <= 2 < times.month.max())
    if not is_dated:
        table = table[~is_leap_day].set_axis(_in_common_year(times[~is_leap_day]))
    table = table.sort_index()
    interval = _interval(table.index, place)
    middles = pd.date_range(table.index[0], table.index[-1], freq=interval)
    return table.reindex(middles), Timeline(middles, interval, is_dated, year)


def _in_common_year(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    day = times.day_of_year - 1 - (times.is_leap_year & (times.month > 2))
    return pd.Timestamp(COMMON_YEAR, 1, 1) + pd.to_timedelta(day, unit="D") + (times - times.normalize())


def _interval(times: pd.DatetimeIndex, place: str) -> pd.Timedelta:
    remedy = "Mend it, or use the file as it was downloaded."
    if times.has_duplicates:
        raise InputError(f"{place}: two rows hold {times[times.duplicated()][0]:%d %B %H:%M}. {remedy}")
    spacings = pd.Series(times.diff()[1:])
    if spacings.empty or spacings.mode()[0] > _HOUR:
        raise InputError(f"{place}: PV output needs a row for every hour at least. Use an hourly file.")
    interval = spacings.mode()[0]
    off_grid = times[1:][(spacings % interval > pd.Timedelta(0)).to_numpy()]
    if len(off_grid) or _HOUR % interval:
        when = off_grid[0] if len(off_grid) else times[1]
        raise InputError(f"{place}: the rows are not evenly spaced at {when:%d %B %H:%M}. {remedy}")
    if len(times) < _LEAST_FILLED * ((times[-1] - times[0]) / interval):
        raise InputError(
            f"{place}: most rows from {times[0]:%d %B} to {times[-1]:%d %B} are missing. {remedy}"
        )
    return interval


def as_readings(output: PlantOutput, steps: StudySteps) -> Readings:
    """The output in whole intervals of the site's standard time.

    Real weather is dated if the study lies within it. Otherwise a year of it stands in as a typical year.
    """
    timeline = output.timeline
    shares, first = _on_standard_time(output)
    notes = [*output.notes, *_clock_notes(output, steps)]
    # A study that doesn't say where its clock is keeps the site's standard time.
    offset_hours = output.standard_offset_hours if steps.has_zone else None
    zone = steps.zone if offset_hours is None else timezone(timedelta(hours=offset_hours))
    starts = pd.date_range(first, periods=len(shares), freq=timeline.interval)
    is_leap_day = (starts.month == 2) & (starts.day == 29)
    name = ("AC output",)
    minutes = timeline.interval / _MINUTE
    if timeline.is_dated and _keeps_dates(timeline, starts.tz_localize(zone), steps):
        began = first.tz_localize(zone).to_pydatetime()
        return Readings(
            output.place, name, shares[:, None], minutes, "dated", began, unit=output.unit, notes=tuple(notes)
        )
    if timeline.year is not None and steps.start is not None and not _is_within(timeline.year, steps):
        notes.append(
            f"Its rows are dated {timeline.year}, and the study is not within them. "
            "They are matched by month, day and hour, as a typical year is."
        )
    kept = starts[~is_leap_day]
    first_minute = (_in_common_year(kept[:1])[0] - pd.Timestamp(COMMON_YEAR, 1, 1)) / _MINUTE
    if kept[0].year < timeline.middles[0].year:  # a January in UTC, west of Greenwich
        first_minute -= 365 * _DAY / _MINUTE
    values = shares[~is_leap_day, None]
    return Readings(
        output.place,
        name,
        values,
        minutes,
        "typical",
        None,
        first_minute,
        offset_hours,
        output.unit,
        tuple(notes),
    )


def _on_standard_time(output: PlantOutput) -> tuple[NDArray[np.float64], pd.Timestamp]:
    """The mean in each whole interval of the site's standard time, and when the first of them starts.

    A whole year still starts at 00:00 on 1 January: what moves past one end comes in at the other.
    """
    timeline = output.timeline
    ahead_hours = (output.standard_offset_hours or 0) - output.clock_offset_hours
    start = timeline.middles[0] - timeline.interval / 2 + ahead_hours * _HOUR
    new_year = pd.Timestamp(timeline.middles[len(timeline.middles) // 2].year, 1, 1)
    is_whole_year = _is_whole_year(timeline)
    first = new_year if is_whole_year else (start + timeline.interval / 2).floor(timeline.interval)
    whole, part = divmod((first - start) / timeline.interval, 1)
    position = np.arange(len(output.shares)) + int(whole)
    shares = output.shares.take(position, mode="wrap" if is_whole_year else "clip")
    if part:
        following = output.shares.take(position + 1, mode="wrap" if is_whole_year else "clip")
        shares = (1 - part) * shares + part * following
    return shares, first


def _is_whole_year(timeline: Timeline) -> bool:
    first = timeline.middles[0]
    days = 365 + first.is_leap_year
    return first.day_of_year == 1 and len(timeline.middles) * timeline.interval == days * _DAY


def _keeps_dates(timeline: Timeline, starts: pd.DatetimeIndex, steps: StudySteps) -> bool:
    """Whether real weather in the intervals `starts` is to be cut out by its dates."""
    if timeline.year is None:
        return True
    if steps.start is None:
        return not _is_whole_year(timeline) or calendar.isleap(timeline.year)
    start = pd.Timestamp(steps.start)
    end = start + (steps.count or 1) * steps.minutes * _MINUTE
    return bool(starts[0] <= start and end <= starts[-1] + timeline.interval)


def _is_within(year: int, steps: StudySteps) -> bool:
    start = pd.Timestamp(steps.start)
    last = start + ((steps.count or 1) - 1) * steps.minutes * _MINUTE
    return bool(start.year == last.year == year)


def _clock_notes(output: PlantOutput, steps: StudySteps) -> list[str]:
    site_hours = output.standard_offset_hours
    if site_hours is None:
        return []
    if not steps.has_zone:
        guess = (
            f"Its times are in UTC. The study's clock is taken as UTC{site_hours:+g}, from the site's longitude. "
            "If it is another, give [time] a `timezone`."
        )
        return [guess] if output.is_offset_guessed else []
    moment = steps.start or datetime(COMMON_YEAR, 1, 1, tzinfo=steps.zone)
    study_hours = ((moment.utcoffset() or timedelta()) - (moment.dst() or timedelta())) / timedelta(hours=1)
    if abs(study_hours - site_hours) <= (_ZONE_SPREAD_HOURS if output.is_offset_guessed else 0):
        return []
    return [
        f"The site's standard time is UTC{site_hours:+g}, and the study's is UTC{study_hours:+g}. "
        f"So on the study's clock the sun rises {abs(study_hours - site_hours):g} h "
        f"{'later' if study_hours > site_hours else 'sooner'} than on the site's."
    ]
