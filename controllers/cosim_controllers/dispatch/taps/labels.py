"""Dynamic programming with labels that carry their own taps: a beam search over tap sequences.

A regulator or a switched capacitor stays where it is while its voltage is in its dead band. So a step's value
depends on the steps before it, and a short burst of power can buy a better tap for hours. Two controls are free. The
state before step t is (the first one's level i, the second one's level j, the taps). Forwards,

    V[t + 1](i', j', taps') = min  V[t](i, j, taps) + stage[t](i → i', j → j', taps)

over the states from which the feeder settles on taps'. A stage pays for its operations too.
Each pair of levels keeps only its `beam` best taps. With a
beam that holds them all, the answer is the best on the grid. Routes and the other controls are held.

The best schedules lie right at switching points, where a slight error of the model gives other taps. So a step is
allowed only if it ends on the same taps with every control voltage a margin higher, and a margin lower.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import NO_CONTROL, Schedule
from cosim_controllers.dispatch.stage import stage_value
from cosim_controllers.dispatch.states import NO_STORE, ChargeGrid, level_change
from cosim_controllers.jit import compiled, helper, inlined, kernel
from cosim_controllers.objective import COST_WEIGHT, Objective, operation_cost
from cosim_controllers.surrogate.prediction import StepSpace, new_step_space
from cosim_controllers.surrogate.sensitivity import ResponseModel

# Taps are compared by a polynomial hash in this base, which wraps round. It is prime, and above any range of taps.
KEY_BASE = 1_000_003
SAME_TAPS = 1e-4
# A step that is not the replayed one counts as this much further from it, in taps, since OpenDSS stops its
# iterations a little short of the solution.
LEAST_DISTANCE = 0.2


class TapGrids(NamedTuple):
    """The schedules among which one run chooses.

    A grid with a control but no store is that of a memoryless control: each level is a power, whatever the level
    before. A label's number is (j × the first grid's levels + i) × beam + its place in the beam.
    """

    first: ChargeGrid
    second: ChargeGrid
    beam: int  # the sets of taps that each pair of levels keeps


class TapMargins(NamedTuple):
    """The model is true at a replayed schedule, and its error grows with a step's distance from that, in taps."""

    power: Floats  # (steps, controls): of that schedule
    taps: Floats  # (steps + 1, regulators): what each of its steps starts from
    taps_per_kw: Floats  # (steps, controls): the most that a kW moves a control voltage
    share: Floats  # (steps,): the margin, over the distance


class _TapValues(NamedTuple):
    """Values, each with the taps that it leaves. An entry that is not in use has an infinite value."""

    value: Floats
    key: Ints  # equal for equal taps
    taps: Floats  # (entries, regulators)


@compiled
def best_tap_sequence(
    model: ResponseModel, objective: Objective, schedule: Schedule, grids: TapGrids, margins: TapMargins
) -> tuple[Schedule, float]:
    """The best schedule that the beam finds on `grids`, which lie around `schedule`.

    Args:
        model: Its `base_errors` are shifted during the run and then put back, so no other thread may use them.

    Returns:
        That schedule, which may need `make_feasible`; and its value, without travel. Where no path reaches the
        end, a copy of `schedule` and infinity.
    """
    first, second, beam = grids
    steps = len(schedule.power)
    regulators = len(model.start_taps)
    count = (2 * first.half_width + 1) * (2 * second.half_width + 1) * beam
    trial = Schedule(schedule.power.copy(), schedule.point)
    space = new_step_space(model)
    base_errors = model.base_errors.copy()
    stages = _new_outcomes(first.power.shape[1] * second.power.shape[1], regulators)
    source = np.empty((steps, count), np.int64)

    labels = _new_outcomes(count, regulators)
    centre = _first_label(grids, first.half_width, second.half_width)
    labels.value[centre] = 0.0
    _note_taps(model.start_taps, labels, centre)
    for t in range(steps):
        reached = _new_outcomes(count, regulators)
        worst = np.full(count, np.inf)
        for leader in range(count):
            if labels.value[leader] < np.inf:
                _mark_stages(grids, t, labels, leader, stages.value)
                taps = labels.taps[leader]
                _value_stages(model, objective, grids, margins, t, taps, trial, base_errors[t], space, stages)
                _extend(grids, t, labels, leader, stages, reached, worst, source[t])
        labels = reached

    found = Schedule(schedule.power.copy(), schedule.point.copy())
    return found, _trace_back(grids, labels.value, source, found.power)


@helper
def _new_outcomes(count: int, regulators: int) -> _TapValues:
    return _TapValues(np.full(count, np.inf), np.full(count, 0), np.zeros((count, regulators)))


@inlined
def _note_taps(taps: Floats, outcomes: _TapValues, entry: int) -> None:
    key = 0
    for g in range(len(taps)):
        outcomes.taps[entry, g] = taps[g]
        key = key * KEY_BASE + int(np.rint(2 * taps[g]))  # some regulators' taps are all halves
    outcomes.key[entry] = key


@inlined
def _first_label(grids: TapGrids, i: int, j: int) -> int:
    return (j * (2 * grids.first.half_width + 1) + i) * grids.beam


@inlined
def _stage_number(grids: TapGrids, label: int, next_label: int) -> int:
    """That of the two changes of level: the second one's × the first grid's changes + the first one's."""
    first, second, beam = grids
    levels = 2 * first.half_width + 1
    i = first.half_width if first.store == NO_STORE else label // beam % levels
    j = second.half_width if second.store == NO_STORE else label // beam // levels
    change_i = level_change(first, i, next_label // beam % levels)
    change_j = level_change(second, j, next_label // beam // levels)
    return change_j * first.power.shape[1] + change_i


@inlined
def _set_powers(grids: TapGrids, t: int, stage: int, power: Floats) -> None:
    first, second, _ = grids
    power[first.control] = first.power[t, stage % first.power.shape[1]]
    if second.control != NO_CONTROL:
        power[second.control] = second.power[t, stage // first.power.shape[1]]


@kernel
def _mark_stages(grids: TapGrids, t: int, labels: _TapValues, leader: int, value: Floats) -> None:
    """Set `value` to 0 for the stages that a label with the taps of `leader` can take, and else to infinity."""
    first, second, _ = grids
    for stage in range(len(value)):
        value[stage] = np.inf
    for label in range(leader, len(labels.value)):
        if labels.key[label] != labels.key[leader] or labels.value[label] == np.inf:
            continue
        for next_j in range(second.first_level[t + 1], second.end_level[t + 1]):
            lowest = _stage_number(grids, label, _first_label(grids, 0, next_j))
            for next_i in range(first.first_level[t + 1], first.end_level[t + 1]):
                value[lowest + next_i] = 0.0
    changes = first.power.shape[1]
    for stage in range(len(value)):
        if first.power[t, stage % changes] == np.inf or second.power[t, stage // changes] == np.inf:
            value[stage] = np.inf


@kernel
def _value_stages(
    model: ResponseModel,
    objective: Objective,
    grids: TapGrids,
    margins: TapMargins,
    t: int,
    taps: Floats,
    trial: Schedule,
    base_errors: Floats,
    space: StepSpace,
    stages: _TapValues,
) -> None:
    """Work out the marked `stages` of step `t` from `taps`. One that keeps no margin gets an infinite value."""
    power = trial.power[t]
    cost_weight = COST_WEIGHT / objective.cost_scale
    settled = space.regulators.taps
    for stage in range(len(stages.value)):
        if stages.value[stage] == np.inf:
            continue
        _set_powers(grids, t, stage, power)
        margin = 0.0
        for direction in (0.0, -1.0, 1.0):
            for g in range(len(taps)):
                model.base_errors[t, g] = base_errors[g] + direction * margin
            value = stage_value(model, objective, cost_weight, t, power, trial.point[t], taps, space)
            if direction == 0:
                stages.value[stage] = value + cost_weight * operation_cost(objective, t, taps, settled)
                _note_taps(settled, stages, stage)
                margin = _margin(margins, t, power, taps, settled)
            elif _farthest(settled, stages.taps[stage]) > SAME_TAPS:
                stages.value[stage] = np.inf
    for g in range(len(taps)):
        model.base_errors[t, g] = base_errors[g]


@inlined
def _margin(margins: TapMargins, t: int, power: Floats, before: Floats, after: Floats) -> float:
    """In taps, for step `t` at `power`, in which the taps go from `before` to `after`."""
    distance = max(_farthest(before, margins.taps[t]), _farthest(after, margins.taps[t + 1]))
    for control in range(len(power)):
        distance += abs(power[control] - margins.power[t, control]) * margins.taps_per_kw[t, control]
    return 0.0 if distance < SAME_TAPS else margins.share[t] * (LEAST_DISTANCE + distance)


@inlined
def _farthest(taps: Floats, others: Floats) -> float:
    most = 0.0
    for g in range(len(taps)):
        most = max(most, abs(taps[g] - others[g]))
    return most


@kernel
def _extend(
    grids: TapGrids,
    t: int,
    labels: _TapValues,
    leader: int,
    stages: _TapValues,
    reached: _TapValues,
    worst: Floats,
    source: Ints,
) -> None:
    """Take the labels with the taps of `leader` through step `t`, and use them up.

    Args:
        worst: At the first label of each beam in `reached`, the highest value in that beam.
        source: Gets the label from which each of `reached` came.
    """
    first, second, beam = grids
    for label in range(leader, len(labels.value)):
        if labels.key[label] != labels.key[leader] or labels.value[label] == np.inf:
            continue
        for next_j in range(second.first_level[t + 1], second.end_level[t + 1]):
            lowest = _stage_number(grids, label, _first_label(grids, 0, next_j))
            for next_i in range(first.first_level[t + 1], first.end_level[t + 1]):
                stage = lowest + next_i
                value = labels.value[label] + stages.value[stage]
                start = _first_label(grids, next_i, next_j)
                if value >= worst[start]:
                    continue
                rival = _rival(reached, start, beam, stages.key[stage])
                if value < reached.value[rival]:
                    reached.value[rival] = value
                    _note_taps(stages.taps[stage], reached, rival)
                    source[rival] = label
                    worst[start] = value
                    for other in range(start, start + beam):
                        worst[start] = max(worst[start], reached.value[other])
        labels.value[label] = np.inf


@kernel
def _rival(labels: _TapValues, start: int, beam: int, key: int) -> int:
    """The label that a newcomer with `key` has to beat: the one with the same taps, or else the beam's worst."""
    worst = start
    for label in range(start, start + beam):
        if labels.key[label] == key or labels.value[label] == np.inf:  # a beam fills from its start
            return label
        if labels.value[label] > labels.value[worst]:
            worst = label
    return worst


@kernel
def _trace_back(grids: TapGrids, value: Floats, source: Ints, power: Floats) -> float:
    """Write into `power` the path to the best of the last labels, if there is one, and give its value."""
    best = 0
    for label in range(len(value)):
        if value[label] < value[best]:
            best = label
    if value[best] < np.inf:
        label = best
        for t in range(len(source) - 1, -1, -1):
            _set_powers(grids, t, _stage_number(grids, source[t, label], label), power[t])
            label = source[t, label]
    return value[best]
