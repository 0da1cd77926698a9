"""What was on offer, at what prices, and what else the comparison rests on."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import count, listed, number
from cosim.report.sections.assumptions import feeder_terms, money_terms, storage_prices, truck_terms
from cosim.report.sections.compare.base import CompareSection
from cosim.report.sections.outages.assumptions import outage_terms

_PRICE_UNITS = {"price": "each", "price_per_kvar": "a kvar", "price_per_km": "a km", "price_per_kva": "a kVA"}


class CompareAssumptionsSection(CompareSection):
    name = "assumptions"
    heading = "Assumptions"

    def body(self) -> Iterator[Markup]:
        view = self.view
        terms = feeder_terms(self.today) | {"Money": money_terms(view)}
        if years := self.summary["hold_years"]:
            terms["To hold"] = f"An option must hold today, and after {count(years, 'year')} of growth."
        units = view.inputs.get("storage", [])
        if units:
            terms["Batteries"] = storage_prices(view)
        if any(unit["mobile"] for unit in units):
            terms["Trucks"] = truck_terms(view)
        if offers := view.inputs.get("upgrade"):
            terms["Upgrades"] = markup.joined(map(self._offer, offers), Markup("<br>"))
        terms |= outage_terms(view)
        terms["The search"] = (
            "Each option is the best that its search found, which need not be the best there is. "
            f"The run took {count(round(self.summary['search']['seconds']), 'second')}."
        )
        terms["To repeat it"] = (
            "In the result's folder, scenario.toml has every input. In an option's folder, upgrades.dss adds its "
            "upgrades to your own model, and replay.dss gives its voltages in stock OpenDSS."
        )
        yield markup.definitions(terms)

    def _offer(self, offer: dict[str, Any]) -> str:
        currency = self.view.currency
        prices = [
            f"{number(offer[key])} {currency} {unit}" for key, unit in _PRICE_UNITS.items() if offer.get(key)
        ]
        text = listed(prices) or "no capital"
        if offer["kind"] == "curtail":
            text += (
                f", and {number(self.view.inputs['costs']['curtailment_per_kwh'])} {currency} a kWh held back"
            )
        elif "count" in offer:
            text += f"; at most {offer['count']}"
        if "life_years" in offer:
            text += f"; a life of {offer['life_years']:g} years"
        return f"“{offer['name']}”: {text}."
