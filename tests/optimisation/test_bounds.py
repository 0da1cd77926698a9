"""No replayed schedule beats a bound. Where the model cannot promise that, the result says so."""

import pytest

import cosim
from cosim.report.words import answer
from tests.cases import DATA, fixed, on_paper_day, random_day, scene1, truck

QUICK = {"particles": 6, "iterations": 4}


def exact(scenario, **options):
    return cosim.dispatch(scenario, optimizer="exact", **options)


def said(result):
    return " ".join(answer(result))


def test_regulators_leave_no_bound():
    feeder = {"master": str(DATA / "mixed" / "master.dss")}
    result = exact(cosim.build_scenario({"feeder": feeder, "storage": [fixed("c", 600)]}), time_limit=5)
    search = result.summary["search"]
    assert (search["lower_bound"], search["proven"]) == (0, False)
    assert search["gap"] == result.summary["voltage_offset"] > 0
    assert "regulator controls" in said(result)


def test_a_plan_with_self_discharge_is_not_bounded_by_its_largest_size():
    unit = {"bus": 18, "hours": 8, "self_discharge": 0.1}
    small, large = (
        cosim.dispatch(on_paper_day(unit | {"kw": kw})).summary["voltage_offset"] for kw in (100, 1500)
    )
    assert small < large
    result = cosim.plan(on_paper_day(unit | {"kw_range": [100, 1500]}), optimizer="exact", **QUICK)
    assert result.summary["search"]["lower_bound"] <= small
    assert not result.summary["search"]["proven"]
    assert "self-discharge" in said(result)


def test_with_limits_the_bound_stands_beside_the_sum_that_it_bounds():
    result = exact(on_paper_day(fixed(16, 600), limits={"export_kw": 500}))
    search, offset = result.summary["search"], result.summary["voltage_offset"]
    assert (search["lower_bound"], search["gap"], search["proven"]) == (0, offset, False)
    ranked = search["with_limits"]
    assert ranked["offset"] > 100 * offset
    assert 0.99 * ranked["offset"] < ranked["lower_bound"] <= ranked["offset"]
    assert "penalty for passing [limits]" in said(result)


@pytest.mark.parametrize("seed", range(4))
def test_no_seed_beats_a_bound_that_was_proven_from_a_poor_start(seed):
    data = random_day(scene1(storage=[fixed(2, 600), fixed(2, 400)]), seed, [9, 14, 18, 30, 33])
    data["pv"][0]["kw"] *= 1.3
    scenario = cosim.build_scenario(data)
    result = exact(scenario, polish=False, particles=2, iterations=1)
    best = min(cosim.dispatch(scenario, seed=other).summary["voltage_offset"] for other in (1, 2))
    assert result.summary["search"]["proven"]
    assert 0.95 * best - 1e-4 <= result.summary["search"]["lower_bound"] <= best
    assert "The bound assumes" in said(result)


def test_a_trucks_bound_under_overvoltage_is_proven_with_no_tangent():
    result = exact(on_paper_day(truck(16, 300, stops=[16, 18])))
    search, offset = result.summary["search"], result.summary["voltage_offset"]
    assert result.summary["v_max_pu"] > 1.05
    assert 0.997 * offset < search["lower_bound"] < offset
    assert (search["proven"], search["bound_is_estimate"]) == (True, False)
    assert "tangent" not in search["bound_meaning"]


def test_with_reactive_power_a_trucks_bound_under_overvoltage_is_called_an_estimate():
    unit = truck(16, 100, stops=[16, 18], reactive=True)
    result = exact(on_paper_day(unit, time={"step_minutes": 180}), **QUICK)
    search = result.summary["search"]
    assert result.summary["v_max_pu"] > 1.05
    assert search["lower_bound"] > 0
    assert (search["proven"], search["bound_is_estimate"]) == (False, True)
    assert "estimated, not proven" in said(result)
    assert "along its tangent" in search["bound_meaning"]


def test_a_cost_is_not_called_proven_against_a_slight_excess_that_spares_a_dear_trip():
    unit = truck(2, 300, stops=[2, 17, 30], price_per_move=2000)
    plant = scene1()["pv"][0] | {"bus": "18", "kw": 1190}
    data = scene1(storage=[unit], pv=[plant], load={"profile": [0.3] * 24})
    summary = exact(cosim.build_scenario(data), time_limit=60).summary
    assert (summary["holds"], summary["moves"], summary["search"]["proven"]) == (True, 2, True)
    assert summary["search"]["weighted_cost_gap"] < 0.002 * summary["cost"]["weighted"]


def test_a_cost_that_is_not_convex_has_no_bound():
    tariff = {"price": [0.1] * 12 + [-0.05] * 2 + [0.1] * 10}
    result = exact(on_paper_day(fixed(14, 1000), fixed(31, 900), tariff=tariff), time_limit=5)
    assert result.summary["voltage_offset"] == 0
    assert result.summary["search"]["weighted_cost_gap"] is None
    assert "No bound on the cost is proven" in said(result)


def test_weighted_days_with_a_tolerance_have_no_bound_on_cost():
    tables = {
        "time": {"step_minutes": 360},
        "load": {"profile": [0.3] * 8},
        "tariff": {"price": [0.1, 0.1, 0.3, 0.1] * 2},
        "pv": [],
        "days": {"weights": [0.25, 0.75]},
        "search": {"offset_tolerance": 0.05},
    }
    result = exact(on_paper_day(fixed(18, 300), **tables))
    assert result.summary["search"]["weighted_cost_gap"] is None
    assert "Each weighted day is held to its own share" in said(result)


def test_a_limit_leaves_no_bound_on_cost():
    unit = fixed(18, 300, reactive=True)
    result = exact(on_paper_day(unit, pv=[], load={"profile": [0.3] * 24}, limits={"export_kw": 300}))
    assert result.summary["search"]["weighted_cost_gap"] is None
    assert "by causing losses" in said(result)
