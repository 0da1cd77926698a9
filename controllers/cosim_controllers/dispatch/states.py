"""The states of the dynamic programme: a store's charge levels, and a truck's places."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, UNLIMITED, Controls, Schedule
from cosim_controllers.jit import helper, inlined
from cosim_controllers.models.battery import gain_of, power_of, spare_rating
from cosim_controllers.models.routing import measure_route

NO_STORE = -1
LEAST_USABLE_KWH = 1e-9


class ChargeGrid(NamedTuple):
    """One store's state-of-charge grid. Level i before step t holds centre_kwh[t] + (i − half_width) × step_kwh."""

    store: int  # or NO_STORE, for a grid of one level that does nothing
    control: int
    half_width: int
    step_kwh: float
    centre_kwh: Floats  # (steps + 1,)
    first_level: Ints  # (steps + 1,): the levels within the charge limits, as a half-open range
    end_level: Ints
    power: Floats  # (steps, changes): kW for each `level_change`; infinite beyond the rating


class Places(NamedTuple):
    """What a truck may be doing in a step: (moves made today, steps still to drive, stop), as one number."""

    stops: Ints  # injection points, the start first; empty if the route is held
    move_counts: int  # how many values each of the three takes
    delays: int
    breadth: int
    connected_delay: int  # the highest at which it is connected: 1 with partial steps, else 0


@inlined
def level_change(grid: ChargeGrid, before: int, after: int) -> int:
    """The index in `grid.power` of going from one level to another."""
    return after - before + 2 * grid.half_width


@inlined
def place_number(places: Places, moves: int, delay: int, stop: int) -> int:
    """`stop` is an index in `places.stops`."""
    return (moves * places.delays + delay) * places.breadth + stop


@inlined
def stop_of(places: Places, place: int) -> int:
    """Where the truck is, or is driving to, as an index in `places.stops`."""
    return place % places.breadth


@inlined
def delay_of(places: Places, place: int) -> int:
    """The steps still to drive, this one included; 0 once the move is over."""
    return place // places.breadth % places.delays


@inlined
def moves_of(places: Places, place: int) -> int:
    """The moves made today; always 0 where they have no limit."""
    return place // (places.breadth * places.delays)


@helper
def new_places(controls: Controls, truck: int, stops: Ints) -> Places:
    """For the store numbered `truck`, among the injection points `stops`."""
    if len(stops) == 0:
        return Places(stops, 1, 1, 1, 0)
    store = controls.stores[truck]
    steps = len(controls.idle_point)
    longest = store["arrives"] + 1
    for period in range(len(controls.travel.steps)):
        for here in stops:
            for there in stops:
                longest = max(longest, controls.travel.steps[period, here, there])
    move_counts = store["max_moves"] + 1 if store["max_moves"] < min(UNLIMITED, steps) else 1
    return Places(
        stops, move_counts, min(longest, steps + 1) + 1, len(stops), 1 if controls.travel.partial_steps else 0
    )


@helper
def new_charge_grid(
    controls: Controls,
    schedule: Schedule,
    number: int,
    step_share: float,
    half_width: int,
    roams: bool,
    slack: float,
) -> ChargeGrid:
    """The grid of the store with this `number`, around its charge in `schedule`.

    Args:
        step_share: The distance between levels, over the usable energy.
        half_width: The levels on each side of the centre.
        roams: Whether its route is free. Its levels are then counted from its starting charge, so that it can
            idle in any step.
        slack: In levels: how far a limit may be passed, for `make_feasible` to mend afterwards.
    """
    if number == NO_STORE:
        half_width = 0
    steps = len(schedule.power)
    centre = np.zeros(steps + 1)
    first_level = np.full(steps + 1, half_width)
    end_level = np.full(steps + 1, half_width + 1)
    power = np.zeros((steps, 4 * half_width + 1))
    if number == NO_STORE:
        return ChargeGrid(number, NO_CONTROL, half_width, 1.0, centre, first_level, end_level, power)

    store = controls.stores[number]
    control = store["control"]
    step_kwh = step_share * max(store["max_kwh"] - store["min_kwh"], LEAST_USABLE_KWH)
    driven_km = np.empty(steps)
    connected = np.empty(steps)
    measure_route(store, controls.travel, schedule.point[:, control], driven_km, connected)
    energy = start = centre[0] = store["start_kwh"]
    for t in range(steps):
        gain = gain_of(store, schedule.power[t, control])
        energy = energy * store["retention"] + gain - driven_km[t] * store["kwh_per_km"]
        centre[t + 1] = energy
        if t + 1 < steps:
            if roams:
                centre[t + 1] = start + np.rint((energy - start) / step_kwh) * step_kwh
            below = np.ceil((store["min_kwh"] - centre[t + 1]) / step_kwh - slack)
            above = np.floor((store["max_kwh"] - centre[t + 1]) / step_kwh + slack)
            first_level[t + 1] = max(half_width + below, 0)
            end_level[t + 1] = min(half_width + above, 2 * half_width) + 1

        share = 1.0 if roams else connected[t]
        rating = share * store["kw"]
        if store["reactive_control"] != NO_CONTROL:
            rating = min(rating, spare_rating(store, schedule.power[t, store["reactive_control"]], share))
        rating += slack * step_kwh / store["charge_hours"]
        kept_kwh = centre[t] * store["retention"]
        if not roams:
            kept_kwh -= driven_km[t] * store["kwh_per_km"]
        is_held = schedule.point[t, control] == ON_ROAD or t < controls.past_steps
        for change in range(power.shape[1]):
            levels_gained = change - 2 * half_width
            if is_held and not roams:
                power[t, change] = schedule.power[t, control] if levels_gained == 0 else np.inf
            else:
                wanted = power_of(store, centre[t + 1] - kept_kwh + levels_gained * step_kwh)
                power[t, change] = wanted if abs(wanted) <= rating else np.inf
    return ChargeGrid(number, control, half_width, step_kwh, centre, first_level, end_level, power)
