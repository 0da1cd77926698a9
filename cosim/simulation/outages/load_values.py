"""What each load counts for in an outage: its customers, and the value of its energy."""

import numpy as np

from cosim.simulation.loads.assignment import group_members
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats


def customers(system: System) -> Floats:
    """By `network.loads`, each one's `numcust`; 0 for a load that the script leaves without supply."""
    network = system.network
    return np.array([load.customers if load.bus in network.buses else 0 for load in network.loads], float)


def values_per_kwh(system: System) -> Floats | None:
    """By `network.loads`, the value of a kWh that is not served.

    Returns:
        Its group's value, else that of [reliability], else 0. None if the scenario gives no value at all.
    """
    spec = system.spec
    general = spec.reliability.lost_load_per_kwh if spec.reliability else None
    if general is None and all(group.lost_load_per_kwh is None for group in spec.load.group):
        return None
    by_name = {load.name: load for load in system.network.loads}
    groups = group_members(spec.load.group, by_name, system.label)
    own = {
        load.name: group.lost_load_per_kwh
        for group, members in zip(spec.load.group, groups, strict=True)
        if group.lost_load_per_kwh is not None
        for load in members
    }
    return np.array([own.get(load.name, general or 0.0) for load in system.network.loads], float)
