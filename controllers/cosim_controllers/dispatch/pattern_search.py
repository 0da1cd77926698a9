"""Compass search for the controls that tie no step to the next, such as reactive power and curtailment.

In each step, each such control tries a stride down and a stride up, and keeps what lowers the stage value.
The stride then shrinks.
"""

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import NO_CONTROL, Controls, Schedule
from cosim_controllers.dispatch.stage import in_stages, stage_value
from cosim_controllers.jit import compiled, inlined
from cosim_controllers.models.battery import spare_rating
from cosim_controllers.models.routing import connected_shares
from cosim_controllers.objective import COST_WEIGHT
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.surrogate.prediction import new_step_space

FIRST_STRIDE = 0.5  # of a control's range
SHRINKING = 0.7  # gentler than halving, since controls pull on each other
STRIDES = 24  # the last is about 1e-4 of the range
PEAK_SOFTNESS = 1e-3  # of the widest control's range


def pattern_search(problem: Problem, best: Scored) -> Scored:
    """`best`, or a better schedule that differs from it only in the memoryless controls."""
    if not len(problem.controls.memoryless):
        return best
    widest_kw = (problem.controls.high - problem.controls.low).max() or 1.0
    staged = in_stages(problem, best.schedule, PEAK_SOFTNESS * widest_kw)
    return better(best, evaluate(problem, _search_each_step(staged, best.schedule)))


@compiled
def _search_each_step(problem: Problem, schedule: Schedule) -> Schedule:
    model, controls, objective = problem
    found = Schedule(schedule.power.copy(), schedule.point.copy())
    space = new_step_space(model)
    taps = model.start_taps.copy()
    cost_weight = COST_WEIGHT / objective.cost_scale
    connected = connected_shares(controls, found.point)
    for t in range(len(found.power)):
        power = found.power[t]
        point = found.point[t]
        low = controls.low[t].copy()
        high = controls.high[t].copy()
        _narrow_to_inverters(controls, power, connected[:, t], low, high)
        best = stage_value(model, objective, cost_weight, t, power, point, taps, space)
        for number in range(STRIDES if t >= controls.past_steps else 0):
            share = FIRST_STRIDE * SHRINKING**number
            for direction in (-1.0, 1.0):
                for control in controls.memoryless:
                    before = power[control]
                    stride = direction * share * (high[control] - low[control])
                    power[control] = min(max(before + stride, low[control]), high[control])
                    value = stage_value(model, objective, cost_weight, t, power, point, taps, space)
                    if value < best:
                        best = value
                    else:
                        power[control] = before
        stage_value(model, objective, cost_weight, t, power, point, taps, space)
        taps = space.regulators.taps.copy()
    return found


@inlined
def _narrow_to_inverters(
    controls: Controls, power: Floats, connected: Floats, low: Floats, high: Floats
) -> None:
    """A store's reactive power gets what its real power leaves of the kVA, and nothing on the road."""
    for number in range(len(controls.stores)):
        store = controls.stores[number]
        if store["reactive_control"] != NO_CONTROL:
            spare = spare_rating(store, power[store["control"]], connected[number])
            low[store["reactive_control"]] = -spare
            high[store["reactive_control"]] = spare
