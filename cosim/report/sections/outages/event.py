"""An event's own page."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from markupsafe import Markup

from cosim.report import markup
from cosim.report.event import EVENT_STUDY, ShownEvent
from cosim.report.formats import count, number, whole
from cosim.report.plotting.outages import event_map, supply_figure
from cosim.report.section import ReportSection
from cosim.report.sections.outages import event_parts
from cosim.report.sections.outages.assumptions import RESTORATION_RULES
from cosim.report.sections.outages.event_map import live_map
from cosim.report.sections.storage.equipment import storage_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EventSection(ReportSection):
    def applies(self) -> bool:
        return self.summary["study"] == EVENT_STUDY

    @cached_property
    def event(self) -> ShownEvent:
        return ShownEvent(self.view)


class EventMapSection(EventSection):
    name = "event"
    heading = "What is dark, and what is kept alive"

    def stands_for(self) -> list[str]:
        """The band of normal operation is no verdict on an outage."""
        return ["voltages"]

    def title(self) -> str:
        return f"Outage: {self.event.name}"

    def subtitle(self) -> str:
        view = self.view
        steps = f"{count(view.steps, 'step')} of {number(self.summary['step_minutes'])} minutes"
        return f"{whole(len(view.layout.names))} buses · {steps} from {view.when(0)} · replayed in OpenDSS"

    def findings(self) -> Iterator[str]:
        view = self.view
        yield event_parts.outcome(self.summary["outage"], view.when(self.event.start_hour), bool(view.units))
        if sentences := list(event_parts.what_is_done(self.event)):
            yield " ".join(sentences)

    def caveats(self) -> Iterator[str]:
        return event_parts.gap_caveat(self.summary["outage"])

    def cards(self) -> Iterator[Markup]:
        event = self.event
        before = number(event["unserved_before_kwh"]) if self.view.units else ""
        yield markup.card("Demand of the loads cut off", number(event["demand_kwh"]), "kWh")
        yield markup.card("Unserved", number(event["unserved_kwh"]), "kWh", before)
        yield markup.card("Customers in the dark", number(event["customer_hours"]), "customer hours")

    def footnotes(self) -> Iterator[str]:
        if self.view.units:
            yield Markup(
                "<em>Before</em> is the same outage, and the same switches and ties, without storage."
            )

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"map": lambda: event_map(self.event)}

    def body(self) -> Iterator[Markup]:
        yield live_map(self.event)


class EventSupplySection(EventSection):
    name = "supply"
    heading = "Served and demanded power"

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"supply": lambda: supply_figure(self.event)}

    def body(self) -> Iterator[Markup]:
        event = self.event
        yield self.figure_html("supply", event_parts.SUPPLY_DESCRIPTION, event_parts.supply_caption(event))
        yield event_parts.sequence_table(event)


class EventAssumptionsSection(EventSection):
    name = "event_assumptions"
    heading = "Assumptions"
    keep_together = True

    def body(self) -> Iterator[Markup]:
        terms = {"Restoration": RESTORATION_RULES}
        if self.view.units:
            yield storage_table(self.view)
            terms["Storage"] = (
                "Each unit starts with the charge and at the place that the normal dispatch gives it, and may then "
                "use its reserve."
            )
        terms["To repeat it"] = (
            "In this folder, scenario.toml has every input, and replay.dss gives these voltages in stock OpenDSS."
        )
        yield markup.definitions(terms)
