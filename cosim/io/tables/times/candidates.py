"""The ways in which a table's time columns can be read: one for each order of day and month that fits."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.tables.cells import DATE_ORDERS, Stamp, parse_date, parse_number, parse_stamp
from cosim.io.tables.table import Table
from cosim.io.tables.times.axis import (
    MINUTES_PER_DAY,
    MINUTES_PER_HOUR,
    SECONDS_PER_MINUTE,
    Floats,
    TimeAxis,
    bounded,
    typical_step,
)
from cosim.io.tables.times.roles import TimeRole
from cosim.io.text import MAX_SHOWN_CELL

_MINUTES_IN = {TimeRole.HOUR: MINUTES_PER_HOUR, TimeRole.MINUTE: 1, TimeRole.SECOND: 1 / SECONDS_PER_MINUTE}
_DATE_PARTS = (TimeRole.YEAR, TimeRole.MONTH, TimeRole.DAY)
_SECONDS_PER_DAY = MINUTES_PER_DAY * SECONDS_PER_MINUTE
_LONGEST_DAY_MINUTES = 25 * MINUTES_PER_HOUR  # when clocks go back
_LATEST_START_STEPS = 1.1  # the first time may mark the end of its step, and be rounded up

_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")

_EXCEL_DAY_0 = date(1899, 12, 30).toordinal()
_FIRST_EXCEL_DAY = 20_000  # in 1954
_LAST_EXCEL_DAY = 80_000  # in 2119
_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_FIRST_UNIX_SECOND = 5e8  # in 1985
_FIRST_UNIX_MILLISECOND = 5e11
_LAST_UNIX_MILLISECOND = 5e12  # in 2128

# Excel's times of day are parts of 1. They are taken for such only if enough of them run to late evening.
_LEAST_DAY_PARTS = 6
_LATE_DAY_PART = 0.9
# Clock times without the colon, which must run to the day's last hour.
_HHMM_PER_HOUR = 100
_HHMM_LAST_HOUR = 2300
_HHMM_MIDNIGHT = 2400
_LEAST_HHMM_ROWS = 3


def candidate_axes(table: Table, headings: Mapping[TimeRole, str]) -> list[TimeAxis]:
    """The table's times, once for each order of day and month that its dates allow, day-first before others.

    Args:
        table: It has at least two rows.
        headings: The column that plays each role.
    """
    dated = _dates(table, headings)
    if dated and dated[0].minutes.any():  # the dates come with their times of day
        return dated
    clock = _clock(table, headings)
    if clock is None:
        return dated
    if not dated or clock.minutes.max() > _LONGEST_DAY_MINUTES:
        _check_start(table, clock)
        return [clock]
    return [replace(clock, columns=axis.columns + clock.columns, days=axis.days) for axis in dated]


def _check_start(table: Table, clock: TimeAxis) -> None:
    """Refuse numbered hours or minutes whose first rows are missing."""
    step = typical_step(np.diff(clock.minutes))
    start = clock.minutes[0]
    counts_from_one = start in (1, MINUTES_PER_HOUR)
    if clock.is_numbered and 0 < step * _LATEST_START_STEPS < start and not counts_from_one:
        heading = clock.columns[0]
        raise InputError(
            f'{table.where(0)}: "{heading}" starts at {table.text(heading)[0]}. '
            "Add the rows before it, or count from 0 or 1."
        )


def _dates(table: Table, headings: Mapping[TimeRole, str]) -> list[TimeAxis]:
    if heading := headings.get(TimeRole.DATE) or headings.get(TimeRole.TIME):
        cells = table.text(heading)
        if parse_stamp(cells[0]) is None and parse_number(cells[0]):
            return _serial_dates(table.numbers(heading), heading)
        for row in range(1, len(cells)):
            if not cells[row]:  # a date may be given once a day
                cells[row] = cells[row - 1]
        return _written_dates(table, [heading], cells)
    if all(role in headings for role in _DATE_PARTS):
        columns = [headings[role] for role in _DATE_PARTS]
        rows = zip(*(table.text(column) for column in columns), strict=True)
        return _written_dates(table, columns, ["-".join(parts) for parts in rows])
    return []


def _serial_dates(values: Floats, heading: str) -> list[TimeAxis]:
    """Excel's days since 1900, or Unix time in seconds or milliseconds."""
    if values.min() > _FIRST_EXCEL_DAY and values.max() < _LAST_EXCEL_DAY:
        seconds = np.round(values * _SECONDS_PER_DAY)
        days, minutes = np.divmod(seconds / SECONDS_PER_MINUTE, MINUTES_PER_DAY)
        return [TimeAxis([heading], minutes, days + _EXCEL_DAY_0)]
    if values.min() > _FIRST_UNIX_SECOND and values.max() < _LAST_UNIX_MILLISECOND:
        per_second = 1000 if values[0] > _FIRST_UNIX_MILLISECOND else 1
        days, minutes = np.divmod(values / (per_second * SECONDS_PER_MINUTE), MINUTES_PER_DAY)
        return [TimeAxis([heading], minutes, days + _UNIX_DAY_0, is_local=False)]
    return []


def _iso_dates(columns: list[str], cells: list[str]) -> TimeAxis | None:
    """The fast way, for a column in which every cell is like 2025-01-31 13:00; else None."""
    if not all(map(_ISO_STAMP.fullmatch, cells)):
        return None
    stamps = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    if stamps.hasnans:  # such as 24:00
        return None
    days, seconds = np.divmod(stamps.as_unit("s").to_numpy().astype(np.int64), _SECONDS_PER_DAY)
    return TimeAxis(columns, seconds / SECONDS_PER_MINUTE, (days + _UNIX_DAY_0).astype(float))


def _written_dates(table: Table, columns: list[str], cells: list[str]) -> list[TimeAxis]:
    if axis := _iso_dates(columns, cells):
        return [axis]
    stamps = _stamps(table, columns[0], cells)
    written = dict.fromkeys(stamp.date for stamp in stamps)
    calendars: list[dict[str, int]] = []  # for each order that fits, the ordinal of each written date
    furthest_row = 0  # at which an order fails
    for order in DATE_ORDERS:
        ordinals = {text: day.toordinal() for text in written if (day := parse_date(text, order))}
        if len(ordinals) < len(written):
            failed_row = next(row for row, stamp in enumerate(stamps) if stamp.date not in ordinals)
            furthest_row = max(furthest_row, failed_row)
            continue
        # A short year comes first only in dates with dashes, or if nothing else fits.
        is_plausible = order != "ymd" or not calendars or "-" in cells[0]
        if is_plausible and ordinals not in calendars:
            calendars.append(ordinals)
    if not calendars:
        raise InputError(
            f'{table.where(furthest_row)}, column "{columns[0]}": "{cells[furthest_row]}" has no date '
            "spelled like those above it. Write all as 2025-01-31 13:00."
        )
    times_of_day = _times_of_day(columns, stamps)
    return [
        replace(times_of_day, days=np.array([ordinals[stamp.date] for stamp in stamps], float))
        for ordinals in calendars
    ]


def _clock(table: Table, headings: Mapping[TimeRole, str]) -> TimeAxis | None:
    """The times that the table gives apart from any dates."""
    if heading := headings.get(TimeRole.CLOCK):
        return _times_of_day([heading], _stamps(table, heading, table.text(heading)))
    if any(role in headings for role in _MINUTES_IN):
        return _numbered_times(table, headings)
    heading = headings.get(TimeRole.TIME)
    if not heading or not parse_number(table.text(heading)[0]):
        return None
    values = table.numbers(heading)
    if len(values) >= _LEAST_DAY_PARTS and values.min() >= 0 and _LATE_DAY_PART < values.max() <= 1:
        return TimeAxis([heading], values * MINUTES_PER_DAY)
    if _is_hhmm(values):
        return TimeAxis([heading], _hhmm_minutes(values))
    return None


def _numbered_times(table: Table, headings: Mapping[TimeRole, str]) -> TimeAxis:
    """The sum of the columns of hours, minutes and seconds."""
    minutes_in = {headings[role]: minutes for role, minutes in _MINUTES_IN.items() if role in headings}
    coarsest, *finer = (bounded(table.numbers(heading)) * size for heading, size in minutes_in.items())
    if finer and finer[0].max() >= MINUTES_PER_HOUR:  # the same time twice, not hours and their minutes
        coarsest = finer[0]
        finer = []
    hours = coarsest / MINUTES_PER_HOUR
    if TimeRole.HOUR in headings and len(table) >= _LEAST_HHMM_ROWS and _is_hhmm(hours):
        minutes = _hhmm_minutes(hours)
    else:
        minutes = np.sum([coarsest, *finer], axis=0)
    return TimeAxis(list(minutes_in), minutes, is_numbered=True)


def _is_hhmm(values: Floats) -> bool:
    """Whether numbers are clock times without the colon, as 0, 100, ..., 2300."""
    spans_a_day = values.min() >= 0 and _HHMM_LAST_HOUR <= values.max() <= _HHMM_MIDNIGHT
    return bool(spans_a_day and np.all(values % _HHMM_PER_HOUR < MINUTES_PER_HOUR))


def _hhmm_minutes(values: Floats) -> Floats:
    hours, minutes = np.divmod(values, _HHMM_PER_HOUR)
    return hours * MINUTES_PER_HOUR + minutes


def _stamps(table: Table, heading: str, cells: list[str]) -> list[Stamp]:
    stamps = []
    for row, cell in enumerate(cells):
        stamp = parse_stamp(cell)
        if stamp is None:
            cause = f'"{cell[:MAX_SHOWN_CELL]}" is not a date or time' if cell else "the cell is empty"
            raise InputError(
                f'{table.where(row)}, column "{heading}": {cause}. Write it as 2025-01-31 13:00.'
            )
        stamps.append(stamp)
    return stamps


def _times_of_day(columns: list[str], stamps: list[Stamp]) -> TimeAxis:
    """Each stamp's time of day: in UTC if all give their offset, else by the local clock."""
    minutes = np.array([stamp.minutes or 0 for stamp in stamps], float)
    if any(stamp.utc_offset is None for stamp in stamps):
        return TimeAxis(columns, minutes)
    offsets = np.array([stamp.utc_offset for stamp in stamps], float)
    return TimeAxis(columns, minutes - offsets, is_local=False, utc_offsets=offsets)
