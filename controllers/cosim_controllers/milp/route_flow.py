"""A truck's route as a flow of one through a time-expanded network of (step, stop).

    at[t, s] + departures[t, s] = at[t − 1, s] + arrivals[t, s]      what is at a stop stays or leaves
    departures[t, s] ≤ at[t − 1, s]                                  a truck connects before it drives on

Trips that start in one step, and have the same length and choice of ends, share a hub. Where every move takes
one step, that leaves one hub a step in place of an arc for every pair of stops.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import UNLIMITED, Controls, TravelTable, stops_of
from cosim_controllers.milp.highs import Entries, LinearProgram


class Departures(NamedTuple):
    """The variables that say that a truck sets off."""

    column: Ints
    step: Ints
    km: Floats


class _TripKind(NamedTuple):
    origin: int
    steps: int
    km: float
    destinations: Ints


class _Hub(NamedTuple):
    departure: int
    steps: int
    km: float
    destinations: bytes


class _Arcs(NamedTuple):
    """Between hubs and (step, stop)."""

    hub: Ints
    step: Ints
    stop: Ints


def add_route(lp: LinearProgram, controls: Controls, truck: int, at: Ints, km_matters: bool) -> Departures:
    """Tie the columns `at`, (steps, stops), which say where the store numbered `truck` connects, into a route.

    Without `km_matters` every trip counts as 0 km, so that more of them share a hub.
    """
    store = controls.stores[truck]
    travel = controls.travel
    steps, stop_count = at.shape
    stops = stops_of(controls, truck)
    hubs, leaving, arriving = _hubs_and_arcs(travel, stops, km_matters)
    leave = lp.variables(len(leaving.hub))
    arrive = lp.variables(len(arriving.hub))
    lp.constrain_sums(len(hubs), [Entries(leaving.hub, leave, 1), Entries(arriving.hub, arrive, -1)], 0, 0)

    node = np.arange((steps + 1) * stop_count).reshape(steps + 1, stop_count)  # the instant before each step
    supply = np.zeros(node.shape)
    supply[0, stops == store["start_point"]] += 1
    supply[steps, stops == store["end_point"]] -= 1
    departures = Entries(node[leaving.step, leaving.stop], leave, 1)
    arrivals = Entries(node[arriving.step, arriving.stop], arrive, -1)
    was_connected = Entries(node[1:], at, -1)
    balance = [Entries(node[:-1], at, 1), was_connected, departures, arrivals]
    lp.constrain_sums(node.size, balance, supply.ravel(), supply.ravel())
    lp.constrain_sums(node.size, [departures, was_connected], -np.inf, np.maximum(supply, 0).ravel())
    if store["max_moves"] < UNLIMITED:
        moves = Entries(travel.day[leaving.step], leave, 1)
        lp.constrain_sums(travel.day[-1] + 1, [moves], 0, store["max_moves"])
    return Departures(leave, leaving.step, np.array([hub.km for hub in hubs])[leaving.hub])


def _hubs_and_arcs(travel: TravelTable, stops: Ints, km_matters: bool) -> tuple[list[_Hub], _Arcs, _Arcs]:
    """The hubs, the arcs that leave stops for them, and the arcs by which they arrive at stops."""
    among = np.ix_(stops, stops)
    kinds = [
        _trip_kinds(lengths[among], km[among] if km_matters else np.zeros_like(km[among]))
        for lengths, km in zip(travel.steps, travel.km, strict=True)
    ]
    hubs: dict[_Hub, int] = {}
    leaving = []
    arriving = []
    for t, period in enumerate(travel.period):
        for kind in kinds[period]:
            if t + kind.steps <= len(travel.period):
                hub = _Hub(t, kind.steps, kind.km, kind.destinations.tobytes())
                if hub not in hubs:
                    hubs[hub] = len(hubs)
                    arriving += [(hubs[hub], t + kind.steps, stop) for stop in kind.destinations]
                leaving.append((hubs[hub], t, kind.origin))
    return list(hubs), _as_arcs(leaving), _as_arcs(arriving)


def _as_arcs(arcs: list[tuple[int, int, int]]) -> _Arcs:
    return _Arcs(*np.array(arcs, np.int64).reshape(-1, len(_Arcs._fields)).T)


def _trip_kinds(lengths: np.ndarray, km: Floats) -> list[_TripKind]:
    """A trip may end where it began if that costs no km: it only waits."""
    kinds = []
    for origin in range(len(km)):
        trips = np.column_stack([np.maximum(lengths[origin], 1), km[origin]])
        distinct, kind_of = np.unique(trips, axis=0, return_inverse=True)
        for kind, (steps, distance) in enumerate(distinct):
            kinds.append(_TripKind(origin, int(steps), float(distance), np.flatnonzero(kind_of == kind)))
    return kinds
