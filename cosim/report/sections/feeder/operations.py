"""How often the feeder's regulators and capacitors operate."""

from collections.abc import Iterator, Mapping
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import listed, number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection
from cosim.report.view import View

HEADING = "Tap and capacitor operations"
# By the summary's key: its price in [costs], and what a sentence calls one.
KINDS = {
    "tap_operations": ("tap_operation", "tap operation"),
    "capacitor_operations": ("capacitor_operation", "capacitor operation"),
}
DEFINITION = (
    "An operation is one tap of a regulator, or one step of a capacitor, between one settled step of the study and "
    "the next. Phases that move together count once. The first step's settling is not counted."
)


def price_sentence(view: View) -> str:
    """What the scenario charges for operations."""
    costs = view.inputs["costs"]
    prices = [
        f"{number(costs[key])} {view.currency} for each {name}"
        for key, name in KINDS.values()
        if costs.get(key)
    ]
    if not prices:
        return "They have no price here. tap_operation and capacitor_operation in [costs] give them one."
    return f"The yearly cost of operation includes {listed(prices)}."


class OperationsSection(ReportSection):
    name = "operations"
    heading = HEADING
    needs = ("steps", "operations")

    def findings(self) -> Iterator[str]:
        before = self.view.before
        if not before or self.view.hosted_kw is not None:
            return
        changes = [
            f"{name}s go from {number(before[key])} to {number(self.summary[key])}"
            for key, (_, name) in KINDS.items()
            if number(before[key]) != number(self.summary[key])
        ]
        if changes:
            yield f"{self._period()}, {listed(changes)}."

    def introduction(self) -> Iterator[str]:
        yield f"{self._period()} there are {_totals(self.summary)}."
        if before := self.view.before:
            yield f"{self.view.without.capitalize()} there are {_totals(before)}."

    def tables(self) -> Iterator[Markup]:
        table = self.view["operations"].sort_values("operations", ascending=False, kind="stable")
        columns = [
            ListedColumn("Device", "device"),
            ListedColumn("Kind", "kind"),
            ListedColumn("Before", "operations_before", number),
            ListedColumn("After" if self.view.before else "Operations", "operations", number),
            ListedColumn("Before (a year)", "per_year_before", whole),
            ListedColumn(f"{'After' if self.view.before else 'Operations'} (a year)", "per_year", whole),
        ]
        yield listing(table, columns, "operations.csv")
        yield markup.paragraph(DEFINITION, price_sentence(self.view), css="aside")

    def _period(self) -> str:
        view = self.view
        return "On the mean day" if view.day_weights else f"In {number(view.steps * view.step_hours)} hours"


def _totals(figures: Mapping[str, Any]) -> str:
    return listed(
        [
            f"{number(figures[key])} {name}{'' if figures[key] == 1 else 's'}"
            for key, (_, name) in KINDS.items()
        ]
    )
