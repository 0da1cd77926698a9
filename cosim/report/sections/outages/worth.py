"""What the lost load avoided is worth, and the value of lost load at which the purchase breaks even."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.event import NO_ENERGY_KWH
from cosim.report.formats import number, whole
from cosim.report.listing import ListedColumn, listing, yearly_column
from cosim.report.section import ReportSection
from cosim.report.sections.compare.base import CompareSection
from cosim.report.sections.outages.reliability import index_number

_FOR_SCALE = (
    "For scale, lost load is worth from about 2 USD a kWh in homes to 200 and more in small businesses."
)


def price(per_kwh: float) -> str:
    """A value of lost load: to two decimals, or whole from 100 up."""
    return whole(per_kwh) if per_kwh >= 100 else f"{per_kwh:.2f}"


def worth_in_words(lost_load: Mapping[str, Any], subject: str, currency: str) -> str:
    """From the summary's `lost_load`. `subject` is what avoids it, such as "The storage"."""
    kwh = lost_load["avoided_kwh"]
    value = lost_load["avoided_value"]
    if abs(kwh) <= NO_ENERGY_KWH and not value:
        return f"{subject} avoids no lost load."
    text = f"{subject} {'avoids' if kwh >= 0 else 'adds'} {number(abs(kwh))} kWh of lost load a year"
    if value is None:
        text += ", to which the scenario gives no value."
    else:
        text += f", {'worth' if value >= 0 else 'at a cost of'} {whole(abs(value))} {currency} a year."
    break_even = lost_load.get("break_even_per_kwh")
    if break_even is None:
        return text
    if break_even == 0:
        return f"{text} It pays even if lost load is worth nothing."
    return f"{text} It breaks even if lost load is worth {price(break_even)} {currency} a kWh."


class LostLoadSection(ReportSection):
    name = "lost_load"
    needs = ("steps",)

    def applies(self) -> bool:
        if not (super().applies() and self.summary.get("lost_load")):
            return False
        return bool(self.view.units or self.summary.get("upgrades"))

    def findings(self) -> Iterator[str]:
        subject = "What is bought" if self.summary.get("upgrades") else "The storage"
        yield worth_in_words(self.summary["lost_load"], subject, self.view.currency)

    def cards(self) -> Iterator[Markup]:
        lost_load = self.summary["lost_load"]
        currency = self.view.currency
        if lost_load["avoided_value"]:
            yield markup.card("Lost load avoided", whole(lost_load["avoided_value"]), f"{currency} a year")
        if (per_kwh := lost_load.get("break_even_per_kwh")) and self.summary["study"] == "outage":
            yield markup.card("Break-even value of lost load", price(per_kwh), f"{currency}/kWh")

    def footnotes(self) -> Iterator[str]:
        if self.summary["lost_load"].get("break_even_per_kwh"):
            yield Markup(
                "To <em>break even</em> is to have a net present value of 0, with one value for all load."
            )
            yield _FOR_SCALE


class CompareLostLoadSection(CompareSection):
    name = "lost_load"
    heading = "The options in outages"
    keep_together = True

    def applies(self) -> bool:
        return super().applies() and any("lost_load" in each.own_summary for each in self.options.values())

    def caveats(self) -> Iterator[str]:
        option = self.leading
        if not option.is_nothing and (lost_load := option.own_summary.get("lost_load")):
            yield worth_in_words(lost_load, f"In outages, {option.title}", self.view.currency)

    def introduction(self) -> Iterator[str]:
        yield "The value of the lost load avoided is part of each option's NPV."
        yield "The break-even value is that of lost load at which the NPV is 0."
        yield _FOR_SCALE

    def tables(self) -> Iterator[Markup]:
        rows = []
        for option in self.options.values():
            own = option.own_summary
            if "lost_load" in own:
                row = {"option": option.link(), **(own.get("reliability") or {}), **own["lost_load"]}
                if own.get("outages"):
                    row["unserved_kwh"] = sum(
                        each["per_year"] * each["unserved_kwh"] for each in own["outages"]
                    )
                rows.append(row)
        columns = [
            ListedColumn("Option", "option"),
            ListedColumn("SAIFI (a year)", "saifi", index_number),
            ListedColumn("SAIDI (h a year)", "saidi_hours", index_number),
            ListedColumn("Lost in failures (kWh a year)", "ens_kwh", number),
            ListedColumn("Lost in named outages (kWh a year)", "unserved_kwh", number),
            ListedColumn("Avoided (kWh a year)", "avoided_kwh", number),
            yearly_column(self.view, "Its value", "avoided_value"),
            ListedColumn(f"Break-even ({self.view.currency}/kWh)", "break_even_per_kwh", price),
        ]
        yield listing(pd.DataFrame(rows, dtype=object), columns, most=len(rows))
