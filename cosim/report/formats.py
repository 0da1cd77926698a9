"""Numbers and times as a reader wants them, in ASCII. No violation is rounded onto its limit."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

MISSING = "-"
METHODS = {"psogsa": "PSO-GSA", "pso": "PSO", "gsa": "GSA", "exact": "exact"}
STORAGE_KINDS = {
    "none": "no storage",
    "fixed": "fixed storage",
    "mobile": "mobile storage",
    "fixed and mobile": "fixed and mobile storage",
}


def is_missing(value: Any) -> bool:
    """Whether `value` is None, empty text or NaN."""
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def number(value: float) -> str:
    """Whole from 1,000 up, else to about four digits."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    if abs(value) < 1:
        return f"{value + 0.0:.4g}"  # adding 0.0 drops the sign of a negative zero
    return f"{round(value, 1):,g}"


def within(years: float) -> str:
    """A time to wait, as in "it pays back in 4.2 years"."""
    return "within a year" if years < 1 else f"in {number(years)} years"


def whole(value: float) -> str:
    """Rounded to a whole number, with thousands separated."""
    return f"{round(value):,}"


def change(value: float) -> str:
    """As `whole`, with a sign unless it is 0."""
    return f"{round(value):+,}" if round(value) else "0"


def offset(value: float) -> str:
    """A voltage offset, in hours. However small, it is not shown as 0."""
    if abs(value) < 0.01:
        return f"{value + 0.0:.3g}"
    if abs(value) < 100:
        return f"{value:,.4f}"
    return f"{value:,.1f}"


def clear_of(value: float, limits: Sequence[float], digits: int) -> str:
    """With `digits` decimals, or as many more as it takes to show on which side of each limit `value` lies."""
    for shown in range(digits, sys.float_info.dig + 1):
        rounded = round(value, shown)
        if all((rounded > limit, rounded < limit) == (value > limit, value < limit) for limit in limits):
            break
    return f"{value:,.{shown}f}"


def percent(share: float) -> str:
    """A share of 1. Only none is shown as 0%, and only all as 100%."""
    without_noise = round(share, 9)
    return clear_of(100 * without_noise, limits=(0, 100), digits=1).removesuffix(".0") + "%"


def count(how_many: int, noun: str) -> str:
    """Such as "1 step" or "1,200 steps"."""
    if how_many == 1:
        return f"1 {noun}"
    return f"{how_many:,} {noun}s"


def listed(words: Iterable[str], most: int = 8) -> str:
    """Such as "a, b and c". Past `most` items, the rest are counted."""
    items = list(words)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    if len(items) <= 1:
        return "".join(items)
    return f"{', '.join(items[:-1])} and {items[-1]}"


def short(name: str, most: int = 20) -> str:
    """`name` in at `most` so many characters, for a figure: the mark of a cut is not ASCII."""
    return name if len(name) <= most else f"{name[: most - 1]}…"


def capitalised(text: str) -> str:
    """`text` with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def clock(hour: float, is_end: bool = False) -> str:
    """An hour as a time of day. Midnight is 24:00 where it ends the study."""
    minutes = round(60 * hour) % (24 * 60)
    if minutes == 0 and is_end:
        return "24:00"
    return f"{minutes // 60:02}:{minutes % 60:02}"
