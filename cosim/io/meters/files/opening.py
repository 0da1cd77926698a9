"""Opens a file of meters. Its content decides how, not its name."""

import csv
import io
import re
from functools import partial
from pathlib import Path

from cosim.errors import InputError, did_you_mean
from cosim.io import limits
from cosim.io.meters.files.blocks import MeterSource
from cosim.io.meters.files.numbers import find_mark
from cosim.io.meters.files.parquet import ParquetSource
from cosim.io.meters.files.text import HEAD_BYTES, TextSource
from cosim.io.meters.keys import MeterFile
from cosim.io.tables.cells import SAMPLE_ROWS, StoredNumber, parse_number
from cosim.io.tables.delimited import read_delimited
from cosim.io.tables.headers import matches
from cosim.io.tables.sheets import Sheet, read_sheets
from cosim.io.tables.table import listed
from cosim.io.text import decode, read_bytes

_PARQUET_START = b"PAR1"
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP_START = b"\x1f\x8b"
_BULK_DELIMITERS = ("\t", ";", "|", ",")
# The corner of a file by which its delimiter is judged.
_CORNER_LINES = 40
_CORNER_CHARACTERS = 200


def open_meters(path: Path, named: MeterFile) -> MeterSource:
    """The file at `path`, with its first rows looked at."""
    if not path.is_file():
        read_bytes(path)  # says why
    size = path.stat().st_size
    if size > limits.MAX_METER_FILE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {limits.MAX_METER_FILE_BYTES // limits.MEGABYTE:,} MB. Export "
            "fewer meters or a shorter time, or save it as Parquet."
        )
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES // 4)
    if head.startswith(_GZIP_START) or path.suffix.lower() == ".zip":
        raise InputError(f"{path}: a compressed file. Unpack it first.")
    if named.sheet is not None and not head.startswith(_WORKBOOK_STARTS):
        raise InputError(f'{path}: only a workbook has a sheet "{named.sheet}". Leave `sheet` out.')
    if head.startswith(_PARQUET_START):
        return ParquetSource(path, named.decimal)
    if not head.startswith(_WORKBOOK_STARTS) and (delimiter := _delimiter(decode(head), str(path))):
        return TextSource(str(path), lambda: path.open("rb"), size, delimiter, named.decimal)
    return _sheet_source(_chosen_sheet(read_sheets(path), named.sheet, path), named.decimal)


def _delimiter(head: str, place: str) -> str | None:
    """None for what takes the general reader of tables: one column, spaces between columns, or no CSV at all."""
    if "\0" in head or head.lstrip().startswith("<"):
        return None
    lines = [
        line[:_CORNER_CHARACTERS] for line in head.split("\n", SAMPLE_ROWS)[:SAMPLE_ROWS] if line.strip()
    ]
    if len(lines) > _CORNER_LINES:  # the first may declare the delimiter, and the last are below any titles
        lines = lines[: _CORNER_LINES // 2] + lines[-_CORNER_LINES // 2 :]
    corner = "\n".join(line + '"' * (line.count('"') % 2) for line in lines)
    delimiter = read_delimited(corner, place).delimiter
    return delimiter if delimiter in _BULK_DELIMITERS else None


def _chosen_sheet(sheets: list[Sheet], title: str | None, path: Path) -> Sheet:
    titles = [str(sheet.title) for sheet in sheets]
    if title is not None:
        found = matches(title, titles)
        if len(found) != 1:
            raise InputError(
                f'{path}: no sheet "{title}" among {listed(titles)}.{did_you_mean(title, titles)}'
            )
        return sheets[found[0]]
    visible = [sheet for sheet in sheets if not sheet.is_hidden] or sheets
    filled = [sheet for sheet in visible if _rows_with_numbers(sheet) > 1]
    if len(filled) > 1:
        raise InputError(
            f"{path}: the readings may be on the sheets {listed(str(sheet.title) for sheet in filled)}. "
            "Choose one with `sheet`."
        )
    return filled[0] if filled else max(visible, key=_rows_with_numbers)


def _rows_with_numbers(sheet: Sheet) -> int:
    return sum(any(map(parse_number, row)) for row in sheet.rows[:SAMPLE_ROWS])


def _sheet_source(sheet: Sheet, mark: str | None) -> TextSource:
    """The sheet as text with tabs, so that one reader knows the layouts."""
    rows = sheet.rows
    if not sheet.delimiter:
        # A workbook's own numbers have a point. Those that were typed as text may not, and then all follow them.
        typed = [cell for row in rows[:SAMPLE_ROWS] for cell in row if not isinstance(cell, StoredNumber)]
        mark = mark or find_mark([cell for cell in typed if re.fullmatch(r"-?[\d.,]+", cell)], "")
        if mark != ".":
            rows = [[_unmistakable(cell) for cell in row] for row in rows]
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    padded = (row + [""] * (width - len(row)) if any(row) else [] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(padded)
    data = text.getvalue().encode()
    return TextSource(sheet.place, partial(io.BytesIO, data), len(data), "\t", mark)


def _unmistakable(cell: str) -> str:
    """A workbook's 1.234 as 1.2340, which cannot be taken for a thousand."""
    is_in_doubt = isinstance(cell, StoredNumber) and re.fullmatch(r"-?\d+\.\d{3}", cell)
    return f"{cell}0" if is_in_doubt else cell
