"""The Monte Carlo model of an EV charging station (eq 11-12).

A vehicle's daily km are lognormal. It starts to charge at a normal time, and charges at full power until done.
"""

import numpy as np

from cosim_controllers.arrays import Floats

LOG_KM_MEAN = 3.2
LOG_KM_DEVIATION = 0.88
START_HOUR_MEAN = 17.6
START_HOUR_DEVIATION = 3.4


def draw_trips(vehicles: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each vehicle's km in a day, and the hour at which it starts to charge."""
    km = rng.lognormal(LOG_KM_MEAN, LOG_KM_DEVIATION, vehicles)
    return km, rng.normal(START_HOUR_MEAN, START_HOUR_DEVIATION, vehicles) % 24


def charging_kw(start_hour: Floats, energy_kwh: Floats, charger_kw: float, edges_hour: Floats) -> Floats:
    """Mean power between consecutive `edges_hour`, when the same day repeats. Charging runs over midnight."""
    end_hour = start_hour + energy_kwh / charger_kw
    charging_hours = np.diff(_hours_since(start_hour, edges_hour) - _hours_since(end_hour, edges_hour))
    over_midnight = np.sum(end_hour // 24)  # vehicles that are still charging as a day begins
    return charger_kw * charging_hours / np.diff(edges_hour) + charger_kw * over_midnight


def _hours_since(event_hour: Floats, at_hour: Floats) -> Floats:
    """The running integral of how many daily events have happened since the last midnight."""
    events = np.sort(event_hour % 24)
    summed = np.concatenate([[0.0], np.cumsum(events)])
    days, clock = np.divmod(at_hour, 24)
    passed = np.searchsorted(events, clock)
    return days * (24 * len(events) - summed[-1]) + passed * clock - summed[passed]
