"""`hosting`: the largest PV that keeps every bus at or below its upper limit, and any other limit that is set."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.scenario.schema import Pv
from cosim.studies.conclude import Findings, conclude
from cosim.studies.hosting_trials import Trial, Trials, following_each, scaled
from cosim.studies.recording import idle
from cosim.studies.study import Study
from cosim.studies.switches import check_switches
from cosim.studies.workers import Workers

PRECISION = 1.0005  # the ratio of the first size that fails to the last that holds
BEYOND = 1.01
SMALLEST, LARGEST = 1e-3, 1e4  # scales of the scenario's PV
TOGETHER = "all PV"


def _capacity(attempt: Callable[..., Trial], guess: float) -> tuple[float, Trial | None, Trial]:
    """The largest scale that holds, its trial, and the trial at 1 % more, which fails.

    The excess is nearly linear in the scale once it is above 0, so two failures point at the answer.
    """
    low, held, failures, scale = 0.0, None, dict[float, Trial](), guess
    while True:
        trial = attempt(scale)
        if trial.holds:
            low, held = scale, trial
        else:
            failures[scale] = trial
        high, *higher = [*sorted(size for size in failures if size > low), np.inf]
        if low >= LARGEST or high <= SMALLEST:
            return low, held, trial
        if high <= low * PRECISION:
            beyond = attempt(low * BEYOND, thorough=True)
            if not beyond.holds:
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


def _long_capacity(trials: Trials, guess: float, first_day: int) -> tuple[float, Trial | None, Trial]:
    """`_capacity` by constraint generation, where dispatching every day at every size would take too long.

    Find the capacity of a few critical days, replay the whole study at it, add the day that fails worst, and
    repeat until none fails.
    """
    critical = [first_day]
    while True:
        scale, _, beyond = _capacity(partial(trials.on_stretches, critical), guess)
        if not scale:  # perhaps only because these days began with other taps than they would in sequence
            return _capacity(trials.in_sequence, SMALLEST)
        whole = trials.in_sequence(scale)
        if whole.holds:
            return scale, whole, beyond
        if whole.stretch in critical:  # it holds alone, but not from where the day before leaves the feeder
            return _capacity(trials.in_sequence, scale)
        critical.append(whole.stretch)
        guess = scale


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
    binding_day = 0
    for kind, variant in list(_variants(study).items())[0 if every_kind else -1 :]:
        trials = Trials(variant)
        if trials.is_by_day:
            scale, held, beyond = _long_capacity(trials, scale or 1.0, binding_day)
        else:
            scale, held, beyond = _capacity(trials.on_every_stretch, scale or 1.0)
        binding_day = int(np.nan_to_num(beyond.hour) // 24)
        solves, evaluations = solves + trials.solves, evaluations + trials.evaluations
        binding = {"limit": beyond.limit, "binding_place": beyond.place, "hour": beyond.hour}
        total_kw = scale * sum(plant.kw for plant in study.spec.pv)
        rows.append(
            {"site": site, "storage": kind, "scale": scale, "kw": total_kw}
            | ({"limit": "none found"} if beyond.holds else binding)
        )
    return Capacities(rows, held, solves, evaluations)


def hosting(study: Study, folder: Path, workers: Workers, each_bus: bool = False) -> None:
    findings, study = Findings("hosting"), study.as_given()
    check_switches(study)
    if not any(max(plant.profile) > 0 for plant in study.spec.pv):
        raise study.fail("there is no PV to scale. Add a [[pv]] with a profile that is above 0 in some step.")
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
    if study.is_rolling and study.spec.storage:
        findings.notes.append(
            "Every capacity holds on every day. Each day, the units start and end at home and at their starting "
            "charge; carrying energy over from one day to the next might host a little more."
        )
    if not scale:
        findings.notes.append(
            f"The capacity is 0: even without the scenario's PV, the {together[-1]['limit']} limit is passed at "
            f'"{together[-1]["binding_place"]}". Check v_max, or narrow feeder.monitor.'
        )
    study = scaled(study, scale)
    conclude(study, following_each(study, held.schedules) if held else idle, folder, findings)
