"""Scores a siting for the upper layer, by running the lower layer on each planning day."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from cosim.errors import SolveError
from cosim.scenario.schema import Storage
from cosim.studies.grid import Grid
from cosim.studies.measures import standing_cost
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study, placed
from cosim_controllers.arrays import Floats
from cosim_controllers.descent import Problem, Scored
from cosim_controllers.dispatch import Settings, quick_dispatch
from cosim_controllers.economics import HOURS_PER_YEAR
from cosim_controllers.flight import launch
from cosim_controllers.polish import polish
from cosim_controllers.problem import Course
from cosim_controllers.siting import LEVELS, Score, Siting, over_days
from cosim_controllers.sizing import Design
from cosim_controllers.swarm import Swarm

CAREFUL_EFFORT = 2


Answer = TypeVar("Answer")


@dataclass
class Tally:
    """The work of a plan so far."""

    evaluations: int = 0
    solves: int = 0

    def take(self, counted: "Counted[Answer]") -> Answer:
        self.evaluations += counted.evaluations
        self.solves += counted.solves
        return counted.answer


class Counted(NamedTuple, Generic[Answer]):
    """An answer with the work that it took, which may have been done in another process."""

    answer: Answer
    evaluations: int
    solves: int = 0


def _size(span: list[float] | None, level: float, given: float | None) -> float | None:
    return float(f"{np.interp(level, [0, LEVELS], span):.7g}") if span else given


def _level(span: list[float] | None, size: float) -> float:
    return float(np.interp(size, span, [0, LEVELS])) if span else 0


@dataclass
class Sitings:
    study: Study
    grids: list[Grid]
    shares: list[float]
    settings: Settings
    _swarms: dict[tuple[int, bytes], Swarm] = field(default_factory=dict)

    def __post_init__(self) -> None:
        units = self.study.spec.storage
        self.candidates = [self.study.candidates(unit) for unit in units]
        self.counts = [
            count
            for unit, buses in zip(units, self.candidates, strict=True)
            for count in (
                len(buses),
                *(LEVELS + 1 if span else 1 for span in (unit.kw_range, unit.hours_range)),
            )
        ]
        self.per_year = HOURS_PER_YEAR / (len(self.grids[0].timeline) * self.study.spec.step_hours)
        dearest = standing_cost(self.study.spec, self.units(tuple(count - 1 for count in self.counts))).total
        self.cost_scale = self.grids[0].goal.cost_scale * self.per_year + dearest

    def units(self, siting: Siting) -> list[Storage]:
        return [
            placed(
                unit,
                bus=buses[int(bus)],
                kw=_size(unit.kw_range, kw, unit.kw),
                hours=_size(unit.hours_range, hours, unit.hours),
            )
            for unit, buses, bus, kw, hours in zip(
                self.study.spec.storage, self.candidates, siting[::3], siting[1::3], siting[2::3], strict=True
            )
        ]

    def size_ranges(self) -> tuple[Floats, Floats]:
        """The lowest and the highest kW and hours of each unit."""
        lowest = self.design((0,) * len(self.counts))
        highest = self.design(tuple(count - 1 for count in self.counts))
        return np.array(lowest.sizes), np.array(highest.sizes)

    def design(self, siting: Siting) -> Design:
        sizes = tuple((unit.kw or 0.0, unit.hours) for unit in self.units(siting))
        return Design(tuple(int(bus) for bus in siting[::3]), sizes)

    def siting(self, design: Design) -> Siting:
        numbers: list[float] = []
        for unit, bus, (kw, hours) in zip(self.study.spec.storage, design.sites, design.sizes, strict=True):
            numbers += [bus, _level(unit.kw_range, kw), _level(unit.hours_range, hours)]
        return tuple(numbers)

    def given(self) -> list[Siting]:
        """The scenario's own buses, at the largest sizes, if it has a bus among the candidates for every unit."""
        homes = list(zip(self.study.spec.storage, self.candidates, strict=True))
        if not all(unit.bus in buses for unit, buses in homes):
            return []
        largest = [count - 1 for count in self.counts]
        largest[::3] = [buses.index(unit.bus or "") for unit, buses in homes]
        return [tuple(largest)]

    def at_upper_limit(self, siting: Siting) -> list[str]:
        units = zip(self.study.spec.storage, siting[1::3], strict=True)
        return [unit.name for unit, level in units if level == LEVELS]

    def allowed(self, siting: Siting) -> bool:
        """Whether every truck finds room at home."""
        units = zip(self.study.spec.storage, self.candidates, siting[::3], strict=True)
        homes = Counter(buses[int(k)] for unit, buses, k in units if unit.mobile)
        return all(count <= self.study.roads.room(bus) for bus, count in homes.items())

    def over_days(self, offsets: Sequence[float]) -> float:
        uncertainty = self.study.spec.uncertainty
        return over_days(
            np.array(offsets), np.array(self.shares), uncertainty.quantile if uncertainty else None
        )

    def score(self, units: Sequence[Storage], days: Sequence[Scored | Solved]) -> Score:
        """The offset over the days, and the weighted yearly cost (eq 13)."""
        spec, running = (
            self.study.spec,
            float(np.dot(self.shares, [day.cost for day in days])) * self.per_year,
        )
        cost = standing_cost(spec, units).weighted(spec.costs.weights) + running
        return Score(self.over_days([day.offset for day in days]), cost)

    def on_model(self, units: Sequence[Storage], effort: int = 0) -> list[Scored]:
        return self._on_model(units, effort).answer

    def _on_model(self, units: Sequence[Storage], effort: int) -> Counted[list[Scored]]:
        days = []
        evaluations = 0
        for number, grid in enumerate(self.grids):
            problem = Problem(grid.model.response, grid.fleet(units), grid.goal)
            swarm = self._swarm(number, problem)
            days.append(quick_dispatch(problem, swarm, self.settings))
            evaluations += len(swarm.position) * len(swarm.history)
            if effort:
                days[-1] = polish(problem, days[-1], effort, np.random.default_rng(self.settings.seed))
        return Counted(days, evaluations)

    def _swarm(self, day: int, problem: Problem) -> Swarm:
        """Sitings share their random choices, so that chance does not rank them."""
        key, settings = (
            (day, problem.fleet.stops[problem.fleet.units["stop_count"] > 1].tobytes()),
            self.settings,
        )
        if key not in self._swarms:
            self._swarms[key] = launch(
                *problem, settings.swarm, settings.particles, settings.iterations, settings.seed
            )
        return self._swarms[key]

    def quick(self, siting: Siting, effort: int = 0) -> Counted[Score]:
        units = self.units(siting)
        days = self._on_model(units, effort)
        return Counted(self.score(units, days.answer), days.evaluations)

    def careful(self, siting: Siting) -> Counted[Score]:
        return self.quick(siting, CAREFUL_EFFORT)

    def replayed(
        self, siting: Siting, thorough: bool, warm: Sequence[Course] = ()
    ) -> Counted[list[Solved] | None]:
        """Each day's schedule, confirmed in OpenDSS; None if it does not converge.

        `warm` has a further schedule for each day to start from.
        """
        units = self.units(siting)
        settings = replace(self.settings, optimizer=self.settings.swarm)
        if not thorough:
            settings = replace(settings, effort=0, replays=2)
        starts = [[course] for course in warm] or [[] for _ in self.grids]
        evaluations = 0
        if settings.evaluator == "fast":
            modelled = self._on_model(units, CAREFUL_EFFORT * settings.polish)
            starts = [[day.course, *others] for day, others in zip(modelled.answer, starts, strict=True)]
            evaluations = modelled.evaluations
        solves_before = sum(grid.solves for grid in self.grids)
        days = []
        with suppress(SolveError):
            for grid, courses in zip(self.grids, starts, strict=True):
                days.append(solve(grid, units, settings, courses))
        return Counted(
            days if len(days) == len(self.grids) else None,
            evaluations + sum(day.evaluations for day in days),
            sum(grid.solves for grid in self.grids) - solves_before,
        )

    def in_opendss(self, siting: Siting) -> Counted[Score]:
        """The lower layer with OpenDSS as its evaluator."""
        days, evaluations, solves = self.replayed(siting, thorough=False)
        score = self.score(self.units(siting), days) if days else Score(np.inf, np.inf)
        return Counted(score, evaluations, solves)
