"""Readings that are text: their decimal mark, the marks for a missing one, and cells in unusual spellings."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.meters.files.blocks import coded, texts
from cosim.io.tables.cells import is_missing, parse_number
from cosim.io.tables.decimals import decimal_mark
from cosim.io.text import MAX_SHOWN_CELL

# Those that the fast parser is told of. `text_numbers` knows more.
MISSING_MARKS = [
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "NaN",
    "nan",
    "NULL",
    "Null",
    "null",
    "None",
    "-",
    "?",
    "\\N",
]
_WITH_UNIT = re.compile(r"(?P<number>.*\d) ?(?P<unit>[km]?wh?)", re.I)


def find_mark(cells: list[str], delimiter: str) -> str | None:
    """The decimal mark that a sample of readings shows, else the delimiter's; None if it is in doubt."""
    return decimal_mark(cells, list(map(parse_number, cells)), [], delimiter)


def is_no_reading(cell: str) -> bool:
    """Whether a trimmed cell is empty, or says in words that there is no reading."""
    return cell in MISSING_MARKS or is_missing(cell)


def text_numbers(
    column: pa.Array, heading: str, mark: str | None, where: Callable[[str], str]
) -> NDArray[np.float64]:
    """A column of text as numbers, with NaN where one is missing.

    Args:
        column: Its cells.
        heading: For a message.
        mark: The decimal mark; None if it is not known.
        where: Gives the place of a cell, for a message.
    """
    cells = coded([column], len(column))
    distinct = cells.distinct[0]
    pattern = rf"^-?\d+({re.escape(mark)}\d+)?$" if mark else r"^-?\d+$"
    is_plain = pc.match_substring_regex(distinct, pattern).fill_null(False).to_numpy(zero_copy_only=False)
    numbers = np.empty(len(distinct))
    numbers[is_plain] = (
        pc.replace_substring(distinct.filter(is_plain), ",", ".").cast(pa.float64()).to_numpy()
    )
    for at, cell in zip(np.flatnonzero(~is_plain), texts(distinct.filter(~is_plain)), strict=True):
        number = parse_number(cell)
        value = number.value(mark) if number and not number.percent else None
        if value is None and not is_no_reading(cell):
            raise InputError(f'{where(cell)}, column "{heading}": {_why_no_reading(cell)}')
        numbers[at] = np.nan if value is None else value
    return numbers[cells.codes]


def _why_no_reading(cell: str) -> str:
    number = parse_number(cell)
    if number and number.is_ambiguous:
        return (
            f'"{cell}" may mean {number.point:g} or {number.comma:g}. Name the decimal mark with '
            '`decimal = "."` or `decimal = ","`.'
        )
    if _WITH_UNIT.fullmatch(cell):
        return f'"{cell[:MAX_SHOWN_CELL]}" has its unit in the cell. Put the unit in the header.'
    return f'"{cell[:MAX_SHOWN_CELL]}" is not a number. Put a number in its place, or leave the cell empty.'
