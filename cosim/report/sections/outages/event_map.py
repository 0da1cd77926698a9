"""An event's map, and the data with which its slider shows what is dark, what is islanded, and the trucks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from cosim.report import markup
from cosim.report.event import DARK, TIE, BlockSupply, ShownEvent
from cosim.report.formats import capitalised, count, number, whole
from cosim.report.plotting.colours import BLUE, GREY, INK, RED
from cosim.report.plotting.export import as_plain_text, to_svg
from cosim.report.plotting.map_parts import dot_size, is_dense, middle, to_svg_points
from cosim.report.plotting.outages import STATE_MARKERS, element_line, event_map
from cosim.report.sections.feeder.map import truck_frames
from cosim_controllers.arrays import Bools, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLIDER = Markup("""<div class="slider">
<label>Time</label>
<input type="range" min="0" max="{last}" value="{first}" autocomplete="off" aria-label="Time in {name}">
<output></output>
</div>""")
_TIPS = {"out": "out of service", "opened": "opened", "closed": "closed"}


def live_map(event: ShownEvent) -> Markup:
    """The slider, the map, and the script that joins them. It has no ids, so a page may hold several."""
    figure = as_plain_text(event_map(event, live=True))
    svg = to_svg(figure).replace('<g id="event-', '<g class="event-')
    first = int(np.searchsorted(event.frames, event.telling_step))
    parts = [
        _SLIDER.format(last=len(event.frames) - 1, first=first, name=event.name),
        markup.figure(svg, "Map of what is dark, islanded or fed through a tie", _caption(event)),
        markup.script_data(_slider_data(event, figure.axes[0])),
        markup.script("event_map.js"),
    ]
    return markup.element("div", markup.joined(parts, "\n"), css="event-map whole")


def _caption(event: ShownEvent) -> Iterator[str]:
    view = event.view
    yield Markup('<span class="situation"></span>')
    yield Markup('<span class="screen">Point at a bus or a cross for its name and state.</span>')
    if view.layout.is_schematic:
        yield "The layout is schematic, as the feeder lacks coordinates for some or all buses."
    if len(event.frames) < view.steps:
        yield f"The slider has {len(event.frames)} of the {whole(view.steps)} steps."


def _slider_data(event: ShownEvent, axes: Axes) -> dict[str, Any]:
    """What `event_map.js` reads. Steps with the same supply share one entry of `supplies`."""
    view = event.view
    layout = view.layout
    x, y = to_svg_points(axes, layout.xy).T
    in_frames = [event.supplies[step] for step in event.frames]
    distinct = {supply: k for k, supply in enumerate(dict.fromkeys(in_frames))}
    return {
        "buses": layout.names,
        "x": x.tolist(),
        "y": y.tolist(),
        "blocks": event.block_of_bus.tolist(),
        "radius": round(dot_size(layout) / 2, 2),
        "colours": {"ink": INK, "grey": GREY, "blue": BLUE, "red": RED},
        "states": [
            {"name": marker.name.lower(), "shape": marker.shape, "colour": marker.colour}
            for marker in STATE_MARKERS
        ],
        "supplies": [_supply(event, supply) for supply in distinct],
        "supplyOf": [distinct[supply] for supply in in_frames],
        "lines": [] if is_dense(layout) else list(_lines(event, axes)),
        "elements": list(_elements(event, axes)),
        "captions": [_moment(event, step) for step in event.frames],
        "trucks": [truck_frames(view, truck, event.frames) for truck in view.trucks],
    }


def _supply(event: ShownEvent, supply: BlockSupply) -> dict[str, Any]:
    states = Counter(supply.states[block] for block in event.block_of_bus)
    islands = Counter(supply.formers[block] for block in event.block_of_bus if supply.formers[block])
    words = [f"“{former}” forms an island of {_buses(size)}." for former, size in islands.items()]
    if states[TIE]:
        words.append(f"Fed through a tie: {_buses(states[TIE])}.")
    words.append(f"Dark: {_buses(states[DARK])}." if states[DARK] else "No bus is dark.")
    return {
        "states": supply.states,
        "formers": {block: former for block, former in enumerate(supply.formers) if former},
        "words": " ".join(words),
    }


def _buses(how_many: int) -> str:
    return "1 bus" if how_many == 1 else f"{how_many:,} buses"


def _points(axes: Axes, corners: Floats) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in to_svg_points(axes, corners))


def _lines(event: ShownEvent, axes: Axes) -> Iterator[dict[str, Any]]:
    """The lines that are normally closed, which take the colour that their two ends share."""
    layout = event.view.layout
    for branch in event.view.result.network["branches"]:
        name = branch["name"].lower()
        if name not in layout.open_branches and name not in event["elements"]:
            ends = [layout.index[branch["from"]], layout.index[branch["to"]]]
            yield {"ends": ends, "points": _points(axes, layout.branches[name])}


def _elements(event: ShownEvent, axes: Axes) -> Iterator[dict[str, Any]]:
    """Those that are out of service or switched, each with a digit for each frame that says if it is marked."""
    marks = {}
    for element, actions in event.switching.groupby("element", sort=False):
        first_action = actions["action"].iloc[0]
        is_switched: Bools = np.zeros(event.view.steps, bool)
        for hour, action in zip(actions["hour"], actions["action"], strict=True):
            is_switched[event.step_at(hour) :] = action == first_action
        marks[str(element)] = ("closed" if first_action == "close" else "opened", is_switched)
    for element in event["elements"]:
        marks[element] = ("out", np.arange(event.view.steps) >= event.step_at(event.start_hour))
    for element, (kind, is_marked) in marks.items():
        if (line := element_line(event, element)) is not None:
            ((x, y),) = to_svg_points(axes, middle(line)).tolist()
            shown = "".join(map(str, is_marked[event.frames].astype(int)))
            tip = f"{element}: {_TIPS[kind]}"
            yield {"kind": kind, "tip": tip, "x": x, "y": y, "points": _points(axes, line), "shown": shown}


def _moment(event: ShownEvent, step: int) -> str:
    row = event.view["supply"].iloc[step]
    when = capitalised(event.view.when(row["hour"]))
    if step < event.step_at(event.start_hour):
        return f"{when} · before the outage"
    served = f"{number(row['served_kw'])} of {number(row['demand_kw'])} kW served"
    return f"{when} · {served} · {count(round(row['customers_dark']), 'customer')} dark"
