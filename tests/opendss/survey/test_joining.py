import numpy as np
import pytest
from scipy.cluster.hierarchy import DisjointSet

from cosim.opendss.survey.joining import joined_sets


@pytest.mark.parametrize("pair_count", [0, 10, 25, 80])
def test_the_sets_and_their_order_are_scipys(pair_count):
    random = np.random.default_rng(pair_count)
    items = random.permutation(40).tolist()
    pairs = random.integers(40, size=(pair_count, 2)).tolist()
    expected = DisjointSet(items)
    for pair in pairs:
        expected.merge(*pair)
    assert joined_sets(items, pairs) == expected.subsets()
