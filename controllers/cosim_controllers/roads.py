"""Quickest trips on a road network whose speeds change with the hour."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from cosim_controllers.arrays import Floats, Ints


class Trip(NamedTuple):
    hours: float
    km: float
    places: list[int]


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

    def trips(self, stops: Ints, departure_hour: float) -> tuple[Floats, Floats]:
        """Hours and km of the quickest trip between each pair of `stops`; infinite where there is none."""
        if (
            len(self.delay) == 1 and np.ptp(self.speed_kmh / self.delay[0]) == 0
        ):  # the shortest is the quickest
            order = np.argsort(self.km)
            first = order[np.unique(self.tail[order] * self.places + self.head[order], return_index=True)[1]]
            graph = sparse.csr_array(
                (self.km[first], (self.tail[first], self.head[first])), (self.places,) * 2
            )
            km = dijkstra(graph, indices=stops)[:, stops]
            return km * self.delay[0, 0] / self.speed_kmh[0], km
        found = [self._search(int(origin), departure_hour) for origin in stops]
        hours, km = (np.array([each[k] for each in found])[:, stops] for k in (0, 1))
        return hours, km

    def trip(self, origin: int, destination: int, departure_hour: float) -> Trip:
        hours, km, previous = self._search(origin, departure_hour)
        places = [destination]
        while previous[places[-1]] >= 0:
            places.append(previous[places[-1]])
        return Trip(hours[destination], km[destination], places[::-1])

    def _search(self, origin: int, departure_hour: float) -> tuple[list[float], list[float], list[int]]:
        """Dijkstra on arrival times. It is exact, since leaving later never means arriving sooner."""
        leaving: list[list[int]] = [[] for _ in range(self.places)]
        for link, tail in enumerate(self.tail.tolist()):
            leaving[tail].append(link)
        hours, km, previous = [np.inf] * self.places, [np.inf] * self.places, [-1] * self.places
        queue = [(0.0, 0.0, origin, -1)]
        while queue:
            elapsed, driven, here, before = heapq.heappop(queue)
            if hours[here] == np.inf:
                hours[here], km[here], previous[here] = elapsed, driven, before
                for link in leaving[here]:
                    if hours[self.head[link]] == np.inf:
                        arrival = round(self._cross(link, departure_hour + elapsed) - departure_hour, 9)
                        heapq.heappush(queue, (arrival, driven + self.km[link], int(self.head[link]), here))
        return hours, km, previous

    def _cross(self, link: int, hour: float) -> float:
        """When a truck that enters `link` at `hour` leaves it. Its speed changes as the periods do."""
        left, period = self.km[link], int(hour / self.period_hours + 1e-9)
        while True:
            speed = self.speed_kmh[link] / self.delay[period % len(self.delay), link]
            period += 1
            reach = speed * (period * self.period_hours - hour)
            if left <= reach:
                return float(hour + left / speed)
            left, hour = left - reach, period * self.period_hours


def whole_steps(hours: Floats, hookup_hours: float, step_hours: float) -> Floats:
    """The steps that a move takes: travel and hook-up, rounded up."""
    return np.maximum(np.ceil((hours + hookup_hours) / step_hours - 1e-6), 1)
