"""The exact method: branch and bound in HiGHS on the convex model, checked by replays in OpenDSS."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.curvature import curvature_allowance, overvoltage_offset
from cosim_controllers.descent import Problem, judge
from cosim_controllers.dispatch import TRUSTED_PU, Dispatcher, Replayed
from cosim_controllers.problem import Course, Goal
from cosim_controllers.program import OFFSET_SCALE, Program

RELATIVE_GAP = 1e-3
OFFSET_GAP = 1e-5
COST_GAP = 1e-3  # of the goal's cost scale
# A larger program would not solve in any useful time.
MAX_TABLE = 10**8  # numbers in the convex model
MAX_ARCS = 500_000  # moves that the trucks could make


class Proof(NamedTuple):
    """How far the search got.

    Both bounds hold for the convex model around the answer, in which the feeder's controls act as they do in
    the answer. A bound that a replay has contradicted is withdrawn.
    """

    offset: float  # no schedule has less, counting the penalty for passing limits
    saving: float | None  # where the band holds: no schedule that holds it is cheaper by more than this
    finished: bool
    doubt: str = ""  # why there is no bound, if more time would not give one
    is_estimate: bool = False  # a truck's other stops were judged with their overvoltage overstated


class Branched(NamedTuple):
    """The end of one branch and bound."""

    found: Course | None  # the model's best schedule
    bound: float  # -inf where there is none
    finished: bool  # whether the gap closed
    is_estimate: bool = False


def prove(search: Dispatcher, deadline: float, enough: float = np.inf) -> Proof:
    """Improve `search.best` until it is proven best, or until `deadline` (on `time.monotonic`).

    It is also done once it has shown that no offset is below `enough`.
    """
    if search.best is None:
        return _no_proof("OpenDSS converged on no schedule.")
    if not search.best.course.power.size:
        return Proof(search.best.offset, None, True)
    if not _fits(search):
        return _no_proof("The program is too large for the exact method. Give the trucks fewer stops.")
    with search.counted():
        while True:
            start = search.best
            branched = _improve(search, start, deadline, enough)
            if not _has_gained(search.goal, start, search.best) or time.monotonic() > deadline:
                return _checked(search, start, search.best, branched)


def _no_proof(doubt: str) -> Proof:
    return Proof(0.0, None, False, doubt)


def _improve(search: Dispatcher, start: Replayed, deadline: float, enough: float) -> Branched:
    """Branch and bound on the model around `start`, and replay what that finds."""
    limits = search.model.limits
    # The margin would shut out schedules on the band's very edge, which a bound has to cover.
    model = replace(search.model, limits=replace(limits, margin=np.zeros_like(limits.margin)))
    problem = Problem(model.corrected(start.course, start.reading).response, search.fleet, search.goal)
    if start.offset <= search.goal.tolerance:
        branched = _least_cost(problem, start.course, deadline)
    else:
        branched = _least_offset(problem, start.course, deadline, enough)
    if branched.found is not None:
        search.model = search.model.corrected(start.course, start.reading)
        search.agree(judge(search.problem, branched.found), effort=0)
    return branched


def _has_gained(goal: Goal, start: Replayed, answer: Replayed) -> bool:
    """Whether `answer` is so much better that the model should be made again around it."""
    if start.offset <= goal.tolerance:
        return start.cost - answer.cost > COST_GAP * goal.cost_scale
    gain = start.offset - answer.offset
    return answer.offset <= goal.tolerance or gain > RELATIVE_GAP * start.offset + OFFSET_GAP


def _checked(search: Dispatcher, start: Replayed, answer: Replayed, branched: Branched) -> Proof:
    """The bound that was found around `start`, unless the search's replays speak against it."""
    if search.largest_model_error > TRUSTED_PU:
        return _no_proof(
            f"The model missed a replay by more than {TRUSTED_PU:g} pu, or OpenDSS did not converge on one: "
            "the units can take the feeder beyond what the model foresees."
        )
    if branched.bound == -np.inf:
        return Proof(0.0, None, False)
    if start.offset <= search.goal.tolerance:
        return _checked_cost(search.goal, answer, branched)
    if branched.bound > search.least_offset:
        return _no_proof(
            f"A replay's {search.least_offset:.6g} is below the model's bound of {branched.bound:.6g}."
        )
    # A schedule that has only now come to hold the band has had no bound put on its cost.
    finished = branched.finished and answer.offset > search.goal.tolerance
    if branched.bound <= 0:  # which no offset is below
        return Proof(0.0, None, finished)
    return Proof(branched.bound, None, finished, is_estimate=branched.is_estimate)


def _checked_cost(goal: Goal, answer: Replayed, branched: Branched) -> Proof:
    if np.any(goal.export_price > goal.price) or np.any(goal.export_price < 0):
        return _no_proof(
            "A price is negative, or export pays more than import costs. The cost is then not convex, "
            "and has no bound."
        )
    if branched.bound > answer.cost:
        return _no_proof("A replay costs less than the model's bound on the cost.")
    return Proof(0.0, answer.cost - branched.bound, branched.finished)


def _fits(search: Dispatcher) -> bool:
    steps, stops = len(search.fleet.rest), search.fleet.units["stop_count"]
    per_slot = 4 * search.model.response.upper.shape[1] + stops.sum() * (np.sum(stops > 1) > 1)
    return bool(steps * np.sum(stops**2) <= MAX_ARCS and steps * stops.sum() * per_slot <= MAX_TABLE)


def _least_offset(problem: Problem, reference: Course, deadline: float, enough: float) -> Branched:
    program = Program(
        problem._replace(goal=problem.goal._replace(tolerance=0.0)), reference, free_routes=True
    )
    program.aim_at_offset()
    branched = _branch(program, RELATIVE_GAP, OFFSET_GAP * OFFSET_SCALE, deadline, enough * OFFSET_SCALE)
    bound = branched.bound / OFFSET_SCALE - curvature_allowance(problem, reference)
    # The allowance covers the reference's own routes only.
    is_estimate = bool(program.trucks) and overvoltage_offset(problem, reference) > OFFSET_GAP
    return branched._replace(bound=bound, is_estimate=is_estimate)


def _least_cost(problem: Problem, reference: Course, deadline: float) -> Branched:
    program = Program(
        problem,
        reference,
        free_routes=True,
        km_matters=problem.goal.km_price > 1e-5 * problem.goal.cost_scale,
    )
    program.aim_at_merit()
    branched = _branch(program, 0.0, COST_GAP, deadline)
    return branched._replace(bound=program.idle_cost() + branched.bound * problem.goal.cost_scale)


def _branch(
    program: Program, relative: float, absolute: float, deadline: float, enough: float = np.inf
) -> Branched:
    """The program's best schedule, and a bound that lies at least the gap below the model's value for it.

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
    if solution is None:  # the reference is a real schedule, so a program without it bounds nothing
        return Branched(None, -np.inf, False)
    found = program.course(solution)
    best = min(best, enough)
    bound = _relaxed_bound(program, relative, absolute, deadline)
    while (cutoff := best - relative * abs(best) - absolute) > bound:
        if time.monotonic() > deadline:
            return Branched(found, bound, False)
        lp.whole(choices, True)
        lp.option(objective_bound=cutoff, mip_rel_gap=relative, mip_abs_gap=absolute)
        hopeful = lp.solve(deadline, integer=True)
        ended = lp.infeasible or (lp.optimal and lp.value >= cutoff)
        # HiGHS drops every branch above the cutoff, so its dual bound speaks only for those below.
        bound = max(bound, cutoff if lp.infeasible else min(lp.dual_bound, cutoff))
        lp.whole(choices, False)
        lp.option(objective_bound=np.inf)
        if ended or hopeful is None:
            return Branched(found, bound, ended)
        program.tighten(hopeful)
        solution, value = held(np.round(hopeful[choices]))
        if solution is not None and value < best:
            found, best = program.course(solution), value
    return Branched(found, cutoff, True)


def _relaxed_bound(program: Program, relative: float, absolute: float, deadline: float) -> float:
    """The bound without the integer conditions, tightened until it gains less than a tenth of the gap."""
    lp = program.lp
    bound = -np.inf
    for _ in range(12):
        if program.relax(deadline, rounds=10) is None:
            break
        if lp.value - bound < 0.1 * (relative * abs(lp.value) + absolute):
            break
        bound = lp.value
    return bound
