import pytest

import cosim
from tests.cases import on_paper_day, scene1

WIDE = scene1()["feeder"] | {"v_min": 0.9, "v_max": 1.1}


@pytest.mark.parametrize(
    ("band", "kind"), [({"v_max": 1.1}, "low_voltage"), ({"v_min": 0.9}, "high_voltage")]
)
def test_the_failure_is_the_voltage_furthest_out_of_band_whatever_the_tolerance(band, kind):
    result = cosim.simulate(on_paper_day(feeder=scene1()["feeder"] | band, search={"offset_tolerance": 9}))
    voltages = result.table("voltages")
    worst = voltages.loc[voltages["pu"].idxmin() if kind == "low_voltage" else voltages["pu"].idxmax()]
    failure = result.summary["failure"]
    assert not result.summary["holds"]
    assert (failure["kind"], failure["bus"]) == (kind, worst["bus"])
    there = voltages[(voltages["bus"] == failure["bus"]) & (voltages["hour"] == failure["hour"])]
    assert there["pu"].tolist() == pytest.approx([worst["pu"]] * len(there), abs=1e-6)
    assert failure["value"] == pytest.approx(worst["pu"], abs=1e-6)


def test_export_fails_only_where_it_is_limited():
    plants = [plant | {"kw": 2 * plant["kw"]} for plant in scene1()["pv"]]
    feeder = WIDE | {"v_max": 1.3}
    free = cosim.simulate(on_paper_day(feeder=feeder, pv=plants)).summary
    assert (free["holds"], free["failure"]) == (True, None)
    limited = cosim.simulate(on_paper_day(feeder=feeder, pv=plants, limits={"export_kw": 10})).summary
    assert (limited["holds"], limited["failure"]["kind"]) == (False, "export")
    assert limited["failure"]["value"] == pytest.approx(free["peak_export_kw"])
