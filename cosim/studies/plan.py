"""`plan`: both layers. Chooses the buses and sizes that the scenario leaves open."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.optimisation.dispatch import Dispatched, best_variant, settings_of, solve
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.optimisation.planning.bound import enumeration_note, plan_bound
from cosim.optimisation.planning.checkpoint import Checkpoint, fingerprint, known_scores
from cosim.optimisation.planning.long_sizing import has_controls
from cosim.optimisation.planning.outage_value import outage_value
from cosim.optimisation.planning.search import Planned, PlanSearch, plan_every_unit
from cosim.optimisation.planning.selection import select_units
from cosim.optimisation.reconfiguration import switch_variants
from cosim.optimisation.robust.sizing import finish_robust_plan
from cosim.optimisation.trucks.stops import with_chosen_stops, without_unused_stops
from cosim.simulation.cases import Cases, drawn_cases, own_cases, picked_cases, representative_cases
from cosim.simulation.system import System
from cosim.studies.dispatch import rolling_outcome, scheduled_outcome
from cosim.studies.runner import Findings, Outcome
from cosim.workers import Workers
from cosim_controllers.economics import YearlyCost

NET_OF_LOST_LOAD = (
    "The plans were ranked, and cost_weighted in tradeoff.csv and runners_up.csv is stated, net of the lost load that "
    "each avoids, at the weight of operation. Where lost_load_is_estimate is true, no island was solved in OpenDSS."
)
ON_FEWER_DAYS = (
    "In tradeoff.csv and runners_up.csv each plan has one schedule for a set of drawn days. The offset is over "
    "those days, and the cost is that of the forecast day."
)
ON_HARDEST_DAYS = (
    "In tradeoff.csv and runners_up.csv each plan has one schedule for the hardest of the drawn days that must hold. "
    "The offset is their mean, and the cost is that of the forecast day."
)
SHORT_SWARMS = (
    "The feeder is large and has many controls of its own, so the swarms that first rank the sitings ran for "
    "fewer than search.iterations, or until they stalled. The leaders had the full search."
)


def plan(
    system: System,
    workers: Workers,
    checkpoint: Path | None = None,
    resume: bool = False,
    hold_years: int = 0,
) -> Outcome:
    """The units to buy, perhaps none, with their buses, sizes and today's schedules.

    Args:
        checkpoint: The file in which the search keeps its scores, and from which it may `resume`.
        hold_years: With growth, the plan must hold after this many years as well as today.
    """
    offered = system.spec.storage
    if not offered:
        raise system.input_error("there is no [[storage]] to plan. Add a unit, or use `cosim simulate`.")
    hold_years = hold_years if hold_years and system.spec.has_growth else 0
    saved = Checkpoint(checkpoint, fingerprint(system, hold_years)) if checkpoint else None
    known = known_scores(saved, resume)
    variants = with_chosen_stops(switch_variants(system, workers), workers, planning=True, year=hold_years)
    as_ranked = _with_escalation(variants[0])
    today, picked_days = _planning_cases(as_ranked)
    cases = today
    if hold_years:
        cases = today.followed_by(_grown_cases(as_ranked.in_year(hold_years), picked_days), hold_years)
    outages = outage_value(as_ranked, cases)
    search = PlanSearch(as_ranked, cases, workers, saved, known, outages)
    planned = select_units(search) if any(unit.is_optional for unit in offered) else plan_every_unit(search)

    dispatched: Dispatched | None = None
    if system.spec.is_robust and planned.finished:
        planned, dispatched = finish_robust_plan(planned, variants, workers)

    sitings = planned.alternatives.sitings
    units = sitings.units(planned.winner)
    if planned.finished:
        planned.alternatives.restore(planned.winner)
    findings = _findings(system, planned)
    variants = [variant.but(storage=units) for variant in variants]
    count = len(today.members)
    as_planned = Dispatched(
        variants[0], today, planned.alternatives.replays[planned.winner][:count], sitings.days[:count]
    )
    if not planned.finished:
        return replace(scheduled_outcome(_so_far(as_planned), workers, finished=False), findings=findings)

    if not (dispatched or system.is_rolling):
        dispatched = _final_dispatch(variants, as_planned, workers)
    if dispatched and not (hold_years or system.spec.uncertainty):  # other days may need the other stops
        dispatched = without_unused_stops(dispatched, outages)
    bound = None
    if system.spec.search.optimizer == "exact" and units and not system.spec.is_robust:
        offset = dispatched.offset if dispatched else planned.alternatives.score(planned.winner).offset
        bound = plan_bound(sitings, planned.alternatives.planner, offset, len(units) == len(offered))
        findings |= Findings(notes=[enumeration_note(planned.alternatives.planner)])
    if dispatched:
        outcome = scheduled_outcome(dispatched, workers, bound)
    elif has_controls(variants[0]):
        outcome = rolling_outcome(variants[0], workers, bound)
    else:
        outcome = Outcome(variants[0])
    outcome = replace(outcome, findings=findings)
    return outcome if picked_days is None else _with_estimate(outcome, planned, today, picked_days)


def _with_escalation(system: System) -> System:
    """With purchases weighed as the NPV weighs them: at the level price that is worth as much as the rising one."""
    costs = system.spec.costs
    if not costs.escalation:
        return system
    years = np.arange(math.ceil(costs.years))
    factor = np.average((1 + costs.escalation) ** years, weights=(1 + costs.interest_rate) ** -years)
    weights = YearlyCost(*costs.weights)
    weights = weights._replace(purchase=weights.purchase * float(factor))
    return system.but(costs=costs.model_copy(update={"weights": list(weights)}))


def _planning_cases(system: System) -> tuple[Cases, pd.DataFrame | None]:
    """The days to plan on and, where they are picked from a longer study, a table that says why."""
    if system.spec.uncertainty and not system.spec.is_robust:  # a robust case has its days within it
        return drawn_cases(system, system.spec.uncertainty), None
    if system.is_rolling:
        return representative_cases(system)
    return own_cases(system), None


def _grown_cases(later: System, picked_days: pd.DataFrame | None) -> Cases:
    """The same days in `later`, the system of a later year."""
    return _planning_cases(later)[0] if picked_days is None else picked_cases(later, picked_days)


def _findings(system: System, planned: Planned) -> Findings:
    alternatives = planned.alternatives
    sitings = alternatives.sitings
    offered = system.spec.storage
    bought = {unit.name for unit in sitings.system.spec.storage}
    notes = list(planned.notes)
    later = {}
    if year := sitings.cases.later_year:
        holds_then = alternatives.score(planned.winner).offset <= sitings.tolerance
        later["planned_for"] = {"year": year, "holds": holds_then}
        notes.append(
            f"The plan was made on today's days and on the same days grown to year {year}. tradeoff.csv has the "
            "offset of the worse year, and the mean of their costs."
        )
    if sitings.system.spec.costs.weights != system.spec.costs.weights:
        notes.append(
            "The plans were ranked, and cost_weighted in tradeoff.csv is stated, with prices escalating."
        )
    if system.spec.is_robust:
        notes.append(ON_HARDEST_DAYS if system.spec.hold_share else ON_FEWER_DAYS)
    if sitings.is_heavy:
        notes.append(SHORT_SWARMS)
    if sitings.outages:
        notes.append(NET_OF_LOST_LOAD)
    return Findings(
        summary={
            "at_upper_limit": sitings.at_upper_limit(planned.winner),
            "not_bought": [unit.name for unit in offered if unit.name not in bought],
            "must_buy": [unit.name for unit in offered if not unit.is_optional],
            **later,
        },
        search={"sitings": planned.sitings_tried},
        tables=alternatives.tables(planned.winner, offered, planned.others),
        notes=notes,
    )


def _so_far(as_planned: Dispatched) -> Dispatched:
    """After an interruption. Where the plan was made on other days, a quick look at the first day."""
    system = as_planned.system
    if system.spec.is_robust or not (system.is_rolling or system.spec.uncertainty):
        return as_planned
    system = system.within(system.horizon[: system.spec.day_steps])
    settings = replace(settings_of(system), polish_rounds=0)
    solved = solve(linearise(formulate(system, system.horizon)), system.spec.storage, settings)
    return Dispatched(system, own_cases(system), [solved])


def _final_dispatch(variants: list[System], as_planned: Dispatched, workers: Workers) -> Dispatched:
    spec = variants[0].spec
    if spec.uncertainty:
        return best_variant(variants, workers)
    shares_peaks = len(as_planned.solved) > 1 and bool(variants[0].horizon.peaks)
    if len(variants) == 1 and spec.search.optimizer != "exact" and not shares_peaks:
        return as_planned
    afresh = best_variant(variants, workers)
    # A plan sized to the edge has few schedules that hold, and a search from the start may find none of them.
    return as_planned if as_planned.offset <= spec.search.offset_tolerance < afresh.offset else afresh


def _with_estimate(outcome: Outcome, planned: Planned, today: Cases, picked_days: pd.DataFrame) -> Outcome:
    """Adds what the representative days foretold, beside what the whole study gave."""
    alternatives = planned.alternatives
    solved = alternatives.replays[planned.winner][: len(today.members)]
    offset = today.offset([day.voltage_offset for day in solved]) / alternatives.sitings.horizon_share
    cost = alternatives.yearly_cost(planned.winner, today)
    weighted = cost.weighted(outcome.system.spec.costs.weights)
    days = picked_days.assign(voltage_offset=[day.offset for day in solved])

    def review(figures: dict[str, Any]) -> Findings:
        estimate = {
            "voltage_offset": offset,
            "cost_total": cost.total,
            "cost_weighted": weighted,
            "offset_difference": figures["voltage_offset"] - offset,
            "cost_difference": figures["cost"]["weighted"] - weighted,
        }
        return outcome.review(figures) | Findings({"estimate": estimate}, tables={"days": days})

    return replace(outcome, review=review)
