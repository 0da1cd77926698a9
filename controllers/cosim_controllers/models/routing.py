"""The rules of a truck's route: travel time, moves a day, and room at a stop."""

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import ON_ROAD, UNLIMITED, Controls, Store, TravelTable
from cosim_controllers.jit import helper, inlined, kernel


@inlined
def travel_steps(travel: TravelTable, departure: int, origin: int, destination: int) -> int:
    """The whole steps of a move between two injection points that starts in the step `departure`."""
    return travel.steps[travel.period[departure], origin, destination]


@inlined
def travel_km(travel: TravelTable, departure: int, origin: int, destination: int) -> float:
    """The length of that move."""
    return travel.km[travel.period[departure], origin, destination]


@inlined
def spare_share(travel: TravelTable, departure: int, origin: int, destination: int) -> float:
    """What that move leaves of its last step."""
    return travel.spare[travel.period[departure], origin, destination]


@inlined
def road_steps(travel: TravelTable, departure: int, origin: int, destination: int) -> int:
    """The steps of that move in which the truck is connected nowhere."""
    steps = travel_steps(travel, departure, origin, destination)
    return steps - 1 if travel.partial_steps else steps


@kernel
def count_moves(store: Store, route: Ints) -> int:
    """The moves that start along `route`, the injection point by step. The trip home is one."""
    if not store["can_move"]:
        return 0
    moves = 0
    here = store["start_point"]
    for t in range(len(route)):
        if route[t] != ON_ROAD and route[t] != here:
            moves += 1
            here = route[t]
    return moves if here == store["end_point"] else moves + 1


@inlined
def measure_route(store: Store, travel: TravelTable, route: Ints, driven_km: Floats, share: Floats) -> bool:
    """Follow `route`, the injection point by step.

    Args:
        driven_km: Gets each move's km, at the step in which it starts.
        share: Gets the share of each step for which the store is connected.

    Returns:
        Whether the route keeps the rules of the road.
    """
    steps = len(route)
    for t in range(steps):
        driven_km[t] = 0.0
        share[t] = 0.0 if route[t] == ON_ROAD else 1.0
    if 0 < store["arrives"] <= steps:
        share[store["arrives"] - 1] *= store["arrival_share"]
    here = store["start_point"]
    day = 0
    moves = store["moves_made"]
    t = store["arrives"] if store["can_move"] else steps
    while t < steps:
        if route[t] == here:
            t += 1
            continue
        arrival = t
        while arrival < steps and route[arrival] == ON_ROAD:
            arrival += 1
        there = route[arrival] if arrival < steps else store["end_point"]
        if there != here:
            moves = moves + 1 if travel.day[t] == day else 1
            day = travel.day[t]
            if arrival - t < road_steps(travel, t, here, there) or moves > store["max_moves"]:
                return False
            if arrival - t < travel_steps(travel, t, here, there):
                if arrival == steps:
                    return False
                share[arrival] = spare_share(travel, t, here, there)
            driven_km[t] = travel_km(travel, t, here, there)
        here = there
        t = arrival
    return here == store["end_point"]


@helper
def connected_shares(controls: Controls, point: Ints) -> Floats:
    """(stores, steps): the share of each step for which each store is connected, on the routes of `point`."""
    shares = np.empty((len(controls.stores), len(point)))
    driven_km = np.empty(len(point))
    for number in range(len(controls.stores)):
        store = controls.stores[number]
        measure_route(store, controls.travel, point[:, store["control"]], driven_km, shares[number])
    return shares


@inlined
def has_room(controls: Controls, points: Ints, truck: int, stop: int) -> bool:
    """Whether the store numbered `truck` fits at `stop`, in a step in which the controls are at `points`."""
    room = controls.travel.room[stop]
    if room < UNLIMITED:
        for number in range(len(controls.stores)):
            other = controls.stores[number]
            if number != truck and other["can_move"] and points[other["control"]] == stop:
                room -= 1
    return room > 0


@inlined
def always_has_room(controls: Controls, point: Ints, truck: int) -> bool:
    """Whether the store numbered `truck` fits wherever `point`, (steps, controls), puts it."""
    control = controls.stores[truck]["control"]
    fits = True
    for t in range(len(point)):
        fits &= point[t, control] == ON_ROAD or has_room(controls, point[t], truck, point[t, control])
    return fits


@kernel
def overcrowds(controls: Controls, point: Ints) -> bool:
    """Whether `point`, (steps, controls), puts more trucks at some stop than it has room for."""
    for number in range(len(controls.stores)):
        if controls.stores[number]["can_move"] and not always_has_room(controls, point, number):
            return True
    return False
