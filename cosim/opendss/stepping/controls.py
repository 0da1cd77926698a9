"""All of a feeder's stepping controls, in the one order that they have everywhere."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import Dss
from cosim.opendss.regulators import Kind, Regulator, read_regulators
from cosim.opendss.stepping.capacitors import SwitchedCapacitor, VoltageOverride, read_capacitors
from cosim_controllers.arrays import Floats


class ControlName(NamedTuple):
    kind: Kind
    name: str  # of a regulator's control, or of a capacitor


def totals_by_kind(operations: Mapping[ControlName, float]) -> dict[str, float]:
    """The `operations` of all regulators, and of all capacitors."""
    return {
        kind: sum((count for control, count in operations.items() if control.kind == kind), 0.0)
        for kind in ("regulator", "capacitor")
    }


class SteppingControls:
    """Those that can act in the circuit of `dss`: regulators, then capacitors, then their overrides."""

    def __init__(self, dss: Dss) -> None:
        self._dss = dss
        self.regulators = read_regulators(dss)
        self.capacitors, self.overrides = read_capacitors(dss, len(self.regulators))
        self.all: list[Regulator | SwitchedCapacitor | VoltageOverride] = [
            *self.regulators,
            *self.capacitors,
            *self.overrides,
        ]
        self.names = tuple(ControlName(control.kind, control.name) for control in self.all)

    def taps(self) -> Floats:
        """Where each stands now. A higher tap raises the voltage."""
        return np.array([control.tap(self._dss) for control in self.all])
