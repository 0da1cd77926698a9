"""Where each bus is drawn: at the feeder's own coordinates, or in a schematic tree."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cosim_controllers.arrays import Floats

ENOUGH_COORDINATES = 0.9  # the share of buses; the rest are drawn on a neighbour
SMALL_FEEDER = 200  # buses; on a larger map a single line cannot be followed anyway


@dataclass(frozen=True)
class Layout:
    """Buses are in the order of a walk from the source, one lateral after another."""

    names: list[str]
    xy: Floats
    band: Floats  # (buses, 2); NaN where a bus is not monitored
    closed: list[Floats]  # the corners of each line
    open: list[Floats]
    is_schematic: bool

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    def at(self, bus: str) -> Floats:
        return self.xy[self.index[bus]]


def lay_out(network: dict[str, Any], switched: dict[str, bool]) -> Layout:
    """`switched` says which branches are closed, where that differs from the feeder as built."""
    buses = {bus["name"]: bus for bus in network["buses"]}
    links: dict[tuple[str, str], bool] = {}
    for branch in network["branches"]:
        ends = min(branch["from"], branch["to"]), max(branch["from"], branch["to"])
        links[ends] = links.get(ends, False) or switched.get(branch["name"].lower(), branch["closed"])
    parent = _spanning_tree(network["source"], list(buses), links)
    children = _children(parent)
    known = {name: bus["xy"] for name, bus in buses.items() if bus["xy"]}
    is_schematic = len(known) < ENOUGH_COORDINATES * len(buses) or len(set(map(tuple, known.values()))) < 2
    place = _schematic(network["source"], children) if is_schematic else _filled_in(known, parent)

    def corners(start: str, end: str) -> Floats:
        if parent[start] == end:
            start, end = end, start
        elbow = [(place[start][0], place[end][1])] if is_schematic and parent[end] == start else []
        line = np.array([place[start], *elbow, place[end]], float)
        return line if elbow or len(place) > SMALL_FEEDER else _around(line, np.array(list(place.values())))

    names, stack = [], [network["source"]]
    while stack:
        names.append(stack.pop())
        stack += reversed(children[names[-1]])
    return Layout(
        names,
        np.array([place[name] for name in names], float),
        np.array([buses[name]["band"] or (np.nan, np.nan) for name in names], float),
        [corners(*ends) for ends, closed in links.items() if closed],
        [corners(*ends) for ends, closed in links.items() if not closed],
        is_schematic,
    )


def _around(line: Floats, buses: Floats) -> Floats:
    """A line that would run through other buses bends aside, lest it be taken for the lines between them."""
    along = line[1] - line[0]
    aside = np.array([along[1], -along[0]])
    ahead, off = ((buses - line[0]) @ np.transpose([along, aside]) / (along @ along or 1)).T
    if not np.any((np.abs(ahead - 0.5) < 0.45) & (np.abs(off) < 0.01)):
        return line
    return np.array([line[0], *(line[0] + share * along + 0.12 * aside for share in (0.15, 0.85)), line[1]])


def _spanning_tree(source: str, buses: list[str], links: dict[tuple[str, str], bool]) -> dict[str, str]:
    """Each bus's parent, parents first. A bus that no closed branch reaches hangs from the source."""
    neighbours: dict[str, list[str]] = {name: [] for name in buses}
    for start, end in (ends for ends, closed in links.items() if closed):
        neighbours[start].append(end)
        neighbours[end].append(start)
    parent: dict[str, str] = {}
    for root in (name for name in [source, *buses] if name not in parent):
        parent[root], queue = "" if root == source else source, deque([root])
        while queue:
            bus = queue.popleft()
            reached = [other for other in neighbours[bus] if other not in parent]
            parent |= dict.fromkeys(reached, bus)
            queue += reached
    return parent


def _children(parent: dict[str, str]) -> dict[str, list[str]]:
    """With the one that leads furthest first."""
    children: dict[str, list[str]] = {bus: [] for bus in ["", *parent]}
    reach: dict[str, int] = {}
    for bus in reversed(parent):
        children[bus].sort(key=lambda child: -reach[child])
        reach[bus] = 1 + max((reach[child] for child in children[bus]), default=0)
        children[parent[bus]].append(bus)
    return children


def _schematic(source: str, children: dict[str, list[str]]) -> dict[str, Any]:
    """The trunk runs straight. Laterals, the furthest first, take the nearest free lane, so none cross."""
    place: dict[str, Any] = {}
    taken = {side: np.zeros(len(children) + 1, int) for side in (1, -1)}
    stack = [(source, 0, 0)]
    while stack:
        head, x, side = stack.pop()
        run, lane = [head], 0
        while children[run[-1]]:
            run.append(children[run[-1]][0])
        if x:
            span = slice(x - 1, x + len(run))
            side = side or (1 if taken[1][span].max() <= taken[-1][span].max() else -1)
            lane = taken[side][span].max() + 1
            taken[side][span] = lane
        for k, bus in enumerate(run):
            place[bus] = (x + k, side * lane)
            stack += [(child, x + k + 1, side) for child in children[bus][1:]]
    return place


def _filled_in(known: dict[str, Any], parent: dict[str, str]) -> dict[str, Any]:
    place = dict(known)
    for bus in reversed(parent):
        if bus in place:
            place.setdefault(parent[bus], place[bus])
    for bus in parent:
        place.setdefault(bus, place[parent[bus]])
    return place
