"""The lower layer's problem and answer, as arrays that compiled code can read.

A *row* is a place where power can be injected: one for each bus that a unit can reach, and, where units
give reactive power, a second for each. A *lever* is a power that the dispatch chooses in every step. The
first levers are the units' real powers; the units' reactive powers and PV curtailment follow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim_controllers.arrays import Floats, Ints

ROAD = -1  # the row of a truck that is connected nowhere
UNLIMITED = 10**6

UNIT = np.dtype(
    [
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
        ("start_row", "i8"),
        ("end_row", "i8"),
        ("arrives", "i8"),  # the first step at `start_row`: above 0 if the study opens on the road
        ("max_moves", "i8"),  # a day
        ("moves_made", "i8"),  # on the first day, before the study opens
        ("stop_count", "i8"),  # 1 for a fixed unit
        ("reactive_lever", "i8"),  # -1 without reactive power
    ]
)
Units = NDArray[np.void]


class Roads(NamedTuple):
    """Moves between rows, by the traffic period in which they start."""

    period: Ints  # (steps,)
    steps: NDArray[np.int32]  # (periods, rows, rows): whole steps on the road
    km: Floats  # (periods, rows, rows)
    room: Ints  # (rows,): how many trucks fit
    day: Ints  # (steps,): the day that a move counts towards, from 0


class Fleet(NamedTuple):
    units: Units
    stops: Ints  # (units, most stops): each unit's rows, neighbours side by side
    roads: Roads
    rest: Ints  # (steps, levers): rows that are known to be feasible, as a rule everyone at home
    curtailable_kw: Floats  # (steps, levers): 0 but for PV levers
    reactive_shift: int  # from a bus's real row to its reactive row


class Goal(NamedTuple):
    """Ranks schedules by offset first and by cost among equals."""

    price: Floats  # (steps,): for a kW imported over one step
    export_price: Floats
    curtail_price: float
    km_price: float
    cost_scale: float  # about the most that the storage could change the cost by
    tolerance: float  # offset that counts as none


class Course(NamedTuple):
    """A schedule on arrays. Injection is positive, so curtailment is negative."""

    power: Floats  # (steps, levers), in kW or kvar
    row: Ints  # (steps, levers)


def resting(fleet: Fleet) -> Course:
    return Course(np.zeros(fleet.rest.shape), fleet.rest.copy())
