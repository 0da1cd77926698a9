"""The largest scale of PV that holds: bracketing, then the secant method on the excess, guarded by bisection.

A long study adds constraint generation: find the capacity of a few critical days, replay the whole study at it,
add the day that fails worst, and repeat until none fails.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from cosim.devices.pv import INVERTER_KEYS, Pv
from cosim.optimisation.hosting.trials import Trial, Trials
from cosim.simulation.system import System

PRECISION = 1.0005  # the ratio of the first size that fails to the last that holds
BEYOND = 1.01  # this much more is then tried with the full search
# Scales of the scenario's PV.
SMALLEST = 1e-3
LARGEST = 1e4
# While bracketing, the scale changes gently at first, and then boldly.
GENTLE_GROWTH = 1.25  # up to twice the guess
BOLD_GROWTH = 3
GENTLE_CUT = 1.5
BOLD_CUT = 10
GENTLE_FAILURES = 3
MOST_SECANT_FAILURES = 12  # after these, only bisection
# In powers of PRECISION. The secant aims a little high, so that one failure and one success close the bracket.
AIM_ABOVE = 0.4
CLEAR_OF_FAILURE = 0.9
CLEAR_OF_SUCCESS = 0.3


class Attempt(Protocol):
    def __call__(self, scale: float, thorough: bool = False) -> Trial: ...


class Capacity(NamedTuple):
    scale: float  # of the system's PV
    held: Trial | None  # at that scale; None if it is 0
    beyond: Trial  # at 1 % more, which fails unless no limit was found


def alone_at(system: System, bus: str) -> System:
    """With one plant at `bus` in place of the scenario's, of their mean size and profile.

    Its inverter is set as that of the largest.
    """
    plants = system.spec.pv
    sizes_kw = np.array([plant.kw for plant in plants])
    profile = sizes_kw @ [plant.profile for plant in plants] / sizes_kw.sum()
    plant = Pv(name="pv", bus=bus, kw=float(sizes_kw.mean()), profile=profile.tolist())
    largest = plants[sizes_kw.argmax()]
    return system.but(pv=[plant.model_copy(update={key: getattr(largest, key) for key in INVERTER_KEYS})])


def hosting_capacity(system: System, guess: float = 1.0, first_day: int = 0) -> Capacity:
    """Of the system's PV together, with its storage.

    Args:
        guess: The scale to try first.
        first_day: The first critical day of a long study.
    """
    trials = Trials(system)
    if not trials.is_by_day:
        return _largest_that_holds(trials.on_every_case, guess)
    critical = [first_day]
    while True:
        found = _largest_that_holds(partial(trials.on_cases, critical), guess)
        if (
            not found.scale
        ):  # perhaps only because these days began with other taps than they would in sequence
            return _largest_that_holds(trials.in_sequence, SMALLEST)
        whole = trials.in_sequence(found.scale)
        if whole.holds:
            return found._replace(held=whole)
        if whole.case in critical:  # it holds alone, but not from where the day before leaves the feeder
            return _largest_that_holds(trials.in_sequence, found.scale)
        critical.append(whole.case)
        guess = found.scale


def _largest_that_holds(attempt: Attempt, guess: float) -> Capacity:
    low = 0.0
    held = None
    excesses: dict[float, float] = {}  # of the scales that have failed
    scale = guess
    while True:
        trial = attempt(scale)
        if trial.holds:
            low = scale
            held = trial
        else:
            excesses[scale] = trial.excess
        high = min((failed for failed in excesses if failed > low), default=np.inf)
        if low >= LARGEST or high <= SMALLEST:
            return Capacity(low, held, trial)
        if high <= low * PRECISION:
            beyond = attempt(low * BEYOND, thorough=True)
            if not beyond.holds:
                return Capacity(low, held, beyond)
            low *= BEYOND
            held = beyond
            excesses = {}
            scale = low * BEYOND
        elif high == np.inf:
            scale = low * (GENTLE_GROWTH if low < 2 * guess else BOLD_GROWTH)
        else:
            scale = _next_within(low, high, excesses)


def _next_within(low: float, high: float, excesses: dict[float, float]) -> float:
    """The excess is nearly linear in the scale once it is above 0, so two failures point at the answer."""
    higher = min((failed for failed in excesses if failed > high), default=None)
    if higher and excesses[high] < excesses[higher] < np.inf and len(excesses) < MOST_SECANT_FAILURES:
        root = high - excesses[high] * (higher - high) / (excesses[higher] - excesses[high])
        aim = min(root * PRECISION**AIM_ABOVE, high / PRECISION**CLEAR_OF_FAILURE)
        if aim > low * PRECISION**CLEAR_OF_SUCCESS:
            return float(aim)
    if low:
        return (low + high) / 2
    return high / (GENTLE_CUT if len(excesses) < GENTLE_FAILURES else BOLD_CUT)
