"""Targets for peaks that span many days: a linear program of the whole study, with perfect foresight.

A day that is dispatched alone cannot tell how low its month's peak will go. This program can, since it leaves
out the voltages and the routes. With d a store's discharge and c its charge:

    import[t] = base[t] − Σ over stores of (relief[t] × d[t] − draw[t] × c[t])
    E[t + 1] = retention × E[t] − d[t] Δt / ηd + c[t] Δt ηc
    peak[k] ≥ import[t] in each of its steps

and it minimises the cost on the import, on the stores' powers and on the peaks.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import Stores
from cosim_controllers.milp.highs import LinearProgram, Summand
from cosim_controllers.objective import Objective


class ImportResponse(NamedTuple):
    """The import of a whole study, and what the stores do to it. Losses make both ratios differ from 1."""

    base_kw: Floats  # (steps,)
    relief: Floats  # (steps, stores): less import for each kW discharged
    draw: Floats  # (steps, stores): more import for each kW charged


def best_peaks(
    response: ImportResponse, stores: Stores, objective: Objective, weight: Floats, fresh_starts: Ints
) -> Floats | None:
    """Each peak's kW in the cheapest schedule; None if the solver finds no schedule.

    Args:
        weight: How much each step's cost counts.
        fresh_starts: The steps before which every store is at its starting charge, as it is at the end.
    """
    steps = len(response.base_kw)
    peaks = objective.peaks
    lp = LinearProgram()
    discharge = lp.variables((steps, len(stores)), 0, stores["kw"])
    charge = lp.variables((steps, len(stores)), 0, stores["kw"])
    energy = lp.variables((steps + 1, len(stores)), stores["min_kwh"], stores["max_kwh"])
    lp.bound(energy[[*fresh_starts, steps]], stores["start_kwh"], stores["start_kwh"])
    for number, store in enumerate(stores):
        balance = [
            Summand(energy[1:, number], 1),
            Summand(energy[:-1, number], -store["retention"]),
            Summand(discharge[:, number], store["discharge_hours"]),
            Summand(charge[:, number], -store["charge_hours"]),
        ]
        lp.constrain(balance, 0, 0)

    bought = lp.variables(steps)
    sold = lp.variables(steps)
    flows = [
        Summand(bought, 1),
        Summand(sold, -1),
        Summand(discharge, response.relief),
        Summand(charge, -response.draw),
    ]
    lp.constrain(flows, response.base_kw, response.base_kw)
    peak_kw = lp.variables(len(peaks.price), peaks.paid_kw)
    peak, step = np.nonzero(peaks.counts)
    lp.constrain([Summand(bought[step], 1), Summand(peak_kw[peak], -1)], high=0)

    # Export that pays more than import costs would let the program buy and sell at once.
    is_concave = objective.export_price > objective.import_price
    base_price = np.where(response.base_kw > 0, objective.import_price, objective.export_price)
    lp.price(bought, weight * np.where(is_concave, base_price, objective.import_price))
    lp.price(sold, -weight * np.where(is_concave, base_price, objective.export_price))
    lp.price(discharge, weight[:, None] * objective.raising_price[:, stores["control"]])
    lp.price(charge, weight[:, None] * objective.lowering_price[:, stores["control"]])
    lp.price(peak_kw, peaks.price)
    solution = lp.solve()
    return None if solution is None else solution[peak_kw]
