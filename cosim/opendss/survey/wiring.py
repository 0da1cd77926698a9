"""How the enabled elements are connected, conductor by conductor, and the voltages with no load."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.opendss.engine import Dss, ask, ask_numbers, each, elements

Node = tuple[str, int]  # a bus and a node number; 0 is ground
NOISE_VOLTS = 1e-3
LEAK = "cosim_leak"  # begins the names of the reactors that keep cut-off buses from floating


@dataclass(frozen=True)
class Connection:
    """The terminal of a source, of a winding or of a customer, with its rated voltage."""

    element: str
    bus: str
    nodes: tuple[int, ...]
    phases: int
    kv: float  # across it if it has one phase, else line to line
    is_delta: bool = False
    has_neutral_impedance: bool = False

    @property
    def returns(self) -> tuple[int, ...]:
        """The nodes that may be its star point. Either end of a one-phase winding may."""
        if self.phases == 1:
            return self.nodes[:2]
        return () if self.is_delta else self.nodes[-1:]


@dataclass(frozen=True)
class Wiring:
    volts: dict[str, dict[int, complex]]  # by bus and node, to ground
    conductors: list[tuple[str, Node, Node]]  # of lines, reactors and capacitors: the element and both ends
    sources: list[Connection]
    windings: list[list[Connection]]  # by transformer
    customers: list[Connection]  # loads, generators, PV and storage

    @cached_property
    def hot(self) -> set[Node]:
        """The nodes with at least half the highest voltage of their bus: phases, and not neutrals."""
        found = set()
        for bus, volts in self.volts.items():
            least = max(max(map(abs, volts.values()), default=0) / 2, NOISE_VOLTS)
            found |= {(bus, node) for node, value in volts.items() if abs(value) >= least}
        return found


def bus_of(terminal: str) -> str:
    return terminal.split(".")[0].lower()


def read_wiring(dss: Dss) -> Wiring:
    """The engine must have solved the circuit with no load."""
    volts = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        values = dss.Bus.Voltages().view(complex).tolist()
        volts[name.lower()] = dict(zip(dss.Bus.Nodes().tolist(), values, strict=False))

    conductors = []
    for kind in ("line", "reactor", "capacitor"):
        for name in elements(dss, kind):
            if name.startswith(f"reactor.{LEAK}"):
                continue
            (start, start_nodes), *others = _terminals(dss)
            for end, end_nodes in others:
                pairs = zip(start_nodes, end_nodes, strict=True)
                conductors += [(name, (start, first), (end, second)) for first, second in pairs]

    sources = [
        Connection(f"vsource.{name}", *_terminals(dss)[0], dss.Vsources.Phases(), dss.Vsources.BasekV())
        for name in each(dss.Vsources)
    ]
    windings = [_windings(dss, f"transformer.{name}") for name in each(dss.Transformers)]
    windings += [_auto_windings(dss, name) for name in elements(dss, "autotrans")]
    customers = [
        _customer(dss, name)
        for kind in ("load", "generator", "pvsystem", "storage")
        for name in elements(dss, kind)
    ]
    return Wiring(volts, conductors, sources, windings, customers)


def _terminals(dss: Dss) -> list[tuple[str, tuple[int, ...]]]:
    """The bus and the nodes of each terminal of the active element."""
    buses = dss.CktElement.BusNames()
    nodes = np.reshape(dss.CktElement.NodeOrder(), (len(buses), -1)).tolist()
    return [(bus_of(bus), tuple(own)) for bus, own in zip(buses, nodes, strict=True)]


def _windings(dss: Dss, name: str) -> list[Connection]:
    transformer = dss.Transformers
    phases = dss.CktElement.NumPhases()
    found = []
    for number, (bus, nodes) in enumerate(_terminals(dss), 1):
        transformer.Wdg(number)
        earthed = transformer.Rneut() >= 0
        found.append(Connection(name, bus, nodes, phases, transformer.kV(), transformer.IsDelta(), earthed))
    return found


def _auto_windings(dss: Dss, name: str) -> list[Connection]:
    """The series winding's voltage is to the common winding's star point; a third winding may be a delta."""
    phases = dss.CktElement.NumPhases()
    terminals = _terminals(dss)
    connections = ask(dss, name, "conns").split(",")
    return [
        Connection(
            name, bus, (*nodes[:phases], nodes[-1] if number else 0), phases, kv, "delta" in connection
        )
        for number, ((bus, nodes), kv, connection) in enumerate(
            zip(terminals, ask_numbers(dss, name, "kvs"), connections, strict=False)
        )
    ]


def _customer(dss: Dss, name: str) -> Connection:
    bus, nodes = _terminals(dss)[0]
    phases = dss.CktElement.NumPhases()
    return Connection(name, bus, nodes, phases, float(ask(dss, name, "kv")), is_delta=len(nodes) == phases)


def reach(starts: Iterable[str], links: Iterable[tuple[str, str]]) -> list[str]:
    """The buses that `links` join to `starts`. Depth first, so that buses near in the list are near in fact."""
    beside = defaultdict(list)
    for start, end in links:
        beside[start].append(end)
        beside[end].append(start)
    seen: dict[str, None] = {}
    waiting = list(starts)[::-1]
    while waiting:
        bus = waiting.pop()
        if bus not in seen:
            seen[bus] = None
            waiting += beside[bus][::-1]
    return list(seen)
