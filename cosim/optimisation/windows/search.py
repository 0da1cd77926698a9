"""The search of one window. Most windows hold the band with ease, and need less than a day on its own does.

Routes are found on the model by dynamic programming alone, and only the best of them gets a linear program and a
replay. The whole polish follows unless that replay holds the band and bears the model out.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.optimisation.dispatch import Solved, solve
from cosim.optimisation.network_models import LinearisedCase
from cosim.optimisation.windows.checkpoint import Window
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, copy_of, trucks_of
from cosim_controllers.dispatch.grid_search import partner, refine, search_grid, shortlist
from cosim_controllers.dispatch.incumbent import Replayed
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import (
    COST_EXPONENTS,
    GRIDS,
    HOLDS_WITHIN,
    PROMISING_OFFSET,
    ROUND_FINEST,
    STOPS_AT_ONCE,
)
from cosim_controllers.dispatch.pruning import Ceiling, Powers, drop_needless_trips, pruned
from cosim_controllers.dispatch.search import quick_dispatch
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.objective import Rank, rank
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.settings import Settings

BORNE_OUT_PU = 0.003  # routes that were chosen on a model with a larger miss are chosen again


def solve_window(
    case: LinearisedCase, settings: Settings, idle_point: Ints, starts: Sequence[Schedule] = ()
) -> Window:
    """The best schedule found for the system's own units. Raises `SolveError` if OpenDSS converges on none.

    Args:
        idle_point: Routes to fall back on, which bring every truck home.
        starts: Schedules to start from beside the swarm's. They need not be feasible.
    """
    units = case.formulation.system.spec.storage
    objective = case.formulation.objective
    warm = []
    short = None
    if _suits_short_search(case, settings):
        search = case.search(units, replace(settings, polish_rounds=0), idle_point)
        routed = _routed(search.problem, settings, starts)
        warm = [copy_of(routed.schedule)]
        if routed.offset <= objective.tolerance + PROMISING_OFFSET:
            search.converge(routed, rounds=0)
            drop_needless_trips(search)
            short = search.incumbent.best
        is_borne_out = search.incumbent.largest_model_error_pu <= BORNE_OUT_PU
        if short and is_borne_out and short.offset <= objective.tolerance:
            return Window(short.schedule, short.model_error_pu)
        search.replay(copy_of(warm[0]))  # the polish follows the model, and may end worse than it starts
        short = search.incumbent.best

    def rank_of(found: Solved | Replayed) -> Rank:
        return rank(found.offset, found.cost, objective.tolerance, objective.cost_scale)

    whole = solve(case, units, settings, warm, idle_point)
    best = short if short and rank_of(short) < rank_of(whole) else whole
    return Window(best.schedule, best.model_error_pu)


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
