"""The feeder as a map: with its equipment and voltages, or with its hosting capacities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import FuncFormatter

from controllers.arrays import Floats
from cosim.report import canvas
from cosim.report.canvas import GREEN, GREY, INK, PINK, SKY, WIDTH, YELLOW, legend, panels, short, title
from cosim.report.formats import STORAGE_KINDS, number, whole
from cosim.report.layout import Layout
from cosim.report.view import View
from cosim.report.voltages import furthest, grade, position

LEFT, RIGHT = 0.1, 1.0  # inches
NUMBERED_BUSES, MAX_LABELS, MAX_LEGS = 40, 30, 24
MARKERS = {
    "Source": ("s", INK),
    "PV": ("^", YELLOW),
    "EV station": ("P", SKY),
    "Fixed battery": ("s", GREEN),
    "Truck's base": ("D", PINK),
}
Entries = list[tuple[Artist, str]]


def dot_size(layout: Layout) -> float:
    """A bus's diameter, in points."""
    return float(np.clip(75 / np.sqrt(len(layout.names)), 2.6, 10))


def _height(layout: Layout, most: float) -> float:
    across, up = np.ptp(layout.xy, axis=0)
    wanted = 0.45 * up + 1 if layout.is_schematic else (WIDTH - LEFT - RIGHT) * up / (across or up) + 0.5
    return float(np.clip(wanted, 2.6, most))


def _joined(lines: Sequence[Floats]) -> Floats:
    """As one broken line, which draws far faster than thousands of them."""
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for line in lines for part in (line, gap)] or [gap]).T


def _feeder(axes: Axes, layout: Layout) -> Entries:
    size = axes.bbox.size / axes.figure.dpi
    low, high = layout.xy.min(axis=0), layout.xy.max(axis=0)
    per_inch = np.maximum(high - low, 1e-12) / (size - (1.0, 0.9))
    per_inch = np.maximum(per_inch, 1e-2) if layout.is_schematic else np.full(2, per_inch.max())
    xlim, ylim = np.transpose([(low + high + side * per_inch * size) / 2 for side in (-1, 1)])
    axes.set(xlim=xlim, ylim=ylim, xticks=[], yticks=[])
    axes.set_axis_off()
    axes.plot(*_joined(layout.closed), color=GREY, lw=min(dot_size(layout) / 6, 1.3), zorder=1)
    (opened,) = axes.plot(*_joined(layout.open), color=GREY, lw=1, ls=(0, (2, 3)), zorder=1)
    return [(opened, "Open line or switch")] if layout.open else []


def to_points(axes: Axes, xy: Floats) -> Floats:
    """From the figure's lower left corner."""
    return axes.transData.transform(xy) * 72 / axes.figure.dpi


def _label(axes: Axes, layout: Layout, labels: dict[str, str]) -> None:
    """Each label takes the place near its bus that covers the least of the buses and the other labels."""
    points, frame = to_points(axes, layout.xy), axes.bbox.get_points() * 72 / axes.figure.dpi
    marked = points[[layout.index[bus] for bus in labels]]
    ways = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
    ways, reach = np.tile(ways, (3, 1)), np.repeat([13, 26, 44], len(ways))[:, None]
    centres, halves = np.zeros((0, 2)), np.zeros((0, 2))
    for (bus, text), at in zip(list(labels.items())[:MAX_LABELS], marked, strict=False):
        rows = text.split("\n")
        half = np.array([2.4 * max(map(len, rows)) + 3, 5.2 * len(rows) + 2])
        spots = at + ways * (half + reach / np.hypot(*ways.T)[:, None])

        def covered(others: Floats, room: Any, spots: Floats = spots) -> Floats:
            return (np.abs(spots[:, None] - others) < room).all(axis=2).sum(axis=1)

        outside = ((spots - half < frame[0]) | (spots + half > frame[1])).any(axis=1)
        clashes = covered(centres, halves + half) + covered(marked, half + 9) + outside
        crowding = covered(points, half + 7) * dot_size(layout) ** 2 / 100
        best = spots[np.argmin(100 * clashes + crowding + reach[:, 0] / 30)]
        centres, halves = np.vstack([centres, best]), np.vstack([halves, half])
        axes.annotate(
            text,
            tuple(layout.at(bus)),
            tuple(best - at),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            zorder=7,
            bbox={"fc": "white", "ec": canvas.PALE, "alpha": 0.9, "pad": 1.5},
            arrowprops={
                "arrowstyle": "-",
                "color": INK,
                "lw": 0.5,
                "shrinkA": 0,
                "shrinkB": 7,
                "patchA": None,
            },
        )


def _sites(view: View) -> list[tuple[str, str, str]]:
    """Kind, bus and label."""
    kinds = ("Fixed battery", "Truck's base")
    return [
        *(
            (kinds[unit["mobile"]], unit["bus"], f"{short(unit['name'])}, {number(unit['kw'])} kW")
            for unit in view.units
        ),
        ("Source", view.layout.names[0], "source"),
        *(("PV", plant["bus"], f"PV, {number(plant['kw'])} kW") for plant in view.inputs.get("pv", [])),
        *(("EV station", station["bus"], "EV station") for station in view.inputs.get("ev_station", [])),
    ]


def _equipment(axes: Axes, view: View, stops: Sequence[str]) -> Entries:
    """Markers lie under the buses' dots, and those that share a bus nest."""
    entries: dict[str, Artist] = {}
    texts, kinds = defaultdict(list), defaultdict(list)
    for kind, bus, text in _sites(view):
        texts[bus].append(text)
        if kind not in kinds[bus]:
            shape, colour = MARKERS[kind]
            style: dict[str, Any] = {"marker": shape, "mfc": colour, "mec": INK, "mew": 0.7, "ls": ""}
            size = (dot_size(view.layout) + 7 + 6 * len(kinds[bus])) * (1 if shape in "sD" else 1.3)
            axes.plot(*view.layout.at(bus), ms=size, zorder=3 - len(kinds[bus]) / 10, **style)
            entries[kind] = Line2D([], [], ms=8, **style)
            kinds[bus].append(kind)
    labels = {bus: f"bus {short(bus)}\n" + "\n".join(own[:4]) for bus, own in texts.items()}
    if len(view.layout.names) > NUMBERED_BUSES:
        labels |= {bus: f"stop {short(bus)}" for bus in stops if bus not in labels}
    else:
        for bus in (name for name in view.layout.names if name not in labels):
            axes.annotate(
                short(bus, 8),
                tuple(view.layout.at(bus)),
                (4, -13),
                textcoords="offset points",
                fontsize=7,
                color=GREY,
            )
    _label(axes, view.layout, labels)
    return [(entries[kind], kind) for kind in MARKERS if kind in entries]


def _legs(view: View) -> list[tuple[str, str]]:
    """The trucks' moves, or the most frequent ones."""
    if "itinerary" not in view:
        return []
    moves = view["itinerary"].groupby(["from", "to"], sort=False).size()
    return list(moves.sort_values(ascending=False, kind="stable").index[:MAX_LEGS])


def feeder_map(view: View, live: bool = False) -> Figure:
    """Each bus has the colour of its worst voltage. A `live` map leaves buses and trucks to the page's script."""
    layout, legs = view.layout, _legs(view)
    figure, (axes,) = panels([_height(layout, 6.5)], left=LEFT, right=RIGHT, top=0.05, bottom=0.35)
    lines = _feeder(axes, layout)
    for start, end in legs:
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "connectionstyle": "arc3,rad=0.25",
            "mutation_scale": 12,
        }
        ends = tuple(layout.at(start)), tuple(layout.at(end))
        axes.add_artist(FancyArrowPatch(*ends, color=PINK, lw=1.3, shrinkA=6, shrinkB=6, zorder=2, **style))
    entries = _equipment(axes, view, [end for _, end in legs]) + lines
    entries += [(Line2D([], [], color=PINK), "Truck's move")] if legs else []
    if live:
        for layer, order in (("buses", 4), ("trucks", 8)):
            axes.plot([], [], gid=layer, zorder=order)
    else:
        extremes = view.voltages.lowest.min(axis=0), view.voltages.highest.max(axis=0)
        worst = furthest(*(position(each, layout.band) for each in extremes))
        order_drawn = np.argsort(np.nan_to_num(np.abs(worst)))
        colours, size = np.array(canvas.GRADES)[grade(worst)][order_drawn], dot_size(layout)
        axes.scatter(
            *layout.xy[order_drawn].T, size**2, colours, edgecolors=GREY, linewidths=size / 16, zorder=4
        )
    legend(axes, entries, 7, loc="upper left", bbox_to_anchor=(0, 0))
    canvas.voltage_key(axes, view)
    return figure


def hosting_map(view: View) -> Figure:
    """One map for each kind of storage: each bus's capacity alone, and what binds the PV together."""
    layout, table, plants = view.layout, view["hosting"], view.inputs.get("pv", [])
    together = {row["storage"]: row for row in view.summary["hosting"]}
    alone = table.iloc[len(together) :]
    found = alone["kw"][alone["limit"] != "none found"]
    scale = {"vmin": found.min(), "vmax": found.quantile(0.9), "cmap": "cividis"}
    figure, rows = panels(
        [_height(layout, 3.0)] * len(together), left=LEFT, right=RIGHT + 0.2, gap=0.3, bottom=0.35
    )
    for axes, (kind, row) in zip(rows, together.items(), strict=True):
        entries, own = _feeder(axes, layout), alone[alone["storage"] == kind]
        title(axes, f"With {STORAGE_KINDS[kind]}: {number(row['kw'])} kW for the scenario's PV together")
        notes = defaultdict(list)
        for site, buses in (("PV", [plant["bus"] for plant in plants]), *_storage_of(view, kind)):
            shape, colour = MARKERS[site]
            xy = np.array([layout.at(bus) for bus in buses]).reshape(-1, 2)
            (mark,) = axes.plot(*xy.T, shape, ms=dot_size(layout) + 7, mfc=colour, mec=INK, mew=0.7)
            entries += [
                (Line2D([], [], ls="", marker=shape, mfc=colour, mec=mark.get_mec(), ms=8), site)
            ] * bool(buses)
        for plant in plants:
            notes[plant["bus"]].append(
                f"{whole(plant['kw'] * row['scale'] / view.summary['hosting_scale'])} kW together"
            )
        if row["limit"] == "voltage":
            axes.plot(*layout.at(row["binding_place"]), "o", ms=24, mfc="none", mec=canvas.RED, mew=1.8)
            notes[row["binding_place"]].append(f"binds at {view.when(row['hour'])}")
            entries.append(
                (Line2D([], [], ls="", marker="o", mfc="none", mec=canvas.RED, ms=9), "Binding bus")
            )
        axes.plot(
            *layout.xy.T, "o", ms=dot_size(layout) / 2.5, color=GREY, mew=0, rasterized=len(layout.xy) > 500
        )
        if len(found):
            xy = np.array([layout.at(bus) for bus in own["site"]])
            size = max(dot_size(layout), 5 if len(own) > 8 else 9) ** 2
            dots = axes.scatter(*xy.T, size, own["kw"], edgecolors=INK, linewidths=0.4, zorder=4, **scale)
            dots.set_rasterized(len(own) > 500)
            for site in own.itertuples() if len(own) <= 8 else ():
                notes[site.site].append(f"{whole(site.kw)} kW alone")
        _label(axes, layout, {bus: f"bus {short(bus)}\n" + "\n".join(own) for bus, own in notes.items()})
    legend(rows[-1], entries, loc="upper left", bbox_to_anchor=(0, 0))
    if len(found):
        key = figure.add_axes((1 - (RIGHT + 0.1) / WIDTH, 0.25, 0.16 / WIDTH, 0.5))
        figure.colorbar(
            dots, key, extend="max", format=FuncFormatter(canvas.tick), label="PV at that bus alone (kW)"
        )
    return figure


def _storage_of(view: View, kind: str) -> list[tuple[str, list[str]]]:
    sites = {"fixed": "Fixed battery", "mobile": "Truck's base"}
    return [
        (site, [unit["bus"] for unit in view.units if unit["mobile"] == (word == "mobile")])
        for word, site in sites.items()
        if word in kind
    ]
