"""Which of a table's columns tell the time, judged by their headings and their first cells."""

import re
from collections.abc import Mapping
from enum import Enum, auto

import numpy as np

from cosim.io.tables.cells import parse_number, parse_stamp
from cosim.io.tables.headers import split_unit
from cosim.io.tables.table import Table


class TimeRole(Enum):
    """What a column says of the time."""

    DATE = auto()  # with or without a time of day
    CLOCK = auto()  # a time of day, such as 13:00
    TIME = auto()  # headed as a time, in a unit that is not stated
    COUNT = auto()  # the rows' numbers
    YEAR = auto()
    MONTH = auto()
    DAY = auto()
    HOUR = auto()
    MINUTE = auto()
    SECOND = auto()


_HEADINGS = {
    TimeRole.HOUR: r"h|hrs?|he|hours?(ending|beginning|ofday|ofyear)?|t(ime)?h(ours?)?|stunde|heure|hora|小时",
    TimeRole.MINUTE: r"mins?|minutes?|t(ime)?min(utes)?",
    TimeRole.SECOND: r"secs?|seconds?|times",
    TimeRole.TIME: r"t|(date|start|end|local)?time(stamp|ofday)?(utc)?|zeit|uhrzeit|时间",
    TimeRole.DATE: r"date|datum|fecha|日期",
    TimeRole.COUNT: r"(time)?step|index|interval|period|no\.?|column1",
    TimeRole.YEAR: "year",
    TimeRole.MONTH: "month",
    TimeRole.DAY: "day",
}
_AMBIGUOUS_HEADINGS = ("t", "h", "min")  # also a temperature, say, or a minimum
_FIRST_COUNTS = ([0, 1, 2], [1, 2, 3])

_SAMPLE_ROWS = 100  # how far down a column's first cells are looked for
_SAMPLE_CELLS = 9  # how many of them are judged
_RISING_CELLS = 4  # how many of them must rise evenly
_MOST_GAP_SPREAD = 1 / 4  # as a share of the least gap, among numbers that rise evenly
_LARGEST_NUMBER = 1e15  # so that no difference overflows

# Without a heading to say so, only dates from 1982 to 2064, about an hour apart or less, count as Excel's.
_FIRST_SERIAL = 30_000
_LAST_SERIAL = 60_000
_LONGEST_SERIAL_STEP_DAYS = 0.05


def time_columns(table: Table) -> dict[str, TimeRole]:
    """The role of each column that tells the time, by its heading."""
    roles = {name: _role(name, cells) for name, cells in zip(table.columns, table.cells, strict=True)}
    return {name: role for name, role in roles.items() if role}


def first_of_each(roles: Mapping[str, TimeRole]) -> dict[TimeRole, str]:
    """The first column that plays each role."""
    return {role: heading for heading, role in reversed(list(roles.items()))}


def _role(heading: str, cells: list[str]) -> TimeRole | None:
    filled = [cell for cell in cells[:_SAMPLE_ROWS] if cell][:_SAMPLE_CELLS]
    if not filled:
        return None
    stamps = [stamp for cell in filled if (stamp := parse_stamp(cell))]
    numbers = [number.point or number.comma or 0.0 for cell in filled if (number := parse_number(cell))]
    role = _role_by_heading(heading)
    if len(stamps) > len(filled) / 2 and (role or not numbers or stamps[0].minutes is not None):
        return TimeRole.DATE if stamps[0].date else TimeRole.CLOCK
    if all(re.search(r"\d:\d\d", cell) for cell in filled):
        return TimeRole.DATE  # in a spelling that isn't known, which is refused rather than overlooked
    if role is TimeRole.COUNT:
        counts_rows = any(numbers[: len(counts)] == counts for counts in _FIRST_COUNTS)
        return role if counts_rows else None
    if split_unit(heading).name in _AMBIGUOUS_HEADINGS and not _rises_evenly(numbers):
        starts_at_zero = numbers[:1] == [0]
        return role if role is TimeRole.MINUTE and starts_at_zero else None
    if role is None and _are_excel_dates(numbers):
        return TimeRole.DATE
    return role


def _role_by_heading(heading: str) -> TimeRole | None:
    name, unit = split_unit(heading)
    role = next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, name)), None)
    if role is not TimeRole.TIME or not unit:
        return role
    if unit == "s":
        return TimeRole.SECOND
    return _role_by_heading(unit) or role


def _rises_evenly(numbers: list[float]) -> bool:
    gaps = np.diff(np.clip(numbers[:_RISING_CELLS], -_LARGEST_NUMBER, _LARGEST_NUMBER))
    return len(gaps) > 0 and bool(np.ptp(gaps) < _MOST_GAP_SPREAD * gaps.min())


def _are_excel_dates(numbers: list[float]) -> bool:
    """Whether numbers look like Excel's serials: days since 1900."""
    if len(numbers) < _RISING_CELLS or not _rises_evenly(numbers):
        return False
    first, second, *_ = numbers
    return _FIRST_SERIAL < first < _LAST_SERIAL and second - first < _LONGEST_SERIAL_STEP_DAYS


def is_time_heading(heading: str) -> bool:
    """Whether a column with this heading may tell the time."""
    return _role_by_heading(heading) is not None
