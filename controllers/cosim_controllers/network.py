"""How a solver sees the feeder: a schedule goes in, and measurements come out.

A *monitored quantity* is a voltage, or a flow that has a limit. Its excess over its limits counts in the offset.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np

from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.objective import band_excess


@dataclass(frozen=True)
class MonitoredLimits:
    """An entry for each monitored quantity. `scale` × excess, squared, is its share of the offset."""

    low: Floats
    high: Floats
    scale: Floats
    margin: Floats  # a search keeps this far inside, so that OpenDSS finds the limit kept
    is_voltage: Bools


@dataclass(frozen=True)
class Measurements:
    """What the feeder did. The first axis is the step, unless these are of one step alone."""

    monitored: Floats  # (steps, quantities)
    import_kw: Floats  # (steps,)
    regulator_error: Floats  # (steps, stepping controls): as `surrogate/regulators.py` defines it
    taps: Floats  # (steps, stepping controls)
    # (steps, plants), of those that the model foresees: the voltage that each senses, and what its panels offer.
    plant_pu: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)
    offered_kw: Floats = field(default_factory=lambda: np.zeros(0), kw_only=True)

    def offsets(self, limits: MonitoredLimits) -> Floats:
        """Each step's offset, with the penalty for flows beyond their limits."""
        return np.sum(self._squared_excess(limits), axis=1)

    def voltage_offset(self, limits: MonitoredLimits) -> float:
        """The part of the offsets' sum that comes from voltages (eq 20)."""
        return float(self._squared_excess(limits)[:, limits.is_voltage].sum())

    def limit_penalty(self, limits: MonitoredLimits) -> float:
        """The part of the offsets' sum that comes from flows."""
        return float(self._squared_excess(limits)[:, ~limits.is_voltage].sum())

    def _squared_excess(self, limits: MonitoredLimits) -> Floats:
        return (limits.scale * band_excess(self.monitored, limits.low, limits.high)) ** 2


# Gives None for a schedule that cannot be solved.
NetworkModel = Callable[[Schedule], Measurements | None]


class Stepper(Protocol):
    """The network, solved one step at a time."""

    def solve(self, schedule: Schedule, state: Any) -> tuple[Measurements, Any] | None:
        """The step of `schedule` that follows `state`, and the state after it. None if it cannot be solved.

        Args:
            state: One that this stepper has given, or None for the first step, which can be solved only once.
        """


NewStepper = Callable[[], AbstractContextManager[Stepper]]


def in_sequence(steps: Sequence[Measurements]) -> Measurements:
    """The measurements of single steps, as those of one run."""
    names = [each.name for each in fields(Measurements)]
    return Measurements(**{name: np.array([getattr(step, name) for step in steps]) for name in names})
