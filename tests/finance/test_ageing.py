import numpy as np
import pytest

import cosim
from cosim.finance.ageing import Cycles, count_cycles, life_used, yearly_cycles
from tests.cases import fixed, on_paper_day


def test_rainflow_gives_the_example_of_astm_e1049():
    cycles = count_cycles(np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2.0]))
    assert dict(zip(*cycles, strict=True)) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}


def test_a_day_that_repeats_counts_as_the_year_written_out():
    day = np.array([0.5, 0.9, 0.6, 0.7, 0.2, 0.4])
    table = [[0.1, 90_000.0], [0.7, 4000.0]]
    written_out = life_used(count_cycles(np.tile(day, 365)), table)
    assert life_used(yearly_cycles([day], [365]), table) == pytest.approx(365 / 90_000 + 365 / 4000)
    assert life_used(yearly_cycles([day], [365]), table) == pytest.approx(written_out, rel=2e-3)


def test_an_idle_battery_does_not_wear():
    assert life_used(yearly_cycles([np.full(25, 0.5)], [365]), 6000.0) == 0


def test_between_two_depths_the_life_follows_their_power_law():
    table = [[0.2, 1000 / 0.2**2], [0.8, 1000 / 0.8**2]]
    assert life_used(Cycles(np.array([0.5]), np.ones(1)), table) == pytest.approx(0.5**2 / 1000)


@pytest.mark.parametrize(
    "table", [[[0.8, 3000], [0.25, 9000]], {"0.25": 9000, "0.8": 3000}, {"0": {"25": 9000, "8": 3000}}]
)
def test_a_table_by_depth_may_be_pairs_or_keys(table):
    (unit,) = on_paper_day(fixed(17, 100, cycle_life=table)).to_dict()["storage"]
    assert unit["cycle_life"] == [[0.25, 9000], [0.8, 3000]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"price": -1}, "price"),
        ({"life_years": 0}, "life_years"),
        ({"end_of_life_capacity": 80}, "end_of_life_capacity"),
        ({"cycle_life": 0}, "at least 1 cycle"),
        ({"cycle_life": [6000]}, "pairs"),
        ({"cycle_life": [[80, 6000]]}, "write 0.8 for 80 %"),
        ({"cycle_life": [[0.5, 3000], [0.8, 6000]]}, "Deeper cycles wear more"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        on_paper_day(fixed(17, 100, **keys))
