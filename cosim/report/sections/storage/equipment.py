"""The storage: what there is, or what to buy."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from markupsafe import Markup

from cosim.report.formats import listed, number, percent, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection
from cosim.report.view import View

MAX_NAMED_UNITS = 2  # the answer sums up a larger fleet, and shows its table


class EquipmentSection(ReportSection):
    name = "equipment"
    needs = ("steps",)

    def findings(self) -> Iterator[str]:
        view = self.view
        if not view.units:
            if view.hosted_kw is None:
                yield "The feeder has no added storage."
        elif view.is_plan:
            price = f"{whole(self.summary['capital'])} {view.currency}"
            if any(plant["price_per_kw"] for plant in view.inputs.get("pv", [])):
                price += " with the PV"
            yield f"Buy {_fleet(view.units)}, for {price}."
        else:
            yield f"The storage is {_fleet(view.units)}."

    def caveats(self) -> Iterator[str]:
        names = self.summary.get("at_upper_limit")
        if not names:
            return
        if len(names) == len(self.view.units) > MAX_NAMED_UNITS:
            who = f"All {len(names)} units"
        else:
            who = listed(f'"{name}"' for name in names)
        verb = "is at the top of its" if len(names) == 1 else "are at the top of their"
        yield f"{who} {verb} allowed power range, so a wider range may give a better plan."

    def below_cards(self) -> Iterator[Markup]:
        if len(self.view.units) > MAX_NAMED_UNITS:
            yield storage_table(self.view)


def _unit(unit: dict[str, Any]) -> str:
    name = "" if unit["name"] in ("fixed", "truck") else f' "{unit["name"]}"'
    size = f"{number(unit['kw'])} kW / {number(unit['kwh'])} kWh"
    if unit["mobile"]:
        return f"a truck-mounted battery{name} of {size} based at bus {unit['bus']}"
    return f"a fixed battery{name} of {size} at bus {unit['bus']}"


def _fleet(units: list[dict[str, Any]]) -> str:
    if len(units) <= MAX_NAMED_UNITS:
        return listed(map(_unit, units))
    kw = sum(unit["kw"] for unit in units)
    kwh = sum(unit["kwh"] for unit in units)
    places = []
    if fixed := [unit for unit in units if not unit["mobile"]]:
        places.append(f"{len(fixed)} fixed at {_buses(fixed)}")
    if trucks := [unit for unit in units if unit["mobile"]]:
        places.append(f"{len(trucks)} on trucks based at {_buses(trucks)}")
    return f"{len(units)} batteries of {number(kw)} kW / {number(kwh)} kWh in all ({'; '.join(places)})"


def _buses(units: list[dict[str, Any]]) -> str:
    buses = list(dict.fromkeys(unit["bus"] for unit in units))
    return f"{'buses' if len(buses) > 1 else 'bus'} {listed(buses)}"


def storage_table(view: View) -> Markup:
    """Every unit with its ratings."""
    table = pd.DataFrame(view.inputs["storage"])
    table["kwh"] = [unit["kwh"] for unit in view.units]
    table["kind"] = table["mobile"].map({True: "on a truck", False: "fixed"})
    table["efficiency"] = table["charge_efficiency"] * table["discharge_efficiency"]
    table["kva"] = (table["kw"] * table["kva_per_kw"]).where(table["reactive"])
    columns = [
        ListedColumn("Unit", "name"),
        ListedColumn("Kind", "kind"),
        ListedColumn("Bus", "bus"),
        ListedColumn("Power (kW)", "kw", number),
        ListedColumn("Energy (kWh)", "kwh", number),
        ListedColumn("Inverter (kVA)", "kva", number),
        ListedColumn("Round trip", "efficiency", percent),
        ListedColumn("Lowest charge", "soc_min", percent),
        ListedColumn("Highest", "soc_max", percent),
        ListedColumn("At start", "soc_start", percent),
    ]
    return listing(table, columns, most=len(table))
