"""A CSV file or a workbook as rows of text cells, before anything is known of its header."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.io.limits import MAX_FILE_BYTES, MAX_ROWS, MEGABYTE
from cosim.io.tables.cells import SAMPLE_ROWS, StoredNumber, is_value, tidy
from cosim.io.tables.delimited import read_delimited
from cosim.io.text import decode, read_bytes

_XLSX_START = b"PK\x03\x04"  # of any zip file
_XLS_START = b"\xd0\xcf\x11\xe0"
_EXCEL_HOUR_0 = datetime(1899, 12, 31)  # Excel holds a time from 24:00 on as a date so long after this
_SAVE_AS = 'In Excel, save it as "Excel Workbook (.xlsx)" or as CSV, without a password.'


@dataclass(frozen=True)
class Sheet:
    """The rows of one sheet or text file. Row 1 of the file is `rows[0]`."""

    place: str  # the file, and the sheet, as messages name them
    rows: list[list[str]]
    delimiter: str = ""  # empty in a workbook
    title: str | None = None  # None for a text file
    is_hidden: bool = False


def read_sheets(path: Path) -> list[Sheet]:
    """Every sheet of a workbook, or a text file as one sheet. The content decides which, not the name."""
    data = read_bytes(path)
    if data.startswith(_XLSX_START):
        return _read_workbook(data, str(path))
    if data.startswith(_XLS_START):
        raise InputError(f"{path}: an old .xls workbook, or one with a password. {_SAVE_AS}")
    text = decode(data)
    if "\0" in text or re.match(r"\s*<(\?xml|!doctype|html|table)", text, re.I):
        raise InputError(f"{path}: neither CSV text nor an .xlsx workbook. {_SAVE_AS}")
    rows, delimiter = read_delimited(text, str(path))
    return [_unpack(Sheet(str(path), rows, delimiter))]


def _unpack(sheet: Sheet) -> Sheet:
    """Split again a CSV that Excel opened with another delimiter, which puts each whole line in column A."""
    sample = [row[0] for row in sheet.rows[:SAMPLE_ROWS] if row and row[0]]
    packed = [line for line in sample if re.search("[,;\t]", line) and not is_value(line)]
    if len(packed) <= len(sample) / 2 or any(any(row[1:]) for row in sheet.rows):
        return sheet
    inner = read_delimited("\n".join(row[0] if row else "" for row in sheet.rows), sheet.place)
    return replace(sheet, rows=inner.rows, delimiter=inner.delimiter)


@lru_cache(maxsize=1)  # a workbook is slow to open, and is read once for each of its columns
def _read_workbook(data: bytes, name: str) -> list[Sheet]:
    import openpyxl

    try:
        unpacked_bytes = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked_bytes > MAX_FILE_BYTES:
            raise InputError(f"{name}: over {MAX_FILE_BYTES // MEGABYTE} MB when unpacked. Save it as CSV.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which aren't read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return [_unpack(_read_sheet(sheet, name)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise InputError(f"{name}: a damaged workbook, or not an .xlsx one. {_SAVE_AS}") from error


def _read_sheet(sheet: Any, name: str) -> Sheet:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = [[_cell_text(cell) for cell in row] for row in islice(sheet.iter_rows(), MAX_ROWS)]
    return Sheet(
        f'{name}, sheet "{sheet.title}"', rows, title=sheet.title, is_hidden=sheet.sheet_state != "visible"
    )


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        format_codes = re.sub(r'"[^"]*"|\\.', "", cell.number_format)  # without its literal text
        if "%" in format_codes:
            return StoredNumber(f"{Decimal(repr(value)) * 100}%")
        return StoredNumber(repr(value).removesuffix(".0"))
    if isinstance(value, datetime) and value.year <= _EXCEL_HOUR_0.year + 1:
        value -= _EXCEL_HOUR_0
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else tidy(str(value))
