"""The feeder's regulators, capacitor controls and inverter controls, and which of them may act in a part."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, ask_numbers, elements
from cosim.opendss.islands.layout import NodeLayout
from cosim.opendss.islands.parts import FedPart
from cosim.opendss.switch_states import positions

_MEMBER_LISTS = {"invcontrol": "derlist", "expcontrol": "pvsystemlist"}
_FLOW_SENSING = ("current", "kvar", "pf", "powerfactor")  # the types of capacitor control that read a flow


class TapChanger(NamedTuple):
    """A RegControl."""

    control: str
    element: str  # its transformer
    winding: int  # that has the taps, from 1
    input_bus: int
    output_bus: int  # that of the winding which it watches
    sensed_bus: int

    def at(self, ratio: float) -> tuple[str, ...]:
        """The command that sets its tap."""
        return (f"edit {enclose(self.element)} wdg={self.winding} tap={ratio:.12g}",)

    def state(self, dss: Dss) -> tuple[str, ...]:
        """The command that restores its present tap."""
        return self.at(ask_numbers(dss, self.element, "taps")[self.winding - 1])


class CapacitorSwitch(NamedTuple):
    """A CapControl."""

    control: str
    element: str  # its capacitor
    sensed: str  # the element that it monitors
    senses_flow: bool

    def state(self, dss: Dss) -> tuple[str, ...]:
        """The commands that restore its present steps."""
        steps = " ".join(f"{step:g}" for step in ask_numbers(dss, self.element, "states"))
        return (f"edit {enclose(self.element)} states=[{steps}]", *positions(dss, self.element))


class InverterControl(NamedTuple):
    """An InvControl or an ExpControl."""

    control: str
    members: tuple[str, ...]

    def over(self, members: list[str]) -> str:
        """The command that leaves it just these."""
        kind = self.control.partition(".")[0]
        names = members if kind == "invcontrol" else [member.partition(".")[2] for member in members]
        return f"edit {enclose(self.control)} {_MEMBER_LISTS[kind]}=[{' '.join(names)}]"


class FeederControls:
    """Those that are enabled in a circuit as it is built."""

    def __init__(self, dss: Dss, layout: NodeLayout) -> None:
        self._layout = layout
        self.regulators = [_tap_changer(dss, layout, name) for name in list(elements(dss, "regcontrol"))]
        self.capacitors = [_capacitor_switch(dss, name) for name in list(elements(dss, "capcontrol"))]
        self.inverters = list(_inverter_controls(dss, layout))

    def is_backwards(self, regulator: TapChanger, part: FedPart) -> bool:
        """Whether `part` feeds it from the side that it regulates, and not by its normal path."""
        is_from_output = part.upstream[regulator.input_bus] == regulator.output_bus
        return bool(is_from_output and part.is_rerouted[regulator.input_bus])

    def acting(self, part: FedPart, normal: list[FedPart]) -> Iterator[str]:
        """The regulator and capacitor controls that can do their job in `part`. `normal` has no outage.

        A regulator that is dead, fed backwards or cut off from the bus that it watches would run to its last
        tap. A capacitor control that reads a flow which has turned round would switch the wrong way.
        """
        layout = self._layout

        def is_in_service(element: str) -> bool:
            is_here = element in layout.buses_of and part.is_joined[list(layout.buses_of[element])].all()
            return bool(is_here) and element not in part.positions.opened

        for regulator in self.regulators:
            sees_voltage = part.is_joined[regulator.sensed_bus] and part.energises(regulator.element)
            if is_in_service(regulator.element) and sees_voltage and not self.is_backwards(regulator, part):
                yield regulator.control
        for switch in self.capacitors:
            if is_in_service(switch.element) and is_in_service(switch.sensed):
                near, far = (layout.buses_of[switch.sensed][end] for end in (0, -1))
                is_turned = any(
                    part.upstream[first] == second and usual.upstream[second] == first
                    for usual in normal
                    for first, second in [(near, far), (far, near)]
                )
                if part.energises(switch.sensed) and not (switch.senses_flow and is_turned):
                    yield switch.control


def _tap_changer(dss: Dss, layout: NodeLayout, control: str) -> TapChanger:
    name = ask(dss, control, "transformer").lower()
    known = (each for each in (f"transformer.{name}", f"autotrans.{name}", name) if each in layout.number)
    element = next(known)
    buses = list(layout.buses_of[element])
    output = buses.pop(int(ask(dss, control, "winding")) - 1)
    remote = ask(dss, control, "bus").lower().partition(".")[0]
    winding = int(ask(dss, control, "tapwinding"))
    return TapChanger(control, element, winding, buses[0], output, layout.bus_number.get(remote, output))


def _capacitor_switch(dss: Dss, control: str) -> CapacitorSwitch:
    capacitor = "capacitor." + ask(dss, control, "capacitor").lower().removeprefix("capacitor.")
    sensed = ask(dss, control, "element").lower() or capacitor
    return CapacitorSwitch(control, capacitor, sensed, ask(dss, control, "type").lower() in _FLOW_SENSING)


def _inverter_controls(dss: Dss, layout: NodeLayout) -> Iterator[InverterControl]:
    for kind, members in _MEMBER_LISTS.items():
        for control in list(elements(dss, kind)):
            names = re.findall(r"[^\s,\[\]()]+", ask(dss, control, members).lower())
            full = [name if name in layout.number else f"pvsystem.{name}" for name in names]
            yield InverterControl(control, tuple(name for name in full if name in layout.number))
