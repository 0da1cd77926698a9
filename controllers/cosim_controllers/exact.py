"""The exact method: branch and bound in HiGHS on the convex model, checked by replays in OpenDSS."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.descent import Problem, judge
from cosim_controllers.dispatch import Dispatcher
from cosim_controllers.problem import Course
from cosim_controllers.program import OFFSET_SCALE, Program

RELATIVE_GAP = 1e-3
OFFSET_GAP = 1e-5
COST_GAP = 1e-3  # of the goal's cost scale
# A larger program would not solve in any useful time.
MAX_TABLE = 10**8  # numbers in the convex model
MAX_ARCS = 500_000  # moves that the trucks could make


class Proof(NamedTuple):
    """How far the search got. Both bounds hold for the convex model around the answer."""

    offset: float  # no schedule has less
    saving: float | None  # where the band holds: no schedule that holds it is cheaper by more than this
    finished: bool


def prove(search: Dispatcher, deadline: float, enough: float = np.inf) -> Proof:
    """Improve `search.best` until it is proven best, or until `deadline` (on `time.monotonic`).

    It is also done once it has shown that no offset is below `enough`.
    """
    with search.counted():
        return _prove(search, deadline, enough)


def _prove(search: Dispatcher, deadline: float, enough: float) -> Proof:
    proof = Proof(0.0, None, False)
    while (best := search.best) is not None and best.course.power.size and _fits(search):
        holds = best.offset <= search.goal.tolerance
        limits = search.model.limits
        model = replace(search.model, limits=limits if holds else replace(limits, margin=0 * limits.margin))
        problem = Problem(model.corrected(best.course, best.reading).response, search.fleet, search.goal)
        if holds:
            found, bound, finished = _least_cost(problem, best.course, deadline)
        else:
            found, bound, finished = _least_offset(problem, best.course, deadline, enough)
        if found is not None:
            search.model = search.model.corrected(best.course, best.reading)
            search.agree(judge(search.problem, found), effort=0)
        answer = search.best or best
        if holds:
            proof = Proof(
                0.0, max(bound - (best.cost - answer.cost), 0.0) if bound < np.inf else None, finished
            )
        else:
            proof = Proof(max(min(bound, answer.offset), 0.0), None, finished)
        gain = (
            (best.cost - answer.cost) / search.goal.cost_scale > COST_GAP
            if holds
            else (
                best.offset - answer.offset > RELATIVE_GAP * best.offset + OFFSET_GAP
                or answer.offset <= search.goal.tolerance
            )
        )
        if not gain or time.monotonic() > deadline:
            return proof
    return Proof(best.offset, None, True) if best and not best.course.power.size else proof


def _fits(search: Dispatcher) -> bool:
    steps, stops = len(search.fleet.rest), search.fleet.units["stop_count"]
    per_slot = 4 * search.model.response.upper.shape[1] + stops.sum() * (np.sum(stops > 1) > 1)
    return bool(steps * np.sum(stops**2) <= MAX_ARCS and steps * stops.sum() * per_slot <= MAX_TABLE)


def _least_offset(
    problem: Problem, reference: Course, deadline: float, enough: float
) -> tuple[Course | None, float, bool]:
    program = Program(
        problem._replace(goal=problem.goal._replace(tolerance=0.0)), reference, free_routes=True
    )
    program.aim_at_offset()
    found, _, bound, finished = _branch(
        program, RELATIVE_GAP, OFFSET_GAP * OFFSET_SCALE, deadline, enough * OFFSET_SCALE
    )
    return found, bound / OFFSET_SCALE, finished


def _least_cost(problem: Problem, reference: Course, deadline: float) -> tuple[Course | None, float, bool]:
    program = Program(
        problem,
        reference,
        free_routes=True,
        km_matters=problem.goal.km_price > 1e-5 * problem.goal.cost_scale,
    )
    program.aim_at_merit()
    found, start, bound, finished = _branch(program, 0.0, COST_GAP, deadline)
    return found, (start - bound) * problem.goal.cost_scale, finished


def _branch(
    program: Program, relative: float, absolute: float, deadline: float, enough: float = np.inf
) -> tuple[Course | None, float, float, bool]:
    """A schedule better than the reference, if any; the reference's value; a bound; whether the gap closed.

    Each round asks HiGHS for a solution below the best by the gap. Its routes and directions are then held
    while tangents are added, so the same hopeful solution never comes back.
    """
    lp, reference, fleet = program.lp, program.reference, program.fleet
    choices = np.concatenate([program.discharging.ravel(), *(at.ravel() for at in program.at.values())])

    def held(values: Floats) -> tuple[Floats | None, float]:
        lp.bound(choices, values, values)
        solution = program.relax(deadline)
        value = np.inf if solution is None else lp.value
        lp.bound(choices, 0, 1)
        return solution, value

    routes = [reference.row[:, [u]] == fleet.stops[u, : at.shape[1]] for u, at in program.at.items()]
    solution, best = held(
        np.concatenate([(reference.power[:, : len(fleet.units)] > 0).ravel(), *map(np.ravel, routes)])
    )
    start, found = best, None if solution is None else program.course(solution)
    best, bound = min(best, enough), -np.inf
    for _ in range(12):
        if program.relax(deadline, rounds=10) is None or lp.value - bound < 0.1 * (
            relative * abs(lp.value) + absolute
        ):
            break
        bound = lp.value
    while (cutoff := best - relative * abs(best) - absolute if best < np.inf else best) > bound:
        if time.monotonic() > deadline:
            return found, start, bound, False
        lp.whole(choices, True)
        lp.option(objective_bound=cutoff, mip_rel_gap=relative, mip_abs_gap=absolute)
        hopeful = lp.solve(deadline, integer=True)
        ended = lp.infeasible or (lp.optimal and lp.value >= cutoff)
        bound = max(bound, cutoff if ended else min(lp.dual_bound, cutoff))
        lp.whole(choices, False)
        lp.option(objective_bound=np.inf)
        if ended or hopeful is None:
            return found, start, bound, ended
        program.tighten(hopeful)
        solution, value = held(np.round(hopeful[choices]))
        if solution is not None and value < best:
            found, best = program.course(solution), value
    return found, start, bound, True
