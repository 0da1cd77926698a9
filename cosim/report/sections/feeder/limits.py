"""Limits other than the band: ratings and export, and the PV that was curtailed to keep within them."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import count, number, percent, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection

MAX_LISTED_OVERLOADS = 15


class LimitsSection(ReportSection):
    name = "limits"
    needs = ("steps",)

    def caveats(self) -> Iterator[str]:
        summary = self.summary
        if summary["steps_overloaded"]:
            worst = self.view["overloads"].iloc[0]
            yield (
                f"Ratings are exceeded in {count(summary['steps_overloaded'], 'step')}; the worst is "
                f"{worst['element']}, at {percent(summary['max_loading'])} of its rating."
            )
        limit = self.view.inputs["limits"].get("export_kw")
        if limit is not None and summary["peak_export_kw"] > limit:
            excess = summary["peak_export_kw"] - limit
            yield f"Export passes its limit of {number(limit)} kW by {number(excess)} kW."
        if summary["curtailed_kwh"]:
            yield f"{number(summary['curtailed_kwh'])} kWh of PV is curtailed."


class OverloadsSection(ReportSection):
    name = "overloads"
    heading = "Overloads"
    needs = ("steps", "overloads")

    def introduction(self) -> Iterator[str]:
        yield "Lines and transformers above their normal rating."
        if self.view.inputs["limits"]["overloads"]:
            yield "The scenario makes these ratings a limit, which could not be met."
        else:
            yield "The scenario does not make these ratings a limit; overloads = true under [limits] does."

    def tables(self) -> Iterator[Markup]:
        columns = [
            ListedColumn("Element", "element"),
            ListedColumn("Highest loading", "max_loading", percent),
            ListedColumn("At", "hour", self.view.when),
            ListedColumn("Steps overloaded", "steps_overloaded", whole),
        ]
        yield listing(self.view["overloads"], columns, "overloads.csv", most=MAX_LISTED_OVERLOADS)
