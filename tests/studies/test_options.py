"""Switches, inverters, limits and hosting capacity."""

import pytest

import cosim
from tests.cases import DATA, fixed, on_paper_day, scene1, truck
from tests.stock import replay_error

MIXED = DATA / "mixed" / "master.dss"


def offset(scenario):
    return cosim.dispatch(scenario).summary["voltage_offset"]


def test_the_switch_search_finds_the_known_least_loss():
    result = cosim.dispatch("least_loss", particles=10, iterations=10)
    assert result.summary["loss_kwh"] == pytest.approx(139.551, abs=1e-3)
    assert result.summary["v_min_pu"] == pytest.approx(0.937819, abs=1e-6)
    assert set(result.table("switches")["open"][0].split(", ")) == {"7-8", "9-10", "14-15", "32-33", "25-29"}
    assert replay_error(result) < 1e-7
    assert cosim.simulate(result.scenario).summary["loss_kwh"] == result.summary["loss_kwh"]


def test_each_day_has_its_own_switches():
    lines = {"lines": ["7-8", "21-8"], "open": [["21-8"], ["7-8"]]}
    result = cosim.simulate(
        cosim.build_scenario({"feeder": {"master": "ieee33"}, "time": {"steps": 48}, "switches": lines})
    )
    assert result.steps["loss_kw"][23] == pytest.approx(202.677, abs=1e-3)
    assert result.steps["loss_kw"][24] < 170
    assert replay_error(result) < 1e-7


def test_a_loop_without_a_switch_is_refused():
    with pytest.raises(cosim.InputError, match=r"cannot be radial, since line\.loop closes a loop"):
        cosim.dispatch(cosim.build_scenario({"feeder": {"master": MIXED}, "switches": {"lines": ["l3"]}}))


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


def test_hosting_capacity_matches_the_reference_and_is_confirmed():
    result = cosim.hosting(cosim.build_scenario(scene1(hosting={"buses": [9, 18]})))
    table = result.table("hosting")
    assert table["kw"].tolist() == pytest.approx([2 * 2657.8, 4106.2, 1791.2], rel=1e-3)
    assert table[["limit", "binding_place", "hour"]].to_numpy().tolist() == [
        ["voltage", bus, 13] for bus in ("9", "9", "18")
    ]
    more = [plant | {"kw": 2900 * 1.01 * result.summary["hosting_scale"]} for plant in scene1()["pv"]]
    assert result.summary["v_max_pu"] <= 1.05 < cosim.simulate(on_paper_day(pv=more)).summary["v_max_pu"]


def test_each_kind_of_storage_adds_hosting_capacity():
    result = cosim.hosting(on_paper_day(fixed(29, 700), truck(22, 600, stops=[9, 14])))
    table = result.table("hosting")
    assert table["storage"].tolist() == ["none", "fixed", "fixed and mobile"]
    assert table["kw"].diff().min() > 100
    assert 1.0498 < result.summary["v_max_pu"] <= 1.05


def test_an_export_limit_can_bind_first_and_a_feeder_already_too_high_hosts_nothing():
    limited = cosim.hosting(on_paper_day(limits={"export_kw": 1000})).summary
    assert limited["hosting"][0]["limit"] == "export"
    assert limited["peak_export_kw"] == pytest.approx(1000, rel=5e-3)
    assert (
        cosim.hosting(on_paper_day(feeder={"master": "ieee33", "v_max": 0.99})).summary["hosting_scale"] == 0
    )
