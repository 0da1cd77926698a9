"""The lower layer's swarm (see `swarm.py`), on the response model or on any network model."""

import math
from typing import NamedTuple

import numpy as np

from cosim_controllers import effort
from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.controls import Schedule
from cosim_controllers.dispatch.particles import decode_into, decoded, gene_count, warm_starts
from cosim_controllers.jit import compiled, kernel
from cosim_controllers.models.feasibility import RepairSpace, new_repair_space
from cosim_controllers.network import MonitoredLimits, NetworkModel
from cosim_controllers.objective import objective_value, running_cost
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.prediction import (
    Prediction,
    StepSpace,
    new_prediction,
    new_step_space,
    predict_into,
)
from cosim_controllers.swarm import Swarm, advance, copy_swarm, leader, minimise, new_swarm


class SwarmAnswer(NamedTuple):
    schedule: Schedule
    history: Floats  # the best value after each iteration


class _Workspace(NamedTuple):
    schedule: Schedule
    repair: RepairSpace
    step: StepSpace
    prediction: Prediction


def initial_swarm(problem: Problem, method: str, particles: int, iterations: int, seed: int) -> Swarm:
    """A swarm for `problem`, half of it at warm starts. `method` is a key of `swarm.METHODS`."""
    starts = warm_starts(problem, math.ceil(particles / 2), seed)
    return new_swarm(method, particles, iterations, gene_count(problem.controls), seed, starts)


def run_swarm(problem: Problem, start: Swarm) -> SwarmAnswer:
    """Run a copy of `start` on the response model."""
    answer = _run_compiled(problem, start)
    effort.count(effort.EVALUATIONS, len(answer.history) * len(start.position))
    return answer


def run_swarm_on(
    network: NetworkModel, limits: MonitoredLimits, problem: Problem, start: Swarm
) -> SwarmAnswer:
    """The same search, asking `network` about every particle in place of the problem's own model."""

    def value_of(genes: Singles) -> float:
        effort.count(effort.EVALUATIONS)
        schedule, km = decoded(problem.controls, genes)
        measured = network(schedule)
        if measured is None:
            return np.inf
        taps = np.vstack([problem.model.start_taps, measured.taps])
        cost = running_cost(problem.objective, problem.controls, schedule, measured.import_kw, km, taps)
        return objective_value(problem.objective, measured.offsets(limits), cost)

    found = minimise(lambda positions: np.array([value_of(genes) for genes in positions]), copy_swarm(start))
    schedule, _ = decoded(problem.controls, found.position)
    return SwarmAnswer(schedule, found.history)


@compiled
def _run_compiled(problem: Problem, start: Swarm) -> SwarmAnswer:
    swarm = copy_swarm(start)
    idle_point = problem.controls.idle_point
    space = _Workspace(
        Schedule(np.zeros(idle_point.shape), idle_point.copy()),
        new_repair_space(len(idle_point)),
        new_step_space(problem.model),
        new_prediction(problem.model),
    )
    fitness = np.empty(len(swarm.position))
    for iteration in range(len(swarm.history)):
        _score_all(problem, swarm.position, space, fitness)
        advance(swarm, fitness, iteration)
    decode_into(problem.controls, swarm.own_best[leader(swarm)], space.schedule, space.repair)
    return SwarmAnswer(space.schedule, swarm.history)


@kernel
def _score_all(problem: Problem, position: Singles, space: _Workspace, fitness: Floats) -> None:
    """A kernel of its own, so that threads do not contend for the shared arrays' reference counts."""
    for i in range(len(fitness)):
        km = decode_into(problem.controls, position[i], space.schedule, space.repair)
        predict_into(problem.model, space.schedule, space.step, space.prediction)
        cost = running_cost(
            problem.objective,
            problem.controls,
            space.schedule,
            space.prediction.import_kw,
            km,
            space.prediction.taps,
        )
        fitness[i] = objective_value(problem.objective, space.prediction.offsets, cost)
