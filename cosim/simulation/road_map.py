"""The scenario's roads, or the feeder's own branches, as trips between named buses."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from cosim.opendss.network import Network
from cosim.scenario.case import Case
from cosim.scenario.schema import Roads
from cosim_controllers.controls import UNLIMITED, TravelTable
from cosim_controllers.models.roads import RoadNetwork, TripTable, whole_steps

NO_ROAD = 10**6  # steps
LEAST_KM = 1e-9  # of a switch or transformer: a sparse matrix would take 0 for no link
FREE_FLOWING = [1.0] * 24


class Move(NamedTuple):
    steps: int
    km: float
    hours: float  # of driving
    via: list[str]  # every place on the way, both ends included


class _OneWayLink(NamedTuple):
    start: str
    end: str
    km: float
    speed_kmh: float
    delay: list[float]  # by hour of the day


class RoadMap:
    """It remembers the trips that it has worked out."""

    def __init__(self, roads: Roads, network: Network) -> None:
        links = _road_links(roads) or _feeder_links(roads, network)
        self.notes: tuple[str, ...] = ()
        self._roads = roads
        self._names = list(dict.fromkeys([*(link.start for link in links), *(link.end for link in links)]))
        self._index = {name: k for k, name in enumerate(self._names)}
        by_hour = np.array([link.delay for link in links]).T
        self._network = RoadNetwork(
            places=len(self._names),
            tail=np.array([self._index[link.start] for link in links]),
            head=np.array([self._index[link.end] for link in links]),
            km=np.array([link.km for link in links]),
            speed_kmh=np.array([link.speed_kmh for link in links]),
            delay=by_hour if np.ptp(by_hour, axis=0).any() else by_hour[:1],
            period_hours=1.0,
        )
        self._trips: dict[tuple[tuple[str, ...], float], TripTable] = {}
        self._moves: dict[tuple[str, str, float, float], Move] = {}

    def __contains__(self, bus: str) -> bool:
        return bus in self._index

    def room(self, bus: str) -> int:
        """How many trucks may connect at `bus` at once."""
        if bus == self._roads.depot:
            return UNLIMITED
        return self._roads.trucks_per_stop or UNLIMITED

    def unreachable(self, buses: list[str]) -> tuple[str, str] | None:
        """Two of `buses` with no way from the first to the second, if there are such."""
        first, *others = buses
        if first not in self:
            return (min(others), first) if others else None
        network = self._network
        graph = sparse.csr_array((network.km, (network.tail, network.head)), shape=(network.places,) * 2)

        def missed(links: sparse.sparray) -> set[str]:
            reached, _ = breadth_first_order(links, self._index[first])
            return set(others) - {self._names[k] for k in reached}

        if outward := missed(graph):
            return first, min(outward)
        if homeward := missed(graph.T):
            return min(homeward), first
        return None

    def move(self, origin: str, destination: str, hour: float, step_hours: float) -> Move:
        """The quickest move between two buses that starts at `hour`."""
        period = self._period(hour)
        key = (origin, destination, period, step_hours)
        if key not in self._moves:
            trip = self._network.trip(self._index[origin], self._index[destination], period)
            steps = whole_steps(np.array(trip.hours), self._roads.hookup_minutes / 60, step_hours)
            self._moves[key] = Move(int(steps), trip.km, trip.hours, [self._names[k] for k in trip.places])
        return self._moves[key]

    def travel_table(self, buses: list[str], stops: Collection[str], case: Case) -> TravelTable:
        """Moves between `buses` during `case`, for a solver. Only `stops` are joined by roads."""
        starts = [self._period(case.hour(t)) for t in range(len(case))]
        periods, period = np.unique(starts, return_inverse=True)
        joined = tuple(bus for bus in buses if bus in stops and bus in self)
        points = [buses.index(bus) for bus in joined]
        among = np.ix_(points, points)
        steps = np.full((len(periods), len(buses), len(buses)), NO_ROAD, np.int32)
        km = np.zeros(steps.shape)
        for p, hour in enumerate(periods.tolist()):
            if joined:
                trips = self._trips_among(joined, hour)
                whole = whole_steps(trips.hours, self._roads.hookup_minutes / 60, case.step_hours)
                steps[p][among] = np.minimum(whole, NO_ROAD)
                km[p][among] = np.nan_to_num(trips.km, posinf=0)
            np.fill_diagonal(steps[p], 0)
        room = np.array([self.room(bus) for bus in buses], np.int64)
        day = np.array([case.day(t) - case.day(0) for t in range(len(case))], np.int64)
        return TravelTable(period.astype(np.int64), steps, km, room, day)

    def _period(self, hour: float) -> float:
        """What a departure at `hour` depends on: its time of day, or nothing where traffic never changes."""
        return round(hour % 24, 6) if len(self._network.delay) > 1 else 0.0

    def _trips_among(self, buses: tuple[str, ...], hour: float) -> TripTable:
        if (buses, hour) not in self._trips:
            self._trips[buses, hour] = self._network.trips(
                np.array([self._index[bus] for bus in buses]), hour
            )
        return self._trips[buses, hour]


def _road_links(roads: Roads) -> list[_OneWayLink]:
    links = []
    for road in roads.link:
        delay = roads.traffic.get(road.traffic or "", roads.congestion or FREE_FLOWING)
        link = _OneWayLink(road.start, road.to, road.km, road.speed_kmh or roads.speed_kmh, delay)
        links += [link] if road.one_way else [link, _reversed(link)]
    return links


def _feeder_links(roads: Roads, network: Network) -> list[_OneWayLink]:
    links = []
    for branch in network.branches:
        if branch.closed:
            km = max(branch.km, LEAST_KM)
            link = _OneWayLink(
                branch.start, branch.end, km, roads.speed_kmh, roads.congestion or FREE_FLOWING
            )
            links += [link, _reversed(link)]
    return links


def _reversed(link: _OneWayLink) -> _OneWayLink:
    return link._replace(start=link.end, end=link.start)
