"""The feeder as a map, with its equipment, its voltages and the trucks' moves."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cosim.report.layout import Layout
from cosim.report.plotting import canvas, map_parts
from cosim.report.plotting.colours import GRADES, GREY, PINK
from cosim.report.plotting.map_labels import NAMED_BUSES, draw_labels
from cosim.report.view import View
from cosim.report.voltages import furthest, grade, position

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_ARROWS = 16
_MAX_LEGEND_COLUMNS = 7

# In inches. A flat feeder's map grows taller with its labels, to give them room.
_MAX_HEIGHT = 6.5
_HEIGHT_WITHOUT_LABELS = 2
_HEIGHT_PER_LABEL = 0.2
_MAX_HEIGHT_FOR_LABELS = 4.5


def feeder_map(
    view: View,
    live: bool = False,
    remarks: Sequence[tuple[str, str]] = (),
    proposed: Sequence[map_parts.MapSite] = (),
) -> Figure:
    """Buses have the colour of their worst voltage; a `live` map leaves them and the trucks to the page.

    `remarks` are further buses to label, each with its text. `proposed` is equipment to draw beside the study's own.
    """
    layout = view.layout
    sites = [*proposed, *map_parts.sites_of(view)]
    labelled = [site for site in sites if site.label]
    height = labelled_map_height(layout, len(labelled) + len(remarks))
    figure, (axes,) = canvas.panels(
        [height], left=map_parts.LEFT, right=map_parts.RIGHT, top=0.05, bottom=0.5
    )
    entries = map_parts.draw_feeder(axes, layout, sites)
    stops = _draw_moves(axes, view)
    if stops:
        entries.append((canvas.legend_line(color=PINK), "Truck's move"))

    notes: dict[str, list[str]] = defaultdict(list)
    for site in labelled:
        notes[site.bus].append(site.label)
    for bus, text in remarks:
        notes[bus].append(text)
    if len(layout.names) > NAMED_BUSES:
        for bus in stops:
            notes.setdefault(bus, [])

    if live:
        draw_labels(axes, layout, notes, stops=[*stops, *(truck["bus"] for truck in view.trucks)])
        axes.plot([], [], gid="buses", zorder=4)
        axes.plot([], [], gid="trucks", zorder=8)
    else:
        draw_labels(axes, layout, notes)
        _draw_worst_voltages(axes, view)
    rows = math.ceil(len(entries) / _MAX_LEGEND_COLUMNS)
    canvas.legend(axes, entries, columns=math.ceil(len(entries) / rows), **map_parts.LEGEND_BELOW)
    canvas.voltage_key(axes, view)
    return figure


def labelled_map_height(layout: Layout, labels: int) -> float:
    """In inches, for a map with so many `labels`."""
    for_labels = _HEIGHT_WITHOUT_LABELS + _HEIGHT_PER_LABEL * labels
    return max(map_parts.map_height(layout, _MAX_HEIGHT), min(for_labels, _MAX_HEIGHT_FOR_LABELS))


def _draw_moves(axes: Axes, view: View) -> list[str]:
    """The trucks' moves, or the most frequent ones. Returns the buses where they end."""
    from matplotlib.patches import FancyArrowPatch

    if "itinerary" not in view:
        return []
    times_driven = view["itinerary"].groupby(["from", "to"], sort=False).size()
    moves = times_driven.sort_values(ascending=False, kind="stable").index[:MAX_ARROWS]
    for start, end in moves:
        arrow = FancyArrowPatch(
            tuple(view.layout.at(start)),
            tuple(view.layout.at(end)),
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.25",
            mutation_scale=12,
            color=PINK,
            lw=1.3,
            shrinkA=6,
            shrinkB=6,
            zorder=5 if map_parts.is_dense(view.layout) else 2,
        )
        axes.add_artist(arrow)
    return list(dict.fromkeys(end for _, end in moves))


def _draw_worst_voltages(axes: Axes, view: View) -> None:
    layout = view.layout
    low = position(view.voltages.lowest.min(axis=0), layout.band)
    high = position(view.voltages.highest.max(axis=0), layout.band)
    worst = furthest(low, high)
    worst_last = np.argsort(np.nan_to_num(np.abs(worst)))
    colours = np.array(GRADES)[grade(worst)][worst_last]
    x, y = layout.xy[worst_last].T
    size = map_parts.dot_size(layout)
    axes.scatter(x, y, size**2, colours, edgecolors=GREY, linewidths=size / 16, zorder=4)
