"""Boils a study's voltages down to what can be drawn, block by block, keeping the extremes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.report.layout import Layout
from cosim_controllers.arrays import Floats, Ints

GRADE_EDGES = np.array([-1.2, -1, -0.6, -0.2, 0.2, 0.6, 1, 1.2])  # of `position`


@dataclass(frozen=True)
class Digest:
    """In pu, over a bus's phases, with buses in the layout's order. NaN where a bus has no voltage."""

    lowest: Floats  # (columns, buses)
    highest: Floats
    frames: Floats  # (frames, buses): the phase furthest from the middle of the band


def position(voltage_pu: Floats, band: Floats) -> Floats:
    """-1 at each bus's lower limit and 1 at its upper one."""
    return np.round(2 * (voltage_pu - band[:, 0]) / (band[:, 1] - band[:, 0]) - 1, 12)


def furthest(low: Floats, high: Floats) -> Floats:
    """Of two positions, the one further from the middle."""
    return np.where(high >= -low, high, low)


def grade(positions: Floats) -> Ints:
    """The colour class of each position. A limit itself is in the band; NaN gets the class after the last."""
    above, below = (np.searchsorted(GRADE_EDGES, positions, side) for side in ("left", "right"))
    return np.where(np.isnan(positions), len(GRADE_EDGES) + 1, np.where(positions > 0, above, below))


def digest(
    blocks: Iterable[pd.DataFrame], layout: Layout, steps: int, column_steps: int, frames: Ints
) -> Digest:
    """Every step lists the same points in the same order."""
    first, bus = 0, np.zeros(0, int)
    for block in blocks:
        if not first:
            hours = block["hour"].to_numpy()
            bus = np.array([layout.index[name] for name in block["bus"][hours == hours[0]]])
            lowest, highest = np.full((2, -(-steps // column_steps), len(bus)), np.nan)
            shown = np.full((len(frames), len(bus)), np.nan)
        values = block["pu"].to_numpy(float).reshape(-1, len(bus))
        last = first + len(values)
        for column in range(first // column_steps, (last - 1) // column_steps + 1):
            part = values[max(column * column_steps - first, 0) : (column + 1) * column_steps - first]
            np.fmin(lowest[column], np.fmin.reduce(part), out=lowest[column])
            np.fmax(highest[column], np.fmax.reduce(part), out=highest[column])
        here = (first <= frames) & (frames < last)
        shown[here], first = values[frames[here] - first], last

    order = np.argsort(bus, kind="stable")
    present, starts = np.unique(bus[order], return_index=True)

    def by_bus(extreme: np.ufunc, points: Floats) -> Floats:
        found = np.full((len(points), len(layout.names)), np.nan)
        found[:, present] = extreme.reduceat(points[:, order], starts, axis=1)
        return found

    low, high = by_bus(np.fmin, shown), by_bus(np.fmax, shown)
    middle = np.nan_to_num(layout.band.mean(axis=1), nan=1.0)
    worst = np.where(high - middle >= middle - low, high, low)
    return Digest(by_bus(np.fmin, lowest), by_bus(np.fmax, highest), worst)
