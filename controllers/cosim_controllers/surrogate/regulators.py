"""Stepping controls on the response model, by the rule of OpenDSS's static control.

A stepping control has a *tap*, and an *error* that it keeps within a band: below the band the tap goes up, and above
it down. A regulator's error is its control voltage above the setpoint, in taps. A switched capacitor's tap is the
number of its steps in service, and its error is whatever it senses, scaled so that ON and OFF are the band's edges.
A capacitor's voltage override is one more control, which moves the capacitor's tap in place of one of its own.

Of the controls that are out of band, those with the shortest delay move first: a regulator most of the way to its
setpoint, a capacitor by one step. This repeats until all are in band or at their last taps.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.jit import inlined, keep_small, kernel
from cosim_controllers.surrogate.inverters import InverterState, settle_inverters
from cosim_controllers.surrogate.sensitivity import ResponseModel

MAX_ROUNDS = 60
SHARE_OF_THE_WAY = 0.7  # OpenDSS's own figure
LEAST_HALF_BAND = 0.5  # in taps: a smaller error rounds to no move
DOUBT_TAPS = 0.03  # this near to a switching point, OpenDSS might decide otherwise than the model
NO_MOVE = 1e-6
AT_LAST_TAP = 1e-3


class RegulatorState(NamedTuple):
    """An entry for each stepping control."""

    taps: Floats
    errors: Floats
    change: Floats  # of the tap, about to be made
    delay_up: Floats  # in seconds, with any dead time


def quiet_band(rules: np.ndarray, taps: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest error at which each control leaves the taps alone.

    Args:
        rules: Records of `sensitivity.REGULATOR`.
        taps: With the controls along the last axis.

    Returns:
        Two arrays of the shape of `taps`. A side on which a control has no move left is infinite.
    """
    is_override = rules["overrides"] >= 0
    moved = np.where(is_override, rules["overrides"], np.arange(len(rules)))
    is_lowest = taps[..., moved] <= rules["lowest"][moved] + AT_LAST_TAP
    is_highest = taps[..., moved] >= rules["highest"][moved] - AT_LAST_TAP
    can_rise = np.where(is_override, is_lowest, ~is_highest)
    edge = np.maximum(rules["half_band"], LEAST_HALF_BAND)
    return np.where(can_rise, -edge, -np.inf), np.where(is_lowest, np.inf, edge)


@kernel
def settle_taps(model: ResponseModel, t: int, state: RegulatorState, inverters: InverterState) -> bool:
    """Let the stepping controls act in step `t`.

    Args:
        state: Comes with the taps that the step before left, and the errors at the base case's taps. It is
            left with the settled taps and their errors.
        inverters: They have no delay, and so settle before each move.

    Returns:
        Whether a control came within `model.doubt_taps` of switching, or of not switching, or never came to rest.
    """
    keep_small()
    for g in range(len(state.taps)):
        start = model.pinned_taps[t, g] if model.is_pinned[t] else state.taps[g]
        state.taps[g] = model.base_taps[t, g]
        state.change[g] = start - state.taps[g]
        state.delay_up[g] = model.regulators[g]["delay"]
    _make_changes(model, t, state)
    is_doubtful = False
    for number in range(MAX_ROUNDS):
        if len(inverters.groups):
            settle_inverters(model, t, number == 0, state.taps, state.errors, inverters)
        is_doubtful |= _choose_changes(model, model.doubt_taps[t], state)
        shortest_delay = np.inf
        for g in range(len(state.taps)):
            if state.change[g] != 0:
                shortest_delay = min(shortest_delay, _delay(model, g, state))
        if shortest_delay == np.inf:
            return is_doubtful
        for g in range(len(state.taps)):
            if _delay(model, g, state) > shortest_delay:
                state.change[g] = 0.0
            elif state.change[g] < 0:
                state.delay_up[g] = model.regulators[g]["delay"] + model.regulators[g]["dead_time"]
        _make_changes(model, t, state)
    return True


@inlined
def _choose_changes(model: ResponseModel, doubt_taps: float, state: RegulatorState) -> bool:
    """Set the change that each control wants. An override comes after its capacitor, and so has the last word.

    Returns:
        Whether any was in doubt.
    """
    keep_small()
    is_doubtful = False
    for g in range(len(state.taps)):
        rule = model.regulators[g]
        state.change[g] = 0.0
        beyond = abs(state.errors[g]) - max(rule["half_band"], LEAST_HALF_BAND)
        if beyond > -doubt_taps:
            moved = g if rule["overrides"] < 0 else rule["overrides"]
            change = _wanted_change(model, moved, state.taps[moved], state.errors[g])
            # An override switches in only a capacitor that is wholly out.
            if abs(change) > NO_MOVE and (moved == g or change < 0 or state.taps[moved] < AT_LAST_TAP):
                is_doubtful |= beyond < doubt_taps
                if beyond > 0:
                    state.change[moved] = change
    return is_doubtful


@inlined
def _delay(model: ResponseModel, g: int, state: RegulatorState) -> float:
    return state.delay_up[g] if state.change[g] > 0 else model.regulators[g]["delay_down"]


@inlined
def _make_changes(model: ResponseModel, t: int, state: RegulatorState) -> None:
    keep_small()
    for g in range(len(state.taps)):
        if state.change[g] != 0:
            state.taps[g] += state.change[g]
            for other in range(len(state.taps)):
                state.errors[other] += state.change[g] * model.errors.by_tap[t, g, other]


@inlined
def _wanted_change(model: ResponseModel, g: int, tap: float, error: float) -> float:
    rule = model.regulators[g]
    size = min(max(np.floor(SHARE_OF_THE_WAY * np.rint(abs(error))), 1.0), rule["most_at_once"])
    wanted = tap - (size if error > 0 else -size)
    return min(max(wanted, rule["lowest"]), rule["highest"]) - tap
