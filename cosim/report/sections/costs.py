"""What a year costs, before and after, and the electricity bill within that."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import change, number, percent, short, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY, INK, ORANGE
from cosim.report.section import ReportSection
from cosim.report.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COSTS = {
    "investment": "Investment",
    "operation": "Operation",
    "purchase": "Energy bought",
    "relocation": "Trucks",
    "total": "Total",
}
CHARGES = {
    "energy": "Energy, less exports",
    "demand": "Demand charges",
    "fixed": "Fixed charges",
    "total": "Total",
}
_MOST_MONTH_LABELS = 12
_LEAP_YEAR_HOURS = 366 * 24
_LABEL_ROOM = 0.16  # beyond the longest bar, as a share of the axis
_MIN_AXIS_SPAN = 10  # of money, for a study in which nothing changes


def _is_more_than_energy(summary: Mapping[str, Any]) -> bool:
    """Whether the bill has demand or fixed charges, before or after. Results of earlier releases have no bill."""
    bills = [figures["bill"] for figures in (summary, summary["before"] or {}) if "bill" in figures]
    return any(bill["demand"] or bill["fixed"] for bill in bills)


def _compared(amount: float, before: float, view: View) -> str:
    """The end of a sentence, such as ", 120 USD less than without storage"."""
    extra = round(amount - before)
    if extra > 0:
        return f", {whole(extra)} {view.currency} more than {view.without}"
    if extra < 0:
        return f", {whole(-extra)} {view.currency} less than {view.without}"
    return f", the same as {view.without}"


def _yearly_table(view: View, part: str, names: Mapping[str, str]) -> Markup:
    """The amounts in one `part` of the summary, under their `names`, beside what they were before."""
    before = view.before[part] if view.before else None
    after = view.summary[part]
    headings = [markup.heading_cell(f"{view.currency} a year")]
    for heading in ["Before", "After", "Change"] if before else ["Cost"]:
        headings.append(markup.heading_cell(heading, is_number=True))
    rows = []
    for key, name in names.items():
        amounts = [whole(after[key])]
        if before:
            amounts = [whole(before[key]), *amounts, change(after[key] - before[key])]
        cells = [markup.cell(name), *(markup.cell(amount, is_number=True) for amount in amounts)]
        rows.append(markup.row(cells, is_marked=key == "total"))
    return markup.table(headings, rows)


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
            sentence += _compared(cost["total"], view.before["cost"]["total"], view)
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
        names = {**self._names(), "weighted": "Weighted, as the search ranks it"}
        yield _yearly_table(self.view, "cost", names)
        yield self.figure_html("costs", "Yearly costs", self._caption())

    def _names(self) -> dict[str, str]:
        return COSTS | {"purchase": "Electricity bill"} if _is_more_than_energy(self.summary) else COSTS

    def _caption(self) -> Iterator[str]:
        view = self.view
        costs = view.inputs["costs"]
        if capital := self.summary["capital"]:
            lives = {unit["life_years"] for unit in self.summary.get("ageing", [])}
            has_own_lives = "upgrades" in self.summary or lives - {costs["years"]}
            span = "each asset's life" if has_own_lives else f"{number(costs['years'])} years"
            yield (
                f"Investment repays a capital of {whole(capital)} {view.currency} over "
                f"{span} at {percent(costs['interest_rate'])}."
            )
        period = (
            "the weighted days"
            if view.day_weights
            else f"the {number(view.steps * view.step_hours)} hours studied"
        )
        yield f"Running costs are those of {period}, scaled to 365 days."
        if view.dates and view.steps * view.step_hours == _LEAP_YEAR_HOURS and "bills" in view:
            yield "The bill of a whole leap year keeps its leap day."
        if not view["steps_detail"]["price"].any():
            yield "The scenario gives imported energy no price."

    def _draw(self) -> Figure:
        """Against the feeder as it is, where that is known: the energy bill would dwarf the rest."""
        before = self.view.before
        values = np.array([self.summary["cost"][key] for key in COSTS])
        if before:
            values = values - [before["cost"][key] for key in COSTS]
        what = "Change in cost from before" if before else "Cost"
        figure, axes = canvas.bar_rows(
            list(self._names().values()), f"{what} ({short(self.view.currency)} a year)"
        )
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


class BillSection(ReportSection):
    name = "bill"
    heading = "Electricity bill"
    needs = ("steps", "bills")
    follows = "costs"

    def applies(self) -> bool:
        """A bill of energy alone, within one month, says no more than the costs do."""
        if not super().applies():
            return False
        months = self.view["bills"]
        return _is_more_than_energy(self.summary) or (len(months) > 1 and bool(months["total"].any()))

    def findings(self) -> Iterator[str]:
        view = self.view
        demand = self.summary["bill"]["demand"]
        before = view.before["bill"]["demand"] if view.before else 0.0
        if (demand or before) and view.hosted_kw is None:
            comparison = _compared(demand, before, view) if view.before else ""
            yield f"Demand charges are {whole(demand)} {view.currency} a year{comparison}."

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"bill": self._draw} if len(self.view["bills"]) > 1 else {}

    def body(self) -> Iterator[Markup]:
        yield _yearly_table(self.view, "bill", CHARGES)
        if self.figures():
            yield self.figure_html("bill", "The bill and the highest import of each month")
        months = self._months()
        yield listing(months, self._columns(), "bills.csv")
        if self._is_scaled():
            yield markup.paragraph(
                "The study is not one whole year. Each month's amounts are scaled to its part of a year, "
                "so that the rows add up to the yearly bill.",
                css="aside",
            )

    def _is_scaled(self) -> bool:
        return not np.allclose(self.view["bills"]["weight"], self.view["bills"]["share"])

    def _months(self) -> pd.DataFrame:
        """The months, with `peak_kw_before` and `total_before` where there is a base case."""
        months = self.view["bills"]
        if "bills_before" not in self.view:
            return months
        before = self.view["bills_before"]
        return months.assign(
            peak_kw_before=before["peak_kw"],
            total_before=before["total"],
            change=months["total"] - before["total"],
        )

    def _columns(self) -> list[ListedColumn]:
        money = f"({self.view.currency})"
        columns = [ListedColumn("Month", "month")]
        if self._is_scaled():
            columns.append(ListedColumn("Counts for (months)", "weight", number))
        return [
            *columns,
            ListedColumn("Peak before (kW)", "peak_kw_before", whole),
            ListedColumn("Peak (kW)", "peak_kw", whole),
            ListedColumn(f"Energy {money}", "energy", whole),
            ListedColumn(f"Demand {money}", "demand", whole),
            ListedColumn(f"Fixed {money}", "fixed", whole),
            ListedColumn(f"Total {money}", "total", whole),
            ListedColumn(f"Total before {money}", "total_before", whole),
            ListedColumn(f"Change {money}", "change", change),
        ]

    def _draw(self) -> Figure:
        months = self._months()
        figure, panels = canvas.panels([1.5, 1.5], left=1.1, bottom=0.5, gap=0.75)
        scaled = ", scaled to add up to a year" if self._is_scaled() else ""
        titles = {"total": f"Bill ({short(self.view.currency)}){scaled}", "peak_kw": "Highest import (kW)"}
        places = np.arange(len(months))
        labels = [_month_label(name) for name in months["month"]]
        every = math.ceil(len(months) / _MOST_MONTH_LABELS)
        for axes, (key, title) in zip(panels, titles.items(), strict=True):
            if f"{key}_before" in months:
                before = axes.bar(places - 0.2, months[f"{key}_before"], width=0.4, color=GREY)
                after = axes.bar(places + 0.2, months[key], width=0.4, color=BLUE)
                canvas.legend(axes, [(before[0], "Before"), (after[0], "After")])
            else:
                axes.bar(places, months[key], width=0.6, color=BLUE)
            canvas.title(axes, title)
            axes.set_xticks(places[::every], labels[::every])
        return figure


def _month_label(name: str) -> str:
    """A month's name in little width: "2025-07" stays, and "January of year 2" is "Jan" over "year 2"."""
    if name[0].isdigit():
        return name
    month, _, year = name.partition(" of ")
    return f"{month[:3]}\n{year}".strip()
