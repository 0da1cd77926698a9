import pytest

import cosim
from tests.cases import fixed, on_paper_day, scene1, truck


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
