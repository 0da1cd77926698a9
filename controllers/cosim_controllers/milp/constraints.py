"""The constraints that a program starts with: stores, routes, room at stops, and regulators' dead bands.

For each store, with d the discharge and c the charge as shares of its rating, and E in hours at that rating:

    E[t + 1] = retention × E[t] − d[t] Δt / ηd + c[t] Δt ηc − driving[t]
    d[t] ≤ discharging[t],    c[t] ≤ 1 − discharging[t]
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.controls import UNLIMITED, Controls, Schedule, stops_of
from cosim_controllers.milp.convex import ConvexModel, Tangent
from cosim_controllers.milp.highs import Entries, LinearProgram
from cosim_controllers.milp.route_flow import Departures, add_route
from cosim_controllers.milp.variables import Variables
from cosim_controllers.models.routing import measure_route


class StoreVariables(NamedTuple):
    discharging: Ints  # columns, (steps, stores): 1 to discharge, 0 to charge
    departures: dict[int, Departures]  # by the number of each truck whose route is free
    share: Floats  # (steps, stores): of its rating, that a store may use where it is connected


def add_stores(
    lp: LinearProgram, variables: Variables, controls: Controls, reference: Schedule, km_matters: bool
) -> StoreVariables:
    """Add each store's energy balance and route. Without `km_matters`, trips that take no energy are pooled."""
    steps = len(reference.power)
    each_step = np.arange(steps)
    own_step = variables.step[:, None]
    discharging = lp.variables((steps, len(controls.stores)), 0, 1)
    all_departures = {}
    shares = np.ones(discharging.shape)
    for number, store in enumerate(controls.stores):
        is_own = variables.control == store["control"]
        discharge = variables.raised[:, is_own]
        charge = variables.lowered[:, is_own]
        direction = discharging[:, number]
        lp.constrain_sums(
            steps, [Entries(own_step, discharge, 1), Entries(each_step, direction, -1)], -np.inf, 0
        )
        lp.constrain_sums(steps, [Entries(own_step, charge, 1), Entries(each_step, direction, 1)], -np.inf, 1)

        rating = store["kw"]
        energy = lp.variables(steps + 1, store["min_kwh"] / rating, store["max_kwh"] / rating)
        ends = np.array([store["start_kwh"], store["end_kwh"]]) / rating
        lp.bound(energy[[0, -1]], ends, ends)
        balance = [
            Entries(each_step, energy[1:], 1),
            Entries(each_step, energy[:-1], -store["retention"]),
            Entries(own_step, discharge, store["discharge_hours"]),
            Entries(own_step, charge, -store["charge_hours"]),
        ]
        per_km = store["kwh_per_km"] / rating
        held_km = np.zeros(steps)
        if number in variables.at_stop:
            departures = add_route(lp, controls, number, variables.at_stop[number], km_matters or per_km > 0)
            balance.append(Entries(departures.step, departures.column, departures.km * per_km))
            all_departures[number] = departures
        else:
            share = np.empty(steps)
            measure_route(store, controls.travel, reference.point[:, store["control"]], held_km, share)
            if controls.travel.partial_steps and store["can_move"]:
                shares[:, number] = share
                both = [Entries(own_step, discharge, 1), Entries(own_step, charge, 1)]
                lp.constrain_sums(steps, both, -np.inf, share)
        lp.constrain_sums(steps, balance, -held_km * per_km, -held_km * per_km)
    return StoreVariables(discharging, all_departures, shares)


def add_room_at_stops(lp: LinearProgram, variables: Variables, controls: Controls) -> None:
    """No stop holds more trucks than it has room for."""
    room = controls.travel.room
    if len(variables.at_stop) < 2 or room.min() >= UNLIMITED:
        return
    steps = len(controls.idle_point)
    row = np.arange(steps * len(room)).reshape(steps, -1)
    present = [Entries(row[:, stops_of(controls, truck)], at, 1.0) for truck, at in variables.at_stop.items()]
    lp.constrain_sums(row.size, present, 0, np.tile(room, steps))


def add_dead_bands(lp: LinearProgram, variables: Variables, convex: ConvexModel, is_reference: Bools) -> None:
    """Keep each regulator on the taps of the reference, whose placements `is_reference` marks."""
    for g, error in enumerate(convex.regulator_errors()):
        low, high = convex.dead_band(g)
        # The reference itself must stay feasible, however near it is to a switching point.
        low = np.minimum(low, error.value[is_reference])
        high = np.maximum(high, error.value[is_reference])
        for sign, edge in [(1, high[variables.step]), (-1, low[variables.step])]:
            limited = variables.placements[np.isfinite(edge)]
            beyond = Tangent(sign * (error.value - edge)[limited], sign * error.slope[limited])
            lp.constrain(variables.plane(limited, convex.reference[limited], beyond), high=0)
