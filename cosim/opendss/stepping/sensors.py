"""What a CapControl senses, as an *error* like a regulator's.

The error is −`HALF_BAND` at the ON setting and +`HALF_BAND` at the OFF setting. So below the band a step is
switched in, and above it one is switched out, whatever the quantity.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import Dss, ask, option
from cosim.opendss.regulators import admittance
from cosim_controllers.arrays import Complexes, Floats, Ints

HALF_BAND = 3.0  # a usual band of 118 to 124 V then has about a regulator's volts to a tap
POOLED_PHASES: dict[str, Callable[..., Floats]] = {"avg": np.mean, "max": np.max, "min": np.min}
DEFAULT_POWER_FACTORS = (0.95, -0.95)  # OpenDSS's ON and OFF, where a setting is no power factor
LEAST_POWER_FACTOR = 1e-6
LEAST_BAND_KVAR = 1e-6
CARRIES_FLOW = ("line", "transformer", "reactor", "capacitor")  # their currents follow from their voltages

# From the volts and amperes of an element's conductors, both (conductors, states), to the error in each state.
Law = Callable[[Complexes, Complexes], Floats]


@dataclass(frozen=True)
class Sensor:
    element: str  # with its class
    law: Law
    bus: str = ""  # whose voltages it reads in place of the element's

    def wiring(self, dss: Dss) -> tuple[Ints, Complexes] | None:
        """Its conductors' nodes, and the matrix that gives their currents. None if the element is switched out."""
        if self.bus:
            order = enumerate(dss.Circuit.YNodeOrder(), 1)
            nodes = np.array([node for node, name in order if name.lower().rpartition(".")[0] == self.bus])
            return (nodes, np.zeros((len(nodes), len(nodes)), complex)) if len(nodes) else None
        dss.Circuit.SetActiveElement(self.element)
        return admittance(dss) if dss.CktElement.Enabled() else None

    def error(self, dss: Dss, volts: Complexes) -> float:
        """At the node voltages `volts`."""
        wiring = self.wiring(dss)
        if wiring is None:
            return 0.0
        nodes, matrix = wiring
        own = volts[nodes, None]
        return float(self.law(own, matrix @ own)[0])


class _Metering(NamedTuple):
    """Where a control measures."""

    control: str
    element: str
    first: int  # the first conductor of the terminal
    conductors: int  # of a terminal
    phases: int
    capacitor_phases: int
    is_delta: bool  # the capacitor


def read_sensors(dss: Dss, control: str) -> tuple[Sensor | None, Sensor | None]:
    """The sensors of `control`, such as "capcontrol.c1".

    Returns:
        Its own, and that of its voltage override if it has one. Both are None for a control that goes by the
        clock or a signal, that reads the flow into a load or a source, or whose ON and OFF enclose no band.
    """
    at = _metering(dss, control)
    kind = ask(dss, control, "type").lower()
    on, off = _numbers(dss, control, "onsetting", "offsetting")
    if kind == "voltage":
        return (_voltage_sensor(dss, at, on, off) if on < off else None), None
    law = _flow_law(dss, at, kind, on, off) if at.element.partition(".")[0] in CARRIES_FLOW else None
    if law is None:
        return None, None
    lowest, highest = _numbers(dss, control, "vmin", "vmax")
    override = None
    if ask(dss, control, "voltoverride").lower() == "yes" and lowest < highest:
        override = _voltage_sensor(dss, at, lowest, highest, ask(dss, control, "vbus").lower())
    return Sensor(at.element, law), override


def _metering(dss: Dss, control: str) -> _Metering:
    capacitor = "capacitor." + ask(dss, control, "capacitor").lower().removeprefix("capacitor.")
    element = ask(dss, control, "element").lower() or capacitor
    terminal = int(ask(dss, control, "terminal"))
    is_delta = ask(dss, capacitor, "conn").lower() == "delta"
    capacitor_phases = dss.CktElement.NumPhases()
    dss.Circuit.SetActiveElement(element)
    conductors = dss.CktElement.NumConductors()
    first = (terminal - 1) * conductors
    return _Metering(
        control, element, first, conductors, dss.CktElement.NumPhases(), capacitor_phases, is_delta
    )


def _numbers(dss: Dss, control: str, *names: str) -> list[float]:
    return [float(ask(dss, control, name)) for name in names]


def _in_band(value: Floats, on: float | Floats, off: float | Floats) -> Floats:
    return HALF_BAND * (2 * value - on - off) / (off - on)


def _voltage_sensor(dss: Dss, at: _Metering, on_v: float, off_v: float, bus: str = "") -> Sensor:
    (ratio,) = _numbers(dss, at.control, "ptratio")
    phase = ask(dss, at.control, "ptphase").lower()
    first = 0 if bus else at.first

    def law(volts: Complexes, _: Complexes) -> Floats:
        own = volts[first:]
        if phase in POOLED_PHASES:
            sensed = POOLED_PHASES[phase](np.abs(own[: at.phases]), axis=0)
        elif at.is_delta:
            sensed = np.abs(
                own[(int(phase) - 1) % len(own)] - own[int(phase) % at.capacitor_phases % len(own)]
            )
        else:
            sensed = np.abs(own[(int(phase) - 1) % len(own)])
        return _in_band(sensed / ratio, on_v, off_v)

    return Sensor(at.element, law, bus)


def _flow_law(dss: Dss, at: _Metering, kind: str, on: float, off: float) -> Law | None:
    phases_per_node = 3 if option(dss, "cktmodel").startswith("p") else 1
    power_kva = partial(_power_kva, slice(at.first, at.first + at.conductors), phases_per_node)
    if kind == "kvar" and on > off:
        return lambda volts, amps: _in_band(power_kva(volts, amps).imag, on, off)
    if kind == "current" and on > off >= 0:
        return _current_law(dss, at, on, off)
    if kind in ("pf", "powerfactor"):
        return _power_factor_law(dss, at, power_kva, on, off)
    return None


def _power_kva(terminal: slice, phases_per_node: int, volts: Complexes, amps: Complexes) -> Complexes:
    return phases_per_node * np.sum(volts[terminal] * amps[terminal].conj(), axis=0) / 1000


def _current_law(dss: Dss, at: _Metering, on_a: float, off_a: float) -> Law:
    """On the current's square, which stays smooth where a flow turns round."""
    (ratio,) = _numbers(dss, at.control, "ctratio")
    phase = ask(dss, at.control, "ctphase").lower()

    def law(_: Complexes, amps: Complexes) -> Floats:
        if phase in POOLED_PHASES:
            sensed = POOLED_PHASES[phase](np.abs(amps[at.first :][: at.capacitor_phases]), axis=0)
        else:  # OpenDSS reads a single phase at the first terminal, whichever is named
            sensed = np.abs(amps[(int(phase) - 1) % len(amps)])
        return _in_band((sensed / ratio) ** 2, on_a**2, off_a**2)

    return law


def _power_factor_law(
    dss: Dss, at: _Metering, power_kva: Callable[[Complexes, Complexes], Complexes], on: float, off: float
) -> Law | None:
    """A band on the kvar, whose edges go with the kW. The ON edge is at least a share of the bank's kvar."""
    on_slope, off_slope = (
        _kvar_per_kw(setting if abs(setting) <= 1 else default)
        for setting, default in zip((on, off), DEFAULT_POWER_FACTORS, strict=True)
    )
    if on_slope <= off_slope:
        return None
    (least_percent,) = _numbers(dss, at.control, "pctminkvar")
    dss.Capacitors.Name(ask(dss, at.control, "capacitor").lower().removeprefix("capacitor."))
    least_kvar = dss.Capacitors.kvar() * least_percent / 100

    def law(volts: Complexes, amps: Complexes) -> Floats:
        power = power_kva(volts, amps)
        off_kvar = off_slope * np.abs(power.real)
        on_kvar = np.maximum(on_slope * np.abs(power.real), least_kvar)
        return _in_band(power.imag, np.maximum(on_kvar, off_kvar + LEAST_BAND_KVAR), off_kvar)

    return law


def _kvar_per_kw(power_factor: float) -> float:
    """A negative power factor is leading."""
    return math.copysign(math.tan(math.acos(max(abs(power_factor), LEAST_POWER_FACTOR))), power_factor)
