"""Weighted days, long studies, short steps and random days."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosim
from tests.cases import DATA, drafted, fixed, scene1, truck
from tests.stock import replay_error

QUICK = {"particles": 6, "iterations": 3}


def stretch(name, first, count, **changes):
    """Some days of an example."""
    data, span = cosim.load_scenario(name).to_dict(), slice(24 * first, 24 * (first + count))
    for table, key in [
        (data["load"], "profile"),
        (data["tariff"], "price"),
        *((plant, "profile") for plant in data["pv"]),
    ]:
        table[key] = table[key][span]
    return cosim.build_scenario(data | {"days": {}} | changes)


def test_weighted_days_are_the_weighted_mean_of_the_days_alone():
    units = [fixed(16, 500)]
    together = cosim.dispatch(stretch("seasons", 0, 2, storage=units, days={"weights": [100, 265]}))
    alone = [cosim.dispatch(stretch("seasons", day, 1, storage=units)).summary for day in (0, 1)]
    for figure in (lambda summary: summary["voltage_offset"], lambda summary: summary["cost"]["total"]):
        assert figure(together.summary) == pytest.approx(
            np.average([*map(figure, alone)], weights=[100, 265])
        )
    assert replay_error(together) < 1e-7


def test_a_long_study_is_planned_on_its_worst_days_and_rolled_through():
    units = [{"kw": 600, "candidates": [14, 30]}, truck(2, 500, stops=[17, 32], kwh_per_km=1)]
    scenario = stretch("year", 190, 9, storage=units, days={"representative": 4})
    result = cosim.plan(scenario, **QUICK)
    before, days, summary = result.table("steps_before"), result.table("days"), result.summary
    assert {before["v_min_pu"].idxmin() // 24 + 1, before["v_max_pu"].idxmax() // 24 + 1} <= set(days["day"])
    assert (len(days), days["stands_for_days"].sum()) == (4, 9)
    assert summary["followed"]
    assert summary["voltage_offset"] < 0.3 * summary["before"]["voltage_offset"]
    assert summary["estimate"]["cost_total"] == pytest.approx(summary["cost"]["total"], rel=0.1)
    foretold = days["stands_for_days"] @ days["voltage_offset"]
    replayed = result.steps["offset"].sum()
    assert summary["estimate"]["voltage_offset"] == pytest.approx(foretold, abs=1e-5)
    assert summary["estimate"]["offset_difference"] == pytest.approx(replayed - foretold, abs=1e-5)
    midnight = result.schedule.query("hour % 24 == 23")
    assert midnight["soc"].tail(2).tolist() == pytest.approx([0.5, 0.5], abs=1e-6)
    assert (midnight["soc"] - 0.5).abs().max() > 0.1
    assert set(midnight.query("unit == 'storage2'")["bus"]) - {"2", ""}
    assert replay_error(result) < 1e-7


def test_a_rolling_dispatch_carries_the_taps_too():
    data = drafted(DATA / "mixed" / "master.dss", 3)
    data["tariff"]["price"] *= 3
    data["pv"][0]["profile"] *= 3
    summary = cosim.dispatch(cosim.build_scenario(data | {"days": {"rolling_after": 1}}), **QUICK).summary
    assert summary["followed"]
    assert summary["voltage_offset"] < summary["before"]["voltage_offset"]


def test_quarter_hours_give_the_hourly_figures_when_idle_and_no_worse_when_dispatched():
    result, hourly = cosim.dispatch("quarter_hours"), cosim.simulate("scene1").summary
    for key in ("voltage_offset", "import_kwh", "loss_kwh"):
        assert result.summary["before"][key] == pytest.approx(hourly[key], rel=1e-6)
    assert result.summary["followed"]
    assert result.summary["voltage_offset"] < 1.01 * 0.001718 + 1e-4
    assert replay_error(result) < 1e-7


def test_replanning_each_hour_leaves_the_band_less_often_than_a_fixed_schedule():
    units = [{"bus": 14, "kw_range": [1400, 1500]}, truck(31, 1200, stops=[17])]
    uncertainty = {"plan_draws": 2, "test_draws": 4, "quantile": 0.9}
    risk = cosim.plan(cosim.build_scenario(scene1(storage=units, uncertainty=uncertainty)), **QUICK).table(
        "risk"
    )
    idle, ahead, hourly, *_ = risk.to_dict("records")
    assert hourly["chance"] < ahead["chance"] <= idle["chance"]
    assert hourly["mean_offset"] < ahead["mean_offset"] < idle["mean_offset"]
    out = hourly["days_out_of_band"]
    assert hourly["chance_high"] == pytest.approx(stats.beta.ppf(0.975, out + 1, 4 - out))
    assert pd.Series(risk["not_converged"]).sum() == 0
