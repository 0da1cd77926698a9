"""Where each bus is drawn: at the feeder's own coordinates, or in a schematic tree."""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from cosim_controllers.arrays import Floats

ENOUGH_COORDINATES = 0.9  # the share of buses; the rest are drawn on a neighbour
SMALL_FEEDER = 200  # buses; on a larger map a single line cannot be followed anyway

# As shares of a line's length.
_CLEAR_OF_ENDS = 0.05  # a bus nearer an end than this is not in the line's way
_ON_THE_LINE = 0.01
_BEND_DEPTH = 0.12
_BEND_CORNERS = (0.15, 0.85)

_ABOVE = 1
_BELOW = -1
_ON_THE_TRUNK = 0


@dataclass(frozen=True)
class Layout:
    """Buses are in the order of a walk from the source, one lateral after another."""

    names: list[str]
    xy: Floats
    band: Floats  # (buses, 2); NaN where a bus is not monitored
    closed: list[Floats]  # the corners of each line
    open: list[Floats]
    is_schematic: bool
    branches: dict[str, Floats]  # the corners of each line, open or closed, by its lower-case name
    open_branches: frozenset[str]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    def at(self, bus: str) -> Floats:
        """The x and y of a bus."""
        return self.xy[self.index[bus]]


def lay_out(network: dict[str, Any], switched: dict[str, bool]) -> Layout:
    """Place the buses of `network.json`. `switched` says, by lower-case name, whether a branch is now closed."""
    buses = {bus["name"]: bus for bus in network["buses"]}
    links: dict[tuple[str, str], bool] = {}
    ends_of: dict[str, tuple[str, str]] = {}
    for branch in network["branches"]:
        start, end = sorted((branch["from"], branch["to"]))
        is_closed = switched.get(branch["name"].lower(), branch["closed"])
        links[start, end] = links.get((start, end), False) or is_closed
        ends_of[branch["name"].lower()] = (start, end)
    parent = _spanning_tree(network["source"], list(buses), links)
    children = _children(parent)
    known = {name: bus["xy"] for name, bus in buses.items() if bus["xy"]}
    is_schematic = len(known) < ENOUGH_COORDINATES * len(buses) or len(set(map(tuple, known.values()))) < 2
    place = _schematic(network["source"], children) if is_schematic else _filled_in(known, parent)

    def corners(start: str, end: str) -> Floats:
        if parent[start] == end:
            return corners(end, start)
        if is_schematic and parent[end] == start:
            start_x, _ = place[start]
            _, end_y = place[end]
            return np.array([place[start], (start_x, end_y), place[end]], float)
        line = np.array([place[start], place[end]], float)
        if len(place) > SMALL_FEEDER:
            return line
        return _around(line, np.array(list(place.values())))

    names = _depth_first(network["source"], children)
    lines = {ends: corners(*ends) for ends in links}
    return Layout(
        names=names,
        xy=np.array([place[name] for name in names], float),
        band=np.array([buses[name]["band"] or (np.nan, np.nan) for name in names], float),
        closed=[lines[ends] for ends, closed in links.items() if closed],
        open=[lines[ends] for ends, closed in links.items() if not closed],
        is_schematic=is_schematic,
        branches={name: lines[ends] for name, ends in ends_of.items()},
        open_branches=frozenset(name for name, ends in ends_of.items() if not links[ends]),
    )


def _depth_first(source: str, children: dict[str, list[str]]) -> list[str]:
    names = []
    stack = [source]
    while stack:
        bus = stack.pop()
        names.append(bus)
        stack += reversed(children[bus])
    return names


def _around(line: Floats, buses: Floats) -> Floats:
    """A line that would run through other buses bends aside, lest it be taken for the lines between them."""
    start, end = line
    along = end - start
    across, up = along
    aside = np.array([up, -across])
    squared_length = along @ along or 1
    ahead = (buses - start) @ along / squared_length
    off = (buses - start) @ aside / squared_length
    in_the_way = (np.abs(ahead - 0.5) < 0.5 - _CLEAR_OF_ENDS) & (np.abs(off) < _ON_THE_LINE)
    if not in_the_way.any():
        return line
    bends = [start + share * along + _BEND_DEPTH * aside for share in _BEND_CORNERS]
    return np.array([start, *bends, end])


def _spanning_tree(source: str, buses: list[str], links: dict[tuple[str, str], bool]) -> dict[str, str]:
    """Each bus's parent, parents first. A bus that no closed branch reaches hangs from its tie, or the source."""
    neighbours: dict[str, list[str]] = {name: [] for name in buses}
    for start, end in (ends for ends, closed in links.items() if closed):
        neighbours[start].append(end)
        neighbours[end].append(start)
    ties = [
        way for (start, end), closed in links.items() if not closed for way in ((start, end), (end, start))
    ]
    parent: dict[str, str] = {}
    while len(parent) < len(buses):
        behind_ties = ((near, far) for near, far in ties if near in parent and far not in parent)
        apart = (("" if name == source else source, name) for name in [source, *buses] if name not in parent)
        above, root = next(chain(behind_ties, apart))
        parent[root] = above
        queue = deque([root])
        while queue:
            bus = queue.popleft()
            reached = [other for other in neighbours[bus] if other not in parent]
            parent |= dict.fromkeys(reached, bus)
            queue += reached
    return parent


def _children(parent: dict[str, str]) -> dict[str, list[str]]:
    """With the one that leads furthest first."""
    children: dict[str, list[str]] = {bus: [] for bus in ["", *parent]}
    depth: dict[str, int] = {}
    for bus in reversed(parent):
        children[bus].sort(key=lambda child: -depth[child])
        depth[bus] = 1 + max((depth[child] for child in children[bus]), default=0)
        children[parent[bus]].append(bus)
    return children


def _schematic(source: str, children: dict[str, list[str]]) -> dict[str, Any]:
    """The trunk runs straight. Laterals, the furthest first, take the nearest free row, so none cross."""
    place: dict[str, Any] = {}
    rows_taken = {side: np.zeros(len(children) + 1, int) for side in (_ABOVE, _BELOW)}
    stack = [(source, 0, _ON_THE_TRUNK)]
    while stack:
        head, x, side = stack.pop()
        run = [head]
        while children[run[-1]]:
            run.append(children[run[-1]][0])
        row = 0
        if head != source:
            span = slice(x - 1, x + len(run))
            if side == _ON_THE_TRUNK:
                side = _ABOVE if rows_taken[_ABOVE][span].max() <= rows_taken[_BELOW][span].max() else _BELOW
            row = rows_taken[side][span].max() + 1
            rows_taken[side][span] = row
        for k, bus in enumerate(run):
            place[bus] = (x + k, side * row)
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
