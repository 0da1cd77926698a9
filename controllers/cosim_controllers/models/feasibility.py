"""Repairs a schedule, so that a search needs no penalties for what batteries and roads cannot do."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, Controls, Schedule, Store
from cosim_controllers.jit import helper, inlined, kernel
from cosim_controllers.models.battery import find_corridor, keep_to_corridor, spare_rating
from cosim_controllers.models.routing import measure_route


class RepairSpace(NamedTuple):
    """Working arrays, by step, which a search allocates once."""

    driven_km: Floats
    share: Floats  # of each step, for which a store is connected
    lowest_kwh: Floats
    highest_kwh: Floats


@helper
def new_repair_space(steps: int) -> RepairSpace:
    """For schedules of this many steps."""
    return RepairSpace(np.empty(steps), np.empty(steps), np.empty(steps), np.empty(steps))


@kernel
def make_feasible(controls: Controls, schedule: Schedule, space: RepairSpace) -> float:
    """Bend `schedule`, in place, until it obeys every limit but the room at stops.

    A truck whose route cannot be driven takes its idle route.

    Returns:
        The km that the schedule drives.
    """
    steps = len(schedule.power)
    for control in controls.memoryless:
        for t in range(steps):
            wanted = schedule.power[t, control]
            schedule.power[t, control] = min(max(wanted, controls.low[t, control]), controls.high[t, control])
    total_km = 0.0
    for number in range(len(controls.stores)):
        store = controls.stores[number]
        _repair_store(controls, store, schedule, space)
        if store["can_move"]:
            for t in range(steps):
                total_km += space.driven_km[t]
        if store["reactive_control"] != NO_CONTROL:
            _keep_within_inverter(controls, store, schedule, space.share)
    return total_km


@inlined
def _repair_store(controls: Controls, store: Store, schedule: Schedule, space: RepairSpace) -> None:
    control = store["control"]
    route = schedule.point[:, control]
    for _ in range(2):  # its own route, then the idle one
        is_drivable = measure_route(store, controls.travel, route, space.driven_km, space.share)
        if is_drivable:
            can_be_served = find_corridor(
                store, space.share, space.driven_km, space.lowest_kwh, space.highest_kwh
            )
            power = schedule.power[:, control]
            keep_to_corridor(store, power, space.share, space.driven_km, space.lowest_kwh, space.highest_kwh)
            if can_be_served:
                return
        for t in range(len(route)):
            route[t] = controls.idle_point[t, control]


@inlined
def _keep_within_inverter(controls: Controls, store: Store, schedule: Schedule, share: Floats) -> None:
    """Reactive power goes where the store goes, and gets what the real power leaves of the kVA."""
    reactive = store["reactive_control"]
    for t in range(len(schedule.power)):
        stop = schedule.point[t, store["control"]]
        if stop == ON_ROAD:
            schedule.power[t, reactive] = 0.0
            schedule.point[t, reactive] = ON_ROAD
        else:
            spare = spare_rating(store, schedule.power[t, store["control"]], share[t])
            schedule.power[t, reactive] = min(max(schedule.power[t, reactive], -spare), spare)
            schedule.point[t, reactive] = controls.reactive_point[stop]
