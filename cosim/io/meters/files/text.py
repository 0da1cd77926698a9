"""Meters in a CSV or similar text, parsed by pyarrow a block of lines at a time."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cosim.errors import InputError
from cosim.io import limits
from cosim.io.limits import MEGABYTE
from cosim.io.meters.files.blocks import MakeBlock, RowBlock, check_size, in_threads, precision
from cosim.io.meters.files.header import find_header, is_comment, is_footer
from cosim.io.meters.files.numbers import MISSING_MARKS, find_mark, text_numbers
from cosim.io.tables.cells import SAMPLE_ROWS, tidy
from cosim.io.text import MAX_SHOWN_CELL, decode

HEAD_BYTES = MEGABYTE  # in which the header and some rows are looked for
_PIECE_BYTES = 2**16
_SMALLEST_BLOCK = MEGABYTE
_LARGEST_BLOCK = 16 * MEGABYTE
_LEAST_BLOCKS = 8  # so that a file of middling size also keeps the cores busy
_SAMPLE_CHARACTERS = 200_000
_LEAST_SAMPLE_ROWS = 12
_SAMPLE_READINGS = 1000  # by which the decimal mark is judged
_TELLING_HEADINGS = 3  # a block with so many of them may hold the header again
_MOST_FOOTER_LINES = 50
_ESTIMATE_MARGIN = 1.25  # by which an estimate must be over the limit to be refused before any reading
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_COMPARED_BYTES = 64
_KEY_TYPE = pa.dictionary(pa.int32(), pa.string())


class TextSource:
    """A `MeterSource` for delimited text.

    Args:
        place: The file, as messages name it.
        opened: Opens its bytes anew.
        size: How many they are.
        delimiter: The character between its cells.
        mark: The decimal mark; None to find it.
    """

    is_in_stored_form = False

    def __init__(
        self, place: str, opened: Callable[[], BinaryIO], size: int, delimiter: str, mark: str | None
    ) -> None:
        self.place = place
        self._opened = opened
        self._size = size
        self._delimiter = delimiter
        self._mark = mark
        head, _ = next(self._lines(HEAD_BYTES))
        rows, line_counts = self._first_rows(decode(head))
        header, units, first = find_header(rows)
        self._rows = rows[first:]
        if len(head) >= size:
            while self._rows and is_footer(self._rows[-1]):
                self._rows.pop()
        if not self._rows:
            raise InputError(f"{place}: no rows of readings. Put them under the header.")
        self.has_header = header is not None
        self._header = [] if header is None else rows[header]
        self._skipped_lines = line_counts[first - 1] if first else 0
        self._width = len(self._rows[len(self._rows) // 2])
        if self._header:  # rows may end with a delimiter that the header lacks, or the other way round
            named = max(at for at, cell in enumerate(self._header) if cell) + 1
            self._width = max(named, len(self._header) if any(self._rows[0][named:]) else 0, 1)
        self.headings = [name or f"column {at + 1}" for at, name in enumerate(self._padded(self._header))]
        self.units = self._padded([] if units is None else rows[units])
        self._rows = [row for row in self._rows if not self._is_aside(row)]
        self._row_count = self._estimated_rows()

    def sample(self, column: int) -> list[str]:
        return [tidy(row[column]) if column < len(row) else "" for row in self._rows]

    def where(self, cell: str) -> str:
        edge = re.escape(self._delimiter)
        pattern = re.compile(rf'(?:^|{edge})[ "]*{re.escape(cell)}[ "]*(?:$|{edge})', re.M)
        lines = 0
        for block, _ in self._lines(_SMALLEST_BLOCK):
            text = decode(block)
            if cell and cell in text and (found := pattern.search(text)):
                lines += text.count("\n", 0, found.start())
                return f"{self.place}, row {lines + 1}"
            lines += text.count("\n")
        return self.place

    def read(self, keys: list[int], values: list[int], make: MakeBlock, is_exact: bool) -> list[RowBlock]:
        expected = self._row_count * len(values)
        if expected > _ESTIMATE_MARGIN * limits.MAX_READINGS:
            check_size(self.place, readings=expected)
        mark = self._mark or find_mark(self._sample_readings(values), self._delimiter)
        parse = partial(self._parse, keys, values, mark, precision(expected, is_exact), make)
        blocks = []
        count = 0
        for block in in_threads(parse, self._data()):
            blocks.append(block)
            count += block.values.size
            check_size(self.place, readings=count)
        return blocks

    def _estimated_rows(self) -> float:
        """By the length of the lines at some places spread through the file."""
        line_ends = 0
        length = 0
        with self._opened() as file:
            for place in range(_LEAST_BLOCKS):
                file.seek(self._size * place // _LEAST_BLOCKS)
                piece = file.read(_PIECE_BYTES)
                line_ends += piece.count(b"\n") or piece.count(b"\r")
                length += len(piece)
        return self._size * line_ends / length

    def _sample_readings(self, values: list[int]) -> list[str]:
        cells = (tidy(row[at]) for row in self._rows for at in values if at < len(row))
        return list(islice((cell for cell in cells if cell not in ("", "0")), _SAMPLE_READINGS))

    def _padded(self, row: list[str]) -> list[str]:
        return [tidy(cell) for cell in row[: self._width]] + [""] * (self._width - len(row))

    def _split(self, text: str) -> Iterator[list[str]]:
        return csv.reader(io.StringIO(text), delimiter=self._delimiter, skipinitialspace=True)

    def _first_rows(self, head: str) -> tuple[list[list[str]], list[int]]:
        """The first rows that are not empty, and for each how many lines the file has up to its end."""
        reader = csv.reader(io.StringIO(head), delimiter=self._delimiter, skipinitialspace=True)
        rows = []
        line_counts = []
        characters = 0
        try:
            for row in reader:
                if any(row) and not re.match("sep=", row[0], re.I):
                    rows.append(row)
                    line_counts.append(reader.line_num)
                    characters += sum(map(len, row))
                if len(rows) == SAMPLE_ROWS or (
                    characters > _SAMPLE_CHARACTERS and len(rows) > _LEAST_SAMPLE_ROWS
                ):
                    break
        except csv.Error:
            raise self._open_quote() from None
        if not rows:
            raise InputError(f"{self.place}: the file is empty.")
        return rows, line_counts

    def _open_quote(self) -> InputError:
        return InputError(f'{self.place}: a quotation mark (") is never closed, or a cell is far too long.')

    def _lines(self, size: int) -> Iterator[tuple[bytes, bool]]:
        """Blocks of about `size` bytes that end with a line, never in UTF-16, and whether each is the last."""
        with self._opened() as file:
            encoding = _wide_encoding(file.read(_COMPARED_BYTES))
            file.seek(0)
            if encoding:
                text = io.TextIOWrapper(file, encoding, errors="replace")
                blocks = iter(lambda: (text.read(size) + text.readline(_LARGEST_BLOCK)).encode(), b"")
            else:
                blocks = iter(partial(self._next_lines, file, size), b"")
            block = next(blocks, b"")
            for following in blocks:
                yield block, False
                block = following
            yield block, True

    def _next_lines(self, file: BinaryIO, size: int) -> bytes:
        """Find where the block's last line ends before it is read, so that it is not copied again."""
        start = file.tell()
        file.seek(start + size)
        beyond = file.read(_PIECE_BYTES)
        if not (end := re.search(rb"[\r\n]+", beyond)):
            beyond += file.read(_LARGEST_BLOCK)
            end = re.search(rb"[\r\n]+", beyond)
            if not end and len(beyond) > _LARGEST_BLOCK:
                raise InputError(f"{self.place}: a line of over {_LARGEST_BLOCK // MEGABYTE} MB. Is it CSV?")
        file.seek(start)
        return file.read(size + (end.end() if end else len(beyond)))

    def _data(self) -> Iterator[bytes]:
        """The rows of readings in UTF-8, without what is above and below them."""
        size = min(max(self._size // _LEAST_BLOCKS, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        for number, (block, is_last) in enumerate(self._lines(size)):
            if number == 0:
                block = _without_lines(block, self._skipped_lines)
            yield self._without_footer(block) if is_last else block

    def _without_footer(self, block: bytes) -> bytes:
        end = len(block.rstrip(b"\r\n\x1a\x00"))
        for _ in range(_MOST_FOOTER_LINES):
            start = block.rfind(b"\n", 0, end) + 1
            start = max(start, block.rfind(b"\r", start, end) + 1)
            with suppress(csv.Error):
                if end and is_footer(next(self._split(decode(block[start:end])), [])):
                    end = max(0, start - 1)
                    continue
            break
        return block[:end] + b"\n"

    def _parse(
        self,
        keys: list[int],
        values: list[int],
        mark: str | None,
        dtype: type[np.floating],
        make: MakeBlock,
        block: bytes,
    ) -> RowBlock:
        if not block.isascii():
            block = decode(block).encode()
        table = None
        if mark and not self._has_comments(block):
            with suppress(pa.ArrowInvalid):
                table = self._table(block, keys, values, pa.from_numpy_dtype(dtype), mark)
        if table is None or not table.num_rows:
            table = self._as_text(block, keys, values)
            readings = np.empty((len(values), table.num_rows), dtype)
            for row, (at, column) in enumerate(zip(values, table.columns[len(keys) :], strict=True)):
                readings[row] = text_numbers(column.combine_chunks(), self.headings[at], mark, self.where)
        else:
            (batch,) = table.select(range(len(keys), table.num_columns)).combine_chunks().to_batches()
            tensor = batch.to_tensor(null_to_nan=True, row_major=False)
            readings = np.require(tensor.to_numpy().T, requirements="W")
        return make([table.column(at).combine_chunks() for at in range(len(keys))], readings)

    def _has_comments(self, block: bytes) -> bool:
        return b"#" in block and (block.startswith(b"# ") or b"\n# " in block)

    def _table(
        self, block: bytes, keys: list[int], values: list[int], kind: pa.DataType, mark: str
    ) -> pa.Table:
        """The columns `keys` and then `values`. It raises ArrowInvalid if a row or a number is amiss."""
        types = {str(at): _KEY_TYPE for at in keys} | {str(at): kind for at in values}
        row = self._rows[len(self._rows) // 2]
        has_trailing_delimiter = len(row) == self._width + 1 and not row[-1]
        if has_trailing_delimiter:
            types[str(self._width)] = pa.null()
        table = pyarrow.csv.read_csv(
            pa.py_buffer(block),
            pyarrow.csv.ReadOptions(
                column_names=list(map(str, range(self._width + has_trailing_delimiter))),
                use_threads=False,
                block_size=len(block) + 1,
            ),
            # In a lone column, an empty line is a missing reading.
            pyarrow.csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=self._width > 1),
            pyarrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=MISSING_MARKS,
                decimal_point=mark,
                check_utf8=False,
            ),
        )
        return table.remove_column(len(types) - 1) if has_trailing_delimiter else table

    def _as_text(self, block: bytes, keys: list[int], values: list[int]) -> pa.Table:
        """The slow way: every cell as text. Comments, further headers and short rows take Python's parser."""
        has_header = bool(self._header) and all(
            name.encode() in block for name in self._header[:_TELLING_HEADINGS]
        )
        is_mixed = self._has_comments(block) or b' "' in block or has_header
        if not is_mixed:
            with suppress(pa.ArrowInvalid):
                return self._table(block, keys, values, pa.string(), ".")
        try:
            rows = [row for row in self._split(decode(block)) if not self._is_aside(row)]
        except csv.Error:
            raise self._open_quote() from None
        for row in rows:
            if any(row[self._width :]):
                raise InputError(
                    f"{self._where_line(row)}: more cells than the {self._width} of the other rows. Name every "
                    "column, and put quotes around a cell that holds the delimiter."
                )
        columns = [[row[at] if at < len(row) else "" for row in rows] for at in keys + values]
        return pa.table(
            [pa.array(cells, pa.string()) for cells in columns], names=list(map(str, keys + values))
        )

    def _where_line(self, row: list[str]) -> str:
        line = self._delimiter.join(row)
        return f'{self.where(line)}, at "{line[:MAX_SHOWN_CELL]}"'

    def _is_aside(self, row: list[str]) -> bool:
        """Whether a row among the readings is empty, a comment, or the header again."""
        if not row:
            return self._width > 1
        return is_comment(row) or (
            bool(self._header) and row[1:] == self._header[1:] and tidy(row[0]) == self._header[0]
        )


def _wide_encoding(start: bytes) -> str | None:
    """The encoding of a file that starts so, if it has several bytes for each character."""
    if b"\0" not in start and not start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return None
    text = decode(start)
    return next(
        (name for name in _WIDE_ENCODINGS if decode(start.decode(name, "replace").encode()) == text), None
    )


def _without_lines(block: bytes, count: int) -> bytes:
    ends = list(islice(re.finditer(rb"\r{0,2}\n|\r", block), count))
    return block[ends[-1].end() :] if ends else block.removeprefix(b"\xef\xbb\xbf")
