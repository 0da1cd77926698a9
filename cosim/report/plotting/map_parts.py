"""What every map of the feeder has: its lines, and markers for its equipment."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.report.formats import count, number, short
from cosim.report.layout import Layout
from cosim.report.plotting.canvas import POINTS_PER_INCH, WIDTH, legend_line
from cosim.report.plotting.colours import GREEN, GREY, INK, ORANGE, PINK, SKY, YELLOW
from cosim.report.view import View
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# In inches.
LEFT = 0.1
RIGHT = 1.0
_MIN_HEIGHT = 2.6
_SCHEMATIC_ROW_HEIGHT = 0.45
_ROOM_FOR_LABELS = (1.0, 0.9)  # across and up

# Diameters, in points.
_LONE_DOT = 75  # divided by the root of the number of buses, so that their area together stays the same
_SMALLEST_DOT = 3
_LARGEST_DOT = 10
_DENSE_DOT = 5  # up to this size, dots would hide what lies under them
_MARKER_RIM = 7
_NESTED_RIM = 6

_MIN_UNITS_PER_INCH = 1e-2  # a schematic of one straight line has no height
LEGEND_BELOW: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0)}


@dataclass(frozen=True)
class Marker:
    """How a kind of equipment is drawn. `scale` enlarges a shape that looks small for its size."""

    name: str
    shape: str
    colour: str
    scale: float = 1
    is_storage: bool = False


SOURCE = Marker("Source", shape="s", colour=INK)
PV = Marker("PV", shape="^", colour=YELLOW, scale=1.3)
EV_STATION = Marker("EV station", shape="P", colour=SKY, scale=1.3)
FIXED = Marker("Fixed battery", shape="s", colour=GREEN, is_storage=True)
TRUCK = Marker("Truck's base", shape="D", colour=PINK, is_storage=True)
UPGRADE = Marker("Upgrade", shape="h", colour=ORANGE, scale=1.15)
NEW_CONDUCTOR = Marker("New conductor", shape="", colour=ORANGE)
_LEGEND_ORDER = (SOURCE, PV, EV_STATION, FIXED, TRUCK, UPGRADE)

_CONDUCTOR_WIDTH = 5  # points
_UPGRADE_NAMES = {"settings": "new settings", "volt_var": "volt-var", "curtail": "curtailment"}


@dataclass(frozen=True)
class MapSite:
    marker: Marker
    bus: str
    label: str  # may be empty
    far_bus: str = ""  # the other end of a new conductor


def bought_sites(view: View) -> list[MapSite]:
    """The study's storage and upgrades. Of the lines that one upgrade gives new conductors, the first has the label."""
    sites = []
    for unit in view.units:
        label = f"{short(unit['name'], most=14)}, {number(unit['kw'])} kW"
        sites.append(MapSite(TRUCK if unit["mobile"] else FIXED, unit["bus"], label))
    upgrades = view.summary.get("upgrades", [])
    unlabelled = Counter(work["name"] for work in upgrades if work["kind"] == "reconductor")
    for work in upgrades:
        buses = [bus for bus in work["buses"] if bus in view.layout.index]
        if not buses:
            continue
        if work["kind"] == "reconductor":
            lines = unlabelled.pop(work["name"], 0)
            label = f"new conductor, {count(lines, 'line')}" if lines else ""
            sites.append(MapSite(NEW_CONDUCTOR, buses[-1], label, far_bus=buses[0]))
        else:
            sites.append(MapSite(UPGRADE, buses[-1], _upgrade_label(work)))
    return sites


def _upgrade_label(work: dict[str, Any]) -> str:
    name = _UPGRADE_NAMES.get(work["kind"], work["kind"])
    for key, unit in (("kvar", "kvar"), ("kva", "kVA")):
        if work.get(key):
            return f"{name}, {number(work[key])} {unit}"
    return name


def sites_of(view: View) -> list[MapSite]:
    """The study's storage, upgrades, source, PV and EV stations."""
    sites = [*bought_sites(view), MapSite(SOURCE, view.result.network["source"], "source")]
    for plant in view.inputs.get("pv", []):
        sites.append(MapSite(PV, plant["bus"], f"PV, {number(plant['kw'])} kW"))
    for station in view.inputs.get("ev_station", []):
        sites.append(MapSite(EV_STATION, station["bus"], "EV station"))
    return sites


def dot_size(layout: Layout) -> float:
    """A bus's diameter, in points."""
    return float(np.clip(_LONE_DOT / np.sqrt(len(layout.names)), _SMALLEST_DOT, _LARGEST_DOT))


def is_dense(layout: Layout) -> bool:
    """Whether there are so many buses that markers and arrows must lie over their dots."""
    return dot_size(layout) <= _DENSE_DOT


def map_height(layout: Layout, most: float) -> float:
    """The height that suits the feeder's shape, up to `most`. Both are in inches."""
    across, up = np.ptp(layout.xy, axis=0)
    if layout.is_schematic:
        wanted = _SCHEMATIC_ROW_HEIGHT * up + 1
    else:
        wanted = (WIDTH - LEFT - RIGHT) * up / (across or up) + 0.5
    return float(np.clip(wanted, _MIN_HEIGHT, most))


def to_points(axes: Axes, xy: Floats) -> Floats:
    """Places on the map, as points from the figure's lower left corner."""
    return axes.transData.transform(xy) * POINTS_PER_INCH / axes.figure.dpi


def to_svg_points(axes: Axes, xy: Floats) -> Floats:
    """Places on the map in an SVG's own units: points from its upper left corner, to a tenth."""
    x, y = to_points(axes, xy).T
    height = POINTS_PER_INCH * axes.figure.bbox.height / axes.figure.dpi
    return np.column_stack([x, height - y]).round(1)


def draw_feeder(axes: Axes, layout: Layout, sites: Sequence[MapSite]) -> list[tuple[Artist, str]]:
    """Fit the feeder into `axes`, and draw its lines and `sites`. Returns the entries for a legend."""
    _fit(axes, layout)
    line_entries = _draw_lines(axes, layout)
    conductors = [site for site in sites if site.marker == NEW_CONDUCTOR]
    others = [site for site in sites if site.marker != NEW_CONDUCTOR]
    return _draw_sites(axes, layout, others) + _draw_conductors(axes, layout, conductors) + line_entries


def _fit(axes: Axes, layout: Layout) -> None:
    size_inches = np.array(axes.bbox.size) / axes.figure.dpi
    low = layout.xy.min(axis=0)
    high = layout.xy.max(axis=0)
    per_inch = (high - low) / (size_inches - _ROOM_FOR_LABELS)
    # A schematic may be stretched; a true map has one scale.
    least = _MIN_UNITS_PER_INCH if layout.is_schematic else per_inch.max()
    per_inch = np.maximum(per_inch, least)
    left, bottom = (low + high - per_inch * size_inches) / 2
    right, top = (low + high + per_inch * size_inches) / 2
    axes.set(xlim=(left, right), ylim=(bottom, top), xticks=[], yticks=[])
    axes.set_axis_off()


def _joined(lines: Sequence[Floats]) -> Floats:
    """x and y of one broken line, which draws far faster than thousands of them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap]).T


def middle(line: Floats) -> Floats:
    """Halfway along the middle piece of a line, as one row of x and y."""
    half = len(line) // 2
    return line[max(half - 1, 0) : half + 1].mean(axis=0, keepdims=True)


def _draw_lines(axes: Axes, layout: Layout) -> list[tuple[Artist, str]]:
    axes.plot(*_joined(layout.closed), color=GREY, lw=min(dot_size(layout) / 5, 1.3), zorder=1)
    dotted: dict[str, Any] = {"color": INK, "lw": 0.8, "ls": (0, (2, 3))}
    cross: dict[str, Any] = {"marker": "x", "ms": 5, "mew": 1.2}
    axes.plot(*_joined(layout.open), zorder=1, **dotted)
    axes.plot(*_joined([middle(line) for line in layout.open]), zorder=2, **dotted, **cross)
    if not layout.open:
        return []
    return [(legend_line(**dotted, **cross), "Open switch")]


def _draw_conductors(axes: Axes, layout: Layout, sites: Sequence[MapSite]) -> list[tuple[Artist, str]]:
    if not sites:
        return []
    style: dict[str, Any] = {"color": NEW_CONDUCTOR.colour, "lw": _CONDUCTOR_WIDTH, "solid_capstyle": "round"}
    lines = [np.array([layout.at(site.far_bus), layout.at(site.bus)]) for site in sites]
    axes.plot(*_joined(lines), zorder=5 if is_dense(layout) else 0.5, **style)
    return [(legend_line(**style), NEW_CONDUCTOR.name)]


def _draw_sites(axes: Axes, layout: Layout, sites: Sequence[MapSite]) -> list[tuple[Artist, str]]:
    """Markers that share a bus nest, and on a small map lie under its dot."""
    samples: dict[Marker, Artist] = {}
    drawn_at: Counter[str] = Counter()
    for marker, bus in dict.fromkeys((site.marker, site.bus) for site in sites):
        style: dict[str, Any] = {
            "marker": marker.shape,
            "mfc": marker.colour,
            "mec": INK,
            "mew": 0.7,
            "ls": "",
        }
        size = (dot_size(layout) + _MARKER_RIM + _NESTED_RIM * drawn_at[bus]) * marker.scale
        zorder = 6.0 if is_dense(layout) else 3.0
        if marker.is_storage:
            zorder += 0.05  # over other equipment nearby, but not over a marker that it surrounds
        axes.plot(*layout.at(bus), ms=size, zorder=zorder - drawn_at[bus] / 10, **style)
        drawn_at[bus] += 1
        samples[marker] = legend_line(ms=8, **style)
    return [(samples[marker], marker.name) for marker in _LEGEND_ORDER if marker in samples]
