"""The inputs on which the answer rests."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import capitalised, clock, count, listed, number, offset, percent, whole
from cosim.report.section import ReportSection
from cosim.report.sections.outages.assumptions import outage_terms
from cosim.report.sections.storage.equipment import MAX_NAMED_UNITS, storage_table
from cosim.report.view import View

_UNIT_PRICES = {"price": "a site", "price_per_stop": "a connection point", "price_per_move": "a move"}


class AssumptionsSection(ReportSection):
    name = "assumptions"
    heading = "Assumptions"
    needs = ("steps",)
    keep_together = True

    def body(self) -> Iterator[Markup]:
        view = self.view
        if 0 < len(view.units) <= MAX_NAMED_UNITS:  # a larger fleet's table is with the answer
            yield storage_table(view)
        terms = feeder_terms(view)
        if view.units or "cash_flow" in view:
            terms["Money"] = money_terms(view)
        if view.units:
            terms["Storage costs"] = storage_prices(view)
        if view.trucks:
            terms["Trucks"] = truck_terms(view)
        if "outage_model" in self.summary:
            terms |= outage_terms(view)
        if "uncertainty" in view.inputs:
            terms["Random days"] = _random_days(view)
        terms["Cost weights"] = _cost_weights(view)
        terms["To repeat it"] = (
            "In the result's folder, scenario.toml has every input, and replay.dss gives these voltages in "
            "stock OpenDSS."
        )
        yield markup.definitions(terms)


def feeder_terms(view: View) -> dict[str, str]:
    """The band, load, PV, EV stations and tariff of a replay, each in words under its name."""
    terms = {"Band": _band(view), "Load": _load(view)}
    if "pv" in view.inputs:
        terms["PV"] = _pv(view)
    if "ev_station" in view.inputs:
        terms["EV stations"] = _ev_stations(view)
    terms["Tariff"] = _tariff(view)
    return terms


def money_terms(view: View) -> str:
    """The horizon, the interest rate and the rises in price, in words."""
    costs = view.inputs["costs"]
    text = f"Real and before tax, over {costs['years']:g} years at {_rate(costs['interest_rate'])} interest."
    for key, what in (("escalation", "Energy and demand"), ("equipment_escalation", "Equipment")):
        if rise := costs.get(key):
            text += f" {what} prices {'rise' if rise > 0 else 'fall'} by {_rate(abs(rise))} a year."
    return text


def _rate(share: float) -> str:
    return f"{100 * share:g}%"


def _growth(share: float) -> str:
    return f"{'grows' if share > 0 else 'shrinks'} by {_rate(abs(share))} a year"


def _band(view: View) -> str:
    feeder = view.inputs["feeder"]
    text = f"{feeder['v_min']:g} to {feeder['v_max']:g} pu"
    for level in feeder.get("level", []):
        text += f"; {level['v_min']:g} to {level['v_max']:g} pu at {level['kv']:g} kV"
    if "monitor" in feeder:
        text += f", on the {len(feeder['monitor'])} monitored buses."
    else:
        text += ", on every bus."
    if tolerance := view.inputs["search"]["offset_tolerance"]:
        text += f" An offset of {offset(tolerance)} is accepted in order to save money."
    return text


def _load(view: View) -> str:
    load = view.inputs.get("load", {})
    sources = []
    if "meters" in load:
        sources.append("meters")
    if groups := [group for group in load.get("group", []) if "profile" in group]:
        sources.append(f"the profiles of {count(len(groups), 'group')}")
    rest = "the scenario's profile" if "profile" in load else "the feeder's own loads and shapes"
    source = f"{listed(sources)}, else {rest}" if sources else rest
    start = view.when(0) if view.dates else clock(view.start_hour)
    text = f"{capitalised(source)}, from {start}, peaking at {number(view['steps']['load_kw'].max())} kW."
    if "measured" in load:
        text += " Loads without a meter are scaled so that the feeder as it is today has the measured import."
    if growth := load.get("growth"):
        text += f" It {_growth(growth)}."
    return text


def _pv(view: View) -> str:
    plants = []
    for plant in view.inputs["pv"]:
        text = f"{number(plant['kw'])} kW at bus {plant['bus']}"
        if growth := plant.get("growth"):
            text += f", which {_growth(growth)}"
        if plant["curtail"]:
            price = number(view.inputs["costs"]["curtailment_per_kwh"])
            text += f" (may be curtailed at {price} {view.currency}/kWh)"
        plants.append(text)
    return "; ".join(plants) + "."


def _ev_stations(view: View) -> str:
    stations = []
    for station in view.inputs["ev_station"]:
        text = f"{count(station['vehicles'], 'vehicle')} at bus {station['bus']}"
        if "peak_kw" in station:
            text += f", scaled to a peak of {number(station['peak_kw'])} kW"
        stations.append(text)
    return "; ".join(stations) + "."


def _tariff(view: View) -> str:
    tariff = view.inputs["tariff"]
    text = f"Import {_price(view, 'price')}. Export {_price(view, 'export_price')}."
    if "urdb" in tariff:
        return f"A URDB rate, with the demand and fixed charges that it has. {text}"
    if per_kw := tariff.get("demand_per_kw"):
        text += f" Each month's highest import costs {per_kw:g} {view.currency}/kW."
    return text


def _price(view: View, column: str) -> str:
    low = view["steps_detail"][column].min()
    high = view["steps_detail"][column].max()
    if low != high:
        return f"at {low:g} to {high:g} {view.currency}/kWh"
    if low == 0:
        return "has no price"
    return f"at {low:g} {view.currency}/kWh"


def storage_prices(view: View) -> str:
    """The prices and lives of the scenario's units, in words."""
    costs = view.inputs["costs"]
    names_by_terms: dict[str, list[str]] = defaultdict(list)
    for unit in view.inputs["storage"]:
        names_by_terms[_unit_prices(view, unit)].append(f"“{unit['name']}”")
    if len(names_by_terms) == 1:
        (text,) = names_by_terms
    else:
        text = ". ".join(f"For {listed(names)}: {terms}" for terms, names in names_by_terms.items())
    text += f". Maintenance takes {percent(costs['maintenance'])} of the capital a year"
    if costs["repairs"]:
        text += f", and repairs {whole(costs['repairs'])} {view.currency}"
    return f"{text}."


def _unit_prices(view: View, unit: dict[str, Any]) -> str:
    costs = view.inputs["costs"]
    currency = view.currency
    prices = [
        f"{number(unit.get('price_per_kw', costs['storage_per_kw']))} {currency}/kW",
        f"{number(unit.get('price_per_kwh', costs['storage_per_kwh']))} {currency}/kWh",
    ]
    for key, what in _UNIT_PRICES.items():
        if unit.get(key):
            prices.append(f"{number(unit[key])} {currency} {what}")
    terms = [listed(prices)]
    if "life_years" in unit:
        terms.append(f"a life of {unit['life_years']:g} years")
    if cycles := unit.get("cycle_life"):
        terms.append(
            "a cycle life by depth" if isinstance(cycles, list) else f"at most {whole(cycles)} cycles"
        )
    if unit.get("end_of_life_capacity", 1) < 1:
        terms.append(
            f"run with the {percent(unit['end_of_life_capacity'])} of its capacity that is left at the end"
        )
    if "maintenance" in unit:
        terms.append(f"its own maintenance of {percent(unit['maintenance'])}")
    return "; ".join(terms)


def truck_terms(view: View) -> str:
    """What trucks cost to run and how they drive, in words."""
    costs = view.inputs["costs"]
    roads = view.inputs["roads"]
    where = (
        "on the scenario's roads"
        if view.has_roads
        else f"along the feeder at {number(roads['speed_kmh'])} km/h"
    )
    takes = "its share of a step" if roads.get("partial_steps") else "whole steps"
    return (
        f"{number(costs['truck_per_month'])} {view.currency} a month each, and "
        f"{number(costs['per_km'])} {view.currency}/km. They drive {where}, and a move takes {takes}."
    )


def _random_days(view: View) -> str:
    uncertainty = view.inputs["uncertainty"]
    return (
        f"Standard deviations of {percent(uncertainty['pv_deviation'])} in PV and "
        f"{percent(uncertainty['load_deviation'])} in load, with a correlation of "
        f"{uncertainty['correlation']} from hour to hour."
    )


def _cost_weights(view: View) -> str:
    weights = listed(map(number, view.inputs["costs"]["weights"]))
    if view.inputs.get("switches", {}).get("goal") == "losses":
        ranking = "The switches were chosen for the least losses."
    else:
        ranking = "Offset ranks before cost."
    return f"{weights} on investment, operation, energy and trucks. {ranking}"
