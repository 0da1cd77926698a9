"""A circuit's elements, and the graph that they make of its nodes."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from cosim.opendss.engine import Dss
from cosim.opendss.network import GROUND, Bus, Network, VoltagePoint
from cosim.opendss.survey.neutrals import LAST_PHASE
from cosim_controllers.arrays import Ints

WOUND_KINDS = ("transformer", "autotrans")
SERIES_KINDS = ("line", "reactor", "capacitor", "fault", "upfc", *WOUND_KINDS)
DEVICE_KINDS = ("load", "pvsystem", "storage", "generator", "isource", "indmach012", "vccs", "vsource")
_ANY_CONDUCTOR = 0  # to the engine, in place of a conductor's number


class Core(NamedTuple):
    """The coils on one core. Once every node of one coil is live, so are the nodes of the others."""

    element: int
    coils: tuple[tuple[int, ...], ...]  # the phase nodes of each
    is_closed: bool


class _Terminal(NamedTuple):
    bus: str
    nodes: list[int]  # their numbers on the bus, one for each conductor
    is_open: list[bool]  # by phase


class NodeLayout:
    """Elements, buses and nodes, each numbered from 0. Node 0 is ground.

    Attributes:
        names: The elements, in the engine's order.
        is_enabled: By element, as the circuit is built.
        touches: (2, n): an element, and a bus on which it has a terminal.
        wires: (4, n): two phase nodes, the element that joins them, and 1 if it does so as built.
        cores: The transformer cores with a coil between two phases, which a wire cannot stand for.
        device_nodes: (2, n): a load, plant or source, and one of its phase nodes.
        buses: Those that are live, or that a tie can energise.
        points: `network.points`, then those of the buses that only a tie can energise.
    """

    def __init__(self, dss: Dss, network: Network) -> None:
        self.buses: dict[str, Bus] = network.buses | network.standby_buses
        self.names: list[str] = [name.lower() for name in dss.Circuit.AllElementNames()]
        self.number = {name: k for k, name in enumerate(self.names)}
        self.kinds = np.array([name.partition(".")[0] for name in self.names])
        self.is_enabled = np.zeros(len(self.names), bool)
        self.bus_number: dict[str, int] = {}
        self.node_number = {"": GROUND}  # by names such as "671.1"
        self.buses_of: dict[str, tuple[int, ...]] = {}  # by element, one for each terminal
        self.cores: list[Core] = []
        self._node_bus = [0]
        self._wires: list[tuple[int, int, int, bool]] = []
        self._device_nodes: list[tuple[int, int]] = []
        for element, name in enumerate(self.names):
            self._read(dss, element, name)

        self.points = [VoltagePoint(bus.name, *pair) for bus in self.buses.values() for pair in bus.pairs]
        self.point_nodes = _columns([(self.node(bus, a), self.node(bus, b)) for bus, a, b in self.points], 2)
        self.base_volts = np.array([self.buses[bus].base_volts(other) for bus, _, other in self.points])
        self.is_internal = np.array([self.buses[point.bus].is_internal for point in self.points])
        phases = [self.node(bus.name, node) for bus in self.buses.values() for node in bus.nodes]
        self.is_phase = np.isin(np.arange(len(self._node_bus)), phases)
        self.node_bus = np.array(self._node_bus)
        self.point_bus = self.node_bus[self.point_nodes[0]]
        self.bus_names = np.array(list(self.bus_number), object)
        self.wires = _columns(self._wires, 4)
        self.device_nodes = _columns(self._device_nodes, 2)
        self.touches = _columns(
            [(self.number[name], bus) for name, buses in self.buses_of.items() for bus in buses], 2
        )
        self.loads = self.numbers([load.element for load in network.loads])
        self.rated = self.numbers(network.rated)

    def numbers(self, elements: Sequence[str]) -> Ints:
        """Those of elements with these full names."""
        return np.array([self.number[element.lower()] for element in elements], np.int64)

    def node(self, bus: str, node: int) -> int:
        """The number in the graph of a bus's node."""
        if node == GROUND:
            return GROUND
        name = f"{bus}.{node}"
        if name not in self.node_number:
            self.node_number[name] = len(self._node_bus)
            self._node_bus.append(self._bus(bus))
        return self.node_number[name]

    def _bus(self, name: str) -> int:
        return self.bus_number.setdefault(name, len(self.bus_number))

    def _read(self, dss: Dss, element: int, name: str) -> None:
        dss.Circuit.SetActiveElement(name)
        self.is_enabled[element] = dss.CktElement.Enabled()
        kind = name.partition(".")[0]
        if kind not in SERIES_KINDS and kind not in DEVICE_KINDS:
            return
        terminals = list(_terminals(dss))
        self.buses_of[name] = tuple(self._bus(terminal.bus) for terminal in terminals)
        if kind in DEVICE_KINDS:
            self._device_nodes += [(element, node) for node in self._phases(terminals[0])]
        elif kind in WOUND_KINDS:
            self._add_windings(dss, element, name, terminals)
        elif len(terminals) == 2 and terminals[0].bus != terminals[1].bus:
            for conductor in range(len(terminals[0].is_open)):
                self._join(element, terminals, [[conductor], [conductor]])

    def _add_windings(self, dss: Dss, element: int, name: str, windings: list[_Terminal]) -> None:
        phases = len(windings[0].is_open)
        has_delta = False
        if phases > 1 and name.startswith("transformer."):
            has_delta = "delta" in dss.Properties.Value("conns").lower()
        if has_delta or phases == 1:
            self._join(element, windings, [range(len(winding.nodes)) for winding in windings])
        else:
            for phase in range(phases):
                self._join(element, windings, [[phase]] * len(windings))

    def _join(self, element: int, terminals: list[_Terminal], conductors: Sequence[Sequence[int]]) -> None:
        """Join the given `conductors` of each terminal to those of each other one."""
        ends = []
        for terminal, own in zip(terminals, conductors, strict=True):
            is_open = any(terminal.is_open[k] for k in own if k < len(terminal.is_open))
            if nodes := self._phases(terminal, own):
                ends.append((nodes, is_open))
        for (near, is_near_open), (far, is_far_open) in combinations(ends, 2):
            is_closed = bool(self.is_enabled[element]) and not (is_near_open or is_far_open)
            if len(near) == len(far) == 1:
                self._wires.append((near[0], far[0], element, is_closed))
            else:
                self.cores.append(Core(element, (near, far), is_closed))

    def _phases(self, terminal: _Terminal, conductors: Sequence[int] | None = None) -> tuple[int, ...]:
        """The graph's nodes at some `conductors` of a terminal, or at all. Ground and neutrals are left out."""
        bus = self.buses.get(terminal.bus)
        numbers = terminal.nodes if conductors is None else [terminal.nodes[k] for k in conductors]
        return tuple(
            self.node(terminal.bus, node)
            for node in numbers
            if (bus and node in bus.nodes) or (0 < node <= LAST_PHASE and not (bus and node == bus.neutral))
        )


def _terminals(dss: Dss) -> Iterator[_Terminal]:
    """Those of the active element. The engine has no node numbers for a disabled one, so its text is read."""
    element = dss.CktElement
    phases = element.NumPhases()
    conductors = element.NumConductors()
    usual = [*range(1, phases + 1), *[GROUND] * (conductors - phases)]
    for terminal, text in enumerate(element.BusNames(), 1):
        bus, *written = text.lower().split(".")
        nodes = [int(node) for node in written if node.isdigit()][:conductors]
        is_open = [False] * phases
        if element.IsOpen(terminal, _ANY_CONDUCTOR):
            is_open = [element.IsOpen(terminal, phase) for phase in range(1, phases + 1)]
        yield _Terminal(bus, nodes + usual[len(nodes) :], is_open)


def _columns(rows: Sequence[Sequence[int]], width: int) -> Ints:
    return np.array(rows, np.int64).reshape(-1, width).T.copy()
