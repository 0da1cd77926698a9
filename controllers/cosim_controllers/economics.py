"""The four yearly costs (eq 13-17)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

HOURS_PER_YEAR = 8760


class YearlyCost(NamedTuple):
    """The four accounts, in the tariff's currency a year."""

    investment: float
    operation: float
    purchase: float
    relocation: float

    @property
    def total(self) -> float:
        return float(sum(self))

    def weighted(self, weights: Sequence[float]) -> float:
        """Eq 13."""
        return float(np.dot(weights, self))


def capital_recovery_factor(rate: float, years: float) -> float:
    """The yearly instalment that repays a price of 1, with interest, in `years` (eq 14)."""
    if rate == 0:
        return 1 / years
    return float(rate / -np.expm1(-years * np.log1p(rate)))
