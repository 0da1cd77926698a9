"""What a year costs, before and after."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import change, number, percent, short, whole
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY, INK, ORANGE
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COSTS = {
    "investment": "Investment",
    "operation": "Operation",
    "purchase": "Energy bought",
    "relocation": "Trucks",
    "total": "Total",
}
_LABEL_ROOM = 0.16  # beyond the longest bar, as a share of the axis
_MIN_AXIS_SPAN = 10  # of money, for a study in which nothing changes


class CostsSection(ReportSection):
    name = "costs"
    heading = "Costs"
    needs = ("steps",)
    keep_together = True

    def _is_priced(self) -> bool:
        before = self.view.before
        return bool(self.summary["cost"]["total"] or (before and before["cost"]["total"]))

    def _is_in_answer(self) -> bool:
        """The cost at a hosting capacity is that of a PV size that nobody asked for."""
        return self._is_priced() and self.view.hosted_kw is None

    def findings(self) -> Iterator[str]:
        if not self._is_in_answer():
            return
        view = self.view
        cost = self.summary["cost"]
        subject = "The yearly cost, energy included," if cost["purchase"] else "The yearly cost"
        sentence = f"{subject} is {whole(cost['total'])} {view.currency}"
        if view.before:
            extra = round(cost["total"] - view.before["cost"]["total"])
            if extra > 0:
                sentence += f", {whole(extra)} {view.currency} more than {view.without}"
            elif extra < 0:
                sentence += f", {whole(-extra)} {view.currency} less than {view.without}"
            else:
                sentence += f", the same as {view.without}"
        yield f"{sentence}."

    def cards(self) -> Iterator[Markup]:
        if self._is_in_answer():
            before = whole(self.view.before["cost"]["total"]) if self.view.before else ""
            yield markup.card("Yearly cost", whole(self.summary["cost"]["total"]), self.view.currency, before)

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"costs": self._draw}

    def body(self) -> Iterator[Markup]:
        if not self._is_priced():
            yield markup.paragraph("Nothing in this study has a price.")
            return
        yield self._table()
        yield self.figure_html("costs", "Yearly costs", self._caption())

    def _table(self) -> Markup:
        before = self.view.before
        after = self.summary["cost"]
        headings = [markup.heading_cell(f"{self.view.currency} a year")]
        for heading in ["Before", "After", "Change"] if before else ["Cost"]:
            headings.append(markup.heading_cell(heading, is_number=True))
        rows = []
        for key, name in {**COSTS, "weighted": "Weighted, as the search ranks it"}.items():
            if before:
                amounts = [
                    whole(before["cost"][key]),
                    whole(after[key]),
                    change(after[key] - before["cost"][key]),
                ]
            else:
                amounts = [whole(after[key])]
            cells = [markup.cell(name), *(markup.cell(amount, is_number=True) for amount in amounts)]
            rows.append(markup.row(cells, is_marked=key == "total"))
        return markup.table(headings, rows)

    def _caption(self) -> Iterator[str]:
        view = self.view
        costs = view.inputs["costs"]
        if capital := self.summary["capital"]:
            yield (
                f"Investment repays a capital of {whole(capital)} {view.currency} over "
                f"{number(costs['years'])} years at {percent(costs['interest_rate'])}."
            )
        period = (
            "the weighted days"
            if view.day_weights
            else f"the {number(view.steps * view.step_hours)} hours studied"
        )
        yield f"Running costs are those of {period}, scaled to 365 days."
        if not view["steps_detail"]["price"].any():
            yield "The scenario gives imported energy no price."

    def _draw(self) -> Figure:
        """Against the feeder as it is, where that is known: the energy bill would dwarf the rest."""
        before = self.view.before
        values = np.array([self.summary["cost"][key] for key in COSTS])
        if before:
            values = values - [before["cost"][key] for key in COSTS]
        what = "Change in cost from before" if before else "Cost"
        figure, axes = canvas.bar_rows(list(COSTS.values()), f"{what} ({short(self.view.currency)} a year)")
        colours = {
            key: ORANGE if before and value > 0 else BLUE for key, value in zip(COSTS, values, strict=True)
        }
        colours["total"] = INK
        bars = axes.barh(range(len(values)), values, height=0.65, color=list(colours.values()))
        axes.bar_label(bars, list(map(change if before else whole, values)), padding=4, fontsize=9)
        axes.axvline(0, color=GREY, lw=0.8)
        low = min(values.min(), 0)
        high = max(values.max(), 0)
        room = _LABEL_ROOM * max(high - low, _MIN_AXIS_SPAN)
        axes.set_xlim(low - room if low < 0 else 0, high + room)
        return figure
