"""The lower layer: search on the model, replay the leader in OpenDSS, correct the model, until they agree."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.descent import Problem, Scored, better, judge, quick_polish, trim
from cosim_controllers.evaluations import count_evaluations, counting
from cosim_controllers.flight import Evaluator, fly, fly_on, launch
from cosim_controllers.objective import COST_WEIGHT, rank, running_cost
from cosim_controllers.polish import polish
from cosim_controllers.problem import Course, Fleet, Goal, resting
from cosim_controllers.reduction import Model, Reading
from cosim_controllers.routes import make_feasible
from cosim_controllers.swarm import Swarm

TRUSTED_PU = 0.03
Replay = Callable[[Course], Reading | None]  # None where OpenDSS does not converge


@dataclass(frozen=True)
class Settings:
    optimizer: str = "psogsa"
    evaluator: str = "fast"
    particles: int = 50
    iterations: int = 50
    seed: int = 0
    polish: bool = True
    effort: int = 18  # the polish's leaps for each truck
    replays: int = 8  # at most, for correcting the model
    time_limit: float = 60.0  # seconds, for `exact`

    @property
    def swarm(self) -> str:
        """The exact method starts from the default swarm's answer."""
        return "psogsa" if self.optimizer == "exact" else self.optimizer


@dataclass(frozen=True)
class Replayed:
    course: Course
    reading: Reading
    offset: float
    cost: float
    km: float
    model_error: float  # in pu, of the model as it stood before this replay

    def key(self, goal: Goal) -> tuple[bool, float]:
        return rank(self.offset, self.cost, goal.tolerance, goal.cost_scale)


@dataclass
class Dispatcher:
    """One search for a schedule. `best` is the best of all that OpenDSS has solved for it."""

    model: Model
    fleet: Fleet
    goal: Goal
    replay: Replay
    settings: Settings
    evaluations: int = 0
    replays: int = 0
    swarms_own: Replayed | None = None  # the swarm's answer, before any polish
    best: Replayed | None = None
    least_offset: float = np.inf  # of any replay; `best` may have more, for a lower cost
    largest_model_error: float = 0.0  # in pu, over every replay; infinite if one did not converge

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.settings.seed)

    @property
    def problem(self) -> Problem:
        # Aim a hair inside the tolerance, as the model's margin does inside the band.
        return Problem(
            self.model.response, self.fleet, self.goal._replace(tolerance=self.goal.tolerance * 0.999)
        )

    @contextmanager
    def counted(self) -> Iterator[None]:
        """Add the evaluations made within the block to this search's."""
        with counting() as tally:
            yield
        self.evaluations += tally.evaluations

    def run(self, *warm: Course) -> Replayed | None:
        """Search, starting from the swarm's answer or from the best of `warm`."""
        with self.counted():
            idle = judge(self.problem, resting(self.fleet)).course
            if idle.power.any():  # it has to make up for self-discharge, or to reach its end charge
                self.replayed(idle)
            else:
                self._keep_if_best(self._scored(idle, self.model.idle))
            if idle.power.size:
                starts = [judge(self.problem, Course(each.power.copy(), each.row.copy())) for each in warm]
                leader = min(starts, key=lambda each: each.merit) if starts else self._fly()
                self.agree(leader, self.settings.effort)
        return self.best

    def agree(self, leader: Scored, effort: int) -> None:
        """Polish, replay and correct until a replay holds no surprise."""
        expected, seen, whole_fleet = None, list[float](), self.fleet
        for attempt in range(self.settings.replays):
            proposal = self._improved(leader, effort)
            if expected is not None and self._gains_nothing(proposal, leader) and (attempt > 1 or expected):
                break
            replayed = self.replayed(proposal.course)
            if replayed is None or replayed.model_error > TRUSTED_PU:
                leader, expected = self._retreat(proposal.course), None
                continue
            self.model = self.model.corrected(proposal.course, replayed.reading)
            leader = judge(self.problem, proposal.course)
            expected = abs(leader.offset - proposal.offset) <= 0.02 * proposal.offset + 1e-6
            circling = not expected and any(
                abs(replayed.offset - offset) < 0.01 * offset for offset in seen[:-1]
            )
            if circling or (replayed.offset <= self.goal.tolerance and expected and attempt):
                break
            seen.append(replayed.offset)
            effort = 0 if expected and attempt else min(effort, max(effort // 3, 2))
        self.fleet = whole_fleet

    def _retreat(self, course: Course) -> Scored:
        """Start again at half the power: `course` took the feeder beyond what the model can foresee."""
        units = self.fleet.units.copy()
        most_kw = np.abs(course.power).max() / 2
        units["kw"], units["kva"] = np.minimum(units["kw"], most_kw), np.minimum(units["kva"], most_kw)
        self.fleet = self.fleet._replace(units=units) if most_kw else self.fleet
        return judge(
            self.problem, Course(course.power / 2 * (not self.settings.polish), self.fleet.rest.copy())
        )

    def _keep_if_best(self, replayed: Replayed) -> None:
        """Cost never buys an offset above the idle feeder's."""
        self.least_offset = min(self.least_offset, replayed.offset)
        ceiling = max(self.model.idle.offsets(self.model.limits).sum(), self.goal.tolerance)
        if self.best is None or (
            replayed.key(self.goal) < self.best.key(self.goal)
            and replayed.offset <= max(ceiling, self.best.offset)
        ):
            self.best = replayed

    def _gains_nothing(self, proposal: Scored, leader: Scored) -> bool:
        return leader.merit - proposal.merit <= 1e-4 * max(leader.offset - self.goal.tolerance, COST_WEIGHT)

    def _improved(self, leader: Scored, effort: int) -> Scored:
        if self.settings.polish:
            return polish(
                self.problem,
                quick_polish(self.problem, leader, self.rng) if effort else leader,
                effort,
                self.rng,
            )
        return trim(self.problem, leader)

    def _fly(self) -> Scored:
        problem, settings = self.problem, self.settings
        if not len(self.fleet.units):
            return judge(problem, resting(self.fleet))
        swarm = launch(*problem, settings.swarm, settings.particles, settings.iterations, settings.seed)
        if settings.evaluator == "opendss":
            course = fly_on(self._opendss(), self.fleet, problem.goal, swarm)[0]
        else:
            course = _fly_on_model(problem, swarm)
        leader = judge(problem, course)
        if settings.polish:  # without it, this schedule is the next to be replayed anyway
            self.swarms_own = self.replayed(leader.course)
        return leader

    def _opendss(self) -> Evaluator:
        def evaluate(courses: list[Course]) -> list[tuple[Floats, Floats]]:
            count_evaluations(len(courses))
            failed = np.full(len(self.fleet.rest), np.inf), np.zeros(len(self.fleet.rest))
            return [
                (each.reading.offsets(self.model.limits), each.reading.signals[:, 0].copy())
                if each
                else failed
                for each in map(self.replayed, courses)
            ]

        return evaluate

    def replayed(self, course: Course) -> Replayed | None:
        """Solve a feasible schedule in OpenDSS. Every replay comes through here, so none is lost."""
        self.replays += 1
        reading = self.replay(course)
        if reading is None:
            self.largest_model_error = np.inf
            return None
        replayed = self._scored(course, reading)
        self.largest_model_error = max(self.largest_model_error, replayed.model_error)
        self._keep_if_best(replayed)
        return replayed

    def _scored(self, course: Course, reading: Reading) -> Replayed:
        km = make_feasible(
            self.fleet, course.power.copy(), course.row.copy(), np.empty((3, len(course.row) + 1))
        )
        cost = running_cost(
            self.goal, reading.signals[:, 0].copy(), course.power, self.fleet.curtailable_kw, km
        )
        offset = float(reading.offsets(self.model.limits).sum())
        return Replayed(course, reading, offset, cost, km, self.model.error(course, reading))


def _fly_on_model(problem: Problem, swarm: Swarm) -> Course:
    course, history = fly(*problem, swarm)
    count_evaluations(len(history) * len(swarm.position))  # each iteration has scored every particle
    return course


def quick_dispatch(problem: Problem, swarm: Swarm, settings: Settings) -> Scored:
    """The lower layer on the model alone, as the upper layer runs it for every siting."""
    best = judge(problem, _fly_on_model(problem, swarm))
    if settings.polish:
        best = better(best, quick_polish(problem, best, np.random.default_rng(settings.seed)))
    return trim(problem, best)
