"""What each outage leaves dark with no storage, and the islands that a unit might grow there. For the estimate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cosim.simulation.outages.contingency import Contingency
from cosim_controllers.arrays import Floats, Ints

MOST_ISLANDS = 12  # of a longer sequence, an even sample is kept


class SampledPowers(NamedTuple):
    """The loads and the sun of each block, or of each of some islands, along the first axis."""

    kw: Floats
    kvar: Floats
    pv_kw: Floats
    value_per_hour: Floats  # of the load


class NestedIslands(NamedTuple):
    """Ever larger islands round one zone. The powers are by island, start and period."""

    joins: Mapping[int, int]  # by zone: the first island that has it
    kw: Floats  # that the units must give
    kva: Floats
    value_per_hour: Floats


class DarkZones(NamedTuple):
    """A zone is blocks that cannot be parted yet, under the number of one of them. These are dark, and sound."""

    zone_of: Mapping[int, int]  # by block
    neighbours: Mapping[int, Sequence[int]]  # across switches that can be operated


def dark_zones(contingency: Contingency, has_crew: bool, unserved: Iterable[int] = ()) -> DarkZones:
    """What no source reaches, even through the ties.

    Args:
        has_crew: Whether the switches that are not automatic can be operated yet.
        unserved: Blocks that a tie is known not to carry.
    """
    graph = contingency.graph
    zones = DisjointSet(range(len(graph.blocks)))
    operable = []
    for number, switch in enumerate(graph.switches):
        if has_crew or switch.is_automatic:
            operable.append(switch.ends)
        elif switch.is_closed and number not in contingency.tripped:
            zones.merge(*switch.ends)
    faulted = {zones[block] for block in contingency.faulted}
    barred = faulted | {zones[block] for block in unserved}
    links = [(zones[first], zones[second]) for first, second in operable]
    joined = DisjointSet(zones[block] for block in zones)
    for link in links:
        if barred.isdisjoint(link):
            joined.merge(*link)
    sources = {zones[k] for k, block in enumerate(graph.blocks) if block.has_source or k == 0} - barred
    live = {joined[zone] for zone in sources}
    zone_of = {
        block: zones[block]
        for block in zones
        if zones[block] not in faulted and joined[zones[block]] not in live
    }
    neighbours: dict[int, list[int]] = {zone: [] for zone in zone_of.values()}
    for first, second in links:
        if first in neighbours and second in neighbours:
            neighbours[first].append(second)
            neighbours[second].append(first)
    return DarkZones(zone_of, neighbours)


@dataclass
class DarkSpell:
    """A part of an outage in which the same blocks are dark. It remembers the islands that it has grown."""

    zones: DarkZones
    powers: SampledPowers  # by block and sampled step
    edges: Floats  # of its periods, in hours since the outage began
    samples: Ints  # by start and period: the sampled step
    most_kw: float  # that all the units on offer can give together
    _islands: dict[int, NestedIslands] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.hours = np.diff(self.edges)
        self._blocks: dict[int, list[int]] = {}
        for block, zone in self.zones.zone_of.items():
            self._blocks.setdefault(zone, []).append(block)
        used = np.unique(self.samples)
        self._means: dict[int, tuple[float, float]] = {}  # by zone: kW, and value an hour
        self._too_large = set()
        for zone, blocks in self._blocks.items():
            kw, _, pv_kw, value = (power[blocks].sum(axis=0)[used] for power in self.powers)
            self._means[zone] = (float(kw.mean()), float(value.mean()))
            if (kw - pv_kw).min() > self.most_kw:
                self._too_large.add(zone)

    @property
    def value(self) -> float:
        """Of all its dark load, roughly, each time that it happens."""
        return sum(value for _, value in self._means.values()) * float(self.hours.sum())

    def promise(self, zone: int) -> tuple[bool, float, float]:
        """A sort key, the best first, for a zone in which a truck might form an island."""
        kw, value = self._means[zone]
        return zone in self._too_large, -_value_per_kwh(kw, value), -kw

    def islands(self, root: int) -> NestedIslands:
        """Grown from the zone `root`, by the most valuable neighbour each time, and of equals the smallest."""
        if root not in self._islands:
            order = self._order_from(root)
            has_load = [k for k, zone in enumerate(order) if self._means[zone][0] > 0] or [0]
            sample = np.linspace(0, len(has_load) - 1, min(len(has_load), MOST_ISLANDS)).round().astype(int)
            # An island has the empty zones that follow its last load too: a unit may stand in one.
            ends = np.array([*has_load[1:], len(order)])[sample] - 1
            kw, kvar, pv_kw, value = (
                np.cumsum([power[self._blocks[zone]].sum(axis=0) for zone in order], axis=0)[ends][
                    :, self.samples
                ]
                for power in self.powers
            )
            net_kw = np.maximum(kw - pv_kw, 0)
            joins = dict(zip(order, np.searchsorted(ends, np.arange(len(order))).tolist(), strict=True))
            self._islands[root] = NestedIslands(joins, net_kw, np.hypot(net_kw, kvar), value)
        return self._islands[root]

    def _order_from(self, root: int) -> list[int]:
        def key(zone: int) -> tuple[bool, float, float, int]:
            kw, value = self._means[zone]
            return kw > 0, -_value_per_kwh(kw, value), kw, zone

        order = [root]
        seen = {root, *self._too_large}
        waiting: list[int] = []
        while True:
            new = set(self.zones.neighbours[order[-1]]) - seen
            seen |= new
            waiting += new
            if not waiting:
                return order
            order.append(min(waiting, key=key))
            waiting.remove(order[-1])


def _value_per_kwh(kw: float, value_per_hour: float) -> float:
    """Rounded, so that loads of one value are level."""
    return round(value_per_hour / kw, 6) if kw > 0 else 0.0
