"""Ticks at round times of the local clock, for an axis in elapsed hours."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.scenario.dates import StudyDates

_MINUTES_APART = (15, 30, 60, 120, 180, 360, 720)
_MAX_HOURS_WITH_CLOCK = 5 * 24
_DAYS_APART = (1, 2, 3, 7, 14)
_MAX_DAYS_WITH_DATES = 120
_MONTHS_APART = (1, 2, 3, 6)


def date_ticks(dates: StudyDates, hours: float, most: int) -> dict[float, str]:
    """At `most` so many labels, by their hour, for the `hours` that follow the start of `dates`."""
    marked, pattern = next(choice for choice in _choices(dates, hours, most) if len(choice[0]) <= most)
    if marked.empty:  # a few minutes, between two quarters of an hour
        marked = dates.at([0, hours])
    labels = [_label(instant, pattern) for instant in marked]
    return dict(zip(dates.hours_to(marked).tolist(), labels, strict=True))


def midnights(dates: StudyDates, hours: float) -> pd.DatetimeIndex:
    """The first instant of each date within `hours` of the start of `dates`."""
    first, last = dates.at([0, hours])
    days = pd.date_range(first.date(), last.date())
    starts = days.tz_localize(first.tz, ambiguous=np.ones(len(days), bool), nonexistent="shift_forward")
    return starts[(first <= starts) & (starts <= last)]


def _choices(dates: StudyDates, hours: float, most: int) -> Iterator[tuple[pd.DatetimeIndex, str]]:
    """Ever fewer instants, each set with the pattern of its labels."""
    if hours <= _MAX_HOURS_WITH_CLOCK:
        minutes = dates.at(np.arange(round(60 * hours) + 1) / 60)
        for apart in _MINUTES_APART:
            yield minutes[(60 * minutes.hour + minutes.minute) % apart == 0], "%H:%M"
    days = midnights(dates, hours)
    if len(days) <= _MAX_DAYS_WITH_DATES:
        for apart in _DAYS_APART:
            yield days[::apart], "%d %b"
    months = days[days.day == 1]
    for apart in _MONTHS_APART:
        yield months[(months.month - 1) % apart == 0], "%b"
    years = months[months.month == 1]
    yield years[:: len(years) // most + 1], "%Y"


def _label(instant: pd.Timestamp, pattern: str) -> str:
    """Among times, midnight gives the date; among months, January gives the year."""
    if pattern == "%H:%M" and instant.hour == instant.minute == 0:
        pattern = "%d %b"
    if pattern == "%b" and instant.month == 1:
        pattern = "%b %Y"
    label = instant.strftime(pattern)
    return label.removeprefix("0") if pattern == "%d %b" else label
