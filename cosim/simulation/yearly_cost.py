"""The four yearly costs (eq 13-17), as the report states them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, assert_never

import numpy as np

from cosim.costs import Costs, OnImport, OnMove, OnOperation, OnPeak, OnPower, OnTravel, Term
from cosim.finance.cash_flow import Asset
from cosim.io.tables.schedule import ScheduleTable
from cosim.scenario.case import Case
from cosim.scenario.schema import Spec
from cosim_controllers.arrays import Floats
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost, capital_recovery_factor

YUAN = ("CNY", "RMB", "CNH", "YUAN", "元", "¥")  # the money of the defaults in [costs]


class Usage(NamedTuple):
    """What running costs are charged on."""

    hours: Floats  # that each step counts for
    import_kw: Floats
    schedule: ScheduleTable
    km: float
    inverter_curtailed_kwh: float = 0.0  # lost to volt-watt curves and kVA ratings
    moves: Mapping[str, float] = {}  # by the name of each truck that makes any
    operations: Mapping[str, float] = {}  # by the kind of stepping control


def cost_terms(spec: Spec, case: Case) -> list[Term]:
    """Every term of the running cost during `case`. The searches minimise their sum."""
    return [*_tariff_terms(case), *_own_terms(spec)]


def _tariff_terms(case: Case) -> list[Term]:
    """The bill at its margin, which is the whole of it but for fixed charges and tiers."""
    energy = Term("energy", "purchase", OnImport(case.price, case.export_price))
    return [energy, *(Term("demand", "purchase", peak) for peak in case.peaks)]


def _own_terms(spec: Spec) -> list[Term]:
    terms = [Term("driving", "relocation", OnTravel(spec.costs.per_km)), *_operation_terms(spec.costs)]
    for unit in spec.storage:
        if unit.price_per_move:
            terms.append(Term("moves", "relocation", OnMove(unit.name, unit.price_per_move)))
    for installed in spec.devices:
        terms += installed.device.cost_terms(spec.costs)
    return terms


def _operation_terms(costs: Costs) -> list[Term]:
    return [
        Term("taps", "operation", OnOperation("regulator", costs.tap_operation)),
        Term("capacitors", "operation", OnOperation("capacitor", costs.capacitor_operation)),
    ]


def operations_cost(costs: Costs, usage: Usage) -> float:
    """What the operations of regulators and capacitors in `usage` cost, scaled to a year."""
    charges = sum(charge_for(term, usage) for term in _operation_terms(costs))
    return charges * HOURS_PER_YEAR / float(usage.hours.sum())


def charge_for(term: Term, usage: Usage) -> float:
    """What one term comes to, in the tariff's currency."""
    match term.form:
        case OnImport(price, export_price):
            per_hour = price * np.maximum(usage.import_kw, 0) + export_price * np.minimum(usage.import_kw, 0)
            return float(usage.hours @ per_hour)
        case OnPeak():
            return term.form.charge(usage.import_kw)
        case OnPower(device, above_zero, below_zero):
            kw = usage.schedule.kw_of(device)
            return float(usage.hours @ (above_zero * np.maximum(kw, 0) - below_zero * np.minimum(kw, 0)))
        case OnTravel(per_km):
            return per_km * usage.km
        case OnMove(device, per_move):
            return per_move * usage.moves.get(device, 0.0)
        case OnOperation(kind, per_operation):
            return per_operation * usage.operations.get(kind, 0.0)
        case unknown:
            assert_never(unknown)


def capital(spec: Spec) -> float:
    """The price of all the scenario's devices and works."""
    return sum(asset.price for asset in _owned(spec))


def bought(spec: Spec, lives: Mapping[str, float] | None = None) -> list[Asset]:
    """What doing nothing does not have: the storage and the works.

    Args:
        lives: In years by the units' names, in place of their calendar lives.
    """
    assets = []
    for installed in spec.devices:
        if not installed.device.is_in_base_case:
            asset = installed.device.asset(spec.costs)
            assets.append(asset._replace(life_years=(lives or {}).get(installed.name, asset.life_years)))
    return [*assets, *(Asset(work.price, work.life_years, work.maintenance) for work in spec.works)]


def _owned(spec: Spec, lives: Mapping[str, float] | None = None) -> list[Asset]:
    there_anyway = [installed.device for installed in spec.devices if installed.device.is_in_base_case]
    return [*(device.asset(spec.costs) for device in there_anyway), *bought(spec, lives)]


def default_price_notes(spec: Spec) -> Iterator[str]:
    """A note if the scenario is in other money than the default prices that it relies on."""
    is_used = {
        "storage_per_kw": any(unit.price_per_kw is None for unit in spec.storage),
        "truck_per_month": any(unit.mobile for unit in spec.storage),
        "curtailment_per_kwh": any(plant.may_hold_back for plant in spec.pv),
    }
    defaults = Costs()
    left = [
        f"{key} = {getattr(defaults, key):g}"
        for key in is_used
        if is_used[key] and getattr(spec.costs, key) == getattr(defaults, key)
    ]
    currency = spec.tariff.currency
    if left and currency.upper() not in YUAN:
        yield (
            f"These [costs] are at their defaults, which are figures in CNY, but they count as {currency}: "
            f"{', '.join(left)}. Set your own."
        )


def standing_cost(spec: Spec, lives: Mapping[str, float] | None = None) -> YearlyCost:
    """What owning the equipment costs a year. `lives` are as for `bought`."""
    costs = spec.costs
    assets = _owned(spec, lives)
    repairs = costs.repairs if spec.storage or any(asset.price for asset in assets) else 0.0
    instalments = [
        capital_recovery_factor(costs.interest_rate, each.life_years) * each.price for each in assets
    ]
    return YearlyCost(
        investment=sum(instalments, 0.0),
        operation=sum(asset.maintenance * asset.price for asset in assets) + repairs,
        purchase=0.0,
        relocation=12 * costs.truck_per_month * sum(unit.mobile for unit in spec.storage),
    )


def yearly_cost(spec: Spec, case: Case, usage: Usage, lives: Mapping[str, float] | None = None) -> YearlyCost:
    """The standing cost, plus the running cost of `usage` during `case`, scaled to a year.

    The whole horizon pays the tariff's own bill. A day picked from it pays the prices at the bill's margin.
    Wear is paid through the units' `lives`, which are as for `bought`, and not a second time by the kWh.
    """
    accounts = standing_cost(spec, lives)._asdict()
    terms = [term for term in _own_terms(spec) if term.account != "investment"]
    if len(case) == spec.steps:
        accounts["purchase"] += spec.billing().bill(usage.import_kw, usage.hours).total
    else:
        terms += _tariff_terms(case)
    lost = spec.costs.curtailment_per_kwh * usage.inverter_curtailed_kwh
    accounts["operation"] += lost * HOURS_PER_YEAR / float(usage.hours.sum())
    for term in terms:
        accounts[term.account] += charge_for(term, usage) * HOURS_PER_YEAR / float(usage.hours.sum())
    return YearlyCost(**accounts)
