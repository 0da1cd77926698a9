"""What the convex model's tangent of overvoltage can hide from a bound.

Voltage bends downwards with power, so its tangent overstates the overvoltage of other schedules. Let f be a
step's offset on the response model, and r the answer's powers in that step. Where r is best on the convex
model, no schedule on the same routes beats it by more than the sum over the steps of

    max over p of  f(r) + ∇f(r) · (p − r) − f(p).

This is 0 where f is convex, as it is for one power alone. It is not where two powers can offset each other.
"""

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, Controls, Schedule
from cosim_controllers.milp.convex import ConvexModel
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.feedback import folded_model, folded_points
from cosim_controllers.surrogate.prediction import predict

SAMPLES = 1024  # of a step's powers, among which the maximum is sought
# Samples are drawn from a box this much too wide and then clipped, since the maximum lies on a face.
OVERREACH = 1.5


def overvoltage_offset(problem: Problem, schedule: Schedule) -> float:
    """The part of the offset of `schedule` that is above the band."""
    convex = _around(problem, schedule)
    return float(np.sum(np.maximum(convex.rise - convex.upper, 0) ** 2))


def curvature_allowance(problem: Problem, schedule: Schedule) -> float:
    """The offset to take off a bound that was found on the convex model around `schedule`."""
    convex = _around(problem, schedule)
    shares = np.random.default_rng(0).uniform(-OVERREACH, OVERREACH, (SAMPLES, schedule.power.shape[1]))
    shares = np.clip(shares, -1, 1)
    steps = np.flatnonzero(np.any(convex.rise > convex.upper, axis=1)).tolist()
    return sum(_dip_below_tangent(convex, t, _powers(problem.controls, schedule, t, shares)) for t in steps)


def _around(problem: Problem, schedule: Schedule) -> ConvexModel:
    taps = predict(problem.model, schedule).taps
    point = folded_points(problem.model, np.arange(schedule.power.shape[1]), schedule.point)
    model = folded_model(problem.model, schedule)
    return ConvexModel(model, np.arange(len(schedule.power)), point, schedule.power, taps)


def _powers(controls: Controls, schedule: Schedule, t: int, shares: Floats) -> Floats:
    """Powers that step `t` could have, from shares between -1 and 1 of each one's range."""
    power = controls.low[t] + (controls.high[t] - controls.low[t]) * (shares + 1) / 2
    for store in controls.stores[controls.stores["reactive_control"] != NO_CONTROL]:
        spare_kvar = np.sqrt(np.maximum(store["kva"] ** 2 - power[:, store["control"]] ** 2, 0))
        power[:, store["reactive_control"]] = shares[:, store["reactive_control"]] * spare_kvar
    return np.where(schedule.point[t] == ON_ROAD, 0, power)


def _dip_below_tangent(convex: ConvexModel, t: int, samples: Floats) -> float:
    """How far the offset of step `t` falls below its tangent at the reference, at worst."""

    def excess(moved: Floats) -> Floats:
        return moved - np.clip(moved, convex.lower[t], convex.upper[t])

    at_reference = excess(convex.rise[t])
    slope = 2 * convex.rise_slope[t] @ at_reference
    tangent = np.sum(at_reference**2) + (samples - convex.reference[t]) @ slope
    moved = convex.monitored[np.full(len(samples), t)].movement(samples)
    return float(np.max(tangent - np.sum(excess(moved) ** 2, axis=1), initial=0))
