"""The feeder as it is today, with what each option would add."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from markupsafe import Markup

from cosim.report.formats import listed, short
from cosim.report.plotting.feeder_map import feeder_map
from cosim.report.plotting.map_parts import MapSite, bought_sites
from cosim.report.sections.compare.base import CompareSection, ShownOption

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEADING_MARK = "★"


class CompareMapSection(CompareSection):
    name = "map"
    heading = "Where each option's equipment goes"
    keep_together = True

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"map": self._draw}

    def body(self) -> Iterator[Markup]:
        caption = [
            "Each bus has the colour of its worst voltage today.",
            "A label gives the option, unless its name is that of the equipment, and then the equipment.",
        ]
        if self.summary["recommended"] and not self.leading.is_nothing:
            caption.append(f"{LEADING_MARK} marks what we recommend.")
        if self.today.layout.is_schematic:
            caption.append("The layout is schematic, as the feeder lacks coordinates for some or all buses.")
        yield self.figure_html("map", "Map of the feeder with each option's equipment", caption)

    def _draw(self) -> Figure:
        failure = self.today.summary["failure"]
        remarks = [(failure["bus"], "worst today")] if failure and failure["bus"] else []
        return feeder_map(self.today, remarks=remarks, proposed=self._sites())

    def _sites(self) -> list[MapSite]:
        """The leading option's come first, and so get the best places for their labels."""
        owners: dict[MapSite, list[str]] = defaultdict(list)
        by_equipment: dict[str, ShownOption] = {}  # a mix may be just one of its parts
        for option in [self.leading, *self.options.values()]:
            by_equipment.setdefault(option["what"], option)
        for option in by_equipment.values():
            for site in bought_sites(option.view) if option.view else []:
                if site.bus in self.today.layout.index:
                    owners[site].append(option.name)
        return [replace(site, label=self._label(site, names)) for site, names in owners.items()]

    def _label(self, site: MapSite, names: list[str]) -> str:
        if not site.label:
            return ""
        mark = f"{LEADING_MARK} " if self.summary["recommended"] in names else ""
        if len(names) == 1 and site.label.startswith(names[0]):
            return mark + site.label
        return f"{mark}{listed((short(name, most=14) for name in names), most=2)}: {site.label}"
