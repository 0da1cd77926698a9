"""The feeder as a map: with its equipment and voltages, or with its hosting capacities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter

from cosim.report import canvas
from cosim.report.canvas import GREY, INK, PINK, RED, WIDTH, legend, panels, short, title
from cosim.report.formats import STORAGE_KINDS, number, whole
from cosim.report.layout import Layout
from cosim.report.map_parts import (
    FIXED,
    LEFT,
    NUMBERED_BUSES,
    RIGHT,
    TRUCK,
    Entries,
    dot_size,
    draw_labels,
    draw_lines,
    draw_sites,
    map_height,
)
from cosim.report.view import View
from cosim.report.voltages import furthest, grade, position

MAX_LEGS, MAX_VALUE_LABELS = 16, 8
BELOW: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (0, 0)}


def _sites(view: View) -> list[tuple[str, str, str]]:
    """Kind, bus and label."""
    units = [
        (
            TRUCK if unit["mobile"] else FIXED,
            unit["bus"],
            f"{short(unit['name'], 14)}, {number(unit['kw'])} kW",
        )
        for unit in view.units
    ]
    plants = [("PV", plant["bus"], f"PV, {number(plant['kw'])} kW") for plant in view.inputs.get("pv", [])]
    stations = [("EV station", each["bus"], "EV station") for each in view.inputs.get("ev_station", [])]
    return [*units, ("Source", view.layout.names[0], "source"), *plants, *stations]


def _draw_moves(axes: Axes, view: View) -> list[str]:
    """The trucks' moves, or the most frequent ones. Returns the buses where they end."""
    if "itinerary" not in view:
        return []
    moves = view["itinerary"].groupby(["from", "to"], sort=False).size()
    legs = moves.sort_values(ascending=False, kind="stable").index[:MAX_LEGS]
    style: dict[str, Any] = {"arrowstyle": "-|>", "connectionstyle": "arc3,rad=0.25", "mutation_scale": 12}
    style |= {
        "color": PINK,
        "lw": 1.3,
        "shrinkA": 6,
        "shrinkB": 6,
        "zorder": 2 if dot_size(view.layout) > 5 else 5,
    }
    for leg in legs:
        axes.add_artist(FancyArrowPatch(*(tuple(view.layout.at(bus)) for bus in leg), **style))
    return list(dict.fromkeys(end for _, end in legs))


def _draw_worst_voltages(axes: Axes, view: View) -> None:
    layout, size = view.layout, dot_size(view.layout)
    extremes = view.voltages.lowest.min(axis=0), view.voltages.highest.max(axis=0)
    worst = furthest(*(position(each, layout.band) for each in extremes))
    order = np.argsort(np.nan_to_num(np.abs(worst)))
    colours, (x, y) = np.array(canvas.GRADES)[grade(worst)][order], layout.xy[order].T
    axes.scatter(x, y, size**2, colours, edgecolors=GREY, linewidths=size / 16, zorder=4)


def feeder_map(view: View, live: bool = False, remarks: Sequence[tuple[str, str]] = ()) -> Figure:
    """Buses have the colour of their worst voltage; a `live` map leaves them and the trucks to the page.

    `remarks` are further buses to label, each with its text.
    """
    layout, sites = view.layout, _sites(view)
    height = max(map_height(layout, 6.5), min(2 + 0.2 * (len(sites) + len(remarks)), 4.5))
    figure, (axes,) = panels([height], left=LEFT, right=RIGHT, top=0.05, bottom=0.35)
    entries = draw_lines(axes, layout)
    entries = draw_sites(axes, layout, [(kind, bus) for kind, bus, _ in sites]) + entries
    stops, notes = _draw_moves(axes, view), defaultdict(list)
    for bus, text in [*(site[1:] for site in sites), *remarks]:
        notes[bus].append(text)
    if len(layout.names) > NUMBERED_BUSES:
        notes |= {bus: [] for bus in stops if bus not in notes}
    draw_labels(axes, layout, notes, [*stops, *(truck["bus"] for truck in view.trucks)] if live else [])
    if live:
        axes.plot([], [], gid="buses", zorder=4)
        axes.plot([], [], gid="trucks", zorder=8)
    else:
        _draw_worst_voltages(axes, view)
    legend(axes, entries + [(Line2D([], [], color=PINK), "Truck's move")] * bool(stops), 7, **BELOW)
    canvas.voltage_key(axes, view)
    return figure


def _draw_together(axes: Axes, view: View, row: dict[str, Any], notes: dict[str, list[str]]) -> Entries:
    """The scenario's PV at its capacity with one kind of storage, and the bus that binds."""
    layout, plants = view.layout, view.inputs.get("pv", [])
    title(
        axes, f"With {STORAGE_KINDS[row['storage']]}: {number(row['kw'])} kW for the scenario's PV together"
    )
    kinds = {"Source": True, "PV": True, FIXED: "fixed" in row["storage"], TRUCK: "mobile" in row["storage"]}
    entries = draw_lines(axes, layout)
    entries = (
        draw_sites(axes, layout, [(kind, bus) for kind, bus, _ in _sites(view) if kinds.get(kind)]) + entries
    )
    for plant in plants:
        notes[plant["bus"]].append(
            f"{whole(plant['kw'] * row['scale'] / view.summary['hosting_scale'])} kW together"
        )
    if row["limit"] == "voltage":
        ring: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": RED, "mew": 1.8}
        axes.plot(*layout.at(row["binding_place"]), ms=24, zorder=6, **ring)
        notes[row["binding_place"]].append(f"binds at {view.when(row['hour'])}")
        entries.append((Line2D([], [], ms=9, **ring), "Binding bus"))
    return entries


def _draw_alone(axes: Axes, layout: Layout, buses: Sequence[str], kw: Any, **scale: Any) -> Any:
    x, y = np.transpose([layout.at(bus) for bus in buses])
    size = max(dot_size(layout), 5 if len(buses) > MAX_VALUE_LABELS else 9)
    style: dict[str, Any] = {
        "edgecolors": INK,
        "linewidths": 0.3,
        "zorder": 4,
        "rasterized": len(buses) > 500,
    }
    return axes.scatter(x, y, size**2, kw, cmap="cividis", **style, **scale)


def hosting_map(view: View) -> Figure:
    """One map for each kind of storage: what binds the PV together, and each bus's capacity alone."""
    layout, together = view.layout, view.summary["hosting"]
    alone = view["hosting"].iloc[len(together) :]
    heights = [map_height(layout, 8.4 / max(len(together), 1.4))] * len(together)
    figure, rows = panels(heights, left=LEFT, right=RIGHT + 0.25, gap=0.25, top=0.3, bottom=0.35)
    # Buses by the substation take so much that they would leave the rest one colour.
    top = alone["kw"].max() if alone["site"].nunique() <= MAX_VALUE_LABELS else alone["kw"].quantile(0.8)
    for axes, row in zip(rows, together, strict=True):
        own, notes = alone[alone["storage"] == row["storage"]], defaultdict[str, list[str]](list)
        entries = _draw_together(axes, view, row, notes)
        if len(own):
            dots = _draw_alone(axes, layout, list(own["site"]), own["kw"], vmin=alone["kw"].min(), vmax=top)
        for site in own.itertuples() if len(own) <= MAX_VALUE_LABELS else ():
            notes[site.site].append(f"{whole(site.kw)} kW alone")
        draw_labels(axes, layout, notes)
    legend(rows[-1], entries, **BELOW)
    if len(alone):
        key = figure.add_axes((1 - (RIGHT + 0.15) / WIDTH, 0.25, 0.16 / WIDTH, 0.5))
        more = "max" if top < alone["kw"].max() else "neither"
        figure.colorbar(
            dots, key, extend=more, format=FuncFormatter(canvas.tick), label="PV at that bus alone (kW)"
        )
    return figure
