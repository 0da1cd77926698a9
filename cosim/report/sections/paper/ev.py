"""The load of scene 4's EV station."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY, SKY
from cosim.report.sections.paper.base import PaperSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PaperEvSection(PaperSection):
    name = "ev"
    heading = "The EV station"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"ev": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            "A Monte Carlo draw of each vehicle's daily distance and starting time.",
            "Scene 4 uses the scaled curve.",
        ]
        yield self.figure_html("ev", "When vehicles start to charge, and their load", caption)

    def _draw(self) -> Figure:
        table = self.view["ev"]
        figure, (starts, power) = canvas.panels([2.1], columns=2, between=1.1)
        edges = np.arange(len(table) + 1)

        starts.stairs(table["vehicles_starting"], edges, fill=True, color=SKY)
        canvas.title(starts, "Vehicles that start to charge")
        starts.set_ylabel("Vehicles an hour")

        fleet = power.stairs(table["fleet_kw"], edges, baseline=None, color=GREY, ls="--", lw=1.5)
        station = power.stairs(table["station_kw"], edges, baseline=None, color=BLUE, lw=1.8)
        canvas.legend(
            power, [(fleet, "All vehicles"), (station, "Scaled to the station")], columns=1, loc="upper left"
        )
        canvas.title(power, "Charging load")
        power.set_ylabel("Power (kW)")

        for axes in (starts, power):
            axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Time of day (h)", ylim=(0, None))
        return figure
