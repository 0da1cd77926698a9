"""LP refinement: the best powers for given routes."""

import numpy as np

from cosim_controllers.controls import Schedule
from cosim_controllers.milp.program import MAX_CUT_ROUNDS, Aim, Program
from cosim_controllers.problem import Problem

# As shares of a store's rating.
BOTH_AT_ONCE = 1e-5
IDLE = 1e-3
# Around a reference that is nearly the best, tangents at these shares of each rating do the work of a dozen rounds.
NEAR_SHARES = np.array([-0.2, -0.03, 0.03, 0.2])
NEAR_ROUNDS = 2


def best_powers(problem: Problem, reference: Schedule, is_near: bool = False) -> Schedule | None:
    """The best powers for the routes of `reference`, or None if the solver finds none.

    A linear program would burn surplus by charging and discharging at once. Wherever it tries, the store keeps
    the direction that it has in `reference`.

    Args:
        is_near: Whether `reference` is nearly the best. The answer then comes sooner, and may pass a limit a little.
    """
    program = Program(problem, reference, Aim.VALUE, free_routes=False)
    if is_near:
        program.cuts.add_around_reference(NEAR_SHARES)
        program.lp.option(presolve="off")  # it costs more than it saves in so few rounds
    rounds = NEAR_ROUNDS if is_near else MAX_CUT_ROUNDS
    stores = problem.controls.stores
    before = reference.power[:, stores["control"]] / stores["kw"]
    while (solution := program.solve_relaxed(rounds=rounds)) is not None:
        discharge = program.by_control(solution[program.variables.raised])[:, stores["control"]]
        charge = program.by_control(solution[program.variables.lowered])[:, stores["control"]]
        is_burning = np.minimum(discharge, charge) > BOTH_AT_ONCE
        if not is_burning.any():
            return program.schedule(solution)
        discharges = np.where(np.abs(before) > IDLE, before, discharge - charge)[is_burning] > 0
        program.lp.bound(program.stores.discharging[is_burning], discharges, discharges)
    return None
