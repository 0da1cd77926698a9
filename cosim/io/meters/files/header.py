"""Where the readings start and end in a text file. Its headings may be numbers or times, as meters' ids are."""

import re
from collections import Counter
from typing import NamedTuple

from cosim.io.meters.files.numbers import is_no_reading
from cosim.io.tables.cells import UNIT, parse_number, parse_stamp, tidy

_JUDGED_CELLS = 12  # at the start of a row
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|min(imum)?|max(imum)?|合计):?", re.I)
_UNIT_CELL = re.compile(
    rf"{UNIT}|[(\[].*[)\]]|[km]?varh|[va]|units?|[dmy]+[-/.][dmy]+[-/.][dmy]+.*|hh:mm.*", re.I
)
_COMMENT_STARTS = ("# ", "#\t", "//", "```")

_EMPTY = "empty"
_NUMBER = "number"
_TIME = "time"
_TEXT = "text"


class HeaderRows(NamedTuple):
    """Positions among the rows at the top of a file."""

    header: int | None
    units: int | None
    first_data: int


def find_header(rows: list[list[str]]) -> HeaderRows:
    """The header is the fullest row above the first that looks like most do. No row of `rows` is empty."""
    kinds = [_kinds(row) for row in rows]
    counts = Counter(own for own in reversed(kinds) if _NUMBER in own or _TIME in own)
    if not counts:
        return HeaderRows(0, None, 1)
    usual = max(counts, key=lambda own: counts[own])
    fits = [_fits(own, usual) for own in kinds] + [True]
    first = next(at for at, own in enumerate(kinds) if fits[at] and (_NUMBER in own or fits[at + 1]))
    if first == 0 and _TIME not in usual and _are_ids(rows[0], rows[1:]):
        return HeaderRows(0, None, 1)
    width = max(at for at, cell in enumerate(rows[kinds.index(usual)]) if cell) + 1
    wide_enough = [
        at
        for at in range(first)
        if (any(rows[at][width - 1 :]) or 2 * _filled(rows[at]) > width)
        and not (is_comment(rows[at]) and _filled(rows[at]) != width)
    ]
    if not wide_enough:
        return HeaderRows(None, None, first)
    named = [at for at in wide_enough if not (at - 1 in wide_enough and _is_units(rows[at]))]
    header = max(named, key=lambda at: (min(_filled(rows[at]), width), kinds[at].count(_TEXT), at))
    if header + 1 < first and _is_units(rows[header + 1]):
        return HeaderRows(header, header + 1, header + 2)
    return HeaderRows(header, None, header + 1)


def is_comment(row: list[str]) -> bool:
    """Whether a row is marked as a comment. A meter may be called #1."""
    return bool(row) and (row[0] == "#" or row[0].startswith(_COMMENT_STARTS))


def is_footer(row: list[str]) -> bool:
    """Whether a row at the end of a file is empty, a total or a remark."""
    filled = [cell for cell in map(tidy, row) if cell]
    if not filled or is_comment(filled):
        return True
    kinds = _kinds(filled)
    if _TOTAL.fullmatch(filled[0]):
        return _TIME not in kinds
    return _NUMBER not in kinds and _TIME not in kinds and _TEXT in kinds and not filled[0][0].isdigit()


def _kinds(row: list[str]) -> tuple[str, ...]:
    kinds = [_kind(tidy(cell)) for cell in row[:_JUDGED_CELLS]]
    return (*kinds, *[_EMPTY] * (_JUDGED_CELLS - len(kinds)))


def _kind(cell: str) -> str:
    if parse_number(cell):
        return _NUMBER
    if is_no_reading(cell):
        return _EMPTY
    return _TIME if parse_stamp(cell) else _TEXT


def _fits(own: tuple[str, ...], usual: tuple[str, ...]) -> bool:
    """Whether a row has a time wherever most have one, and no words where they have numbers."""
    pairs = list(zip(usual, own, strict=True))
    if _TIME in usual:
        # An id may be a number in most rows and a word in some, but a header has no time in the time's column.
        return (
            all(kind == _TIME for wanted, kind in pairs if wanted == _TIME) and (_EMPTY, _TIME) not in pairs
        )
    if pairs[0] == (_NUMBER, _EMPTY):  # pandas leaves the rows' numbers without a heading
        return False
    return (_NUMBER, _NUMBER) in pairs and (_NUMBER, _TEXT) not in pairs and (_NUMBER, _TIME) not in pairs


def _are_ids(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row has only whole numbers, each over a column with decimals."""
    return len(row) > 1 and all(
        tidy(cell).isdigit() and any(re.search(r"\d[.,]\d", "".join(own[at : at + 1])) for own in below)
        for at, cell in enumerate(row)
    )


def _filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _is_units(row: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(tidy(cell)) for cell in row if cell)
