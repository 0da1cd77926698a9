"""The storage units in an outage: the stops worth considering, and the trips between them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.slots import SAME_HOUR, OutageSlot
from cosim.simulation.outages.starts import UnitStart
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.restoration.problem import Trips

FEW_STOPS = 6  # a truck with no more keeps them all
SPARE_STOPS = 3  # in a block, for when OpenDSS objects to an island formed at the nearest
MOST_DEPARTURES = 64  # slots in which a trip may begin


@dataclass(frozen=True)
class Responder:
    """A unit, as an outage finds it."""

    storage: Storage
    start: UnitStart
    stops: tuple[str, ...]  # the first is where it starts

    @property
    def name(self) -> str:
        return self.storage.name

    @property
    def kw(self) -> float:
        return self.storage.size_kw

    @property
    def kva(self) -> float:
        return self.storage.size_kw * self.storage.kva_per_kw

    @property
    def min_kwh(self) -> float:
        return self.storage.soc_min * self.storage.capacity_kwh

    @property
    def max_kwh(self) -> float:
        return self.storage.soc_max * self.storage.capacity_kwh

    def after(self, kwh: float, kw: float, hours: float) -> float:
        """The kWh that `kwh` become in `hours` of discharge at `kw`, which is negative for charging."""
        unit = self.storage
        return float(kwh * (1 - unit.self_discharge) ** hours - unit.spent_kw(kw) * hours)

    def limits_kw(self, kwh: float, slot_hours: float, hours: float) -> tuple[float, float]:
        """The least and the most that it can give from `kwh`, for the first `hours` of a slot."""
        unit = self.storage
        room_kwh = max(self.max_kwh - self.after(kwh, 0, hours), 0)
        left_kwh = max(self.after(kwh, 0, slot_hours) - self.min_kwh, 0)
        return (
            -min(room_kwh / (hours * unit.charge_efficiency), self.kw),
            min(left_kwh * unit.discharge_efficiency / hours, self.kw),
        )


class _RoadTimes(NamedTuple):
    stops: tuple[str, ...]
    place: dict[str, int]
    hours: Floats  # (origins, destinations)


class StopChooser:
    """Narrows a truck's stops to those that matter in an outage."""

    def __init__(self, system: System, clock_hour: float) -> None:
        """Stops are ranked by the traffic at `clock_hour`."""
        self._system = system
        self._clock_hour = clock_hour
        self._times: dict[str, _RoadTimes] = {}

    def _times_of(self, truck: Storage) -> _RoadTimes:
        if truck.name not in self._times:
            roads = self._system.roads
            stops = tuple(bus for bus in self._system.stops(truck) if bus in roads)
            hours = roads.trips(stops, self._clock_hour).hours if stops else np.zeros((0, 0))
            self._times[truck.name] = _RoadTimes(stops, {bus: k for k, bus in enumerate(stops)}, hours)
        return self._times[truck.name]

    def by_block(
        self, feeder: OutageFeeder, truck: Storage, origin: str, full: Collection[str]
    ) -> dict[int, list[str]]:
        """The stops, not `full`, to which `truck` can drive from `origin`, in the order of a walk from the source."""
        times = self._times_of(truck)
        found: dict[int, list[str]] = {}
        if origin in times.place:
            for bus in self._system.stops_on_offer(truck):
                if bus in times.place and bus not in full:
                    found.setdefault(feeder.graph.block_of[bus], []).append(bus)
        return found

    def nearest(self, truck: Storage, origin: str, stops: Collection[str]) -> str:
        times = self._times_of(truck)
        hours = times.hours[times.place[origin]]
        return min(stops, key=lambda bus: hours[times.place[bus]])

    def choose(
        self,
        truck: Storage,
        origin: str,
        by_block: dict[int, list[str]],
        wanted: Sequence[int],
        supplied: Collection[int],
        most: int,
    ) -> tuple[str, ...]:
        """`origin`, a stop in each of the first `wanted` blocks, and stops to charge at near those.

        Args:
            by_block: From the method of that name.
            wanted: The blocks where the truck could be of use, the best first.
            supplied: The blocks where it could charge.
            most: How many of the wanted blocks get a stop.
        """
        wanted = [block for block in wanted if block in by_block]
        if not wanted:
            return (origin,)
        if sum(map(len, by_block.values())) <= FEW_STOPS:
            useful = [*wanted, *(block for block in by_block if block in supplied)]
            return tuple(dict.fromkeys([origin, *(bus for block in useful for bus in by_block[block])]))
        live = [bus for block, stops in by_block.items() if block in supplied for bus in stops]
        serving = [self.nearest(truck, origin, by_block[block]) for block in wanted[:most]]
        shuttle = []
        if live:
            charging = self.nearest(truck, serving[0], [bus for bus in live if bus not in serving] or live)
            shuttle = [charging, self.nearest(truck, charging, by_block[wanted[0]])]
        return tuple(dict.fromkeys([origin, *serving, *shuttle]))


def spare_stops(stops: Sequence[str]) -> list[str]:
    """A few of a block's `stops`, spread along it."""
    return [stops[len(stops) * k // (SPARE_STOPS + 1)] for k in range(1, SPARE_STOPS + 1)]


def trips_of(system: System, unit: Responder, slots: Sequence[OutageSlot], clock_hour: float) -> Trips:
    """The trips that end within `slots`. The case starts at `clock_hour`."""
    starts = np.array([slot.hour for slot in slots])
    hookup_hours = system.spec.roads.hookup_minutes / 60
    columns: list[tuple[np.ndarray, ...]] = [(*[np.zeros(0, np.int64)] * 4, np.zeros(0))]
    first = first_slot(unit, slots)
    departures = range(first, len(slots), -(-len(slots) // MOST_DEPARTURES)) if len(unit.stops) > 1 else ()
    for t in departures:
        table = system.roads.trips(unit.stops, clock_hour + slots[t].hour)
        arrival = np.maximum(
            np.searchsorted(starts, starts[t] + table.hours + hookup_hours - SAME_HOUR), t + 1
        )
        is_open = (arrival < len(slots)) & ~np.eye(len(unit.stops), dtype=bool)
        origin, destination = np.nonzero(is_open)
        columns.append((np.full(len(origin), t), origin, destination, arrival[is_open], table.km[is_open]))
    return Trips(*map(np.concatenate, zip(*columns, strict=True)))


def first_slot(unit: Responder, slots: Sequence[OutageSlot]) -> int:
    """In which `unit` is connected; their number if it is on the road throughout."""
    ready_hour = slots[0].hour + unit.start.ready_hours
    return sum(slot.hour < ready_hour - SAME_HOUR for slot in slots)
