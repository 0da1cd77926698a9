"""Switched capacitors as stepping controls: a capacitor's *tap* is the number of its steps in service."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cosim.opendss.engine import Dss, ask, ask_numbers, each
from cosim.opendss.regulators import Kind, TapRule
from cosim.opendss.stepping.sensors import HALF_BAND, Sensor, read_sensors
from cosim_controllers.arrays import Complexes, Ints


@dataclass(frozen=True)
class SwitchedCapacitor:
    kind: ClassVar[Kind] = "capacitor"
    name: str  # the capacitor's
    sensor: Sensor | None  # None if the model cannot foresee what its control does
    step_siemens: Complexes  # the admittance matrix of one step, among its conductors
    rule: TapRule

    @property
    def element(self) -> str:
        """Its name with its class."""
        return f"capacitor.{self.name}"

    def tap(self, dss: Dss) -> float:
        """The steps in service."""
        dss.Capacitors.Name(self.name)
        return 0.0 if dss.CktElement.IsOpen(1, 0) else float(sum(dss.Capacitors.States().tolist()))

    def error(self, dss: Dss, volts: Complexes) -> float:
        """As in `sensors.py`. With no sensor it is one that holds the model to the capacitor's present state."""
        if self.sensor:
            return self.sensor.error(dss, volts)
        return 2 * HALF_BAND * self.next_step(dss)

    def next_step(self, dss: Dss) -> int:
        """1 if it can only switch in, −1 if only out, and 0 if it can do either."""
        tap = self.tap(dss)
        return int(tap == self.rule.lowest) - int(tap == self.rule.highest)

    def currents_by_tap(self, dss: Dss, volts: Complexes) -> tuple[Ints, Complexes]:
        """What one more step adds to its terminal currents, at fixed voltages."""
        dss.Capacitors.Name(self.name)
        nodes = np.array(dss.CktElement.NodeRef(), np.int64)
        own_volts = volts[nodes]
        phases = dss.CktElement.NumConductors()
        star = set(nodes[phases:].tolist())
        # An ungrounded star point is joined to nothing while the bank is out, and settles amid the phases.
        if phases > 1 and len(star) == 1 and star != {0}:
            own_volts[phases:] = own_volts[:phases].mean()
        return nodes, self.step_siemens @ own_volts


@dataclass(frozen=True)
class VoltageOverride:
    """A capacitor's second sensor. It has an error but no tap of its own."""

    kind: ClassVar[Kind] = "override"
    name: str  # the capacitor's
    sensor: Sensor
    rule: TapRule

    def tap(self, dss: Dss) -> float:
        """Always 0."""
        return 0.0

    def error(self, dss: Dss, volts: Complexes) -> float:
        """As in `sensors.py`, with the lowest voltage for ON and the highest for OFF."""
        return self.sensor.error(dss, volts)


def read_capacitors(dss: Dss, first: int) -> tuple[list[SwitchedCapacitor], list[VoltageOverride]]:
    """Those that a control can switch, and their overrides.

    Args:
        first: The number of the first capacitor among the stepping controls.
    """
    if dss.Solution.ControlMode() < 0 or not dss.CapControls.Count():
        return [], []
    in_service = set(each(dss.Capacitors))
    controls = defaultdict(list)
    for control in each(dss.CapControls):
        if (name := dss.CapControls.Capacitor().lower()) in in_service:
            controls[name].append(f"capcontrol.{control}")
    capacitors = []
    overrides = []
    for number, (name, (control, *rivals)) in enumerate(controls.items(), first):
        step_siemens = _step_siemens(dss, f"capacitor.{name}")
        sensor, override = (None, None) if rivals or not step_siemens.any() else read_sensors(dss, control)
        capacitors.append(SwitchedCapacitor(name, sensor, step_siemens, _rule(dss, control, name)))
        if override:
            rule = TapRule(HALF_BAND, 0, 0, 1, 0, 0, is_capacitor=True, overrides=number)
            overrides.append(VoltageOverride(name, override, rule))
    return capacitors, overrides


def _rule(dss: Dss, control: str, name: str) -> TapRule:
    steps = int(ask(dss, f"capacitor.{name}", "numsteps"))
    return TapRule(
        half_band=HALF_BAND,
        lowest=0,
        highest=steps,
        most_at_once=1,
        delay=float(ask(dss, control, "delay")),
        delay_down=float(ask(dss, control, "delayoff")),
        dead_time=float(ask(dss, control, "deadtime")) if steps == 1 else 0.0,  # as OpenDSS has it
        is_capacitor=True,
    )


def _step_siemens(dss: Dss, element: str) -> Complexes:
    """Of the first step. All 0 for a capacitor that is given as a matrix, which the engine does not give back."""
    microfarad, ohm, reactor_ohm = (ask_numbers(dss, element, name)[0] for name in ("cuf", "r", "xl"))
    is_delta = ask(dss, element, "conn").lower() == "delta"
    phases = dss.CktElement.NumPhases()
    conductors = dss.CktElement.NumConductors()
    matrix = np.zeros((conductors * dss.CktElement.NumTerminals(),) * 2, complex)
    if not dss.CktElement.NormalAmps():  # it follows from the kvar or the microfarads
        return matrix
    siemens = 2j * math.pi * dss.Solution.Frequency() * microfarad * 1e-6
    siemens /= 1 + siemens * complex(ohm, reactor_ohm)
    for phase in range(phases):
        ends = [phase, (phase + 1) % conductors if is_delta else phase + conductors]
        matrix[np.ix_(ends, ends)] += siemens * np.array([[1, -1], [-1, 1]])
    return matrix
