"""The scenario's roads, or the feeder's own branches, as trips between named buses."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError
from cosim.opendss.network import Network
from cosim.scenario.case import Case
from cosim.scenario.dates import clock_shifts
from cosim.scenario.schema import Roads, Spec
from cosim.simulation.streets.joining import street_routes
from cosim.simulation.streets.routes import StreetRoutes
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import UNLIMITED, TravelTable
from cosim_controllers.models.roads import RoadNetwork, TripTable, spare_of_last_step, whole_steps

NO_ROAD = 10**6  # steps
LEAST_KM = 1e-9  # of a switch or transformer: a sparse matrix would take 0 for no link
FREE_FLOWING = [1.0] * 24


class Move(NamedTuple):
    steps: int
    km: float
    hours: float  # of driving
    via: list[str]  # every place or street on the way, both ends included
    spare: float = (
        0.0  # the share of its last step in which the truck may deliver: none without partial steps
    )


class _OneWayLink(NamedTuple):
    start: str
    end: str
    km: float
    speed_kmh: float
    delay: list[float]  # by hour of the day


class _LinkRoutes:
    """Quickest trips on links between named places, each with its own traffic. `StreetRoutes` has the same methods."""

    def __init__(self, links: list[_OneWayLink]) -> None:
        self._names = list(dict.fromkeys([*(link.start for link in links), *(link.end for link in links)]))
        self.stops = {name: k for k, name in enumerate(self._names)}
        by_hour = np.array([link.delay for link in links]).T
        self.changes_by_hour = bool(np.ptp(by_hour, axis=0).any())
        self._network = RoadNetwork(
            places=len(self._names),
            tail=np.array([self.stops[link.start] for link in links]),
            head=np.array([self.stops[link.end] for link in links]),
            km=np.array([link.km for link in links]),
            speed_kmh=np.array([link.speed_kmh for link in links]),
            delay=by_hour if self.changes_by_hour else by_hour[:1],
            period_hours=1.0,
        )

    def reached(self, bus: str, backward: bool) -> set[str]:
        places = self._network.reached(self.stops[bus], backward)
        return {self._names[k] for k in places}

    def trips(self, buses: tuple[str, ...], hour: float) -> TripTable:
        return self._network.trips(np.array([self.stops[bus] for bus in buses]), hour)

    def trip(self, origin: str, destination: str, hour: float) -> tuple[float, float, list[str]]:
        trip = self._network.trip(self.stops[origin], self.stops[destination], hour)
        return trip.hours, trip.km, [self._names[k] for k in trip.places]


class RoadMap:
    """It remembers the trips that it has worked out."""

    def __init__(self, spec: Spec, network: Network, label: str) -> None:
        """The roads of the scenario `spec`, which messages call `label`, for its trucks on the feeder `network`."""
        roads = spec.roads
        trucks = [unit for unit in spec.storage if unit.mobile]
        self.notes: tuple[str, ...] = ()
        self._roads = roads
        self._routes: StreetRoutes | _LinkRoutes
        if roads.geojson is not None and trucks:
            try:
                self._routes, notes = street_routes(roads, network, trucks)
            except InputError as error:
                raise InputError(f"{label}: roads: {error}") from None
            self.notes = tuple(f"Roads: {note}" for note in notes)
        else:
            self._routes = _LinkRoutes(_road_links(roads) or _feeder_links(roads, network))
        self._first_hour = spec.time.clock_hour
        self._step_hours = spec.step_hours
        self._clock_shifts = clock_shifts(spec.time, spec.steps)
        self._trips: dict[tuple[tuple[str, ...], float], TripTable] = {}
        self._moves: dict[tuple[str, str, float, float], Move] = {}

    def __contains__(self, bus: str) -> bool:
        return bus in self._routes.stops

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
        if outward := set(others) - self._routes.reached(first, backward=False):
            return first, min(outward)
        if homeward := set(others) - self._routes.reached(first, backward=True):
            return min(homeward), first
        return None

    def move(self, origin: str, destination: str, hour: float, step_hours: float) -> Move:
        """The quickest move between two buses that starts at `hour`."""
        period = self._period(hour)
        key = (origin, destination, period, step_hours)
        if key not in self._moves:
            hours, km, via = self._routes.trip(origin, destination, period)
            steps = whole_steps(np.array(hours), self._roads.hookup_minutes / 60, step_hours)
            self._moves[key] = Move(
                int(steps), km, hours, via, float(self._spare(np.array(hours), step_hours))
            )
        return self._moves[key]

    def trips(self, buses: tuple[str, ...], hour: float) -> TripTable:
        """The hours and km of the quickest trip between each two of `buses`, starting at `hour`."""
        return self._trips_among(buses, self._period(hour))

    def travel_table(self, buses: list[str], stops: Collection[str], case: Case) -> TravelTable:
        """Moves between `buses` during `case`, for a solver. Only `stops` are joined by roads."""
        starts = [self._period(case.hour(t)) for t in range(len(case))]
        periods, period = np.unique(starts, return_inverse=True)
        joined = tuple(bus for bus in buses if bus in stops and bus in self)
        points = [buses.index(bus) for bus in joined]
        among = np.ix_(points, points)
        steps = np.full((len(periods), len(buses), len(buses)), NO_ROAD, np.int32)
        km = np.zeros(steps.shape)
        spare = np.zeros(steps.shape)
        for p, hour in enumerate(periods.tolist()):
            if joined:
                trips = self._trips_among(joined, hour)
                whole = whole_steps(trips.hours, self._roads.hookup_minutes / 60, case.step_hours)
                steps[p][among] = np.minimum(whole, NO_ROAD)
                km[p][among] = np.nan_to_num(trips.km, posinf=0)
                spare[p][among] = self._spare(np.nan_to_num(trips.hours, posinf=0), case.step_hours)
            np.fill_diagonal(steps[p], 0)
        room = np.array([self.room(bus) for bus in buses], np.int64)
        day = np.array([case.day(t) - case.day(0) for t in range(len(case))], np.int64)
        return TravelTable(period.astype(np.int64), steps, km, room, day, self._roads.partial_steps, spare)

    def _spare(self, hours: Floats, step_hours: float) -> Floats:
        if not self._roads.partial_steps:
            return np.zeros_like(hours)
        return spare_of_last_step(hours, self._roads.hookup_minutes / 60, step_hours)

    def _period(self, hour: float) -> float:
        """What a departure at `hour` depends on: its local time of day, or nothing where traffic never changes."""
        if not self._routes.changes_by_hour:
            return 0.0
        step = round((hour - self._first_hour) / self._step_hours)
        shift = self._clock_shifts[min(max(step, 0), len(self._clock_shifts) - 1)]
        return round((hour + float(shift)) % 24, 6)

    def _trips_among(self, buses: tuple[str, ...], hour: float) -> TripTable:
        if (buses, hour) not in self._trips:
            self._trips[buses, hour] = self._routes.trips(buses, hour)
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
