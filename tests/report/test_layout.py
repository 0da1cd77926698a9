from itertools import combinations

import numpy as np
import pytest

from cosim.report.layout import lay_out
from cosim.report.view import View
from tests.report.test_page_cases import (
    day,
    tree,
)


@pytest.mark.parametrize("seed", range(3))
def test_schematic_gives_each_bus_its_own_place_and_crosses_no_lines(seed):
    rng = np.random.default_rng(seed)
    layout = lay_out(tree([rng.integers(max(k - 6, 0), k + 1) for k in range(60)], located=20), {})
    assert layout.is_schematic
    assert len(np.unique(layout.xy, axis=0)) == 61

    def grid_points(line):
        (x, start), (_, lane), end = line.tolist()
        return {(x, y) for y in np.linspace(start, lane, int(abs(lane - start)) + 1)} | {tuple(end)}

    for one, other in combinations(layout.closed, 2):
        share_a_bus = any((a == b).all() for a in one[[0, -1]] for b in other[[0, -1]])
        assert share_a_bus or not grid_points(one) & grid_points(other)


def test_a_few_buses_without_coordinates_are_drawn_on_a_neighbour():
    layout = lay_out(tree(range(19), located=19), {})
    assert not layout.is_schematic
    assert layout.at("19").tolist() == layout.at("18").tolist() == [18, 324]


def test_switched_line_is_drawn_open():
    network = tree([0, 1], located=3)
    network["branches"].append({"name": "Line.Tie", "from": "0", "to": "2", "closed": False})
    layout = lay_out(network, {"line.tie": True, "line.2": False})
    assert [line.tolist() for line in layout.open] == [[[1, 1], [2, 4]]]


def test_tie_that_would_run_through_other_buses_bends_around_them():
    (tie,) = (line for line in View(day()).layout.open if line[0, 1] == line[-1, 1])
    assert (tie[1:-1, 1] != tie[0, 1]).tolist() == [True, True]
