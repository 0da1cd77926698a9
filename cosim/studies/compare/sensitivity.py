"""Two figures that follow from the finished options: the break-even price of batteries, and the value of deferral."""

import math
from collections.abc import Sequence
from typing import Any

from cosim.devices.storage import Storage
from cosim.finance.cash_flow import Running, cash_flow, net_present_value
from cosim.finance.returns import deferral_value
from cosim.simulation.yearly_cost import bought
from cosim.studies.compare.options import CURTAIL
from cosim.studies.compare.standing import Standing, best_of


def break_even(standings: Sequence[Standing]) -> dict[str, Any] | None:
    """The highest price of storage at which an option with it is level with the best without, at the sizes found.

    None unless options of both kinds hold. The share is negative if even free storage would lose.
    """
    holding = [standing for standing in standings if standing.holds]
    without = [standing for standing in holding if not standing.has_storage]
    if not without:
        return None
    other = best_of(without)
    found: list[dict[str, Any]] = []
    for standing in holding:
        price, present_cost = _storage_cost(standing)
        if present_cost > 0:
            share = 1 + (standing.npv - other.npv) / present_cost
            kwh = sum(unit["kwh"] for unit in standing.summary["storage"])
            found.append(
                {
                    "price_share": share,
                    "per_kwh": share * price / kwh,
                    "storage_option": standing.option.name,
                    "other_option": other.option.name,
                }
            )
    return max(found, key=lambda each: each["price_share"], default=None)


def _storage_cost(standing: Standing) -> tuple[float, float]:
    """The price of its units, and the present cost of all that is in proportion to that price."""
    if not standing.has_storage:
        return 0.0, 0.0
    units = [Storage.model_validate(keys) for keys in standing.result.inputs["storage"]]
    spec = standing.spec.model_copy(update={"storage": units})
    assets = bought(spec, {unit["name"]: unit["life_years"] for unit in standing.summary["ageing"]})
    upkeep = Running(upkeep=-sum(asset.maintenance * asset.price for asset in assets))
    table = cash_flow(assets, {0: upkeep}, spec.costs, standing.buy_year or 0)
    return sum(asset.price for asset in assets), -net_present_value(table, spec.costs.interest_rate)


def deferred_upgrade(standings: Sequence[Standing]) -> Standing | None:
    """What other options might put off as the load grows: the best that holds with upgrades alone."""
    built = [
        standing
        for standing in standings
        if standing.holds
        and standing.works
        and not standing.has_storage
        and all(work["kind"] != CURTAIL for work in standing.works)
    ]
    return best_of(built) if built and built[0].spec.has_growth else None


def value_of_deferral(standing: Standing, upgrade: Standing | None, nothing: Standing) -> float | None:
    """What it is worth today that `upgrade` is bought when `standing` stops holding, and not when `nothing` does."""
    if upgrade is None or not standing.pieces or standing.what == upgrade.what:
        return None
    costs = standing.spec.costs

    def saved_by_waiting_for(option: Standing) -> float:
        failing = 0 if option.holds_until_year is None else option.holds_until_year + 1
        years = min(failing, math.floor(costs.years))
        return deferral_value(upgrade.capital, years, costs.interest_rate, costs.equipment_escalation)

    return saved_by_waiting_for(standing) - saved_by_waiting_for(nothing)
