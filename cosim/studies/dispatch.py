"""`dispatch`: the lower layer, for given buses and sizes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import pandas as pd

from cosim.control import TimeOfUse, VoltageDroop
from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.bounds import Bound, bound_summary, dispatch_bound
from cosim.optimisation.dispatch import Dispatched, best_variant
from cosim.optimisation.reconfiguration import switch_variants
from cosim.optimisation.robust.schedule import RobustDispatch, robust_dispatch
from cosim.optimisation.rolling import RollingHorizon
from cosim.optimisation.trucks.mobility import mobility
from cosim.optimisation.trucks.stops import with_chosen_stops
from cosim.simulation.controlled import Controlled
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import following, idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.studies.risk import assess_risk
from cosim.studies.runner import Findings, Outcome
from cosim.workers import Workers

NO_ROLLING_BOUND = "A rolling dispatch has no lower bound: each day is solved without seeing the rest."
NO_USEFUL_BOUND = "The exact method reached no useful bound. Give it more time, or fewer stops."


def dispatch(system: System, workers: Workers) -> Outcome:
    """Choose the switches, and then the schedules."""
    variants = with_chosen_stops(switch_variants(system.as_given(), workers), workers, planning=False)
    if system.is_rolling:
        return rolling_outcome(variants[0], workers)
    if system.spec.is_robust:
        return scheduled_outcome(robust_dispatch(variants, workers), workers)
    return scheduled_outcome(best_variant(variants, workers), workers)


def scheduled_outcome(
    dispatched: Dispatched, workers: Workers, plan_bound: Bound | None = None, finished: bool = True
) -> Outcome:
    """Follows schedules that have been found. A `plan_bound` takes the place of the dispatch's own."""
    system = dispatched.system
    solved = dispatched.solved
    left_idle = _once_idle(system)

    def review(figures: dict[str, Any]) -> Findings:
        findings = _search_findings(system, [each.model_error_pu for each in solved])
        swarm_offsets = [each.swarm_offset for each in solved if each.swarm_offset is not None]
        if len(swarm_offsets) == len(solved):
            findings |= Findings(search={"swarm_offset": dispatched.cases.mean(swarm_offsets)})
        penalty = dispatched.cases.mean([each.limit_penalty for each in solved])
        own_bound = dispatch_bound(dispatched, figures["voltage_offset"] + penalty)
        findings |= _bound_findings(system, _joined(plan_bound, own_bound), figures, penalty)
        if isinstance(dispatched, RobustDispatch):
            findings |= Findings({"robust": dispatched.summary}, notes=dispatched.notes)
        if finished:
            findings |= _baseline_findings(system, figures, left_idle)
            findings |= _mobility_findings(system, figures, tables, dispatched, workers)
            if system.spec.storage and system.spec.uncertainty:
                findings |= assess_risk(system, solved[0], workers)
        return findings

    tables = [each.table for each in solved]
    return Outcome(
        system,
        following(system, tables),
        finished=finished,
        review=review,
        schedules=tables,
        left_idle=left_idle,
    )


def rolling_outcome(system: System, workers: Workers, plan_bound: Bound | None = None) -> Outcome:
    """Finds each day's schedule during the final replay."""
    rolling = RollingHorizon(system)
    left_idle = _once_idle(system)

    def review(figures: dict[str, Any]) -> Findings:
        notes = [NO_ROLLING_BOUND] if system.spec.search.optimizer == "exact" else []
        findings = _search_findings(system, [window.model_error_pu for window in rolling.windows])
        findings |= Findings(notes=notes)
        findings |= _mobility_findings(system, figures, rolling.tables, None, workers)
        return (
            findings
            | _bound_findings(system, plan_bound, figures, 0.0)
            | _baseline_findings(system, figures, left_idle)
        )

    return Outcome(system, rolling, review=review, left_idle=left_idle)


def _search_findings(system: System, model_errors_pu: Sequence[float]) -> Findings:
    shown = {"optimizer", "evaluator", "seed", "particles", "iterations", "polish"}
    model_error_pu = max(model_errors_pu)
    return Findings(search={**system.spec.search.model_dump(include=shown), "model_error_pu": model_error_pu})


def _joined(plan: Bound | None, own: Bound | None) -> Bound | None:
    """A plan's bound on the offset, with its dispatch's bound on the cost."""
    if plan is None or own is None or own.yearly_saving is None:
        return plan or own
    return replace(plan, yearly_saving=own.yearly_saving, assumptions=plan.assumptions or own.assumptions)


def _bound_findings(system: System, bound: Bound | None, figures: dict[str, Any], penalty: float) -> Findings:
    if bound is None:
        return Findings()
    says_something = bound.closed or bound.value or bound.withheld or bound.yearly_saving is not None
    search = bound_summary(system, bound, figures["voltage_offset"], penalty)
    return Findings(search=search, notes=[] if says_something else [NO_USEFUL_BOUND])


def _mobility_findings(
    system: System,
    figures: dict[str, Any],
    schedules: list[ScheduleTable],
    dispatched: Dispatched | None,
    workers: Workers,
) -> Findings:
    try:
        found = mobility(system, figures, schedules, dispatched, workers)
    except SolveError as error:
        return Findings(notes=[f"There is no comparison with the trucks parked. {error}"])
    return Findings({"mobility": found} if found else {})


def _once_idle(system: System) -> Callable[[], TimeSeries]:
    """Gives the replay with every control at 0, which it runs when it is first asked for."""
    return cache(partial(replay, system, idle))


def _baseline_findings(
    system: System, optimised: dict[str, Any], left_idle: Callable[[], TimeSeries]
) -> Findings:
    """The same storage, left idle and under two simple rules."""
    if not system.spec.storage:
        return Findings()
    replays: dict[str, Callable[[], TimeSeries]] = {
        "idle": left_idle,
        "time of use": partial(replay, system, Controlled(system, TimeOfUse())),
        "voltage droop": partial(replay, system, Controlled(system, VoltageDroop())),
    }
    rows = []
    for name, run in replays.items():
        try:
            rows.append(_baseline_row(name, figures_of(system.spec, run())))
        except SolveError:
            rows.append({"strategy": name})  # a failed solve has no figures
    return Findings(tables={"baselines": pd.DataFrame([*rows, _baseline_row("optimised", optimised)])})


def _baseline_row(name: str, figures: dict[str, Any]) -> dict[str, Any]:
    kept = ("voltage_offset", "steps_out_of_band", "v_min_pu", "v_max_pu", "pv_absorption")
    costs = {f"cost_{key}": figures["cost"][key] for key in ("purchase", "total")}
    return {"strategy": name, **{key: figures[key] for key in kept}, **costs}
