"""A scenario's series side by side: how many steps they make, their values in those steps, and where they clash."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Literal

import pandas as pd

from cosim.errors import InputError
from cosim.io.series.align import Aligned, align, covered_steps, covers, interval_start
from cosim.io.series.readings import CLOCK_FORMAT, InputRecord, Readings, StudySteps

_DAY_MINUTES = 1440
_YEAR_DAYS = (365, 366)
_HOURLY_LENGTHS = (24, 8760, 8784)  # of a day and of a year
_MEAN_YEAR_DAYS = 365.25
_COMMON_YEAR = datetime(2025, 1, 1)  # any year of 365 days
_LEAST_REPEATED_DAYS = 1.5
_MOST_NAMED = 4  # series in one note


@dataclass(frozen=True)
class KeySeries:
    """The values of one key, before they are laid on the study's steps."""

    table: dict[str, Any]  # of the scenario's raw tables, the one that gets the values
    name: str  # under which it gets them
    key: str  # as messages and records name it
    readings: Readings
    unit: Literal["kW", "pu", "a kWh"]
    # "profile": a profile's file. "list": written in the scenario, one value a step.
    origin: Literal["profile", "meters", "weather", "pandas", "list"]
    file: str = ""  # as the scenario writes it
    fill: str | None = None
    is_load: bool = False
    has_own_step: bool = True  # False if nothing but the study's step says how long its intervals are

    @property
    def days(self) -> float:
        return round(len(self.readings.values) * self.readings.minutes / _DAY_MINUTES, 6)

    def as_kind(self, kind: Literal["day", "typical", "undated"], note: str = "") -> "KeySeries":
        notes = (*self.readings.notes, note) if note else self.readings.notes
        return replace(self, readings=replace(self.readings, kind=kind, notes=notes))


@dataclass(frozen=True)
class StudySeries:
    """What became of a scenario's series."""

    count: int  # of the study's steps
    values: list[
        tuple[KeySeries, Any]
    ]  # a list, or for meters a DataFrame; lists that need no change are left out
    records: tuple[InputRecord, ...]
    notes: tuple[str, ...]  # the records' own included


def lay_on_steps(given: Sequence[KeySeries], steps: StudySteps, label: str) -> StudySeries:
    """One value a step for each series. `steps` has a count only if the scenario, called `label`, states one."""
    longest = steps.count or max((covered_steps(each.readings, steps) for each in given), default=0)
    given = [_as_hours(each, steps) if _is_hourly(each, steps, longest) else each for each in given]
    if steps.start is None:
        count = steps.count or _longest(given, steps)
        series = [_off_calendar(each, steps, count) for each in given]
        notes = list(_clashes(given, steps))
    else:
        series = [_on_calendar(each, steps) for each in given]
        count, notes = _common_steps(series, steps)
        series = [_with_day_repeated(each, replace(steps, count=count)) for each in series]
        notes += _borrowed_clock(series, steps, label)
    values = []
    records = []
    for each in series:
        is_by_step = each.origin == "list" and each.readings.minutes == steps.minutes
        if is_by_step and (steps.start is None or each.readings.kind == "undated"):
            notes += each.readings.notes
            continue
        aligned = _aligned(each, steps, count, label)
        aligned = replace(aligned, readings=replace(aligned.readings, notes=_short_notes(each, aligned)))
        values.append((each, _as_value(each, aligned)))
        if each.origin != "list":
            records.append(aligned.record(each.key, each.file, each.unit))
        notes += aligned.readings.notes
    return StudySeries(count, values, tuple(records), tuple(dict.fromkeys(notes)))


def _is_hourly(series: KeySeries, steps: StudySteps, longest: int) -> bool:
    """Whether values with no times are the hours of a day or a year, in a study of shorter steps.

    `longest` is `time.steps`, else the steps of the longest series. Without a calendar that must fill those hours.
    """
    length = len(series.readings.values)
    if series.has_own_step or steps.minutes >= 60 or length not in _HOURLY_LENGTHS or length == steps.count:
        return False
    return steps.start is not None or longest * steps.minutes >= length * 60


def _as_hours(series: KeySeries, steps: StudySteps) -> KeySeries:
    readings = series.readings
    note = (
        f"{readings.place} has {len(readings.values):,} values and no times. They are taken as hours, not as "
        f"steps of {steps.minutes:g} minutes."
    )
    return replace(series, readings=replace(readings, minutes=60, notes=(*readings.notes, note)))


def _short_notes(series: KeySeries, aligned: Aligned) -> tuple[str, ...]:
    """Each names its file, as the scenario writes it: a result must not depend on where its folder is."""
    path = series.readings.place.partition(', sheet "')[0]
    name = series.key if path == series.key else series.file
    return tuple(
        note.replace(path, name) if path in note else f"{name}: {note}" for note in aligned.readings.notes
    )


def _as_value(series: KeySeries, aligned: Aligned) -> Any:
    if series.name == "meters":
        return pd.DataFrame(aligned.values, columns=list(series.readings.names), copy=False)
    return aligned.values[:, 0].tolist()


def _aligned(series: KeySeries, steps: StudySteps, count: int, label: str) -> Aligned:
    own = covered_steps(series.readings, steps)
    is_fitted = (
        steps.start is not None or series.readings.kind in ("day", "typical") or _is_cut(series, steps)
    )
    try:  # otherwise it keeps its length, and the checks compare that with the others'
        return align(
            series.readings,
            replace(steps, count=count if is_fitted else own),
            series.fill,
            is_load=series.is_load,
        )
    except InputError as error:
        key = "" if series.readings.place == series.key else f"{series.key}: "
        raise InputError(f"{label}: {key}{error}{_hint_at_typical(series, steps)}") from None


def _hint_at_typical(series: KeySeries, steps: StudySteps) -> str:
    """For a dated file that misses the study's start, but has that day of another year."""
    readings = series.readings
    if series.origin != "profile" or readings.kind != "dated" or not readings.first or not steps.start:
        return ""
    days_on = (steps.start.date() - readings.first.date()).days
    has_the_day = (days_on + 1) % _MEAN_YEAR_DAYS < series.days + 1  # a leap day may shift it by one
    is_missed = readings.first.year != steps.start.year and not covers(readings, replace(steps, count=1))
    return " If another year will do, add `typical = true`." if is_missed and has_the_day else ""


def _longest(series: Sequence[KeySeries], steps: StudySteps) -> int:
    """Without a calendar: the longest series. A typical year counts only beside single days."""
    day_steps = round(_DAY_MINUTES / steps.minutes)
    own = [covered_steps(each.readings, steps) for each in series if each.readings.kind != "typical"]
    typical = [covered_steps(each.readings, steps) for each in series if each.readings.kind == "typical"]
    if typical and set(own) <= {day_steps}:
        return min(typical)
    return max(own, default=day_steps)


def fills_days(count: int, step_minutes: float) -> bool:
    """Whether a series of `count` steps is so long that one of a day is meant to repeat, and is no miscount."""
    return count * step_minutes >= _LEAST_REPEATED_DAYS * _DAY_MINUTES


def _is_cut(series: KeySeries, steps: StudySteps) -> bool:
    """Without a calendar: whether `time.steps` takes only the first part of a dated file."""
    is_dated = series.origin != "list" and series.readings.kind == "dated"
    return is_dated and steps.count is not None and steps.count < covered_steps(series.readings, steps)


def _off_calendar(series: KeySeries, steps: StudySteps, count: int) -> KeySeries:
    readings = series.readings
    is_longer = count > round(_DAY_MINUTES / steps.minutes) and (
        steps.count or fills_days(count, steps.minutes)
    )
    if series.days == 1 and is_longer and readings.kind != "typical":
        return series.as_kind("day")
    if _is_cut(series, steps):
        note = (
            f"{readings.place} is longer than the study, which takes its first {count:,} steps, from "
            f"{interval_start(readings, 0)}. To choose others, give [time] a `start`."
        )
        return replace(series, readings=replace(readings, notes=(*readings.notes, note)))
    return series


def _clashes(series: Sequence[KeySeries], steps: StudySteps) -> Iterator[str]:
    """Without a calendar every series starts at hour 0: a note where their own times say otherwise."""
    dated = [each for each in series if each.readings.first is not None]
    if not dated:
        return
    firsts = {each.key: _first(each, dated, steps) for each in dated}
    remedy = "Give [time] a `start`, and they are matched by their times."
    if len(set(firsts.values())) > 1:
        by_time = {f"{first:{CLOCK_FORMAT}}": key for key, first in reversed(firsts.items())}
        begins = "; ".join([f"{key} at {time}" for time, key in reversed(by_time.items())][:_MOST_NAMED])
        yield f"The dated files begin at different times ({begins}), but each one's first row is hour 0. {remedy}"
    key, first = next(iter(firsts.items()))
    clock = _COMMON_YEAR + timedelta(hours=steps.start_hour)
    # A first row that is one interval late is stamped at its end, most likely.
    is_near = [first, first - timedelta(minutes=min(dated[0].readings.minutes, 60))]
    undated = [each for each in series if each.readings.first is None]
    years = [each.key for each in undated if each.readings.kind == "typical" or each.days in _YEAR_DAYS]
    if years and f"{clock:%m-%d %H:%M}" not in [f"{time:%m-%d %H:%M}" for time in is_near]:
        yield (
            f"{key} begins at {first:{CLOCK_FORMAT}}, but runs beside a year that begins on {clock.day} "
            f"{clock:%B} ({', '.join(years[:_MOST_NAMED])}), so their seasons or hours differ. {remedy}"
        )
    elif undated and clock.time() not in [time.time() for time in is_near]:
        yield f"{key} begins at {first:%H:%M}, but runs beside {undated[0].key}, from {clock:%H:%M}. {remedy}"


def _first(series: KeySeries, dated: Sequence[KeySeries], steps: StudySteps) -> datetime:
    """When it begins, on a clock that all of `dated` share as far as that is known."""
    first = series.readings.first
    assert first is not None
    if steps.has_zone:
        first = first.astimezone(steps.zone)
    elif all(each.readings.has_offset and each.origin != "weather" for each in dated):
        first = first.astimezone((dated[0].readings.first or first).tzinfo)
    return first.replace(tzinfo=None)


def _on_calendar(series: KeySeries, steps: StudySteps) -> KeySeries:
    """Undated values are a day or a typical year if they are that long. Other ones begin with the study."""
    assert steps.start is not None
    readings = series.readings
    start = steps.start
    if readings.kind != "undated":
        return series
    is_midnight = (start.hour, start.minute) == (0, 0)
    is_new_year = is_midnight and (start.month, start.day) == (1, 1)
    from_start = f"its first value is taken for {start:{CLOCK_FORMAT}}"
    if series.origin == "list" and len(readings.values) == steps.count:
        is_doubtful = (series.days == 1 and not is_midnight) or (
            series.days in _YEAR_DAYS and not is_new_year
        )
        note = f"{readings.place} has a value for each of `time.steps`, so {from_start}."
        return series.as_kind("undated", note if is_doubtful else "")
    if series.days == 1:
        return series.as_kind("day")
    if series.days in _YEAR_DAYS:
        note = f"{readings.place} has no dates. It is taken as a year from 1 January, in standard time."
        return series.as_kind("typical", note)
    if series.origin == "list":
        return series
    return series.as_kind("undated", f"{readings.place} has no dates, so {from_start}.")


def _can_repeat(series: KeySeries) -> bool:
    """Whether it is a dated day that may stand for others. Measured power holds for its own day only."""
    return series.readings.kind == "dated" and series.days == 1 and series.unit != "kW"


def _common_steps(series: Sequence[KeySeries], steps: StudySteps) -> tuple[int, list[str]]:
    """On a calendar: the steps that all series cover, and a note if some are longer."""
    assert steps.start is not None
    if steps.count:
        return steps.count, []
    ending = [each for each in series if each.readings.kind in ("dated", "undated") and not _can_repeat(each)]
    if ending:
        lengths = [max(1, covered_steps(each.readings, steps)) for each in ending]
        shortest = ending[lengths.index(min(lengths))]
        note = f"The study ends with {shortest.key}, after {min(lengths):,} steps. Other files run longer."
        return min(lengths), [note] if len(set(lengths)) > 1 else []
    if typical := [each for each in series if each.readings.kind == "typical"]:
        clock = pd.Timestamp(steps.start.replace(tzinfo=None))
        year = (clock + pd.DateOffset(years=1) - clock).days
        days = min(year if each.days in _YEAR_DAYS else each.days for each in typical)
        return max(1, math.floor(round(days * _DAY_MINUTES / steps.minutes, 6))), []
    first_step = replace(steps, count=1)
    begun = [each for each in series if _can_repeat(each) and covers(each.readings, first_step)]
    day_steps = round(_DAY_MINUTES / steps.minutes)
    return min((covered_steps(each.readings, steps) for each in begun), default=day_steps), []


def _with_day_repeated(series: KeySeries, steps: StudySteps) -> KeySeries:
    readings = series.readings
    if not _can_repeat(series) or covers(readings, steps):
        return series
    assert readings.first is not None
    first = readings.first.astimezone(steps.zone) if steps.has_zone else readings.first
    series = replace(series, readings=replace(readings, first_minute=first.hour * 60 + first.minute))
    return series.as_kind(
        "day", f"{readings.place} holds one day, {first:%Y-%m-%d}. It stands for every day."
    )


def _borrowed_clock(series: Sequence[KeySeries], steps: StudySteps, label: str) -> list[str]:
    """A study with no zone keeps the clock of files that state their offset, provided that they agree."""
    if steps.has_zone:
        return []
    by_offset = {
        f"{each.readings.first:%z}": each.key
        for each in series
        if each.readings.first is not None and each.readings.has_offset and each.origin != "weather"
    }
    clocks = [f"{key} is in UTC{offset[:3]}:{offset[3:]}" for offset, key in by_offset.items()]
    if len(clocks) > 1:
        raise InputError(
            f"{label}: {' and '.join(clocks)}, so the clock of `start` is not known. Give [time] a `timezone`, "
            'such as "America/New_York".'
        )
    return [
        f"{clock}, which is taken as the study's clock. If it is not, give [time] a `timezone`."
        for clock in clocks
    ]
