"""A file's rows as blocks of arrays. Names and times repeat, so each row holds only a code for them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io import limits
from cosim.io.series.stamps import Values
from cosim.io.tables.cells import tidy

Codes = NDArray[np.integer]
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_THREADS = 8  # each holds a block of the file in memory
_MOST_DOUBLES = 2**25  # more readings than this are held in single precision: seven digits, half the memory


@dataclass(frozen=True)
class Coded:
    """Some columns of a run of rows."""

    codes: Codes  # for each row, its position in `distinct`
    distinct: list[pa.Array]  # for each column, its cell in each combination that occurs


@dataclass(frozen=True)
class RowBlock:
    """A run of a file's rows."""

    labels: Coded  # whose readings they are: the meter, and any channel
    times: Coded
    values: Values  # (columns of readings, rows); NaN where missing


# From the columns that are not readings, and the readings.
MakeBlock = Callable[[list[pa.Array], Values], RowBlock]


class MeterSource(Protocol):
    """A file whose first rows have been looked at. A column is known by its position."""

    place: str  # the file, and the sheet, as messages name them
    headings: list[str]  # "column 1", "column 2", ... where it has none
    has_header: bool
    units: list[str]  # from a row of units below the header; empty where it has none
    is_in_stored_form: bool  # as a result keeps its meters: floats, beside at most a "time" with a zone

    def sample(self, column: int) -> list[str]:
        """A column's first cells, as text."""

    def where(self, cell: str) -> str:
        """The file, and if it has numbered rows the first with this cell, to open a message with."""

    def read(self, keys: list[int], values: list[int], make: MakeBlock, is_exact: bool) -> list[RowBlock]:
        """All rows, in order. With `is_exact` the readings are in double precision, however many they are."""


def in_threads(work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
    """`map` on all cores, which takes up an item only when a thread is about to be free."""
    threads = min(pa.cpu_count(), _MOST_THREADS)
    running: deque[Future[Outcome]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads + 1:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def precision(readings: float, is_exact: bool) -> type[np.floating]:
    """The type in which so many readings are held."""
    return np.float64 if is_exact or readings <= _MOST_DOUBLES else np.float32


def check_size(place: str, meters: int = 0, readings: float = 0, hint: str = "") -> None:
    """Refuse a file with more meters or readings than the limits. `hint` ends the message."""
    if meters > limits.MAX_METERS:
        raise InputError(
            f"{place}: {meters:,} meters, over the limit of {limits.MAX_METERS:,}. Export only this feeder's.{hint}"
        )
    if readings > limits.MAX_READINGS:
        raise InputError(
            f"{place}: about {readings:,.0f} readings, over the limit of {limits.MAX_READINGS:,}. Export fewer meters, "
            f"a shorter time or longer intervals.{hint}"
        )


def coded(columns: Sequence[pa.Array], rows: int) -> Coded:
    """Number the combinations of cells in `columns`. With no columns, all `rows` have the one code 0."""
    if not columns:
        return Coded(np.zeros(rows, np.uint8), [])
    codes, cells = _dictionary(columns[0])
    distinct = [cells]
    for column in columns[1:]:
        own, cells = _dictionary(column)
        codes, pairs = _dictionary(pa.array(codes.astype(np.int64) * len(cells) + own))
        before, last = np.divmod(pairs.to_numpy(), max(1, len(cells)))
        distinct = [*(each.take(before) for each in distinct), cells.take(last)]
    return Coded(codes.astype(np.min_scalar_type(len(distinct[0]))), distinct)


def merged(parts: Sequence[Coded]) -> tuple[list[pa.Array], list[Codes]]:
    """The combinations in all of `parts`, and for each part where its own are among them."""
    if len(parts) == 1 or not parts[0].distinct:
        count = len(parts[0].distinct[0]) if parts[0].distinct else 1
        return parts[0].distinct, [np.arange(count)] * len(parts)
    columns = [pa.concat_arrays(own) for own in zip(*(part.distinct for part in parts), strict=True)]
    whole = coded(columns, len(columns[0]))
    ends = np.cumsum([len(part.distinct[0]) for part in parts])
    return whole.distinct, np.split(whole.codes, ends[:-1])


def _dictionary(column: pa.Array) -> tuple[Codes, pa.Array]:
    if pa.types.is_dictionary(column.type) and column.null_count:
        column = column.dictionary_decode()
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(column, null_encoding="encode")
    return column.indices.to_numpy(), column.dictionary


def texts(cells: pa.Array) -> list[str]:
    """Cells of any type as trimmed text; "" where there is none."""
    if pa.types.is_floating(cells.type):  # whole numbers, once a column has had a gap
        return [
            "" if cell is None or cell != cell else repr(cell).removesuffix(".0")
            for cell in cells.to_pylist()
        ]
    if pa.types.is_binary(cells.type):
        cells = cells.cast(pa.string())
    return ["" if cell is None else tidy(str(cell)) for cell in cells.to_pylist()]
