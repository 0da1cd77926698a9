"""The lower layer's swarm, on either evaluator."""

from collections.abc import Callable

import numpy as np

from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.compiled import compiled, kernel
from cosim_controllers.decoding import decode, gene_count, warm_starts
from cosim_controllers.objective import merit, running_cost
from cosim_controllers.problem import Course, Fleet, Goal
from cosim_controllers.response import Response, Scratch, new_scratch, respond
from cosim_controllers.swarm import Swarm, advance, copy_swarm, leader, minimise, new_swarm

# How a controller sees the grid: schedules in; each one's offset and import by step out.
# A schedule that could not be solved has infinite offsets.
Evaluator = Callable[[list[Course]], list[tuple[Floats, Floats]]]


def launch(
    model: Response, fleet: Fleet, goal: Goal, method: str, particles: int, iterations: int, seed: int
) -> Swarm:
    """A swarm for this problem, half of it warm."""
    starts = warm_starts(model, fleet, goal, (particles + 1) // 2, seed)
    return new_swarm(method, particles, iterations, gene_count(fleet), seed, starts)


@compiled
def decoded(fleet: Fleet, genes: Singles) -> tuple[Course, float]:
    course = Course(np.zeros(fleet.rest.shape), fleet.rest.copy())
    return course, decode(fleet, genes, course.power, course.row, np.empty((3, len(fleet.rest) + 1)))


@kernel
def _score_all(
    model: Response,
    fleet: Fleet,
    goal: Goal,
    position: Singles,
    course: Course,
    scratch: Scratch,
    work: Floats,
    taps: Floats,
    fitness: Floats,
) -> None:
    """Apart from `fly`, so that threads do not contend for the shared arrays' reference counts."""
    corridor, offsets, imports = work[:3], work[3, :-1], work[4, :-1]
    for i in range(len(fitness)):
        km = decode(fleet, position[i], course.power, course.row, corridor)
        respond(model, course.power, course.row, scratch, offsets, imports, taps)
        fitness[i] = merit(goal, offsets, running_cost(goal, imports, course.power, fleet.curtailable_kw, km))


@compiled
def fly(model: Response, fleet: Fleet, goal: Goal, start: Swarm) -> tuple[Course, Floats]:
    """Run a copy of `start` on the response model: the best schedule, and the best merit by iteration."""
    swarm, steps, scratch = copy_swarm(start), len(fleet.rest), new_scratch(model)
    course, fitness = Course(np.zeros(fleet.rest.shape), fleet.rest.copy()), np.empty(len(swarm.position))
    work, taps = np.empty((5, steps + 1)), np.empty((steps + 1, len(model.regulators)))
    for iteration in range(len(swarm.history)):
        _score_all(model, fleet, goal, swarm.position, course, scratch, work, taps, fitness)
        advance(swarm, fitness, iteration)
    decode(fleet, swarm.own_best[leader(swarm)], course.power, course.row, work[:3])
    return course, swarm.history


def fly_on(evaluate: Evaluator, fleet: Fleet, goal: Goal, start: Swarm) -> tuple[Course, Floats]:
    """The same search as `fly`, asking `evaluate` about every particle."""

    def fitness(positions: Singles) -> Floats:
        courses, kms = zip(*(decoded(fleet, genes) for genes in positions), strict=True)
        return np.array(
            [
                merit(goal, offsets, running_cost(goal, imports, course.power, fleet.curtailable_kw, km))
                for course, km, (offsets, imports) in zip(courses, kms, evaluate(list(courses)), strict=True)
            ]
        )

    found = minimise(fitness, copy_swarm(start))
    return decoded(fleet, found.position)[0], found.history
