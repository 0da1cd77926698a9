"""The protection, switches and ties that were found in the feeder's script."""

from collections import defaultdict
from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import count, listed
from cosim.report.section import ReportSection

_MOST_NAMED = 12


class ProtectionSection(ReportSection):
    name = "protection"
    heading = "Protection, switches and ties"
    keep_together = True

    def applies(self) -> bool:
        return "outage_model" in self.summary

    def body(self) -> Iterator[Markup]:
        found = self.summary["outage_model"]
        yield markup.paragraph(
            f"What was found parts the feeder into {count(found['blocks'], 'load block')}, with "
            f"{count(found['customers'], 'customer')}. A switch that is missing here can be named under "
            "reliability.switches.",
            css="lead",
        )
        places: dict[str, list[str]] = defaultdict(list)
        for device in found["protection"]:
            kind, _, _ = device["device"].partition(".")
            places[f"{kind.capitalize()}s"].append(device["element"])
        terms = {"Breaker": "At the source, as on every feeder."}
        terms |= {kind: _named(elements) for kind, elements in places.items()}
        if not places:
            terms["Other protection"] = "None: the script has no fuse, recloser or relay."
        terms |= {"Switches": _named(found["switches"]), "Ties": _named(found["ties"])}
        if found["failing_elements"]:
            terms["What can fail"] = (
                f"{count(found['failing_elements'], 'element')}, {found['failures_per_year']:,.3g} times a year in "
                f"all, in {count(found['cases'], 'case')}."
            )
        yield markup.definitions(terms)


def _named(elements: list[str]) -> str:
    if not elements:
        return "None."
    rest = " All are in summary.json, under outage_model." if len(elements) > _MOST_NAMED else ""
    return f"{len(elements):,}, at {listed(dict.fromkeys(elements), _MOST_NAMED)}.{rest}"
