"""The part of a second-order expansion that runs over every point for every cause, compiled.

In numpy it would make half a dozen passes over arrays that do not fit the processor's cache.
"""

import numpy as np

from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.jit import compiled

TINY = 1e-12  # keeps a division by a dead quantity finite


def voltage_terms(
    volts: Complexes, first: Complexes, second: Complexes, ends: Ints, base_volts: Floats
) -> tuple[Floats, Floats]:
    """The terms in p and in p² of each point's voltage in pu, as the nodes go to `volts` + p `first` + p² `second`.

    Args:
        first: (nodes, causes), as is `second`.
        ends: (2, points): the two nodes of each point.

    Returns:
        Two arrays of (points, causes).
    """
    across = volts[ends[0]] - volts[ends[1]]
    size = np.maximum(np.abs(across), TINY)
    linear = np.empty((len(size), first.shape[1]))
    quadratic = np.empty_like(linear)
    if not len(size):  # so that `init`, which monitors nothing, compiles nothing
        return linear, quadratic
    changes = (np.ascontiguousarray(first), np.ascontiguousarray(second), np.ascontiguousarray(ends))
    _project(*changes, across.conj() / size / base_volts, base_volts / (2 * size), linear, quadratic)
    return linear, quadratic


@compiled
def _project(
    first: Complexes,
    second: Complexes,
    ends: Ints,
    turn: Complexes,
    bend: Floats,
    linear: Floats,
    quadratic: Floats,
) -> None:
    """A change along a phasor adds to its size at once, and a change across it by its square times `bend`."""
    for point in range(len(turn)):
        phase = ends[0, point]
        other = ends[1, point]
        own_turn = turn[point]
        own_bend = bend[point]
        for k in range(first.shape[1]):
            along = (first[phase, k] - first[other, k]) * own_turn
            later = (second[phase, k] - second[other, k]) * own_turn
            linear[point, k] = along.real
            quadratic[point, k] = later.real + own_bend * along.imag * along.imag
