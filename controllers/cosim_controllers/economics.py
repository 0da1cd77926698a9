"""The four yearly costs (eq 13-17)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats

HOURS_PER_YEAR = 8760


class YearlyCost(NamedTuple):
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
    return rate / -np.expm1(-years * np.log1p(rate)) if rate else 1 / years


def purchase_per_hour(import_kw: Floats, price: Floats, export_price: Floats) -> Floats:
    """Eq 16 and 19: imports are paid for; exports earn the export price."""
    return price * np.maximum(import_kw, 0) + export_price * np.minimum(import_kw, 0)
