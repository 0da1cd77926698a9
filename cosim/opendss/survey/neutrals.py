"""Finds across what each bus's customers are connected: phase to neutral, phase to ground, or line to line."""

from collections.abc import Iterable
from itertools import combinations
from typing import NamedTuple

from cosim.opendss.network import GROUND, Branch
from cosim.opendss.survey.branches import closed_links
from cosim.opendss.survey.joining import joined_sets
from cosim.opendss.survey.wiring import BusNode, Connection, Wiring, reach

LAST_PHASE = 3  # by custom, nodes 1 to 3 are phases
# A centre-tapped or corner-earthed delta has an earth, but only its line voltages are alike.
UNEVEN_TO_GROUND = 1.4
EVEN_BETWEEN_LINES = 1.2


class _NeutralRank(NamedTuple):
    """How well a node serves as its bus's neutral. The better of two compares as the greater."""

    serves_customers: bool
    is_star_of_winding: bool
    wire_is_in_use: bool
    negated_number: int  # so that the lowest number wins a tie


def reference_nodes(wiring: Wiring, branches: Iterable[Branch]) -> dict[str, int | None]:
    """For each bus: the node of its neutral conductor, 0 for ground, or None where it has neither."""
    neutrals = _neutral_conductors(wiring)
    earthed = _earthed_buses(wiring, branches)
    references: dict[str, int | None] = {}
    for bus, volts in wiring.volts.items():
        if is_lopsided_delta(volts):
            references[bus] = None
        elif bus in neutrals:
            references[bus] = neutrals[bus]
        else:
            references[bus] = GROUND if bus in earthed else None
    return references


def is_lopsided_delta(volts: dict[int, complex]) -> bool:
    """Whether a bus with these voltages by node is a centre-tapped or corner-earthed delta."""
    phases = [value for node, value in volts.items() if node <= LAST_PHASE]
    if len(phases) < LAST_PHASE:
        return False
    to_ground = [abs(value) for value in phases]
    across = [abs(first - second) for first, second in combinations(phases, 2)]
    uneven = max(to_ground) > UNEVEN_TO_GROUND * min(to_ground)
    return uneven and max(across) < EVEN_BETWEEN_LINES * min(across)


def _earthed_buses(wiring: Wiring, branches: Iterable[Branch]) -> set[str]:
    """Buses that are wired, without a transformer between, to a source or to an earthed winding."""
    carried_neutrals = {
        node
        for conductor in wiring.conductors
        if not conductor.element.startswith("capacitor.")
        for node in (conductor.start, conductor.end)
        if node.number > LAST_PHASE and node not in wiring.hot
    }
    earthed = [source.bus for source in wiring.sources]
    for windings in wiring.windings:
        for winding in windings:
            if any(
                node == GROUND or winding.has_neutral_impedance or (winding.bus, node) in carried_neutrals
                for node in winding.returns
            ):
                earthed.append(winding.bus)
    links = closed_links(branch for branch in branches if not branch.name.startswith("transformer."))
    return set(reach(earthed, links))


def _star_points(wiring: Wiring, connections: Iterable[Connection]) -> set[BusNode]:
    """The nodes, other than ground, to which energised phases return."""
    stars = set()
    for connection in connections:
        hot = wiring.hot_nodes(connection)
        for node in connection.returns:
            if hot and node != GROUND and node not in hot:
                stars.add(BusNode(connection.bus, node))
    return stars


def _neutral_conductors(wiring: Wiring) -> dict[str, int]:
    """The node of the neutral at each bus that has one. Of several, the one that its customers use."""
    of_windings = _star_points(wiring, (winding for windings in wiring.windings for winding in windings))
    of_customers = _star_points(wiring, wiring.customers)
    stars = of_windings | of_customers
    wires, earthed = _wires(wiring, stars)

    ranks = {}
    for wire in wires:
        is_in_use = bool(wire & stars)
        is_numbered_as_phase = all(node.number <= LAST_PHASE for node in wire)
        if is_numbered_as_phase and (wire & wiring.hot or not is_in_use):
            continue  # a phase, perhaps behind an open switch
        # A star point that leads nowhere, as in an unearthed wye-delta bank, is no conductor.
        carries_return = wire & of_windings and (len(wire) > 1 or wire & of_customers)
        if wire & earthed or carries_return:
            for node in wire:
                ranks[node] = _NeutralRank(node in of_customers, node in of_windings, is_in_use, -node.number)
    best_last = sorted(ranks, key=lambda node: ranks[node])
    return {node.bus: node.number for node in best_last}


def _wires(wiring: Wiring, stars: set[BusNode]) -> tuple[list[set[BusNode]], set[BusNode]]:
    """The sets of nodes that conductors join, among them `stars`; and the nodes with a conductor to ground."""
    nodes = sorted(stars)
    pairs = []
    earthed: set[BusNode] = set()
    for element, start, end in wiring.conductors:
        ends = [node for node in (start, end) if node.number != GROUND]
        is_shunt = not element.startswith("line.") and any(node in wiring.hot for node in ends)
        if is_shunt or element.startswith("capacitor."):
            continue
        nodes += ends
        if len(ends) == 2:
            pairs.append((start, end))
        else:
            earthed.update(ends)
    return joined_sets(nodes, pairs), earthed
