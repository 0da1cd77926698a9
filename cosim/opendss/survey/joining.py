"""Sorts buses or nodes into the sets that conductors join: the connected components of a graph.

SciPy has this too, but every command surveys a feeder, and importing SciPy takes longer than a small feeder's day.
"""

from collections.abc import Hashable, Iterable
from typing import TypeVar

Item = TypeVar("Item", bound=Hashable)


def joined_sets(items: Iterable[Item], pairs: Iterable[tuple[Item, Item]]) -> list[set[Item]]:
    """The sets into which `pairs` of `items` join them, in the order of each set's first item."""
    neighbours: dict[Item, set[Item]] = {item: set() for item in items}
    for one, other in pairs:
        neighbours[one].add(other)
        neighbours[other].add(one)
    sets = []
    placed: set[Item] = set()
    for first in neighbours:
        if first in placed:
            continue
        members = {first}
        waiting = [first]
        while waiting:
            new = neighbours[waiting.pop()] - members
            members |= new
            waiting += new
        sets.append(members)
        placed |= members
    return sets
