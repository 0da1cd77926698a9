"""Power, charge, the trucks' places and the price, on one time axis."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.report.formats import short
from cosim.report.plotting import canvas
from cosim.report.plotting.canvas import legend, title
from cosim.report.plotting.colours import BLUE, GREY, INK, ORANGE, RED, SERIES, series_style
from cosim.report.view import View

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGEND_COLUMNS = 5
_UNITS_BESIDE_THE_TITLE = 2  # with more, the legend goes above it
_LEGEND_ROW_INCHES = 0.22
_TRUCK_ROW_INCHES = 0.26
_STAY_HALF_HEIGHT = 0.4  # of a truck's row
_CHARACTERS_ACROSS = 105  # that fit in the width of a panel
_MIN_NAME_CHARACTERS = 4  # a bus's name cut shorter says nothing


@dataclass(frozen=True)
class _Panel:
    draw: Callable[[Axes, View], None]
    height_inches: float


def schedule_figure(view: View) -> Figure:
    """A panel for each of these that the study has: storage, trucks, the feeder's power, and prices."""
    rows = []
    if view.units:
        rows.append(_Panel(_active_power, height_inches=1.5))
        is_reactive = any(unit["reactive"] for unit in view.inputs["storage"])
        if is_reactive or (view.is_event and view["schedule"]["kvar"].any()):
            rows.append(_Panel(_reactive_power, height_inches=1.1))
    if view.units and not view.is_event:  # an event has these with its served power
        rows.append(_Panel(_charge, height_inches=1.1))
    if view.trucks and view.column_steps == 1 and not view.is_event:
        rows.append(_Panel(draw_truck_places, truck_rows_inches(view)))
    rows.append(_Panel(_feeder_power, height_inches=1.5))
    if not view.is_event and view["steps_detail"][["price", "export_price"]].any(axis=None):
        rows.append(_Panel(_price, height_inches=0.8))

    top = 0.35
    if len(view.units) > _UNITS_BESIDE_THE_TITLE:
        top += _LEGEND_ROW_INCHES * math.ceil(len(view.units) / _LEGEND_COLUMNS)
    figure, all_axes = canvas.panels([row.height_inches for row in rows], gap=0.45, top=top)
    for axes, row in zip(all_axes, rows, strict=True):
        axes.use_sticky_edges = False
        row.draw(axes, view)
        canvas.time_axis(axes, view, labelled=axes is all_axes[-1])
    return figure


def draw_series(axes: Axes, view: View, values: Any, color: str, **style: Any) -> Artist:
    """Draw `values`, one for each step, as stairs; or, where a column holds many steps, as each column's range."""
    values = np.asarray(values, float)
    if view.column_steps == 1:
        return axes.stairs(values, view.column_edges, baseline=None, color=color, lw=1.5, **style)
    low = np.fmin.reduceat(values, view.column_starts)
    high = np.fmax.reduceat(values, view.column_starts)
    low = np.append(low, low[-1])
    high = np.append(high, high[-1])
    return axes.fill_between(view.column_edges, low, high, step="post", fc=(color, 0.2), ec=color, lw=0.7)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, lw=0.7)


def _feeder_power(axes: Axes, view: View) -> None:
    entries = []

    def add(label: str, kw: Any, colour: str, dashes: str = "-") -> None:
        entries.append((draw_series(axes, view, kw, colour, ls=dashes), label))

    steps = view["steps"]
    if steps["load_kw"].any():
        add("Load", steps["load_kw"], INK)
    if steps["pv_kw"].any():
        add("PV", steps["pv_kw"], ORANGE)
    if "steps_detail" in view and view["steps_detail"]["curtailed_kw"].any():
        add("Curtailed", view["steps_detail"]["curtailed_kw"], RED)
    if "steps_before" in view and view.column_steps == 1 and view["steps_before"]["import_kw"].any():
        add("Import before", view["steps_before"]["import_kw"], GREY, dashes=":")
    add("Import", steps["import_kw"], BLUE)
    legend(axes, entries)
    zero_line(axes)
    title(axes, "The feeder")
    axes.set_ylabel("Power (kW)")


def _active_power(axes: Axes, view: View) -> None:
    entries = _draw_units(axes, view, "kw")
    title(axes, f"Storage{_stacked(view)}: discharge is positive")
    if len(entries) > _UNITS_BESIDE_THE_TITLE:
        legend(axes, entries, _LEGEND_COLUMNS, loc="lower left", bbox_to_anchor=(0, 1.16))
    else:
        legend(axes, entries, _LEGEND_COLUMNS)
    axes.set_ylabel("Power (kW)")


def _reactive_power(axes: Axes, view: View) -> None:
    _draw_units(axes, view, "kvar")
    title(axes, f"Reactive power{_stacked(view)}: supply is positive")
    axes.set_ylabel("Reactive (kvar)")


def _stacked(view: View) -> str:
    return ", stacked" if len(view.units) > 1 and view.column_steps == 1 else ""


def _draw_units(axes: Axes, view: View, column: str) -> list[tuple[Artist, str]]:
    """A column of the schedule, stacked so that the outline is what the fleet does together."""
    above = np.zeros(view.steps)
    below = np.zeros(view.steps)
    entries = []
    for index, unit in enumerate(view.units):
        values = view.schedule_of(unit)[column].to_numpy(float)
        colour = series_style(index)["color"]
        if view.column_steps > 1:
            bars = draw_series(axes, view, values, colour)
        else:
            base = np.where(values > 0, above, below)
            colour_repeats = index // len(SERIES)
            hatch = "////" if colour_repeats % 2 else ""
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
            above += np.maximum(values, 0)
            below += np.minimum(values, 0)
        entries.append((bars, short(unit["name"], most=14)))
    zero_line(axes)
    return entries


def _charge(axes: Axes, view: View) -> None:
    for index, unit in enumerate(view.units):
        percent = 100 * view.schedule_of(unit)["soc"].to_numpy(float)
        if view.column_steps > 1:
            draw_series(axes, view, percent, **series_style(index))
            continue
        for first in range(0, view.steps, view.case_steps):
            hours = (first + np.arange(view.case_steps + 1)) * view.step_hours
            from_start = [100 * view.start_soc[index], *percent[first : first + view.case_steps]]
            axes.plot(hours, from_start, lw=1.6, **series_style(index))
    for limit in {given[key] for given in view.inputs["storage"] for key in ("soc_min", "soc_max")}:
        axes.axhline(100 * limit, color=GREY, lw=0.8, ls="--")
    title(axes, "State of charge, and its limits")
    axes.set(ylabel="Charge (%)", ylim=(0, 100), yticks=(0, 50, 100))


def truck_rows_inches(view: View) -> float:
    """The height of a panel for `draw_truck_places`."""
    return 0.08 + _TRUCK_ROW_INCHES * len(view.trucks)


def draw_truck_places(axes: Axes, view: View) -> None:
    """A row for each truck, with a named bar for each of its stays."""
    from matplotlib.patches import Patch

    for row, truck in enumerate(view.trucks):
        _draw_stays(axes, view, truck, row)
    canvas.named_rows(axes, [short(truck["name"], most=10) for truck in view.trucks], fontsize=8)
    title(axes, "The bus where each truck is connected")
    legend(axes, [(Patch(fc="white", ec=GREY), "Gap: on the road")])


def _draw_stays(axes: Axes, view: View, truck: dict[str, Any], row: int) -> None:
    from matplotlib.collections import PolyCollection

    top = row - _STAY_HALF_HEIGHT
    bottom = row + _STAY_HALF_HEIGHT
    boxes = []
    first = 0
    for bus, stay in groupby(view.schedule_of(truck)["bus"]):
        last = first + len(list(stay))
        if bus:
            start = first * view.step_hours
            end = last * view.step_hours
            boxes.append([(start, top), (end, top), (end, bottom), (start, bottom)])
            characters = int(_CHARACTERS_ACROSS * (last - first) / view.steps)
            if characters >= min(len(bus), _MIN_NAME_CHARACTERS):
                axes.text(
                    (start + end) / 2, row, short(bus, characters), ha="center", va="center", fontsize=8
                )
        first = last
    colour = series_style(view.units.index(truck))["color"]
    axes.add_collection(PolyCollection(boxes, fc=(colour, 0.35), ec=colour, lw=0.8))


def _price(axes: Axes, view: View) -> None:
    detail = view["steps_detail"]
    bought = draw_series(axes, view, detail["price"], INK)
    if detail["export_price"].any():
        sold = draw_series(axes, view, detail["export_price"], ORANGE)
        legend(axes, [(bought, "Import"), (sold, "Export")])
    zero_line(axes)
    title(axes, "Price of energy")
    axes.set_ylabel(f"{short(view.currency, most=8)}/kWh")
