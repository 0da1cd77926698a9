"""A file of meters in any layout as `Readings`, with a column for each series and still in the file's unit."""

from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.fields import time_zone
from cosim.io.meters.files.blocks import MeterSource, RowBlock, check_size, merged
from cosim.io.meters.grid import PlacedBlock, RepeatedRowsError, to_grid
from cosim.io.meters.keys import MeterFile
from cosim.io.meters.layout import MeterLayout, find_layout, marks_the_end
from cosim.io.meters.series import MeterSeries, find_series, read_blocks
from cosim.io.meters.times import NO_DATE, MeterTimes, numbered_stamps, read_times
from cosim.io.series.readings import CLOCK_FORMAT, Readings, StudySteps
from cosim.io.series.stamps import Values, dated_readings, interval_minutes
from cosim.io.series.table_times import Stamp, zone_in_heading
from cosim.io.tables.table import listed
from cosim.io.tables.times.axis import MINUTES_PER_DAY, MINUTES_PER_HOUR

_MOST_CONTRADICTED = 0.25  # of the times; past this the rows are not repeats, but other channels or meters
_FEW_CONTRADICTED = 3


@dataclass(frozen=True)
class MeterTable:
    """Readings, and whose they are."""

    readings: Readings
    series: list[MeterSeries]  # one for each column
    stamp: Stamp  # which end of its interval each of the file's times marked


@dataclass(frozen=True)
class _TimedRows:
    values: Values  # (rows, series)
    times: MeterTimes  # for each row
    repeats: list[str]  # the meters that have a time more than once


def read_meter_table(source: MeterSource, named: MeterFile, steps: StudySteps) -> MeterTable:
    """The readings on even intervals. `steps` gives the time zone, and the interval of a file without times."""
    layout = find_layout(source, named)
    blocks = read_blocks(source, layout, named)
    series, series_codes, notes = find_series(source, layout, blocks, named)
    notes = [*layout.notes, *notes]
    channels = series
    if layout.names is not None:
        series = [
            MeterSeries(name, channel.channel, channel.unit or unit)
            for channel in channels
            for name, unit in zip(layout.names, layout.units, strict=True)
        ]
    else:
        series = [replace(own, unit=own.unit or layout.units[0]) for own in series]
    names = tuple(own.meter for own in series)
    if not layout.times:
        if len(channels) > 1:
            raise InputError(
                f"{source.place}: channels can be added up only by their times. Add a column of them."
            )
        minutes = named.step_minutes or steps.minutes
        return MeterTable(
            Readings(source.place, names, _stacked(blocks), minutes, notes=tuple(notes)), series, "start"
        )
    cells, time_codes = merged([block.times for block in blocks])
    times = read_times(source, layout.times, cells, named, steps)
    placed = [PlacedBlock(*own) for own in zip(blocks, series_codes, time_codes, strict=True)]
    del blocks
    try:
        rows = _timed_rows(placed, layout, channels, times, source.place)
        del placed
        readings, stamp = _on_intervals(source, layout, rows, names, named, steps)
    except RepeatedRowsError:
        raise InputError(_why_repeated(source, layout)) from None
    return MeterTable(replace(readings, notes=(*notes, *readings.notes)), series, stamp)


def _stacked(blocks: list[RowBlock]) -> Values:
    return (blocks[0].values if len(blocks) == 1 else np.hstack([block.values for block in blocks])).T


def _timed_rows(
    placed: list[PlacedBlock], layout: MeterLayout, series: list[MeterSeries], times: MeterTimes, place: str
) -> _TimedRows:
    if layout.names is not None and len(series) == 1:  # a wide file's rows are ready
        own = np.concatenate([each.times[each.block.times.codes] for each in placed])
        return _TimedRows(_stacked([each.block for each in placed]), _taken(times, own), [])
    instants = times.stamps.as_unit("us").asi8
    if times.numbers is not None:  # as long as a day's numbers keep their order, any small step does
        instants = instants + times.numbers * (MINUTES_PER_DAY // times.per_day) * 30 * 10**6
    distinct, firsts, numbers = np.unique(instants, return_index=True, return_inverse=True)
    placed = [replace(each, times=numbers[each.times]) for each in placed]
    grid = to_grid(placed, len(series), distinct, place)
    times = _taken(times, firsts[grid.times])
    repeats = [series[at].meter for at in np.flatnonzero(grid.repeats)]
    if layout.slots is None:
        values = grid.values.transpose(0, 2, 1).reshape(-1, len(grid.times))
        return _TimedRows(values.T, times, repeats)
    width = len(layout.slots.columns)
    days = times.stamps.tz_localize(None).normalize().repeat(width)
    positions = np.tile(np.arange(width), len(grid.times))
    if layout.slots.is_numbered:
        times = replace(times, stamps=days, stamp="start", numbers=positions, per_day=layout.slots.count)
    else:
        elapsed = pd.to_timedelta(positions * MINUTES_PER_DAY / width, unit="min")
        times = replace(times, stamps=days + elapsed, stamp=None if layout.slots.starts_at_zero else "start")
    return _TimedRows(grid.values.reshape(len(series), -1).T, times, repeats)


def _taken(times: MeterTimes, rows: np.ndarray) -> MeterTimes:
    numbers = None if times.numbers is None else times.numbers[rows]
    return replace(times, stamps=times.stamps[rows], numbers=numbers)


def _on_intervals(
    source: MeterSource,
    layout: MeterLayout,
    rows: _TimedRows,
    names: tuple[str, ...],
    named: MeterFile,
    steps: StudySteps,
) -> tuple[Readings, Stamp]:
    place = source.place
    times = rows.times
    headings = [source.headings[at] for at in layout.times.values()]
    zone = time_zone(named.timezone) if named.timezone else zone_in_heading(" ".join(headings))
    stamps = times.stamps
    values = rows.values
    if times.numbers is not None:
        has_reading = (np.fmax.reduce(values, axis=1) > 0) | (np.fmin.reduce(values, axis=1) < 0)
        day_zone = zone or (steps.zone if steps.has_zone else None)
        stamps = numbered_stamps(
            stamps.tz_localize(None), times.numbers, times.per_day, has_reading, day_zone, place
        )
        if stamps.hasnans:
            values = values.T.compress(stamps.notna(), axis=1).T
            stamps = stamps.dropna()
    minutes = _interval(stamps, named, steps, place)
    intervals = (stamps.max() - stamps.min()) / pd.Timedelta(minutes=minutes)
    hint = f" Its times run from {stamps.min():{CLOCK_FORMAT}} to {stamps.max():{CLOCK_FORMAT}}: is one mistyped?"
    check_size(place, readings=intervals * len(names), hint=hint)
    stamp, notes = _which_end(times, stamps, minutes, headings, layout, named, place)
    if not times.is_dated:
        steps = StudySteps(steps.minutes, start=NO_DATE.tz_localize(UTC))
        zone = None
    readings = dated_readings(place, names, stamps, values, steps, stamp=stamp, minutes=minutes, zone=zone)
    has_many_rows = len(stamps) > (1 + _MOST_CONTRADICTED) * len(readings.values)
    if has_many_rows and len(readings.causes) > max(
        _FEW_CONTRADICTED, _MOST_CONTRADICTED * len(readings.values)
    ):
        raise RepeatedRowsError
    if rows.repeats and len(names) > 1 and any("repeat a time" in note for note in readings.notes):
        notes.append(
            f"{place}: the meters that have a time more than once are {listed(dict.fromkeys(rows.repeats))}."
        )
    readings = replace(readings, notes=(*times.notes, *readings.notes, *notes))
    return readings if times.is_dated else _without_dates(readings, times), stamp


def _interval(stamps: pd.DatetimeIndex, named: MeterFile, steps: StudySteps, place: str) -> float:
    if stamps.min() == stamps.max():
        if len(stamps) > 1:
            raise RepeatedRowsError
        return named.step_minutes or steps.minutes
    minutes = interval_minutes(stamps, place)
    if named.step_minutes and named.step_minutes != minutes:
        raise InputError(
            f"{place}: the rows are {minutes:g} minutes apart, but `step_minutes` is {named.step_minutes:g}. Leave "
            "it out, or correct the times."
        )
    return minutes


def _which_end(
    times: MeterTimes,
    stamps: pd.DatetimeIndex,
    minutes: float,
    headings: list[str],
    layout: MeterLayout,
    named: MeterFile,
    place: str,
) -> tuple[Stamp, list[str]]:
    """Which end of its interval a time marks, and a note if that is assumed."""
    if times.stamp == "start":
        return "start", []
    if named.stamp or named.cumulative:
        return named.stamp or "start", []
    if times.stamp == "end" and times.is_dated:  # it has its note
        return "end", []
    if times.stamp == "end" or (layout.slots is None and any(map(marks_the_end, headings))):
        return "end", [f"{place}: each time in {listed(headings)} is taken to mark the end of its interval."]
    first = stamps.min()
    if (
        minutes <= MINUTES_PER_HOUR
        and first.hour * MINUTES_PER_HOUR + first.minute == minutes
        and not stamps.tz
    ):
        return "start", [
            f"{place} begins at {first:%H:%M}, which is taken as the start of an interval. If each time marks the "
            'end of one, add `stamp = "end"`.'
        ]
    return "start", []


def _without_dates(readings: Readings, times: MeterTimes) -> Readings:
    assert readings.first is not None
    is_a_day = times.is_time_of_day and len(readings.values) * readings.minutes == MINUTES_PER_DAY
    first_minute = readings.first.hour * MINUTES_PER_HOUR + readings.first.minute if is_a_day else 0
    notes = tuple(note.replace(f"{NO_DATE:%Y-%m-%d} ", "") for note in readings.notes)
    return replace(
        readings, kind="day" if is_a_day else "undated", first=None, first_minute=first_minute, notes=notes
    )


def _why_repeated(source: MeterSource, layout: MeterLayout) -> str:
    if layout.meter is None:
        start = f"{source.place}: many rows have the same time, with other readings."
        remedy = (
            "If a column names each row's meter, choose it with `meter_column`; if a channel, use `where`."
        )
    else:
        start = f"{source.place}: many rows have the same meter and time, with other readings."
        remedy = "If they are other channels, choose one with `where`."
    others = (
        f" The columns not used are {listed(source.headings[at] for at in layout.unused)}."
        if layout.unused
        else ""
    )
    return f"{start} {remedy}{others} Else give each row its own date and time, and keep one row for each."
