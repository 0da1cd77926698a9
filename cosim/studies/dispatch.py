"""`dispatch`: the lower layer, for given buses and sizes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.control import TimeOfUse, VoltageDroop
from cosim.errors import SolveError
from cosim.opendss.probe import Spread
from cosim.scenario.timeline import Timeline
from cosim.studies.bounds import Bound, bound_summary, dispatch_bound
from cosim.studies.conclude import Findings, write_result
from cosim.studies.controlled import piloted_by
from cosim.studies.grid import Grid, settings_of
from cosim.studies.measures import measure
from cosim.studies.planning_days import tolerance_shares
from cosim.studies.recording import Pilot, idle, record, scheduled
from cosim.studies.risk import assess_risk
from cosim.studies.rolling import Rolling
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study
from cosim.studies.switches import switch_options
from cosim.studies.workers import Workers
from cosim_controllers.objective import rank


def _solve_day(study: Study, day: tuple[Timeline, float], spread: Spread = map) -> Solved:
    timeline, tolerance_share = day
    grid = Grid(study, timeline, share=tolerance_share)
    grid.model = grid.measure(spread)
    found = solve(grid, study.spec.storage, settings_of(study))
    return replace(found, solves=found.solves + len(timeline))


def _search_summary(study: Study, solved: Sequence[Solved], shares: Sequence[float]) -> dict[str, Any]:
    search, weights = study.spec.search, np.array(shares)
    summary: dict[str, Any] = {
        **search.model_dump(include={"optimizer", "evaluator", "seed", "particles", "iterations", "polish"}),
        "model_error_pu": max(each.model_error for each in solved),
    }
    if all(each.swarm_offset is not None for each in solved):
        summary["swarm_offset"] = float(weights @ [each.swarm_offset for each in solved])
    return summary


def _report_bound(
    study: Study, solved: Sequence[Solved] | None, voltage_offset: float, findings: Findings
) -> None:
    """Add the exact method's bound. A plan's takes the place of its dispatch's, but for the bound on cost."""
    penalty = 0.0
    bound = None
    if solved:
        penalty = sum(
            share * each.limit_penalty for (_, share), each in zip(study.spans, solved, strict=True)
        )
        bound = dispatch_bound(study, solved, voltage_offset + penalty)
    if findings.bound:
        bound = _with_cost_bound(findings.bound, bound)
    if bound is None:
        return
    findings.search |= bound_summary(study, bound, voltage_offset, penalty)
    if not (bound.closed or bound.value or bound.withheld or bound.yearly_saving is not None):
        findings.notes.append("The exact method reached no useful bound. Give it more time, or fewer stops.")


def _with_cost_bound(plan: Bound, dispatch: Bound | None) -> Bound:
    if dispatch is None or dispatch.yearly_saving is None:
        return plan
    return replace(
        plan, yearly_saving=dispatch.yearly_saving, assumptions=plan.assumptions or dispatch.assumptions
    )


def _comparison_row(name: str, figures: dict[str, Any]) -> dict[str, Any]:
    kept = ("voltage_offset", "steps_out_of_band", "v_min_pu", "v_max_pu", "pv_absorption")
    costs = {f"cost_{key}": figures["cost"][key] for key in ("purchase", "total")}
    return {"strategy": name, **{key: figures[key] for key in kept}, **costs}


def _baselines(study: Study, optimised: dict[str, Any]) -> pd.DataFrame:
    pilots: dict[str, Pilot] = {
        "idle": idle,
        "time of use": piloted_by(study, TimeOfUse()),
        "voltage droop": piloted_by(study, VoltageDroop()),
    }
    rows = []
    for name, pilot in pilots.items():
        try:
            rows.append(_comparison_row(name, measure(study.spec, record(study, pilot))))
        except SolveError:
            rows.append({"strategy": name})  # a failed solve has no figures
    return pd.DataFrame([*rows, _comparison_row("optimised", optimised)])


def finish(
    study: Study,
    solved: Sequence[Solved] | None,
    folder: Path,
    findings: Findings,
    workers: Workers,
) -> None:
    """Replay `solved`, one for each stretch (or, without it, roll day by day), and write the result."""
    rolling = Rolling(study)
    pilot = rolling if solved is None else scheduled(study, [each.schedule for each in solved])
    trace, shares = record(study, pilot, folder), [share for _, share in study.spans]
    done = solved or rolling.days
    findings.search = _search_summary(study, done, shares if solved else [1.0] * len(done)) | findings.search
    findings.evaluations += sum(each.evaluations for each in done)
    findings.solves += sum(each.solves for each in done)
    figures = measure(study.spec, trace)
    if estimate := findings.extra.get("estimate"):
        estimate["offset_difference"] = figures["voltage_offset"] - estimate["voltage_offset"]
        estimate["cost_difference"] = figures["cost"]["weighted"] - estimate["cost_weighted"]
    if solved is None and study.spec.search.optimizer == "exact":
        findings.notes.append(
            "A rolling dispatch has no lower bound: each day is solved without seeing the rest."
        )
    _report_bound(study, solved, figures["voltage_offset"], findings)
    if study.spec.storage and findings.finished:
        findings.tables["baselines"] = _baselines(study, figures)
        if study.spec.uncertainty and solved:
            findings.tables["risk"] = assess_risk(study, solved[0].course, workers)
    write_result(study, trace, folder, findings)


def dispatch(study: Study, folder: Path, workers: Workers) -> None:
    findings = Findings("dispatch")
    options = switch_options(study.as_given(), workers, findings)
    chosen, solved = (options[0], None) if study.is_rolling else best_option(options, workers)
    finish(chosen, solved, folder, findings, workers)


def best_option(options: Sequence[Study], workers: Workers) -> tuple[Study, list[Solved]]:
    """Dispatch every stretch of each variant of a study, and keep the best variant.

    Its first stretch also carries the effort that went into the other variants.
    """

    def key(option: tuple[Study, list[Solved]]) -> tuple[bool, float]:
        study, solved = option
        offset, cost = np.array([share for _, share in study.spans]) @ [
            (each.offset, each.cost) for each in solved
        ]
        return rank(offset, cost, study.spec.search.offset_tolerance, solved[0].cost_scale)

    def days(study: Study) -> list[Solved]:
        timelines = [
            (day, share) for (day, _), share in zip(study.days, tolerance_shares(study), strict=True)
        ]
        if len(timelines) == 1:
            return [_solve_day(study, timelines[0], workers.threads)]
        return workers.map(partial(_solve_day, study), timelines, "Dispatching each day")

    best, *others = sorted(((study, days(study)) for study in options), key=key)
    study, (first, *later) = best
    spent = [first, *(day for _, solved in others for day in solved)]
    evaluations = sum(day.evaluations for day in spent)
    solves = sum(day.solves for day in spent)
    return study, [replace(first, evaluations=evaluations, solves=solves), *later]
