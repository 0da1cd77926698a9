"""What the convex model's tangent of overvoltage can hide from a bound.

Voltage bends downwards with power, so its tangent overstates the overvoltage of other schedules. Let f be a
step's offset on the response model, and r the answer's powers in that step. Where r is best on the convex
model, no schedule on the same routes beats it by more than the sum over the steps of

    max over p of  f(r) + ∇f(r) · (p − r) − f(p).

This is 0 where f is convex, as it is for one power alone. It is not where two powers can offset each other.
"""

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.convex import ConvexModel
from cosim_controllers.descent import Problem
from cosim_controllers.problem import ROAD, Course, Fleet
from cosim_controllers.response import gradient, movement, predict

SAMPLES = 1024  # of a step's powers, among which the maximum is sought
# Samples are drawn from a box this much too wide and then clipped, since the maximum lies on a face.
OVERREACH = 1.5


def overvoltage_offset(problem: Problem, course: Course) -> float:
    """The part of the offset of `course` that is above the band."""
    convex = _around(problem, course)
    return float(np.sum(np.maximum(convex.rise - convex.upper, 0) ** 2))


def curvature_allowance(problem: Problem, course: Course) -> float:
    """The offset to take off a bound that was found on the convex model around `course`."""
    convex = _around(problem, course)
    shares = np.random.default_rng(0).uniform(-OVERREACH, OVERREACH, (SAMPLES, course.power.shape[1]))
    steps = np.flatnonzero(np.any(convex.rise > convex.upper, axis=1)).tolist()
    return sum(
        _dip_below_tangent(convex, t, _powers(problem.fleet, course, t, np.clip(shares, -1, 1)))
        for t in steps
    )


def _around(problem: Problem, course: Course) -> ConvexModel:
    taps = predict(problem.model, course)[2]
    return ConvexModel(problem.model, np.arange(len(course.power)), course.row, course.power, taps)


def _powers(fleet: Fleet, course: Course, t: int, shares: Floats) -> Floats:
    """Powers that step `t` could have, from shares between -1 and 1 of each one's range."""
    power = fleet.curtailable_kw[t] * (shares - 1) / 2
    for u, unit in enumerate(fleet.units):
        power[:, u] = shares[:, u] * unit["kw"]
        if (lever := unit["reactive_lever"]) >= 0:
            spare_kvar = np.sqrt(np.maximum(unit["kva"] ** 2 - power[:, u] ** 2, 0))
            power[:, lever] = shares[:, lever] * spare_kvar
    return power * (course.row[t] != ROAD)


def _dip_below_tangent(convex: ConvexModel, t: int, samples: Floats) -> float:
    """How far the offset of step `t` falls below its tangent at the reference, at worst."""
    power = np.vstack([convex.reference[t], samples])
    table = np.broadcast_to(convex.watched[t], (len(power), *convex.watched[t].shape))
    overlap = np.broadcast_to(convex.overlap[t], (len(power), *convex.overlap[t].shape))
    moved = movement(table, overlap, power)
    excess = moved - np.clip(moved, convex.lower[t], convex.upper[t])
    offset = np.sum(excess**2, axis=1)
    slope = 2 * gradient(table[:1], overlap[:1], power[:1])[0] @ excess[0]
    tangent = offset[0] + (power - power[0]) @ slope
    return float(np.max(tangent - offset))
