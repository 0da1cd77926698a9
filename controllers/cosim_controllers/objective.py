"""The objective: the voltage offset first (eq 20-22), and the running cost among equal offsets.

    offset = Σ over steps and quantities of (scale × distance outside the limits)²
    cost   = Σ over steps of [cost on the import + cost on each control] + cost on peaks + cost on travel
             + cost on the operations of regulators and capacitors
    value  = max(offset − tolerance, 0) + COST_WEIGHT × cost / cost_scale

Each cost has one of these five forms. A term of the cost is only coefficients, and solvers see their sum.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Controls, Schedule
from cosim_controllers.jit import inlined, kernel
from cosim_controllers.models.routing import count_moves
from cosim_controllers.peaks import Peaks, peak_cost

# The whole range of cost weighs as much as an offset of 1e-6, so cost decides only among equal offsets.
COST_WEIGHT = 1e-6
# A square is flat at the band's edge, where any saving would buy a little excess. This slope forbids that.
EDGE_WEIGHT = 1e-3


class Objective(NamedTuple):
    """Prices are for a kW, or a kvar, held over one step."""

    import_price: Floats  # (steps,)
    export_price: Floats  # (steps,): earned
    raising_price: Floats  # (steps, controls): paid while a control is above 0
    lowering_price: Floats  # (steps, controls): paid while it is below 0
    prices_controls: bool  # whether any of those two is other than 0
    km_price: float
    move_price: Floats  # (controls,): for each move of the truck whose real power that is
    cost_scale: float  # about the most that the controls could change the cost by
    tolerance: float  # offset that counts as none
    peaks: Peaks
    operation_price: Floats  # (stepping controls,): for each tap that one moves
    continues: bool  # whether a step before the first left the taps. If not, their first settling is free


class Rank(NamedTuple):
    """The sort key of a result from OpenDSS (eq 22): whatever holds the band beats whatever does not."""

    is_out_of_band: bool
    value: float


def band_excess(value: Floats, low: Floats, high: Floats) -> Floats:
    """The distance of `value` outside the band from `low` to `high` (eq 21)."""
    return np.maximum(np.maximum(value - high, low - value), 0)


def voltage_offset(voltage_pu: Floats, low: Floats, high: Floats, weight: Floats) -> Floats:
    """Eq 20 for each row of `voltage_pu`. A node weighs the step's hours over its bus's number of phases."""
    return (band_excess(voltage_pu, low, high) / (high - low)) ** 2 @ weight


@inlined
def step_penalty(objective: Objective, offset: float) -> float:
    """What one step's offset adds to the value."""
    if objective.tolerance == 0:
        return offset + EDGE_WEIGHT * np.sqrt(offset)
    return offset


@inlined
def import_cost(objective: Objective, t: int, import_kw: float) -> float:
    """What step `t` pays at the substation."""
    return objective.import_price[t] * max(import_kw, 0.0) + objective.export_price[t] * min(import_kw, 0.0)


@inlined
def control_cost(objective: Objective, t: int, power: Floats) -> float:
    """What step `t` pays for its controls, which are at `power`."""
    cost = 0.0
    if objective.prices_controls:
        for control in range(len(power)):
            cost += objective.raising_price[t, control] * max(power[control], 0.0)
            cost -= objective.lowering_price[t, control] * min(power[control], 0.0)
    return cost


@inlined
def operation_cost(objective: Objective, t: int, before: Floats, after: Floats) -> float:
    """What step `t` pays for taking the taps from `before` to `after`. A model that has no taps pays nothing."""
    cost = 0.0
    if t > 0 or objective.continues:
        for g in range(len(after)):
            cost += objective.operation_price[g] * abs(after[g] - before[g])
    return cost


@kernel
def running_cost(
    objective: Objective, controls: Controls, schedule: Schedule, import_kw: Floats, km: float, taps: Floats
) -> float:
    """The cost of a feasible `schedule`, which imports `import_kw` by step and drives `km`.

    Args:
        taps: (steps + 1, stepping controls): what each step starts from.
    """
    cost = objective.km_price * km + peak_cost(objective.peaks, import_kw)
    for number in range(len(controls.stores)):
        store = controls.stores[number]
        control = store["control"]
        if objective.move_price[control] > 0:
            cost += objective.move_price[control] * count_moves(store, schedule.point[:, control])
    for t in range(len(import_kw)):
        cost += import_cost(objective, t, import_kw[t])
    if objective.prices_controls:
        for t in range(len(import_kw)):
            cost += control_cost(objective, t, schedule.power[t])
    if taps.shape[1]:
        for t in range(len(import_kw)):
            cost += operation_cost(objective, t, taps[t], taps[t + 1])
    return cost


@kernel
def objective_value(objective: Objective, offsets: Floats, cost: float) -> float:
    """Of a schedule with these offsets by step. Lower is better. A failed solve's infinity stays infinite."""
    penalty = 0.0
    for t in range(len(offsets)):
        if offsets[t] == np.inf:
            return np.inf
        penalty += step_penalty(objective, offsets[t])
    return max(penalty - objective.tolerance, 0.0) + COST_WEIGHT * cost / objective.cost_scale


def rank(offset: float, cost: float, tolerance: float, cost_scale: float) -> Rank:
    """The sort key of a result with this offset and cost. `cost_scale` is in the units of `cost`."""
    return Rank(offset > tolerance, max(offset - tolerance, 0.0) + COST_WEIGHT * cost / cost_scale)
