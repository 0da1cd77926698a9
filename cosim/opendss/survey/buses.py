"""Each bus's energised phases, voltage base and neutral, from the solution with no load."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, each
from cosim.opendss.network import GROUND, SQRT3, Branch, Bus
from cosim.opendss.survey.bases import corrected_bases, rounded_kv
from cosim.opendss.survey.neutrals import LAST_PHASE, is_lopsided_delta, reference_nodes
from cosim.opendss.survey.wiring import Connection, Wiring

_HALF_WINDING_TOLERANCE = 0.05  # of a node's voltage to ground from half the line voltage, as a share
_LOADS_SHOWN = 3  # in a note


@dataclass(frozen=True)
class SurveyedBuses:
    """A feeder's buses, with their voltage bases put right."""

    live: dict[str, Bus]  # the energised ones
    dead: tuple[str, ...]
    corrected_kv: dict[str, float]  # line to line, of those whose base was missing or wrong

    def base_commands(self) -> list[str]:
        """The commands that give an engine the corrected bases."""
        if not self.corrected_kv:
            return []
        bases = [f"setkvbase bus={enclose(bus)} kvll={kv:.6g}" for bus, kv in self.corrected_kv.items()]
        return ["makebuslist", *bases]

    def base_notes(self) -> list[str]:
        """One note on the corrected bases of energised buses, if there are any."""
        buses_at = defaultdict(list)
        for name in self.corrected_kv:
            if name in self.live:
                buses_at[self.live[name].kv].append(name)
        if not buses_at:
            return []
        levels = [
            f'{kv:g} kV at {len(names):,}, such as "{names[0]}"'
            for kv, names in sorted(buses_at.items(), reverse=True)
        ]
        return [
            "Some buses had no voltage base, or one that does not fit the source or transformer that feeds "
            f"them. These were applied: {'; '.join(levels)}."
        ]


def read_buses(
    dss: Dss, wiring: Wiring, branches: list[Branch], walk: list[str], live_pu: float
) -> SurveyedBuses:
    """Describe every bus.

    Args:
        dss: An engine that has solved the feeder with no load.
        wiring: As read from that solution.
        branches: The feeder's series elements.
        walk: All buses, as met on a walk from the sources. The result keeps this order.
        live_pu: The voltage above which a node counts as an energised phase.
    """
    bases_kv = {}
    places = {}
    for index, name in enumerate(wiring.volts):
        dss.Circuit.SetActiveBusi(index)
        bases_kv[name] = rounded_kv(dss.Bus.kVBase() * SQRT3)
        places[name] = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
    references = reference_nodes(wiring, branches)
    source_pu = max(dss.Vsources.PU() for _ in each(dss.Vsources)) or 1.0
    listed_kv = list(dss.Settings.VoltageBases())
    corrected_kv = corrected_bases(wiring, references, walk, bases_kv, listed_kv, source_pu)
    bases_kv |= {name: rounded_kv(kv) for name, kv in corrected_kv.items()}
    served_to_ground = _nodes_served_to_ground(wiring)

    live = {}
    dead = []
    for name in walk:
        volts = wiring.volts[name]
        nodes = _live_nodes(volts, references[name], bases_kv[name], live_pu)
        half_windings: tuple[int, ...] = ()
        if references[name] is None and is_lopsided_delta(volts):
            half_windings = _half_windings(volts, nodes, served_to_ground[name])
        bus = Bus(name, nodes, bases_kv[name], references[name], places[name], half_windings)
        if bus.pairs:
            live[name] = bus
        else:
            dead.append(name)
    return SurveyedBuses(live, tuple(dead), corrected_kv)


def unserved_load_notes(wiring: Wiring, live: Mapping[str, Bus]) -> list[str]:
    """One note on the loads with a phase that is not among those of the energised buses `live`."""
    unserved = [
        customer.element
        for customer in wiring.customers
        if customer.element.startswith("load.") and not _is_served(customer, live)
    ]
    if not unserved:
        return []
    return [
        f"Loads that the script leaves cut off, on one phase or all: {len(unserved):,}, such as "
        f"{', '.join(unserved[:_LOADS_SHOWN])}. The voltages of those phases do not count."
    ]


def _is_served(customer: Connection, live: Mapping[str, Bus]) -> bool:
    if customer.bus not in live:
        return False
    energised = set(customer.nodes) & set(live[customer.bus].nodes)
    return len(energised) >= min(customer.phases, LAST_PHASE)


def _nodes_served_to_ground(wiring: Wiring) -> defaultdict[str, set[int]]:
    """By bus, the nodes of those customers that have a conductor on ground."""
    nodes: defaultdict[str, set[int]] = defaultdict(set)
    for customer in wiring.customers:
        if GROUND in customer.nodes:
            nodes[customer.bus].update(customer.nodes)
    return nodes


def _half_windings(
    volts: dict[int, complex], nodes: tuple[int, ...], served_to_ground: set[int]
) -> tuple[int, ...]:
    """Those `nodes` of a delta that lie either side of its earthed centre tap, and serve customers from it."""
    half_volts = abs(volts[1] - volts[2]) / 2
    return tuple(
        node
        for node in nodes
        if node in served_to_ground
        and math.isclose(abs(volts[node]), half_volts, rel_tol=_HALF_WINDING_TOLERANCE)
    )


def _live_nodes(
    volts: dict[int, complex], reference: int | None, base_kv: float, live_pu: float
) -> tuple[int, ...]:
    """A bus's energised phases: judged each to the node `reference`, or without one, all between lines."""
    if not base_kv:
        return ()
    least_line_volts = live_pu * 1000 * base_kv
    if reference is not None:
        reference_volts = volts.get(reference, 0)
        least_volts = least_line_volts / SQRT3
        return tuple(node for node in sorted(volts) if abs(volts[node] - reference_volts) > least_volts)
    phases = sorted(node for node in volts if node <= LAST_PHASE)
    if len(phases) < 2:  # they are not numbered by custom
        phases = sorted(volts)[:LAST_PHASE]
    across = max((abs(volts[first] - volts[second]) for first, second in combinations(phases, 2)), default=0)
    return tuple(phases) if across > least_line_volts else ()
