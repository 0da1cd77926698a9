"""What a series of payments is worth: net present value, internal rate of return and payback.

    NPV(r) = sum of amount / (1 + r) ** year

Amounts are in one currency, and positive where they are received. Years count from today, and need not be whole.
"""

import numpy as np

from cosim_controllers.arrays import Floats

# Rates of return are sought from -99.9 % to 1,000,000 %, on a grid that is even in log(1 + rate).
_LOG_GROWTHS = np.linspace(np.log(1e-3), np.log(1e4), 4001)
_HALVINGS = 50  # take a step of that grid below the precision of a float


def present_value(years: Floats, amounts: Floats, rate: float) -> float:
    """Today's worth of `amounts` that fall in `years`, at an interest `rate` a year."""
    return float(amounts @ (1 + rate) ** -years)


def rates_of_return(years: Floats, amounts: Floats) -> list[float]:
    """Every rate a year at which the present value of `amounts` changes sign, the nearest to 0 first."""
    if not amounts.min() < 0 < amounts.max():
        return []
    paid_years = years[amounts != 0]
    paid = amounts[amounts != 0]

    def scaled_value(log_growth: Floats) -> Floats:
        """The present value over its largest discount factor, which cannot overflow."""
        exponents = -np.multiply.outer(log_growth, paid_years)
        return np.exp(exponents - exponents.max(axis=-1, keepdims=True)) @ paid

    is_positive = scaled_value(_LOG_GROWTHS) > 0
    crossings = np.flatnonzero(is_positive[:-1] != is_positive[1:])
    low = _LOG_GROWTHS[crossings]
    high = _LOG_GROWTHS[crossings + 1]
    # Bisection: importing SciPy's root finders would take longer than a day's study.
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_below_root = (scaled_value(middle) > 0) == is_positive[crossings]
        low = np.where(is_below_root, middle, low)
        high = np.where(is_below_root, high, middle)
    roots = (low + high) / 2
    return sorted((float(np.expm1(root)) for root in roots), key=abs)


def payback_years(years: Floats, amounts: Floats) -> float | None:
    """Years from the first of `years` until the sum of `amounts`, without interest, first climbs back to 0.

    An amount counts as earned evenly since the one before. 0 if the sum is never negative; None if it stays so.
    """
    total = np.cumsum(amounts)
    if total.min() >= 0:
        return 0.0
    recovered = np.flatnonzero((total[:-1] < 0) & (total[1:] >= 0))
    if not len(recovered):
        return None
    k = recovered[0]
    return float(np.interp(0, total[k : k + 2], years[k : k + 2]) - years[0])


def deferral_value(price: float, years: float, interest_rate: float, escalation: float = 0.0) -> float:
    """What it is worth today to pay for an upgrade later.

    Args:
        price: The upgrade's, today.
        years: For how long it is put off.
        interest_rate: A year, as a share.
        escalation: The yearly rise of its price, as a share.

    Returns:
        Today's price less the present value of the later one, in the currency of `price`.
    """
    return float(price * (1 - ((1 + escalation) / (1 + interest_rate)) ** years))
