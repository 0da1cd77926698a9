"""The scenario's roads, or the feeder's own branches, as trips between named buses."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from cosim.opendss.network import Network
from cosim.scenario.schema import Roads
from cosim.scenario.timeline import Timeline
from cosim_controllers import problem
from cosim_controllers.roads import RoadNetwork, whole_steps

NO_ROAD = 10**6


class Move(NamedTuple):
    steps: int
    km: float
    hours: float  # of driving
    via: list[str]


class RoadMap:
    def __init__(self, roads: Roads, network: Network) -> None:
        self.roads, free = roads, roads.congestion or [1.0] * 24
        links = (
            [  # (from, to, km, speed, delay by hour)
                (
                    *ends,
                    link.km,
                    link.speed_kmh or roads.speed_kmh,
                    roads.traffic.get(link.traffic or "", free),
                )
                for link in roads.link
                for ends in [(link.start, link.to), (link.to, link.start)][: 2 - link.one_way]
            ]
            or [
                (*ends, max(branch.km, 1e-9), roads.speed_kmh, free)
                for branch in network.branches
                if branch.closed
                for ends in [(branch.start, branch.end), (branch.end, branch.start)]
            ]
        )
        tails, heads, km, speed, delay = zip(*links, strict=True)
        self.names = list(dict.fromkeys(tails + heads))
        self.index = {name: k for k, name in enumerate(self.names)}
        by_hour = np.array(delay).T
        self.network = RoadNetwork(
            len(self.names),
            np.array([self.index[name] for name in tails]),
            np.array([self.index[name] for name in heads]),
            np.array(km),
            np.array(speed),
            by_hour if np.ptp(by_hour, axis=0).any() else by_hour[:1],
            1.0,
        )
        self._tables: dict[tuple[tuple[str, ...], float], tuple[np.ndarray, np.ndarray]] = {}
        self._moves: dict[tuple[str, str, float, float], Move] = {}

    def __contains__(self, bus: str) -> bool:
        return bus in self.index

    def unreachable(self, buses: list[str]) -> tuple[str, str] | None:
        """Two of `buses` with no way from the first to the second."""
        first, size = buses[0], len(self.names)
        graph = sparse.csr_array(
            (self.network.km, (self.network.tail, self.network.head)), shape=(size, size)
        )
        for outward, links in [(True, graph), (False, graph.T)]:
            reached = breadth_first_order(links, self.index[first])[0] if first in self else []
            for bus in sorted(set(buses[1:]) - {self.names[k] for k in reached}):
                return (first, bus) if outward and first in self else (bus, first)
        return None

    def _period(self, hour: float) -> float:
        return round(hour % 24, 6) if len(self.network.delay) > 1 else 0.0

    def move(self, origin: str, destination: str, hour: float, step_hours: float) -> Move:
        key = (origin, destination, self._period(hour), step_hours)
        if key not in self._moves:
            trip = self.network.trip(self.index[origin], self.index[destination], key[2])
            steps = whole_steps(np.array(trip.hours), self.roads.hookup_minutes / 60, step_hours)
            self._moves[key] = Move(int(steps), trip.km, trip.hours, [self.names[k] for k in trip.places])
        return self._moves[key]

    def tables(self, buses: list[str], stops: set[str], timeline: Timeline) -> problem.Roads:
        """Moves between `buses`, for a controller. Only `stops` are joined by roads."""
        hours = [timeline.hour(t) for t in range(len(timeline))]
        periods, period = np.unique([self._period(hour) for hour in hours], return_inverse=True)
        joined = tuple(bus for bus in buses if bus in stops and bus in self)
        among = np.ix_(*[[buses.index(bus) for bus in joined]] * 2)
        steps = np.full((len(periods), len(buses), len(buses)), NO_ROAD, np.int32)
        km = np.zeros(steps.shape)
        for p, hour in enumerate(periods.tolist() if joined else []):
            if (joined, hour) not in self._tables:
                self._tables[joined, hour] = self.network.trips(
                    np.array([self.index[bus] for bus in joined]), hour
                )
            driving, distance = self._tables[joined, hour]
            whole = whole_steps(driving, self.roads.hookup_minutes / 60, timeline.step_hours)
            steps[p][among], km[p][among] = np.minimum(whole, NO_ROAD), np.nan_to_num(distance, posinf=0)
        steps[:, range(len(buses)), range(len(buses))] = 0
        room = np.array([self.room(bus) for bus in buses], np.int64)
        day = np.floor(np.array(hours) / 24 + 1e-9).astype(np.int64)
        return problem.Roads(period.astype(np.int64), steps, km, room, day - day[0])

    def room(self, bus: str) -> int:
        """How many trucks may connect at `bus` at once."""
        return (
            problem.UNLIMITED if bus == self.roads.depot else self.roads.trucks_per_stop or problem.UNLIMITED
        )
