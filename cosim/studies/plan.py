"""`plan`: both layers. Chooses the buses and sizes that the scenario leaves open."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.optimisation.dispatch import Dispatched, best_variant, settings_of, solve
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.optimisation.planning.bound import enumeration_note, plan_bound
from cosim.optimisation.planning.checkpoint import Checkpoint, fingerprint
from cosim.optimisation.planning.search import Planned, search_plans
from cosim.optimisation.reconfiguration import switch_variants
from cosim.simulation.cases import Cases, drawn_cases, own_cases, representative_cases
from cosim.simulation.system import System
from cosim.studies.dispatch import rolling_outcome, scheduled_outcome
from cosim.studies.runner import Findings, Outcome
from cosim.workers import Workers


def plan(
    system: System,
    workers: Workers,
    checkpoint: Path | None = None,
    resume: bool = False,
    hold_years: int = 0,
) -> Outcome:
    """`checkpoint` is the file in which the search keeps its scores, and from which it may `resume`."""
    if not system.spec.storage:
        raise system.input_error("there is no [[storage]] to plan. Add a unit, or use `cosim simulate`.")
    saved = Checkpoint(checkpoint, fingerprint(system)) if checkpoint else None
    known = saved.load() if saved and resume and saved.path.exists() else None
    variants = switch_variants(system, workers)
    cases, picked_days = _planning_cases(variants[0])
    planned = search_plans(variants[0], cases, workers, saved, known)

    sitings = planned.alternatives.sitings
    findings = Findings(
        summary={"at_upper_limit": sitings.at_upper_limit(planned.winner)},
        search={"sitings": planned.sitings_tried},
        tables=planned.alternatives.tables(planned.winner),
        notes=planned.notes,
    )
    variants = [variant.but(storage=sitings.units(planned.winner)) for variant in variants]
    if not planned.finished:
        return replace(
            scheduled_outcome(_so_far(variants[0], planned), workers, finished=False), findings=findings
        )

    dispatched = None if system.is_rolling else _final_dispatch(variants, planned, workers)
    bound = None
    if system.spec.search.optimizer == "exact":
        offset = dispatched.offset if dispatched else planned.alternatives.score(planned.winner).offset
        bound = plan_bound(sitings, planned.alternatives.planner, offset)
        findings |= Findings(notes=[enumeration_note(planned.alternatives.planner)])
    outcome = (
        scheduled_outcome(dispatched, workers, bound) if dispatched else rolling_outcome(variants[0], bound)
    )
    outcome = replace(outcome, findings=findings)
    return outcome if picked_days is None else _with_estimate(outcome, planned, picked_days)


def _planning_cases(system: System) -> tuple[Cases, pd.DataFrame | None]:
    """The days to plan on and, where they are picked from a longer study, a table that says why."""
    if system.spec.uncertainty:
        return drawn_cases(system, system.spec.uncertainty), None
    if system.is_rolling:
        return representative_cases(system)
    return own_cases(system), None


def _as_planned(system: System, planned: Planned) -> Dispatched:
    alternatives = planned.alternatives
    return Dispatched(system, alternatives.sitings.cases, alternatives.replays[planned.winner])


def _so_far(system: System, planned: Planned) -> Dispatched:
    """After an interruption. Where the plan was made on other days, a quick look at the first day."""
    if not (system.is_rolling or system.spec.uncertainty):
        return _as_planned(system, planned)
    system = system.within(system.horizon[: system.spec.day_steps])
    settings = replace(settings_of(system), polish_rounds=0)
    solved = solve(linearise(formulate(system, system.horizon)), system.spec.storage, settings)
    return Dispatched(system, own_cases(system), [solved])


def _final_dispatch(variants: list[System], planned: Planned, workers: Workers) -> Dispatched:
    spec = variants[0].spec
    if spec.uncertainty:
        return best_variant(variants, workers)
    as_planned = _as_planned(variants[0], planned)
    shares_peaks = len(as_planned.solved) > 1 and bool(variants[0].horizon.peaks)
    if len(variants) == 1 and spec.search.optimizer != "exact" and not shares_peaks:
        return as_planned
    afresh = best_variant(variants, workers)
    # A plan sized to the edge has few schedules that hold, and a search from the start may find none of them.
    return as_planned if as_planned.offset <= spec.search.offset_tolerance < afresh.offset else afresh


def _with_estimate(outcome: Outcome, planned: Planned, picked_days: pd.DataFrame) -> Outcome:
    """Adds what the representative days foretold, beside what the whole study gave."""
    alternatives = planned.alternatives
    foretold = alternatives.figures(planned.winner)
    offset = foretold["voltage_offset"] / alternatives.sitings.horizon_share
    days = picked_days.assign(voltage_offset=[day.offset for day in alternatives.replays[planned.winner]])

    def review(figures: dict[str, Any]) -> Findings:
        estimate = {
            "voltage_offset": offset,
            "cost_total": foretold["cost_total"],
            "cost_weighted": foretold["cost_weighted"],
            "offset_difference": figures["voltage_offset"] - offset,
            "cost_difference": figures["cost"]["weighted"] - foretold["cost_weighted"],
        }
        return outcome.review(figures) | Findings({"estimate": estimate}, tables={"days": days})

    return replace(outcome, review=review)
