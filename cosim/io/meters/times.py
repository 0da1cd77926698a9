"""The times in a file of meters. Each is read once, however many meters share it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.meters.files.blocks import MeterSource, texts
from cosim.io.meters.keys import MeterFile
from cosim.io.meters.slots import INTERVALS_A_DAY
from cosim.io.series.readings import StudySteps
from cosim.io.series.table_times import Stamp, row_times
from cosim.io.tables.cells import parse_stamp
from cosim.io.tables.table import Table, listed
from cosim.io.tables.times.axis import MINUTES_PER_DAY, typical_step
from cosim.io.tables.times.candidates import candidate_axes
from cosim.io.tables.times.roles import TimeRole

NO_DATE = pd.Timestamp("1970-01-01")  # on which times without a date are laid
_HOURS_A_DAY = 24
_MOST_JITTER = pd.Timedelta(seconds=10)  # by which meters' clocks may miss the minute


@dataclass(frozen=True)
class MeterTimes:
    """What the time columns say, for each distinct combination of their cells."""

    stamps: pd.DatetimeIndex  # with a zone only if the file gives offsets
    is_dated: bool = True
    is_time_of_day: bool = False  # with no dates: by the clock, rather than counted
    stamp: Stamp | None = None  # which end of its interval a time marks, where that is settled
    numbers: NDArray[np.integer] | None = None  # if `stamps` are days: each one's interval, from 0
    per_day: int = 0  # and how many of those a day of 24 hours has
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _DistinctCells(Table):
    """A table whose rows are not the file's, so that a message has to look a cell up."""

    find: Callable[[str], str] = field(default=str)

    def where(self, index: int) -> str:
        return self.find(self.cells[0][index])


def read_times(
    source: MeterSource,
    columns: dict[TimeRole, int],
    cells: list[pa.Array],
    named: MeterFile,
    steps: StudySteps,
) -> MeterTimes:
    """The times of `cells`, which has an array for each of `columns`."""
    if len(cells) == 1 and (stamps := _in_bulk(cells[0], steps)) is not None:
        return MeterTimes(_on_the_minute(stamps))
    headings = {role: source.headings[at] for role, at in columns.items()}
    written = [texts(own) for own in cells]
    for heading, own in zip(headings.values(), written, strict=True):
        if "" in own:
            raise InputError(
                f'{source.place}, column "{heading}": a row has readings but no time. Give each row its time.'
            )
    blanks = [""] * len(cells)
    table = _DistinctCells(
        source.place,
        list(headings.values()),
        written,
        list(range(len(written[0]))),
        None,
        "",
        blanks,
        source.where,
    )
    if TimeRole.MONTH in columns and not {TimeRole.YEAR, TimeRole.DATE} & set(columns):
        raise InputError(f"{source.place}: the times have a month but no year. Add a column of years.")
    has_dates = bool({TimeRole.DATE, TimeRole.YEAR} & set(columns))
    if not has_dates and (counted := _counted(table, headings, named.step_minutes or steps.minutes)):
        return counted
    numbers, per_day, notes = _interval_numbers(table, headings) if has_dates else (None, 0, [])
    if numbers is not None:
        headings = {
            role: own for role, own in headings.items() if role not in (TimeRole.HOUR, TimeRole.COUNT)
        }
    # One row alone is not taken for a time.
    dated = table if len(table) > 1 else table.rows([0, 0])
    roles = {heading: role for role, heading in headings.items()}
    stamp: Stamp | None = "start" if numbers is not None else named.stamp
    if times := row_times(dated, roles, steps, stamp, None):
        return MeterTimes(
            _on_the_minute(times.stamps[: len(table)]),
            stamp=times.stamp if numbers is not None or times.stamp != (stamp or "start") else stamp,
            numbers=numbers,
            per_day=per_day,
            notes=(*notes, *times.notes),
        )
    axes = candidate_axes(table, headings)
    if not axes:
        raise InputError(
            f"{table.where(0)}: {listed(own[0] for own in written)} under {listed(table.columns)} is not a date "
            "and time. Write it as 2025-01-31 13:00."
        )
    axis = axes[0]
    stamps = NO_DATE + pd.to_timedelta(axis.minutes, unit="min").round("s")
    is_end = axis.minutes.min() > 0 and axis.minutes.max() % MINUTES_PER_DAY == 0
    return MeterTimes(
        stamps, is_dated=False, is_time_of_day=not axis.is_numbered, stamp="end" if is_end else None
    )


def numbered_stamps(
    days: pd.DatetimeIndex,
    numbers: NDArray[np.integer],
    per_day: int,
    has_reading: NDArray[np.bool_],
    zone: tzinfo | None,
    place: str,
) -> pd.DatetimeIndex:
    """When numbered intervals start; NaT for those that their day does not have.

    Where the clocks change, the numbers either follow the clock or count on through a day of 23 or 25 hours.

    Args:
        days: For each interval, its day.
        numbers: Its number in the day, from 0.
        per_day: The intervals in 24 hours.
        has_reading: Whether any meter has a reading other than 0 for it.
        zone: Of the days; None if there is no daylight saving.
        place: The file, as messages name it.
    """
    elapsed = pd.to_timedelta(numbers * (MINUTES_PER_DAY // per_day), unit="min")
    is_extra = numbers >= per_day
    stamps = days + elapsed
    is_beyond = is_extra
    if zone is not None:
        is_summer = np.ones(len(days), bool)
        midnight, following = (
            each.tz_localize(zone, ambiguous=is_summer, nonexistent="shift_forward")
            for each in (days, days + pd.Timedelta(days=1))
        )
        is_past_end = elapsed >= following - midnight
        is_short = following - midnight < pd.Timedelta(days=1)
        if (has_reading & is_extra).any() or (is_short.any() and not (has_reading & is_past_end).any()):
            stamps = midnight + elapsed
            is_beyond = is_past_end
    if (surplus := has_reading & is_beyond).any():
        remedy = "Check the `timezone`." if zone else "If the clocks change on it, give [time] a `timezone`."
        raise InputError(
            f"{place}: {days[surplus.argmax()]:%Y-%m-%d} has readings for more intervals than the day has. {remedy}"
        )
    return stamps.where(~is_beyond)


def _in_bulk(cells: pa.Array, steps: StudySteps) -> pd.DatetimeIndex | None:
    """Parquet's own times, or text as ISO 8601 has it; else None."""
    if cells.null_count:
        return None
    if pa.types.is_timestamp(cells.type):
        return pd.DatetimeIndex(cells.to_pandas())
    if pa.types.is_date(cells.type) or pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type):
        with suppress(pa.ArrowInvalid):
            return pd.DatetimeIndex(cells.cast(pa.timestamp("us")).to_pandas())
        with suppress(pa.ArrowInvalid):
            in_utc = pd.DatetimeIndex(cells.cast(pa.timestamp("us", "UTC")).to_pandas())
            return _with_own_offset(in_utc, lambda at: cells[at].as_py(), steps)
    return None


def _with_own_offset(
    stamps: pd.DatetimeIndex, written: Callable[[int], str], steps: StudySteps
) -> pd.DatetimeIndex:
    """Instants in the offset that the file writes when the study starts, which is its clock if it has no zone."""
    at = abs(stamps - steps.start).argmin() if steps.start else stamps.argmin()
    stamp = parse_stamp(written(int(at)))
    return stamps.tz_convert(timezone(timedelta(minutes=(stamp and stamp.utc_offset) or 0)))


def _on_the_minute(stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """So that meters whose clocks are a few seconds apart share their rows."""
    plain = stamps.tz_convert(UTC) if stamps.tz else stamps
    rounded = plain.round("min")
    if rounded.equals(plain) or abs(rounded - plain).max() > _MOST_JITTER:
        return stamps
    return rounded.tz_convert(stamps.tz) if stamps.tz else rounded


def _counted(table: Table, headings: dict[TimeRole, str], minutes: float) -> MeterTimes | None:
    """The times of rows that are merely numbered, each `minutes` after the one before; else None."""
    if set(headings) - {TimeRole.COUNT, TimeRole.TIME} or candidate_axes(table, headings):
        return None
    heading = headings.get(TimeRole.TIME) or headings[TimeRole.COUNT]
    counts = table.numbers(heading)
    increment = typical_step(np.diff(np.sort(counts))) or 1
    elapsed = pd.to_timedelta((counts - counts.min()) / increment * minutes, unit="min").round("s")
    note = (
        f'{table.place}: "{heading}" has no unit of time, so its rows are taken as {minutes:g} minutes apart.'
    )
    return MeterTimes(NO_DATE + elapsed, is_dated=False, stamp="start", notes=(note,))


def _interval_numbers(
    table: Table, headings: dict[TimeRole, str]
) -> tuple[NDArray[np.integer] | None, int, list[str]]:
    """If a column counts each day's hours or intervals: the numbers from 0, how many a day has, and a note."""
    heading = headings.get(TimeRole.HOUR) or headings.get(TimeRole.COUNT)
    if not heading or {TimeRole.CLOCK, TimeRole.MINUTE} & set(headings):
        return None, 0, []
    dates = table.text(headings[TimeRole.DATE]) if TimeRole.DATE in headings else []
    if any(
        stamp and stamp.minutes for stamp in map(parse_stamp, dates)
    ):  # they have their time of day after all
        return None, 0, []
    numbers = table.numbers(heading)
    first = numbers.min()
    is_hours = TimeRole.HOUR in headings
    for per_day in [_HOURS_A_DAY] if is_hours else INTERVALS_A_DAY:
        is_whole_day = numbers.max() - first + 1 in (per_day, per_day + per_day // _HOURS_A_DAY)
        if first in (0, 1) and is_whole_day and not (numbers % 1).any():
            minutes = MINUTES_PER_DAY // per_day
            note = f'{table.place}: "{heading}" {first:g} is taken as the first {minutes} minutes of its day.'
            return (numbers - first).astype(int), per_day, [note] if first else []
    if is_hours or first == numbers.max():  # one number throughout is the length of an interval
        return None, 0, []
    raise InputError(
        f'{table.place}: "{heading}" runs from {first:g} to {numbers.max():g}, which is not a day of hours, half '
        "hours or quarter hours. Give each row its time of day."
    )
