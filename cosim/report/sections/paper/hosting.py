"""Hosting capacity in the first three scenes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from markupsafe import Markup

from cosim.report.formats import STORAGE_KINDS, clock, is_missing, whole
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY
from cosim.report.sections.paper.base import PaperSection, scene_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PaperHostingSection(PaperSection):
    name = "hosting"
    heading = "Hosting capacity, without and with storage"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"hosting": self._draw}

    def body(self) -> Iterator[Markup]:
        causes = []
        for row in self.view["hosting"].itertuples():
            where = "" if is_missing(row.hour) else f" at bus {row.binding_place} at {clock(row.hour)}"
            causes.append(f"{row.limit}{where} in {scene_title(row.scene).lower()}")
        caption = [
            "The largest PV, equal at both buses, that keeps every bus at or below the upper limit.",
            f"What binds: {'; '.join(causes)}.",
        ]
        yield self.figure_html("hosting", "Hosting capacity without and with storage", caption)

    def _draw(self) -> Figure:
        table = self.view["hosting"]
        names = [f"{scene_title(row.scene)}: {STORAGE_KINDS[row.storage]}" for row in table.itertuples()]
        figure, axes = canvas.bar_rows(names, "Hosting capacity at each PV bus (kW)", left=2.5)
        colours = [GREY if storage == "none" else BLUE for storage in table["storage"]]
        bars = axes.barh(range(len(table)), table["kw_each"], height=0.65, color=colours)
        axes.bar_label(bars, [whole(kw) for kw in table["kw_each"]], padding=4, fontsize=9)
        axes.margins(x=0.1)
        return figure
