"""The voltage offset (eq 20-21), and the one number by which schedules are ranked."""

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.compiled import inlined, kernel
from cosim_controllers.problem import Goal

# The whole range of cost weighs as much as an offset of 1e-6, so cost decides only among equal offsets.
COST_WEIGHT = 1e-6
# A square is flat at the band's edge, where any saving would buy a little excess. This slope forbids that.
EDGE_WEIGHT = 1e-3


def band_excess(value: Floats, low: Floats, high: Floats) -> Floats:
    """Distance outside the band (eq 21)."""
    return np.maximum(np.maximum(value - high, low - value), 0)


def voltage_offset(voltage_pu: Floats, low: Floats, high: Floats, weight: Floats) -> Floats:
    """Eq 20 for each row of `voltage_pu`. A node weighs the step's hours over its bus's number of phases."""
    return (band_excess(voltage_pu, low, high) / (high - low)) ** 2 @ weight


@inlined
def step_penalty(goal: Goal, offset: float) -> float:
    return offset + EDGE_WEIGHT * np.sqrt(offset) if goal.tolerance == 0 else offset


@inlined
def step_cost(goal: Goal, t: int, import_kw: float) -> float:
    return goal.price[t] * max(import_kw, 0.0) + goal.export_price[t] * min(import_kw, 0.0)


@kernel
def running_cost(goal: Goal, imports: Floats, power: Floats, curtailable_kw: Floats, km: float) -> float:
    """What a schedule costs in purchases, curtailment and driving."""
    cost = goal.km_price * km
    for t in range(len(imports)):
        cost += step_cost(goal, t, imports[t])
    if goal.curtail_price > 0:
        for t in range(len(imports)):
            for lever in range(power.shape[1]):
                if curtailable_kw[t, lever] > 0:
                    cost -= goal.curtail_price * power[t, lever]
    return cost


@kernel
def merit(goal: Goal, offsets: Floats, cost: float) -> float:
    """Lower is better. An offset that is infinite, from a failed solve, stays infinite."""
    penalty = 0.0
    for t in range(len(offsets)):
        if offsets[t] == np.inf:
            return np.inf
        penalty += step_penalty(goal, offsets[t])
    return max(penalty - goal.tolerance, 0.0) + COST_WEIGHT * cost / goal.cost_scale


def rank(offset: float, cost: float, tolerance: float, cost_scale: float) -> tuple[bool, float]:
    """The sort key of a result from OpenDSS (eq 22): whatever holds the band beats whatever does not."""
    return offset > tolerance, max(offset - tolerance, 0.0) + COST_WEIGHT * cost / cost_scale
