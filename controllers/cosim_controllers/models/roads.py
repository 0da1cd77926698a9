"""Quickest trips on a road network whose speeds change with the hour: time-dependent Dijkstra.

arrival(head) = min over links of  crossing(link, arrival(tail))

This is exact, since leaving later never means arriving sooner.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from cosim_controllers.arrays import Floats, Ints

NO_PLACE = -1


class Trip(NamedTuple):
    hours: float
    km: float
    places: list[int]


class TripTable(NamedTuple):
    """(origins, destinations); infinite where there is no way."""

    hours: Floats
    km: Floats


class _Tree(NamedTuple):
    """The quickest way from one origin to each place."""

    hours: list[float]
    km: list[float]
    previous: list[int]


@dataclass(frozen=True)
class RoadNetwork:
    """One-way links between numbered places. A two-way road is two links."""

    places: int
    tail: Ints
    head: Ints
    km: Floats
    speed_kmh: Floats
    delay: Floats  # (periods, links): travel time over free-flowing time; the periods repeat
    period_hours: float

    def reached(self, origin: int, backward: bool) -> set[int]:
        """The places to which a way leads from `origin`; if `backward`, those from which one leads to it."""
        starts, ends = (self.head, self.tail) if backward else (self.tail, self.head)
        onward: list[list[int]] = [[] for _ in range(self.places)]
        for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
            onward[start].append(end)
        reached = {origin}
        waiting = [origin]
        while waiting:
            new = set(onward[waiting.pop()]) - reached
            reached |= new
            waiting += new
        return reached

    def trips(self, stops: Ints, departure_hour: float) -> TripTable:
        """The quickest trip between each pair of the places `stops`."""
        if len(self.delay) == 1 and np.ptp(self.speed_kmh / self.delay[0]) == 0:
            return self._shortest_trips(stops)
        trees = [self._search(int(origin), departure_hour) for origin in stops]
        hours = np.array([tree.hours for tree in trees])
        km = np.array([tree.km for tree in trees])
        return TripTable(hours[:, stops], km[:, stops])

    def trip(self, origin: int, destination: int, departure_hour: float) -> Trip:
        """The quickest trip between two places."""
        tree = self._search(origin, departure_hour)
        places = [destination]
        while tree.previous[places[-1]] != NO_PLACE:
            places.append(tree.previous[places[-1]])
        return Trip(tree.hours[destination], tree.km[destination], places[::-1])

    def _shortest_trips(self, stops: Ints) -> TripTable:
        """With one speed everywhere and always, the shortest is the quickest, and SciPy finds it."""
        by_length = np.argsort(self.km)
        pairs = self.tail[by_length] * self.places + self.head[by_length]
        _, first_of_pair = np.unique(pairs, return_index=True)
        links = by_length[first_of_pair]
        graph = scipy.sparse.csr_array(
            (self.km[links], (self.tail[links], self.head[links])), (self.places,) * 2
        )
        km = scipy.sparse.csgraph.dijkstra(graph, indices=stops)[:, stops]
        return TripTable(km * self.delay[0, 0] / self.speed_kmh[0], km)

    def _search(self, origin: int, departure_hour: float) -> _Tree:
        leaving: list[list[int]] = [[] for _ in range(self.places)]
        for link, tail in enumerate(self.tail.tolist()):
            leaving[tail].append(link)
        hours = [np.inf] * self.places
        km = [np.inf] * self.places
        previous = [NO_PLACE] * self.places
        queue = [(0.0, 0.0, origin, NO_PLACE)]
        while queue:
            elapsed, driven, here, before = heapq.heappop(queue)
            if hours[here] == np.inf:
                hours[here] = elapsed
                km[here] = driven
                previous[here] = before
                for link in leaving[here]:
                    if hours[self.head[link]] == np.inf:
                        arrival = round(self._cross(link, departure_hour + elapsed) - departure_hour, 9)
                        heapq.heappush(queue, (arrival, driven + self.km[link], int(self.head[link]), here))
        return _Tree(hours, km, previous)

    def _cross(self, link: int, hour: float) -> float:
        """When a truck that enters `link` at `hour` leaves it. Its speed changes as the periods do."""
        left = self.km[link]
        period = int(hour / self.period_hours + 1e-9)
        while True:
            speed = self.speed_kmh[link] / self.delay[period % len(self.delay), link]
            period += 1
            reach = speed * (period * self.period_hours - hour)
            if left <= reach:
                return float(hour + left / speed)
            left -= reach
            hour = period * self.period_hours


def whole_steps(hours: Floats, hookup_hours: float, step_hours: float) -> Floats:
    """The steps that a move takes: travel and hook-up, rounded up."""
    return np.maximum(np.ceil((hours + hookup_hours) / step_hours - 1e-6), 1)


def spare_of_last_step(hours: Floats, hookup_hours: float, step_hours: float) -> Floats:
    """The share of its last step that such a move leaves."""
    return np.maximum(whole_steps(hours, hookup_hours, step_hours) - (hours + hookup_hours) / step_hours, 0)
