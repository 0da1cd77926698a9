"""What a dispatch may choose, and what it chooses, as arrays that compiled code can read.

A *control* is a power, in kW or kvar, that is chosen in every step. Injection is positive. It acts at an
*injection point*: a bus, and whether the power is real or reactive. The solvers know three structures:

- a box: every control lies between a low and a high limit;
- an energy store, which ties one control's steps together, and may share its inverter with a reactive control;
- a route, along which a store moves between injection points.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.arrays import Floats, Ints

ON_ROAD = -1  # the injection point of a truck that is connected nowhere
NO_CONTROL = -1
UNLIMITED = 10**6

STORE = np.dtype(
    [
        ("control", "i8"),  # of its real power
        ("reactive_control", "i8"),  # or NO_CONTROL
        ("kw", "f8"),
        ("kva", "f8"),
        ("min_kwh", "f8"),
        ("max_kwh", "f8"),
        ("start_kwh", "f8"),
        ("end_kwh", "f8"),
        ("charge_hours", "f8"),  # kWh stored for a kW drawn over one step: ηc Δt
        ("discharge_hours", "f8"),  # kWh spent for a kW given over one step: Δt / ηd
        ("retention", "f8"),  # (1 − δ)^Δt
        ("kwh_per_km", "f8"),
        ("start_point", "i8"),
        ("end_point", "i8"),
        ("arrives", "i8"),  # the first step at `start_point`: above 0 if the case opens on the road
        ("arrival_share", "f8"),  # what the move then under way leaves of its last step, `arrives` − 1
        ("max_moves", "i8"),  # a day
        ("moves_made", "i8"),  # on the first day, before the case opens
        ("stop_count", "i8"),
        ("can_move", "?"),
    ],
    align=True,
)
Stores = NDArray[np.void]
Store = Any  # one record of STORE, or a dict with its keys


class TravelTable(NamedTuple):
    """Moves between injection points, by the traffic period in which they start."""

    period: Ints  # (steps,)
    steps: NDArray[np.int32]  # (periods, points, points): the steps that a move takes, rounded up
    km: Floats  # (periods, points, points)
    room: Ints  # (points,): how many trucks fit
    day: Ints  # (steps,): the day that a move counts towards, from 0
    partial_steps: bool  # whether a truck may connect in the last step of a move
    spare: Floats  # (periods, points, points): the share of that step which the move leaves


class Controls(NamedTuple):
    """The table of controls: all that a solver knows of the devices."""

    low: Floats  # (steps, controls): 0 or less
    high: Floats  # (steps, controls): 0 or more
    idle_point: Ints  # (steps, controls): routes that are known to be feasible, as a rule everyone at home
    memoryless: Ints  # the controls that tie no step to the next: all but the stores' real powers
    stores: Stores
    stops: Ints  # (stores, most stops): each store's injection points, neighbours side by side
    travel: TravelTable
    reactive_point: Ints  # for each point of real power, the reactive one at the same bus
    past_steps: int = 0  # carried out already: `refine` and `pattern_search` leave these as they are


class Schedule(NamedTuple):
    """A value and a place for every control in every step."""

    power: Floats  # (steps, controls), in kW or kvar
    point: Ints  # (steps, controls)


def idle_schedule(controls: Controls) -> Schedule:
    """Every control at 0, on the routes that are known to be feasible."""
    return Schedule(np.zeros(controls.idle_point.shape), controls.idle_point.copy())


def no_controls(steps: int) -> Schedule:
    """The schedule of a base case, which suits any model."""
    return Schedule(np.zeros((steps, 0)), np.zeros((steps, 0), np.int64))


def copy_of(schedule: Schedule) -> Schedule:
    """A schedule that shares no array with `schedule`."""
    return Schedule(schedule.power.copy(), schedule.point.copy())


def trucks_of(controls: Controls) -> list[int]:
    """The numbers of the stores that can move."""
    return np.flatnonzero(controls.stores["can_move"]).tolist()


def stops_of(controls: Controls, store: int) -> Ints:
    """The injection points at which the store with this number may connect."""
    return controls.stops[store, : controls.stores[store]["stop_count"]]
