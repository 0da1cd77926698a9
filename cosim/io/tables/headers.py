"""Where a table lies among a file's titles, notes and totals, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from cosim.io.tables.cells import SAMPLE_ROWS, UNIT, is_value

_TRAILING_UNIT = re.compile(
    rf"(?<=\S)(?: ?[(\[](?P<bracketed>[^()\[\]]*)[)\]]|, (?P<after_comma>{UNIT}))$", re.I
)
_OTHER_UNITS = r"mi|miles|m|ft|mph|kph|kmh|[km]?m/s|k?w/m[2²]|°[cf]|hours?|minutes|hh:mm(?::ss)?"
_UNIT_CELL = re.compile(rf"{UNIT}|{_OTHER_UNITS}|[-–—]+|[$€£¥]|[(\[]\D*[)\]]|units?", re.I)
_SPOILT_NUMBER = re.compile(rf"([^\W\d]+ ?|[~<>≈] ?)?-?\d*[.,]\d+\S?|-?[\d.,]+ ?{UNIT}", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|合计):?", re.I)


class SheetRow(NamedTuple):
    """A row of cells, with its number in the file, from 1."""

    number: int
    cells: list[str]


class Heading(NamedTuple):
    """A column's name and unit, both folded. The unit is empty if the heading gives none."""

    name: str
    unit: str


class TableParts(NamedTuple):
    """A table, without the titles, comments, notes and totals around it."""

    header: SheetRow | None
    units: list[str]  # the row of units below the header; empty if there is none
    data: list[SheetRow]


class _Top(NamedTuple):
    """Where a table starts among a sheet's filled rows."""

    position: int
    is_header: bool


def fold(name: str) -> str:
    """A heading without its case, spaces and underscores."""
    return re.sub(r"[\s_-]+|^#|[:*]$", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(heading: str) -> Heading:
    """A heading's folded name and unit: "Load (kW)" gives "load" and "kw"."""
    heading = " ".join(unicodedata.normalize("NFKC", heading).split())
    match = _TRAILING_UNIT.search(heading)
    if match is None:
        return Heading(fold(heading), "")
    unit = match["bracketed"] or match["after_comma"] or ""
    return Heading(fold(heading[: match.start()]), fold(unit))


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The positions of the headings that best fit `wanted`."""
    key = fold(wanted)
    return (
        [at for at, name in enumerate(names) if name == wanted]
        or [at for at, name in enumerate(names) if name and fold(name) == key]
        or [at for at, name in enumerate(names) if name and _fits_without_unit(key, name)]
    )


def _fits_without_unit(key: str, name: str) -> bool:
    stem, unit = split_unit(name)
    return key in (stem, stem + unit.replace("/", ""))  # "Speed (km/h)" is speed_kmh


def split_header(rows: list[SheetRow], required: Sequence[str]) -> TableParts:
    """The header, the units and the data among a sheet's rows.

    Args:
        rows: Those of the sheet that are not empty.
        required: Headings by which to know the header. Failing that, it is known by where the values are.
    """
    sample = [row.cells for row in rows[:SAMPLE_ROWS]]
    top = _top_by_names(sample, required) or _top_by_values(sample)
    if not top.is_header:
        data = _without_comments(rows[top.position :], header=[])
        return TableParts(None, [], _without_notes(data, header=[]))
    header = rows[top.position]
    below = _without_comments(rows[top.position + 1 :], header.cells)
    units = []
    if below and _is_units(below[0].cells, header.cells):
        units = below.pop(0).cells
    elif below and list(map(fold, below[0].cells)) == list(map(fold, header.cells)):
        del below[0]
    return TableParts(header, units, _without_notes(below, header.cells))


def _top_by_names(sample: list[list[str]], required: Sequence[str]) -> _Top | None:
    """The row with all `required` headings. Of several the fullest, since a title may be one of the names."""
    if not required:
        return None
    named = [at for at, cells in enumerate(sample) if all(matches(name, cells) for name in required)]
    if not named:
        return None
    fullest = max(named, key=lambda at: sum(not is_value(cell) for cell in sample[at] if cell))
    return _Top(fullest, is_header=True)


def _top_by_values(sample: list[list[str]]) -> _Top:
    """The last row of words above the rows that have values in the usual columns."""
    value_columns = [frozenset(at for at, cell in enumerate(cells) if _is_data(cell)) for cells in sample]
    counts = Counter(columns for columns in reversed(value_columns) if columns)
    if not counts:
        return _Top(0, is_header=bool(sample))
    usual = max(counts, key=lambda columns: counts[columns])
    first_data = next(at for at, columns in enumerate(value_columns) if columns >= usual)
    wordy = [at for at in range(first_data) if not value_columns[at] & usual and not _is_comment(sample[at])]
    headers = [at for at in wordy if any(sample[at][max(usual) :])]  # a title is not as wide as the data
    if len(headers) > 1 and _is_units(sample[headers[-1]], sample[headers[-2]]):
        headers.pop()
    if headers:
        return _Top(headers[-1], is_header=True)
    return _Top(wordy[-1] + 1 if wordy else 0, is_header=False)


def _without_comments(rows: list[SheetRow], header: list[str]) -> list[SheetRow]:
    """Drop comments and repeats of the header."""
    return [row for row in rows if row.cells != header and not _is_comment(row.cells)]


def _without_notes(rows: list[SheetRow], header: list[str]) -> list[SheetRow]:
    """Drop the totals and notes below the data."""
    end = len(rows)
    for at in range(len(rows) - 1, max(0, len(rows) - SAMPLE_ROWS), -1):
        filled = [cell for cell in rows[at].cells if cell]
        is_last = at == end - 1
        is_total = is_last and _TOTAL.fullmatch(filled[0])
        is_text = not any(map(_is_data, filled)) and not filled[0][0].isdigit()
        is_set_apart = rows[at].number > rows[at - 1].number + 1
        is_lone_cell = is_last and len(filled) == 1 and _count_filled(header) > 1
        if is_total or (is_text and (is_set_apart or is_lone_cell)):
            end = at
        elif not is_text:
            break
    return rows[:end]


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_data(cell: str) -> bool:
    """A value, or a spoilt one such as "about 0.5", which must not pass for a header."""
    return is_value(cell) or bool(_SPOILT_NUMBER.fullmatch(cell))


def _is_units(cells: list[str], header: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if _count_filled(header) == 1 and all(map(is_value, filled)):  # a lone dash may be a missing value
        return False
    return bool(filled) and all(_UNIT_CELL.fullmatch(cell) for cell in filled)


def _is_comment(cells: list[str]) -> bool:
    first = cells[0]
    if not first.startswith(("#", "//", "```")) or is_value(first):
        return False
    is_marked_clearly = first == "#" or first.startswith(("# ", "#/", "//"))  # unlike a name such as #1
    return is_marked_clearly or not any(cells[1:])
