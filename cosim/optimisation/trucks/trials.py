"""Scores units with other stops on the surrogate, quickly enough to try hundreds."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import LinearisedCase, linearise
from cosim.optimisation.planning.outage_value import OutageValue
from cosim.simulation.cases import Cases
from cosim.simulation.fleet import seasonal_departures
from cosim.simulation.system import System
from cosim.simulation.yearly_cost import standing_cost
from cosim.workers import Workers
from cosim_controllers.controls import idle_schedule, trucks_of
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import HOLDS_WITHIN, polish, quick_polish
from cosim_controllers.dispatch.search import quick_dispatch
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost
from cosim_controllers.problem import Scored, evaluate

POLISH_ROUNDS = 2  # where a truck moves: as many as the upper layer's careful score has
BUSES_AT_ONCE = 40  # of more than these, an even sample is tried, and then the best one's neighbours

Units = tuple[Storage, ...]


class StopScore(NamedTuple):
    """Lower is better, the offset first."""

    excess: float  # of the offset over the tolerance; 0 where the band holds
    cost: float  # weighted, a year


class StopTrials:
    """The days of `cases`, linearised at every bus that the units of `system` can reach."""

    def __init__(
        self,
        system: System,
        cases: Cases,
        workers: Workers,
        days: Sequence[LinearisedCase] = (),
        outages: OutageValue | None = None,
    ) -> None:
        """`days` are the cases, if they are linearised already. With `outages`, lost load counts in the scores."""
        self.outages = outages
        self.system = system
        self.cases = cases
        self.workers = workers
        self.days = days or [linearise(formulate(system, case), workers.threads) for case in cases.members]
        settings = settings_of(system)
        self.settings = replace(settings, optimizer=settings.swarm)
        self._known: dict[tuple[object, ...], Scored] = {}

    def schedule(self, number: int, units: Units) -> Scored:
        """That of `units`, whose choices are all made, on the day with this `number`."""
        seasons = np.unique(self.cases.members[number].season).tolist()
        key = (number, *(_as_dispatched(unit, seasons) for unit in units))
        if key not in self._known:
            self._known[key] = self._dispatch(number, units)
        return self._known[key]

    def score(self, units: Units, numbers: Iterable[int] | None = None) -> StopScore:
        """Over the days with these `numbers`, or over all."""
        spec = self.system.spec
        excess = 0.0
        running = 0.0
        for number in range(len(self.days)) if numbers is None else numbers:
            found = self.schedule(number, units)
            beyond = found.offset - self.days[number].formulation.objective.tolerance
            excess += self.cases.weights[number] * (beyond if beyond > HOLDS_WITHIN else 0.0)
            running += self.cases.weights[number] * found.cost
        cases_a_year = HOURS_PER_YEAR / (len(self.cases.members[0]) * spec.step_hours)
        cost = running * cases_a_year + self.owning_cost(units)
        if self.outages and numbers is None:
            schedules = [self.schedule(number, units).schedule for number in range(len(self.days))]
            cost -= self.outages.weight * self.outages.estimated(units, self.days, schedules)
        return StopScore(excess, cost)

    def owning_cost(self, units: Units) -> float:
        """What `units` cost a year whatever their schedules are, weighted: their seasonal moves too."""
        system = self.system.but(storage=list(units))
        costs = system.spec.costs
        per_move = {unit.name: unit.price_per_move for unit in units}
        moves = seasonal_departures(system, self.system.horizon)
        moving = sum(per_move[each.unit] + costs.per_km * each.move.km for each in moves)
        without = standing_cost(system.but(storage=[]).spec).weighted(costs.weights)
        standing = standing_cost(system.spec).weighted(costs.weights) - without
        return standing + YearlyCost(*costs.weights).relocation * moving

    def best_bus(self, buses: Sequence[str], score: Callable[[str], StopScore]) -> str:
        """The one of `buses`, which are in the feeder's order, with the lowest `score`."""
        stride = ceil(len(buses) / BUSES_AT_ONCE)
        sample = list(buses[::stride])
        best = sample[_least(self.workers.threads(score, sample))]
        if stride == 1:
            return best
        at = buses.index(best)
        nearby = list(buses[max(at - stride + 1, 0) : at + stride])
        return nearby[_least(self.workers.threads(score, nearby))]

    def with_room(self, buses: Iterable[str], units: Units, number: int) -> list[str]:
        """Those of `buses` at which the other trucks' homes leave room for the unit with this `number`."""
        if not units[number].mobile:
            return list(buses)
        others = [unit for k, unit in enumerate(units) if unit.mobile and k != number]
        homes = [{unit.bus, *(unit.season_stops or [])} for unit in others]
        return [bus for bus in buses if sum(bus in own for own in homes) < self.system.roads.room(bus)]

    def _dispatch(self, number: int, units: Units) -> Scored:
        problem = self.days[number].problem(units)
        settings = self.settings
        rng = np.random.default_rng(settings.seed)
        if not trucks_of(problem.controls):
            idle = evaluate(problem, idle_schedule(problem.controls))
            return pattern_search(problem, quick_polish(problem, pattern_search(problem, idle), rng))
        swarm = initial_swarm(problem, settings.swarm, settings.particles, settings.iterations, settings.seed)
        return polish(problem, quick_dispatch(problem, swarm, settings), POLISH_ROUNDS, rng)


def parked(unit: Storage, bus: str) -> Storage:
    """`unit` at `bus` for good. A truck then has that one connection point."""
    return unit.placed(bus=bus, stops=[bus] if unit.mobile else None, season_stops=None)


def replacing(units: Units, number: int, unit: Storage) -> Units:
    """`units` with `unit` in the place of the one with this `number`."""
    return (*units[:number], unit, *units[number + 1 :])


def _least(scores: Sequence[StopScore]) -> int:
    return min(range(len(scores)), key=scores.__getitem__)


def _as_dispatched(unit: Storage, seasons: list[int]) -> tuple[object, ...]:
    """All that differs between trials, and that a day in these `seasons` depends on."""
    stops = () if unit.seasonal else tuple(sorted(unit.stops or []))
    return (unit.kw, unit.hours, tuple(map(unit.bus_in, seasons)), stops)
