"""Finds across what each bus's customers are connected: phase to neutral, phase to ground, or line to line."""

from collections.abc import Iterable
from itertools import combinations

from scipy.cluster.hierarchy import DisjointSet

from cosim.opendss.network import Branch
from cosim.opendss.survey.wiring import Connection, Node, Wiring, reach

LAST_PHASE = 3  # by custom, nodes 1 to 3 are phases
# A centre-tapped or corner-earthed delta has an earth, but only its line voltages are alike.
UNEVEN_TO_GROUND = 1.4
EVEN_BETWEEN_LINES = 1.2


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
            references[bus] = 0 if bus in earthed else None
    return references


def is_lopsided_delta(volts: dict[int, complex]) -> bool:
    """Whether a bus with these voltages by node is a centre-tapped or corner-earthed delta."""
    phases = [value for node, value in volts.items() if node <= LAST_PHASE]
    if len(phases) < 3:
        return False
    to_ground = [abs(value) for value in phases]
    across = [abs(first - second) for first, second in combinations(phases, 2)]
    uneven = max(to_ground) > UNEVEN_TO_GROUND * min(to_ground)
    return uneven and max(across) < EVEN_BETWEEN_LINES * min(across)


def _earthed_buses(wiring: Wiring, branches: Iterable[Branch]) -> set[str]:
    """Buses that are wired, without a transformer between, to a source or to an earthed winding."""
    carried = {
        node
        for element, *ends in wiring.conductors
        for node in ends
        if node[1] > LAST_PHASE and node not in wiring.hot and not element.startswith("capacitor.")
    }
    earthed = [source.bus for source in wiring.sources]
    for windings in wiring.windings:
        for winding in windings:
            if any(
                node == 0 or winding.has_neutral_impedance or (winding.bus, node) in carried
                for node in winding.returns
            ):
                earthed.append(winding.bus)
    links = [(b.start, b.end) for b in branches if b.closed and not b.name.startswith("transformer.")]
    return set(reach(earthed, links))


def _star_points(wiring: Wiring, connections: Iterable[Connection]) -> set[Node]:
    """The nodes, other than ground, to which energised phases return."""
    return {
        (connection.bus, node)
        for connection in connections
        if any((connection.bus, node) in wiring.hot for node in connection.nodes)
        for node in connection.returns
        if node != 0 and (connection.bus, node) not in wiring.hot
    }


def _neutral_conductors(wiring: Wiring) -> dict[str, int]:
    """The node of the neutral at each bus that has one. Of several, the one that its customers use."""
    of_windings = _star_points(wiring, (winding for windings in wiring.windings for winding in windings))
    of_customers = _star_points(wiring, wiring.customers)
    stars = of_windings | of_customers

    wires = DisjointSet(sorted(stars))
    earthed: set[Node] = set()
    for element, start, end in wiring.conductors:
        ends = [node for node in (start, end) if node[1] != 0]
        is_shunt = not element.startswith("line.") and any(node in wiring.hot for node in ends)
        if is_shunt or element.startswith("capacitor."):
            continue
        for node in ends:
            wires.add(node)
        if len(ends) == 2:
            wires.merge(*ends)
        else:
            earthed.update(ends)

    ranked = []
    for wire in wires.subsets():
        numbered_as_phase = all(node <= LAST_PHASE for _, node in wire)
        if numbered_as_phase and (wire & wiring.hot or not wire & stars):
            continue  # a phase, perhaps behind an open switch
        # A star point that leads nowhere, as in an unearthed wye-delta bank, is no conductor.
        carries_return = wire & of_windings and (len(wire) > 1 or wire & of_customers)
        if wire & earthed or carries_return:
            in_use = bool(wire & stars)
            ranked += [((node in of_customers, node in of_windings, in_use, -node[1]), node) for node in wire]
    return dict(node for _, node in sorted(ranked))
