"""Days that stand for a year: those that we picked to plan on, and those that the user weighted."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import change, count, number, offset, percent, whole
from cosim.report.listing import OFFSET_COLUMN, ListedColumn, listing, voltage_columns
from cosim.report.section import ReportSection


class RepresentativeDaysSection(ReportSection):
    name = "days"
    heading = "Representative days"
    needs = ("steps", "days")

    def caveats(self) -> Iterator[str]:
        view = self.view
        if estimate := self.summary.get("estimate"):
            yield (
                f"The plan was made on {count(len(view['days']), 'representative day')}, which gave an "
                f"estimated offset of {offset(estimate['voltage_offset'])} and "
                f"{whole(estimate['cost_total'])} {view.currency} a year; "
                f"all {number(view.steps / view.day_steps)} days gave {offset(self.summary['voltage_offset'])} "
                f"and {whole(self.summary['cost']['total'])}."
            )

    def introduction(self) -> Iterator[str]:
        yield "The plan was chosen on these days, then dispatched over the whole study, day by day."
        if estimate := self.summary.get("estimate"):
            total = self.summary["cost"]["total"]
            yield (
                f"The offset was estimated at {offset(estimate['voltage_offset'])} and came to "
                f"{offset(self.summary['voltage_offset'])}."
            )
            yield (
                f"The yearly total was estimated at {whole(estimate['cost_total'])} {self.view.currency} and "
                f"came to {whole(total)} ({change(total - estimate['cost_total'])})."
            )

    def tables(self) -> Iterator[Markup]:
        columns = [
            ListedColumn("Day", "day", whole),
            ListedColumn("Date", "date"),
            ListedColumn("Stands for (days)", "stands_for_days", number),
            ListedColumn("Picked as", "reason"),
            ListedColumn("Lowest before (pu)", "v_min_pu", self.view.pu),
            ListedColumn("Highest before (pu)", "v_max_pu", self.view.pu),
            ListedColumn("Offset with the plan (h)", "voltage_offset", offset),
        ]
        yield listing(self.view["days"], columns, "days.csv")


class WeightedDaysSection(ReportSection):
    name = "weighted_days"
    heading = "Weighted days"
    needs = ("steps",)

    def applies(self) -> bool:
        return super().applies() and bool(self.view.day_weights)

    def caveats(self) -> Iterator[str]:
        days = len(self.view.day_weights)
        if days > 1:
            yield f"The offset and the energies are those of the mean of {days} weighted days."

    def introduction(self) -> Iterator[str]:
        yield (
            "Each day stands for a share of the year. The offset and energies elsewhere on this page are those "
            "of the mean day; extremes and counts of steps are over all the days."
        )

    def tables(self) -> Iterator[Markup]:
        view = self.view
        steps = view["steps"].assign(out_of_band=view["steps"]["offset"] > 0)
        days = steps.groupby(steps.index // view.day_steps + 1).agg(
            v_min_pu=("v_min_pu", "min"),
            v_max_pu=("v_max_pu", "max"),
            voltage_offset=("offset", "sum"),
            steps_out_of_band=("out_of_band", "sum"),
        )
        days["day"] = days.index
        days["share"] = [weight / sum(view.day_weights) for weight in view.day_weights]
        columns = [
            ListedColumn("Day", "day", whole),
            ListedColumn("Date", "date"),
            ListedColumn("Share of the year", "share", percent),
            *voltage_columns(view),
            ListedColumn("Steps out of band", "steps_out_of_band", whole),
            OFFSET_COLUMN,
        ]
        yield listing(view.dates.added_to(days) if view.dates else days, columns, "steps.csv")
