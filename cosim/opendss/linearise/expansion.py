"""The parts of a second-order expansion that run over every node for every cause, compiled.

In numpy each would make half a dozen passes over arrays that do not fit the processor's cache.
"""

import numpy as np
from scipy import sparse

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
    changes = (np.ascontiguousarray(first), np.ascontiguousarray(second), np.ascontiguousarray(ends))
    _project(*changes, across.conj() / size / base_volts, base_volts / (2 * size), linear, quadratic)
    return linear, quadratic


def times_conjugate_squares(matrix: sparse.csr_array, change: Complexes) -> Complexes:
    """`matrix` times conj(`change`)², which is taken entry by entry."""
    product = np.zeros(change.shape, complex)
    _add_conjugate_squares(matrix.indptr, matrix.indices, matrix.data, np.ascontiguousarray(change), product)
    return product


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


@compiled
def _add_conjugate_squares(
    starts: Ints, columns: Ints, entries: Complexes, change: Complexes, product: Complexes
) -> None:
    for row in range(len(product)):
        for entry in range(starts[row], starts[row + 1]):
            weight = entries[entry]
            column = columns[entry]
            for k in range(change.shape[1]):
                moved = change[column, k].conjugate()
                product[row, k] += weight * moved * moved
