"""Teaches the model the taps that OpenDSS took, by the least shift of one control voltage in one step.

Regulators in series pass dozens of switching points as they settle. The model misses a control voltage by some
hundredths of a tap, and by more on the way than at rest, so it often ends a step on other taps. A *nudge* moves the
switching point to where OpenDSS has shown it to be. A nudged step, unlike a pinned one, depends on the step before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule, no_controls
from cosim_controllers.surrogate.correction import SAME_TAP, Surrogate
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import ResponseModel, from_step

# In taps, tried in turn. Any control may have had a small miss. A large one, as when many loads change their model
# on the way, is looked for only in the controls that ended elsewhere.
SMALL_NUDGES = (0.01, 0.02, 0.04, 0.07, 0.1)
LARGE_NUDGES = (0.15, 0.22, 0.33, 0.5, 0.7)
# A search goes right up to a switching point, so a nudge goes this much further if it can.
OVERSHOOT_TAPS = 0.02


class SolvedStep(NamedTuple):
    """What OpenDSS made of one step."""

    setpoints: Schedule  # of that step alone
    taps_before: Floats
    taps_after: Floats


def solved_step(schedule: Schedule, t: int, taps_before: Floats, taps_after: Floats) -> SolvedStep:
    """Step `t` of `schedule`."""
    setpoints = Schedule(schedule.power[t : t + 1].copy(), schedule.point[t : t + 1].copy())
    return SolvedStep(setpoints, taps_before, taps_after)


def is_mistaken(model: ResponseModel, t: int, solved: SolvedStep) -> bool:
    """Whether the model ends step `t` on other taps, from the same ones."""
    return bool(np.any(np.abs(_tap_misses(_step_of(model, t), solved)) > SAME_TAP))


def nudged(model: ResponseModel, t: int, seen: Sequence[SolvedStep]) -> ResponseModel:
    """`model` with the nudge of step `t` that best explains all of `seen`, whose last it mistook.

    The best has the least sum of its own size and of the taps that are still missed. It may be none.
    """
    step = _step_of(model, t)

    def missed_taps(nudge: Floats) -> float:
        shifted = step._replace(base_errors=step.base_errors + nudge)
        return float(sum(np.abs(_tap_misses(shifted, solved)).sum() for solved in seen))

    best = np.zeros(len(model.regulators))
    least = missed_taps(best)
    for size, direction in _nudges(_tap_misses(step, seen[-1])):
        if size >= least:
            break
        missed = missed_taps(size * direction)
        if size + missed < least:
            least = size + missed
            further = (size + OVERSHOOT_TAPS) * direction
            best = further if missed_taps(further) <= missed + SAME_TAP else size * direction
    base_errors = model.base_errors.copy()
    base_errors[t] += best
    return model._replace(base_errors=base_errors)


def steerable(surrogate: Surrogate) -> Surrogate:
    """`surrogate` with nudges in place of the base case's pinned steps, and with no doubt.

    With many controls one is nearly always in doubt, so that a search gains nothing by heeding it.
    """
    base_case = surrogate.base_case
    idle = no_controls(len(base_case.taps))
    model = surrogate.shifted(idle, base_case).model
    model = model._replace(doubt_taps=np.zeros_like(model.doubt_taps))
    taps = np.vstack([model.start_taps, base_case.taps])
    for t in np.flatnonzero(surrogate.model.is_pinned).tolist():
        model = nudged(model, t, [solved_step(idle, t, taps[t], taps[t + 1])])
    return replace(surrogate, model=model)


def _nudges(tap_misses: Floats) -> Iterator[tuple[float, Floats]]:
    """Sizes and directions, the smallest first. A control whose tap the model has too high needs a higher voltage."""
    each_alone = np.eye(len(tap_misses))
    for size in SMALL_NUDGES:
        for direction in [*each_alone, *-each_alone]:
            yield size, direction
    for size in LARGE_NUDGES:
        for control in np.flatnonzero(np.abs(tap_misses) > SAME_TAP):
            yield size, np.sign(tap_misses[control]) * each_alone[control]


def _step_of(model: ResponseModel, t: int) -> ResponseModel:
    return from_step(model, t, model.start_taps, t + 1)


def _tap_misses(step: ResponseModel, solved: SolvedStep) -> Floats:
    """The taps on which the model of one step ends, less those of OpenDSS."""
    predicted = predict(step._replace(start_taps=solved.taps_before), solved.setpoints)
    return np.asarray(predicted.taps[1] - solved.taps_after)
