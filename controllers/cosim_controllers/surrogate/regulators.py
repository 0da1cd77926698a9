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

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.jit import helper, inlined, keep_small, kernel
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
    edge: Floats  # of the band, in which the error may be either side of 0
    change: Floats  # of the tap, that it wants; all 0 between rounds
    delay_up: Floats  # in seconds, with any dead time
    waiting: Ints  # begins with the numbers of those that want a change


@helper
def new_regulator_state(rules: np.ndarray) -> RegulatorState:
    """For `rules`, which are records of `sensitivity.REGULATOR`."""
    count = len(rules)
    edge = np.zeros(count)
    for g in range(count):
        edge[g] = max(rules[g]["half_band"], LEAST_HALF_BAND)
    waiting = np.zeros(count, np.int64)
    return RegulatorState(np.zeros(count), np.zeros(count), edge, np.zeros(count), np.zeros(count), waiting)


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
        state.delay_up[g] = model.regulators[g]["delay"]
        if start != state.taps[g]:
            _move(model, t, g, start - state.taps[g], state)
    is_doubtful = False
    for number in range(MAX_ROUNDS):
        if len(inverters.groups):
            settle_inverters(model, t, number == 0, state.taps, state.errors, inverters)
        waiting, is_in_doubt = _choose_changes(model, model.doubt_taps[t], state)
        is_doubtful |= is_in_doubt
        if waiting == 0:
            return is_doubtful
        _make_earliest_changes(model, t, waiting, state)
    return True


@inlined
def _choose_changes(model: ResponseModel, doubt_taps: float, state: RegulatorState) -> tuple[int, bool]:
    """Set the change that each control wants. An override comes after its capacitor, and so has the last word.

    Returns:
        How many are waiting to change, and whether any was in doubt.
    """
    keep_small()
    waiting = 0
    is_doubtful = False
    for g in range(np.uint64(len(state.taps))):
        beyond = abs(state.errors[g]) - state.edge[g]
        if beyond > -doubt_taps:
            overrides = model.regulators[g]["overrides"]
            moved = np.uint64(g) if overrides < 0 else np.uint64(overrides)
            change = _wanted_change(model, moved, state.taps[moved], state.errors[g])
            # An override switches in only a capacitor that is wholly out.
            if abs(change) > NO_MOVE and (overrides < 0 or change < 0 or state.taps[moved] < AT_LAST_TAP):
                is_doubtful |= beyond < doubt_taps
                if beyond > 0:
                    if state.change[moved] == 0:
                        state.waiting[waiting] = moved
                        waiting += 1
                    state.change[moved] = change
    return waiting, is_doubtful


@inlined
def _make_earliest_changes(model: ResponseModel, t: int, waiting: int, state: RegulatorState) -> None:
    """Of the `waiting` controls, those with the shortest delay move. The others will choose again."""
    keep_small()
    shortest_delay = _delay(model, state.waiting[0], state)
    for k in range(1, waiting):
        shortest_delay = min(shortest_delay, _delay(model, state.waiting[k], state))
    for k in range(waiting):
        g = state.waiting[k]
        if _delay(model, g, state) <= shortest_delay:
            _move(model, t, g, state.change[g], state)
            if state.change[g] < 0:
                state.delay_up[g] = model.regulators[g]["delay"] + model.regulators[g]["dead_time"]
        state.change[g] = 0.0


@inlined
def _delay(model: ResponseModel, g: int, state: RegulatorState) -> float:
    return state.delay_up[g] if state.change[g] > 0 else model.regulators[g]["delay_down"]


@inlined
def _move(model: ResponseModel, t: int, g: int, change: float, state: RegulatorState) -> None:
    state.taps[g] += change
    _add_scaled(state.errors, change, model.errors.by_tap[t, g])


@kernel
def _add_scaled(errors: Floats, change: float, by_tap: Floats) -> None:
    """A function of its own, so that this loop alone is vectorised."""
    for g in range(np.uint64(len(errors))):
        errors[g] += change * by_tap[g]


@inlined
def _wanted_change(model: ResponseModel, g: np.uint64, tap: float, error: float) -> float:
    rule = model.regulators[g]
    size = min(max(np.floor(SHARE_OF_THE_WAY * np.rint(abs(error))), 1.0), rule["most_at_once"])
    wanted = tap - (size if error > 0 else -size)
    return min(max(wanted, rule["lowest"]), rule["highest"]) - tap
