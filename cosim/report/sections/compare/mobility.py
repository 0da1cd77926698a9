"""What being mobile is worth, in each option that has a truck."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.section import ReportSection
from cosim.report.sections.compare.base import CompareSection
from cosim.report.sections.storage.mobility import MobilitySection


class CompareMobilitySection(CompareSection):
    name = "mobility"
    heading = MobilitySection.heading

    def applies(self) -> bool:
        return super().applies() and any(unit["mobile"] for unit in self.view.inputs.get("storage", []))

    def body(self) -> Iterator[Markup]:
        found = self._own_sections()
        for title, section in found.items():
            yield markup.element("h3", f"In the option {title}")
            yield from section.body()
        if found:
            return
        with_trucks = [option.view for option in self.options.values() if option.view and option.view.trucks]
        if not with_trucks:
            yield markup.paragraph("Nothing here: no option found a truck worth buying.")
        elif any("itinerary" in view for view in with_trucks):
            yield markup.paragraph("The trucks were not set against the same units parked.")
        else:
            yield markup.paragraph(
                "Nothing here: in the best plans that were found, every truck stays parked."
            )

    def _own_sections(self) -> dict[str, ReportSection]:
        """Once for options that buy the same."""
        by_equipment = {option["what"]: option for option in reversed(self.options.values())}
        options = reversed(by_equipment.values())
        sections = {option.title: MobilitySection(option.view) for option in options if option.view}
        return {title: section for title, section in sections.items() if section.applies()}
