"""Plans a restoration by the quickest method that suits it."""

import numpy as np

from cosim_controllers.restoration.labels import MOST_LABELS, in_turn
from cosim_controllers.restoration.problem import RestorationPlan, RestorationProblem
from cosim_controllers.restoration.program import improved

SAME_VALUE = 1e-9  # as a share
QUICK_LABELS = 100
MOST_QUICK_PICKUPS = 40
MOST_ORDERS = 3  # in which the units take their turns


def best_restoration(problem: RestorationProblem, is_quick: bool = False) -> RestorationPlan:
    """The plan of the highest value that is found.

    Label setting finds it where one unit alone can act. Otherwise the mixed-integer program starts from that.

    Args:
        is_quick: Whether to do without the program, unless it is small and has a unit that can only follow.
    """
    pickups = problem.pickups
    units = list(range(len(problem.units)))
    acting = [u for u in units if u in pickups.unit]
    idle = [u for u in units if u not in acting]
    most_labels = QUICK_LABELS if is_quick else MOST_LABELS
    firsts = range(max(min(len(acting), MOST_ORDERS), 1))
    plans = [in_turn(problem, [*acting[k:], *acting[:k], *idle], most_labels) for k in firsts]
    plan = max(plans, key=lambda each: each.value)
    most = _most_value(problem)
    if plan.value >= most * (1 - SAME_VALUE):
        return plan._replace(bound=plan.value)

    may_join = np.array(
        [
            pickups.covers[:, unit.blocks].any(axis=1) & (pickups.unit != u)
            for u, unit in enumerate(problem.units)
        ]
    )
    may_join &= pickups.is_island & pickups.takes_followers
    has_stop_limit = any(0 < unit.new_stops < unit.is_new_stop.sum() for unit in problem.units)
    is_alone = len(acting) == 1 and not may_join.any() and not has_stop_limit
    if is_alone and (is_quick or not problem.is_divisible):
        return plan._replace(bound=min(plan.bound, most))
    if is_quick and not (may_join[idle].any() and len(pickups.slot) <= MOST_QUICK_PICKUPS):
        return plan._replace(bound=most)
    better = improved(problem, plan)
    if better is None:
        return plan._replace(bound=most)
    is_better = better.value > plan.value * (1 + SAME_VALUE)
    return (better if is_better else plan)._replace(bound=min(max(better.bound, plan.value), most))


def _most_value(problem: RestorationProblem) -> float:
    """Of the best pickup of each unit, and of the ties, in each slot; or of one that covers all the others."""
    pickups = problem.pickups
    most = 0.0
    for t in np.unique(pickups.slot):
        now = pickups.slot == t
        value = pickups.value[now]
        covers = pickups.covers[now]
        if (covers[value.argmax()] == covers.any(axis=0)).all():
            most += value.max()
        else:
            most += sum(value[pickups.unit[now] == unit].max() for unit in np.unique(pickups.unit[now]))
    return float(most)
