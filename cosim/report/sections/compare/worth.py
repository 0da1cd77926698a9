"""What things are worth: the cash flow, the battery price that changes the answer, and waiting."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import change, number, percent, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.sections.compare.base import NOTHING, CompareSection
from cosim.report.sections.money import CashFlowSection

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CompareCashFlowSection(CompareSection):
    """That of the recommended option, or of the closest, as its own page has it."""

    name = "cash_flow"

    def applies(self) -> bool:
        if not (super().applies() and self.leading.view):
            return False
        self._own = CashFlowSection(self.leading.view)
        role = "recommended" if self.summary["recommended"] else "closest"
        self.heading = f"The cash flow of the {role} option"
        return self._own.applies()

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return self._own.figures()

    def body(self) -> Iterator[Markup]:
        option = self.leading
        yield markup.paragraph(f"{option.title}: {option['what']}.", css="lead")
        yield from self._own.body()


class BreakEvenSection(CompareSection):
    name = "break_even"
    heading = "The battery price that changes the answer"
    keep_together = True

    def applies(self) -> bool:
        return super().applies() and bool(self.summary["break_even"] or self.view.inputs.get("storage"))

    def introduction(self) -> Iterator[str]:
        yield self._sentence()
        if self.summary["break_even"]:
            yield (
                "That price has the site, the power and the energy in it, and upkeep and replacement change with it. "
                "The units keep the sizes that were found; at another price, other sizes may do better still."
            )

    def console_lines(self) -> Iterator[str]:
        if self.summary["break_even"]:
            yield self._sentence()

    def _sentence(self) -> str:
        level = self.summary["break_even"]
        if not level:
            return f"There is no such price: {self._why_none()}."
        storage = self.options[level["storage_option"]].title
        other = self.options[level["other_option"]].title
        share = level["price_share"]
        if share <= 0:
            return f"Even with free batteries, {storage} would be worth less than {other}."
        price = (
            f"{percent(share)} of their price here, or {number(level['per_kwh'])} {self.view.currency} a kWh"
        )
        if self.leading["has_storage"]:
            return f"If batteries cost more than {price}, {other} is the better choice."
        return f"If batteries cost less than {price}, {storage} is a better choice than {other}."

    def _why_none(self) -> str:
        holding = [option for option in self.options.values() if option["holds"]]
        if not any(option["has_storage"] for option in self.options.values()):
            return (
                "no option buys a battery. To learn the price for one, give it a kw_range that starts above 0"
            )
        if not any(option["has_storage"] for option in holding):
            return "no option with a battery holds, whatever it costs"
        if all(option["has_storage"] for option in holding):
            return "only options with a battery hold, whatever it costs"
        return "the batteries have no price in this scenario"


class DeferralSection(CompareSection):
    name = "deferral"
    heading = "The value of putting off an upgrade"
    keep_together = True

    def applies(self) -> bool:
        return super().applies() and any(option["deferral_value"] for option in self.options.values())

    def introduction(self) -> Iterator[str]:
        upgrade = self.options[self.summary["deferred_upgrade"]]
        price = self.money(upgrade["capital"])
        needed = _failing_year(self.options[NOTHING]["holds_until_year"])
        yield f"Of the options that hold with upgrades alone, the best is {upgrade.title}, for {price}."
        yield f"With nothing done it is needed {f'in year {needed}' if needed else 'now'}."
        yield "Another option puts it off for as long as that option holds, and paying later is worth this much today."
        yield "It is not counted in the NPV."

    def tables(self) -> Iterator[Markup]:
        horizon = self.view.inputs["costs"]["years"]
        rows = []
        for option in self.options.values():
            if option["deferral_value"]:
                year = _failing_year(option["holds_until_year"])
                rows.append(option.row | {"until": "past the horizon" if year > horizon else f"year {year}"})
        columns = [
            ListedColumn("Option", "option"),
            ListedColumn("Puts it off until", "until"),
            ListedColumn(f"Its own capital ({self.view.currency})", "capital", whole),
            ListedColumn(f"Value of putting it off ({self.view.currency})", "deferral_value", change),
        ]
        yield listing(pd.DataFrame(rows), columns, "options.csv")


def _failing_year(holds_until_year: int | None) -> int:
    return 0 if holds_until_year is None else holds_until_year + 1
