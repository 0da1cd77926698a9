"""The response model: second-order sensitivities of the feeder to injected power, measured in OpenDSS.

In each step a quantity moves from the base case by

    Σ over controls i of  pᵢ (linearᵢ + quadraticᵢ × sharedᵢ)  +  Σ over regulators g of  Δtap_g × by_tap_g

where sharedᵢ = Σⱼ overlapᵢⱼ pⱼ is the power that flows along control i's own path to the source.
Inverters that answer to the controls count as further controls, at the last of the points (see `inverters.py`).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints, Singles

# The rule of a stepping control: a regulator, a switched capacitor, or the voltage override of one (`regulators.py`).
REGULATOR = np.dtype(
    [
        ("half_band", "f8"),  # of its error
        ("lowest", "f8"),  # tap
        ("highest", "f8"),
        ("most_at_once", "f8"),  # taps
        ("delay", "f8"),  # seconds before a move up. Delays only order the moves within a step
        ("delay_down", "f8"),
        ("dead_time", "f8"),  # added to `delay` after a move down
        ("is_capacitor", "?"),  # or the override of one
        ("overrides", "i8"),  # the control whose tap this one moves, having none of its own; or -1
    ],
    align=True,
)

# A group of plants has its curves as tables, from 0.8 to 1.2 pu. They are level beyond that.
FIRST_KNOT_PU = 0.8
KNOT_SPACING_PU = 5e-4  # a corner between two knots is cut by about 1e-4 pu
KNOTS = 801
NO_GROUP = -1
MAX_GROUPS = 8  # the time to settle them grows with the cube of this
INVERTER = np.dtype(
    [
        (
            "base_pu",
            "f8",
        ),  # the voltage that it senses, with no power at any point and the taps at their base
        ("base_kw", "f8"),  # what it gave where the sensitivities were measured
        ("base_kvar", "f8"),
        ("offered_kw", "f8"),  # by its panels
        ("kvar_per_kw", "f8"),  # by which its reactive power follows a curtailment
        ("kw", "f4", KNOTS),  # with no curtailment
        ("kvar", "f4", KNOTS),
    ]
)


class Sensitivities(NamedTuple):
    """Of some quantities, a column each. The first axis is the step, unless these are of one step alone."""

    linear: np.ndarray  # (steps, points, columns), for a kW or kvar
    quadratic: np.ndarray  # (steps, points, columns)
    by_tap: np.ndarray  # (steps, regulators, columns)


class ResponseModel(NamedTuple):
    """Monitored quantities are pooled into columns, and scaled so that their squared excess sums to the offset."""

    monitored: Sensitivities  # in single precision
    width: Ints  # (steps,): the columns in use
    lower: Singles  # (steps, columns): how far a column may move before it is out of band
    upper: Singles
    imports: Sensitivities  # one column, in kW
    base_import_kw: Floats  # (steps,)
    errors: Sensitivities  # a column for each regulator: its control voltage above the setpoint, in taps
    base_errors: Floats  # (steps, regulators)
    doubt_taps: Floats  # (steps,): a regulator this near to a switching point is in doubt
    overlap: Floats  # (points, points)
    regulators: np.ndarray  # records of REGULATOR
    base_taps: Floats  # (steps, regulators): where the sensitivities were measured
    start_taps: Floats  # (regulators,)
    is_pinned: Bools  # (steps,): whether the taps start from `pinned_taps`, and not from the step before
    pinned_taps: Floats
    terminals: Sensitivities  # a column for each group of plants: the voltage that it senses, in pu
    inverters: np.ndarray  # (steps, groups): records of INVERTER
    curtailed_group: Ints  # (controls,): the group that each holds back, or NO_GROUP. Empty with no groups


def from_step(model: ResponseModel, t: int, taps: Floats, end: int | None = None) -> ResponseModel:
    """The model of the steps from `t` up to `end`, with the regulators now at `taps`."""
    parts: dict[str, Any] = {"overlap": model.overlap, "regulators": model.regulators, "start_taps": taps}
    parts["curtailed_group"] = model.curtailed_group
    for name, part in model._asdict().items():
        if isinstance(part, Sensitivities):
            parts[name] = Sensitivities(*(table[t:end] for table in part))
        elif name not in parts:
            parts[name] = part[t:end]
    return ResponseModel(**parts)


@dataclass(frozen=True)
class Expansion:
    """The law above in plain numpy, for some *placements*: a step, with each of a few powers at one point."""

    linear: np.ndarray  # (placements, powers, columns)
    quadratic: np.ndarray
    overlap: Floats  # (placements, powers, powers)

    def __getitem__(self, placements: Ints) -> "Expansion":
        return Expansion(self.linear[placements], self.quadratic[placements], self.overlap[placements])

    def movement(self, power: Floats) -> Floats:
        """(placements, columns): how far `power`, (placements, powers), moves each quantity."""
        shared = np.einsum("cij,cj->ci", self.overlap, power)
        first_order = np.einsum("ci,cin->cn", power, self.linear)
        return first_order + np.einsum("ci,cin->cn", power * shared, self.quadratic)

    def gradient(self, power: Floats) -> Floats:
        """(placements, powers, columns): the slope of `movement` at `power`."""
        shared = np.einsum("cij,cj->ci", self.overlap, power)
        through_others = (self.overlap * power[:, :, None]).transpose(0, 2, 1) @ self.quadratic
        return self.linear + shared[:, :, None] * self.quadratic + through_others


def expand(sensitivities: Sensitivities, overlap: Floats, step: Ints, point: Ints) -> Expansion:
    """For placements in the steps `step`, with their powers at `point`, (placements, powers)."""
    point = np.maximum(point, 0)  # on the road the power is 0, so any point will do
    return Expansion(
        sensitivities.linear[step[:, None], point],
        sensitivities.quadratic[step[:, None], point],
        overlap[point[:, :, None], point[:, None, :]],
    )


def moved_by_taps(sensitivities: Sensitivities, tap_shift: Floats) -> Floats:
    """(steps, columns): how far taps that stand `tap_shift`, (steps, regulators), from the base move each."""
    return np.einsum("tg,tgn->tn", tap_shift, sensitivities.by_tap)
