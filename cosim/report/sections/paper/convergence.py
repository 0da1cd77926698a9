"""The three swarms on one dispatch."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from cosim.report.formats import METHODS, count
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREEN, INK, ORANGE
from cosim.report.sections.paper.base import PaperSection

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"psogsa": BLUE, "pso": ORANGE, "gsa": GREEN}
_DASHES = {"psogsa": "-", "pso": "--", "gsa": "-."}

# To each side of a swarm's place on the axis, on which the swarms are 1 apart.
_DOTS_HALF_WIDTH = 0.2
_MEDIAN_HALF_WIDTH = 0.3


class PaperConvergenceSection(PaperSection):
    name = "convergence"
    heading = "PSO, GSA and PSO-GSA on one dispatch"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"convergence": self._draw}

    def body(self) -> Iterator[Markup]:
        search = self.summary["search"]
        seeds = count(self.view["convergence_final"]["seed"].nunique(), "seed")
        caption = [
            f"Each swarm dispatches the paper's own scene 3 siting, over {seeds}, with {search['particles']} "
            f"particles, {search['iterations']} iterations and no polish.",
            "All three start from the same particles, half of them from rules of thumb.",
            "The paper gives no inertia or gravity, so each swarm has the best that we found for it on other "
            "days, at 50 particles and 50 iterations.",
            "The curves are what the swarm minimises, on the response model.",
            "The final offsets are from replays in OpenDSS, so the two panels need not agree.",
            "This is one dispatch, and does not rank the methods on others.",
        ]
        yield self.figure_html("convergence", "Convergence of the three swarms", caption)

    def _draw(self) -> Figure:
        figure, (left, right) = canvas.panels([2.8], columns=2, between=1.1)
        self._draw_curves(left)
        self._draw_finals(right)
        return figure

    def _draw_curves(self, axes: Axes) -> None:
        from matplotlib.ticker import LogLocator, NullLocator

        curves = self.view["convergence"]
        entries = []
        for method, colour in _COLOURS.items():
            own = curves[curves["optimizer"] == method]
            by_seed = own.pivot(index="iteration", columns="seed", values="model_merit")
            low, median, high = np.nanquantile(by_seed, [0.25, 0.5, 0.75], axis=1)
            axes.fill_between(by_seed.index, low, high, color=colour, alpha=0.16, lw=0)
            (line,) = axes.plot(by_seed.index, median, color=colour, ls=_DASHES[method])
            entries.append((line, METHODS[method]))
        if (curves["model_merit"] > 0).all():
            axes.set_yscale("log")
            axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_locator=NullLocator())
            axes.yaxis.set_major_formatter(canvas.tick_label)
        canvas.title(axes, "On the model: median and quartiles")
        canvas.legend(axes, entries, columns=1, loc="upper right")
        canvas.numbered_x(axes, "Iteration")
        axes.set_ylabel("Merit of the best particle (h)")

    def _draw_finals(self, axes: Axes) -> None:
        finals = self.view["convergence_final"]
        for place, (method, colour) in enumerate(_COLOURS.items()):
            offsets = finals["voltage_offset"][finals["optimizer"] == method].dropna()
            x = place + np.linspace(-_DOTS_HALF_WIDTH, _DOTS_HALF_WIDTH, len(offsets))
            axes.plot(x, offsets, "o", color=colour, ms=4.5, alpha=0.8, mew=0)
            median = offsets.median()
            axes.plot([place - _MEDIAN_HALF_WIDTH, place + _MEDIAN_HALF_WIDTH], [median, median], color=INK)
        canvas.title(axes, "In OpenDSS: each seed, and median")
        axes.set_xticks(range(len(_COLOURS)), [METHODS[method] for method in _COLOURS])
        axes.set(ylabel="Final voltage offset (h)", ylim=(0, None), xlabel="Optimiser")
