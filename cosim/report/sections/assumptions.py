"""The inputs on which the answer rests."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import capitalised, clock, count, listed, number, offset, percent, whole
from cosim.report.section import ReportSection
from cosim.report.sections.storage.equipment import MAX_NAMED_UNITS, storage_table
from cosim.report.view import View


class AssumptionsSection(ReportSection):
    name = "assumptions"
    heading = "Assumptions"
    needs = ("steps",)
    keep_together = True

    def body(self) -> Iterator[Markup]:
        view = self.view
        if 0 < len(view.units) <= MAX_NAMED_UNITS:  # a larger fleet's table is with the answer
            yield storage_table(view)
        terms = {"Band": _band(view), "Load": _load(view)}
        if "pv" in view.inputs:
            terms["PV"] = _pv(view)
        if "ev_station" in view.inputs:
            terms["EV stations"] = _ev_stations(view)
        terms["Tariff"] = _tariff(view)
        if view.units:
            terms["Storage costs"] = _storage_costs(view)
        if view.trucks:
            terms["Trucks"] = _trucks(view)
        if "uncertainty" in view.inputs:
            terms["Random days"] = _random_days(view)
        terms["Cost weights"] = _cost_weights(view)
        terms["To repeat it"] = (
            "In the result's folder, scenario.toml has every input, and replay.dss gives these voltages in "
            "stock OpenDSS."
        )
        yield markup.definitions(terms)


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
    if load.get("group"):
        sources.append(f"the profiles of {count(len(load['group']), 'group')}")
    rest = "the scenario's profile" if "profile" in load else "the feeder's own loads and shapes"
    source = f"{listed(sources)}, else {rest}" if sources else rest
    start = view.when(0) if view.dates else clock(view.start_hour)
    text = f"{capitalised(source)}, from {start}, peaking at {number(view['steps']['load_kw'].max())} kW."
    if "measured" in load:
        text += " Loads without a meter are scaled so that the feeder as it is today has the measured import."
    return text


def _pv(view: View) -> str:
    plants = []
    for plant in view.inputs["pv"]:
        text = f"{number(plant['kw'])} kW at bus {plant['bus']}"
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


def _storage_costs(view: View) -> str:
    costs = view.inputs["costs"]
    per_kw = costs["storage_per_kw"]
    per_kwh = costs["storage_per_kwh"]
    text = f"{number(per_kw)} {view.currency}/kW and {number(per_kwh)} {view.currency}/kWh"
    for unit in view.inputs["storage"]:
        if "price_per_kw" in unit or "price_per_kwh" in unit:
            own_per_kw = unit.get("price_per_kw", per_kw)
            own_per_kwh = unit.get("price_per_kwh", per_kwh)
            text += f"; for “{unit['name']}”, {number(own_per_kw)} and {number(own_per_kwh)}"
    text += f". Maintenance takes {percent(costs['maintenance'])} of the capital a year"
    if costs["repairs"]:
        text += f", and repairs {whole(costs['repairs'])} {view.currency}"
    return f"{text}."


def _trucks(view: View) -> str:
    costs = view.inputs["costs"]
    roads = view.inputs["roads"]
    taken = "its share of a step" if roads.get("partial_steps") else "whole steps"
    where = (
        "on the scenario's roads"
        if view.has_roads
        else f"along the feeder at {number(roads['speed_kmh'])} km/h"
    )
    return (
        f"{number(costs['truck_per_month'])} {view.currency} a month each, and "
        f"{number(costs['per_km'])} {view.currency}/km. They drive {where}, and a move takes {taken}."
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
