"""The named events of a study, side by side and each with its map and its served power."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.event import EventView, ShownEvent
from cosim.report.formats import count, listed, number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting.outages import supply_figure
from cosim.report.section import ConsoleTable, ReportSection
from cosim.report.sections.outages import event_parts
from cosim.report.sections.outages.event_map import live_map
from cosim.results.files import REPORT
from cosim.results.folder import OUTAGES_FOLDER

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_EVENTS_IN_ANSWER = 3  # with more, the answer sums them up and names the worst
MAX_EVENTS_DRAWN = 4
MAX_BUSES_DRAWN = 6000  # on all the events' maps together, as they set the size of the page


class OutagesSection(ReportSection):
    name = "outages"
    heading = "Outages"

    def applies(self) -> bool:
        return bool(self.summary.get("outages"))

    @property
    def _rows(self) -> list[dict[str, Any]]:
        return self.summary["outages"]

    def _total(self, key: str) -> float:
        return float(sum(row[key] for row in self._rows))

    def warnings(self) -> Iterator[str]:
        if names := [f'"{row["outage"]}"' for row in self._rows if not row.get("followed", True)]:
            yield f"The replay in OpenDSS does not confirm the restoration of {listed(names)}: see the notes."

    def findings(self) -> Iterator[str]:
        rows = self._rows
        has_storage = bool(self.view.units)
        if len(rows) > MAX_EVENTS_IN_ANSWER:
            before = f", against {number(self._total('unserved_before_kwh'))} kWh without storage"
            yield (
                f"The {len(rows)} outages leave {number(self._total('unserved_kwh'))} of "
                f"{number(self._total('demand_kwh'))} kWh unserved{before if has_storage else ''}. "
                "The worst follows."
            )
            rows = self._worst_first()[:1]
        for row in rows:
            yield event_parts.outcome(row, self.view.when(row["start_hour"]), has_storage)

    def caveats(self) -> Iterator[str]:
        for row in self._rows:
            yield from event_parts.gap_caveat(row)

    def cards(self) -> Iterator[Markup]:
        if self.summary["study"] != "outage":
            return
        label = "Unserved in the outage" if len(self._rows) == 1 else f"Unserved in {len(self._rows)} outages"
        before = number(self._total("unserved_before_kwh")) if self.view.units else ""
        yield markup.card(label, number(self._total("unserved_kwh")), "kWh", before)

    def subfolders(self) -> list[str]:
        return [_subfolder(row) for row in self._rows]

    def brief_subfolders(self) -> list[str]:
        drawn = [_subfolder(row) for row in self._drawn_rows]
        return [name for name in self.subfolders() if name not in drawn]

    def _worst_first(self) -> list[dict[str, Any]]:
        return sorted(self._rows, key=lambda row: (-row["unserved_kwh"], -row["unserved_before_kwh"]))

    @cached_property
    def _drawn_rows(self) -> list[dict[str, Any]]:
        """As many of the worst as keep the page small, in the scenario's order."""
        if self._is_brief:
            return []
        room = min(max(MAX_BUSES_DRAWN // len(self.view.layout.names), 1), MAX_EVENTS_DRAWN)
        worst = self._worst_first()[:room]
        return [row for row in self._rows if row in worst]

    @cached_property
    def _events(self) -> dict[str, ShownEvent]:
        """Those that are drawn, by their figure's name."""
        return {
            f"supply_{row['folder']}": ShownEvent(EventView(self.view.result.part(_subfolder(row))))
            for row in self._drawn_rows
        }

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {name: partial(supply_figure, event) for name, event in self._events.items()}

    def body(self) -> Iterator[Markup]:
        lead = [
            "Demand is that of the loads that lose supply.",
            Markup('<span class="screen">Each name leads to the outage\'s own report.</span>'),
        ]
        if 0 < len(self._events) < len(self._rows):
            lead.append(f"Below {'is the worst' if len(self._events) == 1 else 'are the worst'} in detail.")
        yield markup.paragraph(*lead, css="lead")
        table = pd.DataFrame(self._rows)
        table["outage"] = pd.Series([_link(row) for row in self._rows], dtype=object)
        table["elements"] = table["elements"].map(lambda names: listed(names, most=3))
        columns = [
            ListedColumn("Outage", "outage"),
            ListedColumn("Out of service", "elements"),
            ListedColumn("From", "start_hour", self.view.when),
            ListedColumn("Lasts (h)", "hours", number),
            ListedColumn("Warning (h)", "warning_hours", number),
            ListedColumn("Times a year", "per_year", number),
            *self._energy_columns(),
        ]
        yield listing(table, columns, most=len(table))
        for name, event in self._events.items():
            yield markup.element("h3", f"“{event.name}”", css="event")
            yield markup.paragraph(*event_parts.what_is_done(event), css="lead")
            yield live_map(event)
            yield self.figure_html(name, event_parts.SUPPLY_DESCRIPTION, event_parts.supply_caption(event))
            yield event_parts.sequence_table(event, f"{OUTAGES_FOLDER}/{event['folder']}/")

    def _energy_columns(self) -> list[ListedColumn]:
        columns = [
            ListedColumn("Demand (kWh)", "demand_kwh", number),
            ListedColumn("Unserved (kWh)", "unserved_kwh", number),
        ]
        if self.view.units:
            columns.append(ListedColumn("Without storage (kWh)", "unserved_before_kwh", number))
        return [*columns, ListedColumn("Customer hours", "customer_hours", whole)]

    def console_tables(self) -> Iterator[ConsoleTable]:
        if len(self._rows) <= MAX_EVENTS_IN_ANSWER:
            return
        columns = self._energy_columns()
        rows = [[row["outage"], *(each.text(row[each.key]) for each in columns)] for row in self._rows]
        headings = ["Outage", *(each.heading for each in columns)]
        yield ConsoleTable(count(len(rows), "outage"), "", headings, rows, text_columns=("Outage",))


def _subfolder(row: dict[str, Any]) -> str:
    return f"{OUTAGES_FOLDER}/{row['folder']}"


def _link(row: dict[str, Any]) -> Markup:
    return Markup('<a href="{}">{}</a>').format(quote(f"{_subfolder(row)}/{REPORT}"), row["outage"])
