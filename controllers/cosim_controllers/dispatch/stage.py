"""The stage value: one step's share of the objective, which the step-by-step searches minimise."""

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import Schedule
from cosim_controllers.jit import inlined, kernel
from cosim_controllers.objective import Objective, control_cost, import_cost, step_penalty
from cosim_controllers.peaks import softened, step_peak_cost
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.prediction import StepSpace, predict, predict_step
from cosim_controllers.surrogate.sensitivity import ResponseModel


def in_stages(problem: Problem, schedule: Schedule, softness_kw: float) -> Problem:
    """`problem`, with its peaks shared out among the steps as they stand in `schedule` (see `peaks.py`)."""
    objective = problem.objective
    if not len(objective.peaks.price):
        return problem
    peaks = softened(objective.peaks, predict(problem.model, schedule).import_kw, softness_kw)
    return problem._replace(objective=objective._replace(peaks=peaks))


def _stage_value(
    model: ResponseModel,
    objective: Objective,
    cost_weight: float,
    t: int,
    power: Floats,
    point: Ints,
    taps: Floats,
    space: StepSpace,
) -> float:
    """Of step `t`, with the controls at `power` and `point`, and the regulators starting from `taps`.

    `space` is left with the taps that the step ends on.
    """
    for g in range(len(taps)):
        space.regulators.taps[g] = taps[g]
    offset, import_kw = predict_step(model, t, power, point, space)
    cost = import_cost(objective, t, import_kw) + control_cost(objective, t, power)
    cost += step_peak_cost(objective.peaks, t, import_kw)
    return step_penalty(objective, offset) + cost_weight * cost


# Merged into its caller it takes a third of the time, but each place that calls it adds seconds of compiling.
stage_value_inlined = inlined(_stage_value)
stage_value = kernel(_stage_value)
