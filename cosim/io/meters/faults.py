"""What is amiss in meters' readings: gaps, late starts, dropouts to zero, longer intervals, registers."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.meters.files.blocks import in_threads
from cosim.io.series.align import covered_steps, interval_start
from cosim.io.series.gaps import LONGEST_FILLED_HOURS
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.series.stamps import Values
from cosim.io.tables.table import listed
from cosim.io.tables.times.axis import MINUTES_PER_DAY, MINUTES_PER_HOUR

_MISSING_CODES = (-999, -9999, -99999, -999.9, -999.99, -9999.9)  # with which loggers mark a missing reading
_LEAST_SPACED_READINGS = 3  # to show that a meter has a longer interval
_LEAST_SPACED_RUN = 6  # and that it has one for a part of the time
_LONGEST_OWN_INTERVAL_MINUTES = 60  # readings further apart than this have gaps between them
_LEAST_RISING_READINGS = 24  # fewer may rise by chance
_SKIP = 'or add `incomplete = "skip"` to leave such meters out.'

Runs = tuple[NDArray[np.intp], NDArray[np.intp]]


def with_codes_missing(readings: Readings, steps: StudySteps, zeros_too: bool) -> Readings:
    """With NaN for -9999 and its like, and a note on zeros and negative readings. The values change in place."""
    values = readings.values
    lowest, highest = in_threads(lambda extreme: extreme.reduce(values, axis=0), (np.fmin, np.fmax))
    if (is_infinite := np.isinf(lowest) | np.isinf(highest)).any():
        column = int(is_infinite.argmax())
        raise InputError(
            f'{readings.place}: "{readings.names[column]}" has an infinite reading at '
            f"{interval_start(readings, int(np.isinf(values[:, column]).argmax()))}. Correct it, or leave it empty."
        )
    if np.isnan(lowest).all():
        raise InputError(f"{readings.place}: every reading is missing. Check the file, and `column`.")
    notes = []
    codes = np.array(_MISSING_CODES, values.dtype)
    if len(marked := np.flatnonzero(np.isin(lowest, codes))):
        notes.append(
            f"{readings.place}: readings of {lowest[marked[0]]:g} count as missing, in {_meters(readings, marked)}."
        )
        for column in marked.tolist():
            values[np.isin(values[:, column], codes), column] = np.nan
            lowest[column] = np.fmin.reduce(values[:, column])
    if len(negative := np.flatnonzero(lowest < 0)):
        notes.append(
            f"{readings.place}: negative readings, down to {lowest[negative].min():g}, are taken as export, in "
            f"{_meters(readings, negative)}."
        )
    notes += _on_zeros(readings, np.flatnonzero(lowest <= 0), _study_rows(readings, steps), zeros_too)
    return replace(readings, notes=(*readings.notes, *notes))


def _on_zeros(readings: Readings, columns: NDArray[np.intp], rows: slice, are_missing: bool) -> list[str]:
    """A note on the zeros in `rows`. If they `are_missing`, those of all rows become NaN."""
    found = []
    count = 0
    longest = range(0)
    worst = 0  # the column with the longest run
    for column in columns:
        is_zero = readings.values[:, column] == 0
        if are_missing:
            readings.values[is_zero, column] = np.nan
        starts, ends = _runs(is_zero[rows])
        if len(starts):
            found.append(column)
            lengths = ends - starts
            count += int(lengths.sum())
            if lengths[at := lengths.argmax()] > len(longest):
                longest = range(rows.start + starts[at], rows.start + ends[at])
                worst = column
    if not found:
        return []
    outcome = (
        "They count as missing."
        if are_missing
        else 'They are used as they stand. If they are faults of the meter, add `zeros = "missing"`.'
    )
    whose = f'in "{readings.names[worst]}", ' if len(found) > 1 else ""
    return [
        f"{readings.place}: dropouts to zero in {_meters(readings, found)}: {count:,} "
        f"reading{'s' if count > 1 else ''} of exactly 0. The longest run is {whose}from "
        f"{interval_start(readings, longest.start)} to {interval_start(readings, longest.stop)}. {outcome}"
    ]


def _study_rows(readings: Readings, steps: StudySteps) -> slice:
    """The intervals that the study uses; to the file's end if its length is still open."""
    length = len(readings.values)
    if readings.kind == "day":
        return slice(0, length)
    first = length - covered_steps(readings, replace(steps, minutes=readings.minutes))
    count = math.ceil(steps.count * steps.minutes / readings.minutes) if steps.count else length
    return slice(first, first + count)


def with_longer_intervals_spread(
    readings: Readings, gaps: dict[int, Runs], is_energy: list[bool], marks_end: bool
) -> Readings:
    """A meter that is read hourly among quarter-hourly ones has no gaps: each reading covers its whole hour.

    The values change in place. `is_energy` says of each column whether a reading is to be shared out or held.
    """
    values = readings.values
    spread = []
    for column in gaps:
        series = values[:, column]
        spaced = _spaced_readings(series, int(_LONGEST_OWN_INTERVAL_MINUTES / readings.minutes), marks_end)
        for factor, known in spaced.items():
            own = series[known] / (factor if is_energy[column] else 1)
            for offset in range(factor):
                rows = known - offset if marks_end else known + offset
                is_inside = (rows >= 0) & (rows < len(series))
                series[rows[is_inside]] = own[is_inside]
        if spaced:
            spread.append(column)
    if not spread:
        return readings
    note = (
        f"{readings.place}: the intervals are longer than {readings.minutes:g} minutes in {_meters(readings, spread)}. "
        "Each of those readings is taken to cover its whole interval."
    )
    return replace(readings, notes=(*readings.notes, note))


def _spaced_readings(series: Values, longest: int, marks_end: bool) -> dict[int, NDArray[np.intp]]:
    """By the number of rows that each covers, from 2 to `longest`: the rows of readings that cover several."""
    known = np.flatnonzero(~np.isnan(series))
    gaps = np.diff(known)
    if len(known) < _LEAST_SPACED_READINGS:
        return {}
    if 1 < (factor := int(gaps.min())) <= longest and not (gaps % factor).any():
        return {factor: known}
    spaced = {}  # for a part of the time, as before a meter was replaced
    for factor in np.unique(gaps[(gaps > 1) & (gaps <= longest)]).tolist():
        starts, ends = _runs(gaps == factor)
        is_long = ends - starts >= _LEAST_SPACED_RUN
        if is_long.any():
            at = np.concatenate(list(map(np.arange, starts[is_long], ends[is_long])))
            spaced[factor] = known[at + 1 if marks_end else at]
    return spaced


def check_not_cumulative(readings: Readings) -> Readings:
    """Refuse readings that climb from far above zero as a register's do, and note any others that never fall."""
    values = readings.values
    day = max(round(MINUTES_PER_DAY / readings.minutes), _LEAST_RISING_READINGS)
    if len(values) < day:
        return readings
    rising = []
    for column in np.flatnonzero(~(np.diff(values[:day], axis=0) < 0).any(axis=0)).tolist():
        known = values[~np.isnan(values[:, column]), column]
        rises = np.diff(known)
        if len(rises) and rises.min() >= 0 and 2 * np.count_nonzero(rises) > len(rises) >= day - 1:
            rising.append(column)
            if known[0] > known[day - 1] - known[0]:
                raise InputError(
                    f'{readings.place}: "{readings.names[column]}" climbs from {known[0]:g} to {known[-1]:g} and never '
                    "falls, as a register does. Add `cumulative = true` to take the differences, or `false` if "
                    "each reading is one interval's."
                )
    if not rising:
        return readings
    note = (
        f"{readings.place}: the readings never fall in {_meters(readings, rising)}. If they are a register's, add "
        "`cumulative = true`."
    )
    return replace(readings, notes=(*readings.notes, note))


def differences(readings: Readings) -> Readings:
    """The energy between each two readings of a register. Where one falls back, that is missing."""
    energy = np.diff(readings.values, axis=0)
    if not len(energy):
        raise InputError(f"{readings.place}: a register needs two readings to give an interval's energy.")
    falls = energy < 0
    energy[falls] = np.nan
    notes = []
    if falls.any():
        notes.append(
            f"{readings.place}: the register falls back in {_meters(readings, np.flatnonzero(falls.any(axis=0)))}, "
            f"first after {interval_start(readings, int(falls.any(axis=1).argmax()))}. That counts as a gap."
        )
    return replace(readings, values=energy, notes=(*readings.notes, *notes))


def gaps_by_column(values: Values) -> dict[int, Runs]:
    """For each column with missing readings: where each run of them starts, and where it ends."""
    return {
        int(column): _runs(np.isnan(values[:, column]))
        for column in np.flatnonzero(np.isnan(values.min(axis=0)))
    }


def with_gaps_noted(readings: Readings, gaps: dict[int, Runs]) -> Readings:
    """With notes on the meters that have no readings, start late, end early or have gaps anywhere in the file."""
    length = len(readings.values)
    empty = [column for column, (starts, ends) in gaps.items() if ends[0] - starts[0] == length]
    gaps = {column: gaps[column] for column in sorted(set(gaps) - set(empty))}
    late = {column: ends[0] for column, (starts, ends) in gaps.items() if starts[0] == 0}
    early = {column: starts[-1] for column, (starts, ends) in gaps.items() if ends[-1] == length}
    inner = {
        column: count
        for column, (starts, ends) in gaps.items()
        if (count := int((ends - starts)[(starts > 0) & (ends < length)].sum()))
    }
    notes = []
    if empty:
        notes.append(f"no readings at all in {_meters(readings, empty)}")
    if late:
        when = interval_start(readings, max(late.values()))
        notes.append(f"the readings start late in {_meters(readings, list(late))}, as late as {when}")
    if early:
        when = interval_start(readings, min(early.values()))
        notes.append(f"the readings end early in {_meters(readings, list(early))}, as early as {when}")
    if inner:
        notes.append(f"gaps in {_meters(readings, list(inner))}, with {sum(inner.values()):,} missing in all")
    return replace(readings, notes=(*readings.notes, *(f"{readings.place}: {note}." for note in notes)))


def with_remedies(readings: Readings, gaps: dict[int, Runs]) -> Readings:
    """With a cause for each gap that is too long to fill, for the refusal if the study meets it."""
    causes = {}
    length = len(readings.values)
    for starts, ends in gaps.values():
        is_long = ~_are_fillable(readings, starts, ends)
        for start, end in zip(starts[is_long].tolist(), ends[is_long].tolist(), strict=True):
            if start == 0 or end == length:
                cause = "`fill` cannot bridge the time before a meter's first reading or after its last."
            else:
                cause = f"`fill` bridges only gaps of up to {LONGEST_FILLED_HOURS} hours."
            causes[start] = (
                f"{cause} Fill in the values, choose other dates with `start` and `steps`, {_SKIP}"
            )
    return replace(readings, causes=causes | dict(readings.causes))


def without_incomplete(readings: Readings, gaps: dict[int, Runs], steps: StudySteps, fills: bool) -> Readings:
    """Without the columns that have a gap within the study, unless it is one that will be filled."""
    rows = _study_rows(readings, steps)
    skipped = []
    for column, (starts, ends) in gaps.items():
        is_open = (starts < rows.stop) & (ends > rows.start)
        if fills:
            is_open &= ~_are_fillable(readings, starts, ends)
        if is_open.any():
            skipped.append(column)
    if not skipped:
        return readings
    if len(skipped) == len(readings.names):
        raise InputError(
            f'{readings.place}: every meter has a gap within the study, so `incomplete = "skip"` leaves none. Leave '
            "it out to see the first gap."
        )
    kept = np.setdiff1d(np.arange(len(readings.names)), skipped)
    note = f"{readings.place}: left out for gaps within the study, and so unmetered: {_meters(readings, skipped)}."
    names = tuple(readings.names[column] for column in kept)
    return replace(readings, names=names, values=readings.values.T[kept].T, notes=(*readings.notes, note))


def _are_fillable(readings: Readings, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> NDArray[np.bool_]:
    longest = max(1, int(LONGEST_FILLED_HOURS * MINUTES_PER_HOUR / readings.minutes))
    return (ends - starts <= longest) & (starts > 0) & (ends < len(readings.values))


def _runs(is_set: NDArray[np.bool_]) -> Runs:
    padded = np.zeros(len(is_set) + 2, bool)
    padded[1:-1] = is_set
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def _meters(readings: Readings, columns: NDArray[np.intp] | list[int]) -> str:
    names = list(dict.fromkeys(readings.names[column] for column in columns))
    return listed(names) if len(names) == 1 else f"{len(names):,} meters ({listed(names)})"
