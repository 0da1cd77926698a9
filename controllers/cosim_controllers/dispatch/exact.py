"""The exact method: branch and bound on the response model around the answer, corrected by replays.

Where the band does not hold it bounds the offset; where it holds, the cost. A schedule that is much better than
the answer moves the model, and the bound is found again. A truck, alone or with one fixed unit, is bounded by branch
and price on that model as it is. Everything else is bounded by HiGHS on the model made convex.
"""

import time
from typing import NamedTuple

import numpy as np

from cosim_controllers.controls import Schedule, trucks_of
from cosim_controllers.dispatch.incumbent import Incumbent, Replayed
from cosim_controllers.dispatch.search import TRUSTED_PU, DispatchSearch
from cosim_controllers.milp.branch_and_bound import Branched, Gap, branch_and_bound
from cosim_controllers.milp.curvature import curvature_allowance, overvoltage_offset
from cosim_controllers.milp.cuts import OFFSET_SCALE
from cosim_controllers.milp.decomposition.branch_and_price import branch_and_price, compile_kernels
from cosim_controllers.milp.decomposition.relaxation import Weights, can_relax, can_relax_cost
from cosim_controllers.milp.program import Aim, Program
from cosim_controllers.objective import Objective
from cosim_controllers.problem import Problem, evaluate

OFFSET_GAP = Gap(relative=1e-3, absolute=1e-5)
COST_GAP = Gap(relative=0.0, absolute=1e-3)  # of the cost scale
# Of the cost scale, for an offset of 1. Any price gives a bound, and a low one gives it sooner. But a slight excess
# may then cost less than a truck's trip, so the next is tried while the bound is loose, and HiGHS after the last.
OFFSET_PRICES = (1e3, 1e6)
LOOSE_GAPS = 3  # a bound that ends this many gaps below the answer has gained by leaving the band
# A larger program would not solve in any useful time.
MAX_NUMBERS = 10**8  # in the convex model
TABLES = 4  # of the convex model, each with a number for every slot and column
MAX_ARCS = 500_000  # moves that the trucks could make


class ModelBound(NamedTuple):
    """How far the branch and bound got.

    Both bounds hold for the model around the answer, in which the feeder's controls act as they do in
    the answer. A bound that a replay has contradicted is withdrawn.
    """

    offset: float  # no schedule has less, counting the penalty for passing limits
    saving: float | None  # where the band holds: no schedule that holds it is cheaper by more than this
    finished: bool
    doubt: str = ""  # why there is no bound, if more time would not give one
    is_estimate: bool = False  # a truck's other stops were judged with their overvoltage overstated
    takes_tangent: bool = False  # the model was made convex, with overvoltage along its tangent


def find_bound(search: DispatchSearch, seconds: float, enough: float = np.inf) -> ModelBound:
    """Improve the answer of a `search` that has run, and bound it.

    Args:
        seconds: The time that it may take.
        enough: It is also done once it has shown that no offset is below this.
    """
    incumbent = search.incumbent
    if incumbent.best is None:
        return _no_bound("OpenDSS converged on no schedule.")
    if not incumbent.best.schedule.power.size:
        return ModelBound(incumbent.best.offset, None, finished=True)
    if search.controls.travel.partial_steps and trucks_of(search.controls):
        return _no_bound(
            "With partial_steps a truck delivers in the step in which it arrives, but the exact method's "
            "moves take whole steps. Leave out partial_steps to get a bound."
        )
    if not _fits(search.problem):
        return _no_bound("The program is too large for the exact method. Give the trucks fewer stops.")
    if can_relax(search.problem):
        compile_kernels(search.problem)
    deadline = time.monotonic() + seconds
    offset_prices = list(OFFSET_PRICES)
    while True:
        start = incumbent.best
        problem = _problem_around(search, start)
        holds = start.offset <= search.objective.tolerance
        can_price = bool(offset_prices) and can_relax_cost(problem.objective)
        decomposes = can_relax(problem) and (not holds or can_price)
        if decomposes and holds:
            branched = _least_cost_by_prices(problem, start.schedule, offset_prices[0], deadline)
        elif decomposes:
            only_offset = Weights(offset=1.0, cost=0.0)
            branched = branch_and_price(problem, start.schedule, only_offset, OFFSET_GAP, deadline, enough)
        elif holds:
            branched = _least_cost(problem, start.schedule, deadline)
        else:
            branched = _least_offset(problem, start.schedule, deadline, enough)
        if branched.found is not None:
            search.correct(start)
            search.converge(evaluate(search.problem, branched.found), rounds=0)
        has_gained = _has_gained(search.objective, start, incumbent.best)
        is_loose = decomposes and holds and _is_loose(search.objective, incumbent.best, branched)
        if is_loose:
            branched = branched._replace(finished=False)
        if not (has_gained or is_loose) or time.monotonic() > deadline:
            break
        if not has_gained:
            del offset_prices[0]

    if incumbent.largest_model_error_pu > TRUSTED_PU:
        return _no_bound(
            f"The model missed a replay by more than {TRUSTED_PU:g} pu, or OpenDSS did not converge on one: "
            "the units can take the feeder beyond what the model foresees."
        )
    if branched.bound == -np.inf:
        return ModelBound(0.0, None, finished=False)
    if holds:
        bound = _checked_cost(problem.objective, incumbent.best, branched)
    else:
        bound = _checked_offset(problem, incumbent, incumbent.best, branched)
    if decomposes:
        return bound
    # The allowance for curvature covers the reference's own routes only.
    is_estimate = (
        bound.offset > 0
        and bool(trucks_of(problem.controls))
        and overvoltage_offset(problem, start.schedule) > OFFSET_GAP.absolute
    )
    return bound._replace(is_estimate=is_estimate, takes_tangent=True)


def _no_bound(doubt: str) -> ModelBound:
    return ModelBound(0.0, None, finished=False, doubt=doubt)


def _fits(problem: Problem) -> bool:
    stops = problem.controls.stores["stop_count"]
    steps = len(problem.controls.idle_point)
    per_slot = TABLES * problem.model.upper.shape[1]
    if len(trucks_of(problem.controls)) > 1:  # their slots share a placement, and its overlaps
        per_slot += stops.sum()
    return bool(steps * np.sum(stops**2) <= MAX_ARCS and steps * stops.sum() * per_slot <= MAX_NUMBERS)


def _problem_around(search: DispatchSearch, start: Replayed) -> Problem:
    """With no margin, which would shut out schedules on the band's very edge that a bound has to cover."""
    surrogate = search.surrogate.with_margin(np.zeros_like(search.surrogate.limits.margin))
    return Problem(
        surrogate.corrected(start.schedule, start.measured).model, search.controls, search.objective
    )


def _least_offset(problem: Problem, reference: Schedule, deadline: float, enough: float) -> Branched:
    strict = problem._replace(objective=problem.objective._replace(tolerance=0.0))
    program = Program(strict, reference, Aim.OFFSET, free_routes=True)
    gap = OFFSET_GAP._replace(absolute=OFFSET_GAP.absolute * OFFSET_SCALE)
    branched = branch_and_bound(program, gap, deadline, enough * OFFSET_SCALE)
    return branched._replace(bound=branched.bound / OFFSET_SCALE - curvature_allowance(problem, reference))


def _least_cost(problem: Problem, reference: Schedule, deadline: float) -> Branched:
    program = Program(problem, reference, Aim.VALUE, free_routes=True)
    branched = branch_and_bound(program, COST_GAP, deadline)
    return branched._replace(bound=program.base_cost() + branched.bound * problem.objective.cost_scale)


def _least_cost_by_prices(
    problem: Problem, reference: Schedule, offset_price: float, deadline: float
) -> Branched:
    scale = problem.objective.cost_scale
    branched = branch_and_price(problem, reference, Weights(offset_price, 1 / scale), COST_GAP, deadline)
    return branched._replace(bound=branched.bound * scale)


def _is_loose(objective: Objective, answer: Replayed, branched: Branched) -> bool:
    return answer.cost - branched.bound > LOOSE_GAPS * COST_GAP.absolute * objective.cost_scale


def _has_gained(objective: Objective, start: Replayed, answer: Replayed) -> bool:
    """Whether `answer` is so much better that the model should be made again around it."""
    if start.offset <= objective.tolerance:
        return start.cost - answer.cost > COST_GAP.absolute * objective.cost_scale
    return answer.offset <= objective.tolerance or start.offset - answer.offset > OFFSET_GAP.at(start.offset)


def _checked_offset(
    problem: Problem, incumbent: Incumbent, answer: Replayed, branched: Branched
) -> ModelBound:
    """The bound that was found, unless a replay speaks against it."""
    if branched.bound > incumbent.least_offset:
        return _no_bound(
            f"A replay's {incumbent.least_offset:.6g} is below the model's bound of {branched.bound:.6g}."
        )
    # A schedule that has only now come to hold the band has had no bound put on its cost.
    finished = branched.finished and answer.offset > problem.objective.tolerance
    return ModelBound(max(branched.bound, 0.0), None, finished)


def _checked_cost(objective: Objective, answer: Replayed, branched: Branched) -> ModelBound:
    if np.any(objective.export_price > objective.import_price) or np.any(objective.export_price < 0):
        return _no_bound(
            "A price is negative, or export pays more than import costs. The cost is then not convex, "
            "and has no bound."
        )
    if branched.bound > answer.cost:
        return _no_bound("A replay costs less than the model's bound on the cost.")
    return ModelBound(0.0, answer.cost - branched.bound, branched.finished)
