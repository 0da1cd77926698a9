"""Readings laid on the study's steps. A step takes the mean over its own time, so energy is conserved."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.limits import MAX_STEPS
from cosim.io.series.gaps import dropout_notes, without_gaps
from cosim.io.series.readings import CLOCK_FORMAT, InputRecord, Readings, StudySteps
from cosim.io.series.stamps import Values, standard_offset

_MINUTE = 60
_HOUR = 3600
_DAY = 86_400
_LEAP_YEAR_DAYS = 366
_LEAP_DAY = 59  # 29 February, counted from 0
_COMMON_YEAR = datetime(2025, 1, 1, tzinfo=UTC)  # any year of 365 days
_LEAP_YEAR = datetime(2024, 1, 1, tzinfo=UTC)
_WHOLE = 1e-6  # in intervals: nearer than this to a whole number is whole
_BLOCK_VALUES = 2**21  # resampled at a time, so that thousands of meters need little more memory


@dataclass(frozen=True)
class Aligned:
    """A file's values for the study."""

    values: Values  # (steps, columns)
    readings: Readings  # as they were used: with their gaps filled, and the notes on that
    filled: int  # how many were interpolated
    step_hours: float

    def record(self, key: str, file: str, unit: str) -> InputRecord:
        """What the report shows of it. `unit` is "kW", "pu" or "a kWh"; the arguments are `InputRecord`'s."""
        readings = self.readings
        total = self.values.sum(axis=1, dtype=float)
        is_dated = readings.first is not None
        return InputRecord(
            key=key,
            file=file,
            columns=readings.names,
            kind=readings.kind,
            first=interval_start(readings, 0) if is_dated else "",
            last=interval_start(readings, len(readings.values)) if is_dated else "",
            interval_minutes=readings.minutes,
            file_unit=readings.unit,
            unit=unit,
            lowest=float(total.min()),
            mean=float(total.mean()),
            peak=float(total.max()),
            energy=None if unit == "a kWh" else float(total.sum()) * self.step_hours,
            filled=self.filled,
            notes=readings.notes,
            by_step=total,
        )


def covered_steps(readings: Readings, steps: StudySteps) -> int:
    """How many whole steps the readings cover: from the study's start if both are dated, else from their first."""
    seconds = len(readings.values) * readings.minutes * _MINUTE
    if readings.kind == "dated" and steps.start is not None:
        seconds -= max(0.0, _seconds_to_start(readings, steps))
    return max(0, math.floor(seconds / (steps.minutes * _MINUTE) + _WHOLE))


def covers(readings: Readings, steps: StudySteps) -> bool:
    """Whether dated readings span all of a study on a calendar."""
    return _seconds_to_start(readings, steps) >= 0 and covered_steps(readings, steps) >= (steps.count or 1)


def align(
    readings: Readings, steps: StudySteps, fill: str | None = None, *, is_load: bool = False
) -> Aligned:
    """One value a step, for each column.

    On a calendar, dated readings are cut out by their times, a typical year is matched by month, day and standard
    hour, and a day repeats by the local clock. Otherwise the first interval starts with the study.

    Args:
        readings: Of any interval.
        steps: If they have no `count`, as many as the readings cover.
        fill: "interpolate" to bridge short gaps; None to refuse every gap within the study.
        is_load: Whether a reading of 0 is likelier a fault of the meter than the truth, and so gets a note.
    """
    count = steps.count or max(1, covered_steps(readings, steps))
    if count > MAX_STEPS:
        raise InputError(
            f"{readings.place}: {count:,} steps of {steps.minutes:g} minutes, over the limit of {MAX_STEPS:,}. "
            "Use a longer step, or fewer `steps`."
        )
    steps = replace(steps, count=count)
    # Each step is cut into pieces so short that each overlaps two intervals at most, and no change of the clocks.
    interval = readings.minutes * _MINUTE
    step = steps.minutes * _MINUTE
    longest = min(interval, _HOUR) if readings.kind in ("day", "typical") else interval
    pieces = max(1, math.ceil(step / longest - _WHOLE))
    piece = step / pieces
    seconds, notes = _positions(readings, steps, np.arange(count * pieces, dtype=np.float64) * piece)
    positions = seconds / interval
    rows = np.floor(positions + _WHOLE).astype(np.intp)
    in_next = (positions + piece / interval - rows - 1) * interval / piece  # the share in the next interval
    in_next[in_next < _WHOLE * interval / piece] = 0
    following = rows + (in_next > 0)
    length = len(readings.values)
    if readings.kind == "day" or (readings.kind == "typical" and _is_whole_year(readings)):
        rows %= length
        following %= length
    elif rows.min() < 0 or following.max() >= length:
        raise InputError(_not_covered(readings, steps))
    is_used = np.zeros(length, bool)
    is_used[rows] = True
    is_used[following] = True
    readings = replace(readings, notes=(*readings.notes, *notes))
    when = partial(interval_start, readings)
    if is_load:
        readings = replace(readings, notes=(*readings.notes, *dropout_notes(readings, is_used, when)))
    readings, filled = without_gaps(readings, is_used, fill, when)
    return Aligned(
        _means(readings.values, rows, following, in_next, pieces), readings, filled, steps.minutes / 60
    )


def as_typical(readings: Readings, steps: StudySteps) -> Readings:
    """The first 365 days of dated readings, without 29 February, as a year of no date in standard time."""
    assert readings.first is not None
    zone = steps.zone if steps.has_zone else readings.first.tzinfo or UTC
    starts = _instants(
        readings.first, np.arange(len(readings.values), dtype=float) * readings.minutes * _MINUTE
    )
    clock = starts.tz_localize(None) + standard_offset(zone, readings.first.year)
    length = round((_LEAP_YEAR_DAYS - 1) * _DAY / (readings.minutes * _MINUTE))
    kept = np.flatnonzero((clock.month != 2) | (clock.day != 29))[:length]
    values = np.full((length, len(readings.names)), np.nan)
    values[: len(kept)] = readings.values[kept]
    first = clock[kept[0] if len(kept) else 0]
    day = first.day_of_year - 1 - (first.is_leap_year and first.day_of_year > _LEAP_DAY)
    note = (
        f"{readings.place}: its readings from {readings.first:%Y-%m-%d} on stand for any year, by month, day and "
        "standard hour. The days of the week may differ from the study's."
    )
    return replace(
        readings,
        values=values,
        kind="typical",
        first=None,
        first_minute=(day * _DAY + (first - first.normalize()).total_seconds()) / _MINUTE,
        notes=(*readings.notes, note),
        causes={},
    )


def interval_start(readings: Readings, interval: int) -> str:
    """When an interval starts, as a message names it."""
    elapsed = timedelta(minutes=int(interval) * readings.minutes)
    if readings.first is not None:
        moment = (readings.first.astimezone(UTC) + elapsed).astimezone(readings.first.tzinfo)
        return f"{moment:{CLOCK_FORMAT}}"
    if readings.kind == "typical":
        moment = (_LEAP_YEAR if _has_leap_day(readings) else _COMMON_YEAR) + elapsed
        moment += timedelta(minutes=readings.first_minute)
        return f"{moment.day} {moment:%B %H:%M}"
    return f"hour {elapsed / timedelta(hours=1):g}"


def _days(readings: Readings) -> float:
    return len(readings.values) * readings.minutes * _MINUTE / _DAY


def _has_leap_day(readings: Readings) -> bool:
    return math.isclose(_days(readings), _LEAP_YEAR_DAYS)


def _is_whole_year(readings: Readings) -> bool:
    return _has_leap_day(readings) or math.isclose(_days(readings), _LEAP_YEAR_DAYS - 1)


def _seconds_to_start(readings: Readings, steps: StudySteps) -> float:
    """From the first interval to the study's start. A study with no zone keeps the file's clock."""
    assert readings.first is not None and steps.start is not None
    if steps.has_zone:
        return steps.start.timestamp() - readings.first.timestamp()
    return steps.start.replace(tzinfo=readings.first.tzinfo).timestamp() - readings.first.timestamp()


def _positions(
    readings: Readings, steps: StudySteps, elapsed: NDArray[np.float64]
) -> tuple[NDArray[np.float64], list[str]]:
    """For times so many seconds into the study: the seconds into the readings, and notes on the match."""
    if readings.kind == "typical":
        return _in_typical_year(readings, steps, elapsed)
    if steps.start is None or readings.kind == "undated":
        return elapsed, []
    if readings.kind == "dated":
        return elapsed + _seconds_to_start(readings, steps), []
    clock = _instants(steps.start, elapsed).tz_convert(steps.zone).tz_localize(None)
    return _seconds_of_day(clock) - readings.first_minute * _MINUTE, []


def _instants(start: datetime, elapsed: NDArray[np.float64]) -> pd.DatetimeIndex:
    milliseconds = np.round((start.timestamp() + elapsed) * 1000).astype(np.int64)
    return pd.DatetimeIndex(milliseconds.astype("datetime64[ms]"), tz=UTC)


def _seconds_of_day(clock: pd.DatetimeIndex) -> NDArray[np.float64]:
    return np.asarray((clock - clock.normalize()).total_seconds())


def _in_typical_year(
    readings: Readings, steps: StudySteps, elapsed: NDArray[np.float64]
) -> tuple[NDArray[np.float64], list[str]]:
    start = steps.start or _COMMON_YEAR + timedelta(hours=steps.start_hour)
    standard = standard_offset(steps.zone, start.year)
    ahead = timedelta()  # of the file's clock over the study's standard time
    if steps.has_zone and readings.utc_offset_hours is not None:
        ahead = timedelta(hours=readings.utc_offset_hours) - standard
    into_file = ahead.total_seconds() - readings.first_minute * _MINUTE
    if steps.start is None:
        return steps.start_hour * _HOUR + elapsed + into_file, []
    clock = _instants(start, elapsed).tz_localize(None) + standard
    days = clock.day_of_year.to_numpy() - 1
    notes = []
    if _has_leap_day(readings):
        days = days + (~clock.is_leap_year & (days >= _LEAP_DAY))
    else:
        if np.any(clock.is_leap_year & (days == _LEAP_DAY)):
            notes.append(f"{readings.place} has no 29 February, so its 28 February is used twice.")
        days = days - (clock.is_leap_year & (days >= _LEAP_DAY))
    return days * float(_DAY) + _seconds_of_day(clock) + into_file, notes


def _not_covered(readings: Readings, steps: StudySteps) -> str:
    assert steps.count is not None
    span = f"from {interval_start(readings, 0)} to {interval_start(readings, len(readings.values))}"
    if steps.start is None or readings.kind == "undated":
        return (
            f"{readings.place} covers {covered_steps(readings, steps):,} steps, {span}, but the study has "
            f"{steps.count:,}. Give [time] fewer `steps`, or use a longer file."
        )
    end = replace(steps, count=steps.count + 1).starts()[-1]
    return (
        f"{readings.place} runs {span}, but the study runs from {steps.start:{CLOCK_FORMAT}} to "
        f"{end:{CLOCK_FORMAT}}. Change `start` or `steps` in [time], or use a file that covers the study."
        + _hint_at_stamp(readings, steps)
    )


def _hint_at_stamp(readings: Readings, steps: StudySteps) -> str:
    if readings.kind == "dated" and math.isclose(
        _seconds_to_start(readings, steps), -readings.minutes * _MINUTE
    ):
        return ' If each timestamp marks the end of its interval, add `stamp = "end"`.'
    return ""


def _means(
    values: Values,
    rows: NDArray[np.intp],
    following: NDArray[np.intp],
    in_next: NDArray[np.float64],
    pieces: int,
) -> Values:
    """The mean of each `pieces` pieces, of which each lies in an interval of `rows` and by `in_next` in the next."""
    is_blended = bool(in_next.any())
    is_one_run = not is_blended and bool(np.all(np.diff(rows) == 1))
    if is_one_run and pieces == 1:
        return values[rows[0] : rows[-1] + 1]
    count = len(rows) // pieces
    means = np.empty((count, values.shape[1]), values.dtype)
    block = max(1, _BLOCK_VALUES // (pieces * values.shape[1]))
    for first in range(0, count, block):
        span = slice(first * pieces, (first + block) * pieces)
        part = values[rows[span][0] : rows[span][-1] + 1] if is_one_run else values[rows[span]]
        if is_blended:
            part = part + in_next[span, None] * (values[following[span]] - part)
        means[first : first + block] = part.reshape(-1, pieces, values.shape[1]).mean(axis=1, dtype=float)
    return means
