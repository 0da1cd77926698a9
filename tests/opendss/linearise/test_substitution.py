"""The substitution for many columns, against a dense solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.opendss.linearise.substitution import Substitution


def test_it_solves_a_matrix_whose_rows_and_columns_are_both_reordered():
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(40, 40)) * (rng.random((40, 40)) < 0.1) + np.eye(40)[rng.permutation(40)]
    right = rng.normal(size=(21, 5)) + 1j * rng.normal(size=(21, 5))
    factors = splu(sparse.csc_array(dense))
    assert not np.array_equal(factors.perm_r, factors.perm_c)
    found = Substitution(factors).solve(right)
    expected = np.linalg.solve(dense, np.vstack([right[1:].real, right[1:].imag]))
    assert np.vstack([found[1:].real, found[1:].imag]) == pytest.approx(expected)
    assert not found[0].any()
