"""The search of one window. Most windows hold the band with ease, and need less than a day on its own does.

Routes are found on the model by dynamic programming alone, and only the best of them gets its powers refined and is
replayed. The whole polish follows unless that replay holds the band and bears the model out.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cosim.optimisation.dispatch import Solved, solve
from cosim.optimisation.network_models import LinearisedCase, measure_in_opendss
from cosim.optimisation.windows.checkpoint import Window
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, copy_of, trucks_of
from cosim_controllers.dispatch.grid_search import GridSize, partner, refine, search_grid, shortlist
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
from cosim_controllers.dispatch.search import LEAST_GAIN, DispatchSearch, quick_dispatch
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.milp.refinement import best_powers
from cosim_controllers.network import NetworkModel
from cosim_controllers.objective import Rank, rank
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.settings import Settings

BORNE_OUT_PU = 0.003  # routes that were chosen on a model with a larger miss are chosen again
# Yesterday's schedule is near enough to today's to do without the swarm, and without the widest grids.
WARM_GRIDS = GRIDS[1::2]
FINE_FINEST = (
    5e-5  # of the usable energy: a grid that leaves less room to the band's edge than the margin does
)
GRID_REPLAYS = 3  # one to correct the model, one to confirm it, and one to spare


def solve_window(
    case: LinearisedCase,
    settings: Settings,
    idle_point: Ints,
    starts: Sequence[Schedule] = (),
    spot_check: NetworkModel | None = None,
) -> Window:
    """The best schedule found for the system's own units. Raises `SolveError` if OpenDSS converges on none.

    Args:
        idle_point: Routes to fall back on, which bring every truck home.
        starts: Schedules to start from beside the swarm's. They need not be feasible.
        spot_check: What the short search replays in, if not the whole window in OpenDSS.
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
            network = spot_check or partial(measure_in_opendss, case.formulation, units)
            checked = DispatchSearch(case.surrogate, search.controls, objective, network, search.settings)
            _converge(checked, routed)
            if best := checked.incumbent.best:
                is_borne_out = checked.incumbent.largest_model_error_pu <= BORNE_OUT_PU
                if is_borne_out and best.offset <= objective.tolerance:
                    return Window(best.schedule, best.model_error_pu)
                search.surrogate = checked.surrogate
                search.replay(best.schedule)
        search.replay(copy_of(warm[0]))  # the polish follows the model, and may end worse than it starts
        short = search.incumbent.best

    def rank_of(found: Solved | Replayed) -> Rank:
        return rank(found.offset, found.cost, objective.tolerance, objective.cost_scale)

    whole = solve(case, units, settings, warm, idle_point)
    found = short if short and rank_of(short) < rank_of(whole) else whole
    return Window(found.schedule, found.model_error_pu)


def _suits_short_search(case: LinearisedCase, settings: Settings) -> bool:
    """Not where taps or inverters' curves make the model rough, nor where another method is asked for."""
    spec = case.formulation.system.spec
    is_smooth = not (len(case.surrogate.model.regulators) or case.surrogate.model.inverters.size)
    is_usual = settings.polish and settings.evaluator == "fast" and settings.optimizer != "exact"
    return bool(spec.storage) and is_smooth and is_usual


def _suits_grids(problem: Problem) -> bool:
    """Whether one dynamic programme sees every control, and only the charges tie a step to the next."""
    controls = problem.controls
    objective = problem.objective
    is_staged = objective.tolerance == 0 and not len(objective.peaks.price)
    return is_staged and len(controls.stores) <= 2 and not len(controls.memoryless)


def _converge(search: DispatchSearch, routed: Scored) -> None:
    """Have `search` find the best powers for the routes of `routed`."""
    if not (_suits_grids(search.problem) and _converges_on_grids(search, routed)):
        search.converge(evaluate(search.problem, copy_of(routed.schedule)), rounds=0)
        drop_needless_trips(search)


def _converges_on_grids(search: DispatchSearch, leader: Scored) -> bool:
    """Refine the powers, replay them and correct the model, until a replay holds. False if the grids find none."""
    rng = np.random.default_rng(search.settings.seed)
    problem = search.problem
    proposal = leader
    # Grids alone stall where two stores must trade power along the band's edge, in a ratio that no grid has.
    if target := best_powers(problem, leader.schedule, is_near=True):
        proposal = better(leader, refine(problem, evaluate(problem, target), ROUND_FINEST, FINE_FINEST, rng))
    for attempt in range(GRID_REPLAYS):
        replayed = search.replay(proposal.schedule) if proposal.offset <= HOLDS_WITHIN else None
        if replayed is None or replayed.model_error_pu > BORNE_OUT_PU:
            return False
        holds = replayed.offset == 0
        if holds and attempt > 0:
            return True
        search.correct(replayed)
        leader = evaluate(search.problem, copy_of(proposal.schedule))
        proposal = refine(search.problem, leader, ROUND_FINEST, FINE_FINEST, rng)
        if holds and leader.cost - proposal.cost <= LEAST_GAIN * search.objective.cost_scale:
            return True
    return False


def _routed(problem: Problem, settings: Settings, starts: Sequence[Schedule]) -> Scored:
    """The best routes on the model, with powers that are nearly the best for them."""
    rng = np.random.default_rng(settings.seed)
    controls = problem.controls
    trucks = trucks_of(controls)
    moving = controls.stores["control"][trucks]
    warm = []
    for start in starts:
        point = controls.idle_point.copy()  # a unit that moves with the seasons may stand elsewhere by now
        point[:, moving] = start.point[:, moving]
        repaired = evaluate(problem, Schedule(start.power.copy(), point))
        warm.append(refine(problem, repaired, GRIDS[0].step_share, ROUND_FINEST, rng))
    if warm and _suits_grids(problem):
        best = min(warm, key=lambda start: start.value)
        best = _rerouted(problem, best, WARM_GRIDS[: settings.polish_rounds], rng)
        if best.offset <= HOLDS_WITHIN:
            return best
        warm.append(best)
    swarm = initial_swarm(problem, settings.swarm, settings.particles, settings.iterations, settings.seed)
    best = min([quick_dispatch(problem, swarm, settings), *warm], key=lambda start: start.value)
    return _rerouted(problem, best, GRIDS[: settings.polish_rounds] if trucks else (), rng)


def _rerouted(problem: Problem, best: Scored, grids: Sequence[GridSize], rng: np.random.Generator) -> Scored:
    """`best`, after a search of each truck's route on each of `grids`, and without its needless visits."""
    controls = problem.controls
    trucks = trucks_of(controls)
    refined = {best.schedule.point.tobytes()}
    for size in grids:
        for truck in trucks:
            holds = best.offset <= problem.objective.tolerance + HOLDS_WITHIN
            cost_factor = 10 ** rng.uniform(*COST_EXPONENTS) if holds else 1.0
            stops = shortlist(controls, best.schedule, truck, STOPS_AT_ONCE, rng)
            found = search_grid(problem, best, truck, partner(controls, truck, rng), size, stops, cost_factor)
            routes = found.schedule.point.tobytes()
            if not (holds and routes in refined and _suits_grids(problem)):
                refined.add(routes)
                found = refine(problem, found, size.step_share / 2, ROUND_FINEST, rng)
            best = better(best, pattern_search(problem, found))
    return pruned(problem, best, Ceiling.above(problem, best), Powers.REFINED)
