"""Network reconfiguration: which switchable lines to open, so that the feeder is radial and all of it supplied.

The feeder's other lines join its buses into load blocks, and a radial state is a spanning tree of the blocks.
A swarm over random keys orders the switches for Kruskal's rule, and branch exchange (Civanlar) follows.
"""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import scipy

from cosim_controllers.arrays import Singles
from cosim_controllers.settings import Settings
from cosim_controllers.swarm import minimise, new_swarm

Opened = frozenset[int]  # the numbers of the open switches
SwitchEnds = Sequence[tuple[str, str]]  # the two load blocks of each switch

# Low keys close first. These put one particle at the present state, clear of the walls.
CLOSED_KEY = 0.3
OPEN_KEY = 0.7


def opened_by(order: Iterable[int], ends: SwitchEnds) -> Opened:
    """Close the switches in `order`, leaving open each one that would make a loop."""
    joined = scipy.cluster.hierarchy.DisjointSet(block for pair in ends for block in pair)
    return frozenset(switch for switch in order if not joined.merge(*ends[switch]))


def exchanges(opened: Opened, ends: SwitchEnds) -> list[Opened]:
    """The radial states that closing one switch and opening another leads to."""
    closed = [switch for switch in range(len(ends)) if switch not in opened]
    found = set()
    for closing in opened:
        for opening in closed:
            kept = [switch for switch in closed if switch != opening]
            found.add(opened_by([*kept, closing, opening, *(opened - {closing})], ends))
    return sorted(found - {opened}, key=sorted)


def best_switching(
    ends: SwitchEnds, start: Opened, fitness: Callable[[Opened], float], settings: Settings
) -> Opened:
    """The radial state of the lowest `fitness` found. It is never worse than `start`."""

    def state(keys: Singles) -> Opened:
        return opened_by(np.argsort(keys, kind="stable").tolist(), ends)

    warm = np.array([[OPEN_KEY if switch in start else CLOSED_KEY for switch in range(len(ends))]])
    swarm = new_swarm(settings.swarm, settings.particles, settings.iterations, len(ends), settings.seed, warm)
    found = minimise(lambda positions: np.array([fitness(state(keys)) for keys in positions]), swarm)
    best = min(start, state(found.position), key=fitness)
    while settings.polish:
        exchanged = min([best, *exchanges(best, ends)], key=fitness)
        if exchanged == best:
            break
        best = exchanged
    return best
