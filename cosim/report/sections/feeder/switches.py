"""Which switchable lines are open."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import listed, number
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection


class SwitchesSection(ReportSection):
    name = "switches"
    heading = "Switches"
    needs = ("steps", "switches")

    def findings(self) -> Iterator[str]:
        view = self.view
        if view.hosted_kw is not None:
            return
        if view["switches"]["open"].nunique() > 1:
            yield "The open switches change from day to day."
        elif view.open_lines:
            yield f"Of the switchable lines, open {listed(view.open_lines)}."
        else:
            yield "Close every switchable line."
        if view.before:
            yield f"Losses go from {number(view.before['loss_kwh'])} to {number(self.summary['loss_kwh'])} kWh."

    def introduction(self) -> Iterator[str]:
        yield "The other switchable lines are closed."

    def tables(self) -> Iterator[Markup]:
        columns = [
            ListedColumn("Day", "day"),
            ListedColumn("Date", "date"),
            ListedColumn("Open lines", "open"),
        ]
        yield listing(self.view["switches"], columns, "switches.csv")
