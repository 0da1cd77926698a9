"""Meters in a Parquet file, read a few columns or a row group at a time."""

from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cosim.errors import InputError
from cosim.io.meters.files.blocks import MakeBlock, RowBlock, check_size, in_threads, precision, texts
from cosim.io.meters.files.numbers import text_numbers
from cosim.io.series.stamps import Values
from cosim.io.tables.cells import SAMPLE_ROWS

_SAMPLED_AT_ONCE = 12  # columns, since a file with thousands is slow to open
_BATCH_VALUES = 2**20  # read at a time by each thread


class ParquetSource:
    """A `MeterSource` for Parquet. `mark` is the decimal mark of readings that are stored as text."""

    has_header = True

    def __init__(self, path: Path, mark: str | None) -> None:
        self.place = str(path)
        self._path = path
        self._mark = mark or "."
        with pq.ParquetFile(path) as file:
            self._metadata = file.metadata
            schema = file.schema_arrow
        if not self._metadata.num_rows:
            raise InputError(f"{path}: no rows of readings.")
        # What pandas leaves of a frame's row numbers is not a meter.
        self._fields = [
            field
            for field in schema
            if not (field.name.startswith("__index_level") and pa.types.is_integer(field.type))
        ]
        self.headings = [field.name for field in self._fields]
        self.units = [""] * len(self.headings)
        others = [field for field in self._fields if not pa.types.is_floating(field.type)]
        self.is_in_stored_form = all(
            field.name == "time" and getattr(field.type, "tz", None) for field in others
        )
        for field in others:
            if pa.types.is_nested(field.type):
                raise InputError(
                    f'{path}: the column "{field.name}" holds lists or records. Save a flat table.'
                )
        if len(set(self.headings)) < len(self.headings):
            twice = next(name for name in self.headings if self.headings.count(name) > 1)
            raise InputError(f'{path}: several columns are called "{twice}". Rename all but one.')
        self._samples: dict[int, list[str]] = {}

    def sample(self, column: int) -> list[str]:
        if column not in self._samples:
            names = self.headings[column : column + _SAMPLED_AT_ONCE]
            with self._open([]) as file:
                batch = next(file.iter_batches(SAMPLE_ROWS, columns=names, use_threads=False))
            self._samples |= {at: texts(batch.column(name)) for at, name in enumerate(names, column)}
        return self._samples[column]

    def where(self, cell: str) -> str:
        return self.place

    def read(self, keys: list[int], values: list[int], make: MakeBlock, is_exact: bool) -> list[RowBlock]:
        count = self._metadata.num_rows * len(values)
        check_size(self.place, readings=count)
        is_single = not is_exact and all(self._fields[at].type == pa.float32() for at in values)
        dtype = np.float32 if is_single else precision(count, is_exact)
        key_names = [self.headings[at] for at in keys]
        names = [self.headings[at] for at in values]
        if len(names) > 1:
            return [self._by_columns(key_names, names, dtype, make)]
        read_group = partial(self._row_group, key_names, names[0], dtype, make)
        groups = in_threads(read_group, range(self._metadata.num_row_groups))
        return [block for blocks in groups for block in blocks]

    def _open(self, keys: list[str]) -> pq.ParquetFile:
        return pq.ParquetFile(self._path, metadata=self._metadata, read_dictionary=keys, pre_buffer=False)

    def _row_group(
        self, keys: list[str], name: str, dtype: type[np.floating], make: MakeBlock, group: int
    ) -> list[RowBlock]:
        blocks = []
        with self._open(keys) as file:
            for batch in file.iter_batches(_BATCH_VALUES, [group], [*keys, name], use_threads=False):
                readings = np.empty((1, batch.num_rows), dtype)
                readings[0] = self._numbers(batch.column(name), name)
                blocks.append(make([batch.column(key) for key in keys], readings))
        return blocks

    def _by_columns(
        self, keys: list[str], names: list[str], dtype: type[np.floating], make: MakeBlock
    ) -> RowBlock:
        readings = np.empty((len(names), self._metadata.num_rows), dtype)
        at_once = max(1, _BATCH_VALUES // self._metadata.num_rows)
        threads = pa.cpu_count()

        def read_share(thread: int) -> None:
            with self._open([]) as file:  # once for each thread, since thousands of columns are slow to open
                for first in range(thread * at_once, len(names), threads * at_once):
                    own = names[first : first + at_once]
                    table = file.read(own, use_threads=False)
                    for row, name in enumerate(own, first):
                        readings[row] = self._numbers(table.column(name), name)

        list(in_threads(read_share, range(threads)))
        with self._open([]) as file:
            table = file.read(keys)
        return make([table.column(key).combine_chunks() for key in keys], readings)

    def _numbers(self, column: pa.Array | pa.ChunkedArray, name: str) -> Values:
        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind):
            return np.asarray(column)
        if isinstance(column, pa.ChunkedArray):
            column = column.combine_chunks()
        if pa.types.is_decimal(kind) or pa.types.is_null(kind):
            return np.asarray(column.cast(pa.float64()))
        return text_numbers(column.cast(pa.string()), name, self._mark, self.where)
