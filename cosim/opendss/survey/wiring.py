"""How the enabled elements are connected, conductor by conductor, and the voltages with no load."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cosim.opendss.engine import Dss, ask, ask_numbers, each, elements
from cosim.opendss.network import GROUND

NOISE_VOLTS = 1e-3  # below this, a voltage is the solver's rounding
LEAK = "cosim_leak"  # begins the names of the reactors that keep cut-off buses from floating


class BusNode(NamedTuple):
    """One node of a bus."""

    bus: str
    number: int


class SeriesConductor(NamedTuple):
    """One conductor of a line, a reactor or a capacitor."""

    element: str
    start: BusNode
    end: BusNode


class _ElementTerminal(NamedTuple):
    bus: str
    nodes: tuple[int, ...]  # one for each conductor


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
    """A feeder's enabled elements, node by node."""

    volts: dict[str, dict[int, complex]]  # by bus and node, to ground
    conductors: list[SeriesConductor]
    sources: list[Connection]
    windings: list[list[Connection]]  # by transformer
    customers: list[Connection]  # loads, generators, PV and storage

    @cached_property
    def hot(self) -> set[BusNode]:
        """The nodes with at least half the highest voltage of their bus: phases, and not neutrals."""
        found = set()
        for bus, volts in self.volts.items():
            highest = max(map(abs, volts.values()), default=0)
            least = max(highest / 2, NOISE_VOLTS)
            found |= {BusNode(bus, node) for node, value in volts.items() if abs(value) >= least}
        return found

    def hot_nodes(self, connection: Connection) -> list[int]:
        """Those of a connection's nodes that are hot."""
        return [node for node in connection.nodes if (connection.bus, node) in self.hot]


def bus_of(terminal: str) -> str:
    """The bus, in lower case, of a terminal such as "Bus7.1.2"."""
    return terminal.partition(".")[0].lower()


def read_wiring(dss: Dss) -> Wiring:
    """The wiring of the feeder in `dss`, which must have solved it with no load."""
    volts = _volts(dss)
    conductors = _conductors(dss)
    sources = [_source(dss, f"vsource.{name}") for name in each(dss.Vsources)]
    windings = [_windings(dss, f"transformer.{name}") for name in each(dss.Transformers)]
    windings += [_auto_windings(dss, name) for name in elements(dss, "autotrans")]
    customers = [
        _customer(dss, name)
        for kind in ("load", "generator", "pvsystem", "storage")
        for name in elements(dss, kind)
    ]
    return Wiring(volts, conductors, sources, windings, customers)


def _volts(dss: Dss) -> dict[str, dict[int, complex]]:
    volts = {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        values = dss.Bus.Voltages().view(complex).tolist()
        volts[name.lower()] = dict(zip(dss.Bus.Nodes().tolist(), values, strict=False))
    return volts


def _conductors(dss: Dss) -> list[SeriesConductor]:
    conductors = []
    for kind in ("line", "reactor", "capacitor"):
        for name in elements(dss, kind):
            if name.startswith(f"reactor.{LEAK}"):
                continue
            start, *ends = _terminals(dss)
            for end in ends:
                for first, second in zip(start.nodes, end.nodes, strict=True):
                    conductors.append(
                        SeriesConductor(name, BusNode(start.bus, first), BusNode(end.bus, second))
                    )
    return conductors


def _terminals(dss: Dss) -> list[_ElementTerminal]:
    """Those of the active element."""
    buses = dss.CktElement.BusNames()
    nodes = dss.CktElement.NodeOrder().reshape(len(buses), -1).tolist()
    return [_ElementTerminal(bus_of(bus), tuple(own)) for bus, own in zip(buses, nodes, strict=True)]


def _source(dss: Dss, name: str) -> Connection:
    bus, nodes = _terminals(dss)[0]
    return Connection(name, bus, nodes, dss.Vsources.Phases(), dss.Vsources.BasekV())


def _windings(dss: Dss, name: str) -> list[Connection]:
    transformer = dss.Transformers
    phases = dss.CktElement.NumPhases()
    found = []
    for number, (bus, nodes) in enumerate(_terminals(dss), 1):
        transformer.Wdg(number)
        found.append(
            Connection(
                name,
                bus,
                nodes,
                phases,
                kv=transformer.kV(),
                is_delta=transformer.IsDelta(),
                has_neutral_impedance=transformer.Rneut() >= 0,
            )
        )
    return found


def _auto_windings(dss: Dss, name: str) -> list[Connection]:
    """The series winding's voltage is to the common winding's star point; a third winding may be a delta."""
    phases = dss.CktElement.NumPhases()
    terminals = _terminals(dss)
    connections = ask(dss, name, "conns").split(",")
    kvs = ask_numbers(dss, name, "kvs")
    found = []
    for winding, (terminal, kv, connection) in enumerate(zip(terminals, kvs, connections, strict=False)):
        is_series = winding == 0
        star_point = GROUND if is_series else terminal.nodes[-1]
        nodes = (*terminal.nodes[:phases], star_point)
        found.append(Connection(name, terminal.bus, nodes, phases, kv, is_delta="delta" in connection))
    return found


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
