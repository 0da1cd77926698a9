"""An event's map and its served power, and the chance of riding through an outage."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim.report.event import ShownEvent
from cosim.report.formats import short
from cosim.report.plotting import canvas, map_parts
from cosim.report.plotting.colours import BLUE, GREY, INK, ORANGE, PALE, RED, SKY, series_style
from cosim.report.plotting.feeder_map import labelled_map_height
from cosim.report.plotting.map_labels import draw_labels
from cosim.report.plotting.map_parts import Marker
from cosim.report.plotting.schedule import draw_truck_places, truck_rows_inches
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In the order of `STATES`. They differ in shape and in lightness, so no reader needs to tell their hues apart.
STATE_MARKERS = (
    Marker("Normal supply", shape="o", colour="#ffffff"),
    Marker("Fed through a tie", shape="s", colour=SKY),
    Marker("In an island", shape="D", colour=ORANGE),
    Marker("Dark", shape="o", colour=INK),
)
_OUT_OF_SERVICE: dict[str, Any] = {"marker": "X", "mfc": RED, "mec": "white", "ls": ""}
_OPENED: dict[str, Any] = {"marker": "x", "mec": BLUE, "mew": 2, "ls": ""}
_CLOSED: dict[str, Any] = {"color": BLUE, "lw": 3}
_MAP_LEGEND_COLUMNS = 5
_MAP_LEGEND_ROWS = 3
_LEGEND_ROW_INCHES = 0.24
_LEGEND_COLUMNS = 4


def event_map(event: ShownEvent, live: bool = False) -> Figure:
    """The feeder in the event's `telling_step`; a `live` map leaves all that changes to the page."""
    view = event.view
    layout = view.layout
    sites = map_parts.sites_of(view)
    notes: dict[str, list[str]] = defaultdict(list)
    for site in sites:
        if site.label:
            notes[site.bus].append(site.label)
    stops = [bus for truck in view.trucks for bus in view.schedule_of(truck)["bus"].unique()]
    stops = [bus for bus in stops if bus in layout.index]
    for bus in stops:
        notes.setdefault(bus, [])

    figure, (axes,) = canvas.panels(
        [labelled_map_height(layout, len(notes))],
        left=map_parts.LEFT,
        right=map_parts.LEFT,
        top=0.05,
        bottom=0.1 + _MAP_LEGEND_ROWS * _LEGEND_ROW_INCHES,
    )
    entries = [*_state_entries(event, live), *map_parts.draw_feeder(axes, layout, sites)]
    draw_labels(axes, layout, notes, stops if live else ())
    if live:
        axes.plot([], [], gid="event-lines", zorder=1.5)
        axes.plot([], [], gid="event-buses", zorder=4)
        axes.plot([], [], gid="event-marks", zorder=8)
    else:
        _draw_states(axes, event)
    canvas.legend(axes, entries, _MAP_LEGEND_COLUMNS, **map_parts.LEGEND_BELOW)
    return figure


def element_line(event: ShownEvent, element: str) -> Floats | None:
    """The corners of an element such as "line.l26" on the map, or the place of "source". None if it has no place."""
    layout = event.view.layout
    if element == "source":
        return layout.at(event.view.result.network["source"])[None]
    return layout.branches.get(element.lower())


def _state_entries(event: ShownEvent, live: bool) -> list[tuple[Artist, str]]:
    seen = {state for supply in event.supplies for state in supply.states}
    entries = [
        (canvas.legend_line(marker=marker.shape, mfc=marker.colour, mec=INK, mew=0.7, ls=""), marker.name)
        for state, marker in enumerate(STATE_MARKERS)
        if state in seen
    ]
    entries.append((canvas.legend_line(ms=11, **_OUT_OF_SERVICE), "Out of service"))
    switched = event.switching[~event.switching["element"].isin(event["elements"])]
    for action, style, label in (("open", _OPENED, "Switch opened"), ("close", _CLOSED, "Tie closed")):
        if live and (switched.drop_duplicates("element")["action"] == action).any():
            entries.append((canvas.legend_line(**style), label))
    return entries


def _draw_states(axes: Axes, event: ShownEvent) -> None:
    layout = event.view.layout
    states = event.bus_states(event.telling_step)
    size = map_parts.dot_size(layout)
    for state, marker in enumerate(STATE_MARKERS):
        x, y = layout.xy[states == state].T
        axes.plot(x, y, marker.shape, ms=size, mfc=marker.colour, mec=GREY, mew=size / 16, zorder=4)
    for element in event["elements"]:
        if (line := element_line(event, element)) is not None:
            axes.plot(*map_parts.middle(line).T, ms=13, zorder=8, **_OUT_OF_SERVICE)


def supply_figure(event: ShownEvent) -> Figure:
    """Served against demanded power; below it the units' charge, and where the trucks are."""
    view = event.view
    heights = [1.9]
    if view.units:
        heights.append(1.0)
    if view.trucks:
        heights.append(truck_rows_inches(view))
    legend_rows = math.ceil(len(view.units) / _LEGEND_COLUMNS)
    figure, all_axes = canvas.panels(heights, gap=0.45 + _LEGEND_ROW_INCHES * max(legend_rows - 1, 0))
    _draw_power(all_axes[0], event)
    if view.units:
        _draw_charge(all_axes[1], event)
    if view.trucks:
        draw_truck_places(all_axes[2], view)
    for axes in all_axes:
        canvas.time_axis(axes, view, labelled=axes is all_axes[-1])
        if event.start_hour:
            axes.axvline(event.start_hour, color=RED, lw=1, ls="-.")
    return figure


def _edges(event: ShownEvent) -> Floats:
    return np.linspace(0, event.view.steps * event.view.step_hours, event.view.steps + 1)


def _draw_power(axes: Axes, event: ShownEvent) -> None:
    supply = event.view["supply"]
    edges = _edges(event)
    demand = supply["demand_kw"].to_numpy(float)
    served = supply["served_kw"].to_numpy(float)
    filled = axes.stairs(served, edges, fill=True, fc=SKY, lw=0)
    missing = axes.stairs(demand, edges, baseline=served, fill=True, fc=PALE, ec=GREY, hatch="////", lw=0)
    entries = [
        (axes.stairs(demand, edges, baseline=None, color=INK, lw=1.6), "Demanded"),
        (filled, "Served"),
        (missing, "Unserved"),
    ]
    if event.view.units:
        before = supply["served_before_kw"].to_numpy(float)
        line = axes.stairs(before, edges, baseline=None, color=RED, lw=2, ls=":", clip_on=False, zorder=3)
        entries.append((line, "Served without storage"))
    axes.set(ylabel="Power (kW)", ylim=(0, 1.08 * demand.max() or 1))
    canvas.title(axes, "Load that loses supply")
    canvas.legend(axes, entries)


def _draw_charge(axes: Axes, event: ShownEvent) -> None:
    view = event.view
    entries: list[tuple[Artist, str]] = []
    for index, unit in enumerate(view.units):
        soc = np.array([view.start_soc[index], *view.schedule_of(unit)["soc"]], float)
        (line,) = axes.plot(_edges(event), 100 * soc, lw=1.6, clip_on=False, **series_style(index))
        entries.append((line, short(unit["name"], most=14)))
    for limit in {unit["soc_min"] for unit in view.inputs["storage"]}:
        axes.axhline(100 * limit, color=GREY, lw=0.8, ls="--")
    axes.set(ylabel="Charge (%)", ylim=(0, 100), yticks=(0, 50, 100))
    canvas.title(axes, "State of charge, and its floor")
    canvas.legend(axes, entries, _LEGEND_COLUMNS)


def ride_through_figure(chances: pd.DataFrame) -> Figure:
    """A curve for each unit and bus in `chances`, a `ride_through.csv`."""
    curves = chances.groupby(["unit", "bus"], sort=False)
    legend_rows = math.ceil(len(curves) / _LEGEND_COLUMNS)
    figure, (axes,) = canvas.panels([2.0], top=0.15 + _LEGEND_ROW_INCHES * legend_rows)
    entries: list[tuple[Artist, str]] = []
    for index, ((unit, bus), rows) in enumerate(curves):
        (line,) = axes.plot(rows["hours"], 100 * rows["chance"], lw=1.8, clip_on=False, **series_style(index))
        line.set_marker("o" if len(rows) == 1 else "")
        entries.append((line, f"{short(str(unit), most=12)} at bus {short(str(bus), most=10)}"))
    axes.set(ylabel="Chance of lasting (%)", ylim=(0, 100))
    axes.set_xlim(left=0)
    canvas.numbered_x(axes, "Length of the outage (h)")
    canvas.legend(axes, entries, _LEGEND_COLUMNS)
    return figure
