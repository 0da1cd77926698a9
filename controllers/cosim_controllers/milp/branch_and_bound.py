"""Branch and bound with outer approximation (Duran and Grossmann), in HiGHS.

Each round asks HiGHS for a solution below the best by the gap. Its routes and directions are then held while
tangents are added, so the same relaxed solution never comes back. When there is none, the gap is closed.
"""

import time
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.milp.program import Program

# The bound without the integer conditions is tightened in batches, until one gains only a share of the gap.
ROOT_BATCHES = 12
CUT_ROUNDS_A_BATCH = 10
LEAST_GAIN_SHARE = 0.1


class Gap(NamedTuple):
    """How far above its bound an answer may be, in the program's own units."""

    relative: float
    absolute: float

    def at(self, value: float) -> float:
        """The gap for an answer of this value."""
        return self.relative * abs(value) + self.absolute


class Branched(NamedTuple):
    found: Schedule | None  # the model's best
    bound: float  # −infinity where there is none
    finished: bool  # whether the gap closed


def branch_and_bound(program: Program, gap: Gap, deadline: float, enough: float = np.inf) -> Branched:
    """The program's best schedule, and a bound that lies at least the gap below the model's value for it.

    Args:
        deadline: On `time.monotonic`.
        enough: The search is also done once it has shown that no value is below this.
    """
    lp = program.lp
    choices = program.choices()
    found, best = _solve_with(program, program.choices_in(program.reference), deadline)
    if found is None:  # the reference is a real schedule, so a program without it bounds nothing
        return Branched(None, -np.inf, finished=False)
    best = min(best, enough)
    bound = _relaxed_bound(program, gap, deadline)
    while (cutoff := best - gap.at(best)) > bound:
        if time.monotonic() > deadline:
            return Branched(found, bound, finished=False)
        lp.set_integer(choices, True)
        lp.option(objective_bound=cutoff, mip_rel_gap=gap.relative, mip_abs_gap=gap.absolute)
        relaxed = lp.solve(deadline, integer=True)
        finished = lp.infeasible or (lp.optimal and lp.value >= cutoff)
        # HiGHS drops every branch above the cutoff, so its dual bound speaks only for those below.
        bound = max(bound, cutoff if lp.infeasible else min(lp.dual_bound, cutoff))
        lp.set_integer(choices, False)
        lp.option(objective_bound=np.inf)
        if finished or relaxed is None:
            return Branched(found, bound, finished)
        program.cut_off(relaxed)
        schedule, value = _solve_with(program, np.round(relaxed[choices]), deadline)
        if value < best:
            found = schedule
            best = value
    return Branched(found, cutoff, finished=True)


def _solve_with(program: Program, choices: Floats, deadline: float) -> tuple[Schedule | None, float]:
    """The best schedule that makes these whole-number choices, and its value."""
    lp = program.lp
    lp.bound(program.choices(), choices, choices)
    solution = program.solve_relaxed(deadline)
    lp.bound(program.choices(), 0, 1)
    if solution is None:
        return None, np.inf
    return program.schedule(solution), lp.value


def _relaxed_bound(program: Program, gap: Gap, deadline: float) -> float:
    bound = -np.inf
    for _ in range(ROOT_BATCHES):
        if program.solve_relaxed(deadline, CUT_ROUNDS_A_BATCH) is None:
            break
        value = program.lp.value
        if value - bound < LEAST_GAIN_SHARE * gap.at(value):
            break
        bound = value
    return bound
