"""Where a table lies among a file's titles, notes and totals, and what its columns are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from cosim.io.tables.cells import is_value
from cosim.io.tables.sheets import SAMPLE_ROWS, UNIT

Row = tuple[int, list[str]]  # the row's number in the file, and its cells

_TRAILING_UNIT = re.compile(rf"(?<=\S)(?: ?[(\[]([^()\[\]]*)[)\]]|, ({UNIT}))$", re.I)
_OTHER_UNITS = r"mi|miles|m|ft|mph|kph|kmh|[km]?m/s|k?w/m[2²]|°[cf]|hours?|minutes|hh:mm(?::ss)?"
_UNIT_CELL = re.compile(rf"{UNIT}|{_OTHER_UNITS}|[-–—]+|[$€£¥]|[(\[]\D*[)\]]|units?", re.I)
_SPOILT_NUMBER = re.compile(rf"([^\W\d]+ ?|[~<>≈] ?)?-?\d*[.,]\d+\S?|-?[\d.,]+ ?{UNIT}", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|合计):?", re.I)


def fold(name: str) -> str:
    """A heading without its case, spaces and underscores."""
    return re.sub(r"[\s_-]+|^#|[:*]$", "", unicodedata.normalize("NFKC", name).casefold())


def split_unit(name: str) -> tuple[str, str]:
    """A heading's folded name and unit: "Load (kW)" gives "load" and "kw"."""
    name = " ".join(unicodedata.normalize("NFKC", name).split())
    match = _TRAILING_UNIT.search(name)
    return (fold(name[: match.start()]), fold(match[1] or match[2] or "")) if match else (fold(name), "")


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


def split_header(rows: list[Row], required: Sequence[str]) -> tuple[Row | None, list[str], list[Row]]:
    """The header and the row of units, if there are any, and the rows of data. `rows` holds no empty row."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    named = [at for at, cells in enumerate(sample) if required and all(matches(r, cells) for r in required)]
    if named:  # the fullest, since a title may be one of the names
        at = max(named, key=lambda at: sum(bool(cell) and not is_value(cell) for cell in sample[at]))
    else:
        at, is_header = _find_top(sample)
        if not is_header:
            return None, [], _without_notes(_without_comments(rows[at:], []), [])
    header = sample[at]
    below = _without_comments(rows[at + 1 :], header)
    units = []
    if below and _is_units(below[0][1], header):
        units = below.pop(0)[1]
    elif below and list(map(fold, below[0][1])) == list(map(fold, header)):
        del below[0]
    return rows[at], units, _without_notes(below, header)


def _find_top(sample: list[list[str]]) -> tuple[int, bool]:
    """Where the table starts, and whether with a header, judged by which columns hold values."""
    shapes = [frozenset(at for at, cell in enumerate(cells) if _is_data(cell)) for cells in sample]
    usual = Counter(shape for shape in reversed(shapes) if shape).most_common(1)
    if not usual:
        return 0, bool(sample)
    columns = usual[0][0]
    first = next(at for at, shape in enumerate(shapes) if shape >= columns)
    wordy = [at for at in range(first) if not shapes[at] & columns and not _is_comment(sample[at])]
    headers = [at for at in wordy if any(sample[at][max(columns) :])]
    if len(headers) > 1 and _is_units(sample[headers[-1]], sample[headers[-2]]):
        headers.pop()
    if headers:
        return headers[-1], True
    return (wordy[-1] + 1 if wordy else 0), False


def _without_comments(rows: list[Row], header: list[str]) -> list[Row]:
    """Drop comments and repeats of the header."""
    return [row for row in rows if row[1] != header and not _is_comment(row[1])]


def _without_notes(rows: list[Row], header: list[str]) -> list[Row]:
    """Drop the totals and notes below the data."""
    end = len(rows)
    for at in range(len(rows) - 1, max(0, len(rows) - SAMPLE_ROWS), -1):
        filled = [cell for cell in rows[at][1] if cell]
        is_text = not any(map(_is_data, filled)) and not filled[0][0].isdigit()
        set_apart = rows[at][0] > rows[at - 1][0] + 1
        alone = len(filled) == 1 and sum(map(bool, header)) > 1 and at == end - 1
        if (_TOTAL.fullmatch(filled[0]) and at == end - 1) or (is_text and (set_apart or alone)):
            end = at
        elif not is_text:
            break
    return rows[:end]


def _is_data(cell: str) -> bool:
    """A value, or a spoilt one such as "about 0.5", which must not pass for a header."""
    return is_value(cell) or bool(_SPOILT_NUMBER.fullmatch(cell))


def _is_units(cells: list[str], header: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if sum(map(bool, header)) == 1 and all(map(is_value, filled)):  # a lone dash may be a missing value
        return False
    return bool(filled) and all(_UNIT_CELL.fullmatch(cell) for cell in filled)


def _is_comment(cells: list[str]) -> bool:
    if not cells[0].startswith(("#", "//", "```")):
        return False
    return not is_value(cells[0]) and (cells[0][1:2] in " /" or not any(cells[1:]))
