"""Each move of the trucks."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import number
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection

_PLACES_AT_EACH_END = 2  # of a way that is cut short


class ItinerarySection(ReportSection):
    name = "itinerary"
    heading = "Itinerary"
    needs = ("steps", "itinerary")

    def introduction(self) -> Iterator[str]:
        minutes = number(self.view.inputs["roads"]["hookup_minutes"])
        if self.view.inputs["roads"].get("partial_steps"):
            yield (
                f"A truck unplugs when it leaves, and delivers as soon as it is hooked up ({minutes} minutes). "
                "Its power in that step is a mean, which hides the minutes without it."
            )
        else:
            yield (
                f"A truck unplugs when it leaves, and is hooked up ({minutes} minutes) by the start of the step "
                "in which it connects."
            )
        if any(unit.get("season_stops") for unit in self.summary["storage"]):
            yield "A seasonal truck moves between two seasons, once a year, and loses no step to that."

    def tables(self) -> Iterator[Markup]:
        view = self.view
        table = view["itinerary"].sort_values("leave_hour", kind="stable")
        if view.steps <= view.day_steps:
            table = table.sort_values("unit", kind="stable")
        table["via"] = table["via"].map(self._via)
        columns = [
            ListedColumn("Truck", "unit"),
            ListedColumn("Leave", "leave_hour", view.when),
            ListedColumn("From bus", "from"),
            ListedColumn("To bus", "to"),
            ListedColumn("Via", "via"),
            ListedColumn("Distance (km)", "km", "{:,.1f}".format),
            ListedColumn("Arrive", "arrive_hour", view.when),
            ListedColumn("Connected by", "connect_hour", view.when),
        ]
        yield listing(table, columns, "itinerary.csv")

    def _via(self, way: str) -> str:
        """Roads are given whole. Along the feeder, the way is plain from its ends."""
        places = way.split(" > ")
        ends = [*places[:_PLACES_AT_EACH_END], "…", *places[-_PLACES_AT_EACH_END:]]
        if len(ends) < len(places) and not self.view.has_roads:
            places = ends
        return " › ".join(places)
