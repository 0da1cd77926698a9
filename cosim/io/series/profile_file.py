"""A profile's file, or its files, as readings in the unit that the scenario holds them in."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import Field

from cosim.errors import InputError, did_you_mean
from cosim.io.fields import Name, Positive, Section, TimeZone, time_zone
from cosim.io.series.align import as_typical, interval_start
from cosim.io.series.bulk_tables import is_parquet, read_long_csv, read_parquet_table
from cosim.io.series.gaps import MISSING_CODES
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.series.stamps import dated_readings, interval_minutes
from cosim.io.series.table_times import RowTimes, first_day_of_year, first_minute_of_day, row_times
from cosim.io.series.units import Measure, TakenFor, Unit, converted, heading_unit
from cosim.io.tables.cells import is_missing
from cosim.io.tables.headers import fold
from cosim.io.tables.profiles import check_stated_step, check_whole_steps, row_minutes, values_and_times
from cosim.io.tables.table import Table, listed, read_table
from cosim.io.tables.times.axis import MINUTES_PER_DAY
from cosim.io.tables.times.roles import TimeRole

_ROWS_A_TIME = 1.5  # with more rows than this for each timestamp, a table holds several series
_USUAL_QUANTILE = 0.99
_SPIKE_FACTOR = 5  # a peak so many times that quantile is likelier a fault than a load
_NIGHT_SHARE = 0.02  # of its peak: a plant's own use at night, or a sensor's offset, stays within this


class ProfileFile(Section):
    """A profile in a CSV, TSV, xlsx or Parquet file. See [tables](tables.md)."""

    file: str
    """Its path, relative to the scenario. With `*` in its name, as in `"prices/2025*.csv"`, the dated files that fit are joined."""
    column: Name | None = None
    """Its header. Needed if the file has several columns of values."""
    where: Annotated[dict[str, Name], Field(min_length=1)] | None = None
    """Keeps the rows that have these values, as in `{ Name = "N.Y.C." }`."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    unit: Name | None = None
    """Such as `"MW"`, `"kWh"` (in each interval), `"W/m2"`, `"%"` or `"$/MWh"`. Left out: the one in its header."""
    scale: Literal["peak"] | None = None
    """Divides a load or PV profile by the file's largest value."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a time marks. Left out: the start, unless the header says otherwise or the hours run to 24."""
    timezone: TimeZone | None = None
    """Of its timestamps with no offset, if it is not the study's."""
    typical: bool = False
    """Whether its year is ignored, so that it is matched by month, day and standard hour."""
    fill: Literal["interpolate"] | None = None
    """Bridges gaps of up to 4 hours with a straight line. Left out: a gap within the study is an error."""
    zeros: Literal["missing"] | None = None
    """Takes readings of exactly 0 for gaps. Left out: they stand, with a note if they look like dropouts."""
    step_minutes: Positive | None = None
    """The file's own step, if it has no time column. Left out: the study's step."""

    @property
    def zone(self) -> tzinfo | None:
        return time_zone(self.timezone) if self.timezone else None


@dataclass(frozen=True)
class ProfileAsRead:
    """A profile as it was read."""

    readings: Readings
    currency: str  # that a price's unit names; else empty
    has_own_step: bool  # whether its times, its `step_minutes` or a unit of energy tie a row to its interval


def read_profile_files(
    paths: Sequence[Path],
    named: ProfileFile,
    steps: StudySteps,
    taken_for: TakenFor,
    unit: Unit | None = None,
    rating_kw: float = 1.0,
) -> ProfileAsRead:
    """The one column that `named` picks from the files.

    Args:
        paths: One file, or several with dates and the same columns.
        named: The scenario's table that names them.
        steps: The study's.
        taken_for: What the values are taken for.
        unit: That of `named.unit`.
        rating_kw: Of a PV plant.
    """
    tables = [_table(path, named) for path in paths]
    table = tables[0] if len(tables) == 1 else _joined(tables, str(paths[0].with_name(Path(named.file).name)))
    keys = [table.columns[table.position(key)] for key in named.where or ()]
    heading, roles = values_and_times(table, named.column, keys)
    goes_by_time = (
        steps.start,
        steps.has_zone,
        named.where,
        named.fill,
        named.zeros,
        named.typical,
        named.stamp,
        named.timezone,
    )
    if any(goes_by_time) or len(paths) > 1 or taken_for is TakenFor.POWER:
        values = np.concatenate([_numbers(each, heading) for each in tables])
        values, notes = _with_marks_missing(values, named, taken_for)
        readings = _by_time(table, heading, roles, values, named, steps)
        readings = replace(readings, notes=(*readings.notes, *(f"{table.place}: {note}" for note in notes)))
    else:
        readings = _in_order(table, heading, roles, named, steps)
    if len(paths) > 1 and readings.kind != "dated":
        raise InputError(f"{table.place}: {len(paths)} files fit, but they have no dates to join them by.")
    if named.typical and readings.kind == "dated":
        readings = as_typical(readings, steps)
    headed = heading_unit(heading, table.unit(heading))
    if unit and unit.name == "%" and _is_in_percent(table, heading):
        unit = None
    if named.scale:
        readings = replace(_by_peak(readings), unit=(unit or headed or Unit("", Measure.SHARE, 1)).name)
    else:
        readings = converted(readings, taken_for, unit, headed, rating_kw)
    if taken_for is TakenFor.PV_SHARE:
        readings = _without_night_use(readings)
    currency = (unit and unit.currency) or (headed and headed.currency) or ""
    is_energy = readings.unit.endswith(("an interval", "h/m²")) and not named.scale
    return ProfileAsRead(readings, currency, bool(roles or named.step_minutes or is_energy))


def pandas_readings(place: str, given: "pd.Series[float] | pd.DataFrame", steps: StudySteps) -> Readings:
    """The readings of a Series or DataFrame whose index holds the start of each interval."""
    frame = given.to_frame(given.name or "values") if isinstance(given, pd.Series) else given
    try:
        values = frame.to_numpy(np.float32 if (frame.dtypes == np.float32).all() else float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{place}: it has values that are not numbers.") from None
    return dated_readings(place, list(map(str, frame.columns)), pd.DatetimeIndex(frame.index), values, steps)


def _table(path: Path, named: ProfileFile) -> Table:
    where = named.where or {}
    if not is_parquet(path):
        required = [*([named.column] if named.column else []), *where]
        long = read_long_csv(path, required, where) if named.sheet is None else None
        table = long or read_table(path, required, named.sheet)
    elif named.sheet is None:
        table = read_parquet_table(path, named.column, where)
    else:
        raise InputError(f'{path}: a Parquet file has no sheet "{named.sheet}". Leave `sheet` out.')
    for key, wanted in where.items():
        table = _where(table, key, wanted)
    return table


def _where(table: Table, key: str, wanted: str) -> Table:
    """The rows that have `wanted` under `key`: as written, else apart from case and spaces."""
    cells = table.text(key)
    known = list(dict.fromkeys(cells))
    fitting = {wanted} if wanted in known else {cell for cell in known if fold(cell) == fold(wanted)}
    if cells and not fitting:
        raise InputError(
            f'{table.place}: no row has "{wanted}" under "{key}", which holds {listed(known)}.'
            + did_you_mean(wanted, known)
        )
    return table.rows([row for row, cell in enumerate(cells) if cell in fitting])


def _joined(tables: Sequence[Table], place: str) -> Table:
    first = tables[0]
    for table in tables:
        if (table.columns, table.units) != (first.columns, first.units):
            raise InputError(
                f"{table.place}: its columns, {listed(table.columns)}, are not those of {first.place}. "
                "Use a pattern that fits only files of one kind."
            )
    cells = [[cell for table in tables for cell in table.cells[at]] for at in range(len(first.columns))]
    numbers = [number for table in tables for number in table.row_numbers]
    return replace(first, place=place, cells=cells, row_numbers=numbers)


def _numbers(table: Table, heading: str) -> NDArray[np.float64]:
    """A column's numbers, with NaN for an empty cell or a mark such as #N/A."""
    with suppress(InputError):
        return table.numbers(heading)
    present = [row for row, cell in enumerate(table.text(heading)) if not is_missing(cell)]
    values = np.full(len(table), np.nan)
    values[present] = table.rows(present).numbers(heading)
    return values


def _with_marks_missing(
    values: NDArray[np.float64], named: ProfileFile, taken_for: TakenFor
) -> tuple[NDArray[np.float64], list[str]]:
    """With NaN for the numbers that mark a missing reading, and a note on each such number."""
    marks = [] if taken_for is TakenFor.PRICE else list(MISSING_CODES)
    if taken_for is TakenFor.POWER:  # a head that exports may pass through these
        marks = [mark for mark in marks if mark == np.nanmin(values, initial=0)]
    if named.zeros:
        marks.append(0)
    counts = {mark: int(np.sum(values == mark)) for mark in marks}
    notes = [f"readings of {mark:g} ({count:,}) count as missing." for mark, count in counts.items() if count]
    return np.where(np.isin(values, marks), np.nan, values), notes


def _is_in_percent(table: Table, heading: str) -> bool:
    """Whether the table itself says percent, so that its numbers are fractions already."""
    return table.unit(heading) == "%" or any(cell.endswith("%") for cell in table.text(heading))


def _in_order(
    table: Table, heading: str, roles: dict[str, TimeRole], named: ProfileFile, steps: StudySteps
) -> Readings:
    """Rows that must be complete and in order. Their dates serve only to compare the file with others."""
    try:
        values = table.numbers(heading)
        minutes = row_minutes(table, roles, steps.minutes, named.step_minutes)
    except InputError as error:
        raise InputError(_with_other_remedy(str(error), table, heading, roles, named, steps)) from None
    check_whole_steps(table, minutes, steps.minutes)
    readings = Readings(table.place, (heading,), values[:, None], minutes)
    times = row_times(table, roles, steps)
    if times is None:
        return readings
    first = times.stamps[0] - pd.Timedelta(minutes=minutes if times.stamp == "end" else 0)
    has_offset = first.tzinfo is not None or times.zone is not None
    first = first if first.tzinfo else first.tz_localize(times.zone or steps.zone)
    return replace(readings, kind="dated", first=first.to_pydatetime(), has_offset=has_offset)


def _with_other_remedy(
    refusal: str,
    table: Table,
    heading: str,
    roles: dict[str, TimeRole],
    named: ProfileFile,
    steps: StudySteps,
) -> str:
    """The `refusal` of uneven rows, with the key that would get them read, if one would."""
    try:
        times = row_times(table, roles, steps)
        if times and (several := _several_series(table, heading, times.stamps)):
            return several
        readings = _by_time(table, heading, roles, _numbers(table, heading), named, steps)
    except InputError:
        return refusal
    if np.isnan(readings.values).any():
        return f'{refusal} Or add `fill = "interpolate"` to bridge short gaps.'
    return (
        f"{refusal} Or give [time] a `start`, and the rows are placed by their times." if times else refusal
    )


def _by_time(
    table: Table,
    heading: str,
    roles: dict[str, TimeRole],
    values: NDArray[np.float64],
    named: ProfileFile,
    steps: StudySteps,
) -> Readings:
    """Rows with dates go where their times say, in any order and with gaps. Those without must be in order."""
    if np.isnan(values).all():
        raise InputError(f'{table.place}: "{heading}" holds no number. Check `column`.')
    times = row_times(table, roles, steps, named.stamp, named.zone, named.step_minutes)
    if times is None and steps.start and len(table) == 1 and TimeRole.DATE in roles.values():
        raise InputError(f"{table.place}: one row does not show how long an interval is. Give two or more.")
    if times is None:
        minutes = row_minutes(table, roles, steps.minutes, named.step_minutes)
        first_minute = first_minute_of_day(table, roles, minutes, named.stamp)
        readings = Readings(table.place, (heading,), values[:, None], minutes, first_minute=first_minute)
        day = first_day_of_year(table, roles) if steps.start else None
        if day is None or len(table) * minutes <= MINUTES_PER_DAY:
            return readings
        return replace(readings, kind="typical", first_minute=day * MINUTES_PER_DAY + first_minute)
    if several := _several_series(table, heading, times.stamps):
        raise InputError(several)
    check_stated_step(table.place, roles, interval_minutes(times.stamps, table.place), named.step_minutes)
    readings = dated_readings(
        table.place, [heading], times.stamps, values[:, None], steps, stamp=times.stamp, zone=times.zone
    )
    notes = [*times.notes, *readings.notes]
    if named.stamp is None and times.stamp == "start" and _looks_stamped_at_end(times, readings.minutes):
        notes.append(
            f"{table.place}: its times run from {times.stamps.min():%H:%M} to midnight, as if each marked the end "
            'of its interval. They are taken as starts. If they are ends, add `stamp = "end"`.'
        )
    return replace(readings, notes=tuple(notes))


def _looks_stamped_at_end(times: RowTimes, minutes: float) -> bool:
    first = times.stamps.min()
    last = times.stamps.max()
    return bool(first - first.normalize() == pd.Timedelta(minutes=minutes) and last == last.normalize())


def _several_series(table: Table, heading: str, stamps: pd.DatetimeIndex) -> str:
    """The refusal of a table that has several rows for each time; empty if it is not such a one."""
    most_rows = _ROWS_A_TIME * stamps.nunique()
    if len(stamps) <= most_rows:
        return ""
    repeats = f"{table.place}: each time repeats in several rows."
    for name, cells in zip(table.columns, table.cells, strict=True):
        known = list(dict.fromkeys(cells))
        is_label = name != heading and 1 < len(known) <= len(stamps) / 2
        if stamps.is_normalized and "1" in known:  # beside bare dates, it counts the hours or the periods
            continue
        if is_label and len(set(zip(stamps.to_numpy(), cells, strict=True))) > most_rows:
            return (
                f'{repeats} There is a series for each "{name}": {listed(known)}. Choose one, as in '
                f'`where = {{ "{name}" = "{known[0]}" }}`.'
            )
    if stamps.is_normalized:
        return f"{repeats} Add a column with the time of day, or give the profile its own `step_minutes`."
    return ""


def _by_peak(readings: Readings) -> Readings:
    peak = float(np.nanmax(readings.values))
    column = f'{readings.place}: "{readings.names[0]}"'
    if peak <= 0:
        raise InputError(f"{column} has no value above 0, so it can't be scaled to its peak. Check `column`.")
    note = f"{column} is divided by its largest value, {peak:,.6g}."
    usual = float(np.quantile(readings.values[readings.values > 0], _USUAL_QUANTILE, method="lower"))
    if peak > _SPIKE_FACTOR * usual:
        note += (
            f" That is {peak / usual:,.0f} times what the rest of it reaches, {usual:,.6g}, so most of the profile "
            f"is near 0. If the reading at {interval_start(readings, int(np.nanargmax(readings.values)))} is a "
            "fault, correct it."
        )
    return replace(readings, values=readings.values / peak, notes=(*readings.notes, note))


def _without_night_use(readings: Readings) -> Readings:
    values = readings.values
    if not -_NIGHT_SHARE * np.nanmax(values) <= np.nanmin(values) < 0:
        return readings
    note = f"{readings.place}: {np.sum(values < 0):,} readings just below 0, as at night, are taken as 0."
    return replace(readings, values=np.maximum(values, 0), notes=(*readings.notes, note))
