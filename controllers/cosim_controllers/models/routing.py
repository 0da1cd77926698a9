"""The rules of a truck's route: travel time, moves a day, and room at a stop."""

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import ON_ROAD, UNLIMITED, Controls, Store, TravelTable
from cosim_controllers.jit import inlined, kernel


@inlined
def travel_steps(travel: TravelTable, departure: int, origin: int, destination: int) -> int:
    """The whole steps of a move between two injection points that starts in the step `departure`."""
    return travel.steps[travel.period[departure], origin, destination]


@inlined
def travel_km(travel: TravelTable, departure: int, origin: int, destination: int) -> float:
    """The length of that move."""
    return travel.km[travel.period[departure], origin, destination]


@inlined
def measure_route(store: Store, travel: TravelTable, route: Ints, driven_km: Floats) -> bool:
    """Put each move's km into `driven_km`, at the step in which it starts.

    Returns:
        Whether `route`, the injection point by step, keeps the rules of the road.
    """
    steps = len(route)
    for t in range(steps):
        driven_km[t] = 0.0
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
            if arrival - t < travel_steps(travel, t, here, there) or moves > store["max_moves"]:
                return False
            driven_km[t] = travel_km(travel, t, here, there)
        here = there
        t = arrival
    return here == store["end_point"]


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
