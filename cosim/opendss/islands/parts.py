"""Finds what each source energises, node by node. OpenDSS cannot say: it leaves dead nodes in, near 0 V."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from cosim.opendss.islands.layout import NodeLayout
from cosim.opendss.network import Network
from cosim_controllers.arrays import Bools, Ints

SWITCHINGS_KEPT = 128  # about 1 MB each on a feeder of 10,000 nodes


class SwitchPositions(NamedTuple):
    """How the elements stand, where that is not as the circuit is built."""

    opened: frozenset[str] = frozenset()
    closed: frozenset[str] = frozenset()


class Feed(NamedTuple):
    """What can hold up a part: Vsources of the script that normally run together, or a former."""

    bus: str
    sources: tuple[str, ...] = ()  # none for a former


@dataclass(frozen=True, eq=False)
class FedPart:
    """What closed elements join to a feed."""

    layout: NodeLayout
    feeds: tuple[Feed, ...]  # more than one cannot be run
    positions: SwitchPositions  # of the elements that touch it
    is_joined: Bools  # by bus, dead ones included
    is_live: Bools  # by node
    is_lost: Bools  # by node: a phase of one of its buses that should be live, and is not
    is_rerouted: Bools  # by bus: not on its normal path to a source
    upstream: Ints  # by bus: the next one towards the feed

    @property
    def is_island(self) -> bool:
        return not self.feeds[0].sources

    @cached_property
    def buses(self) -> frozenset[str]:
        """Those with a live node."""
        return frozenset(self.layout.bus_names[self.layout.node_bus[self.is_live]])

    @cached_property
    def touched(self) -> Bools:
        """By element: whether it has a terminal here."""
        return self._with_terminal_on(self.is_joined)

    @cached_property
    def rerouted(self) -> Bools:
        """By element: whether it has a terminal on a bus that is not on its normal path."""
        return self._with_terminal_on(self.is_rerouted)

    @cached_property
    def fed(self) -> Bools:
        """By element: the loads, plants and sources here that are in service and have all their phases."""
        elements, nodes = self.layout.device_nodes
        is_fed = np.zeros(len(self.layout.names), bool)
        is_fed[elements[self.is_live[nodes]]] = True
        is_fed[elements[self.is_lost[nodes]]] = False
        is_fed[self.layout.numbers(list(self.positions.opened))] = False
        return is_fed

    @cached_property
    def live_points(self) -> Bools:
        """By `layout.points`."""
        nodes, others = self.layout.point_nodes
        return np.asarray(self.is_live[nodes] & ~self.is_lost[others])

    @cached_property
    def customer_points(self) -> Bools:
        """Those of `live_points` that do not lie inside an upgrade."""
        return np.asarray(self.live_points & ~self.layout.is_internal)

    @cached_property
    def lost_phase(self) -> str:
        """Names a phase that a tie or a former leaves dead; empty if there is none."""
        layout = self.layout
        lost = self.is_lost & self.is_rerouted[layout.node_bus]
        if not lost.any():
            return ""
        beside_live = lost & np.isin(layout.node_bus, layout.node_bus[self.is_live])
        node = int((beside_live if beside_live.any() else lost).argmax())
        bus, _, phase = list(layout.node_number)[node].rpartition(".")
        return f'phase {phase} of bus "{bus}" is dead'

    def has_all_phases(self, bus: str) -> bool:
        """Whether `bus` is here, and has lost none."""
        return (
            bus in self.buses and not self.is_lost[self.layout.node_bus == self.layout.bus_number[bus]].any()
        )

    def energises(self, element: str) -> bool:
        """Whether `element` is here, and has lost none of its phases."""
        number = self.layout.number[element]
        if not (self.touched[number] and self.is_lost.any()):
            return bool(self.touched[number])
        near, far, elements, _ = self.layout.wires
        own = elements == number
        nodes = [*near[own], *far[own]]
        nodes += [node for core in self.layout.cores if core.element == number for node in core.coils[0]]
        return not self.is_lost[nodes].any()

    def _with_terminal_on(self, is_bus: Bools) -> Bools:
        elements, buses = self.layout.touches
        found = np.zeros(len(self.layout.names), bool)
        found[elements[is_bus[buses]]] = True
        return found


class _Graph(NamedTuple):
    """What is joined to what, with the switches in one set of positions."""

    links: sparse.csr_array  # between buses
    bus_group: Ints  # the same for buses that are joined
    node_group: Ints  # the same for nodes that wires join
    cores: list[tuple[set[int], set[int]]]  # the groups of the nodes of two coils


class PartFinder:
    """The parts of one circuit."""

    def __init__(self, layout: NodeLayout, network: Network) -> None:
        self.layout = layout
        self._is_positive_sequence = network.phases_per_node > 1
        self.feeds = tuple(  # the script's Vsources, the feeder's own first
            Feed(layout.bus_names[layout.buses_of[source][0]], (source,))
            for source in (*network.own_sources, *network.other_sources)
            if source.startswith("vsource.")
        )
        self._graph = lru_cache(SWITCHINGS_KEPT)(self._new_graph)
        self.parts = lru_cache(SWITCHINGS_KEPT)(self._parts)
        # A phase that only picks up voltage from its neighbours in the script's own state cannot be lost.
        built = self._graph(SwitchPositions())
        is_live = self._live_nodes(built, self.feeds)
        is_reached = np.isin(layout.node_bus, layout.node_bus[is_live])
        self._is_expected = layout.is_phase & (is_live | ~is_reached)

    def is_split_phase(self, bus: str) -> bool:
        """Whether `bus` has two nodes that come from one phase, as behind a centre-tapped transformer."""
        nodes = [self.layout.node(bus, node) for node in self.layout.buses[bus].nodes]
        if len(nodes) != 2:
            return False
        graph = self._graph(SwitchPositions())
        first, second = graph.node_group[nodes].tolist()
        feeding = [
            {frozenset(near) for near, far in graph.cores if far == {group}} for group in (first, second)
        ]
        return first == second or bool(feeding[0] & feeding[1])

    def _parts(
        self, normal: SwitchPositions, change: SwitchPositions, feeds: tuple[Feed, ...]
    ) -> tuple[FedPart, ...]:
        """The parts that `feeds` hold up, once `change` is made to the `normal` positions."""
        layout = self.layout
        opened = (normal.opened - change.closed) | change.opened
        positions = SwitchPositions(opened, (normal.closed | change.closed) - opened)
        graph = self._graph(positions)
        without_ties = self._graph(SwitchPositions(normal.opened | opened, normal.closed - opened))
        by_group = defaultdict(list)
        for feed in feeds:
            by_group[graph.bus_group[layout.bus_number[feed.bus]]].append(feed)

        parts = []
        for group, joined in by_group.items():
            own = self._merged(joined, normal)
            is_joined = graph.bus_group == group
            is_live = self._live_nodes(graph, own)
            root = layout.bus_number[own[0].bus]
            sources = [layout.bus_number[feed.bus] for feed in joined if feed.sources]
            is_rerouted = is_joined & ~np.isin(without_ties.bus_group, without_ties.bus_group[sources])
            is_lost = self._is_expected & is_joined[layout.node_bus] & ~is_live
            _, upstream = breadth_first_order(graph.links, root, directed=False)
            parts.append(
                FedPart(
                    layout=layout,
                    feeds=tuple(own),
                    positions=SwitchPositions(*(self._touching(names, is_joined) for names in positions)),
                    is_joined=is_joined,
                    is_live=is_live,
                    is_lost=np.zeros_like(is_lost) if self._is_positive_sequence else is_lost,
                    is_rerouted=is_rerouted,
                    upstream=upstream,
                )
            )
        return tuple(parts)

    def _merged(self, feeds: list[Feed], normal: SwitchPositions) -> list[Feed]:
        """With the Vsources that are joined in the `normal` positions too as one feed."""
        usual_group = self._graph(normal).bus_group
        together = defaultdict(list)
        for feed in feeds:
            if feed.sources:
                together[usual_group[self.layout.bus_number[feed.bus]]].append(feed)
        merged = [Feed(own[0].bus, tuple(feed.sources[0] for feed in own)) for own in together.values()]
        return merged + [feed for feed in feeds if not feed.sources]

    def _touching(self, elements: Collection[str], is_bus: Bools) -> frozenset[str]:
        return frozenset(name for name in elements if is_bus[list(self.layout.buses_of[name])].any())

    def _new_graph(self, positions: SwitchPositions) -> _Graph:
        layout = self.layout
        is_opened, is_closed = np.zeros((2, len(layout.names)), bool)
        is_opened[layout.numbers(list(positions.opened))] = True
        is_closed[layout.numbers(list(positions.closed))] = True
        near, far, elements, as_built = layout.wires
        conducts = (as_built.astype(bool) | is_closed[elements]) & ~is_opened[elements]
        wires = np.array([near[conducts], far[conducts]])
        _, node_group = connected_components(_matrix(wires, len(layout.node_bus)), directed=False)

        cores = [
            core.coils
            for core in layout.cores
            if (core.is_closed or is_closed[core.element]) and not is_opened[core.element]
        ]
        across = np.array([(first[0], second[0]) for first, second in cores], np.int64).reshape(-1, 2).T
        links = _matrix(layout.node_bus[np.hstack([wires, across])], len(layout.bus_names))
        _, bus_group = connected_components(links, directed=False)
        group_of = node_group.tolist()
        coils = [({group_of[k] for k in first}, {group_of[k] for k in second}) for first, second in cores]
        return _Graph(links, bus_group, node_group, coils)

    def _live_nodes(self, graph: _Graph, feeds: Sequence[Feed]) -> Bools:
        layout = self.layout
        elements, nodes = layout.device_nodes
        starts: list[int] = []
        for feed in feeds:
            if feed.sources:
                starts += nodes[np.isin(elements, layout.numbers(feed.sources))].tolist()
            else:
                starts += [layout.node(feed.bus, node) for node in layout.buses[feed.bus].nodes[:3]]
        live = set(graph.node_group[starts].tolist())
        known = 0
        while len(live) > known:
            known = len(live)
            for first, second in graph.cores:
                if first <= live or second <= live:
                    live |= first | second
        return np.isin(graph.node_group, list(live))


def _matrix(pairs: Ints, size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(size, size))
