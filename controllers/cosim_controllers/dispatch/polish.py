"""The polish that follows the swarm: a variable neighbourhood search.

Each round finds new routes by dynamic programming on another grid, refines the powers on finer grids, and gives
a promising route its best powers by linear programming.
"""

import numpy as np

from cosim_controllers.controls import Schedule, trucks_of
from cosim_controllers.dispatch.grid_search import GridSize, partner, refine, search_grid, shortlist
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.states import NO_STORE
from cosim_controllers.milp.refinement import best_powers
from cosim_controllers.problem import Problem, Scored, better, evaluate

# The rounds take these in turn: from everywhere and coarse, to near and fine.
GRIDS = (
    GridSize(step_share=1 / 7, half_width=7),
    GridSize(step_share=1 / 14, half_width=4),
    GridSize(step_share=1 / 10, half_width=5),
    GridSize(step_share=1 / 28, half_width=4),
    GridSize(step_share=1 / 20, half_width=5),
    GridSize(step_share=1 / 56, half_width=4),
)
GRID_STRETCH = (0.75, 1.3)  # a grid that is used again is stretched at random, so that it has other levels
STOPS_AT_ONCE = 16  # the first round has twice as many
# Shares of the usable energy, between which the powers are refined.
OPENING_COARSEST = 0.08
OPENING_FINEST = 0.005
ROUND_FINEST = 0.002
# Where the band holds, a coarse grid cannot stay on its edge. Cost then weighs 10 to these powers more, so
# that a cheaper route is seen through the small excess, which refining removes.
COST_EXPONENTS = (2, 5)
HOLDS_WITHIN = 1e-6
# A route is promising if it comes this near to the best: as a share, and for the offset also in itself.
PROMISING_SHARE = 0.02
PROMISING_OFFSET = 1e-4
LP_STEP_SHARES = (1.0, 0.5, 0.2)  # of the way to the linear program's answer

QUICK_STOPS = 10
QUICK_GRID = GridSize(step_share=1 / 14, half_width=8)
QUICK_COARSEST = 0.16
QUICK_FINEST = 0.005


def quick_polish(problem: Problem, best: Scored, rng: np.random.Generator) -> Scored:
    """Improve `best` in about the time that the swarm takes, for ranking thousands of sitings."""
    for store in range(len(problem.controls.stores)):
        stops = shortlist(problem.controls, best.schedule, store, QUICK_STOPS, rng)
        best = better(best, search_grid(problem, best, store, NO_STORE, QUICK_GRID, stops))
    return refine(problem, best, QUICK_COARSEST, QUICK_FINEST, rng)


def polish(problem: Problem, best: Scored, rounds: int, rng: np.random.Generator) -> Scored:
    """Improve `best`, with up to `rounds` grids for each truck, or for each pair of fixed stores."""
    controls = problem.controls
    objective = problem.objective
    trucks = trucks_of(controls)
    if not trucks and not len(problem.model.regulators):  # little is then left for a random grid to find
        rounds = min(rounds, len(GRIDS))
    has_prices = objective.import_price.any() or objective.export_price.any() or objective.peaks.price.any()

    best = refine(problem, best, OPENING_COARSEST, OPENING_FINEST, rng)
    best = refine_by_lp(problem, pattern_search(problem, best))
    routes_refined = {best.schedule.point.tobytes()}
    for number in range(rounds):
        if number > 0 and best.offset == 0 and not has_prices:
            break
        size = GRIDS[number % len(GRIDS)]
        if number >= len(GRIDS):
            size = size._replace(step_share=size.step_share * rng.uniform(*GRID_STRETCH))
        stop_count = STOPS_AT_ONCE if number > 0 else 2 * STOPS_AT_ONCE
        for store in trucks or range(0, len(controls.stores), 2):
            found = _reroute(problem, best, store, size, stop_count, rng)
            routes = found.schedule.point.tobytes()
            if routes not in routes_refined and _is_promising(problem, found, best):
                routes_refined.add(routes)
                found = refine_by_lp(problem, found)
            best = better(best, found)
    return refine_by_lp(problem, best) if rounds else best


def refine_by_lp(problem: Problem, best: Scored) -> Scored:
    """The best powers for the routes of `best`. A step that overshoots, as when it trips a tap, is shortened."""
    target = best_powers(problem, best.schedule) if best.schedule.power.size else None
    if target is None:
        return best
    for share in LP_STEP_SHARES:
        power = best.schedule.power + share * (target.power - best.schedule.power)
        found = evaluate(problem, Schedule(power, target.point.copy()))
        if found.value < best.value:
            return found
    return best


def _holds(problem: Problem, scored: Scored) -> bool:
    return scored.offset <= problem.objective.tolerance + HOLDS_WITHIN


def _reroute(
    problem: Problem, best: Scored, store: int, size: GridSize, stop_count: int, rng: np.random.Generator
) -> Scored:
    cost_factor = 10 ** rng.uniform(*COST_EXPONENTS) if _holds(problem, best) else 1.0
    stops = shortlist(problem.controls, best.schedule, store, stop_count, rng)
    found = search_grid(problem, best, store, partner(problem.controls, store, rng), size, stops, cost_factor)
    return pattern_search(problem, refine(problem, found, size.step_share / 2, ROUND_FINEST, rng))


def _is_promising(problem: Problem, found: Scored, best: Scored) -> bool:
    objective = problem.objective
    if not _holds(problem, best):
        return found.offset < (1 + PROMISING_SHARE) * best.offset + PROMISING_OFFSET
    nearly_holds = found.offset < (1 + PROMISING_SHARE) * objective.tolerance + PROMISING_OFFSET
    return nearly_holds and found.cost < best.cost + PROMISING_SHARE * objective.cost_scale
