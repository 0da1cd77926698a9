"""The local polish that follows the swarm: new routes by lattice, then the best powers by linear program."""

import numpy as np

from cosim_controllers.descent import Problem, Scored, better, judge, leap, partner, refine, shortlist, trim
from cosim_controllers.problem import Course
from cosim_controllers.program import best_powers

STOPS_AT_ONCE = 16
# (spacing as a share of the usable energy, levels each way): from everywhere and coarse to near and fine.
LATTICES = [(1 / 7, 7), (1 / 14, 4), (1 / 10, 5), (1 / 28, 4), (1 / 20, 5), (1 / 56, 4)]


def settle(problem: Problem, best: Scored) -> Scored:
    """The best powers for the present routes. A step that overshoots, as when it trips a tap, is shortened."""
    target = best_powers(problem, best.course) if best.course.power.size else None
    if target is not None:
        for share in (1.0, 0.5, 0.2):
            power = best.course.power + share * (target.power - best.course.power)
            found = judge(problem, Course(power, target.row.copy()))
            if found.merit < best.merit:
                return found
    return best


def polish(problem: Problem, best: Scored, effort: int, rng: np.random.Generator) -> Scored:
    """Improve `best` with `effort` leaps for each truck (or for the fixed units together)."""
    fleet = problem.fleet
    trucks = np.flatnonzero(fleet.units["stop_count"] > 1).tolist()
    movers = trucks or list(range(len(fleet.units)))[::2]
    best = settle(problem, trim(problem, refine(problem, best, 0.08, 0.005, 2, rng)))
    settled, has_prices = (
        {best.course.row.tobytes()},
        problem.goal.price.any() or problem.goal.export_price.any(),
    )
    for attempt in range(effort if trucks or len(problem.model.regulators) else min(effort, len(LATTICES))):
        if attempt and best.offset == 0 and not has_prices:
            break  # nothing is left to gain
        fineness, reach = LATTICES[attempt % len(LATTICES)]
        fineness *= 1 if attempt < len(LATTICES) else rng.uniform(0.75, 1.3)
        for u in movers:
            holds = best.offset <= problem.goal.tolerance + 1e-6
            softness = 10 ** rng.uniform(2, 5) if holds else 1.0
            stops = shortlist(fleet, best.course, u, STOPS_AT_ONCE if attempt else 2 * STOPS_AT_ONCE, rng)
            found = leap(problem, best, (u, partner(fleet, u, rng)), fineness, reach, stops, softness)
            found = trim(problem, refine(problem, found, fineness / 2, 0.002, 2, rng))
            if found.course.row.tobytes() not in settled and _is_promising(problem, found, best):
                settled.add(found.course.row.tobytes())
                found = settle(problem, found)
            best = better(best, found)
    return settle(problem, best) if effort else best


def _is_promising(problem: Problem, found: Scored, best: Scored) -> bool:
    if best.offset > problem.goal.tolerance + 1e-6:
        return found.offset < 1.02 * best.offset + 1e-4
    return (
        found.offset < problem.goal.tolerance * 1.02 + 1e-4
        and found.cost < best.cost + 0.02 * problem.goal.cost_scale
    )
