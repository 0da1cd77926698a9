"""The lower layer's particles. Every position in the unit box decodes to a feasible schedule.

A particle holds one gene for each unit and step, its power. For each truck it then holds a time and a stop
for each of a few trips a day, and the time of the trip home.
"""

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.compiled import inlined, kernel
from cosim_controllers.problem import ROAD, Fleet, Goal
from cosim_controllers.response import Response
from cosim_controllers.routes import has_room, make_feasible, travel_steps

TRIPS_PER_DAY = 3
DEAD_ZONE = 0.1  # of the rating: without it a particle could hardly ever idle
TRIP_SHARE = 0.75  # of a time gene's range; the rest means no trip


@inlined
def _route_genes(fleet: Fleet) -> int:
    return 2 * TRIPS_PER_DAY * (fleet.roads.day[-1] + 1) + 1


def gene_count(fleet: Fleet) -> int:
    trucks = int(np.sum(fleet.units["stop_count"] > 1))
    return len(fleet.units) * len(fleet.rest) + trucks * _route_genes(fleet)


@inlined
def _drive(route: Ints, since: int, departure: int, arrival: int, here: int) -> None:
    for t in range(since, arrival):
        route[t] = here if t < departure else ROAD


@inlined
def _decode_route(fleet: Fleet, u: int, genes: Singles, route: Ints) -> None:
    """Take each trip that leaves time to get home."""
    unit, roads, steps = fleet.units[u], fleet.roads, len(route)
    here, home, since = unit["start_row"], unit["end_row"], unit["arrives"]
    earliest = since + (since > 0)
    _drive(route, 0, 0, since, here)
    trips = len(genes) // 2
    day_steps = steps * TRIPS_PER_DAY / trips
    for trip in range(trips):
        if genes[2 * trip] >= TRIP_SHARE or trip % TRIPS_PER_DAY >= unit["max_moves"] - 1:
            continue
        departure = max(int((trip // TRIPS_PER_DAY + genes[2 * trip] / TRIP_SHARE) * day_steps), earliest)
        there = fleet.stops[u, min(int(genes[2 * trip + 1] * unit["stop_count"]), unit["stop_count"] - 1)]
        if there == here or departure >= steps:
            continue
        arrival = departure + travel_steps(roads, departure, here, there)
        if arrival + 1 < steps and arrival + 1 + travel_steps(roads, arrival + 1, there, home) <= steps:
            _drive(route, since, departure, arrival, here)
            here, since, earliest = there, arrival, arrival + 1
    if here != home and earliest < steps:
        departure = min(max(int(genes[-1] * steps), earliest), steps - 1)
        while departure > earliest and departure + travel_steps(roads, departure, here, home) > steps:
            departure -= 1
        arrival = min(departure + travel_steps(roads, departure, here, home), steps)
        _drive(route, since, departure, arrival, here)
        here, since = home, arrival
    _drive(route, since, steps, steps, here)


@kernel
def decode(fleet: Fleet, genes: Singles, power: Floats, row: Ints, scratch: Floats) -> float:
    """Write the schedule of one particle over an earlier or resting one, and return its km."""
    steps, first = len(power), len(fleet.units) * len(power)
    for u in range(len(fleet.units)):
        for t in range(steps if fleet.units[u]["stop_count"] > 1 else 0):
            row[t, u] = fleet.rest[t, u]
    for u in range(len(fleet.units)):
        unit, own = fleet.units[u], genes[u * steps : (u + 1) * steps]
        rating = unit["kw"] / (1 - DEAD_ZONE)
        for t in range(steps):
            share = 2.0 * own[t] - 1.0
            power[t, u] = rating * (share - min(max(share, -DEAD_ZONE), DEAD_ZONE))
        if unit["stop_count"] > 1:
            _decode_route(fleet, u, genes[first : first + _route_genes(fleet)], row[:, u])
            first += _route_genes(fleet)
            fits = True
            for t in range(steps):
                fits &= row[t, u] == ROAD or has_room(fleet, row[t], u, row[t, u])
            if not fits:
                for t in range(steps):
                    row[t, u] = fleet.rest[t, u]
    return make_feasible(fleet, power, row, scratch)


def warm_starts(model: Response, fleet: Fleet, goal: Goal, count: int, seed: int) -> Floats:
    """Particles that follow rules of thumb: idle; lean against the voltage; buy low; drive to the trouble."""
    rng = np.random.default_rng(seed)
    steps, units = len(fleet.rest), len(fleet.units)
    low, high = np.maximum(model.lower, 0), np.maximum(-model.upper, 0)
    need = np.linalg.norm(low, axis=1) - np.linalg.norm(high, axis=1)
    price = np.where(model.signal_base[:, 0] > 0, goal.price, goal.export_price)
    shapes = np.array([rule / (np.abs(rule).max() or 1) for rule in (need, price - price.mean())])
    mix = rng.random((count, units, 2)) * [1.0, 0.5] * rng.random((count, 1, 2)) ** [0.3, 2]
    starts = np.ones((count, gene_count(fleet)))
    starts[:, : units * steps] = np.clip(0.5 + 0.5 * mix @ shapes, 0, 1).reshape(count, -1)
    routes = starts[:, units * steps :].reshape(count, -1, _route_genes(fleet))
    relief = np.einsum("trn,tn->tr", model.watched[:, :, 0], low + high)
    trips = _route_genes(fleet) // 2
    for truck, u in enumerate(np.flatnonzero(fleet.units["stop_count"] > 1)):
        stops = fleet.stops[u, : fleet.units[u]["stop_count"]]
        for trip, span in enumerate(np.array_split(np.arange(steps), trips)):
            trouble = np.abs(need[span])
            if trouble.sum() > 0:
                targets = rng.choice(span, size=count, p=trouble / trouble.sum(dtype=float))
                day_share = (targets - rng.integers(1, 4, count)) * trips / TRIPS_PER_DAY / steps
                departure = np.clip(day_share - trip // TRIPS_PER_DAY, 0, 1) * TRIP_SHARE
                routes[:, truck, 2 * trip] = np.where(rng.random(count) < 0.7, departure, 1)
                routes[:, truck, 2 * trip + 1] = (relief[targets][:, stops].argmax(axis=1) + 0.5) / len(stops)
    starts[:1, : units * steps], starts[:1, units * steps :] = 0.5, 1
    return starts
