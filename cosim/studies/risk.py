"""Random days around the scenario's own, and the chance of leaving the band on them."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.opendss import regulators
from cosim.scenario.schema import Uncertainty
from cosim.scenario.timeline import Timeline, stations_kw
from cosim.studies.grid import Grid
from cosim.studies.measures import measure
from cosim.studies.operation import Orders, following
from cosim.studies.recording import Moment, Pilot, idle, record, scheduled
from cosim.studies.study import Study
from cosim.studies.workers import Workers
from cosim_controllers.arrays import Floats
from cosim_controllers.days import correlated_normal
from cosim_controllers.descent import Problem, judge, quick_polish, trim
from cosim_controllers.problem import Course, resting
from cosim_controllers.pv import draw_irradiance
from cosim_controllers.reduction import Model, Reading
from cosim_controllers.response import from_step

PLANNING, TESTING = 0, 1  # separate streams of draws: no plan is tested on a day that it has seen
STRATEGIES = ("idle", "day-ahead schedule", "re-planned each hour")
SPREAD_DRAWS = 16
RESERVE = 100  # times the usual margin: a drawn day answers to power a little differently from the model's
DRAWS_PER_TASK = 5


def draw_day(study: Study, stream: int, number: int) -> Timeline:
    """All plants see the same sky, and all loads the same error."""
    spec, day = study.spec, study.timeline
    spread = spec.uncertainty or Uncertainty()
    rng, correlation = (
        np.random.default_rng([spread.seed, stream, number]),
        spread.correlation**day.step_hours,
    )
    sky, demand = (correlated_normal(len(day), correlation, rng) for _ in range(2))
    pv_kw = day.pv_kw.copy()
    for k, plant in enumerate(spec.pv):
        pv_kw[:, k] = plant.kw * draw_irradiance(np.array(plant.profile), spread.pv_deviation, sky)
    load = day.load * np.maximum(1 + spread.load_deviation * demand, 0)
    return replace(day, load=load, pv_kw=pv_kw, ev_kw=stations_kw(spec, rng))


def _unaided(study: Study, day: Timeline) -> Reading | None:
    grid = Grid(study, day)
    return grid.replay(study.spec.storage, resting(grid.fleet(study.spec.storage)))


@dataclass
class Replanner:
    """Each hour, it sees how that hour differs from the forecast, and plans the rest of the day again.

    It expects the difference to fade as the errors' correlation does, and keeps one standard deviation
    of what it cannot foresee in reserve. It sees nothing of the later hours.
    """

    study: Study
    model: Model
    deviation: Floats  # (steps, quantities): of the unaided feeder over drawn days
    today: Reading  # the drawn day, unaided
    plan: Course

    def __call__(self, moment: Moment) -> Orders:
        spec, t = self.study.spec, moment.step
        stride = max(round(1 / spec.step_hours), 1)
        if t % stride == 0:
            grid = Grid(self.study, moment.operator.timeline[t:], starts=moment.operator.states_at(t))
            tail = Course(
                self.plan.power[-len(grid.timeline) :].copy(), self.plan.row[-len(grid.timeline) :].copy()
            )
            taps = regulators.taps(moment.run.dss, regulators.regulators(moment.run.dss))
            response = from_step(self._forecast(t, stride).response, t, taps)
            fleet = grid.fleet(spec.storage)._replace(rest=tail.row.copy())
            np.maximum(tail.power, -fleet.curtailable_kw, out=tail.power, where=self._is_pv(tail))
            problem = Problem(response, fleet, grid.goal)
            self.plan = trim(
                problem, quick_polish(problem, judge(problem, tail), np.random.default_rng(t))
            ).course
            self._orders = following(grid.schedule(self.plan), spec.storage)
        return self._orders(t % stride)

    def _is_pv(self, course: Course) -> np.ndarray:
        units = self.study.spec.storage
        return np.arange(course.power.shape[1]) >= len(units) + sum(unit.reactive for unit in units)

    def _forecast(self, t: int, seen: int) -> Model:
        usual, spec = self.model.idle, self.study.spec
        last = min(t + seen, len(usual.values)) - 1
        ahead = np.maximum(np.arange(len(usual.values)) - last, 0)[:, None] * spec.step_hours
        carried = (spec.uncertainty or Uncertainty()).correlation ** ahead
        surprise = (self.today.values[last] - usual.values[last]) / np.maximum(self.deviation[last], 1e-9)
        values = usual.values + carried * np.clip(surprise, -4, 4) * self.deviation
        signals, taps = usual.signals.copy(), usual.taps.copy()
        for expected, actual in [
            (values, self.today.values),
            (signals, self.today.signals),
            (taps, self.today.taps),
        ]:
            expected[t : last + 1] = actual[t : last + 1]
        limits = self.model.limits
        margin = (
            RESERVE * limits.margin * (np.arange(len(limits.low)) < len(self.study.band.points))
            + limits.margin
        )
        limits = replace(limits, margin=margin + np.sqrt(1 - carried**2) * self.deviation)
        return replace(self.model, limits=limits).unaided(Reading(values, signals, taps))


def _try_days(study: Study, model: Model, deviation: Floats, plan: Course, numbers: range) -> Floats:
    """(days, strategies, 2): offset and yearly cost; NaN where OpenDSS did not converge."""
    found = np.full((len(numbers), len(STRATEGIES), 2), np.nan)
    ahead = scheduled(study, [Grid(study, study.timeline).schedule(plan)])
    for k, day in enumerate(draw_day(study, TESTING, number) for number in numbers):
        today = _unaided(study, day)
        pilots: list[Pilot] = [idle, ahead]
        pilots += [Replanner(study, model, deviation, today, plan)] if today else []
        for s, pilot in enumerate(pilots):
            try:
                figures = measure(study.spec, record(study, pilot, day=day))
            except SolveError:
                continue
            found[k, s] = figures["voltage_offset"], figures["cost"]["total"]
    return found


def assess_risk(study: Study, plan: Course, workers: Workers) -> pd.DataFrame:
    """A day that does not converge counts as out of band, and has no part in the means."""
    from scipy.stats import binomtest

    draws = (study.spec.uncertainty or Uncertainty()).test_draws
    readings = [_unaided(study, draw_day(study, PLANNING, number)) for number in range(SPREAD_DRAWS)]
    model = Grid(study, study.timeline).model
    deviation = np.std([model.idle.values, *(reading.values for reading in readings if reading)], axis=0)
    tasks = [range(first, min(first + DRAWS_PER_TASK, draws)) for first in range(0, draws, DRAWS_PER_TASK)]
    found = np.concatenate(
        workers.map(partial(_try_days, study, model, deviation, plan), tasks, "Testing on fresh days")
    )
    rows = []
    for name, (offsets, costs) in zip(STRATEGIES, found.transpose(1, 2, 0), strict=True):
        out, solved = int(np.sum(offsets != 0)), pd.DataFrame({"offset": offsets, "cost": costs}).dropna()
        interval = binomtest(out, draws).proportion_ci(0.95)
        rows.append(
            {
                "strategy": name,
                "draws": draws,
                "days_out_of_band": out,
                "not_converged": draws - len(solved),
                "chance": out / draws,
                "chance_low": interval.low,
                "chance_high": interval.high,
                "mean_offset": solved["offset"].mean(),
                "p90_offset": solved["offset"].quantile(0.9),
                "mean_cost_total": solved["cost"].mean(),
            }
        )
    return pd.DataFrame(rows)
