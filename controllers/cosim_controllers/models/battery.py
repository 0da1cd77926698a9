"""Battery physics (eq 6-10, 18). One model serves fixed units and trucks. With discharge P positive:

E' = E (1 − δ)^Δt − P Δt / ηd    while discharging
E' = E (1 − δ)^Δt − P Δt ηc      while charging
"""

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Store
from cosim_controllers.jit import inlined

ROUNDING = 1e-9  # of the capacity


def next_energy(store: Store, energy_kwh: float, power_kw: float) -> float:
    """The stored kWh after one step at `power_kw` (eq 6)."""
    return energy_kwh * store["retention"] + gain_of(store, power_kw)


def deliverable_kw(store: Store, energy_kwh: float, power_kw: float) -> float:
    """The power nearest to `power_kw` that the rating and the charge limits allow for one whole step."""
    kept_kwh = energy_kwh * store["retention"]
    most_kw = max(kept_kwh - store["min_kwh"], 0) / store["discharge_hours"]
    least_kw = -max(store["max_kwh"] - kept_kwh, 0) / store["charge_hours"]
    return min(max(power_kw, least_kw, -store["kw"]), most_kw, store["kw"])


@inlined
def gain_of(store: Store, power_kw: float) -> float:
    """The kWh that one step at `power_kw` adds to the store."""
    return min(-power_kw * store["discharge_hours"], -power_kw * store["charge_hours"])


@inlined
def power_of(store: Store, gain_kwh: float) -> float:
    """The kW that add `gain_kwh` in one step: the inverse of `gain_of`."""
    return min(-gain_kwh / store["discharge_hours"], -gain_kwh / store["charge_hours"])


@inlined
def spare_rating(store: Store, other: float, share: float) -> float:
    """The mean kW or kvar left beside `other` of the other kind, when connected for this `share` of a step."""
    return np.sqrt(max((share * store["kva"]) ** 2 - other**2, 0.0))


@inlined
def find_corridor(
    store: Store, share: Floats, driven_km: Floats, lowest_kwh: Floats, highest_kwh: Floats
) -> bool:
    """Work backwards to the energies, after each step, from which the end charge can still be met.

    Args:
        share: Of each step, for which the store is connected.
        driven_km: By the step in which a move starts.
        lowest_kwh, highest_kwh: Are filled in, by step.

    Returns:
        Whether any powers can serve this route.
    """
    most_gain = gain_of(store, -store["kw"])
    least_gain = gain_of(store, store["kw"])
    growth = 1 / store["retention"]
    kwh_per_km = store["kwh_per_km"]
    floor = store["min_kwh"]
    ceiling = store["max_kwh"]
    low = high = store["end_kwh"]
    shortfall = 0.0
    for back in range(len(share)):
        t = np.uint64(len(share) - 1 - back)  # an unsigned index needs no check for counting from the end
        lowest_kwh[t] = low
        highest_kwh[t] = high
        driving_kwh = driven_km[t] * kwh_per_km
        # A trip is driven on what the store holds before it, even if it can charge later in that step.
        reserve = (floor + driving_kwh) * growth if driving_kwh > 0 else floor
        low = max(low * growth + (driving_kwh - share[t] * most_gain) * growth, reserve)
        high = min(high * growth + (driving_kwh - share[t] * least_gain) * growth, ceiling)
        shortfall = max(shortfall, low - high)
    slack = ROUNDING * ceiling
    return shortfall <= slack and low - slack <= store["start_kwh"] <= high + slack


@inlined
def keep_to_corridor(
    store: Store, power: Floats, share: Floats, driven_km: Floats, lowest_kwh: Floats, highest_kwh: Floats
) -> None:
    """Change `power`, by step, as little as it takes to obey the rating and what `find_corridor` found."""
    # The record is read once: the compiler cannot know that writing to `power` leaves it alone.
    most_gain = gain_of(store, -store["kw"])
    least_gain = gain_of(store, store["kw"])
    charging = store["charge_hours"]
    discharging = store["discharge_hours"]
    retention = store["retention"]
    kwh_per_km = store["kwh_per_km"]
    energy = store["start_kwh"]
    for t in range(len(power)):
        kept = energy * retention - driven_km[t] * kwh_per_km
        wanted = min(-power[t] * discharging, -power[t] * charging)
        energy = kept + min(max(wanted, share[t] * least_gain), share[t] * most_gain)
        energy = min(max(energy, lowest_kwh[t]), highest_kwh[t])
        power[t] = min((kept - energy) / discharging, (kept - energy) / charging) if share[t] > 0 else 0.0
