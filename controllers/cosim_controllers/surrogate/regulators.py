"""Regulators on the response model, by the rule of OpenDSS's static control.

Of the regulators that are out of band, those with the shortest delay move first, most of the way to their
setpoints. This repeats until all are in band or at their last taps.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.jit import inlined, kernel
from cosim_controllers.surrogate.sensitivity import ResponseModel

MAX_ROUNDS = 40
SHARE_OF_THE_WAY = 0.7  # OpenDSS's own figure
LEAST_HALF_BAND = 0.5  # in taps: a smaller error rounds to no move
DOUBT_TAPS = 0.03  # this near to a switching point, OpenDSS might decide otherwise than the model
NO_MOVE = 1e-6


class RegulatorState(NamedTuple):
    """An entry for each regulator, in taps."""

    taps: Floats
    errors: Floats
    change: Floats  # about to be made


@kernel
def settle_taps(model: ResponseModel, t: int, state: RegulatorState) -> bool:
    """Let the regulators act in step `t`.

    Args:
        state: Comes with the taps that the step before left, and the errors at the base case's taps. It is
            left with the settled taps and their errors.

    Returns:
        Whether a regulator came within `DOUBT_TAPS` of switching, or of not switching.
    """
    for g in range(len(state.taps)):
        start = model.pinned_taps[t, g] if model.is_pinned[t] else state.taps[g]
        state.taps[g] = model.base_taps[t, g]
        state.change[g] = start - state.taps[g]
    is_doubtful = False
    for _ in range(MAX_ROUNDS):
        _make_changes(model, t, state)
        shortest_delay = np.inf
        for g in range(len(state.taps)):
            rule = model.regulators[g]
            beyond = abs(state.errors[g]) - max(rule["half_band"], LEAST_HALF_BAND)
            is_doubtful |= abs(beyond) < model.doubt_taps[t]
            state.change[g] = _wanted_change(model, g, state) if beyond > 0 else 0.0
            if abs(state.change[g]) > NO_MOVE:
                shortest_delay = min(shortest_delay, rule["delay"])
        if shortest_delay == np.inf:
            break
        for g in range(len(state.taps)):
            if model.regulators[g]["delay"] > shortest_delay:
                state.change[g] = 0.0
    return is_doubtful


@inlined
def _make_changes(model: ResponseModel, t: int, state: RegulatorState) -> None:
    for g in range(len(state.taps)):
        if state.change[g] != 0:
            state.taps[g] += state.change[g]
            for other in range(len(state.taps)):
                state.errors[other] += state.change[g] * model.errors.by_tap[t, g, other]


@inlined
def _wanted_change(model: ResponseModel, g: int, state: RegulatorState) -> float:
    rule = model.regulators[g]
    error = state.errors[g]
    size = min(max(np.floor(SHARE_OF_THE_WAY * np.rint(abs(error))), 1.0), rule["most_at_once"])
    wanted = state.taps[g] - (size if error > 0 else -size)
    return min(max(wanted, rule["lowest"]), rule["highest"]) - state.taps[g]
