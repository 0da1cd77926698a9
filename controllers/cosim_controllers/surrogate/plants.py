"""The plants whose output the response model foresees, pooled into groups whose curves it holds as tables.

A group senses the mean of its members' voltages, weighted by their ratings. Each member's voltage is taken to stay
as far from that mean as it was when last measured, so the group's table is the sum of its members' curves, shifted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import Schedule
from cosim_controllers.network import Measurements
from cosim_controllers.surrogate.sensitivity import (
    FIRST_KNOT_PU,
    INVERTER,
    KNOT_SPACING_PU,
    KNOTS,
    ResponseModel,
)

KNOTS_PU = FIRST_KNOT_PU + KNOT_SPACING_PU * np.arange(KNOTS)


class PlantLaw(Protocol):
    """What a plant's inverter does in the steady state."""

    @property
    def kva(self) -> float: ...

    @property
    def kvar_per_kw(self) -> float:
        """By which its reactive power follows its real power; 0 unless it has a fixed power factor."""

    def output(self, offered_kw: Floats, voltage_pu: Floats) -> tuple[Floats, Floats]:
        """Its kW and kvar, for arrays that broadcast."""


@dataclass(frozen=True)
class Plants:
    """In the order in which `Measurements` has them."""

    laws: Sequence[PlantLaw] = ()
    group: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # by plant, from 0 with no gaps

    @property
    def group_count(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    @cached_property
    def weights(self) -> Floats:
        """(plants, groups): each plant's share of its group's rating."""
        is_member = self.group[:, None] == np.arange(self.group_count)
        kva = is_member * np.array([law.kva for law in self.laws])[:, None]
        return np.asarray(kva / kva.sum(axis=0))

    def tabulated(self, measured: Measurements) -> np.ndarray:
        """(steps, groups) records of `INVERTER`, with what was `measured` as their base case."""
        table = np.zeros((len(measured.import_kw), self.group_count), INVERTER)
        if not self.laws:
            return table
        weights = self.weights
        table["base_pu"] = measured.plant_pu @ weights
        for number, (law, k) in enumerate(zip(self.laws, self.group, strict=True)):
            offered_kw = measured.offered_kw[:, number]
            apart_pu = measured.plant_pu[:, number] - table["base_pu"][:, k]
            kw, kvar = law.output(offered_kw[:, None], KNOTS_PU + apart_pu[:, None])
            table["kw"][:, k] += kw
            table["kvar"][:, k] += kvar
            table["offered_kw"][:, k] += offered_kw
            table["kvar_per_kw"][:, k] += weights[number, k] * law.kvar_per_kw
        table["base_kw"] = _looked_up(table["kw"], table["base_pu"])
        table["base_kvar"] = _looked_up(table["kvar"], table["base_pu"])
        return table


def curtailed_kw(model: ResponseModel, schedule: Schedule) -> Floats:
    """(steps, groups): what `schedule` holds back, as 0 or less."""
    group = model.curtailed_group[: schedule.power.shape[1]]
    is_member = group[:, None] == np.arange(model.inverters.shape[1])
    return schedule.power[:, : len(group)] @ is_member


def answers(inverters: np.ndarray, terminal_pu: Floats, curtailed: Floats) -> Floats:
    """(steps, 2 × groups): the kW and then the kvar that the groups give beyond the base case and the curtailment.

    Args:
        inverters: Records of `INVERTER`. They and the other arguments are (steps, groups).
        curtailed: In kW, as 0 or less.
    """
    most_kw = _looked_up(inverters["kw"], terminal_pu)
    kw = np.minimum(most_kw, np.maximum(inverters["offered_kw"] + curtailed, 0))
    kvar = _looked_up(inverters["kvar"], terminal_pu) + inverters["kvar_per_kw"] * (kw - most_kw)
    return np.hstack([kw - inverters["base_kw"] - curtailed, kvar - inverters["base_kvar"]])


def with_answers(model: ResponseModel, schedule: Schedule, terminal_pu: Floats) -> Schedule:
    """`schedule`, followed by the answers of groups at `terminal_pu`, (steps, groups), as further controls."""
    if not terminal_pu.size:
        return schedule
    power = answers(model.inverters, terminal_pu, curtailed_kw(model, schedule))
    points = np.arange(len(model.overlap) - power.shape[1], len(model.overlap))
    return Schedule(
        np.hstack([schedule.power, power]), np.hstack([schedule.point, np.broadcast_to(points, power.shape)])
    )


def _looked_up(table: np.ndarray, terminal_pu: Floats) -> Floats:
    """From (steps, groups, knots): straight between the knots, and level beyond them."""
    place = np.clip((terminal_pu - FIRST_KNOT_PU) / KNOT_SPACING_PU, 0, KNOTS - 1)
    knot = np.minimum(place.astype(int), KNOTS - 2)
    below, above = (np.take_along_axis(table, knot[..., None] + each, axis=-1)[..., 0] for each in (0, 1))
    return np.asarray(below + (place - knot) * (above - below))
