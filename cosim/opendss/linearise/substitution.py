"""Forward and back substitution for many right-hand sides at once.

SuperLU goes through its factors once for each column. A feeder's factors have a few entries a row, so on a large
one that is mostly waiting for memory. Here each entry is read once, and applied to all the columns.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.jit import compiled


class Substitution:
    """Solves with the factors Pr A Pc = L U of a real matrix A."""

    def __init__(self, factors: SuperLU) -> None:
        self._lower = _arrays(sparse.tril(factors.L, -1, format="csr"))  # its diagonal is 1
        self._upper = _arrays(sparse.triu(factors.U, 1, format="csr"))
        self._diagonal = factors.U.diagonal()
        self._row_order = np.argsort(factors.perm_r)
        self._column_order = factors.perm_c

    def solve(self, right: Floats) -> Floats:
        """X, such that A X is `right`, (rows, columns)."""
        values = np.ascontiguousarray(right[self._row_order])
        _substitute(*self._lower, *self._upper, self._diagonal, values)
        return values[self._column_order]


def _arrays(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@compiled
def _substitute(
    lower_starts: Ints,
    lower_columns: Ints,
    lower: Floats,
    upper_starts: Ints,
    upper_columns: Ints,
    upper: Floats,
    diagonal: Floats,
    values: Floats,
) -> None:
    """Replace `values` by U⁻¹ L⁻¹ `values`. The triangles are in compressed rows, without their diagonals."""
    rows, width = values.shape
    total = np.empty(width)
    for row in range(rows):
        for k in range(width):
            total[k] = values[row, k]
        for entry in range(lower_starts[row], lower_starts[row + 1]):
            factor = lower[entry]
            solved = lower_columns[entry]
            for k in range(width):
                total[k] -= factor * values[solved, k]
        for k in range(width):
            values[row, k] = total[k]
    for row in range(rows - 1, -1, -1):
        for k in range(width):
            total[k] = values[row, k]
        for entry in range(upper_starts[row], upper_starts[row + 1]):
            factor = upper[entry]
            solved = upper_columns[entry]
            for k in range(width):
                total[k] -= factor * values[solved, k]
        for k in range(width):
            values[row, k] = total[k] / diagonal[row]
