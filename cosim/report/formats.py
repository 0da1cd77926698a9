"""Numbers and times as a reader wants them, in ASCII. No violation is rounded onto its limit."""

import math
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
    return value is None or value == "" or (isinstance(value, float) and math.isnan(value))


def number(value: float) -> str:
    """Whole from 1,000 up, else to about four digits."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value + 0.0:.4g}" if abs(value) < 1 else f"{round(value, 1):,g}"


def whole(value: float) -> str:
    return f"{round(value):,}"


def change(value: float) -> str:
    return f"{round(value):+,}" if round(value) else "0"


def offset(value: float) -> str:
    if abs(value) < 0.01:
        return f"{value + 0.0:.3g}"
    return f"{value:,.{4 if abs(value) < 100 else 1}f}"


def clear_of(value: float, limits: Sequence[float], digits: int) -> str:
    """With as many more digits as it takes to show on which side of each limit the value lies."""
    for shown in range(digits, 16):
        rounded = round(value, shown)
        if all((rounded > limit, rounded < limit) == (value > limit, value < limit) for limit in limits):
            break
    return f"{value:,.{shown}f}"


def percent(share: float) -> str:
    return clear_of(100 * round(share, 9), (0, 100), 1).removesuffix(".0") + "%"


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def listed(words: Iterable[str], most: int = 8) -> str:
    items = list(words)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def clock(hour: float, is_end: bool = False) -> str:
    minutes = round(60 * hour) % 1440 or 1440 * is_end
    return f"{minutes // 60:02}:{minutes % 60:02}"
