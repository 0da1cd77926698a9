"""Forward and back substitution for many right-hand sides at once.

SuperLU goes through its factors once for each column. A feeder's factors have a few entries a row, so on a large
one that is mostly waiting for memory. Here each entry is read once, and applied to all the columns.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from cosim_controllers.arrays import Complexes, Floats, Ints
from cosim_controllers.jit import compiled


class _Triangle(NamedTuple):
    """In compressed rows, without its diagonal of ones."""

    starts: Ints
    columns: Ints
    entries: Floats


class Substitution:
    """Solves with the factors Pr A Pc = L U of a real matrix A, which acts on real parts and then imaginary ones."""

    def __init__(self, factors: SuperLU) -> None:
        upper = factors.U.tocsr()
        self._scale = 1 / upper.diagonal()
        upper.data *= np.repeat(self._scale, np.diff(upper.indptr))
        self._lower = _off_diagonal(factors.L.tocsr())
        self._upper = _off_diagonal(upper)
        self._rows = factors.perm_r.astype(np.int64).reshape(2, -1)
        self._columns = factors.perm_c.astype(np.int64).reshape(2, -1)

    def solve(self, right: Complexes) -> Complexes:
        """X, such that A X is `right`. Both are (1 + nodes, columns): row 0 is ground, which A leaves out."""
        values = np.empty((len(self._scale), right.shape[1]))
        _split(np.ascontiguousarray(right), self._rows, values)
        order = np.arange(len(values))
        _sweep(*self._lower, order, np.ones(len(values)), values)
        _sweep(*self._upper, order[::-1].copy(), self._scale, values)
        solution = np.empty(right.shape, complex)
        _join(values, self._columns, solution)
        return solution


def _off_diagonal(matrix: sparse.csr_array) -> _Triangle:
    matrix.setdiag(0)
    matrix.eliminate_zeros()
    return _Triangle(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data)


@compiled
def _split(whole: Complexes, rows: Ints, parts: Floats) -> None:
    """`rows`, (2, nodes), says where in `parts` each node's real and imaginary part goes."""
    for node in range(rows.shape[1]):
        real = rows[0, node]
        imaginary = rows[1, node]
        for k in range(whole.shape[1]):
            parts[real, k] = whole[node + 1, k].real
            parts[imaginary, k] = whole[node + 1, k].imag


@compiled
def _join(parts: Floats, rows: Ints, whole: Complexes) -> None:
    """The inverse of `_split`, with ground at 0."""
    for k in range(whole.shape[1]):
        whole[0, k] = 0
    for node in range(rows.shape[1]):
        real = rows[0, node]
        imaginary = rows[1, node]
        for k in range(whole.shape[1]):
            whole[node + 1, k] = complex(parts[real, k], parts[imaginary, k])


@compiled
def _sweep(starts: Ints, columns: Ints, entries: Floats, order: Ints, scale: Floats, values: Floats) -> None:
    """Replace `values` by T⁻¹ `scale` `values`, for a triangle T whose rows can be solved in this `order`."""
    width = values.shape[1]
    for row in order:
        own = values[row]
        factor = scale[row]
        entry = starts[row]
        end = starts[row + 1]
        if (end - entry) % 2:
            weight = entries[entry]
            solved = values[columns[entry]]
            for k in range(width):
                own[k] = factor * own[k] - weight * solved[k]
            entry += 1
        elif factor != 1:
            for k in range(width):
                own[k] *= factor
        for pair in range(entry, end, 2):  # two at a time halves the writes
            weight = entries[pair]
            solved = values[columns[pair]]
            next_weight = entries[pair + 1]
            next_solved = values[columns[pair + 1]]
            for k in range(width):
                own[k] -= weight * solved[k] + next_weight * next_solved[k]
