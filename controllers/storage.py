"""Battery physics (eq 6-10, 18). Discharge is positive. One model serves fixed units and trucks."""

from typing import Any

import numpy as np

from controllers.arrays import Floats, Ints
from controllers.compiled import inlined, kernel
from controllers.problem import ROAD

Unit = Any  # one record of `problem.UNIT`


def next_energy(unit: Unit, energy_kwh: float, power_kw: float) -> float:
    """Stored energy after one step at `power_kw` (eq 6)."""
    return energy_kwh * unit["retention"] + gain_of.py_func(unit, power_kw)  # type: ignore[attr-defined]


def deliverable_kw(unit: Unit, energy_kwh: float, power_kw: float) -> float:
    """The power nearest to `power_kw` that the rating and the charge limits allow for one whole step."""
    kept = energy_kwh * unit["retention"]
    most = max(kept - unit["min_kwh"], 0) / unit["discharge_hours"]
    least = -max(unit["max_kwh"] - kept, 0) / unit["charge_hours"]
    return min(max(power_kw, least, -unit["kw"]), most, unit["kw"])


@inlined
def gain_of(unit: Unit, power_kw: float) -> float:
    """Energy that one step at `power_kw` adds to the store."""
    return min(-power_kw * unit["discharge_hours"], -power_kw * unit["charge_hours"])


@inlined
def power_of(unit: Unit, gain_kwh: float) -> float:
    """The inverse of `gain_of`."""
    return min(-gain_kwh / unit["discharge_hours"], -gain_kwh / unit["charge_hours"])


@inlined
def spare_rating(unit: Unit, other: float) -> float:
    """What the inverter has left for one kind of power while it gives `other` of the other kind."""
    return np.sqrt(max(unit["kva"] ** 2 - other**2, 0.0))


@kernel
def keep_limits(unit: Unit, power: Floats, row: Ints, driven_km: Floats, corridor: Floats) -> bool:
    """Change one unit's powers as little as it takes to obey its rating, charge limits and end charge.

    A backward pass finds the energies from which the end can still be met; a forward pass stays among
    them. `corridor` is scratch of shape (2, steps + 1). False if no powers can serve this route.
    """
    steps, retention, per_km = len(power), unit["retention"], unit["kwh_per_km"]
    most, least = gain_of(unit, -unit["kw"]), gain_of(unit, unit["kw"])
    floor, ceiling, growth = unit["min_kwh"], unit["max_kwh"], 1 / retention
    low = high = unit["end_kwh"]
    slack, shortfall = 1e-9 * ceiling, 0.0
    for t in range(steps - 1, -1, -1):
        corridor[0, t], corridor[1, t] = low, high
        driving = -driven_km[t] * per_km
        low = max((low - (driving if row[t] == ROAD else most)) * growth, floor)
        high = min((high - (driving if row[t] == ROAD else least)) * growth, ceiling)
        shortfall = max(shortfall, low - high)
    energy = unit["start_kwh"]
    for t in range(steps):
        kept = energy * retention
        if row[t] == ROAD:
            energy, power[t] = kept - driven_km[t] * per_km, 0.0
        else:
            wanted = min(max(gain_of(unit, power[t]), least), most)
            energy = min(max(kept + wanted, corridor[0, t]), corridor[1, t])
            power[t] = power_of(unit, energy - kept)
    return shortfall <= slack and low - slack <= unit["start_kwh"] <= high + slack
