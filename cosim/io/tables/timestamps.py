"""A table's time columns: which they are, the step they show, and whether a row is missing."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.tables.cells import DATE_ORDERS, Stamp, parse_date, parse_number, parse_stamp
from cosim.io.tables.headers import split_unit
from cosim.io.tables.table import Table

Floats = NDArray[np.float64]

DAY = 1440
_EXCEL_DAY_0 = date(1899, 12, 30).toordinal()
_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_ROLE_NAMES = {
    "hour": r"h|hrs?|he|hours?(ending|beginning|ofday|ofyear)?|t(ime)?h(ours?)?|stunde|heure|hora|小时",
    "minute": r"mins?|minutes?|t(ime)?min(utes)?",
    "second": r"secs?|seconds?|times",
    "time": r"t|(date|start|end|local)?time(stamp|ofday)?(utc)?|zeit|uhrzeit|时间",
    "date": r"date|datum|fecha|日期",
    "count": r"(time)?step|index|interval|period|no\.?|column1",
    "year": "year",
    "month": "month",
    "day": "day",
}
_MINUTES_IN = {"hour": 60, "minute": 1, "second": 1 / 60}
# One place for each rule by which clocks are changed.
_ZONES = (
    "America/New_York America/Mexico_City America/Havana America/Santiago America/Sao_Paulo America/Asuncion "
    "Europe/London Europe/Berlin Europe/Athens Asia/Jerusalem Asia/Beirut Asia/Tehran Africa/Cairo "
    "Australia/Sydney Pacific/Auckland"
)


@dataclass(frozen=True)
class _Times:
    """One way to read a table's times."""

    columns: list[str]
    minutes: Floats  # since the day's start, or the file's
    days: Floats | None = None  # ordinals of the dates
    local: bool = True  # by a clock that daylight saving may move
    numbered: bool = False  # hours are counted through each day, to 23 or 25 when clocks change


def time_columns(table: Table) -> dict[str, str]:
    """The columns that tell the time, with the role of each: "date", "clock", "hour", "count", ..."""
    roles = {name: _role(name, cells) for name, cells in zip(table.columns, table.cells, strict=True)}
    return {name: role for name, role in roles.items() if role}


def _role(name: str, cells: list[str]) -> str | None:
    filled = [cell for cell in cells[:100] if cell][:9]
    stamps = [stamp for cell in filled if (stamp := parse_stamp(cell))]
    numbers = [number.point or number.comma or 0.0 for cell in filled if (number := parse_number(cell))]
    role = _named_role(name) if filled else None
    if len(stamps) > len(filled) / 2 and (role or not numbers or stamps[0].minutes is not None):
        return "date" if stamps[0].date else "clock"
    if filled and all(re.search(r"\d:\d\d", cell) for cell in filled):
        return "date"  # in a spelling that isn't known, which is refused rather than overlooked
    if role == "count":
        return role if numbers[:3] in ([0, 1, 2], [1, 2, 3]) else None
    gaps = np.diff(np.clip(numbers[:4], -1e15, 1e15))
    rises_evenly = len(gaps) > 0 and np.ptp(gaps) < gaps.min() / 4
    if split_unit(name)[0] in ("t", "h", "min") and not rises_evenly:
        return role if role == "minute" and numbers[:1] == [0] else None  # a temperature, say, or a minimum
    if not role and len(gaps) == 3 and rises_evenly and gaps[0] < 0.05 and 30_000 < numbers[0] < 60_000:
        return "date"  # Excel's serials
    return role


def _named_role(name: str) -> str | None:
    stem, unit = split_unit(name)
    role = next((role for role, names in _ROLE_NAMES.items() if re.fullmatch(names, stem)), None)
    if role == "time" and unit:
        return "second" if unit == "s" else _named_role(unit) or role
    return role


def find_step(table: Table, roles: dict[str, str], assumed: float, stated: bool) -> float | None:
    """Minutes from row to row, or None if the table doesn't tell. Uneven times are an error.

    `assumed` is the step that applies otherwise, and `stated` whether the user gave it for this file.
    """
    column = {role: name for name, role in reversed(roles.items())}
    if len(table) < 2:
        return None
    faults = []
    even: dict[float, _Times] = {}
    for times in _readings(table, column):
        if stated and times.days is not None and not times.minutes.any() and assumed < DAY:
            break  # dates alone say nothing of the step within a day
        outcome = _even_step(table, times)
        if isinstance(outcome, float):
            even.setdefault(outcome, times)
        else:
            faults.append(outcome)
    if even:
        return assumed if stated and assumed in even else _likeliest_step(even, table)
    if faults:
        raise InputError(min(faults)[-1])  # the order of day and month that fits best
    if name := column.get("time") or column.get("count"):
        _check_count(table, name, assumed, stated or "time" not in column)
    return None


def _likeliest_step(readings: dict[float, _Times], table: Table) -> float:
    """The step, given each order of day and month that spaces the rows evenly, with day-first as the first.

    6/1 to 6/7 may be seven days or the sixth of seven months. It is days, unless months are as likely:
    each row is then the first of a month, or the dates have dots, which put the day first.
    """
    shortest = min(readings)
    if len(readings) == 1:
        return shortest
    name = readings[shortest].columns[0]
    first, second = table.text(name)[:2]
    if re.match(r"\d+\.\d+\.", first):
        is_clear = next(iter(readings)) == shortest
    else:
        is_clear = not any(_starts_months(times) for step, times in readings.items() if step > shortest)
    if not is_clear:
        raise InputError(
            f'{table.where(1)}, column "{name}": "{second}" may be days or months after "{first}". '
            f"Write the dates as 2025-01-31, or, for days, give the profile `step_minutes = {shortest:g}`."
        )
    return shortest


def _starts_months(times: _Times) -> bool:
    return times.days is not None and all(date.fromordinal(int(day)).day == 1 for day in times.days)


def _readings(table: Table, column: dict[str, str]) -> Iterator[_Times]:
    """The table's times, once for each order of day and month that its dates allow."""
    dated = list(_dates(table, column))
    clock = None if dated and dated[0].minutes.any() else _clock(table, column)
    if clock and (not dated or clock.minutes.max() > 25 * 60):
        step = _typical_step(np.diff(clock.minutes))
        if clock.numbered and 0 < step * 1.1 < clock.minutes[0] and clock.minutes[0] not in (1, 60):
            raise InputError(
                f'{table.where(0)}: "{clock.columns[0]}" starts at {table.text(clock.columns[0])[0]}. '
                "Add the rows before it, or count from 0 or 1."
            )
        yield clock
    elif clock:
        yield from (replace(clock, columns=each.columns + clock.columns, days=each.days) for each in dated)
    else:
        yield from dated


def _dates(table: Table, column: dict[str, str]) -> Iterator[_Times]:
    name = column.get("date") or column.get("time")
    if name and parse_stamp(table.text(name)[0]) is None and parse_number(table.text(name)[0]):
        yield from _serial_dates(table.numbers(name), name)
    elif name:
        cells = table.text(name)
        for at in range(1, len(cells)):
            cells[at] = cells[at] or cells[at - 1]  # a date may be given once a day
        yield from _written_dates(table, [name], cells)
    elif {"year", "month", "day"} <= column.keys():
        names = [column["year"], column["month"], column["day"]]
        yield from _written_dates(
            table, names, list(map("-".join, zip(*map(table.text, names), strict=True)))
        )


def _serial_dates(values: Floats, name: str) -> Iterator[_Times]:
    """Excel's days since 1900, or Unix time in seconds or milliseconds."""
    if values.min() > 20_000 and values.max() < 80_000:
        days, minutes = np.divmod(np.round(values * 86_400) / 60, DAY)
        yield _Times([name], minutes, days + _EXCEL_DAY_0)
    elif values.min() > 5e8 and values.max() < 5e12:
        days, minutes = np.divmod(values / (60_000 if values[0] > 5e11 else 60), DAY)
        yield _Times([name], minutes, days + _UNIX_DAY_0, local=False)


def _written_dates(table: Table, names: list[str], cells: list[str]) -> Iterator[_Times]:
    stamps = _stamps(table, names[0], cells)
    minutes, local = _minutes(stamps)
    written = dict.fromkeys(stamp.date for stamp in stamps)
    readings: list[dict[str, int]] = []
    reached = 0
    for order in DATE_ORDERS:
        ordinal = {text: day.toordinal() for text in written if (day := parse_date(text, order))}
        if len(ordinal) < len(written):
            reached = max(reached, next(at for at, stamp in enumerate(stamps) if stamp.date not in ordinal))
        elif ordinal not in readings and (order != "ymd" or not readings or "-" in cells[0]):
            readings.append(ordinal)
    if not readings:
        raise InputError(
            f'{table.where(reached)}, column "{names[0]}": "{cells[reached]}" has no date spelled like '
            "those above it. Write all as 2025-01-31 13:00."
        )
    for ordinal in readings:
        yield _Times(names, minutes, np.array([ordinal[stamp.date] for stamp in stamps], float), local)


def _clock(table: Table, column: dict[str, str]) -> _Times | None:
    if name := column.get("clock"):
        minutes, local = _minutes(_stamps(table, name, table.text(name)))
        return _Times([name], minutes, local=local)
    if counted := {column[role]: size for role, size in _MINUTES_IN.items() if role in column}:
        parts = [table.numbers(name).clip(-1e12, 1e12) * size for name, size in counted.items()]
        if len(parts) > 1 and parts[1].max() >= 60:  # the same time twice, not hours and their minutes
            parts = parts[1:2]
        if "hour" in column and len(table) > 2 and _is_hhmm(parts[0] / 60):
            parts = [parts[0] / 60 // 100 * 60 + parts[0] / 60 % 100]
        return _Times(list(counted), np.sum(parts, axis=0), numbered=True)
    if (name := column.get("time")) and parse_number(table.text(name)[0]):
        values = table.numbers(name)
        if len(values) > 5 and values.min() >= 0 and 0.9 < values.max() <= 1:  # Excel's part of a day
            return _Times([name], values * DAY)
        if _is_hhmm(values):
            return _Times([name], values // 100 * 60 + values % 100)
    return None


def _is_hhmm(values: Floats) -> bool:
    """Whether numbers are clock times without the colon, as 0, 100, ..., 2300."""
    return bool(values.min() >= 0 and 2300 <= values.max() <= 2400 and np.all(values % 100 < 60))


def _stamps(table: Table, name: str, cells: list[str]) -> list[Stamp]:
    stamps = []
    for at, cell in enumerate(cells):
        if not (stamp := parse_stamp(cell)):
            fault = f'"{cell[:40]}" is not a date or time' if cell else "the cell is empty"
            raise InputError(f'{table.where(at)}, column "{name}": {fault}. Write it as 2025-01-31 13:00.')
        stamps.append(stamp)
    return stamps


def _minutes(stamps: list[Stamp]) -> tuple[Floats, bool]:
    """Each stamp's time of day, in UTC if all give their offset; and whether it is local time instead."""
    local = any(stamp.utc_offset is None for stamp in stamps)
    return np.array([(s.minutes or 0) - (0 if local else s.utc_offset or 0) for s in stamps], float), local


def _typical_step(gaps: Floats) -> float:
    forward = np.sort(gaps[gaps > 1e-3])
    return float(forward[(len(forward) - 1) // 2]) if len(forward) else 0.0


def _even_step(table: Table, times: _Times) -> float | tuple[int, float, str]:
    """The step; or, of uneven times, the number of faults, their size and the message for the first."""
    gaps = np.diff(times.minutes if times.days is None else times.minutes + times.days * DAY)
    step = _typical_step(gaps)
    if times.days is None:
        gaps[(gaps < 0) & (np.abs(gaps + DAY - step) < step / 5)] += DAY  # past midnight
    uneven = np.abs(gaps - step) >= step / 5  # rounded times, such as hours 0.08 and 0.17, pass
    if times.days is not None and times.local and 0 < step <= 60:
        jumps = np.flatnonzero(uneven & (np.abs(np.abs(gaps - step) - 60) < step / 5))
        changes = _clock_changes(times, times.days, jumps[:50], step)
        gaps[changes], uneven[changes] = step, False
    if not uneven.any():
        mean, elapsed = float(gaps.mean()), np.cumsum(gaps)
        for exact in (round(step), round(mean), round(mean * 60) / 60, mean):
            uneven = np.abs(elapsed - exact * np.arange(1, len(gaps) + 1)) > exact / 10
            if not uneven.any() and abs(exact - mean) < mean / 40:
                return float(exact)
    back = np.flatnonzero(gaps < 0)  # a swap shows first as a gap
    at = int(np.argmax(uneven))
    at = int(back[0]) if len(back) and back[0] == at + 1 else at
    return int(uneven.sum()), float(np.abs(gaps).max()), _uneven(table, times.columns, at + 1, gaps[at], step)


def _clock_changes(times: _Times, days: Floats, jumps: NDArray[np.intp], step: float) -> list[int]:
    """Those of the one-hour `jumps` that daylight saving explains, in the place where it explains most."""
    best: list[int] = []
    for zone in map(ZoneInfo, _ZONES.split() if len(jumps) else ()):
        found: list[int] = []
        for at in map(int, jumps):
            is_new = not found or days[at] - days[found[-1]] > 2
            if is_new and _is_clock_change(times, days[at : at + 2], at, step, zone):
                found.append(at)
        best = max(best, found, key=len)
    return best


def _is_clock_change(times: _Times, days: Floats, at: int, step: float, zone: ZoneInfo) -> bool:
    if not 600_000 < days[0] <= days[1] < 900_000:
        return False
    midnights = [datetime.fromordinal(int(day)).replace(tzinfo=zone) for day in days]
    minutes = times.minutes[at : at + 2]
    elapsed = []
    for shift, folds in product((0, step), product((0, 1), repeat=2)):  # a stamp may mark its step's end
        before, after = (
            (midnight + timedelta(minutes=round(minute - shift))).replace(fold=fold).timestamp()
            for midnight, minute, fold in zip(midnights, minutes, folds, strict=True)
        )
        elapsed.append((after - before) / 60)
    if times.numbered:
        elapsed.append((midnights[1].timestamp() - midnights[0].timestamp()) / 60 + minutes[1] - minutes[0])
    return any(abs(each - step) < step / 5 for each in elapsed)


def _uneven(table: Table, columns: list[str], at: int, gap: float, step: float) -> str:
    before, after = (" ".join(table.text(name)[index] for name in columns) for index in (at - 1, at))
    if abs(gap) <= 1e-3:
        fault = f'"{after}" repeats the time of the row above. Give each row a time of its own.'
    elif gap < 0:
        fault = f'"{after}" comes after "{before}", out of order. Sort the rows, earliest first.'
    else:
        remedy = "Fill in the missing rows." if gap > 1.5 * step else "Space the rows evenly."
        fault = (
            f'a gap of {gap:g} minutes from "{before}" to "{after}", where other rows are {step:g} minutes '
            f"apart. {remedy}"
        )
    return f"{table.where(at)}: {fault}"


def _check_count(table: Table, name: str, assumed: float, settled: bool) -> None:
    """Check numbers that have no unit: they must rise evenly, and a time must fit the assumed step."""
    values = table.numbers(name).clip(-1e12, 1e12)
    gaps = np.diff(values)
    step = _typical_step(gaps)
    restarts = (values[1:] == values[0]) & (values[:-1] == values.max()) & (gaps < 0)
    if len(uneven := np.flatnonzero((np.abs(gaps - step) >= step / 5) & ~restarts)):
        before, after = table.text(name)[uneven[0] : uneven[0] + 2]
        raise InputError(
            f'{table.where(uneven[0] + 1)}: "{name}" goes from {before} to {after}. '
            "Look for a row that is missing, repeated or out of order."
        )
    if not settled and not any(abs(step * size - assumed) < assumed / 20 for size in (1, 60, DAY, 1 / 60)):
        raise InputError(
            f'{table.where(0)}: the unit of "{name}" is not known. '
            'Call the column "hour" or "minute", or give the profile its own `step_minutes`.'
        )
