"""The best plans with each unit at another bus."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import number, whole
from cosim.report.listing import OFFSET_COLUMN, ListedColumn, listing, yearly_column
from cosim.report.section import ReportSection


class RunnersUpSection(ReportSection):
    name = "runners_up"
    heading = "Runners-up"
    needs = ("steps", "runners_up")

    def introduction(self) -> Iterator[str]:
        yield "The best plans met with each unit at another bus, in case a site cannot be had."
        yield "The other units may differ too; runners_up.csv has each plan whole."

    def tables(self) -> Iterator[Markup]:
        plans = self.view["runners_up"].to_dict("records")
        table = self.view["runners_up"].assign(
            kw=[plan[f"{plan['unit']}_kw"] for plan in plans],
            kwh=[plan[f"{plan['unit']}_kwh"] for plan in plans],
        )
        columns = [
            ListedColumn("Unit", "unit"),
            ListedColumn("Rank", "rank", whole),
            ListedColumn("Bus", "bus"),
            ListedColumn("Power (kW)", "kw", number),
            ListedColumn("Energy (kWh)", "kwh", number),
            OFFSET_COLUMN,
            yearly_column(self.view, "Total", "cost_total"),
        ]
        yield listing(table, columns, "runners_up.csv", marked="chosen")
