"""Money over the years: the cash flow against doing nothing, and the years of growth that were replayed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import number, percent, short, whole, within
from cosim.report.listing import ListedColumn, listing, yearly_column
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, GREY, INK, ORANGE
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.figure import Figure

_MOST_ROWS = 61  # a horizon of 60 years


def _column_name(key: str) -> str:
    return "Lost load avoided" if key == "lost_load" else key.capitalize()


def _has_lost_load(cash_flow: pd.DataFrame) -> bool:
    return "lost_load" in cash_flow and bool(cash_flow["lost_load"].any())


def draw_cash_flow(table: pd.DataFrame, currency: str, interest_rate: float) -> Figure:
    """Each year's net amount in `table`, a `cash_flow.csv`, and their running sum in today's money."""
    figure, (axes,) = canvas.panels([2.4], left=1.2, top=0.55 if _has_lost_load(table) else 0.4)
    years = table["year"].to_numpy()
    net = table["net"].to_numpy()
    width = 0.7 * np.diff(years).min(initial=1)
    entries: list[tuple[Artist, str]] = []
    for is_shown, colour, label in ((net > 0, BLUE, "Net saving"), (net < 0, ORANGE, "Net cost")):
        if is_shown.any():
            entries.append((axes.bar(years[is_shown], net[is_shown], width=width, color=colour)[0], label))
    if _has_lost_load(table):
        valued = table[table["lost_load"] != 0]
        (marks,) = axes.plot(valued["year"], valued["lost_load"], "D", ms=5, mfc="white", mec=INK, zorder=3)
        entries.append((marks, "Lost load avoided"))
    present = np.cumsum(net * (1 + interest_rate) ** -years.astype(float))
    (line,) = axes.plot(years, present, color=INK, lw=1.6, marker="o", markersize=3)
    axes.axhline(0, color=GREY, lw=0.8)
    entries.append((line, f"Sum so far, discounted at {percent(interest_rate)}"))
    canvas.legend(axes, entries, columns=2 if _has_lost_load(table) else len(entries))
    canvas.numbered_x(axes, "Years from today")
    axes.xaxis.set_major_locator(canvas.round_ticks(most=10, integer=True))
    canvas.title(axes, f"Cash flow ({short(currency)})")
    return figure


class CashFlowSection(ReportSection):
    name = "cash_flow"
    heading = "Money over the years"
    needs = ("steps", "cash_flow")
    follows = "costs"

    def applies(self) -> bool:
        """Not where nothing has a price."""
        return super().applies() and bool(self.view["cash_flow"].drop(columns="year").to_numpy().any())

    def findings(self) -> Iterator[str]:
        finance = self.summary["finance"]
        costs = self.view.inputs["costs"]
        payback = finance["payback_years"]
        pays = "it does not pay back" if payback is None else f"it pays back {within(payback)}"
        yield (
            f"Over {number(costs['years'])} years at {percent(costs['interest_rate'])}, the net present value "
            f"against doing nothing is {whole(finance['npv'])} {self.view.currency}"
            + ("." if payback == 0 else f", and {pays}.")
        )

    def figures(self) -> dict[str, Callable[[], Figure]]:
        view = self.view
        rate = view.inputs["costs"]["interest_rate"]
        return {"cash_flow": lambda: draw_cash_flow(view["cash_flow"], view.currency, rate)}

    def body(self) -> Iterator[Markup]:
        currency = self.view.currency
        measures = [
            ListedColumn(f"Net present value ({currency})", "npv", whole),
            ListedColumn("Internal rate of return", "irr", percent),
            ListedColumn("Payback (years)", "payback_years", number),
            ListedColumn("Benefit over cost", "benefit_cost", lambda ratio: f"{ratio:,.2f}"),
        ]
        yield listing(pd.DataFrame([self.summary["finance"]]), measures)
        yield self.figure_html("cash_flow", "The cash flow against doing nothing", self._caption())
        table = self.view["cash_flow"]
        amounts = [key for key in table.columns[1:] if key == "net" or table[key].any()]
        columns = [ListedColumn(f"{_column_name(key)} ({currency})", key, whole) for key in amounts]
        yield listing(
            table, [ListedColumn("Year", "year", number), *columns], "cash_flow.csv", most=_MOST_ROWS
        )

    def _caption(self) -> Iterator[str]:
        yield "Savings are positive and costs negative. Money is real, and before tax."
        if escalation := self.view.inputs["costs"].get("escalation"):
            yield f"Energy and demand prices change by {percent(escalation)} a year from year 2 on."
        if _has_lost_load(self.view["cash_flow"]):
            yield "The net amounts include the lost load avoided, which is the customers' gain and no payment."
        yield "A better voltage has no price here."


class YearsSection(ReportSection):
    name = "years"
    heading = "As load and PV grow"
    needs = ("steps", "years")
    follows = "costs"
    keep_together = True

    def findings(self) -> Iterator[str]:
        needed = self.summary["needed_in_year"]
        horizon = f"year {self.view['years']['year'].max()}"
        if needed is None:
            yield f"With growth and nothing done, the feeder holds through {horizon}."
        elif needed:
            yield f"With growth and nothing done, the feeder first fails in year {needed}."
        if buy_year := self.summary.get("buy_year"):
            yield f"The purchase can wait until year {buy_year}, and the cash flow has it there."
        last = self.summary.get("holds_until_year")
        if last is None or not self.view.before:
            return
        if last == self.view["years"]["year"].max():
            yield f"As studied here, it holds through {horizon}."
        else:
            until = f"until year {last}" if last else "today"
            yield f"As studied here, it holds {until}, and fails in year {last + 1}."

    def introduction(self) -> Iterator[str]:
        yield "The years that were replayed in OpenDSS. Year 0 is today, and before is with nothing done."

    def tables(self) -> Iterator[Markup]:
        table = self.view["years"].copy()
        columns = [ListedColumn("Year", "year", whole)]
        sides = {"_before": " before", "": ""} if self.view.before else {"": ""}
        for suffix, word in sides.items():
            verdict = table[f"holds{suffix}"].astype(str).map({"True": "yes", "False": "no"})
            diverged = table[f"converged{suffix}"].astype(str) == "False"
            table[f"verdict{suffix}"] = verdict.mask(diverged, "no solution")
            columns += [
                ListedColumn(f"Holds{word}", f"verdict{suffix}", str),
                ListedColumn(f"Lowest{word} (pu)", f"v_min_pu{suffix}", self.view.pu),
                ListedColumn(f"Highest{word} (pu)", f"v_max_pu{suffix}", self.view.pu),
                ListedColumn(f"Loading{word}", f"max_loading{suffix}", percent),
            ]
        if self.view.before:
            columns.append(yearly_column(self.view, "Saving", "saving"))
        yield listing(table, columns, "years.csv")
        if self.view.before:
            yield markup.paragraph("A saving is that in running costs, at today's prices.", css="aside")
