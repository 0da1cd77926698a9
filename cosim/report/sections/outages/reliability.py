"""A year's reliability: the four indices, and the failures that matter most."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import MISSING, count, listed, number, percent, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection

MAX_LISTED_FAILURES = 10


def index_number(value: float) -> str:
    """To four digits, as a battery on one lateral moves a feeder's index little."""
    return whole(value) if abs(value) >= 1000 else f"{value:.4g}"


class ReliabilityIndex(NamedTuple):
    key: str
    name: str
    unit: str
    meaning: str
    show: Callable[[float], str] = index_number

    def text(self, indices: dict[str, Any]) -> str:
        return MISSING if indices[self.key] is None else self.show(indices[self.key])


INDICES = (
    ReliabilityIndex("saifi", "SAIFI", "a year", "Interruptions of the mean customer"),
    ReliabilityIndex("saidi_hours", "SAIDI", "h a year", "Time without supply, for the mean customer"),
    ReliabilityIndex("caidi_hours", "CAIDI", "h", "Length of the mean interruption"),
    ReliabilityIndex("ens_kwh", "Energy not served", "kWh a year", "Demand of the dark loads", number),
)


class ReliabilitySection(ReportSection):
    name = "reliability"
    heading = "A year's reliability"
    needs = ("steps",)

    def applies(self) -> bool:
        return super().applies() and bool(self.summary.get("reliability"))

    @property
    def _before(self) -> dict[str, Any] | None:
        """None where nothing is added to the feeder."""
        is_changed = self.view.units or self.summary.get("upgrades")
        return (self.summary["before"] or {}).get("reliability") if is_changed else None

    def findings(self) -> Iterator[str]:
        after = self.summary["reliability"]
        if not after["saifi"] and not after["ens_kwh"] and not self._before:
            yield "No single failure interrupts a customer for more than five minutes."
            return
        yield f"Over a year's single failures, {_in_words(after)}."
        if before := self._before:
            without = (
                "without the upgrades or any storage" if self.summary.get("upgrades") else "without storage"
            )
            if all(index.text(before) == index.text(after) for index in INDICES):
                yield f"They are the same {without}."
            else:
                yield f"{without.capitalize()}, {_in_words(before)}."

    def cards(self) -> Iterator[Markup]:
        if self.summary["study"] == "outage":
            for index in INDICES:
                before = index.text(self._before) if self._before else ""
                yield markup.card(index.name, index.text(self.summary["reliability"]), index.unit, before)

    def body(self) -> Iterator[Markup]:
        yield markup.paragraph(
            "Every single failure, at times throughout the study.",
            "An interruption counts if it lasts over five minutes (IEEE 1366), so a truck cannot lower SAIFI.",
            css="lead",
        )
        yield self._indices()
        if "failures" in self.view and len(self.view["failures"]):
            yield markup.element("h3", "The failures that matter most")
            yield from self._failures()

    def _indices(self) -> Markup:
        after = self.summary["reliability"]
        before = self._before
        rows = []
        for index in INDICES:
            row = {
                "index": f"{index.name} ({index.unit})",
                "meaning": index.meaning,
                "after": index.text(after),
            }
            if before:
                row |= {"before": index.text(before), "change": _change(before[index.key], after[index.key])}
            rows.append(row)
        columns = [
            ListedColumn("Index", "index"),
            ListedColumn("Meaning", "meaning"),
            ListedColumn("Before", "before", str),
            ListedColumn("After" if before else "Value", "after", str),
            ListedColumn("Change", "change", str),
        ]
        return listing(pd.DataFrame(rows), columns)

    def _failures(self) -> Iterator[Markup]:
        table = self.view["failures"].sort_values("ens_kwh", ascending=False, kind="stable")
        lead = ["Failures that cut off the same blocks for the same time are one case."]
        if len(table) > MAX_LISTED_FAILURES and table["ens_kwh"].any():
            share = table["ens_kwh"].head(MAX_LISTED_FAILURES).sum() / table["ens_kwh"].sum()
            lead.append(
                f"Of {count(len(table), 'case')}, these cause {percent(share)} of the energy not served."
            )
        yield markup.paragraph(*lead, css="lead")
        table["elements"] = table["elements"].map(
            lambda names: listed(names.replace(",", " ").split(), most=3)
        )
        columns = [
            ListedColumn("Elements", "elements"),
            ListedColumn("Times a year", "per_year", "{:.3g}".format),
            ListedColumn("Repair (h)", "hours", number),
            ListedColumn("Customers cut off", "customers", whole),
            ListedColumn("Part of SAIDI (h)", "saidi_hours", index_number),
            ListedColumn("Not served (kWh a year)", "ens_kwh", number),
        ]
        if self.view.units:
            columns.append(ListedColumn("Without storage (kWh a year)", "ens_kwh_before", number))
        yield listing(table, columns, "failures.csv", most=MAX_LISTED_FAILURES)


def _in_words(indices: dict[str, Any]) -> str:
    saifi, saidi, caidi, ens = (index.text(indices) for index in INDICES)
    parts = [f"SAIFI is {saifi}", f"SAIDI {saidi} h"]
    if indices["caidi_hours"] is not None:
        parts.append(f"CAIDI {caidi} h")
    return listed([*parts, f"the energy not served {ens} kWh"])


def _change(before: float | None, after: float | None) -> str:
    if not before or after is None:
        return MISSING
    share = round(after / before - 1, 6)
    return f"{'+' if share > 0 else ''}{percent(share + 0.0)}"
