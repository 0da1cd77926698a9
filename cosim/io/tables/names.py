"""Match a name in a table to a known one, also after Excel has made it a number, a date or TRUE."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection

from cosim.io.tables.cells import CENTURY, month_in, parse_number, parse_stamp
from cosim.io.text import from_text_cell, plain_spaces

_TRUTH = dict.fromkeys(("wahr", "vrai", "verdadero", "vero", "waar"), "true") | dict.fromkeys(
    ("falsch", "faux", "falso", "onwaar"), "false"
)
_EXCEL_DECIMALS = 14  # after the first digit: Excel keeps 15 in all
_DATE_LIKE = re.compile(r"\d{1,4}([-/.]\d{1,4}){1,2}|[a-z]{3,9}[- ]?\d{1,4}|\d\d?[- ]?[a-z]{3,9}", re.I)


def match_name(cell: str, known: Collection[str]) -> list[str]:
    """The known names that `cell` may stand for, by the strictest rule that finds any."""
    for written in (from_text_cell(cell), cell):
        if written in known:
            return [written]
    folded = _fold(cell)
    for is_same in (_same_text, _same_number, _same_time):
        if found := [name for name in known if is_same(folded, _fold(name))]:
            return sorted(found)
    return []


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", plain_spaces(name)).strip().lstrip("'").strip().casefold()


def _same_text(cell: str, name: str) -> bool:
    return _TRUTH.get(cell, cell) == _TRUTH.get(name, name)


def _same_number(cell: str, name: str) -> bool:
    """007 comes back as 7, 1.10 as 1,1, and 123456789012 as 1.23457E+11."""
    saved = parse_number(cell)
    if saved is None:
        return False
    meant = parse_number(name)
    if meant is None:
        return False
    rounded = re.fullmatch(r"-?\d[.,]?(?P<decimals>\d*)e[+-]\d+", cell)
    decimals = len(rounded["decimals"]) if rounded else _EXCEL_DECIMALS
    shown = {f"{value:.{decimals}e}" for value in saved.values}
    return any(f"{value:.{decimals}e}" in shown for value in meant.values)


def _same_time(cell: str, name: str) -> bool:
    """1-2 comes back as 2-Jan or 01/02/2025, mar1 as 1-Mar, and 1:30 as 01:30:00."""
    stamp = parse_stamp(cell)
    if stamp and not stamp.date:
        return stamp == parse_stamp(name)
    is_date = stamp or (month_in(cell) and re.fullmatch(r"\d+[-. ]+[^\W\d]{3,4}|[^\W\d]{3,4}[- ]\d+", cell))
    if not is_date or not _DATE_LIKE.fullmatch(name):
        return False
    parts = _date_parts(name)
    return parts.total() > 1 and parts <= _date_parts(stamp.date if stamp else cell)


def _date_parts(text: str) -> Counter[int]:
    numbers = [int(digits) % CENTURY for digits in re.findall(r"\d{1,4}", text)]
    if month := month_in(text):
        numbers.append(month)
    return Counter(numbers)
