"""`hosting`: the largest PV that keeps every bus at or below its upper limit, and any other limit that is set."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.scenario.schedule import Schedule
from cosim.scenario.schema import Pv
from cosim.studies.conclude import Findings, conclude
from cosim.studies.grid import Grid, settings_of
from cosim.studies.planning_days import planning_days
from cosim.studies.recording import idle, scheduled
from cosim.studies.study import Study
from cosim.studies.switches import check_switches
from cosim.studies.workers import Workers
from cosim_controllers.exact import prove
from cosim_controllers.problem import Course
from cosim_controllers.reduction import Reading

PRECISION = 1.0005  # the ratio of the first size that fails to the last that holds
BEYOND = 1.01
SMALLEST, LARGEST = 1e-3, 1e4  # scales of the scenario's PV
TOGETHER = "all PV"
QUICK_EFFORT = 2


class Trial(NamedTuple):
    """One size, tried in OpenDSS."""

    excess: float  # the most by which a limit is passed, in the offset's scale; not above 0 if all hold
    limit: str
    place: str
    hour: float
    schedules: list[Schedule]


def scaled(study: Study, scale: float) -> Study:
    """Hosting capacity is what fits without curtailment."""
    plants = [plant.model_copy(update={"kw": plant.kw * scale, "curtail": False}) for plant in study.spec.pv]
    same_steps = study.spec.time.model_copy(update={"steps": study.spec.steps})
    return study.but(pv=plants if scale else [], time=same_steps)


def _worst(grid: Grid, reading: Reading) -> tuple[float, str, str, float]:
    limits, network = grid.limits, grid.study.network
    excess = np.maximum(reading.values - limits.high, limits.low - reading.values) * limits.scale
    step, k = np.unravel_index(excess.argmax(), excess.shape)
    names = [("voltage", network.points[point][0]) for point in grid.watch.points]
    names += [("overload", name) for name in grid.conductors]
    hour = grid.timeline.hour(int(step)) - grid.study.spec.time.start_hour
    return float(excess[step, k]), *[*names, ("export", network.source)][k], hour


@dataclass
class Trials:
    """Tries sizes of one study's PV. Each search for a schedule starts from the one before."""

    study: Study
    courses: dict[int, Course]
    solves: int = 0
    evaluations: int = 0

    def __call__(self, scale: float, thorough: bool = False) -> Trial:
        study, worst, schedules = scaled(self.study, scale), [], []
        settings = settings_of(study)
        for number, (day, _) in enumerate(study.days):
            grid, units = Grid(study, day, high_only=True), study.spec.storage
            course, reading = Course(np.zeros((len(day), 0)), np.zeros((len(day), 0), np.int64)), None
            try:
                if units:
                    search = grid.dispatcher(
                        units, settings if thorough else replace(settings, effort=QUICK_EFFORT)
                    )
                    warm = [self.courses[number]] if number in self.courses and settings.polish else []
                    search.run(*warm)
                    if thorough and settings.optimizer == "exact":
                        prove(search, time.monotonic() + settings.time_limit)
                    if best := search.best:
                        course, reading = best.course, best.reading
                        self.courses[number] = course
                    self.evaluations += search.evaluations
                else:
                    reading = grid.replay([], course)
            except SolveError:
                reading = None
            self.solves += grid.solves
            if reading is None:
                return Trial(np.inf, "convergence", "", np.nan, [])
            worst.append(_worst(grid, reading))
            schedules.append(grid.schedule(course))
        return Trial(*max(worst), schedules)


def _capacity(attempt: Callable[..., Trial], guess: float) -> tuple[float, Trial | None, Trial]:
    """The largest scale that holds, its trial, and the trial at 1 % more, which fails.

    The excess is nearly linear in the scale once it is above 0, so two failures point at the answer.
    """
    low, held, failures, scale = 0.0, None, dict[float, Trial](), guess
    while True:
        trial = attempt(scale)
        if trial.excess <= 0:
            low, held = scale, trial
        else:
            failures[scale] = trial
        high, *higher = [*sorted(size for size in failures if size > low), np.inf]
        if low >= LARGEST or high <= SMALLEST:
            return low, held, trial
        if high <= low * PRECISION:
            beyond = attempt(low * BEYOND, thorough=True)
            if beyond.excess > 0:
                return low, held, beyond
            low, held, failures = low * BEYOND, beyond, {}
            scale = low * BEYOND
        elif high == np.inf:
            scale = low * (1.25 if low < 2 * guess else 3)
        else:
            scale = (low + high) / 2 if low else high / (1.5 if len(failures) < 3 else 10)
            further = failures[higher[0]].excess if higher[0] < np.inf else np.inf
            if failures[high].excess < further < np.inf and len(failures) < 12:
                aim = high - failures[high].excess * (higher[0] - high) / (further - failures[high].excess)
                aim = min(aim * PRECISION**0.4, high / PRECISION**0.9)
                scale = aim if aim > low * PRECISION**0.3 else scale


def _variants(study: Study) -> dict[str, Study]:
    units = study.spec.storage
    fixed = [unit for unit in units if not unit.mobile]
    variants = {"none": study.but(storage=[])} | ({"fixed": study.but(storage=fixed)} if fixed else {})
    return variants | ({"fixed and mobile" if fixed else "mobile": study} if len(fixed) < len(units) else {})


class Capacities(NamedTuple):
    rows: list[dict[str, Any]]  # one for each kind of storage
    held: Trial | None  # at the last kind's capacity
    solves: int
    evaluations: int


def site_capacities(study: Study, site: str, every_kind: bool = True) -> Capacities:
    """At one bus alone, with the scenario's mean PV profile; or for the scenario's PV `TOGETHER`."""
    if site != TOGETHER:
        plants = study.spec.pv
        total_kw = sum(plant.kw for plant in plants)
        profile = (
            np.array([plant.kw for plant in plants]) @ [plant.profile for plant in plants] / total_kw
        ).tolist()
        study = study.but(pv=[Pv(name="pv", bus=site, kw=total_kw / len(plants), profile=profile)])
    rows, scale, held, solves, evaluations = [], 1.0, None, 0, 0
    for kind, variant in list(_variants(study).items())[0 if every_kind else -1 :]:
        trials = Trials(variant, {})
        scale, held, beyond = _capacity(trials, scale or 1.0)
        solves, evaluations = solves + trials.solves, evaluations + trials.evaluations
        binding = {"limit": beyond.limit, "binding_place": beyond.place, "hour": beyond.hour}
        total_kw = scale * sum(plant.kw for plant in study.spec.pv)
        rows.append(
            {"site": site, "storage": kind, "scale": scale, "kw": total_kw}
            | (binding if beyond.excess > 0 else {"limit": "none found"})
        )
    return Capacities(rows, held, solves, evaluations)


def hosting(study: Study, folder: Path, workers: Workers, each_bus: bool = False) -> None:
    findings, study = Findings("hosting"), study.as_given()
    check_switches(study)
    if not any(max(plant.profile) > 0 for plant in study.spec.pv):
        raise study.fail("there is no PV to scale. Add a [[pv]] with a profile that is above 0 in some step.")
    if study.is_rolling and study.spec.storage:
        days, picked = planning_days(study)
        highest = int(picked["v_max_pu"].to_numpy().argmax()) if picked is not None else 0
        study = study.within(days[highest][0])
        findings.notes.append(
            "With storage, a long study's capacity is that of its day with the highest voltage."
        )
    buses = "all" if each_bus else study.spec.hosting.buses or []
    sites = [TOGETHER, *(buses if isinstance(buses, list) else study.network.sites)]
    found = workers.map(partial(site_capacities, study), sites, "Finding hosting capacities")
    table = pd.DataFrame([row for rows, *_ in found for row in rows])
    together, held = found[0][:2]
    scale = together[-1]["scale"]
    findings.tables["hosting"] = table.reindex(
        columns=["site", "storage", "scale", "kw", "limit", "binding_place", "hour"]
    )
    findings.extra = {"hosting_scale": scale, "hosting": together}
    findings.search = study.spec.search.model_dump(include={"optimizer", "evaluator", "seed"})
    findings.solves = sum(each.solves for each in found)
    findings.evaluations = sum(each.evaluations for each in found)
    if not scale:
        findings.notes.append(
            f"The capacity is 0: even without the scenario's PV, the {together[-1]['limit']} limit is passed at "
            f'"{together[-1]["binding_place"]}". Check v_max, or narrow feeder.monitor.'
        )
    study = scaled(study, scale)
    conclude(study, scheduled(study, held.schedules) if held else idle, folder, findings)
