"""The chance of leaving the band on days unlike the forecast."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from cosim.report.formats import count, listed, offset, percent, whole
from cosim.report.listing import ListedColumn, listing, yearly_column
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRATEGIES = {"idle": "with the storage idle", "day-ahead schedule": "on the day-ahead schedule"}

# In per cent, along the figure's axis.
_LABEL_GAP = 1.5
_LAST_ROOM_FOR_A_LABEL = 85


class RiskSection(ReportSection):
    name = "risk"
    heading = "Risk on days unlike the forecast"
    needs = ("steps", "risk")
    keep_together = True

    def _random_days(self) -> str:
        return count(self.view["risk"]["draws"].iloc[0], "random day")

    def caveats(self) -> Iterator[str]:
        chances = []
        for row in self.view["risk"].itertuples():
            strategy = _STRATEGIES.get(row.strategy, f"when {row.strategy}")
            chances.append(
                f"{percent(row.chance)} ({percent(row.chance_low)} to {percent(row.chance_high)}) {strategy}"
            )
        yield f"On {self._random_days()}, the chance of leaving the band, with its 95% interval, is {listed(chances)}."

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"risk": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            f"From {self._random_days()} that the plan has not seen, each run in OpenDSS.",
            "A day counts if any bus leaves the band in any step, however slightly.",
        ]
        yield self.figure_html("risk", "The chance of leaving the band", caption)
        yield self._table()

    def _table(self) -> Markup:
        table = self.view["risk"].copy()
        table["not_converged"] = table["not_converged"].where(table["not_converged"] > 0)
        table["interval"] = table["chance_low"].map(percent) + " to " + table["chance_high"].map(percent)
        columns = [
            ListedColumn("Strategy", "strategy"),
            ListedColumn("Days out of band", "days_out_of_band", whole),
            ListedColumn("Not converged", "not_converged", whole),
            ListedColumn("Chance", "chance", percent),
            ListedColumn("95% interval", "interval"),
            ListedColumn("Mean offset (h)", "mean_offset", offset),
            ListedColumn("90th percentile (h)", "p90_offset", offset),
            yearly_column(self.view, "Mean total", "mean_cost_total"),
        ]
        return listing(table, columns)

    def _draw(self) -> Figure:
        table = self.view["risk"]
        label = "Chance that a day leaves the band, with its 95% confidence interval (%)"
        figure, axes = canvas.bar_rows([name.capitalize() for name in table["strategy"]], label, left=1.8)
        chance = 100 * table["chance"].to_numpy()
        low = 100 * table["chance_low"].to_numpy()
        high = 100 * table["chance_high"].to_numpy()
        whiskers = np.abs([chance - low, high - chance])
        axes.errorbar(chance, range(len(table)), xerr=whiskers, fmt="o", color=BLUE, capsize=4)
        for row, share in enumerate(table["chance"]):
            if high[row] < _LAST_ROOM_FOR_A_LABEL:
                axes.text(high[row] + _LABEL_GAP, row, percent(share), ha="left", va="center", fontsize=9)
            else:
                axes.text(low[row] - _LABEL_GAP, row, percent(share), ha="right", va="center", fontsize=9)
        axes.set_xlim(-2, 102)
        return figure
