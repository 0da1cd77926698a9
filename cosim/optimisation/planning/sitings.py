"""Sitings as the scenario's units, and their scores from the lower layer on each planning day."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.devices.storage import SIZES, Storage
from cosim.errors import SolveError
from cosim.optimisation.dispatch import Solved, settings_of, solve
from cosim.optimisation.network_models import LinearisedCase
from cosim.optimisation.planning.outage_value import OutageValue
from cosim.optimisation.planning.wear import planned_lives, priced_wear
from cosim.optimisation.robust import planning_days
from cosim.scenario.schema import Spec
from cosim.simulation.cases import Cases
from cosim.simulation.system import System
from cosim.simulation.yearly_cost import capital, standing_cost
from cosim.workers import Workers
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.dispatch.polish import polish
from cosim_controllers.dispatch.search import quick_dispatch
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost
from cosim_controllers.planning.choices import LEVELS, SITE, Choice, Score, Siting, SitingSpace
from cosim_controllers.planning.siting import FAILED
from cosim_controllers.planning.sizing import Design, Size
from cosim_controllers.problem import Problem, Scored
from cosim_controllers.swarm import Swarm

CAREFUL_ROUNDS = 2  # of the polish
QUICK_REPLAYS = 2
SIZE_DIGITS = 7
# On a heavy model a quick score has the lower swarm's iterations over this. After the quick polish it is about as
# near to the careful score as with them all: 6 % above it on IEEE 8500, against 4 %, and either scatters by 6 %.
QUICK_SWARM_DIVISOR = 50


class Sitings:
    """A siting chooses each unit's bus, by its number among the candidates, and a level for each of its sizes."""

    def __init__(
        self, system: System, cases: Cases, days: list[LinearisedCase], outages: OutageValue | None = None
    ) -> None:
        """`days` are the members of `cases`, linearised. With `outages`, lost load counts in the scores."""
        spec = system.spec
        self.system = system
        self.cases = cases
        self.days = days
        self.outages = outages
        self._restored: dict[tuple[Siting, bytes], float] = {}
        self.settings = settings_of(system)
        if spec.is_robust:
            self.settings = replace(self.settings, evaluator="fast", replays=planning_days.REPLAYS)
        self._candidates = [system.candidates(unit) for unit in spec.storage]
        self._swarms: dict[tuple[int, int, bytes], Swarm] = {}
        choices = []
        for number, unit in enumerate(spec.storage):
            choices.append(Choice(number, SITE, options=len(self._candidates[number])))
            choices += [
                Choice(number, size, options=LEVELS + 1 if unit.range_of(size) else 1) for size in SIZES
            ]
        self.space = SitingSpace(tuple(choices))

        case_steps = len(cases.members[0])
        self.cases_a_year = HOURS_PER_YEAR / (case_steps * spec.step_hours)
        self.horizon_share = case_steps / spec.steps if system.is_rolling else 1.0  # that one planning day is
        self.tolerance = spec.search.offset_tolerance * self.horizon_share
        dearest = standing_cost(self.spec_of(self.space.largest_at([0] * len(spec.storage)))).total
        self.cost_scale = days[0].formulation.objective.cost_scale * self.cases_a_year + dearest
        if outages:
            self.cost_scale += outages.weight * outages.most_value

    @property
    def is_heavy(self) -> bool:
        """Whether the model is so slow that the search leans on its polish, and shortens the lower swarm."""
        return self.settings.polish and self.settings.evaluator == "fast" and self.days[0].is_heavy

    def units(self, siting: Siting) -> list[Storage]:
        """The scenario's units, with the choices of `siting` filled in."""
        units = []
        for unit, buses, numbers in zip(
            self.system.spec.storage, self._candidates, self.space.by_device(siting), strict=True
        ):
            sizes = {size: _size_at(unit, size, numbers[size]) for size in SIZES}
            units.append(unit.placed(bus=buses[int(numbers[SITE])], **sizes))
        return units

    def spec_of(self, siting: Siting) -> Spec:
        """The scenario with those units."""
        return self.system.spec.model_copy(update={"storage": self.units(siting)})

    def design(self, siting: Siting) -> Design:
        """`siting` with its sizes in kW and hours."""
        sizes = tuple(Size(unit.size_kw, unit.hours) for unit in self.units(siting))
        return Design(self.space.sites_of(siting), sizes)

    def siting(self, design: Design) -> Siting:
        """The inverse of `design`."""
        numbers = [
            {SITE: site} | {key: _level_of(unit, key, value) for key, value in size._asdict().items()}
            for unit, site, size in zip(self.system.spec.storage, design.sites, design.sizes, strict=True)
        ]
        return self.space.joined(numbers)

    def size_ranges(self) -> tuple[Floats, Floats]:
        """The lowest and the highest kW and hours of each unit."""
        lowest = self.design((0,) * len(self.space.choices))
        highest = self.design(self.space.largest_at(lowest.sites))
        return np.array(lowest.sizes), np.array(highest.sizes)

    def capital(self, design: Design) -> float:
        """Of all the scenario's devices."""
        return capital(self.spec_of(self.siting(design)))

    def units_cost(self, siting: Siting) -> float:
        """The weighted standing cost that the units add, a year."""
        spec = self.spec_of(siting)
        without = standing_cost(spec.model_copy(update={"storage": []}))
        return standing_cost(spec).weighted(spec.costs.weights) - without.weighted(spec.costs.weights)

    def given(self) -> list[Siting]:
        """The scenario's own buses at the largest sizes, if every unit has a bus among its candidates."""
        homes = list(zip(self.system.spec.storage, self._candidates, strict=True))
        if not all(unit.bus in buses for unit, buses in homes):
            return []
        return [self.space.largest_at([buses.index(unit.bus or "") for unit, buses in homes])]

    def at_upper_limit(self, siting: Siting) -> list[str]:
        """The names of the units whose power is at the top of its range."""
        pairs = zip(self.system.spec.storage, self.units(siting), strict=True)
        return [
            unit.name for unit, chosen in pairs if unit.kw_range and chosen.kw == _size_at(unit, "kw", LEVELS)
        ]

    def is_allowed(self, siting: Siting) -> bool:
        """Whether every truck finds room at home."""
        units = zip(self.system.spec.storage, self._candidates, self.space.sites_of(siting), strict=True)
        trucks = [(unit, buses[site]) for unit, buses, site in units if unit.mobile]
        if not all(self.system.may_be_home(unit, bus) for unit, bus in trucks):
            return False
        homes = Counter(bus for _, bus in trucks)
        return all(count <= self.system.roads.room(bus) for bus, count in homes.items())

    def score(self, siting: Siting, days: Sequence[Scored | Solved]) -> Score:
        """From a schedule for each day: the offset over the days, and the weighted yearly cost (eq 13).

        The cost is net of any lost load avoided.
        """
        running = self.cases.mean([day.cost for day in days]) * self.cases_a_year
        standing = self._standing_cost(siting, days).weighted(self.system.spec.costs.weights)
        if self.outages:
            running -= self.outages.weight * self.avoided(siting, days)
        return Score(self.cases.offset([day.offset for day in days]), standing + running)

    def avoided(self, siting: Siting, days: Sequence[Scored | Solved]) -> float:
        """The yearly value of the lost load avoided: an estimate, until `restore` has had these schedules."""
        if not self.outages:
            return 0.0
        if self.is_restored(siting, days):
            return self._restored[_with_schedules(siting, days)]
        return self.outages.estimated(self.units(siting), self.days, [day.schedule for day in days])

    def is_restored(self, siting: Siting, days: Sequence[Scored | Solved]) -> bool:
        """Whether `avoided` comes from restorations in OpenDSS."""
        return isinstance(days[0], Solved) and _with_schedules(siting, days) in self._restored

    def restore(self, siting: Siting, days: Sequence[Solved], workers: Workers) -> float:
        """Restore the outages in OpenDSS, if they count, for this plan's scores from now on. Gives `avoided`."""
        if self.outages and not self.is_restored(siting, days):
            value = self.outages.restored(self.units(siting), [day.table for day in days], workers)
            self._restored[_with_schedules(siting, days)] = value
        return self.avoided(siting, days)

    def _standing_cost(self, siting: Siting, days: Sequence[Scored | Solved]) -> YearlyCost:
        """Wear counts once: as the units' shorter lives, in place of the price that the days' costs have."""
        spec = self.spec_of(siting)
        if all(unit.cycle_life is None for unit in spec.storage):
            return standing_cost(spec)
        tables = [
            case.formulation.table.named(day.schedule) for case, day in zip(self.days, days, strict=True)
        ]
        cost = standing_cost(spec, planned_lives(spec, tables, self.cases.weights))
        counted = priced_wear(self.system.spec, tables, self.cases.weights)
        return cost._replace(investment=cost.investment - counted)

    def quick(self, siting: Siting) -> Score:
        """On the surrogate, with the quick polish."""
        return self.score(siting, self.on_surrogate(siting))

    def careful(self, siting: Siting) -> Score:
        """On the surrogate, with a short full polish."""
        return self.score(siting, self.on_surrogate(siting, CAREFUL_ROUNDS))

    def in_opendss(self, siting: Siting) -> Score:
        """The lower layer with OpenDSS as its evaluator."""
        days = self.replayed(siting, thorough=False)
        return self.score(siting, days) if days else FAILED

    def on_surrogate(self, siting: Siting, polish_rounds: int = 0) -> list[Scored]:
        """Each day's schedule, with no replay."""
        units = self.units(siting)
        iterations = self.settings.iterations
        if self.is_heavy and not polish_rounds:
            iterations = math.ceil(iterations / QUICK_SWARM_DIVISOR)
        schedules = []
        for number, day in enumerate(self.days):
            problem = day.problem(units)
            best = quick_dispatch(problem, self._swarm(number, problem, iterations), self.settings)
            if polish_rounds:
                best = polish(problem, best, polish_rounds, np.random.default_rng(self.settings.seed))
            schedules.append(best)
        return schedules

    def replayed(self, siting: Siting, thorough: bool, warm: Sequence[Schedule] = ()) -> list[Solved] | None:
        """Each day's schedule, confirmed in OpenDSS; None if it does not converge.

        Args:
            thorough: Whether the search has its full polish and replays.
            warm: A further schedule for each day to start from.
        """
        settings = replace(self.settings, optimizer=self.settings.swarm)
        if not thorough:
            settings = replace(settings, polish_rounds=0, replays=QUICK_REPLAYS)
        units = self.units(siting)
        starts = [[schedule] for schedule in warm] or [[] for _ in self.days]
        if settings.evaluator == "fast" and self.space.sites:
            modelled = self.on_surrogate(siting, CAREFUL_ROUNDS if settings.polish else 0)
            starts = [[day.schedule, *others] for day, others in zip(modelled, starts, strict=True)]
        try:
            return [solve(day, units, settings, own) for day, own in zip(self.days, starts, strict=True)]
        except SolveError:
            return None

    def _swarm(self, day: int, problem: Problem, iterations: int) -> Swarm:
        """Sitings share their random choices, so that chance does not rank them."""
        controls = problem.controls
        key = (day, iterations, controls.stops[controls.stores["can_move"]].tobytes())
        if key not in self._swarms:
            settings = self.settings
            self._swarms[key] = initial_swarm(
                problem, settings.swarm, settings.particles, iterations, settings.seed
            )
        return self._swarms[key]


def _with_schedules(siting: Siting, days: Sequence[Scored | Solved]) -> tuple[Siting, bytes]:
    return siting, b"".join(day.schedule.power.tobytes() + day.schedule.point.tobytes() for day in days)


def _size_at(unit: Storage, size: str, level: float) -> float | None:
    span = unit.range_of(size)
    if span is None:
        given: float | None = getattr(unit, size)
        return given
    lowest, highest = span
    return float(f"{lowest + (highest - lowest) * level / LEVELS:.{SIZE_DIGITS}g}")


def _level_of(unit: Storage, size: str, value: float) -> float:
    span = unit.range_of(size)
    return float(np.interp(value, span, [0, LEVELS])) if span else 0
