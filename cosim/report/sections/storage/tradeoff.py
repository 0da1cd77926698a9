"""The plans that were met, by cost and voltage offset."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.report.formats import number, short, whole
from cosim.report.listing import OFFSET_COLUMN, ListedColumn, listing, yearly_column
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY, RED
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROOM_FOR_A_NUMBER = (0.025, 0.06)  # across and up, as shares of the points' spread


class TradeoffSection(ReportSection):
    name = "tradeoff"
    heading = "Cost against voltage offset"
    needs = ("steps", "tradeoff")

    def applies(self) -> bool:
        """Not where buying nothing was the only plan replayed."""
        return super().applies() and (bool(self.view.units) or len(self.view["tradeoff"]) > 1)

    def _has_unequal_weights(self) -> bool:
        """Plans are ranked by the weighted cost. With equal weights the total ranks alike, and is real money."""
        return len(set(self.view.inputs["costs"]["weights"])) > 1

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"tradeoff": self._draw}

    def body(self) -> Iterator[Markup]:
        yield self.figure_html(
            "tradeoff", "Cost against voltage offset for the plans replayed", self._caption()
        )
        yield self._table()

    def _caption(self) -> Iterator[str]:
        if "days" in self.view or "uncertainty" in self.view.inputs:
            yield (
                "Each point is a plan replayed in OpenDSS on the planning days, so its offset is that of one day "
                "and its cost an estimate."
            )
        else:
            yield "Each point is a plan replayed in OpenDSS."
        yield "A plan is non-dominated if no other that was met is both cheaper and lower in offset."
        yield "The chosen one is highlighted below."

    def _table(self) -> Markup:
        view = self.view
        table = view["tradeoff"].copy()
        table["place"] = table["non_dominated"].cumsum().where(table["non_dominated"])
        table["plan"] = [self._describe(plan) for plan in table.to_dict("records")]
        columns = [
            ListedColumn("No.", "place", whole),
            ListedColumn("Plan", "plan"),
            OFFSET_COLUMN,
            yearly_column(view, "Total", "cost_total"),
        ]
        if self._has_unequal_weights():
            columns.append(yearly_column(view, "Weighted", "cost_weighted"))
        columns.append(ListedColumn(f"Capital ({view.currency})", "capital", whole))
        return listing(
            table[table["non_dominated"] | table["chosen"]], columns, "tradeoff.csv", marked="chosen"
        )

    def _describe(self, plan: dict[str, Any]) -> str:
        lines = []
        offered = [column.removesuffix("_bus") for column in plan if column.endswith("_bus")]
        for name in (name for name in offered if plan[f"{name}_kw"]):
            size = f"{number(plan[f'{name}_kw'])} kW / {number(plan[f'{name}_kwh'])} kWh"
            lines.append(f"{name}: bus {plan[f'{name}_bus']}, {size}")
        return "\n".join(lines) or "No storage"

    def _draw(self) -> Figure:
        table = self.view["tradeoff"]
        kind = "weighted" if self._has_unequal_weights() else "total"
        points = table[[f"cost_{kind}", "voltage_offset"]]
        figure, (axes,) = canvas.panels([2.8])
        entries: list[tuple[Artist, str]] = []

        def add(label: str, rows: pd.Series, **style: Any) -> None:
            if rows.any():
                (line,) = axes.plot(*points[rows].to_numpy().T, marker="o", **style)
                entries.insert(0, (line, label))  # what lies on top comes first

        add("Other plans replayed", ~table["non_dominated"], ls="", color=GREY, mfc="none")
        add("Non-dominated plans", table["non_dominated"], color=BLUE, lw=1, drawstyle="steps-pre")
        add("Chosen", table["chosen"], ls="", color=RED, mfc="none", ms=14, mew=2)
        axes.margins(x=0.06, y=0.12)
        _number_the_front(axes, points, table["non_dominated"])
        canvas.legend(axes, entries)
        canvas.numbered_x(axes, f"{kind.capitalize()} cost ({short(self.view.currency)} a year)")
        axes.set_ylabel("Voltage offset (h)")
        return figure


def _number_the_front(axes: Axes, points: pd.DataFrame, on_front: pd.Series) -> None:
    """As in the table, leaving out a number that would cover the one before."""
    room = np.ptp(points.to_numpy(), axis=0) * _ROOM_FOR_A_NUMBER
    last = np.full(2, np.inf)
    for place, point in enumerate(points[on_front].to_numpy(), start=1):
        if (np.abs(point - last) > room).any():
            axes.annotate(
                str(place), tuple(point), xytext=(7, 6), textcoords="offset points", fontsize=9, color=BLUE
            )
            last = point
