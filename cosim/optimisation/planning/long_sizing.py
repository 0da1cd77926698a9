"""Makes a plan that holds on its picked days hold on every day of a long study, by constraint generation.

Roll through the whole study; grow the units until the day that fails worst holds; size down whatever that day
does not need; repeat.
"""

from typing import NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.control_table import ControlTable
from cosim.optimisation.formulation import LIMIT_SCALE
from cosim.optimisation.planning.alternatives import Alternatives
from cosim.optimisation.rolling import RollingHorizon
from cosim.scenario.dates import day_name
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.planning.choices import Score, Siting
from cosim_controllers.planning.siting import FAILED
from cosim_controllers.planning.sizing import PRECISION, WHOLE_RANGE, Design, Sizer, moved

ROUNDS = 6  # each dispatches the whole study
RESIZED_ROUNDS = 4  # the later ones only grow, so that they end in a plan that holds
# In the logarithm of the sizes. It doubles each round, so that narrow misses come to an end.
LEAST_STEP = 0.005
WORTH_GROWING = 0.99  # where no size holds, the largest must leave at most this share of the day's offset


class Grown(NamedTuple):
    plan: Siting  # among the replays of the alternatives
    notes: list[str]
    fails: bool = False  # whether some day is known not to hold


class _Day(NamedTuple):
    year: int  # of growth
    number: int  # in the study, from 0


def has_controls(system: System) -> bool:
    """Whether there is anything to dispatch."""
    return bool(ControlTable(system, system.horizon[:1]).index)


def grow_to_hold(alternatives: Alternatives, winner: Siting, checks_largest: bool = False) -> Grown:
    """The plan to report in place of `winner`.

    Args:
        checks_largest: Whether a plan that cannot grow is rolled through the study too, to tell if it fails.
    """
    if alternatives.score(winner).offset > alternatives.sitings.tolerance:
        return Grown(winner, [], fails=True)
    growth = _Growth(alternatives, winner)
    notes = []
    try:
        notes += growth.run(checks_largest)
    except SolveError as error:
        notes.append(f"The sizes could not be fitted to every day. {error}")
    if growth.plan == winner:
        return Grown(winner, notes, growth.fails)
    alternatives.replay([growth.plan], thorough=True)
    if growth.plan not in alternatives.replays:
        notes.append("Larger units were tried for the days that fail, but OpenDSS did not converge.")
        return Grown(winner, notes, fails=True)
    days = day_name(alternatives.sitings.system.spec.time, sorted({day.number for day in growth.targets}))
    notes.insert(0, f"The units are larger than the picked days need, because of {days} of the study.")
    return Grown(growth.plan, notes, growth.fails)


class _Growth:
    def __init__(self, alternatives: Alternatives, winner: Siting) -> None:
        self.plan = winner
        self._winner = winner
        self.fails = False
        self.targets: dict[_Day, float] = {}  # the offset that each day that has failed may have
        self._alternatives = alternatives
        self._sitings = sitings = alternatives.sitings
        self._picked = [day.schedule for day in alternatives.replays[winner]]
        self._systems = {year: sitings.system.in_year(year) for year in sitings.cases.distinct_years}

    def run(self, checks_largest: bool) -> list[str]:
        """Grows `plan`. Returns notes."""
        spec = self._sitings.system.spec
        tolerance = spec.search.offset_tolerance
        for attempt in range(ROUNDS):
            largest = self._grown(WHOLE_RANGE) if self._sitings.space.sites else self.plan
            if largest == self.plan:
                self.fails = checks_largest and self._failing_year() is not None
                return []
            if (failing_year := self._failing_year()) is None:
                return []
            year, offsets = failing_year
            day = _Day(year, int(offsets.argmax()))
            target = offsets.max() * tolerance / offsets.sum()
            least_offset = self._day_offset(largest, day)
            if least_offset > target:
                if least_offset < WORTH_GROWING * offsets.max():
                    self.plan = largest
                    self.targets[day] = least_offset
                self.fails = True
                failing = day_name(spec.time, [day.number]) + (f", grown to year {year}" if year else "")
                return [f"On {failing}, even the largest sizes at these buses do not hold the band."]
            self.plan = self._grown_for(day, target, LEAST_STEP * 2**attempt)
            self.targets[day] = target
            if attempt < RESIZED_ROUNDS:
                self.plan = self._resized()
        return [f"The units were enlarged {ROUNDS} times, which is the limit. Other days may need more."]

    def _failing_year(self) -> tuple[int, Floats] | None:
        """The latest year in which `plan` does not hold, with its offset on each day."""
        for year, system in reversed(self._systems.items()):
            offsets = self._daily_offsets(system, self.plan)
            if offsets.sum() > system.spec.search.offset_tolerance:
                return year, offsets
        return None

    def _grown(self, step: float) -> Siting:
        lowest, highest = self._sitings.size_ranges()
        before = self._sitings.design(self.plan)
        after = moved(before, np.where(highest > lowest, step, 0.0), lowest, highest)
        return self.plan if after == before else self._sitings.siting(after)

    def _daily_offsets(self, system: System, plan: Siting) -> Floats:
        """Of the rolling dispatch, with any excess over a limit."""
        system = system.but(storage=self._sitings.units(plan))
        spec = system.spec
        series = replay(system, RollingHorizon(system) if has_controls(system) else idle)
        offsets = series.voltages.offset.copy()
        if spec.limits.overloads:
            offsets += spec.step_hours * (LIMIT_SCALE * np.maximum(series.max_loading - 1, 0)) ** 2
        if (export_kw := spec.limits.export_kw) is not None:
            excess = np.maximum(-series.import_kw - export_kw, 0) / max(export_kw, series.load_kw.max(), 1)
            offsets += spec.step_hours * (LIMIT_SCALE * excess) ** 2
        return np.bincount(np.arange(spec.steps) // spec.day_steps, offsets).astype(float)

    def _day_offset(self, plan: Siting, day: _Day) -> float:
        """Rolling from the day before to the day after, which is nearly how the whole study meets that day."""
        system = self._systems[day.year]
        spec = system.spec
        first = max(day.number - 1, 0)
        window = system.horizon[first * spec.day_steps : (day.number + 2) * spec.day_steps]
        tolerance = spec.search.offset_tolerance * len(window) / spec.steps
        system = system.within(window).but(
            search=spec.search.model_copy(update={"offset_tolerance": tolerance})
        )
        return float(self._daily_offsets(system, plan)[day.number - first])

    def _grown_for(self, day: _Day, target: float, least_step: float) -> Siting:
        """By doubling, then bisection. The largest sizes are known to hold."""
        failed = 0.0
        held = least_step
        while self._day_offset(self._grown(held), day) > target:
            failed = held
            held *= 2
        while failed and held - failed > PRECISION:
            middle = (failed + held) / 2
            if self._day_offset(self._grown(middle), day) > target:
                failed = middle
            else:
                held = middle
        return self._grown(held)

    def _resized(self) -> Siting:
        """The cheapest sizes at these buses that hold on the picked days and on those that have failed."""
        sitings = self._sitings
        if len(sitings.space.free_sizes) < 2:  # the one free size is at its edge already
            return self.plan
        start = sitings.design(self.plan)
        scores = {start: self._evaluate(start)}
        if scores[start].offset > sitings.tolerance:
            return self.plan
        lowest, highest = sitings.size_ranges()
        if sitings.outages:  # the winner's sizes are those that pay in the restorations
            lowest = np.array(sitings.design(self._winner).sizes)
        sizer = Sizer(
            lowest,
            highest,
            sitings.tolerance,
            capital=sitings.capital,
            evaluate=self._evaluate,
            other_sites=lambda _: [],
            scores=scores,
        )
        sizer.search()
        return sitings.siting(sizer.best)

    def _evaluate(self, design: Design) -> Score:
        siting = self._sitings.siting(design)
        days = self._sitings.replayed(siting, thorough=False, warm=self._picked)
        if days is None:
            return FAILED
        score = self._sitings.score(siting, days)
        excess = max(self._day_offset(siting, day) - target for day, target in self.targets.items())
        if excess > 0:
            return Score(score.offset + self._sitings.tolerance + excess, score.cost)
        return score
