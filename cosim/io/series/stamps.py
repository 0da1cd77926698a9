"""Rows with timestamps, laid on even intervals of elapsed time: zones, daylight saving, repeats and gaps."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, timedelta, timezone, tzinfo
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.series.readings import CLOCK_FORMAT, Readings, StudySteps
from cosim.io.tables.times.axis import TimeAxis, rounding_tolerance
from cosim.io.tables.times.daylight_saving import clock_changes

Seconds = NDArray[np.int64]  # since 1970: by a clock, or in UTC
Values = NDArray[np.floating]

_MINUTE = 60
_HOUR = 3600
_DAY = 86_400
_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_MOST_INTERVALS_A_ROW = 20  # past this, and `_FEW_VALUES`, a mistyped year is likelier than a gap
_FEW_VALUES = 20_000_000
_LONGEST_RECORD = 50 * 365 * _DAY
_MOST_SLIP = 2 * _HOUR  # of a row from its interval: days may differ by an hour, but months are not even
_GIVE_TIMEZONE = (
    'Clocks change on that day in some places: give [time] a `timezone`, such as "America/New_York".'
)


@dataclass(frozen=True)
class _Instants:
    """One way to read a file's clock."""

    seconds: Seconds  # when each interval starts, in UTC
    rows: NDArray[np.intp]  # the row that each has its values from
    notes: tuple[str, ...] = ()
    unexplained: list[int] = field(default_factory=list)  # instants at which the clocks seem to change

    def misfits(self, interval: int) -> int:
        return int(np.count_nonzero(np.diff(np.sort(self.seconds)) != interval))


def dated_readings(
    place: str,
    names: Sequence[str],
    stamps: pd.DatetimeIndex,
    values: Values,
    steps: StudySteps,
    *,
    stamp: Literal["start", "end"] = "start",
    unit: str = "",
    minutes: float | None = None,
    zone: tzinfo | None = None,
) -> Readings:
    """A file's rows as even intervals. What is missing, or given twice with two values, becomes NaN.

    Args:
        place: The file, as messages name it.
        names: One for each column of `values`.
        stamps: One for each row, in any order; with a zone only if the file gives offsets. An hour that the
            clocks repeat may be there twice, the earlier first.
        values: (rows, columns), NaN where missing. If the rows are even already, they are not copied.
        steps: The study, for its zone.
        stamp: Which end of its interval a timestamp marks.
        unit: The file's own, for the record.
        minutes: The length of an interval; None to take it from the timestamps.
        zone: Of timestamps with no offset, if it is not the study's.
    """
    if stamps.hasnans:
        raise InputError(f"{place}: {int(stamps.isna().sum()):,} rows have no time. Give each row its time.")
    interval = round(_MINUTE * (minutes or interval_minutes(stamps, place)))
    shift = interval if stamp == "end" else 0
    seconds = _seconds(stamps)
    if stamps.tz is not None:
        instants = _Instants(seconds - shift, np.arange(len(seconds)))
        shown_in = steps.zone if steps.has_zone else _offset_at_start(stamps, steps)
    elif zone is not None or steps.has_zone:
        shown_in = steps.zone if steps.has_zone or zone is None else zone
        instants = _in_zone(seconds, values, interval, shift, zone or steps.zone, place)
    else:
        instants = _without_zone(seconds - shift, interval, is_on_calendar=steps.start is not None)
        shown_in = UTC
    first, slots = _slots(instants, interval, stamps, values.shape[1], place)

    def shown(slot: int) -> str:
        return f"{pd.Timestamp(first + slot * interval, unit='s', tz=shown_in):{CLOCK_FORMAT}}"

    laid, repeated, conflicting = _lay(values, instants.rows, slots)
    notes = list(instants.notes)
    causes = dict.fromkeys(
        conflicting, "The file has that time more than once, with different values. Keep one of the rows."
    )
    for instant in instants.unexplained:
        near = range((instant - first - _HOUR) // interval, (instant - first + _HOUR) // interval + 1)
        causes |= dict.fromkeys(near, _GIVE_TIMEZONE)
    if same := sorted(set(repeated) - set(conflicting)):
        notes.append(
            f"{place}: rows repeat a time with the same values ({len(same):,}, the first at {shown(same[0])}). "
            "Each counts once."
        )
    if conflicting:
        notes.append(
            f"{place}: rows repeat a time with other values ({len(conflicting):,}, the first at "
            f"{shown(conflicting[0])}). Those readings count as missing."
        )
    return Readings(
        place,
        tuple(names),
        laid,
        interval / _MINUTE,
        "dated",
        first=pd.Timestamp(first, unit="s", tz=shown_in).to_pydatetime(),
        unit=unit,
        notes=tuple(notes),
        has_offset=stamps.tz is not None or zone is not None,
        causes=causes,
    )


def interval_minutes(stamps: pd.DatetimeIndex, place: str) -> float:
    """The commonest time from one timestamp to the next. A logger's few seconds early or late are overlooked."""
    gaps = np.diff(np.unique(_seconds(stamps))).astype(np.int64)
    if not len(gaps):
        raise InputError(f"{place}: every row has the same time, so the length of an interval is not known.")
    if np.median(gaps) > _MINUTE - rounding_tolerance(_MINUTE):
        in_minutes = np.round(gaps / _MINUTE).astype(np.int64) * _MINUTE
        if np.unique(gaps).size > np.unique(in_minutes).size:
            gaps = in_minutes[in_minutes > 0]
    lengths, counts = np.unique(gaps, return_counts=True)
    return float(lengths[counts.argmax()]) / _MINUTE


def standard_offset(zone: tzinfo, year: int) -> timedelta:
    """How far the clocks of `zone` are ahead of UTC outside daylight saving."""
    return min(pd.Timestamp(year, month, 15, tz=zone).utcoffset() or timedelta() for month in (1, 7))


def _seconds(stamps: pd.DatetimeIndex) -> Seconds:
    plain = stamps if stamps.tz is None else stamps.tz_convert(UTC).tz_localize(None)
    return np.asarray(plain.round("s").as_unit("s").to_numpy().astype(np.int64))


def _clock(seconds: int) -> str:
    return f"{pd.Timestamp(seconds, unit='s'):{CLOCK_FORMAT}}"


def _offset_at_start(stamps: pd.DatetimeIndex, steps: StudySteps) -> tzinfo:
    """The timestamps' own offset when the study starts, which stands in for a zone that the study lacks."""
    moment = pd.Timestamp(steps.start).tz_convert(stamps.tz) if steps.start else stamps.min()
    return timezone(moment.utcoffset() or timedelta())


def _without_zone(clock: Seconds, interval: int, is_on_calendar: bool) -> _Instants:
    """On a calendar the clock is taken at its word. Off one, a day of 23 or 25 hours counts as elapsed time."""
    rows = np.arange(len(clock))
    days, of_day = np.divmod(clock, _DAY)
    axis = TimeAxis([], of_day / _MINUTE, (days + _UNIX_DAY_0).astype(float))
    changes = clock_changes(axis, axis.gaps_minutes(), interval / _MINUTE)
    if is_on_calendar:
        return _Instants(clock, rows, unexplained=[int(clock[row]) + interval for row in changes])
    elapsed = clock.copy()
    for row in changes:
        elapsed[row + 1 :] -= round((clock[row + 1] - clock[row] - interval) / _HOUR) * _HOUR
    return _Instants(elapsed, rows)


def _in_zone(
    clock: Seconds, values: Values, interval: int, shift: int, zone: tzinfo, place: str
) -> _Instants:
    """The instants of timestamps with no offset: by the local clock, unless the file shows that it ignores it."""
    rows = np.arange(len(clock))
    early, late = _both_instants(clock - shift, zone)
    standard = round(standard_offset(zone, pd.Timestamp(clock[0], unit="s").year).total_seconds())
    if interval > _HOUR and np.ptp(clock - early) > 0:
        offset = int((clock - shift - early)[clock.argmin()])
        note = (
            f"{place}: intervals of over an hour keep the clock of the first row all year "
            f"({timezone(timedelta(seconds=offset))}), so they are an hour off for a part of it."
        )
        return _Instants(clock - shift - offset, rows, (note,))
    # Where the clocks change, the end of an interval is written either by the clock at its start or at its end.
    ways = [_by_local_clock(clock - shift, values, 0, interval, zone, place)]
    if shift:
        ways.append(_by_local_clock(clock, values, shift, interval, zone, place))
    if possible := [way for way in ways if way is not None]:
        return min(possible, key=lambda way: (way.misfits(interval), len(way.notes)))
    skipped = clock[np.argmax(late < early)]
    note = (
        f"{place} has a reading at {_clock(skipped)}, which the clocks of {zone} skip. So it is read in "
        f"standard time all year ({timezone(timedelta(seconds=standard))}). If it is in UTC, give the file "
        '`timezone = "UTC"`.'
    )
    return _Instants(clock - shift - standard, rows, (note,))


def _both_instants(clock: Seconds, zone: tzinfo) -> tuple[Seconds, Seconds]:
    """UTC by the offset before a change of the clocks, and by the one after it.

    They are equal at most times. In a repeated hour the second is later, and in a skipped hour it is earlier.
    """
    index = pd.DatetimeIndex(clock.astype("datetime64[s]"))
    hour = pd.Timedelta(hours=1)
    summer = np.ones(len(index), bool)
    one = _seconds(index.tz_localize(zone, ambiguous=summer, nonexistent=hour))
    other = _seconds(index.tz_localize(zone, ambiguous=~summer, nonexistent=-hour))
    return one, other


def _by_local_clock(
    clock: Seconds, values: Values, shift: int, interval: int, zone: tzinfo, place: str
) -> _Instants | None:
    """None if there are readings in an hour that the clocks skip."""
    on_the_minute = np.round(clock / _MINUTE).astype(np.int64) * _MINUTE if interval >= _MINUTE else clock
    early, late = (each + clock - on_the_minute for each in _both_instants(on_the_minute, zone))
    is_skipped = late < early
    notes = []
    if is_skipped.any():
        if not _is_padding(values, is_skipped):
            return None
        notes.append(
            f"{place}: the empty or zero rows from {_clock(clock[is_skipped][0])}, an hour that the clocks of "
            f"{zone} skip, are left out."
        )
    twofold = np.flatnonzero(late > early)
    times = pd.Index(on_the_minute[twofold])
    is_second = times.duplicated()
    if clock[0] > clock[-1]:  # the newest row comes first
        is_second = times.duplicated(keep="last")
    seconds = early.copy()
    seconds[twofold[is_second]] = late[twofold[is_second]]
    once = twofold[~times.duplicated(keep=False)]
    once = once[late[once] < seconds.max()]
    if len(once):
        notes.append(
            f"{place}: the hour from {_clock(clock[once[0]])}, which the clocks of {zone} repeat, is there once. "
            "Its readings stand for both hours. If the file keeps one offset all year, give it that as `timezone`."
        )
    kept = np.flatnonzero(~is_skipped)
    return _Instants(
        np.concatenate([seconds[kept], late[once]]) - shift, np.concatenate([kept, once]), tuple(notes)
    )


def _is_padding(values: Values, is_skipped: NDArray[np.bool_]) -> bool:
    """Whether the rows of a skipped hour only keep the day at 24 hours: empty, or 0 between real readings."""
    inside = values[is_skipped]
    if np.isnan(inside).all():
        return True
    beside = values[~is_skipped & (np.roll(is_skipped, 1) | np.roll(is_skipped, -1))]
    return not np.nan_to_num(inside).any() and bool(np.nan_to_num(beside).any())


def _slots(
    instants: _Instants, interval: int, stamps: pd.DatetimeIndex, columns: int, place: str
) -> tuple[int, NDArray[np.int64]]:
    """When the first interval starts, and the number of each instant's interval."""
    seconds = instants.seconds
    grain = _MINUTE if interval % _MINUTE == 0 and interval > _MINUTE else 1
    phases, counts = np.unique(
        np.round(seconds / grain).astype(np.int64) * grain % interval, return_counts=True
    )
    phase = int(phases[counts.argmax()])
    numbers = np.round((seconds - phase) / interval).astype(np.int64)
    is_between = np.abs(seconds - phase - numbers * interval) >= min(rounding_tolerance(interval), _MOST_SLIP)
    if is_between.any():
        raise InputError(
            f"{place}: most rows are {interval / _MINUTE:g} minutes apart, but the one at "
            f"{stamps[instants.rows[is_between.argmax()]]:{CLOCK_FORMAT}} falls between them. Export the "
            "readings at one fixed interval."
        )
    count = int(np.ptp(numbers)) + 1
    is_vast = count * columns > _FEW_VALUES or count * interval > _LONGEST_RECORD
    if is_vast and count > _MOST_INTERVALS_A_ROW * len(numbers):
        raise InputError(
            f"{place}: {len(stamps):,} rows are spread from {stamps.min():{CLOCK_FORMAT}} to "
            f"{stamps.max():{CLOCK_FORMAT}}. Look for a mistyped date."
        )
    return phase + int(numbers.min()) * interval, numbers - numbers.min()


def _lay(
    values: Values, rows: NDArray[np.intp], slots: NDArray[np.int64]
) -> tuple[Values, list[int], list[int]]:
    """The values by interval, the intervals that several rows give, and those of them where the rows disagree."""
    in_order = np.arange(len(values))
    if np.array_equal(slots, in_order) and np.array_equal(rows, in_order):
        return values, [], []
    is_repeat = pd.Index(slots).duplicated()
    source = np.full(slots.max() + 1, -1)
    source[slots[~is_repeat]] = rows[~is_repeat]
    laid = values[source]
    laid[source < 0] = np.nan
    repeated, group = np.unique(slots[is_repeat], return_inverse=True)
    lowest = laid[repeated]
    highest = lowest.copy()
    np.fmin.at(lowest, group, values[rows[is_repeat]])
    np.fmax.at(highest, group, values[rows[is_repeat]])
    differs = highest > lowest
    laid[repeated] = np.where(differs, np.nan, lowest)
    return laid, repeated.tolist(), repeated[differs.any(axis=1)].tolist()
