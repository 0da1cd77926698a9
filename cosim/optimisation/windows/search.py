"""The search of one window. Most windows hold the band with ease, and need less than a day on its own does.

Routes are found on the model by dynamic programming alone, and only the best of them gets a linear program and a
replay. The whole polish follows unless that replay holds the band and bears the model out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.dispatch import Solved, solve
from cosim.optimisation.network_models import LinearisedCase
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, trucks_of
from cosim_controllers.dispatch.grid_search import partner, refine, search_grid, shortlist
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import (
    COST_EXPONENTS,
    GRIDS,
    HOLDS_WITHIN,
    PROMISING_OFFSET,
    ROUND_FINEST,
    STOPS_AT_ONCE,
)
from cosim_controllers.dispatch.pruning import Ceiling, Powers, pruned
from cosim_controllers.dispatch.search import quick_dispatch
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.objective import Rank, rank
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.settings import Settings

BORNE_OUT_PU = 0.003  # routes that were chosen on a model with a larger miss are chosen again


def solve_window(
    case: LinearisedCase, settings: Settings, idle_point: Ints, starts: Sequence[Schedule] = ()
) -> Solved:
    """The best schedule found for the system's own units. Raises `SolveError` if OpenDSS converges on none.

    Args:
        idle_point: Routes to fall back on, which bring every truck home.
        starts: Schedules to start from beside the swarm's. They need not be feasible.
    """
    units = case.formulation.system.spec.storage
    if not _suits_short_search(case, settings):
        return solve(case, units, settings, idle_point=idle_point)
    problem = case.search(units, settings, idle_point).problem
    tolerance = case.formulation.objective.tolerance
    routed = _routed(problem, settings, starts)
    if routed.offset > tolerance + PROMISING_OFFSET:
        return solve(case, units, settings, [routed.schedule], idle_point)
    try:
        short = solve(case, units, replace(settings, polish_rounds=0), [routed.schedule], idle_point)
    except SolveError:
        return solve(case, units, settings, idle_point=idle_point)
    if short.offset <= tolerance and short.largest_model_error_pu <= BORNE_OUT_PU:
        return short

    def rank_of(solved: Solved) -> Rank:
        return rank(solved.offset, solved.cost, tolerance, solved.cost_scale)

    return min(short, solve(case, units, settings, [short.schedule], idle_point), key=rank_of)


def _suits_short_search(case: LinearisedCase, settings: Settings) -> bool:
    """Not where taps or inverters' curves make the model rough, nor where another method is asked for."""
    spec = case.formulation.system.spec
    is_smooth = not (len(case.surrogate.model.regulators) or any(plant.inverter for plant in spec.pv))
    is_usual = settings.polish and settings.evaluator == "fast" and settings.optimizer != "exact"
    return bool(spec.storage) and is_smooth and is_usual


def _routed(problem: Problem, settings: Settings, starts: Sequence[Schedule]) -> Scored:
    """The best routes on the model, with powers that are nearly the best for them."""
    rng = np.random.default_rng(settings.seed)
    controls = problem.controls
    swarm = initial_swarm(problem, settings.swarm, settings.particles, settings.iterations, settings.seed)
    best = quick_dispatch(problem, swarm, settings)
    trucks = trucks_of(controls)
    if not trucks:
        return best
    moving = controls.stores["control"][trucks]
    for start in starts:
        point = controls.idle_point.copy()  # a unit that moves with the seasons may stand elsewhere by now
        point[:, moving] = start.point[:, moving]
        repaired = evaluate(problem, Schedule(start.power.copy(), point))
        best = better(best, refine(problem, repaired, GRIDS[0].step_share, ROUND_FINEST, rng))
    for size in GRIDS[: settings.polish_rounds]:
        for truck in trucks:
            holds = best.offset <= problem.objective.tolerance + HOLDS_WITHIN
            cost_factor = 10 ** rng.uniform(*COST_EXPONENTS) if holds else 1.0
            stops = shortlist(controls, best.schedule, truck, STOPS_AT_ONCE, rng)
            found = search_grid(problem, best, truck, partner(controls, truck, rng), size, stops, cost_factor)
            found = refine(problem, found, size.step_share / 2, ROUND_FINEST, rng)
            best = better(best, pattern_search(problem, found))
    return pruned(problem, best, Ceiling.above(problem, best), Powers.REFINED)
