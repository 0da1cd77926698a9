"""Labels on a map, placed greedily: each in turn takes the spot near its bus that covers the least.

Places and lengths are in points. A box is a centre with a half-width and a half-height.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from cosim.report.formats import short
from cosim.report.layout import Layout
from cosim.report.plotting.canvas import POINTS_PER_INCH
from cosim.report.plotting.colours import INK, PALE
from cosim.report.plotting.map_parts import dot_size, is_dense, to_points
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAMED_BUSES = 40  # on a feeder up to this size, every bus is named
_MAX_LABELS = 30
_MAX_LINES = 4

# The spots tried are each direction at each distance from the bus. A leader is the line out to a spot.
_COMPASS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
_RINGS = [12, 25, 44, 66]
_DIRECTIONS = np.tile(_COMPASS, (len(_RINGS), 1))
_DISTANCES = np.repeat(_RINGS, len(_COMPASS))
_LEADERS = _DIRECTIONS * (_DISTANCES / np.hypot(*_DIRECTIONS.T))[:, None]
_LEADER_TESTED_AT = 0.7  # the share of its length at which it is tested for crossing a label

_CHARACTER_HALF_SIZE = np.array([2.3, 5.0])
_PADDING = np.array([3, 2])
_TRUCK_OFFSET = (0, 13)  # of its icon from its bus
_TRUCK_HALF_SIZE = (11.0, 7.0)
_MARKER_CLEARANCE = 8
_DOT_CLEARANCE = 7

# A spot's cost is counted in covered dots of full size.
_FULL_DOT_AREA = 100
_CLASH_COST = 100  # for covering a label, a truck or a marker, or leaving the map
_CROSSING_COST = 5
_DISTANCE_PER_COST = 30


def draw_labels(
    axes: Axes, layout: Layout, notes: Mapping[str, list[str]], stops: Sequence[str] = ()
) -> None:
    """Label each bus in `notes` with its lines of text. Above each bus in `stops`, leave room for a truck."""
    if len(layout.names) <= NAMED_BUSES:
        _name_buses(axes, layout, [bus for bus in layout.names if bus not in notes])
    dots = to_points(axes, layout.xy)
    lower_left, upper_right = axes.bbox.get_points() * POINTS_PER_INCH / axes.figure.dpi
    markers = dots[[layout.index[bus] for bus in notes]]
    taken_centres = dots[[layout.index[bus] for bus in stops]] + _TRUCK_OFFSET
    taken_halves = np.full(taken_centres.shape, _TRUCK_HALF_SIZE)
    for bus in islice(notes, _MAX_LABELS):
        lines = _label_lines(bus, notes[bus])
        half = _CHARACTER_HALF_SIZE * (max(map(len, lines)), len(lines)) + _PADDING
        anchor = dots[layout.index[bus]]
        spots = anchor + _DIRECTIONS * half + _LEADERS

        outside = ((spots - half < lower_left) | (spots + half > upper_right)).any(axis=1)
        on_labels = _count_near(spots, taken_centres, taken_halves + half)
        on_markers = _count_near(spots, markers, half + _MARKER_CLEARANCE)
        on_dots = _count_near(spots, dots, half + _DOT_CLEARANCE)
        crossings = _count_near(anchor + _LEADER_TESTED_AT * _LEADERS, taken_centres, taken_halves)
        cost = (
            _CLASH_COST * (on_labels + on_markers + outside)
            + _CROSSING_COST * crossings
            + on_dots * dot_size(layout) ** 2 / _FULL_DOT_AREA
            + _DISTANCES / _DISTANCE_PER_COST
        )
        best = spots[np.argmin(cost)]

        taken_centres = np.vstack([taken_centres, best])
        taken_halves = np.vstack([taken_halves, half])
        _draw_label(axes, layout, bus, lines, best)


def _name_buses(axes: Axes, layout: Layout, buses: Sequence[str]) -> None:
    for bus in buses:
        place = tuple(layout.at(bus))
        axes.annotate(
            short(bus, most=10), place, xytext=(4, -13), textcoords="offset points", fontsize=7, color=INK
        )


def _label_lines(bus: str, notes: list[str]) -> list[str]:
    if len(notes) > _MAX_LINES:
        notes = [*notes[: _MAX_LINES - 1], "and more"]
    return [f"bus {short(bus)}", *notes]


def _count_near(spots: Floats, others: Floats, room: Floats) -> Floats:
    """How many of `others` are within `room` of each spot, both across and up."""
    return (np.abs(spots[:, None] - others) < room).all(axis=2).sum(axis=1)


def _draw_label(axes: Axes, layout: Layout, bus: str, lines: list[str], centre: Floats) -> None:
    x, y = axes.transData.inverted().transform(centre * axes.figure.dpi / POINTS_PER_INCH)
    bus_x, bus_y = layout.at(bus)
    axes.plot([bus_x, x], [bus_y, y], color=INK, lw=0.5, zorder=5 if is_dense(layout) else 2.5)
    box = {"fc": "white", "ec": PALE, "alpha": 0.9, "pad": 1.5}
    axes.text(x, y, "\n".join(lines), ha="center", va="center", fontsize=8, zorder=7, bbox=box)
