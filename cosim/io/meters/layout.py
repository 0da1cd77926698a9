"""What each column of a file of meters holds, judged by the headings and the first rows."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import filterfalse, islice

from cosim.errors import InputError, did_you_mean
from cosim.io.meters.files.blocks import MeterSource, check_size
from cosim.io.meters.files.numbers import is_no_reading
from cosim.io.meters.keys import MeterFile
from cosim.io.meters.slots import DaySlots, find_slots
from cosim.io.meters.units import (
    bracketed_unit,
    is_other_quantity,
    known_unit,
    suffixed_unit,
    unit_among_words,
)
from cosim.io.tables.cells import parse_number, parse_stamp
from cosim.io.tables.headers import fold, matches, split_unit
from cosim.io.tables.table import Table, listed
from cosim.io.tables.times.roles import TimeRole, time_columns

_EDGE_COLUMNS = (
    12  # of a table with very many columns, so many at each side may hold other things than readings
)
_MANY_COLUMNS = 60
_JUDGED_CELLS = 20

# Folded headings.
_ID = r"(id|name|no\.?|nr\.?|num(ber)?|nummer|code|ref|key|serial)"
_METER = re.compile(rf"(smart)?(meter|zähler|zaehler|compteur|nmi|mpan|mprn|esiid|lclid)(point)?{_ID}?")
_CUSTOMER = re.compile(
    rf"(load|customer|client|consumer|account|premises?|site|house(hold)?|home|building|item|device|data|user|"
    rf"service(delivery)?(point)?|sd?p|kunden?){_ID}?|{_ID}"
)
_READING = re.compile(
    r"(interval|meter|net|active|real|target)?(values?|readings?|read|usage|consumption|demand|energy|power|load|"
    r"quantity)|p|wert|verbrauch|leistung"
)
_BESIDE_READINGS = re.compile(r"q|volt(age|s)?|current|powerfactor|temp(erature)?|cost|price|frequency")
_REMARK = re.compile(
    r".*(quality|status|flag|estimated?|notes?|comments?|remarks?)(code)?|weekday|dayofweek|dst"
)
_TOTAL = re.compile(r"(grand|daily)?(total|sum|summe|gesamt)")
_CHANNEL = re.compile(rf".*(channel|register|direction|category|flow|suffix|obis|kanal){_ID}?")
_UNIT = re.compile(r"uom|units?(ofmeasure(ment)?)?|einheit")
_MULTIPLIER = re.compile(r"(meter|ct|billing)?(multiplier|constant)")
_INTERVAL_NUMBER = re.compile(rf"(settlement|trading)?(interval|period){_ID}?")
_END = re.compile(
    r"(?<![a-z])(end(ing|e)?|to|until|bis|he)(?![a-z])|end(time|date)|(interval|period|hour|time)end"
)


@dataclass(frozen=True)
class MeterLayout:
    """The columns of a file, by their positions."""

    times: dict[TimeRole, int]
    values: list[int]  # one in a long file, the meters of a wide one, or the intervals of a day
    units: list[str]  # for each of `values`, as the header writes it; "" if it does not
    names: list[str] | None = None  # in a wide file: the meter of each of `values`
    slots: DaySlots | None = None  # in a file with a row for each day
    meter: int | None = None  # None in a wide file, and in one with a single meter
    channels: list[int] = field(default_factory=list)  # which tell one meter's series apart
    unit: int | None = None  # one of `channels`, if it has each row's unit
    unused: list[int] = field(default_factory=list)
    notes: tuple[str, ...] = ()


def find_layout(source: MeterSource, named: MeterFile) -> MeterLayout:
    """The file's layout: as `named` gives it, and else as its first rows show."""
    chooses_columns = named.column or named.meter_column or named.time_column or named.where or named.load
    if source.is_in_stored_form and named.unit and not chooses_columns and named.layout in (None, "wide"):
        return _stored(source)
    times, time_like, notes = _time_columns(source, named)
    filters = [position(source, heading, "where") for heading in named.where]
    others = [at for at in range(len(source.headings)) if at not in time_like]
    if not others:
        raise InputError(f"{source.place}: no column of readings beside {listed(source.headings)}.")
    slots = _day_slots(source, named, times, others)
    beside_slots = [at for at in others if not slots or at not in slots.columns]
    meter = _meter_column(source, named, times, beside_slots, filters, has_slots=slots is not None)
    others = [at for at in others if at != meter and at not in filters]
    if slots:
        units = [_unit_of(source, at) for at in slots.columns]
        layout = MeterLayout(times, slots.columns, units, slots=slots, meter=meter)
    elif meter is not None or _has_one_meter(source, named, others):
        value = _value_column(source, named, others)
        layout = MeterLayout(times, [value], [_unit_of(source, value)], meter=meter)
    else:
        layout = _wide(source, named, times, others)
    if not times and layout.meter is not None:
        raise InputError(
            f'{source.place}: "{source.headings[layout.meter]}" names the meters, but no column has the time. '
            "Add one, or give each meter a column and each time a row."
        )
    values = set(layout.values)
    rest = [at for at in others if at not in values]
    unit = next((at for at in rest + filters if _holds_units(source, at)), None)
    channels = [at for at in rest if at == unit or _CHANNEL.fullmatch(_name(source, at))]
    unused = [at for at in rest if at not in channels]
    notes += [
        f'{source.place}: the readings are not multiplied by the column "{source.headings[at]}".'
        for at in unused
        if _MULTIPLIER.fullmatch(_name(source, at))
    ]
    channels += [at for at in filters if at != meter]
    return replace(layout, channels=channels, unit=unit, unused=unused, notes=(*notes, *layout.notes))


def position(source: MeterSource, heading: str, key: str) -> int:
    """The column that the scenario's `key` calls `heading`."""
    found = matches(
        f"column {heading}" if heading.isdigit() and not source.has_header else heading, source.headings
    )
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f'{source.place}: several columns fit "{heading}" of `{key}`. Rename all but one.')
    raise InputError(
        f'{source.place}: no column "{heading}" for `{key}` among {listed(source.headings)}.'
        + did_you_mean(heading, source.headings)
    )


def marks_the_end(heading: str) -> bool:
    """Whether a time column is headed as the end of each interval."""
    return bool(_END.search(heading.lower()))


def _name(source: MeterSource, at: int) -> str:
    return split_unit(source.headings[at]).name


def _judged(source: MeterSource, columns: list[int]) -> list[int]:
    """Those of `columns` that may hold something else than readings."""
    count = len(source.headings)
    return [at for at in columns if count <= _MANY_COLUMNS or min(at, count - 1 - at) < _EDGE_COLUMNS]


def _cells(source: MeterSource, at: int) -> list[str]:
    return list(islice(filterfalse(is_no_reading, source.sample(at)), _JUDGED_CELLS))


def _holds_text(source: MeterSource, at: int) -> bool:
    """Whether most cells are words. One spoilt reading does not make a column of text."""
    cells = _cells(source, at)
    words = [
        cell for cell in cells if not parse_number(cell) and not re.fullmatch(r"[\d.,]+ ?[kM]?Wh?", cell)
    ]
    return 2 * len(words) > len(cells)


def _holds_ids(source: MeterSource, at: int) -> bool:
    cells = _cells(source, at)
    return _holds_text(source, at) or (
        bool(cells) and all(cell.isdigit() or not parse_number(cell) for cell in cells)
    )


def _holds_units(source: MeterSource, at: int) -> bool:
    cells = _cells(source, at)
    are_units = all(known_unit(cell) or is_other_quantity(cell) for cell in cells) and any(
        map(known_unit, cells)
    )
    return are_units or (bool(_UNIT.fullmatch(_name(source, at))) and _holds_text(source, at))


def _unit_of(source: MeterSource, at: int) -> str:
    heading = source.headings[at]
    written = unit_among_words(heading) or bracketed_unit(heading)[1] or suffixed_unit(heading)[1]
    if is_other_quantity(heading) and len(heading) > 1:
        written = heading
    return written or (
        source.units[at] if known_unit(source.units[at]) or is_other_quantity(source.units[at]) else ""
    )


def _stored(source: MeterSource) -> MeterLayout:
    """Whatever the loads are called, each column is one."""
    times = {TimeRole.DATE: source.headings.index("time")} if "time" in source.headings else {}
    values = [at for at in range(len(source.headings)) if at not in times.values()]
    check_size(source.place, meters=len(values))
    if not values:
        raise InputError(f'{source.place}: no column of readings beside "time".')
    parts = [bracketed_unit(source.headings[at]) for at in values]
    return MeterLayout(times, values, [unit for _, unit in parts], [name for name, _ in parts])


def _time_columns(source: MeterSource, named: MeterFile) -> tuple[dict[TimeRole, int], set[int], list[str]]:
    """The columns to take the time from, all that tell it, and a note if there was a choice."""
    judged = _judged(source, list(range(len(source.headings))))
    # With no header, a first column of ids must not be taken for the rows' numbers.
    headings = [source.headings[at] if source.has_header else f"#{at}" for at in judged]
    cells = [source.sample(at) for at in judged]
    roles = time_columns(Table(source.place, headings, cells, [], None, "", []))
    by_column = {at: roles[heading] for at, heading in zip(judged, headings, strict=True) if heading in roles}
    for at in judged:
        if _INTERVAL_NUMBER.fullmatch(_name(source, at)) and all(map(str.isdigit, _cells(source, at))):
            by_column[at] = TimeRole.COUNT
    if named.time_column:
        chosen = position(source, named.time_column, "time_column")
        by_column.setdefault(chosen, TimeRole.TIME)

    def rank(at: int) -> tuple[bool, ...]:
        stamps = [stamp for cell in _cells(source, at) if (stamp := parse_stamp(cell))]
        return (
            bool(named.time_column) and at == chosen,
            any(stamp.minutes is not None for stamp in stamps),
            marks_the_end(source.headings[at]) == (named.stamp == "end"),
            any(stamp.utc_offset is not None for stamp in stamps) or "utc" in source.headings[at].lower(),
            source.headings[at] != "column 1",
        )

    times: dict[TimeRole, int] = {}
    for at in sorted(by_column, key=rank, reverse=True):
        times.setdefault(by_column[at], at)
    if named.time_column and by_column[chosen] is TimeRole.TIME:
        times = {TimeRole.TIME: chosen}
    if TimeRole.DATE in times and not _has_dates_alone(source, times[TimeRole.DATE], times):
        times = {TimeRole.DATE: times[TimeRole.DATE]}
    elif len(times) > 1 and TimeRole.COUNT in times:
        is_of_the_day = set(times) == {TimeRole.DATE, TimeRole.COUNT} and _INTERVAL_NUMBER.fullmatch(
            _name(source, times[TimeRole.COUNT])
        )
        if not is_of_the_day:
            del times[TimeRole.COUNT]
    rivals = [at for at, role in by_column.items() if role in times and times[role] != at]
    notes = []
    if rivals and not named.time_column:
        notes.append(
            f"{source.place}: the time is taken from {listed(source.headings[at] for at in times.values())}, "
            f"not from {listed(source.headings[at] for at in rivals)}."
        )
    return times, set(by_column), notes


def _has_dates_alone(source: MeterSource, at: int, times: dict[TimeRole, int]) -> bool:
    """Whether a column of dates leaves the time of day to other columns. A workbook gives every date a midnight."""
    stamps = [stamp for cell in source.sample(at) if (stamp := parse_stamp(cell))]
    if not stamps:  # Excel's days since 1900, or Unix time
        return all(cell.isdigit() and len(cell) <= len("yyyymmdd") for cell in _cells(source, at))
    return not any(stamp.minutes for stamp in stamps)


def _day_slots(
    source: MeterSource, named: MeterFile, times: dict[TimeRole, int], others: list[int]
) -> DaySlots | None:
    if named.layout in ("wide", "long"):
        return None
    dates = times.get(TimeRole.DATE)
    has_days = set(times) == {TimeRole.YEAR, TimeRole.MONTH, TimeRole.DAY} or (
        dates is not None
        and not {TimeRole.CLOCK, TimeRole.HOUR, TimeRole.COUNT} & set(times)
        and _has_dates_alone(source, dates, times)
    )
    families = find_slots({at: source.headings[at] for at in others}) if has_days or not times else []
    families = [slots for slots in families if not _holds_text(source, slots.columns[0])]
    if len(families) > 1:
        families = [slots for slots in families if known_unit(_unit_of(source, slots.columns[0]))] or families
    if len(families) > 1:
        firsts = listed(source.headings[slots.columns[0]] for slots in families)
        raise InputError(
            f"{source.place}: a day's readings may start at any of {firsts}. Keep one set of columns."
        )
    if families and has_days:
        return families[0]
    timed = [
        source.headings[at] for at in _judged(source, others) if re.search(r"\d:\d\d", source.headings[at])
    ]
    if named.layout == "day" or len(timed) > 1:
        raise InputError(
            f"{source.place}: a file with a row for each day needs a column of dates, and a column for each "
            "interval of the whole day, headed 00:00, 00:30, ... or 1, 2, ... Its columns are "
            f"{listed(source.headings)}. Or give each time a row."
        )
    return None


def _meter_column(
    source: MeterSource,
    named: MeterFile,
    times: dict[TimeRole, int],
    others: list[int],
    filters: list[int],
    has_slots: bool,
) -> int | None:
    """The one of `others` that is headed as an id, else that holds words, else whose numbers behave as ids do."""
    if named.meter_column:
        return position(source, named.meter_column, "meter_column")
    if named.layout == "wide":
        return None
    chosen = position(source, named.column, "column") if named.column else None
    judged = [at for at in _judged(source, others) if at != chosen]
    words = {at for at in judged if _holds_text(source, at)}
    numeric = [at for at in others if at not in words]
    ids = [at for at in judged if _holds_ids(source, at)]
    # Whole numbers under a heading such as "load" or "house" may be readings, and are if nothing else can be.
    numbered = [at for at in ids if at not in words and (has_slots or len(numeric) > 1)]
    telling = {at for at in numbered if _tells_rows_apart(source, at, times)}
    unexplained = [
        at
        for at in ids
        if at not in filters
        and not _holds_units(source, at)
        and not any(pattern.fullmatch(_name(source, at)) for pattern in (_REMARK, _CHANNEL))
    ]
    found = (
        [at for at in ids if _METER.fullmatch(_name(source, at)) and (at in words or at in numbered)]
        or [at for at in ids if _CUSTOMER.fullmatch(_name(source, at)) and (at in words or at in telling)]
        or [at for at in unexplained if at in words]
    )
    must_be_long = not source.has_header or named.layout == "long"
    if not found and (must_be_long or has_slots or _readings(source, numeric)):
        whole = [at for at in unexplained if at in numbered and not _readings(source, [at])]
        found = [at for at in whole if at in telling] or (whole if must_be_long else [])
    if len(found) > 1:
        raise InputError(
            f"{source.place}: the meter may be named by any of {listed(source.headings[at] for at in found)}. "
            'Choose one with `meter_column`, or give `layout = "wide"` if each meter has a column.'
        )
    return found[0] if found else None


def _tells_rows_apart(source: MeterSource, at: int, times: dict[TimeRole, int]) -> bool:
    """Whether whole numbers behave as ids do: they differ between the rows of one time, or stay the same."""
    ids = source.sample(at)
    stamps = list(zip(*(source.sample(column) for column in times.values()), strict=True))
    if not stamps:
        return False
    differ_at_one_time = len(set(zip(ids, stamps, strict=True))) > len(set(stamps))
    return differ_at_one_time or len(set(ids)) == 1 or _name(source, at).endswith("id")


def _readings(source: MeterSource, columns: list[int]) -> list[int]:
    """Those of `columns` that are headed by a quantity, such as "kWh" or "Usage", rather than by a meter's name."""
    found = []
    for at in _judged(source, columns):
        heading = source.headings[at]
        name = fold(suffixed_unit(bracketed_unit(heading)[0])[0])
        if _READING.fullmatch(name) or known_unit(name) or known_unit(heading.partition("(")[0]):
            found.append(at)
    return found


def _has_one_meter(source: MeterSource, named: MeterFile, others: list[int]) -> bool:
    """Whether a file that names no meter has one column of readings, beside such things as kvar."""
    if named.layout == "long":
        return True
    if named.layout == "wide" or len(others) > _MANY_COLUMNS:
        return False
    numeric = [at for at in others if _cells(source, at) and not _holds_text(source, at)]
    if not source.has_header:
        return len(numeric) == 1
    readings = _readings(source, numeric)
    return bool(readings) and all(at in readings or _is_beside_readings(source, at) for at in numeric)


def _is_beside_readings(source: MeterSource, at: int) -> bool:
    name = _name(source, at)
    return is_other_quantity(_unit_of(source, at)) or bool(
        _BESIDE_READINGS.fullmatch(name) or _REMARK.fullmatch(name)
    )


def _value_column(source: MeterSource, named: MeterFile, others: list[int]) -> int:
    if named.column:
        return position(source, named.column, "column")
    numeric = [at for at in _judged(source, others) if not _holds_text(source, at)]
    numeric = [at for at in numeric if not _is_beside_readings(source, at)] or numeric
    plain = _readings(source, numeric)
    found = [at for at in numeric if at in plain or known_unit(_unit_of(source, at))]
    found = found or [
        at for at in numeric if _cells(source, at) and not _CHANNEL.fullmatch(_name(source, at))
    ]
    found = found or numeric or others
    if len(found) > 1 and named.unit:
        in_that_unit = [at for at in found if known_unit(_unit_of(source, at)) in (named.unit, None)]
        found = in_that_unit or found
    if len(found) == 1:
        return found[0]
    if not found:
        raise InputError(f"{source.place}: no column of readings among {listed(source.headings)}.")
    raise InputError(
        f"{source.place}: the readings may be any of {listed(source.headings[at] for at in found)}. Choose one "
        'with `column`, or give `layout = "wide"` if each is a meter.'
    )


def _wide(
    source: MeterSource, named: MeterFile, times: dict[TimeRole, int], others: list[int]
) -> MeterLayout:
    if not source.has_header:
        raise InputError(
            f"{source.place}: no row names the meters. Add a header with a heading for the time and for each "
            "meter. If one column has the meters' ids, name it with `meter_column`."
        )
    check_size(source.place, meters=len(others))
    parts = {at: bracketed_unit(source.headings[at]) for at in others}
    judged = _judged(source, others)
    aside = {at for at in judged if _holds_text(source, at) or _REMARK.fullmatch(_name(source, at))}
    aside |= {at for at in judged if _TOTAL.fullmatch(fold(suffixed_unit(parts[at][0])[0]))}
    aside |= {at for at in others if source.headings[at] == f"column {at + 1}" and not _cells(source, at)}
    suffixed = {at: suffixed_unit(source.headings[at]) for at in others if at not in aside}
    if all(unit for _, unit in suffixed.values()):  # a lone "pump_kw" may be a load's name
        parts |= suffixed
    units = {at: parts[at][1] or source.units[at] for at in others}
    aside |= {at for at in others if is_other_quantity(units[at])}
    if named.column:
        values = [position(source, named.column, "column")]
        if values[0] not in parts:
            raise InputError(f'{source.place}: the column "{named.column}" does not hold readings.')
    else:
        values = [at for at in others if at not in aside]
    if not values:
        raise InputError(
            f"{source.place}: no column of real power or energy among {listed(source.headings)}."
        )
    names = [parts[at][0] for at in values]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source.place}: several columns are called {listed(twice)}. Keep one of each.")
    shown = [
        source.headings[at] for at in sorted(aside) if _cells(source, at) and not _holds_units(source, at)
    ]
    notes = (
        [f"{source.place}: {listed(shown)} left out, as not a meter's real power."]
        if shown and not named.column
        else []
    )
    # A unit may stand once, over the times: "Time \ kWh".
    corner = next(filter(None, (unit_among_words(source.headings[at]) for at in times.values())), "")
    written = [
        units[at] if known_unit(units[at]) or is_other_quantity(units[at]) else corner for at in values
    ]
    return MeterLayout(times, values, written, names, notes=tuple(notes))
