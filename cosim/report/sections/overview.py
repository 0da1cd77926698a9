"""What was studied, and the terms that the answer uses."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report.formats import count, number, whole
from cosim.report.markup import OFFSET_MEANING
from cosim.report.section import ReportSection


class OverviewSection(ReportSection):
    name = "overview"
    needs = ("steps",)

    def title(self) -> str:
        titles = {
            "simulate": "Feeder simulation",
            "dispatch": "Storage dispatch" if self.view.units else "Feeder operation",
            "plan": "Storage plan",
        }
        if self.summary["study"] not in titles:
            return ""
        return f"{titles[self.summary['study']]}: {self.summary['name']}"

    def subtitle(self) -> str:
        buses = f"{whole(len(self.view.layout.names))} buses"
        steps = f"{count(self.view.steps, 'step')} of {number(self.summary['step_minutes'])} minutes"
        if self.view.dates:
            zone = f" ({self.view.dates.start.tz})" if self.view.dates.has_zone else ""
            steps += f" from {self.view.when(0)}{zone}"
        return f"{buses} · {steps} · replayed in OpenDSS"

    def footnotes(self) -> Iterator[str]:
        view = self.view
        if view.before:
            yield Markup("<em>Before</em> is the same feeder, load and PV {}.").format(view.without)
        yield OFFSET_MEANING
        if view.hosted_kw is not None:
            yield f"The voltages, powers and costs on this page are with the PV at {number(view.hosted_kw)} kW."
