"""The columns of a file with a row for each day: one for each interval, headed by its time or its number."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cosim.io.tables.cells import parse_stamp
from cosim.io.tables.times.axis import MINUTES_PER_DAY, MINUTES_PER_HOUR

INTERVALS_A_DAY = (24, 48, 96, 144, 288, 1440)
_HOURS_A_DAY = 24
_HHMM_PER_HOUR = 100
_CLOCK = re.compile(
    r"(?P<before>\D*?)(?P<clock>\d\d?:\d\d(?::00)?(?: ?[ap]m)?)(?: ?(?:-|–|to) ?\d.*)?\D*", re.I
)
_NUMBER = re.compile(r"(?P<before>\D*)(?P<number>\d+(?:[.,]\d+)?)(?P<after>\D*)")


@dataclass(frozen=True)
class DaySlots:
    """The intervals of a day, in order from midnight."""

    columns: list[int]  # an hour more than `count`, if there is room for a day of 25 hours
    count: int  # in a day of 24 hours
    is_numbered: bool  # counted through the day, rather than headed by the clock
    starts_at_zero: (
        bool  # the first is headed 00:00, which a file of interval ends would mean for the day before
    )


def find_slots(headings: dict[int, str]) -> list[DaySlots]:
    """Each family of headings, such as kWh_1 to kWh_48 or 0:30 to 0:00, that divides a day evenly."""
    clocks: dict[str, dict[int, float]] = defaultdict(dict)
    numbers: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for at, heading in headings.items():
        if (clock := _CLOCK.fullmatch(heading)) and (stamp := parse_stamp(clock["clock"])):
            clocks[clock["before"]][at] = stamp.minutes or 0
        elif number := _NUMBER.fullmatch(heading):
            numbers[number["before"], number["after"]][at] = float(number["number"].replace(",", "."))
    found = [_by_clock(family) for family in clocks.values()]
    found += [_by_number(family) or _by_time_as_number(family) for family in numbers.values()]
    return [slots for slots in found if slots]


def _by_clock(minutes: dict[int, float]) -> DaySlots | None:
    count = len(minutes)
    if count < _HOURS_A_DAY:
        return None
    interval = MINUTES_PER_DAY / count
    first, *_, last = minutes
    if minutes[last] == 0 and minutes[first] == interval:  # the ends, of which the last is written 0:00
        minutes = minutes | {last: MINUTES_PER_DAY}
    columns = sorted(minutes, key=lambda at: minutes[at])
    start = minutes[columns[0]]
    is_even = np.allclose(
        [minutes[at] for at in columns], start + interval * np.arange(count), atol=0.5, rtol=0
    )
    if not is_even or start > interval + 0.5:
        return None
    return DaySlots(columns, count, is_numbered=False, starts_at_zero=start == 0)


def _by_number(numbers: dict[int, float]) -> DaySlots | None:
    columns = sorted(numbers, key=lambda at: numbers[at])
    first = numbers[columns[0]]
    if first not in (0, 1) or any(numbers[at] != first + place for place, at in enumerate(columns)):
        return None
    for count in INTERVALS_A_DAY:
        if len(columns) in (count, count + count // _HOURS_A_DAY):
            return DaySlots(columns, count, is_numbered=True, starts_at_zero=False)
    return None


def _by_time_as_number(numbers: dict[int, float]) -> DaySlots | None:
    """Hours such as 0.5, clock times without the colon such as 0030, or minutes."""
    hours = {at: number * MINUTES_PER_HOUR for at, number in numbers.items()}
    hhmm = {
        at: number // _HHMM_PER_HOUR * MINUTES_PER_HOUR + number % _HHMM_PER_HOUR
        for at, number in numbers.items()
    }
    return _by_clock(hours) or _by_clock(hhmm) or _by_clock(numbers)
