"""On the page of `outage`, the part of the answer that is about the feeder with nothing out of service."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.section import ReportSection
from cosim.report.sections.costs import BillSection, CostsSection
from cosim.report.sections.feeder.limits import LimitsSection
from cosim.report.sections.feeder.switches import SwitchesSection
from cosim.report.sections.feeder.voltages import VoltagesSection
from cosim.report.sections.search import SearchSection

_TOPICS = (SwitchesSection, VoltagesSection, CostsSection, BillSection, LimitsSection, SearchSection)


class NormalOperationSection(ReportSection):
    name = "normal"
    heading = "Normal operation"
    needs = ("steps",)

    def applies(self) -> bool:
        return super().applies() and self.summary["study"] == "outage"

    def stands_for(self) -> list[str]:
        return [topic.name for topic in _TOPICS]

    def title(self) -> str:
        return f"Outages: {self.summary['name']}"

    def caveats(self) -> Iterator[str]:
        if not self.summary["holds"]:
            yield "Even with nothing out of service, the feeder does not hold its voltage band or its limits."

    def body(self) -> Iterator[Markup]:
        topics = [section for section in (topic(self.view) for topic in _TOPICS) if section.applies()]
        yield markup.paragraph("From here on, nothing is out of service.", css="lead")
        yield markup.paragraph(*(sentence for section in topics for sentence in section.findings()))
        if caveats := [sentence for section in topics for sentence in section.caveats()]:
            yield markup.bullets(caveats)
