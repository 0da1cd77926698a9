"""The scenes' sites, voltages and schedules."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from cosim.report.formats import offset
from cosim.report.plotting import canvas
from cosim.report.plotting.envelope import draw_envelope
from cosim.report.plotting.feeder_map import feeder_map
from cosim.report.plotting.schedule import schedule_figure
from cosim.report.sections.paper.base import PaperSection, scene_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PaperMapSection(PaperSection):
    name = "map"
    heading = "The feeder and the chosen sites"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"map": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            "Scene 4, which has every kind of equipment.",
            "Each bus has the colour of its worst voltage of the day; arrows join the truck's stops.",
            "The other scenes' sites are labelled too.",
        ]
        yield self.figure_html("map", "The feeder with the sites of scene 4", caption)

    def _draw(self) -> Figure:
        *others, last = self.scenes
        remarks = [
            (unit["bus"], f"{unit['name']} in {scene_title(name).lower()}")
            for name in others
            for unit in self.scenes[name].units
        ]
        return feeder_map(self.scenes[last], remarks=remarks)


class PaperVoltagesSection(PaperSection):
    name = "voltages"
    heading = "Voltages in each scene"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"voltages": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            "The lowest and highest voltage on the feeder in each hour.",
            Markup("<em>Before</em> is the same scene without storage."),
        ]
        yield self.figure_html("voltages", "The lowest and highest voltage in each scene", caption)

    def _draw(self) -> Figure:
        figure, all_axes = canvas.panels([2.0, 2.0], columns=2, top=0.7, gap=0.65, between=0.35)
        upper_left, upper_right, _, lower_right = all_axes
        for axes, (name, scene) in zip(all_axes, self.scenes.items(), strict=True):
            entries = draw_envelope(axes, scene)
            canvas.title(axes, f"{scene_title(name)}: offset {offset(scene.summary['voltage_offset'])}")
            canvas.time_axis(axes, scene)
            _halve_the_ticks(axes)
        for axes in (upper_left, upper_right):
            axes.xaxis.label.set_visible(False)
        for axes in (upper_right, lower_right):
            axes.yaxis.label.set_visible(False)
            axes.tick_params(labelleft=False)
        limits = np.array([axes.get_ylim() for axes in all_axes])
        for axes in all_axes:
            axes.set_ylim(limits.min(), limits.max())
        canvas.legend(upper_right, entries, loc="lower right", bbox_to_anchor=(1, 1.17))
        return figure


def _halve_the_ticks(axes: Axes) -> None:
    """The last goes too, as it would run into the next panel."""
    labels = [label.get_text() for label in axes.get_xticklabels()]
    axes.set_xticks(axes.get_xticks()[:-1:2], labels[:-1:2])


class PaperScheduleSection(PaperSection):
    name = "schedule"
    heading = "Both units' schedules"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"schedule": lambda: schedule_figure(self.scenes["scene3"])}

    def body(self) -> Iterator[Markup]:
        caption = ["Scene 3, as OpenDSS delivered it."]
        yield self.figure_html("schedule", "Power, charge and place of both units in scene 3", caption)
