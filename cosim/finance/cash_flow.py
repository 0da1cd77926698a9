"""The cash flow of a purchase, as a difference from doing nothing. Money is real, and before tax.

Capital falls in the year of purchase, and all else at each year's end. Row k closes the year that begins k - 1
years from today, so row 1 has today's prices and loads. An asset is bought again when its life ends before the
horizon, and what is left of its life at the horizon is credited in a straight line.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.costs import Costs
from cosim.finance.returns import payback_years, present_value, rates_of_return
from cosim_controllers.arrays import Floats

SAME_YEAR = 1e-9  # three lives of 20/3 years end at the horizon of 20, and not just before it
ESCALATED = ("energy", "demand")
COLUMNS = ("capital", "energy", "demand", "upkeep", "trucks", "curtailment", "replacement", "salvage")
LOST_LOAD = "lost_load"  # a further column, where outages are studied


class Asset(NamedTuple):
    """Something that is bought, and wears out."""

    price: float  # today
    life_years: float
    maintenance: float  # the share of `price` spent each year


class Running(NamedTuple):
    """What a year of running costs, or saves, at today's prices."""

    energy: float = 0.0
    demand: float = 0.0
    upkeep: float = 0.0
    trucks: float = 0.0
    curtailment: float = 0.0

    def less(self, other: "Running") -> "Running":
        """The difference in each part."""
        return Running(*(own - others for own, others in zip(self, other, strict=True)))


def cash_flow(
    assets: Sequence[Asset],
    savings: Mapping[int, Running],
    costs: Costs,
    buy_year: int = 0,
    lost_load: Mapping[int, float] | None = None,
) -> pd.DataFrame:
    """The table of `cash_flow.csv`: `year`, the `COLUMNS` and `net`. Savings are positive, and costs negative.

    Args:
        assets: What is bought. Their upkeep is among the `savings`.
        savings: Against doing nothing, by the years of growth behind them. Between these they are interpolated,
            and after the last they stay.
        costs: The horizon and the rises in price. A last part of a year has that part of a year's savings.
        buy_year: No later than the horizon.
        lost_load: The yearly value of the lost load avoided, by years as the `savings` are. It adds a column.
    """
    years = np.minimum(np.arange(math.ceil(costs.years) + 1.0), costs.years)
    begins = np.arange(len(years)) - 1
    owned = np.diff(years, prepend=0) * (begins >= buy_year)  # the part of each year
    columns = {name: np.zeros(len(years)) for name in COLUMNS}
    known = sorted(savings)
    for name in Running._fields:
        columns[name] = owned * np.interp(begins, known, [getattr(savings[year], name) for year in known])
    for name in ESCALATED:
        columns[name] *= (1 + costs.escalation) ** begins.astype(float)
    if lost_load is not None:
        known = sorted(lost_load)
        columns[LOST_LOAD] = owned * np.interp(begins, known, [lost_load[year] for year in known])
    for asset in assets:
        bought = _purchase_years(asset.life_years, buy_year, costs.years)
        prices = asset.price * (1 + costs.equipment_escalation) ** bought
        columns["capital"][buy_year] -= prices[0]
        np.subtract.at(columns["replacement"], np.ceil(bought[1:] - SAME_YEAR).astype(int), prices[1:])
        left_years = bought[-1] + asset.life_years - costs.years
        if left_years > SAME_YEAR:
            columns["salvage"][-1] += prices[-1] * left_years / asset.life_years
    table = pd.DataFrame(columns) + 0.0  # never a negative zero
    return pd.DataFrame({"year": years, **table, "net": table.sum(axis=1)})


def _purchase_years(life_years: float, buy_year: int, horizon_years: float) -> Floats:
    count = max(math.ceil((horizon_years - buy_year - SAME_YEAR) / life_years), 1)
    return buy_year + life_years * np.arange(count, dtype=float)


def net_present_value(table: pd.DataFrame, interest_rate: float) -> float:
    """Of a `cash_flow`, today."""
    return present_value(table["year"].to_numpy(), table["net"].to_numpy(), interest_rate)


def break_even_per_kwh(
    table: pd.DataFrame, avoided_kwh: Mapping[int, float], costs: Costs, buy_year: int = 0
) -> float | None:
    """The value of a kWh of lost load at which the `cash_flow` in `table` has a net present value of 0.

    Args:
        avoided_kwh: The lost load avoided in a year, by the years of growth behind it.

    Returns:
        In the currency, the same for all load. 0 if the purchase pays without; None if it avoids none.
    """
    present_kwh = net_present_value(
        cash_flow([], {0: Running()}, costs, buy_year, avoided_kwh), costs.interest_rate
    )
    if present_kwh <= 0:
        return None
    without = table.assign(net=table["net"] - table[LOST_LOAD])
    return max(-net_present_value(without, costs.interest_rate), 0.0) / present_kwh


def measures(table: pd.DataFrame, interest_rate: float, buy_year: int = 0) -> dict[str, Any]:
    """The `finance` of `summary.json`, from a `cash_flow`. A measure that does not exist is None.

    Returns:
        `npv`, today; `irr`, the nearest to 0 if there are several; `payback_years`, from `buy_year`; and
        `benefit_cost`, the present value of the table's positive entries over that of its negative ones.
    """
    years = table["year"].to_numpy()
    net = table["net"].to_numpy()
    entries = table.drop(columns=["year", "net"]).to_numpy()
    benefit = present_value(years, np.maximum(entries, 0).sum(axis=1), interest_rate)
    cost = present_value(years, np.maximum(-entries, 0).sum(axis=1), interest_rate)
    return {
        "npv": net_present_value(table, interest_rate),
        "irr": next(iter(rates_of_return(years, net)), None),
        "payback_years": payback_years(years[buy_year:], net[buy_year:]),
        "benefit_cost": benefit / cost if cost else None,
    }
