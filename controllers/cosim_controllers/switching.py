"""Which switchable lines to open, so that the feeder stays radial and every bus is supplied.

The feeder's other lines join its buses into islands. A radial state is a spanning tree of the islands.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from cosim_controllers.arrays import Singles
from cosim_controllers.dispatch import Settings
from cosim_controllers.swarm import minimise, new_swarm

Opened = frozenset[int]
Ends = Sequence[tuple[str, str]]  # the two islands of each switch


def opened_by(order: Iterable[int], ends: Ends) -> Opened:
    """Close the switches in `order`, leaving open each one that would make a loop (Kruskal)."""
    joined = DisjointSet(island for pair in ends for island in pair)
    return frozenset(k for k in order if not joined.merge(*ends[k]))


def exchanges(opened: Opened, ends: Ends) -> list[Opened]:
    """The radial states that closing one switch and opening another leads to."""
    closed = [k for k in range(len(ends)) if k not in opened]
    found = {
        opened_by([*(k for k in closed if k != out), back, out, *(opened - {back})], ends)
        for back in opened
        for out in closed
    }
    return sorted(found - {opened}, key=sorted)


def best_switching(
    ends: Ends, start: Opened, fitness: Callable[[Opened], float], settings: Settings
) -> Opened:
    """A swarm over the order of closing, then branch exchange. Never worse than `start`."""

    def state(keys: Singles) -> Opened:
        return opened_by(np.argsort(keys, kind="stable").tolist(), ends)

    warm = np.array([[0.7 if k in start else 0.3 for k in range(len(ends))]])
    swarm = new_swarm(settings.swarm, settings.particles, settings.iterations, len(ends), settings.seed, warm)
    found = minimise(lambda positions: np.array([fitness(state(keys)) for keys in positions]), swarm)
    best, before = min(start, state(found.position), key=fitness), None
    while settings.polish and best != before:
        before, best = best, min([best, *exchanges(best, ends)], key=fitness)
    return best
