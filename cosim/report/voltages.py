"""Reduces a study's voltages to what can be drawn, block by block, keeping the extremes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from cosim.report.layout import Layout
from cosim_controllers.arrays import Floats, Ints

GRADE_EDGES = np.array([-1.2, -1, -0.6, -0.2, 0.2, 0.6, 1, 1.2])  # of `position`


@dataclass(frozen=True)
class VoltageExtremes:
    """In pu, over a bus's phases, with buses in the layout's order. NaN where a bus has no voltage."""

    lowest: Floats  # (columns, buses)
    highest: Floats
    frames: Floats  # (frames, buses): the phase furthest from the middle of the band


def position(voltage_pu: Floats, band: Floats) -> Floats:
    """-1 at each bus's lower limit and 1 at its upper one. `band` is (buses, 2), in pu."""
    low, high = band.T
    return np.round(2 * (voltage_pu - low) / (high - low) - 1, decimals=12)


def furthest(low: Floats, high: Floats) -> Floats:
    """Of two positions, the one further from the middle."""
    return np.where(high >= -low, high, low)


def grade(positions: Floats) -> Ints:
    """The colour class of each position. A limit itself is in the band; NaN gets the class after the last."""
    above = np.searchsorted(GRADE_EDGES, positions, side="left")
    below = np.searchsorted(GRADE_EDGES, positions, side="right")
    grades = np.where(positions > 0, above, below)
    return np.where(np.isnan(positions), len(GRADE_EDGES) + 1, grades)


def voltage_extremes(
    blocks: Iterable[pd.DataFrame], layout: Layout, steps: int, column_steps: int, frames: Ints
) -> VoltageExtremes:
    """The extremes in each run of `column_steps` of the study's `steps`, and the voltages at the steps `frames`.

    `blocks` are the table of voltages in runs of whole steps. Every step lists the same points in the same order.
    """
    remaining = iter(blocks)
    first_block = next(remaining)
    hours = first_block["hour"].to_numpy()
    bus_of_point = np.array([layout.index[name] for name in first_block["bus"][hours == hours[0]]])
    points = len(bus_of_point)
    lowest = np.full((math.ceil(steps / column_steps), points), np.nan)
    highest = lowest.copy()
    at_frames = np.full((len(frames), points), np.nan)

    first = 0
    for block in chain([first_block], remaining):
        values = block["pu"].to_numpy(float).reshape(-1, points)
        last = first + len(values)
        for column in range(first // column_steps, (last - 1) // column_steps + 1):
            part = values[max(column * column_steps - first, 0) : (column + 1) * column_steps - first]
            np.fmin(lowest[column], np.fmin.reduce(part), out=lowest[column])
            np.fmax(highest[column], np.fmax.reduce(part), out=highest[column])
        here = (first <= frames) & (frames < last)
        at_frames[here] = values[frames[here] - first]
        first = last

    order = np.argsort(bus_of_point, kind="stable")
    measured_buses, starts = np.unique(bus_of_point[order], return_index=True)

    def by_bus(extreme: np.ufunc, by_point: Floats) -> Floats:
        found = np.full((len(by_point), len(layout.names)), np.nan)
        found[:, measured_buses] = extreme.reduceat(by_point[:, order], starts, axis=1)
        return found

    low = by_bus(np.fmin, at_frames)
    high = by_bus(np.fmax, at_frames)
    middle = np.nan_to_num(layout.band.mean(axis=1), nan=1.0)
    return VoltageExtremes(
        lowest=by_bus(np.fmin, lowest),
        highest=by_bus(np.fmax, highest),
        frames=np.where(high - middle >= middle - low, high, low),
    )
