"""How long each grid-forming unit carries its island alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting.outages import ride_through_figure
from cosim.report.section import ReportSection
from cosim.report.sections.storage.equipment import MAX_NAMED_UNITS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class RideThroughSection(ReportSection):
    name = "ride_through"
    heading = "How long the storage lasts"
    needs = ("ride_through",)
    keep_together = True

    def findings(self) -> Iterator[str]:
        """Of fixed units: a truck's base is seldom where it is needed."""
        trucks = {truck["name"] for truck in self.view.trucks}
        fixed = [row for row in self.summary["ride_through"] if row["unit"] not in trucks]
        for row in fixed if len(fixed) <= MAX_NAMED_UNITS else []:
            if row["median_hours"]:
                yield (
                    f'"{row["unit"]}" alone carries the island round bus {row["bus"]} for '
                    f"{_hours(row, 'median_hours')} h from the median start, and for "
                    f"{_hours(row, 'shortest_hours')} h from the worst."
                )

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"ride_through": lambda: ride_through_figure(self.view["ride_through"])}

    def body(self) -> Iterator[Markup]:
        yield markup.paragraph(
            "A unit's island is the least part of the feeder round its bus that switches can cut out and that has "
            "load. The unit carries all of that load alone, with the island's PV and with no warning.",
            css="lead",
        )
        if self.view["ride_through"]["chance"].any():
            caption = ["The share of all start times from which it lasts through an outage of each length."]
            yield self.figure_html("ride_through", "The chance of lasting through an outage", caption)
        rows = [
            row | {key: _hours(row, key) for key in ("median_hours", "shortest_hours")}
            for row in self.summary["ride_through"]
        ]
        columns = [
            ListedColumn("Unit", "unit"),
            ListedColumn("Bus", "bus"),
            ListedColumn("Buses in its island", "island_buses", whole),
            ListedColumn("The island's peak (kW)", "island_peak_kw", number),
            ListedColumn("From the median start (h)", "median_hours", str),
            ListedColumn("From the worst start (h)", "shortest_hours", str),
        ]
        yield listing(pd.DataFrame(rows), columns, most=len(rows))


def _hours(row: dict[str, Any], key: str) -> str:
    return f"{number(row[key])}{' or more' if row[key] >= row['longest_tried_hours'] else ''}"
