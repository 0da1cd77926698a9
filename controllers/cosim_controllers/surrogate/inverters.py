"""Inverters that follow the voltage, on the response model: Newton's method on their curves.

Each group of plants injects at two points of its own, for kW and for kvar. Its *answer* a is what it gives beyond
the base case. The answers move the groups' terminal voltages v as any control does, so in a step

    v = base + movement(controls, a(v)) + movement(taps)

No curve rises with the voltage, so there is one solution. A Newton step that passes a corner and overshoots is halved.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.jit import inlined, keep_small, kernel
from cosim_controllers.surrogate.sensitivity import (
    FIRST_KNOT_PU,
    KNOT_SPACING_PU,
    KNOTS,
    MAX_GROUPS,
    NO_GROUP,
    ResponseModel,
    Sensitivities,
)

MAX_TRIALS = 40
SETTLED_PU = 1e-5  # a Newton step this short is taken along the slopes, which leaves an error far below it

GROUP = np.dtype(
    [
        ("pu", "f8"),
        ("change_pu", "f8"),  # the Newton step that led there
        ("held_pu", "f8"),  # with the taps as they stand, and no power at any point
        ("curtailed_kw", "f8"),  # by the controls: 0 or less
        ("kw_per_pu", "f8"),
        ("kvar_per_pu", "f8"),
        ("row", "f8", MAX_GROUPS + 1),  # of Newton's matrix, and then its right side
    ]
)
INJECTION = np.dtype(
    [
        ("point", "u8"),
        ("power", "f8"),
        ("shared", "f8"),
        ("shared_with_controls", "f8"),  # the part of that which is no answer; 0 for an answer itself
    ]
)


class InverterState(NamedTuple):
    groups: np.ndarray  # records of GROUP
    injections: np.ndarray  # records of INJECTION: the groups' kW, then their kvar, and then the controls


@kernel
def settle_inverters(
    model: ResponseModel, t: int, is_first: bool, taps: Floats, errors: Floats, state: InverterState
) -> None:
    """Let the inverters answer in step `t`, with the stepping controls at `taps`.

    Args:
        is_first: Whether they have yet to answer in this step.
        errors: Those controls', with the answers so far. They are left as the new answers make them.
        state: Comes with the controls' injections.
    """
    keep_small()
    groups, injections = state
    count = len(groups)
    laws = model.inverters[t]
    for k in range(count):
        groups[k]["held_pu"] = laws[k]["base_pu"]
        for g in range(len(taps)):
            groups[k]["held_pu"] += (taps[g] - model.base_taps[t, g]) * model.terminals.by_tap[t, g, k]
        if is_first:
            groups[k]["pu"] = groups[k]["held_pu"]
            groups[k]["curtailed_kw"] = 0.0
    if is_first:
        for i in range(2 * count):
            injections[i]["point"] = len(model.overlap) - 2 * count + i
            injections[i]["power"] = 0.0
        for control in range(len(model.curtailed_group)):
            if model.curtailed_group[control] != NO_GROUP:
                groups[model.curtailed_group[control]]["curtailed_kw"] += injections[2 * count + control][
                    "power"
                ]
    for g in range(len(errors)):
        errors[g] -= _movement(model.errors, t, g, injections)
    _find_answers(laws, model.terminals, model.overlap, t, state)
    for g in range(len(errors)):
        errors[g] += _movement(model.errors, t, g, injections)


@inlined
def _find_answers(
    laws: np.ndarray, terminals: Sensitivities, overlap: Floats, t: int, state: InverterState
) -> None:
    keep_small()
    groups, injections = state
    count = len(groups)
    least_miss = 1.0  # in pu²: more than any
    is_settled = False
    for trial in range(MAX_TRIALS):
        if not is_settled:
            _read_curves(laws, state)
        for i in range(len(injections)):
            shared = 0.0
            for other in range(len(injections)):
                shared += (
                    overlap[injections[i]["point"], injections[other]["point"]] * injections[other]["power"]
                )
            injections[i]["shared"] = shared
        if is_settled or trial == MAX_TRIALS - 1:
            return
        miss = _fill_rows(terminals, t, state)
        if miss >= least_miss:
            for k in range(count):
                groups[k]["change_pu"] /= 2
                groups[k]["pu"] -= groups[k]["change_pu"]
            continue
        least_miss = miss
        _eliminate(groups)
        is_settled = True
        for k in range(count):
            change = groups[k]["row"][count]
            groups[k]["change_pu"] = change
            groups[k]["pu"] += change
            injections[k]["power"] += change * groups[k]["kw_per_pu"]
            injections[count + k]["power"] += change * groups[k]["kvar_per_pu"]
            is_settled &= abs(change) < SETTLED_PU


@inlined
def _movement(table: Sensitivities, t: int, column: int, injections: np.ndarray) -> float:
    keep_small()
    total = 0.0
    for i in range(len(injections)):
        cell = np.uint64(t), injections[i]["point"], np.uint64(column)
        total += injections[i]["power"] * (
            table.linear[cell] + injections[i]["shared"] * table.quadratic[cell]
        )
    return total


@inlined
def _read_curves(laws: np.ndarray, state: InverterState) -> None:
    """Each group's answer at its voltage, and the slopes there. `plants.answers` states the same in numpy."""
    keep_small()
    count = len(state.groups)
    for k in range(count):
        law = laws[k]
        group = state.groups[k]
        unbounded = (group["pu"] - FIRST_KNOT_PU) / KNOT_SPACING_PU
        place = min(max(unbounded, 0.0), KNOTS - 1.0)
        knot = min(int(place), KNOTS - 2)
        kws = law["kw"]
        kvars = law["kvar"]
        kw_rise = np.float64(kws[knot + 1] - kws[knot])
        kvar_rise = np.float64(kvars[knot + 1] - kvars[knot])
        kw = kws[knot] + (place - knot) * kw_rise
        kvar = kvars[knot] + (place - knot) * kvar_rise
        left_kw = max(law["offered_kw"] + group["curtailed_kw"], 0.0)
        if left_kw < kw:
            kvar += law["kvar_per_kw"] * (left_kw - kw)
            kvar_rise -= law["kvar_per_kw"] * kw_rise
            kw = left_kw
            kw_rise = np.float64(0)
        per_pu = 1 / KNOT_SPACING_PU if place == unbounded else 0.0
        group["kw_per_pu"] = per_pu * kw_rise
        group["kvar_per_pu"] = per_pu * kvar_rise
        state.injections[k]["power"] = kw - law["base_kw"] - group["curtailed_kw"]
        state.injections[count + k]["power"] = kvar - law["base_kvar"]


@inlined
def _fill_rows(terminals: Sensitivities, t: int, state: InverterState) -> float:
    """Gives the sum of the squares by which the groups' voltages miss those that their answers cause.

    An answer's slope is taken as if all the power that it shares were at its own point.
    """
    keep_small()
    groups, injections = state
    count = len(groups)
    squares = 0.0
    for k in range(count):
        row = groups[k]["row"]
        miss = groups[k]["held_pu"] + _movement(terminals, t, k, injections) - groups[k]["pu"]
        row[count] = miss
        squares += miss * miss
        for other in range(count):
            gain = 0.0
            for i, per_pu in (
                (other, groups[other]["kw_per_pu"]),
                (count + other, groups[other]["kvar_per_pu"]),
            ):
                cell = np.uint64(t), injections[i]["point"], np.uint64(k)
                gain += per_pu * (
                    terminals.linear[cell] + 2 * injections[i]["shared"] * terminals.quadratic[cell]
                )
            row[other] = -gain
        row[k] += 1
    return squares


@inlined
def _eliminate(groups: np.ndarray) -> None:
    """Gauss-Jordan, which leaves the solution on the right side. Falling curves need no pivoting."""
    keep_small()
    count = len(groups)
    for pivot in range(count):
        pivot_row = groups[pivot]["row"]
        for column in range(pivot + 1, count + 1):
            pivot_row[column] /= pivot_row[pivot]
            for k in range(count):
                if k != pivot:
                    row = groups[k]["row"]
                    row[column] -= row[pivot] * pivot_row[column]
