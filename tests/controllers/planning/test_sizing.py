"""The sizing search, on problems whose cheapest plan is known in closed form."""

import numpy as np
import pytest

from cosim_controllers.planning.choices import Score
from cosim_controllers.planning.sizing import Design, Sizer


def capital(design):
    return sum(400 * kw + 350 * kw * hours for kw, hours in design.sizes)


def sized(shortfall, starts, hours=(4, 4), earns=0.0, other_sites=()):
    """The cheapest plan that the search finds to hold. `earns` is a share of the capital."""

    def evaluate(design):
        return Score(max(shortfall(design), 0) ** 2, (1 - earns) * capital(design))

    count = len(starts[0].sites)
    sizer = Sizer(
        lowest=np.array([(100.0, hours[0])] * count),
        highest=np.array([(3000.0, hours[1])] * count),
        tolerance=0.0,
        capital=capital,
        evaluate=evaluate,
        other_sites=lambda design: list(other_sites),
        scores={design: evaluate(design) for design in starts},
    )
    assert sizer.search()
    held = [design for design, score in sizer.scores.items() if score.offset == 0]
    return min(held, key=lambda design: sizer.scores[design].cost, default=None)


def unit(bus, kw, hours=4.0):
    return Design((bus,), ((kw, hours),))


def needs(*kw_by_bus):
    return lambda design: kw_by_bus[design.sites[0]] - design.sizes[0][0]


@pytest.mark.parametrize("start_kw", [100, 1639, 1640, 1700, 3000])
def test_one_unit_ends_at_the_edge_from_either_side(start_kw):
    assert 1640 <= sized(needs(1640), [unit(0, start_kw)]).sizes[0][0] <= 1646


def test_a_near_miss_at_a_better_bus_is_sized_up_and_wins():
    best = sized(needs(1900, 1640), [unit(0, 2500), unit(1, 1620)])
    assert best.sites == (1,)
    assert 1640 <= best.sizes[0][0] <= 1646


def test_a_bus_that_was_never_replayed_can_win():
    assert sized(needs(1900, 2000, 1800), [unit(0, 2500)], other_sites=[(1,), (2,)]).sites == (2,)


def test_storage_that_earns_more_than_it_costs_stays_large():
    assert sized(needs(1640), [unit(0, 3000)], earns=1.5) == unit(0, 3000)


def test_no_plan_holds_where_the_largest_is_too_small():
    assert sized(needs(3001), [unit(0, 2000)]) is None


@pytest.mark.parametrize("start", [unit(0, 3000, 10), unit(0, 3000, 2), unit(0, 1200, 10)])
def test_power_and_energy_each_end_at_what_is_needed(start):
    def shortfall(design):
        kw, hours = design.sizes[0]
        return max(1200 - kw, 6000 - kw * hours)

    assert capital(sized(shortfall, [start], hours=(1, 10))) <= 1.01 * capital(unit(0, 1200, 5))


@pytest.mark.parametrize("start", [(3000, 3000), (100, 3000), (3000, 100)])
def test_two_units_share_the_work_in_the_cheapest_way(start):
    def shortfall(design):  # by Lagrange, the cheapest is at 400 and 1,600 kW
        (first, _), (second, _) = design.sizes
        return 100 - first**0.5 - 2 * second**0.5

    best = sized(shortfall, [Design((0, 0), tuple((kw, 4.0) for kw in start))])
    assert sum(kw for kw, _ in best.sizes) <= 1.02 * 2000
