"""Whose readings a row has: its meter and channel, and whether `where` keeps it."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from cosim.errors import InputError, did_you_mean
from cosim.io.meters.files.blocks import Coded, Codes, MeterSource, RowBlock, check_size, coded, merged, texts
from cosim.io.meters.keys import MeterFile
from cosim.io.meters.layout import MeterLayout, position
from cosim.io.series.stamps import Values
from cosim.io.tables.table import listed
from cosim.io.text import MAX_SHOWN_CELL, from_text_cell


@dataclass(frozen=True)
class MeterSeries:
    """One channel of one meter."""

    meter: str
    channel: tuple[str, ...]  # its cell in each of the layout's `channels`
    unit: str  # as the file writes it; "" if it does not


def read_blocks(source: MeterSource, layout: MeterLayout, named: MeterFile) -> list[RowBlock]:
    """The rows that `where` keeps, without those that have neither a time nor a reading."""
    labels = _label_columns(layout)
    wanted = {labels.index(position(source, name, "where")): cells for name, cells in named.where.items()}
    seen: dict[int, set[str]] = defaultdict(set)

    def make(keys: list[pa.Array], values: Values) -> RowBlock:
        rows = values.shape[1]
        block = RowBlock(coded(keys[: len(labels)], rows), coded(keys[len(labels) :], rows), values)
        is_kept = np.ones(rows, bool)
        for at, choices in wanted.items():
            cells = texts(block.labels.distinct[at])
            seen[at].update(cells)
            folded = {choice.casefold() for choice in choices}
            is_kept &= np.array([cell.casefold() in folded for cell in cells], bool)[block.labels.codes]
        if block.times.distinct and (is_blank := _are_blank(block.times.distinct[0])).any():
            is_kept &= ~(is_blank[block.times.codes] & np.isnan(values).all(axis=0))
        if is_kept.all():
            return block
        return RowBlock(_kept(block.labels, is_kept), _kept(block.times, is_kept), values[:, is_kept])

    blocks = source.read([*labels, *layout.times.values()], layout.values, make, bool(named.cumulative))
    for (at, choices), name in zip(wanted.items(), named.where, strict=False):
        folded = {cell.casefold() for cell in seen[at]}
        if absent := [choice for choice in choices if choice.casefold() not in folded]:
            raise InputError(
                f'{source.place}: no row has "{absent[0]}" under "{name}", which has {listed(sorted(seen[at]))}.'
                + did_you_mean(absent[0], seen[at])
            )
    if blocks := [block for block in blocks if block.values.size]:
        return blocks
    raise InputError(
        f"{source.place}: no row of readings{' has all that `where` asks for' if wanted else ''}."
    )


def find_series(
    source: MeterSource, layout: MeterLayout, blocks: list[RowBlock], named: MeterFile
) -> tuple[list[MeterSeries], list[Codes], list[str]]:
    """The series in `blocks`, for each block the one that each of its codes stands for, and notes."""
    distinct, own_codes = merged([block.labels for block in blocks])
    check_size(source.place, len(distinct[0]) if distinct else 1, hint=" Or name the right `meter_column`.")
    columns = [texts(cells) for cells in distinct]
    if layout.meter is None:
        columns.insert(0, [Path(named.file.replace("\\", "/")).stem] * (len(columns[0]) if columns else 1))
    elif "" in columns[0]:
        raise InputError(
            f'{source.place}, column "{source.headings[layout.meter]}": a row names no meter. Give each row its own.'
        )
    numbers: dict[MeterSeries, int] = {}
    number_of_code = []
    for meter, *channel in zip(*columns, strict=True):
        if "\n" in meter:
            raise InputError(
                f'{source.place}: a quotation mark (") before {meter[:MAX_SHOWN_CELL]!r} is never closed.'
            )
        unit = "" if layout.unit is None else channel[layout.channels.index(layout.unit)]
        own = MeterSeries(from_text_cell(meter), tuple(cell.casefold() for cell in channel), unit)
        number_of_code.append(numbers.setdefault(own, len(numbers)))
    notes = _check_channels(source, layout, named, columns)
    return list(numbers), [np.array(number_of_code)[codes] for codes in own_codes], notes


def _label_columns(layout: MeterLayout) -> list[int]:
    return layout.channels if layout.meter is None else [layout.meter, *layout.channels]


def _are_blank(cells: pa.Array) -> np.ndarray:
    is_blank = cells.is_null()
    if pa.types.is_string(cells.type):
        is_blank = pa.compute.equal(pa.compute.utf8_trim_whitespace(cells), "").fill_null(True)
    return is_blank.to_numpy(zero_copy_only=False)


def _kept(cells: Coded, is_kept: np.ndarray) -> Coded:
    codes = cells.codes[is_kept]
    if not cells.distinct:
        return Coded(codes, [])
    is_used = np.zeros(len(cells.distinct[0]), bool)
    is_used[codes] = True
    renumbered = (np.cumsum(is_used) - 1).astype(codes.dtype)
    return Coded(renumbered[codes], [own.filter(is_used) for own in cells.distinct])


def _check_channels(
    source: MeterSource, layout: MeterLayout, named: MeterFile, columns: list[list[str]]
) -> list[str]:
    """Refuse a meter with several channels, unless `where` lists them. `columns` has the meters, then the channels."""
    chosen = {position(source, name, "where") for name in named.where}
    notes = []
    for at, cells in zip(layout.channels, columns[1:], strict=True):
        heading = source.headings[at]
        by_meter = defaultdict(set)
        for meter, cell in zip(columns[0], cells, strict=True):
            by_meter[meter].add(cell.casefold())
        found = sorted(set(cells))
        has_several = any(len(own) > 1 for own in by_meter.values())
        if has_several and at not in chosen:
            raise InputError(
                f'{source.place}: a meter has several channels under "{heading}": {listed(found)}. Choose one with '
                f'`where = {{ "{heading}" = "{found[0]}" }}`, or list those that add up to the load.'
            )
        if has_several:
            notes.append(f"{source.place}: each meter's {listed(found)} are added up.")
        elif at not in chosen and at != layout.unit:
            notes.append(
                f'{source.place}: each meter has one "{heading}", which is taken as its load: {listed(found)}.'
            )
    return notes
