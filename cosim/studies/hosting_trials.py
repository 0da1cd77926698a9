"""Tries one size of PV in OpenDSS, with the storage dispatched to keep the upper limits."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.io.tables.schedule import Schedule
from cosim.scenario.timeline import Timeline
from cosim.studies.grid import Grid, settings_of
from cosim.studies.operation import Orders, following
from cosim.studies.recording import Moment, Pilot, Trace, record
from cosim.studies.study import Study
from cosim_controllers.exact import prove
from cosim_controllers.problem import Course, resting
from cosim_controllers.reduction import Reading

QUICK_EFFORT = 2


class Trial(NamedTuple):
    """One size, tried in OpenDSS, and where it came nearest to a limit or passed it most."""

    holds: bool
    excess: float  # over that limit, in the offset's scale
    limit: str
    place: str
    hour: float
    stretch: int
    schedules: list[Schedule]  # one for each stretch tried


def scaled(study: Study, scale: float) -> Study:
    """Hosting capacity is what fits without curtailment."""
    plants = [plant.model_copy(update={"kw": plant.kw * scale, "curtail": False}) for plant in study.spec.pv]
    same_steps = study.spec.time.model_copy(update={"steps": study.spec.steps})
    return study.but(pv=plants if scale else [], time=same_steps)


def following_each(study: Study, schedules: Sequence[Schedule]) -> Pilot:
    """Follows one schedule after another."""
    orders = [following(schedule, study.spec.storage) for schedule in schedules]
    steps = len(schedules[0].kw)
    return lambda moment: orders[moment.step // steps](moment.step % steps)


@dataclass
class Trials:
    """Tries sizes of one study's PV. Each search for a schedule starts from the one before."""

    study: Study
    courses: dict[int, Course] = field(default_factory=dict)  # by stretch
    held: dict[int, Course] = field(default_factory=dict)  # the last of them that held
    states: dict[int, Sequence[str]] = field(default_factory=dict)  # how each day last found the feeder
    solves: int = 0
    evaluations: int = 0

    @property
    def is_by_day(self) -> bool:
        """Whether the study is too long to dispatch as a whole, so that each day is a stretch."""
        return self.study.is_rolling and bool(self.study.spec.storage)

    def on_every_stretch(self, scale: float, thorough: bool = False) -> Trial:
        return self.on_stretches(range(len(self.study.spans)), scale, thorough)

    def on_stretches(self, numbers: Sequence[int], scale: float, thorough: bool = False) -> Trial:
        """Each of these stretches by itself."""
        study = scaled(self.study, scale)
        stretches = self._stretches(study)
        trials = []
        for number in numbers:
            grid = Grid(study, stretches[number], self.states.get(number, ()), high_only=True)
            trials.append(self._dispatch(grid, number, thorough))
            if not trials[-1].schedules:
                return trials[-1]
        return _worst_of(trials)

    def in_sequence(self, scale: float, thorough: bool = False) -> Trial:
        """Every day in one unbroken replay. Each is dispatched from where the day before left the feeder."""
        study = scaled(self.study, scale)
        days = self._stretches(study)
        day_steps = study.spec.day_steps
        trials: list[Trial] = []
        orders = []

        def pilot(moment: Moment) -> Orders:
            number, step = divmod(moment.step, day_steps)
            if step == 0:
                self.states[number] = moment.run.state()
                starts = moment.operator.states_at(moment.step)
                grid = Grid(study, days[number], self.states[number], starts, high_only=True)
                trials.append(self._reuse(grid, number) or self._dispatch(grid, number, thorough))
                if not trials[-1].schedules:
                    raise SolveError("OpenDSS converged on none of the day's schedules.")
                orders.append(following(trials[-1].schedules[0], study.spec.storage))
            return orders[number](step)

        try:
            trace = record(study, pilot)
        except SolveError:
            return _not_converged(max(len(trials) - 1, 0))
        self.solves += study.spec.steps
        failed = set((_steps_beyond_limits(study, trace) // day_steps).tolist())
        return _worst_of([trial._replace(holds=trial.stretch not in failed) for trial in trials])

    def _stretches(self, study: Study) -> list[Timeline]:
        if not self.is_by_day:
            return [day for day, _ in study.days]
        day_steps = study.spec.day_steps
        return [study.timeline[first : first + day_steps] for first in range(0, study.spec.steps, day_steps)]

    def _reuse(self, grid: Grid, number: int) -> Trial | None:
        """The day's last schedule that held, or else idling, if it holds now. Most days need no search."""
        units = grid.study.spec.storage
        if number not in self.held and any(unit.self_discharge for unit in units):
            return None  # idling would not end the day at the starting charge
        course = self.held.get(number) or resting(grid.fleet(units))
        trial = _trial(grid, number, course, grid.replay(units, course))
        self.solves += len(grid.timeline)
        return trial if trial.holds else None

    def _dispatch(self, grid: Grid, number: int, thorough: bool) -> Trial:
        solves_before = grid.solves
        try:
            if grid.study.spec.storage:
                return self._search(grid, number, thorough)
            shape = (len(grid.timeline), 0)
            nothing = Course(np.zeros(shape), np.zeros(shape, np.int64))
            return _trial(grid, number, nothing, grid.replay([], nothing))
        except SolveError:
            return _not_converged(number)
        finally:
            self.solves += grid.solves - solves_before

    def _search(self, grid: Grid, number: int, thorough: bool) -> Trial:
        settings = settings_of(grid.study)
        if not thorough:
            settings = replace(settings, effort=QUICK_EFFORT)
        search = grid.dispatcher(grid.study.spec.storage, settings)
        warm = [self.courses[number]] if number in self.courses and settings.polish else []
        search.run(*warm)
        if thorough and settings.optimizer == "exact":
            prove(search, time.monotonic() + settings.time_limit)
        self.evaluations += search.evaluations
        if search.best is None:
            return _not_converged(number)
        trial = _trial(grid, number, search.best.course, search.best.reading)
        self.courses[number] = search.best.course
        if trial.holds:
            self.held[number] = search.best.course
        return trial


def _not_converged(stretch: int) -> Trial:
    return Trial(False, np.inf, "convergence", "", np.nan, stretch, [])


def _trial(grid: Grid, stretch: int, course: Course, reading: Reading | None) -> Trial:
    if reading is None:
        return _not_converged(stretch)
    limits = grid.limits
    network = grid.study.network
    excess = np.maximum(reading.values - limits.high, limits.low - reading.values) * limits.scale
    step, k = np.unravel_index(excess.argmax(), excess.shape)
    names = [("voltage", network.points[point][0]) for point in grid.watch.points]
    names += [("overload", name) for name in grid.conductors]
    names += [("export", network.source)]
    limit, place = names[k]
    hour = grid.timeline.hour(int(step)) - grid.study.spec.time.start_hour
    most = float(excess[step, k])
    return Trial(most <= 0, most, limit, place, hour, stretch, [grid.schedule(course)])


def _worst_of(trials: Sequence[Trial]) -> Trial:
    worst = max(trials, key=lambda trial: (not trial.holds, trial.excess))
    return worst._replace(schedules=[schedule for trial in trials for schedule in trial.schedules])


def _steps_beyond_limits(study: Study, trace: Trace) -> np.ndarray:
    limits = study.spec.limits
    beyond = trace.voltage[:, 3] > 0
    if limits.overloads:
        beyond |= trace.loading > 1
    if limits.export_kw is not None:
        beyond |= -trace.flow("import_kw") > limits.export_kw
    return np.flatnonzero(beyond)
