"""When the rows of a table's time columns are: as timestamps, or as a place in a day or a year of no date."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta, timezone, tzinfo
from typing import Literal

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.series.readings import StudySteps
from cosim.io.series.stamps import interval_minutes
from cosim.io.tables.headers import fold
from cosim.io.tables.table import Table
from cosim.io.tables.times.axis import MINUTES_PER_DAY, SECONDS_PER_MINUTE, TimeAxis, typical_step
from cosim.io.tables.times.candidates import candidate_axes
from cosim.io.tables.times.daylight_saving import clock_changes
from cosim.io.tables.times.roles import TimeRole, first_of_each

Stamp = Literal["start", "end"]

_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_COMMON_YEAR = 2025  # any year of 365 days
_FIRST_DAY = date(1901, 1, 1).toordinal()  # Excel dates a bare time of day in 1899 or 1900
_LAST_DAY = date(2200, 1, 1).toordinal()
_MARKS_THE_END = re.compile(r"(?<![a-z])(?:he|end|ending)(?![a-z])|hourending|(?:period|interval)end|endtime")
_IN_UTC = re.compile(r"(?:utc|gmt)(?![+\d]|-\d)")
_ZONE_NAME = re.compile(r"(?<= )[A-Z]{2,3}T$")
_NAMES_SAMPLED = 50
_OFFSET_IN_HEADING = re.compile(r"(?:utc|gmt) ?([+-]\d\d?)(?::?(\d\d))?")


@dataclass(frozen=True)
class RowTimes:
    """A timestamp for each row of a table."""

    stamps: pd.DatetimeIndex  # with a zone only if the rows give offsets
    stamp: Stamp = "start"
    zone: tzinfo | None = None  # of timestamps with no offset, if it is not the study's
    notes: tuple[str, ...] = ()


def row_times(
    table: Table,
    roles: Mapping[str, TimeRole],
    steps: StudySteps,
    stamp: Stamp | None = None,
    zone: tzinfo | None = None,
    minutes: float | None = None,
) -> RowTimes | None:
    """The rows' timestamps; None if they have no dates.

    Args:
        table: The rows, in any order.
        roles: Its time columns.
        steps: The study, whose dates may settle the order of day and month.
        stamp: Which end of its interval a time marks; None to go by the headings and the numbering.
        zone: Of timestamps with no offset; None to go by the headings, else the study's.
        minutes: From row to row within a day, if the rows have dates but no times.
    """
    if len(table) < 2:
        return None
    axes = [axis for axis in candidate_axes(table, first_of_each(roles)) if _has_real_dates(axis)]
    if not axes:
        return None
    axis, notes = _likeliest_axis(table, axes, steps)
    assert axis.days is not None
    if minutes and minutes < MINUTES_PER_DAY and not axis.minutes.any():
        in_day = pd.Series(axis.days).groupby(axis.days).cumcount().to_numpy()
        axis = replace(axis, minutes=in_day * float(minutes), is_numbered=True)
        stamp = "start"
    assert axis.days is not None
    seconds = np.round(((axis.days - _UNIX_DAY_0) * MINUTES_PER_DAY + axis.minutes) * SECONDS_PER_MINUTE)
    stamps = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    headings = " ".join(axis.columns).casefold()
    if stamp is None and (_MARKS_THE_END.search(headings) or _runs_to_24(axis)):
        stamp = "end"
        notes.append(f'{table.place}: each "{axis.columns[-1]}" is taken to mark the end of its interval.')
    if not axis.is_local:
        return RowTimes(
            stamps.tz_localize(UTC).tz_convert(_own_zone(axis, stamps, steps)),
            stamp or "start",
            None,
            tuple(notes),
        )
    times = RowTimes(stamps, stamp or "start", zone or zone_in_heading(headings), tuple(notes))
    if steps.has_zone and times.zone is None:
        times = replace(times, notes=(*times.notes, *_on_zone_names(table, axis, stamps, steps.zone)))
    if axis.is_numbered:
        return _with_hours_counted(times, axis, times.zone or steps.zone, table.place)
    return times


def zone_in_heading(heading: str) -> tzinfo | None:
    """The zone that a time column's heading names, as "time_utc" and "Time (UTC+1)" do."""
    if offset := _OFFSET_IN_HEADING.search(heading.casefold()):
        minutes = int(offset[2] or 0) * (-1 if offset[1].startswith("-") else 1)
        ahead = timedelta(hours=int(offset[1]), minutes=minutes)
        return timezone(ahead) if abs(ahead) < timedelta(days=1) else None
    return UTC if _IN_UTC.search(fold(heading)) else None


def first_minute_of_day(
    table: Table, roles: Mapping[str, TimeRole], minutes: float, stamp: Stamp | None
) -> float:
    """When the first of undated rows, `minutes` apart, starts after 00:00. Rows may be counted from 1."""
    axes = candidate_axes(table, first_of_each(roles)) if len(table) > 1 else []
    if not axes:
        return 0.0
    first = float(axes[0].minutes[0]) % MINUTES_PER_DAY
    if stamp == "end":
        return first - minutes
    counts_from_one = first <= minutes or axes[0].is_numbered
    return 0.0 if stamp is None and counts_from_one else first


def first_day_of_year(table: Table, roles: Mapping[str, TimeRole]) -> int | None:
    """The first row's day, from 0, if the rows have a month and a day but no year."""
    headings = first_of_each(roles)
    if TimeRole.MONTH not in headings or TimeRole.DAY not in headings:
        return None
    month, day = (table.text(headings[role])[0] for role in (TimeRole.MONTH, TimeRole.DAY))
    try:
        return pd.Timestamp(f"{_COMMON_YEAR}-{month}-{day}").day_of_year - 1
    except ValueError:
        raise InputError(f'{table.where(0)}: month "{month}" has no day "{day}". Correct the date.') from None


def _on_zone_names(table: Table, axis: TimeAxis, stamps: pd.DatetimeIndex, zone: tzinfo) -> list[str]:
    """A note if times end in a name such as EST that is not the study's. Such names are too loose to go by."""
    cells = table.text(axis.columns[-1])
    for row in range(0, len(cells), max(1, len(cells) // _NAMES_SAMPLED)):
        written = _ZONE_NAME.search(cells[row])
        own = [stamps[row].to_pydatetime().replace(tzinfo=zone, fold=each).tzname() for each in (0, 1)]
        if written and written[0] not in own:
            return [
                f'{table.place}: "{cells[row]}" is read by the study\'s clock, {own[0]}. If the file keeps '
                "another, give it a `timezone`."
            ]
    return []


def _has_real_dates(axis: TimeAxis) -> bool:
    return axis.days is not None and _FIRST_DAY <= float(np.median(axis.days)) <= _LAST_DAY


def _runs_to_24(axis: TimeAxis) -> bool:
    """Whether the days' times run from the first interval's end to 24:00."""
    counts_from_one = axis.is_numbered and axis.minutes.min() == typical_step(np.diff(axis.minutes))
    reaches_24 = axis.minutes.max() >= MINUTES_PER_DAY
    is_short_day = counts_from_one and len(axis.minutes) * axis.minutes.min() == MINUTES_PER_DAY - 60
    return bool(axis.is_local and axis.minutes.min() > 0 and (reaches_24 or is_short_day))


def _likeliest_axis(table: Table, axes: list[TimeAxis], steps: StudySteps) -> tuple[TimeAxis, list[str]]:
    """Of the orders of day and month that fit, day-first as the first: the one that leaves the fewest gaps.

    Within one day they all do. Then the study's start decides, else the custom that goes with the separator.
    """
    if len(axes) == 1:
        return axes[0], []
    written = table.text(axes[0].columns[0])[0]
    if "." in written and not axes[0].minutes.any():
        return axes[0], []  # dots put the day first
    if "/" in written:
        axes = [axes[1], axes[0], *axes[2:]]
    misfits = [_misfit(axis) for axis in axes]
    even = [axis for axis, misfit in zip(axes, misfits, strict=True) if misfit == min(misfits)]
    if len(even) == 1 and even[0].minutes.any():  # dates alone may also be the first of each month
        return even[0], []
    nearest = even[0]
    if steps.start is not None:
        start = steps.start.toordinal()
        nearest = min(even, key=lambda axis: abs(_first_day(axis) - start))
    assert nearest.days is not None
    day = date.fromordinal(int(nearest.days[-1]))
    last = table.text(nearest.columns[0])[-1] or written
    return nearest, [f'{table.place}: "{last}" is read as {day.day} {day:%B %Y}.']


def _first_day(axis: TimeAxis) -> int:
    assert axis.days is not None
    return int(axis.days.min())


def _misfit(axis: TimeAxis) -> tuple[float, int]:
    """The days that the rows span, and their uneven gaps that no change of the clocks explains."""
    assert axis.days is not None
    gaps = axis.gaps_minutes()
    step = typical_step(gaps)
    return float(np.ptp(axis.days)), int(np.sum(gaps != step)) - len(clock_changes(axis, gaps, step))


def _own_zone(axis: TimeAxis, in_utc: pd.DatetimeIndex, steps: StudySteps) -> tzinfo:
    """The offset of the row nearest to the study's start, or of the earliest row."""
    if axis.utc_offsets is None:
        return UTC
    row = in_utc.argmin()
    if steps.start is not None:
        clock = in_utc + pd.to_timedelta(axis.utc_offsets, unit="min")
        row = np.abs(clock - steps.start.replace(tzinfo=None)).argmin()
    return timezone(timedelta(minutes=axis.utc_offsets[row]))


def _with_hours_counted(times: RowTimes, axis: TimeAxis, zone: tzinfo, place: str) -> RowTimes:
    """Where a day's hours are counted through to 23 or 25, put them on the clock. The times then mark starts."""
    assert axis.days is not None
    minutes = interval_minutes(times.stamps, place)
    shift = minutes if times.stamp == "end" else 0
    starts = (times.stamps - pd.Timedelta(minutes=shift)).to_numpy().astype("datetime64[s]")
    rows_by_day = pd.Series(axis.minutes - shift).groupby(axis.days)
    is_changed = False
    for day, counted in rows_by_day:
        length = len(counted) * minutes
        if length == MINUTES_PER_DAY or not np.array_equal(counted, np.arange(len(counted)) * minutes):
            continue
        midnight = pd.Timestamp(date.fromordinal(int(day))).to_pydatetime().replace(tzinfo=zone)
        if (midnight + timedelta(days=1)).timestamp() - midnight.timestamp() == length * SECONDS_PER_MINUTE:
            instants = pd.Timestamp(midnight.astimezone(UTC)) + pd.to_timedelta(
                counted.to_numpy(), unit="min"
            )
            starts[counted.index] = instants.tz_convert(zone).tz_localize(None)
            is_changed = True
    return replace(times, stamps=pd.DatetimeIndex(starts), stamp="start") if is_changed else times
