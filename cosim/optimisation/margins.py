"""Wider margins inside the band, for a search that ends just outside it among inverters that follow the voltage.

The response model has one slope for each curve. So it can mistake the power at which a regulator moves a tap, and
each correction then brings the opposite mistake. A margin of up to a tap's step holds whichever way the tap goes.
"""

import numpy as np

from cosim_controllers.dispatch.search import LEAST_LATER_ROUNDS, DispatchSearch
from cosim_controllers.problem import evaluate

MARGINS_PU = (5e-4, 2e-3, 6e-3)  # tried in turn


def search_with_wider_margins(search: DispatchSearch) -> None:
    """Go on with a finished `search` while its best schedule misses the band by less than the model's error."""
    limits = search.surrogate.limits
    for margin_pu in MARGINS_PU:
        best = search.incumbent.best
        if best is None or best.offset <= search.objective.tolerance:
            return
        measured = best.measured.monitored
        excess = np.maximum(measured - limits.high, limits.low - measured)
        if not 0 < excess[:, limits.is_voltage].max() <= search.incumbent.largest_model_error_pu:
            return
        search.surrogate = search.surrogate.with_margin(np.where(limits.is_voltage, margin_pu, limits.margin))
        search.correct(best)
        search.converge(evaluate(search.problem, best.schedule), LEAST_LATER_ROUNDS)
