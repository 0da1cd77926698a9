"""The part of a large table that a profile needs, picked out by pyarrow: of Parquet, and of long CSV files."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from cosim.errors import InputError
from cosim.io.limits import MAX_ROWS, MEGABYTE
from cosim.io.tables.cells import SAMPLE_ROWS, StoredNumber, tidy
from cosim.io.tables.delimited import read_delimited
from cosim.io.tables.headers import fold
from cosim.io.tables.sheets import Sheet
from cosim.io.tables.table import Table, table_in
from cosim.io.tables.times.roles import is_time_heading
from cosim.io.text import read_text

_PARQUET_START = b"PAR1"
_LONG_CSV_BYTES = MEGABYTE
_SAMPLE_CHARACTERS = 100_000
_MOST_COLUMNS = 20  # that are read where none is named; a message lists fewer


def is_parquet(path: Path) -> bool:
    """By its content. A file that can't be opened is left for the reader of text to report."""
    try:
        with path.open("rb") as file:
            return file.read(len(_PARQUET_START)) == _PARQUET_START
    except OSError:
        return False


def read_parquet_table(path: Path, column: str | None, where: Mapping[str, str]) -> Table:
    """The part of a Parquet file that a profile needs: `column`, the times, and the rows that may fit `where`."""
    try:
        schema = pq.read_schema(path)
        empty = Table(str(path), schema.names, [[] for _ in schema.names], [], 1, "", [""] * len(schema))
        keys = {schema.names[empty.position(key)]: value for key, value in where.items()}
        wanted = schema.names[:_MOST_COLUMNS] if column is None else [schema.names[empty.position(column)]]
        names = [each.name for each in schema if each.name in (*wanted, *keys) or _may_tell_time(each)]
        rows = pq.read_table(path, columns=names)
        for key, value in keys.items():
            rows = _fitting(rows, key, value)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: a damaged Parquet file ({error}). Export it again.") from None
    if len(rows) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows. Choose some with `where`.")
    rows = rows.drop_columns([each.name for each in rows.schema if _is_row_number(each)])
    cells = [_cells(each) for each in rows.columns]
    return Table(str(path), rows.column_names, cells, list(range(1, len(rows) + 1)), 1, "", [""] * len(cells))


def read_long_csv(path: Path, required: list[str], where: Mapping[str, str]) -> Table | None:
    """The rows of a large, regular CSV file that may fit `where`; None for any other file."""
    if not (where and path.is_file() and path.stat().st_size > _LONG_CSV_BYTES):
        return None
    text = read_text(path)
    lines = text[:_SAMPLE_CHARACTERS].split("\n")[:-1][:SAMPLE_ROWS]
    try:
        sample = read_delimited("\n".join(lines), str(path))
        top = table_in(Sheet(str(path), sample.rows, sample.delimiter), required)
        keys = {top.columns[top.position(key)]: value for key, value in where.items()}
        if "\0" in text or not len(top) or len(set(top.columns)) < len(top.columns):
            return None
        rows = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(skip_rows=top.row_numbers[0] - 1, column_names=top.columns),
            pyarrow.csv.ParseOptions(delimiter=top.delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(top.columns, pa.string())),
        )
    except (InputError, pa.ArrowException):  # the reader of all tables copes with it, or says what is wrong
        return None
    rows = rows.append_column("", pa.array(top.row_numbers[0] + np.arange(len(rows))))
    for key, value in keys.items():
        rows = _fitting(rows, key, value)
    *columns, numbers = (column.to_pylist() for column in rows.columns)
    return replace(top, cells=[list(map(tidy, column)) for column in columns], row_numbers=numbers)


def _may_tell_time(field: pa.Field) -> bool:
    is_text = pa.types.is_string(field.type) or pa.types.is_large_string(field.type)
    return bool(pa.types.is_temporal(field.type) or is_text or is_time_heading(field.name))


def _is_row_number(field: pa.Field) -> bool:
    """Whether it is the index that pandas stores with rows that were picked from a larger table."""
    return bool(field.name.startswith("__index_level_") and pa.types.is_integer(field.type))


def _fitting(rows: pa.Table, key: str, value: str) -> pa.Table:
    """The rows with that value. If there is none, one row of each other value, for a message to offer."""
    texts = rows[key].cast(pa.string())
    known = pc.unique(texts).drop_null().to_pylist()
    if fitting := [each for each in known if fold(tidy(each)) == fold(value)]:
        return rows.filter(pc.is_in(texts, pa.array(fitting)))
    return rows.take(pc.index_in(pa.array(known, pa.string()), texts))


def _cells(column: pa.ChunkedArray) -> list[str]:
    if pa.types.is_timestamp(column.type):
        times = column.to_pandas().dt.round("s")
        if column.type.tz is not None:
            return list(times.dt.strftime("%Y-%m-%dT%H:%M:%S%z").fillna(""))
        return list(np.where(times.isna(), "", np.datetime_as_string(times.to_numpy(), "s")).tolist())
    texts = (
        column.cast(pa.string()).to_pylist() if not pa.types.is_nested(column.type) else [""] * len(column)
    )
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return [StoredNumber(text) if text and is_number else text or "" for text in texts]
