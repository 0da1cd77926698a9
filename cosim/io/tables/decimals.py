"""Whether a point or a comma is a column's decimal mark, which settles what 1.234 and 1,234 mean."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from cosim.io.tables.cells import SAMPLE_ROWS, Number, parse_number


def plain_numbers(cells: list[str]) -> NDArray[np.float64] | None:
    """The fast way, for a column of finite numbers whose point can't be a thousands separator; else None."""
    text = "\n".join(cells)
    may_group_thousands = re.search(r"\.\d{3}(?!\d)", text)
    if may_group_thousands and not re.search(r"\.(?!\d{3}(?!\d))|\b0\.", text):
        return None
    if re.search(r"[^0-9.eE+\n-]", text):
        return None
    try:
        values = np.array(list(map(float, cells)))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def decimal_mark(
    cells: list[str], numbers: list[Number | None], all_columns: list[list[str]], delimiter: str
) -> str | None:
    """The mark that a column shows, else that its table shows, else that goes with the delimiter.

    Args:
        cells: The column's text.
        numbers: What each of those cells holds.
        all_columns: The text of the whole table.
        delimiter: The file's; empty for a workbook.

    Returns:
        "." or ","; None if the signs disagree or are too weak.
    """
    if in_column := _marks_shown(numbers):
        return in_column.pop() if len(in_column) == 1 else None
    in_table = _marks_shown(parse_number(cell) for column in all_columns for cell in column[:SAMPLE_ROWS])
    usual = "," if delimiter == ";" else "."
    if in_table == {","} or in_table == {usual}:
        return in_table.pop()
    # Without a sign, the usual mark may be taken as decimal, but the other is not taken as grouping.
    if any(usual not in cell and _depends_on_mark(cell) for cell in cells):
        has_commas = any("," in cell for cell in cells)
        return "." if in_table == {"."} and not has_commas else None
    has_hundreds = any(len(cell) == len("950") and cell.isdigit() for cell in cells)  # as beside 1.200
    if has_hundreds and delimiter != ",":
        return None
    return usual


def _marks_shown(numbers: Iterable[Number | None]) -> set[str]:
    """The marks of those numbers that can be read with only one."""
    marks = set()
    for number in numbers:
        if number and number.point is None:
            marks.add(",")
        elif number and number.comma is None:
            marks.add(".")
    return marks


def _depends_on_mark(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and number.point != number.comma
