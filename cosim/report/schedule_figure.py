"""Power, charge, the trucks' places and the price, on one time axis."""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cosim.report import canvas
from cosim.report.canvas import BLUE, GREY, INK, ORANGE, RED, legend, panels, series_style, short, title
from cosim.report.view import View

LEGEND_COLUMNS, BESIDE_THE_TITLE = 5, 2  # units


def _trace(axes: Axes, view: View, values: Any, **style: Any) -> Artist:
    """A line of steps; or, where a column holds many steps, the range of each column."""
    values, edges = np.asarray(values, float), view.column_edges
    if view.column_steps == 1:
        return axes.stairs(values, edges, baseline=None, **{"lw": 1.5, **style})
    low, high = (extreme.reduceat(values, view.column_starts) for extreme in (np.fmin, np.fmax))
    colour = style["color"]
    low, high = np.append(low, low[-1]), np.append(high, high[-1])
    return axes.fill_between(edges, low, high, step="post", fc=(colour, 0.2), ec=colour, lw=0.7)


def _feeder(axes: Axes, view: View) -> None:
    steps, curtailed = view["steps"], view["steps_detail"]["curtailed_kw"]
    series = [(steps["load_kw"], INK, "-", "Load"), (steps["pv_kw"], ORANGE, "-", "PV")]
    series.append((curtailed, RED, "-", "Curtailed"))
    if "steps_before" in view and view.column_steps == 1:
        series.append((view["steps_before"]["import_kw"], GREY, ":", "Import before"))
    series.append((steps["import_kw"], BLUE, "-", "Import"))
    shown = [each for each in series if each[0].any() or each[3] == "Import"]
    legend(
        axes, [(_trace(axes, view, kw, color=colour, ls=dashes), name) for kw, colour, dashes, name in shown]
    )
    axes.axhline(0, color=GREY, lw=0.7)
    title(axes, "The feeder")
    axes.set_ylabel("Power (kW)")


def _power(axes: Axes, view: View, column: str = "kw") -> None:
    """Stacked, so that the outline is what the fleet does together."""
    above, below = np.zeros((2, view.steps))
    entries = []
    for k, unit in enumerate(view.units):
        values, colour = view.schedule_of(unit)[column].to_numpy(float), series_style(k)["color"]
        if view.column_steps > 1:
            bars = _trace(axes, view, values, color=colour)
        else:
            base, hatch = np.where(values > 0, above, below), "////" * (k // len(canvas.SERIES) % 2)
            bars = axes.stairs(
                base + values,
                view.column_edges,
                baseline=base,
                fill=True,
                fc=colour,
                ec="white",
                lw=0,
                hatch=hatch,
            )
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        entries.append((bars, short(unit["name"], 14)))
    axes.axhline(0, color=GREY, lw=0.7)
    stacked = ", stacked" * (len(view.units) > 1 and view.column_steps == 1)
    if column == "kw":
        title(axes, f"Storage{stacked}: discharge is positive")
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1.16)} if len(entries) > BESIDE_THE_TITLE else {}
        legend(axes, entries, LEGEND_COLUMNS, **place)
    else:
        title(axes, f"Reactive power{stacked}: supply is positive")
    axes.set_ylabel("Power (kW)" if column == "kw" else "Reactive (kvar)")


def _charge(axes: Axes, view: View) -> None:
    stretch = view.day_steps if view.day_weights else view.steps  # each begins afresh
    for k, unit in enumerate(view.units):
        soc = 100 * view.schedule_of(unit)["soc"].to_numpy(float)
        if view.column_steps > 1:
            _trace(axes, view, soc, **series_style(k))
            continue
        for first in range(0, view.steps, stretch):
            hours = (first + np.arange(stretch + 1)) * view.step_hours
            axes.plot(
                hours, [100 * view.start_soc[k], *soc[first : first + stretch]], lw=1.6, **series_style(k)
            )
    for limit in {given[key] for given in view.inputs["storage"] for key in ("soc_min", "soc_max")}:
        axes.axhline(100 * limit, color=GREY, lw=0.8, ls="--")
    title(axes, "State of charge, and its limits")
    axes.set(ylabel="Charge (%)", ylim=(0, 100), yticks=(0, 50, 100))


def _places(axes: Axes, view: View) -> None:
    for row, truck in enumerate(view.trucks):
        first, boxes, colour = 0, [], series_style(view.units.index(truck))["color"]
        for bus, stay in groupby(view.schedule_of(truck)["bus"]):
            last = first + len(list(stay))
            start, end = first * view.step_hours, last * view.step_hours
            if bus:
                boxes.append([(start, row - 0.4), (end, row - 0.4), (end, row + 0.4), (start, row + 0.4)])
                room = int(105 * (last - first) / view.steps)  # in characters
                if room >= min(len(bus), 4):
                    axes.text((start + end) / 2, row, short(bus, room), ha="center", va="center", fontsize=8)
            first = last
        axes.add_collection(PolyCollection(boxes, fc=(colour, 0.35), ec=colour, lw=0.8))
    axes.set_yticks(range(len(view.trucks)), [short(truck["name"], 10) for truck in view.trucks], fontsize=8)
    axes.set_ylim(len(view.trucks) - 0.4, -0.6)
    axes.grid(False)
    title(axes, "The bus where each truck is connected")
    legend(axes, [(Patch(fc="white", ec=GREY), "Gap: on the road")])


def _price(axes: Axes, view: View) -> None:
    detail = view["steps_detail"]
    bought = _trace(axes, view, detail["price"], color=INK)
    if detail["export_price"].any():
        legend(
            axes, [(bought, "Import"), (_trace(axes, view, detail["export_price"], color=ORANGE), "Export")]
        )
    axes.axhline(0, color=GREY, lw=0.7)
    title(axes, "Price of energy")
    axes.set_ylabel(f"{short(view.currency, 8)}/kWh")


def schedule(view: View) -> Figure:
    rows: list[tuple[float, Callable[[Axes, View], None]]] = (
        [(1.5, _power), (1.1, _charge)] if view.units else []
    )
    if any(unit["reactive"] for unit in view.inputs.get("storage", [])):
        rows.insert(1, (1.1, partial(_power, column="kvar")))
    if view.trucks and view.column_steps == 1:
        rows.append((0.08 + 0.26 * len(view.trucks), _places))
    rows.append((1.5, _feeder))
    if view["steps_detail"][["price", "export_price"]].any(axis=None):
        rows.append((0.8, _price))
    legend_rows = -(-len(view.units) // LEGEND_COLUMNS) if len(view.units) > BESIDE_THE_TITLE else 0
    figure, all_axes = panels([height for height, _ in rows], gap=0.45, top=0.35 + 0.22 * legend_rows)
    for axes, (_, draw) in zip(all_axes, rows, strict=True):
        axes.use_sticky_edges = False
        draw(axes, view)
        canvas.time_axis(axes, view, labelled=axes is all_axes[-1])
    return figure
