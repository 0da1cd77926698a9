"""Each scene in a sentence, with a page of its own."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import count, listed, number, offset, whole
from cosim.report.sections.paper.base import PaperSection, scene_title
from cosim.report.view import View
from cosim.results.files import REPORT


class PaperOverviewSection(PaperSection):
    name = "scenes"
    answer_on_console = False  # Table 1 and the claims say the same
    saves_figures = True

    def title(self) -> str:
        return "Fixed and mobile storage on the IEEE 33-bus feeder"

    def subtitle(self) -> str:
        return "The four scenes of Feng et al. (2024), planned afresh and replayed in OpenDSS"

    def findings(self) -> Iterator[str]:
        for name, scene in self.scenes.items():
            cost = f"{whole(scene.summary['cost']['total'])} {scene.currency} a year"
            yield f"{scene_title(name)}, with {_equipment(scene)}: {_band(scene)}, for {cost}."

    def below_cards(self) -> Iterator[Markup]:
        links = [
            Markup('<a href="{}/{}">{}</a>').format(name, REPORT, scene_title(name)) for name in self.scenes
        ]
        yield markup.paragraph(
            "Each scene has its own report:", markup.joined(links, " · ") + ".", css="screen"
        )

    def footnotes(self) -> Iterator[str]:
        yield markup.OFFSET_MEANING

    def subfolders(self) -> list[str]:
        return list(self.scenes)


def _equipment(scene: View) -> str:
    items = []
    for unit in scene.units:
        kind = "on a truck based" if unit["mobile"] else "fixed"
        items.append(f"{number(unit['kw'])} kW {kind} at bus {unit['bus']}")
    if "ev_station" in scene.inputs:
        items.append("the EV station")
    return listed(items) or "no storage"


def _band(scene: View) -> str:
    steps = scene.summary["steps_out_of_band"]
    if not steps:
        return "the band holds"
    return f"out of band in {count(steps, 'step')} (offset {offset(scene.summary['voltage_offset'])})"
