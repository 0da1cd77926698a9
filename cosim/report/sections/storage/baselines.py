"""The optimised schedule beside simple rules."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import percent, whole
from cosim.report.listing import OFFSET_COLUMN, ListedColumn, listing, voltage_columns, yearly_column
from cosim.report.section import ReportSection


class BaselinesSection(ReportSection):
    name = "baselines"
    heading = "What optimising bought"
    needs = ("steps", "baselines")

    def introduction(self) -> Iterator[str]:
        yield (
            "The same storage, left idle and under two simple rules. The rules need not end at the starting "
            "charge, so their costs may leave out energy taken from the battery, or include energy left in it."
        )

    def tables(self) -> Iterator[Markup]:
        table = self.view["baselines"]
        columns = [
            ListedColumn("Strategy", "strategy"),
            OFFSET_COLUMN,
            ListedColumn("Steps out of band", "steps_out_of_band", whole),
            *voltage_columns(self.view),
            ListedColumn("PV absorbed", "pv_absorption", percent),
            yearly_column(self.view, "Total", "cost_total"),
        ]
        yield listing(table.assign(ours=table["strategy"] == "optimised"), columns, marked="ours")
