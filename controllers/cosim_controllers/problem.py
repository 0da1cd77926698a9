"""A dispatch problem on the response model, and the value of a schedule in it."""

from typing import NamedTuple

import numpy as np

from cosim_controllers import effort
from cosim_controllers.controls import Controls, Schedule
from cosim_controllers.jit import compiled
from cosim_controllers.models.feasibility import make_feasible, new_repair_space
from cosim_controllers.models.routing import overcrowds
from cosim_controllers.objective import Objective, objective_value, running_cost
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import ResponseModel


class Problem(NamedTuple):
    model: ResponseModel
    controls: Controls
    objective: Objective


class Scored(NamedTuple):
    """A feasible schedule, as the model sees it."""

    schedule: Schedule
    value: float  # of the objective
    offset: float
    cost: float


@compiled
def _score(problem: Problem, schedule: Schedule) -> tuple[float, float, float]:
    km = make_feasible(problem.controls, schedule, new_repair_space(len(schedule.power)))
    prediction = predict(problem.model, schedule)
    cost = running_cost(
        problem.objective, problem.controls, schedule, prediction.import_kw, km, prediction.taps
    )
    value = objective_value(problem.objective, prediction.offsets, cost)
    if overcrowds(problem.controls, schedule.point):
        value = np.inf
    return value, prediction.offsets.sum(), cost


def evaluate(problem: Problem, schedule: Schedule) -> Scored:
    """Make `schedule` feasible, in place, and score it."""
    effort.count(effort.EVALUATIONS)
    return Scored(schedule, *_score(problem, schedule))


def better(first: Scored, second: Scored) -> Scored:
    """The one with the lower value; `first` on a tie."""
    return second if second.value < first.value else first
