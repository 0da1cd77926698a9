"""A truck's route as a flow of one through (step, stop), for the mixed-integer program."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.linear import LinearProgram
from cosim_controllers.problem import UNLIMITED, Fleet


class Trips(NamedTuple):
    """The columns that say that a truck sets off."""

    column: Ints
    step: Ints
    km: Floats


def add_route(program: LinearProgram, fleet: Fleet, u: int, at: Ints, km_matters: bool) -> Trips:
    """Tie the columns `at` (steps, stops), which say where truck `u` is connected, into a drivable route.

    Trips that start in one step and have the same length and choice of ends share a hub. Where every move
    takes one step, that leaves one hub a step in place of an arc for every pair of stops.
    """
    unit, roads, (steps, count) = fleet.units[u], fleet.roads, at.shape
    stops = fleet.stops[u, :count]
    start, end = (int(np.flatnonzero(stops == unit[key])[0]) for key in ("start_row", "end_row"))
    hubs: dict[tuple[int, int, float, bytes], int] = {}
    departures, arrivals = [], []  # (hub, step, stop)
    kinds = [
        _trip_kinds(roads.steps[p][np.ix_(stops, stops)], roads.km[p][np.ix_(stops, stops)] * km_matters)
        for p in range(len(roads.steps))
    ]
    for t in range(steps):
        for here, length, km, ends in kinds[roads.period[t]]:
            if t + length <= steps:
                key = (t, length, km, ends.tobytes())
                if key not in hubs:
                    hubs[key] = len(hubs)
                    arrivals += [(hubs[key], t + length, there) for there in ends]
                departures.append((hubs[key], t, here))
    leave_hub, leave_step, leave_stop = np.array(departures, np.int64).reshape(-1, 3).T
    reach_hub, reach_step, reach_stop = np.array(arrivals, np.int64).reshape(-1, 3).T
    leave, reach = program.variables(len(departures)), program.variables(len(arrivals))
    program.constrain_sums(len(hubs), [(leave_hub, leave, 1), (reach_hub, reach, -1)], 0, 0)

    node = np.arange((steps + 1) * count).reshape(steps + 1, count)  # the instant before each step
    supply = np.zeros(node.shape)
    supply[0, start] += 1
    supply[steps, end] -= 1
    leaving = (node[leave_step, leave_stop], leave, 1)
    balance = [(node[:-1], at, 1), (node[1:], at, -1), leaving, (node[reach_step, reach_stop], reach, -1)]
    program.constrain_sums(node.size, balance, supply.ravel(), supply.ravel())
    # A truck connects for a step before it drives on.
    program.constrain_sums(node.size, [leaving, (node[1:], at, -1)], -np.inf, np.maximum(supply, 0).ravel())
    if unit["max_moves"] < UNLIMITED:
        program.constrain_sums(roads.day[-1] + 1, [(roads.day[leave_step], leave, 1)], 0, unit["max_moves"])
    return Trips(leave, leave_step, np.array([key[2] for key in hubs])[leave_hub])


def _trip_kinds(lengths: np.ndarray, km: Floats) -> list[tuple[int, int, float, Ints]]:
    """(origin, steps, km, destinations). A trip may end where it began if that costs no km: it only waits."""
    lengths, kinds = np.maximum(lengths, 1), []
    for here in range(len(km)):
        pairs, kind = np.unique(np.column_stack([lengths[here], km[here]]), axis=0, return_inverse=True)
        kinds += [(here, int(n), float(far), np.flatnonzero(kind == k)) for k, (n, far) in enumerate(pairs)]
    return kinds
