"""Splits text into rows of cells, at whichever delimiter it has."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from cosim.errors import InputError
from cosim.io.limits import MAX_ROWS
from cosim.io.tables.cells import SAMPLE_ROWS, UNIT, is_value, parse_number, tidy

_ONE_COLUMN = "\x1f"  # a delimiter that text doesn't hold
_DELIMITERS = ("\t", ";", "|", ",", _ONE_COLUMN, " ")  # in a tie, the first wins
_SAMPLE_CHARACTERS = 100_000
_SPACE_WEIGHT = 0.45  # under half, since a space also splits one timestamp into two values
_ONE_NUMBER_SHARE = 0.8  # of the lines that start with a digit, more than this read as one number each
_LEAST_COUNTED_ROWS = 4  # fewer whole parts may run 0, 1, 2 by chance


class DelimitedText(NamedTuple):
    """The cells of a CSV or similar text, and the character between them."""

    rows: list[list[str]]
    delimiter: str


def read_delimited(text: str, place: str) -> DelimitedText:
    """Split `text` at the delimiter that its first line declares, or else at the one that fits it best.

    Args:
        text: With \\n as the line end.
        place: The file, as messages name it.
    """
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{place}: more than the limit of {MAX_ROWS:,} rows. Use a shorter file.")
    if declared := re.match(r'"?sep=(?P<delimiter>.)"?[,;\t ]*$', text, re.I | re.M):
        delimiter = declared["delimiter"]
        text = text[declared.end() :]
    else:
        delimiter = _find_delimiter(text, place)
    rows: list[list[str]] = []
    try:
        for row in _split(text + "\n\n", delimiter):
            rows.append(list(map(tidy, row)))
    except (csv.Error, ValueError):
        raise _open_quote(place, len(rows) + 1) from None
    if any(rows[-1]):  # an open quote swallows the empty line that was added
        raise _open_quote(place, len(rows))
    return DelimitedText(rows, delimiter)


def _open_quote(place: str, row: int) -> InputError:
    return InputError(f'{place}, row {row}: a quotation mark (") is never closed, or a cell is far too long.')


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str, place: str) -> str:
    """The delimiter that sets the most values free. In a tie a comma is the decimal mark."""
    filled_lines = (line for line in io.StringIO(text[:_SAMPLE_CHARACTERS]) if line.strip())
    lines = list(islice(filled_lines, SAMPLE_ROWS))
    sample = "".join(lines)
    scores: dict[str, float] = {}
    for delimiter in _DELIMITERS:
        if delimiter in sample or delimiter == _ONE_COLUMN:
            values = sum(is_value(tidy(cell)) for row in _split(sample, delimiter) for cell in row)
            scores[delimiter] = values * _SPACE_WEIGHT if delimiter == " " else values
    best = max(scores, key=lambda delimiter: scores[delimiter])
    if best == "," and _has_decimal_commas(lines, place):
        return _ONE_COLUMN
    return best


def _has_decimal_commas(lines: list[str], place: str) -> bool:
    """Whether lines such as 0,5 are one column of numbers, not two."""
    lines = [tidy(line) for line in lines]
    numbers = [line for line in lines if parse_number(line)]
    if len(numbers) <= _ONE_NUMBER_SHARE * sum(line[:1].isdigit() for line in lines):
        return False
    first_row = lines.index(numbers[0])
    if first_row > 0 and _has_several_headings(lines[first_row - 1]):
        return False
    if _counts_rows(numbers):
        raise InputError(
            f'{place}: "{numbers[1]}" may be one number with a decimal comma, or an hour and a value. '
            'Add a header such as "hour,load" for two columns, or a first line "sep=;" for one.'
        )
    return True


def _has_several_headings(line: str) -> bool:
    """Whether a line has a comma that is neither in quotes nor before a unit, as in "Load, kW"."""
    return "," in line and not re.fullmatch(rf'"[^"]*"|[^,]+, {UNIT}', line, re.I)


def _counts_rows(numbers: list[str]) -> bool:
    """Whether what stands before the commas counts up from 0 or 1."""
    wholes = [line.partition(",")[0] for line in numbers if "," in line]
    if len(wholes) < _LEAST_COUNTED_ROWS:
        return False
    return any(wholes == [str(start + row) for row in range(len(numbers))] for start in (0, 1))
