"""One column of a Parquet file, with the columns that tell its time."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cosim.errors import InputError
from cosim.io.limits import MAX_ROWS
from cosim.io.tables.cells import StoredNumber
from cosim.io.tables.headers import fold
from cosim.io.tables.table import Table
from cosim.io.tables.times.roles import is_time_heading

_PARQUET_START = b"PAR1"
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
    if fitting := [each for each in known if fold(each) == fold(value)]:
        return rows.filter(pc.is_in(texts, pa.array(fitting)))
    return rows.take(pc.index_in(pa.array(known, pa.string()), texts))


def _cells(column: pa.ChunkedArray) -> list[str]:
    if pa.types.is_timestamp(column.type):
        return [("" if each is pd.NaT else each.isoformat()) for each in column.to_pandas()]
    texts = (
        column.cast(pa.string()).to_pylist() if not pa.types.is_nested(column.type) else [""] * len(column)
    )
    is_number = pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)
    return [StoredNumber(text) if text and is_number else text or "" for text in texts]
