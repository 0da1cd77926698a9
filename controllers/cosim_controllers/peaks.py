"""Demand charges: prices on the highest import among some of the steps.

    cost = Σ over peaks k of  priceₖ × max(0, max over k's steps t of importₜ − paidₖ)

A maximum cannot be split by step, as the dynamic programme and the pattern search need. They use the
log-sum-exp maximum, with a softness s in kW, and its majoriser around the present schedule:

    levelₖ = s log(exp(paidₖ / s) + Σₜ exp(importₜ / s))               of the present schedule
    step t pays  Σₖ priceₖ × s × exp((importₜ − levelₖ) / s),          and priceₖ for each kW above the level

So the steps within about s of a peak share its price, and lower steps pay next to nothing.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.jit import inlined, kernel

NEGLIGIBLE_EXPONENT = -30.0


class Peaks(NamedTuple):
    counts: Bools  # (peaks, steps): whether the step's import counts towards the peak
    price: Floats  # (peaks,): for each kW
    paid_kw: Floats  # (peaks,): up to which the import is paid for already
    level_kw: Floats  # (peaks,): see `softened`
    softness_kw: float


def new_peaks(counts: Bools, price: Floats, paid_kw: Floats) -> Peaks:
    """Peaks that cost a single step nothing until they are `softened`."""
    return Peaks(counts, price, paid_kw, np.full(len(price), np.inf), 1.0)


def no_peaks(steps: int) -> Peaks:
    """Of a tariff without demand charges."""
    return new_peaks(np.zeros((0, steps), bool), np.zeros(0), np.zeros(0))


def softened(peaks: Peaks, import_kw: Floats, softness_kw: float) -> Peaks:
    """`peaks`, ready for `step_peak_cost` near a schedule that imports `import_kw`."""
    counted_kw = np.column_stack([peaks.paid_kw, np.where(peaks.counts, import_kw, -np.inf)])
    level_kw = softness_kw * np.logaddexp.reduce(counted_kw / softness_kw, axis=1)
    return peaks._replace(level_kw=level_kw, softness_kw=float(softness_kw))


@kernel
def peak_cost(peaks: Peaks, import_kw: Floats) -> float:
    """What a schedule that imports `import_kw` pays beyond what is paid already."""
    cost = 0.0
    for k in range(len(peaks.price)):
        highest_kw = peaks.paid_kw[k]
        for t in range(len(import_kw)):
            if peaks.counts[k, t]:
                highest_kw = max(highest_kw, import_kw[t])
        cost += peaks.price[k] * (highest_kw - peaks.paid_kw[k])
    return cost


@inlined
def step_peak_cost(peaks: Peaks, t: int, import_kw: float) -> float:
    """Step `t`'s share of the softened peaks."""
    cost = 0.0
    for k in range(len(peaks.price)):
        if peaks.counts[k, t]:
            exponent = (import_kw - peaks.level_kw[k]) / peaks.softness_kw
            if exponent > 0:
                cost += peaks.price[k] * peaks.softness_kw * (1 + exponent)
            elif exponent > NEGLIGIBLE_EXPONENT:
                cost += peaks.price[k] * peaks.softness_kw * np.exp(exponent)
    return cost
