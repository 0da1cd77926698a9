"""The rules of a truck's route: travel time, moves a day, and room at a stop."""

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.compiled import inlined, kernel
from cosim_controllers.problem import ROAD, UNLIMITED, Fleet, Roads
from cosim_controllers.storage import Unit, keep_limits, spare_rating


@inlined
def travel_steps(roads: Roads, departure: int, origin: int, destination: int) -> int:
    return roads.steps[roads.period[departure], origin, destination]


@inlined
def travel_km(roads: Roads, departure: int, origin: int, destination: int) -> float:
    return roads.km[roads.period[departure], origin, destination]


@inlined
def measure_route(unit: Unit, roads: Roads, row: Ints, driven_km: Floats) -> bool:
    """Put each move's km at the step in which it starts. False if the route breaks a rule of the road."""
    steps, here, day, moves = len(row), unit["start_row"], 0, unit["moves_made"]
    for t in range(steps):
        driven_km[t] = 0.0
    t = unit["arrives"] if unit["stop_count"] > 1 else steps
    while t < steps:
        if row[t] == here:
            t += 1
            continue
        arrival = t
        while arrival < steps and row[arrival] == ROAD:
            arrival += 1
        there = row[arrival] if arrival < steps else unit["end_row"]
        if there != here:
            moves = moves + 1 if roads.day[t] == day else 1
            day = roads.day[t]
            if arrival - t < travel_steps(roads, t, here, there) or moves > unit["max_moves"]:
                return False
            driven_km[t] = travel_km(roads, t, here, there)
        here, t = there, arrival
    return here == unit["end_row"]


@inlined
def has_room(fleet: Fleet, rows: Ints, truck: int, stop: int) -> bool:
    """Whether `truck` fits at `stop` in a step in which the levers are at `rows`."""
    room = fleet.roads.room[stop]
    if room < UNLIMITED:
        for other in range(len(fleet.units)):
            room -= other != truck and rows[other] == stop and fleet.units[other]["stop_count"] > 1
    return room > 0


@kernel
def make_feasible(fleet: Fleet, power: Floats, row: Ints, scratch: Floats) -> float:
    """Bend a schedule until it obeys every limit, and return the km that it drives.

    A truck whose route cannot be driven rests instead. `scratch` has shape (3, steps + 1).
    """
    total_km, driven_km, corridor = 0.0, scratch[2], scratch[:2]
    for u in range(len(fleet.units)):
        unit, route = fleet.units[u], row[:, u]
        for _ in range(2):
            drivable = measure_route(unit, fleet.roads, route, driven_km)
            if drivable and keep_limits(unit, power[:, u], route, driven_km, corridor):
                break
            for t in range(len(route)):
                route[t] = fleet.rest[t, u]
        for t in range(len(route) if unit["stop_count"] > 1 else 0):
            total_km += driven_km[t]
        lever = unit["reactive_lever"]
        if lever >= 0:
            for t in range(len(route)):
                spare = 0.0 if route[t] == ROAD else spare_rating(unit, power[t, u])
                power[t, lever] = min(max(power[t, lever], -spare), spare)
                row[t, lever] = ROAD if route[t] == ROAD else route[t] + fleet.reactive_shift
    return total_km


@kernel
def overcrowds(fleet: Fleet, row: Ints) -> bool:
    """Whether some stop holds more trucks than it has room for."""
    for u in range(len(fleet.units)):
        if fleet.units[u]["stop_count"] > 1:
            for t in range(len(row)):
                if row[t, u] != ROAD and not has_room(fleet, row[t], u, row[t, u]):
                    return True
    return False
