"""The map, and the data with which its slider colours the buses and moves the trucks."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import capitalised, whole
from cosim.report.plotting.colours import GRADES, series_style
from cosim.report.plotting.export import as_plain_text, to_svg
from cosim.report.plotting.feeder_map import MAX_ARROWS, feeder_map
from cosim.report.plotting.map_parts import dot_size, to_svg_points
from cosim.report.section import ReportSection
from cosim.report.view import View
from cosim.report.voltages import grade, position
from cosim_controllers.arrays import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COUNTS_PER_PU = 10_000  # the page holds voltages as 16-bit counts

_SLIDER = Markup("""<div class="slider">
<label for="hour">Time</label>
<input id="hour" type="range" min="0" max="{last}" value="{first}" autocomplete="off">
<output id="moment" for="hour"></output>
</div>""")


class MapSection(ReportSection):
    name = "map"
    heading = "The feeder"
    needs = ("steps",)
    keep_together = True

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"map": lambda: feeder_map(self.view)}

    def body(self) -> Iterator[Markup]:
        figure = as_plain_text(feeder_map(self.view, live=True))
        data = _slider_data(self.view, figure)
        yield _SLIDER.format(last=len(self.view.frames) - 1, first=data["first"])
        yield markup.figure(
            to_svg(figure), "Map of the feeder with its equipment and bus voltages", self._caption()
        )
        yield markup.script_data(data, "map-data")
        yield markup.script("map.js")

    def _caption(self) -> Iterator[str]:
        view = self.view
        yield Markup('<span id="whereabouts"></span>')
        yield Markup(
            "Each bus has the colour of its phase furthest from the middle of the band"
            '<span class="screen">; point at it for the value</span>.'
        )
        if view.layout.is_schematic:
            yield "The layout is schematic, as the feeder lacks coordinates for some or all buses."
        if "itinerary" in view:
            which = ", for the most frequent moves" if len(view["itinerary"]) > MAX_ARROWS else ""
            yield f"Arrows join the trucks' stops, not the roads driven{which}."
        if "switches" in view and len(view["switches"]) > 1:
            yield f"The switches are drawn as on {view.day_name(0)}."
        if len(view.frames) < view.steps:
            yield (
                f"The slider has {len(view.frames)} of the {whole(view.steps)} steps, from the days with the "
                "lowest voltage, the highest, and the largest offset."
            )


def _slider_data(view: View, figure: Figure) -> dict[str, Any]:
    """What `map.js` reads. Places are in the SVG's own units: points from its upper left corner."""
    layout = view.layout
    x, y = to_svg_points(figure.axes[0], layout.xy).T
    voltage_pu = view.voltages.frames
    return {
        "buses": layout.names,
        "x": x.tolist(),
        "y": y.tolist(),
        "radius": dot_size(layout) / 2,
        "colours": GRADES,
        "grades": _packed(grade(position(voltage_pu, layout.band)), "u1"),
        "voltages": _packed(_counts(voltage_pu, layout.band), "<u2"),
        "countsPerPu": COUNTS_PER_PU,
        "first": int(np.searchsorted(view.frames, view.hardest_step)),
        "captions": [_moment(view, step) for step in view["steps"].iloc[view.frames].itertuples()],
        "trucks": [truck_frames(view, truck, view.frames) for truck in view.trucks],
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _counts(voltage_pu: Floats, band: Floats) -> Floats:
    """Rounded, but never from outside the band onto its limit. 0 stands for no voltage."""
    low_pu, high_pu = band.T
    counts = np.round(voltage_pu * COUNTS_PER_PU)
    counts[(voltage_pu > high_pu) & (counts == np.round(high_pu * COUNTS_PER_PU))] += 1
    counts[(voltage_pu < low_pu) & (counts == np.round(low_pu * COUNTS_PER_PU))] -= 1
    return np.clip(np.nan_to_num(counts), 0, np.iinfo(np.uint16).max)


def _moment(view: View, step: Any) -> str:
    state = "out of band" if step.offset > 0 else "in band"
    return f"{capitalised(view.when(step.hour))} · {view.pu(step.v_min_pu)} to {view.pu(step.v_max_pu)} pu · {state}"


def truck_frames(view: View, truck: dict[str, Any], frames: Ints) -> dict[str, Any]:
    """At the steps `frames`, the bus that it was last at and the one that it is next at: the same while connected."""
    home = view.layout.index[truck["bus"]]
    start = view.layout.index[truck.get("start_bus", truck["bus"])]
    bus = view.schedule_of(truck)["bus"].map(view.layout.index)
    by_case = bus.groupby(np.arange(view.steps) // view.case_steps)
    return {
        "name": truck["name"],
        "colour": series_style(view.units.index(truck))["color"],
        "last": by_case.ffill().fillna(start).to_numpy(int)[frames].tolist(),
        "next": by_case.bfill().fillna(home).to_numpy(int)[frames].tolist(),
        "driving": bus.isna().to_numpy(int)[frames].tolist(),
    }
