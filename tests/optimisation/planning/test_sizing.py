"""A plan is no larger than the band needs, and no smaller."""

from functools import partial

import pytest

import cosim
from tests.benchmarks.sizing import COSTS, cheapest, one_unit
from tests.stock import replay_error

# So small a swarm leaves the sizes to what follows it.
QUICK = {"particles": 4, "iterations": 2, "workers": 1}
BUSES = ["15", "18"]
LOAD = [0.3, 0.3, 0.4, 0.4, 0.4, 0.3]
SUN = [0, 0, 0.7, 1, 0.2, 0]
DAY = {
    "feeder": {"master": "ieee33"},
    "time": {"step_minutes": 240},
    "load": {"profile": LOAD},
    "tariff": {"price": 0.1},
    "pv": [{"bus": 18, "kw": 1400, "profile": SUN}],
    "costs": COSTS,
}
# One of the swarm's 500 levels is a fifth of the size that is needed.
OPEN_UNIT = {"kw_range": [100, 30_000], "hours": 8, "candidates": BUSES}


def planned(data, **options):
    return cosim.plan(cosim.build_scenario(data | {"storage": [OPEN_UNIT]}), **QUICK | options)


@pytest.fixture(scope="module")
def least_capital():
    return cheapest(DAY, [partial(one_unit, bus, 8) for bus in BUSES])[0]


@pytest.mark.parametrize("options", [{"seed": 0}, {"seed": 1}, {"optimizer": "exact"}], ids=str)
def test_a_plan_is_within_one_per_cent_of_the_cheapest_that_holds(least_capital, options):
    result = planned(DAY, **options)
    assert result.summary["voltage_offset"] == 0
    assert result.summary["capital"] == pytest.approx(least_capital, rel=0.01)
    assert result.table("tradeoff").query("chosen")["capital"].item() == pytest.approx(
        result.summary["capital"]
    )
    assert replay_error(result) < 1e-7


def test_a_long_plan_holds_on_a_day_that_was_not_picked():
    """The third day has neither the highest nor the lowest voltage, but it needs the most energy."""
    long_sun = [0, 0, 0.99, 0.99, 0.2, 0]
    data = DAY | {
        "load": {"profile": [0.5, *LOAD[1:], *LOAD * 4]},
        "pv": [{"bus": 18, "kw": 1400, "profile": [0] * 6 + SUN + long_sun + [0] * 12}],
        "days": {"rolling_after": 1, "representative": 3},
    }
    result = planned(data)
    assert 3 not in set(result.table("days")["day"])
    assert result.summary["voltage_offset"] == 0
    assert any("day 3" in note for note in result.summary["notes"])
    smaller = result.scenario.to_dict()
    smaller["storage"][0]["kw"] *= 0.98
    assert cosim.dispatch(cosim.build_scenario(smaller), **QUICK).summary["voltage_offset"] > 0


@pytest.mark.early
def test_a_long_plan_grows_only_in_energy_for_a_day_that_needs_only_energy():
    """The first day has the highest peak, and sets the power. The second is a little lower but twice as long."""
    data = DAY | {
        "load": {"profile": [0.3] * 12 + [0.5, *[0.3] * 5]},
        "pv": [{"bus": 18, "kw": 1400, "profile": [0, 0, 1, 0, 0, 0, 0, 0, 0.99, 0.99, 0, 0, *[0] * 6]}],
        "days": {"rolling_after": 1, "representative": 2},
        "storage": [{"bus": 18, "kw_range": [50, 3000], "hours": [2, 40]}],
    }
    data["load"]["profile"] += [0.3] * 12
    data["pv"][0]["profile"] += [0] * 12
    result = cosim.plan(cosim.build_scenario(data), **QUICK)
    assert 2 not in set(result.table("days")["day"])
    assert result.summary["voltage_offset"] == 0
    assert result.summary["storage"][0]["kw"] < 1.15 * result.schedule["kw"].abs().max()


def test_a_day_with_no_offset_leaves_the_whole_tolerance_to_the_day_that_needs_it():
    two_days = DAY | {
        "load": {"profile": LOAD * 2},
        "tariff": {"price": [0.01, 0.01, 0.3, 0.3, 0.01, 0.01] * 2},
        "pv": [{"bus": 18, "kw": 1400, "profile": SUN + [0.5 * sun for sun in SUN]}],
        "days": {"weights": [0.25, 0.75]},
        "search": {"offset_tolerance": 0.01},
        "costs": COSTS | {"storage_per_kwh": 5000},
    }
    hard_day_alone = DAY | {"search": {"offset_tolerance": 0.04}, "costs": two_days["costs"]}
    summary = planned(two_days).summary
    assert summary["voltage_offset"] <= 0.01
    assert summary["capital"] == pytest.approx(planned(hard_day_alone).summary["capital"], rel=0.02)
