"""Labels on a map, placed greedily: each in turn takes the free spot near its bus that covers the least.

No label overlaps another or leaves the map. One with no room near its bus goes to the nearest free spot, and one
with no room anywhere is left out. Places and lengths are in points. A box is a centre with a
half-width and a half-height.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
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

NAMED_BUSES = 40  # on a feeder up to this size, every bus that has room is named
_MAX_LABELS = 40
_MAX_LINES = 6

# The spots tried first are each direction at each distance from the bus. A leader is the line out to a spot.
_COMPASS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
_RINGS = [12, 25, 44, 66]
_DIRECTIONS = np.tile(_COMPASS, (len(_RINGS), 1))
_LEADERS = _DIRECTIONS * (np.repeat(_RINGS, len(_COMPASS)) / np.hypot(*_DIRECTIONS.T))[:, None]
_GRID_SPACING = 12  # of the spots that are tried next, all over the map
_LEADER_TESTED_AT = (0.25, 0.5, 0.75)  # the shares of its length at which it is tested for crossing a label
_NAME_CORNERS = np.array([(1, -1), (1, 1), (-1, -1), (-1, 1)])  # for a bus's bare name, the best first
_NAME_GAP = np.array([3, 4])

_LABEL_FONT_SIZE = 8
_NAME_FONT_SIZE = 7
_LINE_HEIGHT = 1.25  # in font sizes
_WIDTH_MARGIN = 1.05  # a browser sets the text in a font of its own
_LABEL_PADDING = np.array([3, 2.5])
_TRUCK_OFFSET = (0, 13)  # of its icon from its bus
_TRUCK_HALF_SIZE = (11.0, 7.0)
_MARKER_CLEARANCE = 8
_DOT_CLEARANCE = 7

# A spot's cost is counted in covered dots of full size.
_FULL_DOT_AREA = 100
_MARKER_COST = 100
_CROSSING_COST = 5
_DISTANCE_PER_COST = 30


class _FreeRoom:
    """The map's area, less the boxes that have been taken."""

    def __init__(self, axes: Axes) -> None:
        self._lower_left, self._upper_right = axes.bbox.get_points() * POINTS_PER_INCH / axes.figure.dpi
        self._centres = np.empty((0, 2))
        self._halves = np.empty((0, 2))

    def take(self, centre: Floats, half: Floats) -> None:
        self._centres = np.vstack([self._centres, centre])
        self._halves = np.vstack([self._halves, half])

    def boxes_over(self, places: Floats) -> Floats:
        """How many taken boxes cover each of `places`."""
        return _count_near(places, self._centres, self._halves)

    def free(self, spots: Floats, half: Floats) -> Floats:
        """Those of `spots` at which a box of this size fits."""
        inside = ((spots - half >= self._lower_left) & (spots + half <= self._upper_right)).all(axis=1)
        return spots[inside & (_count_near(spots, self._centres, self._halves + half) == 0)]

    def grid(self) -> Floats:
        """Spots all over the map."""
        (left, bottom), (right, top) = self._lower_left, self._upper_right
        return np.mgrid[left:right:_GRID_SPACING, bottom:top:_GRID_SPACING].reshape(2, -1).T


def draw_labels(
    axes: Axes, layout: Layout, notes: Mapping[str, list[str]], stops: Sequence[str] = ()
) -> None:
    """Label each bus in `notes` with its lines of text. Above each bus in `stops`, leave room for a truck."""
    dots = to_points(axes, layout.xy)
    markers = dots[[layout.index[bus] for bus in notes]]
    room = _FreeRoom(axes)
    for bus in stops:
        room.take(dots[layout.index[bus]] + _TRUCK_OFFSET, np.array(_TRUCK_HALF_SIZE))
    for bus in islice(notes, _MAX_LABELS):
        lines = _label_lines(bus, notes[bus])
        half = _half_size(lines, _LABEL_FONT_SIZE) + _LABEL_PADDING
        anchor = dots[layout.index[bus]]
        spots = room.free(anchor + _DIRECTIONS * half + _LEADERS, half)
        if _count_near(spots, markers, half + _MARKER_CLEARANCE).all():
            spots = room.free(room.grid(), half)
        if not len(spots):
            continue

        leaders = np.clip(anchor, spots - half, spots + half) - anchor
        crossings = sum(room.boxes_over(anchor + share * leaders) for share in _LEADER_TESTED_AT)
        cost = (
            _MARKER_COST * _count_near(spots, markers, half + _MARKER_CLEARANCE)
            + _CROSSING_COST * crossings
            + _count_near(spots, dots, half + _DOT_CLEARANCE) * dot_size(layout) ** 2 / _FULL_DOT_AREA
            + np.hypot(*leaders.T) / _DISTANCE_PER_COST
        )
        best = spots[np.argmin(cost)]
        room.take(best, half)
        _draw_label(axes, layout, bus, lines, best)
    if len(layout.names) <= NAMED_BUSES:
        _name_buses(axes, {bus: dots[layout.index[bus]] for bus in layout.names if bus not in notes}, room)


def _name_buses(axes: Axes, places: Mapping[str, Floats], room: _FreeRoom) -> None:
    for bus, place in places.items():
        name = short(bus, most=10)
        half = _half_size([name], _NAME_FONT_SIZE)
        spots = room.free(place + _NAME_CORNERS * (half + _NAME_GAP), half)
        if len(spots):
            room.take(spots[0], half)
            x, y = _on_map(axes, spots[0])
            axes.text(x, y, name, ha="center", va="center", fontsize=_NAME_FONT_SIZE, color=INK)


def _label_lines(bus: str, notes: list[str]) -> list[str]:
    if len(notes) > _MAX_LINES:
        notes = [*notes[: _MAX_LINES - 1], "and more"]
    return "\n".join([f"bus {short(bus)}", *notes]).splitlines()


@cache
def _character_width(character: str) -> float:
    """In font sizes, in matplotlib's font. One that the font lacks is taken to be as wide as any."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    font = get_font(findfont(FontProperties()))
    if not font.get_char_index(ord(character)):
        return 1.2
    size = 100
    font.set_size(size, POINTS_PER_INCH)
    return float(font.load_char(ord(character)).linearHoriAdvance / 2**16 / size)  # it has 16 binary places


def _half_size(lines: Sequence[str], font_size: float) -> Floats:
    width = _WIDTH_MARGIN * max(sum(map(_character_width, line)) for line in lines)
    return np.array([width, _LINE_HEIGHT * len(lines)]) * font_size / 2


def _count_near(spots: Floats, others: Floats, room: Floats) -> Floats:
    """How many of `others` are within `room` of each spot, both across and up."""
    return (np.abs(spots[:, None] - others) < room).all(axis=2).sum(axis=1)


def _on_map(axes: Axes, place: Floats) -> Floats:
    return axes.transData.inverted().transform(place * axes.figure.dpi / POINTS_PER_INCH)


def _draw_label(axes: Axes, layout: Layout, bus: str, lines: list[str], centre: Floats) -> None:
    x, y = _on_map(axes, centre)
    bus_x, bus_y = layout.at(bus)
    axes.plot([bus_x, x], [bus_y, y], color=INK, lw=0.5, zorder=5 if is_dense(layout) else 2.5)
    box = {"fc": "white", "ec": PALE, "alpha": 0.9, "pad": 1.5}
    axes.text(x, y, "\n".join(lines), ha="center", va="center", fontsize=_LABEL_FONT_SIZE, zorder=7, bbox=box)
