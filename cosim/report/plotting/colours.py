"""The report's colours and line styles."""

from typing import Any

INK = "#1f2933"
GREY = "#7b8794"
PALE = "#e4e7eb"

# Okabe and Ito's colours for colour-blind readers, the green darkened to part it from the pink in grey too.
BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#006b4f"
PINK = "#cc79a7"
SKY = "#56b4e9"
RED = "#d55e00"
YELLOW = "#f0e442"

SERIES = (GREEN, PINK, BLUE, ORANGE, SKY, RED, INK, YELLOW)
BROKEN_DASHES = ("--", ":", "-.")
DASHES = ("-", *BROKEN_DASHES)

# One for each voltage grade: pale inside the band and dark outside, so that a violation shows in grey print.
_LOW = ("#08306b", "#2171b5", "#bdd7ea", "#deebf5")
_MIDDLE = "#f4f4f2"
_HIGH = ("#fdebd3", "#fbd0a0", "#d94801", "#7f2704")
_NO_BAND = "#ffffff"
GRADES = (*_LOW, _MIDDLE, *_HIGH, _NO_BAND)


def series_style(index: int) -> dict[str, Any]:
    """The `color` and `linestyle` of a series, counted from 0. A colour that comes again has other dashes."""
    repeats = index // len(SERIES)
    return {"color": SERIES[index % len(SERIES)], "linestyle": DASHES[(index + repeats) % len(DASHES)]}
