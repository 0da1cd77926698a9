"""The yearly cost of a choice of works beyond doing nothing, by the rules of the cash flow.

    yearly cost = −NPV × the capital recovery factor of the horizon

The NPV is linear in prices and savings, so the cash flow is drawn up once for a unit of each.
"""

import math
from collections.abc import Sequence

import numpy as np

from cosim.finance.cash_flow import Asset, Running, cash_flow, net_present_value
from cosim.optimisation.upgrades.periods import Periods
from cosim.optimisation.upgrades.runs import HELD_BACK_KW, IMPORT_KW
from cosim.scenario.case import counted_hours
from cosim.upgrades.work import Work
from cosim_controllers.arrays import Floats
from cosim_controllers.economics import HOURS_PER_YEAR, capital_recovery_factor

_SAVINGS = ("energy", "demand", "curtailment")


class Pricing:
    """Prices runs through `periods`.

    Args:
        nothing: The readings with no works.
        buy_years: When works may be bought. A choice is priced in the year that suits it best.
    """

    def __init__(self, periods: Periods, nothing: Floats, buy_years: Sequence[int] = (0,)) -> None:
        spec = periods.system.spec
        self._periods = periods
        self._costs = spec.costs
        self._buy_years = buy_years
        self._billing = spec.billing()
        self._hours = counted_hours(spec)
        self._by_life: dict[float, Floats] = {}
        self._per_upkeep = self._yearly_worth([], {0: Running(upkeep=1.0)})
        self._per_saving = np.array(
            [[self._worth_of_saving(year, name) for name in _SAVINGS] for year in periods.years]
        )
        self._before = self._running(nothing)

    def standing(self, work: Work) -> float:
        """What owning `work` from today costs a year."""
        return float(self._standing(work)[0])

    def yearly_cost(self, works: Sequence[Work], readings: Floats) -> float:
        """Of `works`, with which the periods gave `readings`."""
        savings = self._before - self._running(readings)
        cost = sum(map(self._standing, works), -np.tensordot(savings, self._per_saving, 2))
        if any(work.price for work in works):
            cost += self._costs.repairs * self._per_upkeep
        return float(cost.min()) + 0.0

    def per_kw_imported(self) -> Floats:
        """By step: the yearly cost of the energy of one more kW in it."""
        periods = self._periods
        price = np.concatenate([member.case.price for member in periods.members])
        by_year = np.repeat(self._per_saving[:, 0, 0], len(price) // len(periods.years))
        return HOURS_PER_YEAR * by_year * periods.cost_weights * price

    def _standing(self, work: Work) -> Floats:
        """By the year of purchase."""
        if work.life_years not in self._by_life:
            unit = Asset(1.0, work.life_years, 0.0)
            self._by_life[work.life_years] = -self._yearly_worth([unit], {0: Running()})
        return work.price * (self._by_life[work.life_years] + work.maintenance * self._per_upkeep)

    def _yearly_worth(self, assets: list[Asset], savings: dict[int, Running]) -> Floats:
        """By the year of purchase."""
        costs = self._costs
        flows = [cash_flow(assets, savings, costs, year) for year in self._buy_years]
        values = np.array([net_present_value(flow, costs.interest_rate) for flow in flows])
        return values * capital_recovery_factor(costs.interest_rate, costs.years)

    def _worth_of_saving(self, year: int, name: str) -> Floats:
        """Of 1 saved in one of the periods' years. After the last of them, the savings keep their trend."""
        years = self._periods.years
        amounts = {known: float(known == year) for known in years}
        horizon = math.floor(self._costs.years)
        if 0 < years[-1] < horizon:
            amounts[horizon] = amounts[0] + (amounts[years[-1]] - amounts[0]) * horizon / years[-1]
        return self._yearly_worth([], {known: Running(**{name: amount}) for known, amount in amounts.items()})

    def _running(self, readings: Floats) -> Floats:
        """(years, `_SAVINGS`): what each year costs at today's prices."""
        periods = self._periods
        rows = []
        for year in np.split(readings, len(periods.years)):
            held_back_kwh = HOURS_PER_YEAR * periods.cost_weights[: len(year)] @ year[:, HELD_BACK_KW]
            rows.append([*self._bill(year[:, IMPORT_KW]), self._costs.curtailment_per_kwh * held_back_kwh])
        return np.array(rows)

    def _bill(self, import_kw: Floats) -> tuple[float, float]:
        """Energy and demand. The days picked from a long study pay the prices at the bill's margin."""
        periods = self._periods
        is_picked = periods.system.is_rolling
        if not (is_picked or self._billing.is_linear):
            bill = self._billing.bill(import_kw[: len(self._hours)], self._hours)  # without any drawn days
            return bill.energy + bill.fixed, bill.demand
        horizon = periods.system.horizon
        energy = 0.0
        demand = 0.0
        for day, first in zip(periods.days, periods.firsts, strict=False):
            steps = slice(first, first + day.steps.stop - day.steps.start)
            kw = import_kw[steps]
            price = np.where(kw > 0, horizon.price[day.steps], horizon.export_price[day.steps])
            energy += HOURS_PER_YEAR * float(periods.cost_weights[steps] @ (price * kw))
            days = day.cost_weight * HOURS_PER_YEAR / (len(kw) * horizon.step_hours)
            demand += days * sum(peak.charge(kw) for peak in day.peaks)
        if not is_picked:
            studies = self._billing.year_hours / float(self._hours.sum())
            demand = studies * sum(peak.charge(import_kw) for peak in horizon.peaks)
            energy *= self._billing.year_hours / HOURS_PER_YEAR
        return energy, demand
