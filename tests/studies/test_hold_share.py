import pytest
from scipy.stats import beta

import cosim
from cosim.report.contents import Contents
from cosim.results.folder import ResultFolder
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.system import open_system
from tests import ac_flow
from tests.cases import scene1

DAYS = 10


def scenario(load, **tables):
    """Three hours with no sun, in which the 33-bus feeder leaves the band from a load of 0.595 on."""
    uncertainty = {"hold_share": 0.8, "robust_draws": DAYS, "test_draws": 1, "load_deviation": 0.05}
    data = {"format": 1, "feeder": scene1()["feeder"], "load": {"profile": [0.3, load, 0.3]}}
    search = {"particles": 6, "iterations": 3}
    return cosim.build_scenario(data | {"uncertainty": uncertainty, "search": search} | tables)


def days_held(given, bus=2, kw=0.0):
    system = open_system(given)
    days = [drawn_day(system, Stream.TESTING, number) for number in range(DAYS)]
    offsets = ac_flow.hourly_offsets(ac_flow.injected_kva(system.base_case().spec, days), bus, kw)
    return int((offsets.sum(axis=0) == 0).sum())


def test_a_plan_holds_on_the_share_of_fresh_days_where_the_forecast_needs_nothing():
    given = scenario(0.59, storage=[{"bus": "13", "candidates": ["13"], "kw_range": [10, 600], "hours": 4}])
    result = cosim.plan(given)
    test = result.summary["hold_share"]
    held = days_held(given, 13, result.table("schedule")["kw"].to_numpy())
    assert (test["asked"], test["days_held"], test["met"]) == (0.8, held, True)
    assert test["low"] == pytest.approx(beta.ppf(0.025, held, DAYS - held + 1))
    assert 10 < result.summary["storage"][0]["kw"] < 600
    assert result.summary["robust"]["share_holding"] > 0.8 > days_held(given) / DAYS


def test_an_option_that_holds_only_on_the_forecast_day_does_not_hold():
    capacitor = {
        "kind": "capacitor",
        "candidates": ["13"],
        "kvar": [10, 600],
        "price": 1e6,
        "price_per_kvar": 1e3,
    }
    given = scenario(0.59, upgrade=[capacitor])
    result = cosim.compare(given)
    summary = result.summary
    options = {option["option"]: option for option in summary["options"]}
    assert options["nothing"]["hold_share"]["days_held"] == days_held(given)
    assert (options["nothing"]["steps_out_of_band"], options["nothing"]["holds"]) == (0, False)
    assert summary["recommended"] == "capacitor"
    assert "600" in options["capacitor"]["what"]
    answer = " ".join(Contents(ResultFolder(result.folder)).answer())
    assert "The forecast day holds. The target of 80% of days is not met" in answer
    assert "The target of 80% of days is met" in answer
