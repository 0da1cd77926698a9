"""Scores a siting for the upper layer, by running the lower layer on each planning day."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.errors import SolveError
from cosim.scenario.schema import Storage
from cosim.studies.grid import Grid
from cosim.studies.measures import standing_cost
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study, placed
from cosim_controllers.descent import Problem, Scored
from cosim_controllers.dispatch import Settings, quick_dispatch
from cosim_controllers.economics import HOURS_PER_YEAR
from cosim_controllers.flight import launch
from cosim_controllers.polish import polish
from cosim_controllers.siting import LEVELS, Score, Siting, over_days
from cosim_controllers.swarm import Swarm

CAREFUL_EFFORT = 2


def _size(span: list[float] | None, level: int, given: float | None) -> float | None:
    return float(f"{np.interp(level, [0, LEVELS], span):.7g}") if span else given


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
                bus=buses[bus],
                kw=_size(unit.kw_range, kw, unit.kw),
                hours=_size(unit.hours_range, hours, unit.hours),
            )
            for unit, buses, bus, kw, hours in zip(
                self.study.spec.storage, self.candidates, siting[::3], siting[1::3], siting[2::3], strict=True
            )
        ]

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
        homes = Counter(buses[k] for unit, buses, k in units if unit.mobile)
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
        days = []
        for number, grid in enumerate(self.grids):
            problem = Problem(grid.model.response, grid.fleet(units), grid.goal)
            days.append(quick_dispatch(problem, self._swarm(number, problem), self.settings))
            if effort:
                days[-1] = polish(problem, days[-1], effort, np.random.default_rng(self.settings.seed))
        return days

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

    def quick(self, siting: Siting) -> Score:
        units = self.units(siting)
        return self.score(units, self.on_model(units))

    def careful(self, siting: Siting) -> Score:
        units = self.units(siting)
        return self.score(units, self.on_model(units, CAREFUL_EFFORT))

    def replayed(self, siting: Siting, thorough: bool) -> list[Solved] | None:
        """Each day's schedule, confirmed in OpenDSS; None if it does not converge."""
        units, settings = self.units(siting), replace(self.settings, optimizer=self.settings.swarm)
        if not thorough:
            settings = replace(settings, effort=0, replays=2)
        fast = settings.evaluator == "fast"
        starts = self.on_model(units, CAREFUL_EFFORT * settings.polish) if fast else []
        try:
            return [
                solve(grid, units, settings, [starts[k].course] if fast else [])
                for k, grid in enumerate(self.grids)
            ]
        except SolveError:
            return None

    def in_opendss(self, siting: Siting) -> Score:
        """The lower layer with OpenDSS as its evaluator."""
        days = self.replayed(siting, thorough=False)
        return self.score(self.units(siting), days) if days else Score(np.inf, np.inf)
