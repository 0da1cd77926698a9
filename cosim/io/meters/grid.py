"""Rows in any order, put into one array with a column for each series and a row for each time.

A series that has a time more than once gets a further row for it. Whether that is an hour that the clocks repeat, a
harmless copy or a contradiction is for `series/stamps.py` to say.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.errors import InputError
from cosim.io.meters.files.blocks import Codes, RowBlock, check_size, in_threads
from cosim.io.series.stamps import Values

_MOST_REPEATED_ROWS = 10_000_000  # more than this are another channel, and would take long to sort
_MOST_COPIES = 8  # of one reading
_MICROSECONDS_AN_HOUR = 3600 * 10**6

Positions = NDArray[np.intp]


class RepeatedRowsError(InputError):
    """So many rows repeat a meter and a time that some column must tell them apart."""


@dataclass(frozen=True)
class PlacedBlock:
    """A block, with the series and the time that each of its codes stands for."""

    block: RowBlock
    series: Codes
    times: Codes

    def cells(self, rows: Positions, height: int) -> Positions:
        """Each row's place in a flat array with `height` places a series, if time t is at `rows[t]`."""
        cells = (self.series.astype(np.intp) * height).take(self.block.labels.codes)
        cells += rows[self.times].take(self.block.times.codes)
        return cells


@dataclass(frozen=True)
class ReadingGrid:
    """Readings by series and row."""

    values: Values  # (series, rows, readings in a row of the file); NaN where the file has none
    times: Positions  # for each row, which of the distinct times it has
    repeats: Positions  # for each series, how many of its rows repeat a time


def to_grid(
    blocks: Sequence[PlacedBlock], series_count: int, instants: NDArray[np.int64], place: str
) -> ReadingGrid:
    """The readings of `blocks`, whose distinct times are at `instants`, in microseconds and rising."""
    width = blocks[0].block.values.shape[0]
    check_size(place, series_count, series_count * len(instants) * width, " Or look for a mistyped date.")
    series, time, copy, repeated = _repeats(blocks, series_count, len(instants))
    # The rows of a repeated hour follow the whole of the first, as they do in elapsed time.
    further = np.unique(time[copy > 0] * _MOST_COPIES + copy[copy > 0])
    keys = np.concatenate([np.arange(len(instants)) * _MOST_COPIES, further])
    times, copies = np.divmod(keys, _MOST_COPIES)
    check_size(place, readings=series_count * len(keys) * width)
    order = np.lexsort((times, copies, instants[times] // _MICROSECONDS_AN_HOUR))
    rows = np.argsort(order)
    values = np.full((series_count * len(keys), width), np.nan, blocks[0].block.values.dtype)

    def put(placed: PlacedBlock) -> None:
        cells = placed.cells(rows, len(keys))
        if width == 1:
            values[:, 0][cells] = placed.block.values[0]
        else:
            values[cells] = placed.block.values.T

    list(in_threads(put, blocks))
    values[series * len(keys) + rows[pd.Index(keys).get_indexer(time * _MOST_COPIES + copy)]] = repeated
    repeats = np.bincount(series[copy > 0], minlength=series_count)
    return ReadingGrid(values.reshape(series_count, len(keys), width), times[order], repeats)


def _repeats(
    blocks: Sequence[PlacedBlock], series_count: int, time_count: int
) -> tuple[Positions, Positions, Positions, Values]:
    """The rows that share their series and time: those two, which copy each is from 0, and their readings."""
    cells_of = partial(PlacedBlock.cells, rows=np.arange(time_count), height=time_count)
    counts = np.zeros(series_count * time_count, np.uint8)
    row_count = 0
    for cells in in_threads(cells_of, blocks):
        np.add.at(counts, cells, np.uint8(1))
        row_count += len(cells)
    surplus = row_count - np.count_nonzero(counts)
    if not surplus:
        none = np.zeros(0, np.intp)
        return none, none, none, blocks[0].block.values[:, :0].T
    has_overflowed = surplus > np.iinfo(counts.dtype).max - 1 and counts.sum(dtype=np.int64) != row_count
    most_at_time = counts.reshape(series_count, time_count).max(axis=0)
    if surplus > _MOST_REPEATED_ROWS or most_at_time.max() > _MOST_COPIES or has_overflowed:
        raise RepeatedRowsError

    def repeated_in(placed: PlacedBlock) -> tuple[Positions, Values]:
        block = placed.block
        rows = np.flatnonzero((most_at_time[placed.times] > 1).take(block.times.codes))
        cells = placed.series[block.labels.codes[rows]].astype(np.intp) * time_count
        cells += placed.times[block.times.codes[rows]]
        is_repeated = counts[cells] > 1
        return cells[is_repeated], block.values[:, rows[is_repeated]].T

    cells, readings = map(np.concatenate, zip(*in_threads(repeated_in, blocks), strict=True))
    copy = pd.Series(cells).groupby(cells).cumcount(ascending=not _is_newest_first(blocks)).to_numpy()
    series, time = np.divmod(cells, time_count)
    return series, time, copy, readings


def _is_newest_first(blocks: Sequence[PlacedBlock]) -> bool:
    first = blocks[0]
    labels = first.block.labels.codes
    own_times = first.times[first.block.times.codes[labels == labels[0]]]
    return bool(np.sign(np.diff(own_times.astype(np.intp))).sum() < 0)
