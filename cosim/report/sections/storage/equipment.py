"""The storage: what there is, or what to buy."""

import math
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
        if view.is_plan:
            yield from self._purchase() if view.units else self._no_purchase()
            yield from self._later_year()
        elif not view.units:
            if view.hosted_kw is None:
                yield "The feeder has no added storage."
        elif self.summary["study"] == "dispatch":
            if self._holds_without():
                yield f"The feeder holds {view.without}."
            yield f"The storage is {_fleet(view.units)}{self._verdict()}."
        else:
            yield f"The storage is {_fleet(view.units)}."

    def _holds_without(self) -> bool:
        return self.view.before is not None and holds(self.view, self.view.before)

    def _verdict(self) -> str:
        """The end of a sentence that names the storage."""
        view = self.view
        if not holds(view, self.summary):
            if self._holds_without():
                return ", and with it the feeder does not hold"
            return ", but that does not cure the problem" + self._tolerated()
        when = " on the forecast day" if "robust" in self.summary or "risk" in self.view else ""
        if self._holds_without():
            return f", and with it the feeder still holds{when}"
        return f", and the feeder then holds{when}"

    def _tolerated(self) -> str:
        view = self.view
        is_within = self.summary["voltage_offset"] <= view.inputs["search"]["offset_tolerance"]
        if is_within and not passes_a_limit(view, self.summary):
            return ": the offset that is left is within the scenario's offset_tolerance"
        return ""

    def _purchase(self) -> Iterator[str]:
        view = self.view
        summary = self.summary
        price = f"{whole(summary['capital'])} {view.currency}"
        has_priced_pv = any(plant["price_per_kw"] for plant in view.inputs.get("pv", []))
        if extras := ["the PV"] * has_priced_pv + ["the upgrades"] * bool(summary.get("upgrades")):
            price += f" with {listed(extras)}"
        plan = f"{_fleet(view.units)}, for {price}"
        if self._holds_without():
            yield f"The feeder holds {self._when()} {view.without}."
            if self._pays():
                yield f"Storage pays: buy {plan}{self._verdict()}."
            else:
                yield f"The plan is {plan}{self._verdict()}. It does not pay for itself."
                if summary.get("must_buy", True):
                    yield "A kw_range that starts at 0 lets the plan buy nothing."
        elif holds(view, summary) or self._tolerated() or not summary["finished"]:
            yield f"Buy {plan}{self._verdict()}."
        else:
            yield f"No plan that was found cures the problem. The best is {plan}."
        if names := summary.get("not_bought"):
            yield "Not worth buying: " + listed(f'"{name}"' for name in names) + "."

    def _when(self) -> str:
        return "on the forecast day" if "uncertainty" in self.view.inputs else "today"

    def _pays(self) -> bool:
        if finance := self.summary.get("finance"):
            return bool(finance["npv"] > 0)
        return bool(self.summary["cost"]["total"] < self.summary["before"]["cost"]["total"])

    def _no_purchase(self) -> Iterator[str]:
        feeder = "The upgraded feeder" if self.summary.get("upgrades") else "The feeder"
        nothing = "no storage" if self.summary.get("upgrades") else "nothing"
        is_held = holds(self.view, self.summary)
        if not self.summary["finished"]:
            yield f"The best plan so far has no storage. {feeder} {'holds' if is_held else 'does not hold'}."
        elif is_held:
            yield f"{feeder} holds {self._when()} without storage, and none on offer pays for itself: buy {nothing}."
        elif self._tolerated():
            yield f"{feeder} does not hold{self._tolerated()}, so buy {nothing}."
        else:
            yield f"{feeder} does not hold, and no storage on offer cures that or does enough for it: buy {nothing}."

    def _later_year(self) -> Iterator[str]:
        if later := self.summary.get("planned_for"):
            verdict = "holds" if later["holds"] else "does not hold"
            yield f"The plan is made for growth up to year {later['year']}, and on its planning days it then {verdict}."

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


def passes_a_limit(view: View, figures: dict[str, Any]) -> bool:
    """Whether `figures`, the summary or its "before", pass a limit of [limits]."""
    limits = view.inputs["limits"]
    is_overloaded = limits["overloads"] and figures["steps_overloaded"]
    return bool(is_overloaded or figures["peak_export_kw"] > limits.get("export_kw", math.inf))


def holds(view: View, figures: dict[str, Any]) -> bool:
    """As the summary's `holds`, which older results lack."""
    return not (figures["steps_out_of_band"] or passes_a_limit(view, figures))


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
    table["soc_start"] = view.start_soc
    if "grid_forming" in table and table["grid_forming"].any():
        table["forms"] = table["grid_forming"].map({True: "yes", False: "no"})
    if "reserve" in table and table["reserve"].any():
        table["kept"] = table["reserve"]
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
        ListedColumn("Reserve", "kept", percent),
        ListedColumn("Grid-forming", "forms"),
    ]
    return listing(table, columns, most=len(table))
