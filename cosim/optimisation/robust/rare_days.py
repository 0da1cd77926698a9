"""Importance sampling, for a mean offset that a few rare days make.

Where no tap or capacitor carries one step into the next, a schedule's mean offset depends only on how each step's two
errors are distributed, and not on their order in time. So these days keep their errors all day. The errors are a
Fibonacci lattice on a normal distribution that is wider than the true one, and each day weighs

    true density / wider density
"""

from collections.abc import Sequence

import numpy as np
import scipy

from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Cases, Draw, Stream, day_of
from cosim.simulation.system import System

# Two Fibonacci numbers in a row: the days, and the lattice's stride.
DAYS = 144
STRIDE = 89
WIDENING = 1.6  # the outermost day is then 4.3 standard deviations out, against 2.9 among 200 stratified days
FEWEST_EFFECTIVE_DAYS = 20  # a mean of so many is uncertain by about a fifth
NEARLY_CURED = 0.1  # of the idle offset. Where more is left, the rare days change the mean by under 1 %


def rests_on_rare_days(offsets: Sequence[float], idle_offsets: Sequence[float]) -> bool:
    """Whether days too rare to have been drawn may make much of a schedule's mean offset.

    That is so if few days make it, by Kish's effective number, or if the schedule leaves little of the idle offset.

    Args:
        offsets: Of equally likely days, on the schedule.
        idle_offsets: Of the same days, with nothing dispatched.
    """
    total = np.sum(offsets)
    is_from_few = total**2 < FEWEST_EFFECTIVE_DAYS * np.sum(np.square(offsets))
    return bool(is_from_few or total < NEARLY_CURED * np.sum(idle_offsets))


def widened_days(system: System) -> Cases:
    """Planning days that reach far into the tails of the sky's and the load's errors, with their weights."""
    seed = (system.spec.uncertainty or Uncertainty()).seed
    lattice = (np.outer(np.arange(DAYS), [1, STRIDE]) % DAYS + 0.5) / DAYS
    errors = WIDENING * scipy.special.ndtri(lattice)
    weights = np.exp(-np.sum(errors**2, axis=1) * (1 - WIDENING**-2) / 2)
    all_day = np.ones(system.spec.steps)
    days = []
    for number, (sky, demand) in enumerate(errors):
        rng = np.random.default_rng([seed, int(Stream.PLANNING), number])
        days.append(day_of(system, Draw(sky * all_day, demand * all_day, rng)))
    return Cases(tuple(days), tuple(weights / weights.sum()))
