"""A truck's cheapest routes: shortest paths through the network of (instant, stop), forwards and backwards.

A truck may drive on from a stop without connecting there. That only adds routes, so a bound still holds.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.jit import compiled, kernel


class StopTrips(NamedTuple):
    """Between a truck's stops, which are numbered from 0. The number after the last stands for the road."""

    period: Ints  # (steps,)
    steps: Ints  # (periods, stops, stops): 1 or more
    km: Floats  # (periods, stops, stops)
    start: int
    end: int


class StopMove(NamedTuple):
    step: int  # in which it starts
    origin: int
    destination: int


class RouteCosts(NamedTuple):
    place: Floats  # (steps, places): for spending a step there; infinite where it may not
    km: Floats  # (steps,): for each km of a move that starts then
    move: Floats  # (steps,)


class Paths(NamedTuple):
    """What `find_paths` fills in."""

    before: Floats  # (steps + 1, stops): the least cost of getting to a stop by an instant
    after: Floats  # and of going on from there
    through: Floats  # (steps, places): of a whole route that spends a step at a place
    next_stop: Ints  # (steps, stops): on the cheapest way on; the same stop means to stay
    by_arrival: Floats  # (steps + 1,), to work in


def new_paths(steps: int, stops: int) -> Paths:
    """Arrays for `find_paths` to fill."""
    nodes = (steps + 1, stops)
    through = np.empty((steps, stops + 1))
    next_stop = np.zeros((steps, stops), np.int64)
    return Paths(np.empty(nodes), np.empty(nodes), through, next_stop, np.empty(steps + 1))


@compiled
def find_paths(trips: StopTrips, costs: RouteCosts, paths: Paths, both_ways: bool) -> float:
    """The cost of the cheapest route, or infinity if there is none. `before` and `through` need `both_ways`."""
    _backwards(trips, costs, paths)
    if both_ways:
        _forwards(trips, costs, paths)
    return paths.after[0, trips.start]


@kernel
def _price_the_road(costs: RouteCosts, t: int, by_arrival: Floats) -> None:
    """Fill in the cost of a move that starts in step `t`, but for its km, by the instant at which it ends."""
    cost = costs.move[t]
    for driving in range(t, len(costs.move)):
        cost += costs.place[driving, costs.place.shape[1] - 1]
        by_arrival[driving + 1] = cost


@kernel
def _backwards(trips: StopTrips, costs: RouteCosts, paths: Paths) -> None:
    steps, stops = paths.next_stop.shape
    after = paths.after
    for stop in range(stops):
        after[steps, stop] = 0.0 if stop == trips.end else np.inf
    for t in range(steps - 1, -1, -1):
        _price_the_road(costs, t, paths.by_arrival)
        lengths = trips.steps[trips.period[t]]
        km = trips.km[trips.period[t]]
        for here in range(stops):
            least = costs.place[t, here] + after[t + 1, here]
            best = here
            for there in range(stops):
                arrival = t + lengths[here, there]
                if there != here and arrival <= steps:
                    cost = paths.by_arrival[arrival] + costs.km[t] * km[here, there] + after[arrival, there]
                    if cost < least:
                        least = cost
                        best = there
            after[t, here] = least
            paths.next_stop[t, here] = best


@kernel
def _forwards(trips: StopTrips, costs: RouteCosts, paths: Paths) -> None:
    steps, stops = paths.next_stop.shape
    before = paths.before
    for t in range(steps + 1):
        for stop in range(stops):
            before[t, stop] = 0.0 if t == 0 and stop == trips.start else np.inf
    for t in range(steps):
        paths.through[t, stops] = np.inf
    for t in range(steps):
        _price_the_road(costs, t, paths.by_arrival)
        lengths = trips.steps[trips.period[t]]
        km = trips.km[trips.period[t]]
        for here in range(stops):
            stayed = before[t, here] + costs.place[t, here]
            before[t + 1, here] = min(before[t + 1, here], stayed)
            paths.through[t, here] = stayed + paths.after[t + 1, here]
            if before[t, here] + paths.after[t, here] + paths.by_arrival[t + 1] == np.inf:
                continue
            for there in range(stops):
                arrival = t + lengths[here, there]
                if there != here and arrival <= steps:
                    cost = before[t, here] + paths.by_arrival[arrival] + costs.km[t] * km[here, there]
                    before[arrival, there] = min(before[arrival, there], cost)
                    whole = cost + paths.after[arrival, there]
                    for driving in range(t, arrival):
                        paths.through[driving, stops] = min(paths.through[driving, stops], whole)


def cheapest_route(trips: StopTrips, paths: Paths) -> tuple[Ints, list[StopMove]]:
    """The place in each step, and the moves."""
    places = np.full(len(trips.period), paths.after.shape[1])
    moves = []
    here = trips.start
    t = 0
    while t < len(places):
        there = int(paths.next_stop[t, here])
        if there == here:
            places[t] = here
            t += 1
        else:
            moves.append(StopMove(t, here, there))
            t += int(trips.steps[trips.period[t], here, there])
        here = there
    return places, moves
