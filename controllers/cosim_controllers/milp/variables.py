"""The program's placements and slots, and the variables of their powers.

With the routes held, each step is one placement. A lone truck with a free route gets a placement for each step
and stop, and one for the road, each with its own copy of every power: that is the tightest linear form (Balas's
disjunctive hull). Several trucks share one placement a step, with a slot for each stop.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, Controls, Schedule, stops_of
from cosim_controllers.milp.convex import Tangent
from cosim_controllers.milp.highs import LinearProgram, Summand

LEAST_SIZE_KW = 1e-9


class _Slot(NamedTuple):
    control: int
    point: Ints  # by placement
    indicator: Ints


@dataclass(frozen=True)
class Variables:
    """Fields that say "columns" hold variables. A slot's power is `size_kw` × (raised − lowered)."""

    step: Ints  # by placement
    weight: Ints  # columns, by placement: 1 for the one that its step uses
    at_stop: dict[int, Ints]  # columns, (steps, stops), by the number of each truck whose route is free
    control: Ints  # by slot
    size_kw: Floats  # by slot
    point: Ints  # (placements, slots)
    indicator: Ints  # columns, (placements, slots): 1 where the slot is in use
    raised: Ints  # columns, (placements, slots): power above 0, such as discharge
    lowered: Ints  # columns, (placements, slots): power below 0, such as charge

    @property
    def placements(self) -> Ints:
        """The numbers of all of them."""
        return np.arange(len(self.step))

    def power(self, solution: Floats) -> Floats:
        """(placements, slots): the kW of `solution`, each times its placement's weight."""
        return (solution[self.raised] - solution[self.lowered]) * self.size_kw

    def plane(self, placements: Ints, power: Floats, tangent: Tangent) -> list[Summand]:
        """A tangent at `power`, scaled by each placement's weight so that it vanishes with the placement."""
        slope = tangent.slope * self.size_kw
        constant = tangent.value - np.sum(tangent.slope * power, axis=1)
        return [
            Summand(self.raised[placements], slope),
            Summand(self.lowered[placements], -slope),
            Summand(self.weight[placements], constant),
        ]


def add_variables(lp: LinearProgram, controls: Controls, reference: Schedule, trucks: list[int]) -> Variables:
    """Lay out a program in which `trucks`, by store number, have free routes, and the rest keep `reference`'s."""
    steps = len(reference.power)
    breadth = len(stops_of(controls, trucks[0])) + 1 if len(trucks) == 1 else 1
    step = np.repeat(np.arange(steps), breadth)
    weight = lp.variables(len(step), 0, 1)
    by_step = weight.reshape(steps, breadth)
    lp.constrain([Summand(by_step, 1)], 1, 1)
    if len(trucks) == 1:
        at_stop = {trucks[0]: by_step[:, :-1]}  # the last placement of a step is the road
    else:
        at_stop = {truck: lp.variables((steps, len(stops_of(controls, truck))), 0, 1) for truck in trucks}

    slots = _slots(controls, reference, step, weight, at_stop)
    control = np.array([slot.control for slot in slots])
    point = np.column_stack([slot.point for slot in slots])
    indicator = np.column_stack([slot.indicator for slot in slots])
    size_kw = np.maximum(np.maximum(controls.high, -controls.low).max(axis=0), LEAST_SIZE_KW)[control]
    most_raised = np.where(point == ON_ROAD, 0, controls.high[step][:, control] / size_kw)
    most_lowered = np.where(point == ON_ROAD, 0, -controls.low[step][:, control] / size_kw)
    raised = lp.variables(point.shape, 0, most_raised)
    lowered = lp.variables(point.shape, 0, most_lowered)
    in_use = Summand(indicator.ravel(), -np.maximum(most_raised, most_lowered).ravel())
    lp.constrain([Summand(raised.ravel(), 1), Summand(lowered.ravel(), 1), in_use], high=0)
    return Variables(step, weight, at_stop, control, size_kw, point, indicator, raised, lowered)


def _slots(
    controls: Controls, reference: Schedule, step: Ints, weight: Ints, at_stop: dict[int, Ints]
) -> list[_Slot]:
    steps = len(reference.power)
    carrier = {}  # of each control that moves with a truck
    points = {}
    for truck in at_stop:
        store = controls.stores[truck]
        carrier[store["control"]] = truck
        points[store["control"]] = stops_of(controls, truck)
        if store["reactive_control"] != NO_CONTROL:
            carrier[store["reactive_control"]] = truck
            points[store["reactive_control"]] = controls.reactive_point[stops_of(controls, truck)]

    slots = []
    for control in range(reference.point.shape[1]):
        if control not in carrier:
            slots.append(_Slot(control, reference.point[step, control], weight))
        elif len(at_stop) == 1:
            slots.append(_Slot(control, np.tile([*points[control], ON_ROAD], steps), weight))
        else:
            for point, indicator in zip(points[control], at_stop[carrier[control]].T, strict=True):
                slots.append(_Slot(control, np.full(steps, point), indicator))
    return slots
