"""What every map of the feeder has: its lines, markers for equipment, and labels that keep clear of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from cosim.report.canvas import GREEN, GREY, INK, PALE, PINK, SKY, WIDTH, YELLOW, short
from cosim.report.layout import Layout
from cosim_controllers.arrays import Floats

LEFT, RIGHT = 0.1, 1.0  # inches
MAX_LABELS, MAX_LABEL_LINES = 30, 4
NUMBERED_BUSES = 40  # on a feeder up to this size, every bus is named
FIXED, TRUCK = "Fixed battery", "Truck's base"
MARKERS = {
    "Source": ("s", INK),
    "PV": ("^", YELLOW),
    "EV station": ("P", SKY),
    FIXED: ("s", GREEN),
    TRUCK: ("D", PINK),
}
_WAYS = np.tile([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], (4, 1))
_REACH = np.repeat([12, 25, 44, 66], 8)  # points from a bus to its label
Entries = list[tuple[Artist, str]]


def dot_size(layout: Layout) -> float:
    """A bus's diameter, in points."""
    return float(np.clip(75 / np.sqrt(len(layout.names)), 3, 10))


def map_height(layout: Layout, most: float) -> float:
    across, up = np.ptp(layout.xy, axis=0)
    wanted = 0.45 * up + 1 if layout.is_schematic else (WIDTH - LEFT - RIGHT) * up / (across or up) + 0.5
    return float(np.clip(wanted, 2.6, most))


def to_points(axes: Axes, xy: Floats) -> Floats:
    """From the figure's lower left corner."""
    return axes.transData.transform(xy) * 72 / axes.figure.dpi


def _joined(lines: Sequence[Floats]) -> Floats:
    """As one broken line, which draws far faster than thousands of them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap]).T


def draw_lines(axes: Axes, layout: Layout) -> Entries:
    size = np.array(axes.bbox.size) / axes.figure.dpi
    low, high = layout.xy.min(axis=0), layout.xy.max(axis=0)
    per_inch = (high - low) / (size - (1.0, 0.9))
    per_inch = np.maximum(per_inch, 1e-2) if layout.is_schematic else np.full(2, per_inch.max())
    xlim, ylim = np.transpose([(low + high + side * per_inch * size) / 2 for side in (-1, 1)])
    axes.set(xlim=xlim, ylim=ylim, xticks=[], yticks=[])
    axes.set_axis_off()
    axes.plot(*_joined(layout.closed), color=GREY, lw=min(dot_size(layout) / 5, 1.3), zorder=1)
    dotted: dict[str, Any] = {"color": INK, "lw": 0.8, "ls": (0, (2, 3))}
    cross: dict[str, Any] = {"marker": "x", "ms": 5, "mew": 1.2}
    axes.plot(*_joined(layout.open), zorder=1, **dotted)
    middles = [line[len(line) // 2 - 1 :][:2].mean(axis=0, keepdims=True) for line in layout.open]
    axes.plot(*_joined(middles), zorder=2, **dotted, **cross)
    return [(Line2D([], [], **dotted, **cross), "Open switch")] if layout.open else []


def draw_sites(axes: Axes, layout: Layout, sites: Sequence[tuple[str, str]]) -> Entries:
    """`sites` are kinds and buses. Markers that share a bus nest, and on a small map lie under its dot."""
    entries: dict[str, Artist] = {}
    nested: dict[str, int] = {}
    for kind, bus in dict.fromkeys(sites):
        shape, colour = MARKERS[kind]
        style: dict[str, Any] = {"marker": shape, "mfc": colour, "mec": INK, "mew": 0.7, "ls": ""}
        nested[bus] = nested.get(bus, -1) + 1
        size = (dot_size(layout) + 7 + 6 * nested[bus]) * (1 if shape in "sD" else 1.3)
        layer = (3 if dot_size(layout) > 5 else 6) + 0.05 * (kind in (FIXED, TRUCK))
        axes.plot(*layout.at(bus), ms=size, zorder=layer - nested[bus] / 10, **style)
        entries[kind] = Line2D([], [], ms=8, **style)
    return [(entries[kind], kind) for kind in MARKERS if kind in entries]


def _within(spots: Floats, others: Floats, room: Floats) -> Floats:
    """How many of `others` are near each spot."""
    return (np.abs(spots[:, None] - others) < room).all(axis=2).sum(axis=1)


def draw_labels(
    axes: Axes, layout: Layout, notes: Mapping[str, list[str]], stops: Sequence[str] = ()
) -> None:
    """Each takes the place near its bus that covers the least. Above each of `stops`, a truck needs room."""
    small: dict[str, Any] = {"textcoords": "offset points", "fontsize": 7, "color": INK}
    for bus in layout.names if len(layout.names) <= NUMBERED_BUSES else ():
        if bus not in notes:
            axes.annotate(short(bus, 10), tuple(layout.at(bus)), (4, -13), **small)
    points, frame = to_points(axes, layout.xy), axes.bbox.get_points() * 72 / axes.figure.dpi
    marked = points[[layout.index[bus] for bus in notes]]
    centres = points[[layout.index[bus] for bus in stops]] + (0, 13)
    halves = np.full(centres.shape, (11.0, 7.0))
    for (bus, own), at in zip(list(notes.items())[:MAX_LABELS], marked, strict=False):
        lines = own if len(own) <= MAX_LABEL_LINES else [*own[: MAX_LABEL_LINES - 1], "and more"]
        lines = [f"bus {short(bus)}", *lines]
        half = np.array([2.3 * max(map(len, lines)) + 3, 5.0 * len(lines) + 2])
        leads = _WAYS * (_REACH / np.hypot(*_WAYS.T))[:, None]
        spots = at + _WAYS * half + leads
        outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        clashes = _within(spots, centres, halves + half) + _within(spots, marked, half + 8) + outside
        crowding = _within(spots, points, half + 7) * dot_size(layout) ** 2 / 100
        crossed = _within(at + 0.7 * leads, centres, halves)
        best = spots[np.argmin(100 * clashes + 5 * crossed + crowding + _REACH / 30)]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
        box = {"fc": "white", "ec": PALE, "alpha": 0.9, "pad": 1.5}
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 8, "zorder": 7, "bbox": box}
        centre = axes.transData.inverted().transform(best * axes.figure.dpi / 72)
        axes.plot(
            *np.transpose([layout.at(bus), centre]),
            color=INK,
            lw=0.5,
            zorder=2.5 if dot_size(layout) > 5 else 5,
        )
        axes.text(centre[0], centre[1], "\n".join(lines), **style)
