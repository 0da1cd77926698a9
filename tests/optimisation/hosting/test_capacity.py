"""A hosting capacity holds on every day of a study that is too long to dispatch as a whole."""

import numpy as np
import pytest

import cosim
from tests.cases import DATA, drafted, fixed, truck
from tests.stock import replay_error

QUICK = {"particles": 6, "iterations": 3, "workers": 1}
# Four-hour steps. Each day is its load and its sun. The first has the highest voltage while the PV is small.
DULL = ([0.1, 0.4, 0.9, 0.8, 0.7, 0.5], [0, 0, 0.15, 0.2, 0.05, 0])
BRIEF_SUN = ([0.5, 0.5, 0.6, 0.6, 0.7, 0.5], [0, 0, 0.1, 1, 0.1, 0])
LONG_SUN = ([0.5, 0.5, 0.6, 0.6, 0.7, 0.5], [0, 0.9, 0.95, 0.95, 0.9, 0])


def days_of(days, units, bus=18, **changes):
    load, sun = np.hstack(days).tolist()
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"step_minutes": 240},
        "load": {"profile": load},
        "pv": [{"bus": bus, "kw": 200, "profile": sun}],
        "storage": units,
        "days": {"rolling_after": 1},
    }
    return cosim.build_scenario(data | changes)


def capacities(scenario):
    return cosim.hosting(scenario, **QUICK).table("hosting")["kw"].to_numpy()


def test_every_row_is_the_capacity_of_its_own_worst_day():
    days = [DULL, BRIEF_SUN, LONG_SUN]
    units = [fixed(18, 400, hours=4)]
    buses = {"hosting": {"buses": [14]}}
    alone = np.array([capacities(days_of([day], units, **buses)) for day in (BRIEF_SUN, LONG_SUN)])
    assert alone.argmin(axis=0).tolist() == [0, 1, 0, 1]  # storage moves the worst day

    result = cosim.hosting(days_of(days, units, **buses), **QUICK)
    table = result.table("hosting")
    assert table["kw"].tolist() == pytest.approx(alone.min(axis=0), rel=2e-3)
    assert (table["hour"] // 24).tolist() == [1, 2, 1, 2]
    assert len(result.steps) == 18
    assert 1.0498 < result.summary["v_max_pu"] <= 1.05
    assert replay_error(result) < 1e-7


def test_an_export_limit_holds_on_every_day_with_a_truck_and_self_discharge():
    units = [fixed(18, 200, self_discharge=0.005), truck(2, 200, stops=[17])]
    result = cosim.hosting(
        days_of([DULL, BRIEF_SUN, LONG_SUN], units, bus=3, limits={"export_kw": 500}), **QUICK
    )
    assert result.table("hosting")["limit"].tolist() == ["export"] * 3
    assert result.summary["followed"]
    assert 490 < result.summary["peak_export_kw"] <= 500
    assert result.schedule["soc"].tail(2).tolist() == pytest.approx([0.5, 0.5], abs=1e-3)


def test_a_capacity_holds_with_the_taps_that_the_day_before_leaves():
    data = drafted(DATA / "mixed" / "master.dss")
    feeder = data["feeder"] | {"v_max": 1.07}
    bus = data["pv"][0]["bus"]
    scenario = days_of([DULL, LONG_SUN, BRIEF_SUN], [fixed(bus, 200)], bus=bus, feeder=feeder)
    result = cosim.hosting(scenario, **QUICK)
    without, with_storage = result.table("hosting")["kw"]
    assert 0 < without <= with_storage
    assert len(result.steps) == 18
    assert result.summary["v_max_pu"] <= 1.07
