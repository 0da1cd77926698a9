"""Battery physics (eq 6-10, 18). Discharge is positive. One model serves fixed units and trucks."""

from typing import Any

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.compiled import inlined
from cosim_controllers.problem import ROAD

Unit = Any  # one record of `problem.UNIT`


def next_energy(unit: Unit, energy_kwh: float, power_kw: float) -> float:
    """Stored energy after one step at `power_kw` (eq 6)."""
    return energy_kwh * unit["retention"] + gain_of(unit, power_kw)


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


@inlined
def keep_limits(unit: Unit, power: Floats, row: Ints, driven_km: Floats, corridor: Floats) -> bool:
    """Change one unit's powers as little as it takes to obey its rating, charge limits and end charge.

    A backward pass finds the energies from which the end can still be met; a forward pass stays among
    them. `corridor` is scratch of shape (2, steps + 1). False if no powers can serve this route.
    """
    steps, retention, per_km = len(power), unit["retention"], unit["kwh_per_km"]
    charging, discharging = unit["charge_hours"], unit["discharge_hours"]
    most, least = gain_of(unit, -unit["kw"]), gain_of(unit, unit["kw"])
    floor, ceiling, growth = unit["min_kwh"], unit["max_kwh"], 1 / retention
    low = high = unit["end_kwh"]
    slack, shortfall = 1e-9 * ceiling, 0.0
    for back in range(steps):
        t = np.uint64(steps - 1 - back)
        corridor[0, t], corridor[1, t] = low, high
        driving, connected = driven_km[t] * per_km, row[t] != ROAD
        low = max(low * growth + (driving - most if connected else driving) * growth, floor)
        high = min(high * growth + (driving - least if connected else driving) * growth, ceiling)
        shortfall = max(shortfall, low - high)
    energy = unit["start_kwh"]
    for step in range(steps):
        kept, connected = energy * retention, row[step] != ROAD
        wanted = min(max(min(-power[step] * discharging, -power[step] * charging), least), most)
        energy = kept + (wanted if connected else -driven_km[step] * per_km)
        energy = min(max(energy, corridor[0, step]), corridor[1, step])
        power[step] = min((kept - energy) / discharging, (kept - energy) / charging) if connected else 0.0
    return shortfall <= slack and low - slack <= unit["start_kwh"] <= high + slack
