"""Whether the band holds: the voltages' envelope over time, and bus by bus."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import count, number, offset, short, whole
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import GREY
from cosim.report.plotting.envelope import draw_envelope
from cosim.report.section import ReportSection
from cosim.report.view import View
from cosim.report.voltages import furthest, grade, position
from cosim_controllers.arrays import Ints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEGEND_COLUMNS = 5
_ENTRIES_BESIDES_BANDS = 3  # in the envelope's legend

# Of the heat map.
_MAX_ROWS = 200
_MAX_ROWS_ALL_NAMED = 40
_NAMES_ON_MORE_ROWS = 20
_ROW_INCHES = 0.115
_MIN_HEIGHT_INCHES = 2.4
_MAX_HEIGHT_INCHES = 4.4
_CHARACTER_INCHES = 0.065


class VoltagesSection(ReportSection):
    name = "voltages"
    heading = "Voltages"
    needs = ("steps",)

    def findings(self) -> Iterator[str]:
        view = self.view
        limits = "of {:g} to {:g} pu".format(*view.bands[0]) if len(view.bands) == 1 else "(set by level)"
        verdict = "does not hold" if self.summary["steps_out_of_band"] else "holds"
        sentence = f"voltage band {limits} {verdict}: {self._state(self.summary)}."
        if view.hosted_kw is not None:
            if self.summary["steps_out_of_band"] and self.summary["hosting_scale"]:
                sentence += " A hosting capacity does not heed the lower limit."
            yield f"At {number(view.hosted_kw)} kW the {sentence}"
            return
        yield f"On the forecast day the {sentence}" if "risk" in view else f"The {sentence}"
        failure = self.summary.get("failure")
        if failure and failure["kind"] in ("low_voltage", "high_voltage"):
            place = f"bus {failure['bus']}, at {view.when(failure['hour'])}"
            yield f"It is worst at {place}, with {view.pu(failure['value'])} pu."
        if view.before:
            in_band = "" if view.before["steps_out_of_band"] else ", in band throughout"
            yield f"{view.without[0].upper()}{view.without[1:]}, {self._state(view.before)}{in_band}."

    def _state(self, figures: dict[str, Any]) -> str:
        view = self.view
        span = f"voltages run from {view.pu(figures['v_min_pu'])} to {view.pu(figures['v_max_pu'])} pu"
        if not figures["steps_out_of_band"]:
            return span
        steps = f"{figures['steps_out_of_band']:,} of {count(view.steps, 'step')}"
        return f"{span} and are out of band in {steps} (offset {offset(figures['voltage_offset'])})"

    def cards(self) -> Iterator[Markup]:
        view = self.view
        if view.hosted_kw is None:
            yield self._card("Steps out of band", "steps_out_of_band", whole, unit=f"of {whole(view.steps)}")
            yield self._card("Lowest voltage", "v_min_pu", view.pu, unit="pu")
            yield self._card("Highest voltage", "v_max_pu", view.pu, unit="pu")

    def _card(self, label: str, key: str, show: Callable[[float], str], unit: str) -> Markup:
        before = show(self.view.before[key]) if self.view.before else ""
        return markup.card(label, show(self.summary[key]), unit, before)

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"envelope": lambda: _envelope(self.view), "heatmap": lambda: _heatmap(self.view)}

    def body(self) -> Iterator[Markup]:
        yield self.figure_html(
            "envelope", "The lowest and highest voltage over time", self._envelope_caption()
        )
        yield self.figure_html("heatmap", "Heat map of voltage by bus and time", self._heatmap_caption())

    def _envelope_caption(self) -> Iterator[str]:
        view = self.view
        span = f", in each span of {view.column_length}" if view.column_steps > 1 else ""
        yield f"The lowest and highest voltage on any phase of any monitored bus{span}."
        if view.is_event:
            yield (
                "Dead buses do not count. The band is that of normal operation; what a tie or an island feeds is held "
                "to ANSI range B, 0.917 to 1.058 pu."
            )
        if len(view.bands) > 1:
            yield (
                "Bands differ by voltage level, so a line may pass a limit that is not its bus's own; "
                "the heat map judges each bus by its own band."
            )

    def _heatmap_caption(self) -> Iterator[str]:
        view = self.view
        if view.is_event:
            yield "Voltage by bus and time. Deep colours are out of band, and hatched cells are dead."
        else:
            yield "Voltage by bus and time. Dark cells are out of band."
        if _buses_per_row(view) > 1:
            yield f"Each row holds {_buses_per_row(view)} neighbouring buses, and is named after the worst of them."
        if view.column_steps > 1:
            yield f"Each column holds {view.column_length}."
        if _is_split(view):
            yield "A cell shows the highest or lowest voltage in it, never a mean."
        else:
            yield "A cell shows the voltage in it that is furthest from the middle of the band, never a mean."


def _envelope(view: View) -> Figure:
    legend_rows = math.ceil((len(view.bands) + _ENTRIES_BESIDES_BANDS) / _LEGEND_COLUMNS)
    figure, (axes,) = canvas.panels([2.7], top=0.35 + 0.2 * (legend_rows - 1))
    canvas.legend(axes, draw_envelope(axes, view), _LEGEND_COLUMNS)
    canvas.time_axis(axes, view)
    return figure


def _monitored(view: View) -> Ints:
    return np.flatnonzero(np.isfinite(view.layout.band).all(axis=1))


def _buses_per_row(view: View) -> int:
    return math.ceil(len(_monitored(view)) / _MAX_ROWS)


def _is_split(view: View) -> bool:
    """Within a day a bus can be both too high and too low, and one cell cannot show both."""
    return view.column_steps >= view.day_steps > 1


def _heatmap(view: View) -> Figure:
    """A cell shows the voltage in it that is furthest from the middle of its band."""
    layout = view.layout
    monitored = _monitored(view)
    low = position(view.voltages.lowest, layout.band)[:, monitored]
    high = position(view.voltages.highest, layout.band)[:, monitored]
    from_middle = np.nan_to_num(np.fmax(-low, high)).max(axis=0)

    per_row = _buses_per_row(view)
    row_starts = np.arange(0, len(monitored), per_row)
    rows = len(row_starts)
    worst_in_row = [start + from_middle[start : start + per_row].argmax() for start in row_starts]
    names = [short(layout.names[bus], most=16) for bus in monitored[worst_in_row]]
    low = np.fmin.reduceat(low, row_starts, axis=1)
    high = np.fmax.reduceat(high, row_starts, axis=1)
    cells = {"Highest": high, "Lowest": low} if _is_split(view) else {"": furthest(low, high)}

    names_inches = _CHARACTER_INCHES * max(map(len, names)) + 0.25
    figure, all_axes = canvas.panels(
        [float(np.clip(_ROW_INCHES * rows, _MIN_HEIGHT_INCHES, _MAX_HEIGHT_INCHES))],
        columns=len(cells),
        left=max(names_inches + 0.3, 0.95),
        right=1.0,
        top=0.3 if _is_split(view) else 0.1,
        between=0.2,
    )
    extent = (0, len(low) * view.column_steps * view.step_hours, rows - 0.5, -0.5)
    for axes, (heading, positions) in zip(all_axes, cells.items(), strict=True):
        colours = canvas.grade_colours()(grade(positions).T)
        if view.is_event:
            colours[np.isnan(positions).T] = 0  # transparent, over the hatching
            axes.patch.set(hatch="xxxx", edgecolor=GREY)
        axes.imshow(colours, aspect="auto", interpolation="none", extent=extent)
        axes.set_yticks([])
        axes.grid(False)
        canvas.title(axes, heading)
        canvas.time_axis(axes, view)

    every = 1 if rows <= _MAX_ROWS_ALL_NAMED else math.ceil(rows / _NAMES_ON_MORE_ROWS)
    first = int(from_middle[worst_in_row].argmax()) % every  # so that the worst bus of all is named
    left_axes = all_axes[0]
    left_axes.set_yticks(range(first, rows, every), names[first::every], fontsize=7.5)
    left_axes.yaxis.set_label_coords(-names_inches / (left_axes.get_position().width * canvas.WIDTH), 0.5)
    left_axes.set_ylabel("Bus (main line, then laterals)")
    canvas.voltage_key(all_axes[-1], view)
    return figure
