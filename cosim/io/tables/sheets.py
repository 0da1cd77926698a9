"""A CSV file or a workbook as rows of text cells, before anything is known of its header."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.io.limits import MAX_FILE_BYTES, MAX_ROWS
from cosim.io.tables.cells import Stored, is_value, parse_number, tidy
from cosim.io.text import decode, read_bytes

SAMPLE_ROWS = 200  # how far down the delimiter and the header are looked for
UNIT = r"(?:[km]?(?:wh?|var|va)|p\.?u\.?|%|h|hrs?|min|s|km|km/h|-|\S{1,4}/[km]wh)"

_ONE_COLUMN = "\x1f"  # a delimiter that text doesn't hold
_SAVE_AS = 'In Excel, save it as "Excel Workbook (.xlsx)" or as CSV, without a password.'


@dataclass(frozen=True)
class Grid:
    """The rows of one sheet or text file. Row 1 of the file is `rows[0]`."""

    place: str  # the file, and the sheet, as messages name them
    rows: list[list[str]]
    delimiter: str = ""  # empty for a sheet
    sheet: str | None = None
    hidden: bool = False


def read_grids(path: Path) -> list[Grid]:
    """Every sheet of a workbook, or the one grid of a text file. The content decides which, not the name."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, str(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: an old .xls workbook, or one with a password. {_SAVE_AS}")
    text = decode(data)
    if "\0" in text or re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise InputError(f"{path}: neither CSV text nor an .xlsx workbook. {_SAVE_AS}")
    return [_unpack(_read_delimited(text, str(path)))]


def _read_delimited(text: str, place: str) -> Grid:
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{place}: more than the limit of {MAX_ROWS:,} rows. Use a shorter file.")
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*$', text, re.I | re.M):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text, place)
    rows: list[list[str]] = []
    try:
        rows.extend([tidy(cell) for cell in row] for row in _split(text + "\n\n", delimiter))
        closed = not any(rows[-1])  # an open quote swallows the empty line that was added
    except (csv.Error, ValueError):
        rows, closed = [*rows, []], False
    if not closed:
        raise InputError(
            f'{place}, row {len(rows)}: a quotation mark (") is never closed, or a cell is far too long.'
        )
    return Grid(place, rows, delimiter)


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str, place: str) -> str:
    """The delimiter that sets the most values free. In a tie a comma is the decimal mark."""
    lines = list(islice((line for line in io.StringIO(text[:100_000]) if line.strip()), SAMPLE_ROWS))
    sample = "".join(lines)
    scores = {}
    for delimiter in ("\t", ";", "|", ",", _ONE_COLUMN, " "):
        if delimiter in sample or delimiter == _ONE_COLUMN:
            values = sum(is_value(tidy(cell)) for row in _split(sample, delimiter) for cell in row)
            scores[delimiter] = values * (0.45 if delimiter == " " else 1)  # dates hold spaces too
    best = max(scores, key=scores.__getitem__)
    return _ONE_COLUMN if best == "," and _has_decimal_commas(lines, place) else best


def _has_decimal_commas(lines: list[str], place: str) -> bool:
    """Whether lines such as 0,5 are one column of numbers, not two."""
    lines = [tidy(line) for line in lines]
    numbers = [line for line in lines if parse_number(line)]
    if len(numbers) <= sum(line[:1].isdigit() for line in lines) * 0.8:
        return False
    above = lines[: lines.index(numbers[0])] if numbers else []
    if above and "," in above[-1] and not re.fullmatch(rf'"[^"]*"|[^,]+, {UNIT}', above[-1], re.I):
        return False
    wholes = [line.partition(",")[0] for line in numbers if "," in line]
    if len(wholes) > 3 and any(wholes == [str(n + start) for n in range(len(numbers))] for start in (0, 1)):
        raise InputError(
            f'{place}: "{numbers[1]}" may be one number with a decimal comma, or an hour and a value. '
            'Add a header such as "hour,load" for two columns, or a first line "sep=;" for one.'
        )
    return True


def _unpack(grid: Grid) -> Grid:
    """Split again a CSV that Excel opened with another delimiter, which puts each whole line in column A."""
    lines = [row[0] if row else "" for row in grid.rows[:SAMPLE_ROWS]]
    packed = [line for line in lines if re.search("[,;\t]", line) and not is_value(line)]
    if len(packed) <= sum(map(bool, lines)) / 2 or any(any(row[1:]) for row in grid.rows):
        return grid
    inner = _read_delimited("\n".join(row[0] if row else "" for row in grid.rows), grid.place)
    return replace(grid, rows=inner.rows, delimiter=inner.delimiter)


@lru_cache(maxsize=1)  # a workbook is slow to open, and is read once for each of its columns
def _read_workbook(data: bytes, name: str) -> list[Grid]:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{name}: over {MAX_FILE_BYTES // 2**20} MB when unpacked. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which aren't read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_unpack(_read_sheet(sheet, name)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise InputError(f"{name}: a damaged workbook, or not an .xlsx one. {_SAVE_AS}") from error


def _read_sheet(sheet: Any, name: str) -> Grid:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = [[_cell_text(cell) for cell in row] for row in islice(sheet.iter_rows(), MAX_ROWS)]
    return Grid(f'{name}, sheet "{sheet.title}"', rows, "", sheet.title, sheet.sheet_state != "visible")


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return Stored(f"{Decimal(repr(value)) * 100}%" if percent else repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.year <= 1900:  # how Excel holds a time from 24:00 on
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else tidy(str(value))
