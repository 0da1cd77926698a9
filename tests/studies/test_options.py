"""Switches, inverters, limits and hosting capacity."""

import pytest

import cosim
from tests.cases import DATA, fixed, on_paper_day, scene1, truck
from tests.stock import replay_error

MIXED = DATA / "mixed" / "master.dss"


def offset(scenario):
    return cosim.dispatch(scenario).summary["voltage_offset"]


def test_more_freedom_never_makes_the_offset_worse():
    pair, quick = [fixed(29, 500), truck(22, 400, stops=[12])], {"particles": 10, "iterations": 5}
    plain = offset(on_paper_day(*pair, search=quick))
    switches = cosim.load_scenario("switches").to_dict()["switches"]
    assert (
        offset(on_paper_day(pair[0] | {"reactive": True}, pair[1] | {"reactive": True}, search=quick)) < plain
    )
    assert offset(on_paper_day(pair[0], pair[1] | {"stops": [12, 16, 33]}, search=quick)) < plain
    assert offset(on_paper_day(*pair, switches=switches, search=quick)) < plain


def test_the_inverter_example_keeps_its_kva_and_its_export_limit():
    result = cosim.dispatch("inverters")
    unit = result.schedule.query("unit == 'fixed'")
    assert result.summary["voltage_offset"] == 0
    assert 1590 < result.summary["peak_export_kw"] <= 1600
    assert result.summary["curtailed_kwh"] > 100
    assert unit["kvar"].abs().max() > 500
    assert (unit["kw"] ** 2 + unit["kvar"] ** 2).max() ** 0.5 <= 1.1 * 984.9 + 1e-3
    assert replay_error(result) < 1e-7
    again = cosim.simulate(result.scenario, schedule=result.folder / "schedule.csv").summary
    assert again["curtailed_kwh"] == pytest.approx(result.summary["curtailed_kwh"])


def test_curtailment_is_a_last_resort_and_is_paid_for():
    plants = [plant | {"curtail": True} for plant in scene1()["pv"]]
    alone, helped = (
        cosim.dispatch(on_paper_day(*units, pv=plants)).summary for units in ([], [fixed(9, 1000)])
    )
    assert 1.0499 < alone["v_max_pu"] <= 1.05
    assert alone["cost"]["operation"] == pytest.approx(365 * alone["curtailed_kwh"])
    assert alone["pv_absorption"] == pytest.approx(alone["before"]["pv_absorption"], rel=1e-5)
    assert helped["curtailed_kwh"] < 0.01 < 100 < alone["curtailed_kwh"]


def test_overloads_are_reported_and_can_be_made_a_limit():
    data = {
        "feeder": {"master": MIXED, "v_min": 0.8, "v_max": 1.2},
        "load": {"profile": [0.6, 0.6, 1.4, 0.6]},
        "storage": [fixed("c", 900, hours=4)],
    }
    free, limited = (
        cosim.dispatch(cosim.build_scenario(data | {"limits": {"overloads": on}})) for on in (False, True)
    )
    assert free.table("overloads").loc[0, ["element", "hour"]].tolist() == ["line.l1", 2]
    assert limited.summary["max_loading"] <= 1 < free.summary["max_loading"]
    assert cosim.simulate("scene1").summary["max_loading"] is None
