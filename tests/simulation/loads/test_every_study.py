"""Meters, groups and a measured head reach every study, and survive in its result."""

import tomllib
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.optimisation.planning.checkpoint import fingerprint
from cosim.simulation.cases import Stream, drawn_day, representative_cases
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import notes_of, scenario, script
from tests.stock import replay_error

STIFF = "kv=12.47 pf=0.95 vminpu=0.5 vmaxpu=1.5"
FEEDER = script(
    f"new load.Time bus1=b2 {STIFF} kw=800\nnew load.shop bus1=b1 {STIFF} kw=900 class=2\n"
    "new loadshape.own npts=3 interval=1 mult=[1 0.5 0.8]\nedit load.l daily=own"
)
QUICK = {"particles": 4, "iterations": 2, "workers": 1}


def load_data(steps):
    wave = np.sin(np.arange(steps) / 4)
    return {
        "measured": 3500 + 1500 * wave,
        "meters": pd.DataFrame({"Time": 600 + 500 * np.roll(wave, 5), "elsewhere": 1.0}),
        "group": [{"class": 2, "profile": 1 - 0.5 * wave}],
    }


@pytest.fixture
def three_days(tmp_path):
    return open_system(scenario(tmp_path, FEEDER, 72, load=load_data(72)))


def test_a_part_of_the_study_has_the_loads_that_it_has_within_the_whole(three_days):
    whole_kw = replay(three_days, idle).load_kw[31:55]
    part = three_days.horizon[31:55]
    assert replay(three_days, idle, case=part).load_kw == pytest.approx(whole_kw, rel=1e-3)
    assert replay(three_days.within(part), idle).load_kw == pytest.approx(whole_kw, rel=1e-3)
    assert set(three_days.within(part).spec.lengths().values()) == {24}


def test_a_drawn_error_reaches_every_load_alike(tmp_path):
    system = open_system(
        scenario(tmp_path, FEEDER, 24, load=load_data(24), uncertainty={"load_deviation": 0.2})
    )
    day = drawn_day(system, Stream.TESTING, 0)
    assert np.ptp(day.load) > 0.2
    usual_kw = replay(system, idle).load_kw
    assert replay(system, idle, case=day).load_kw == pytest.approx(day.load * usual_kw, rel=1e-3)


@pytest.mark.parametrize("key", ["meters", "group"])
def test_representative_days_tell_apart_days_that_differ_only_in_where_the_load_is(tmp_path, key):
    text = script(
        "new line.c bus1=s bus2=east linecode=c\nnew line.d bus1=s bus2=west linecode=c\n"
        f"new load.east bus1=east {STIFF} kw=100\nnew load.west bus1=west {STIFF} kw=100"
    )
    is_east = np.array([0, 0, 1, 0, 1, 1, 0, 0, 1, 0])
    east = np.repeat(is_east, 24)
    by_key = {
        "meters": {"east": 100 * east, "west": 100 * (1 - east)},
        "group": [{"loads": ["east"], "profile": east}, {"loads": ["west"], "profile": 1 - east}],
    }
    wave = np.tile(0.6 + 0.3 * np.sin(np.arange(24) / 4), 10)
    profile = wave * np.repeat(
        [1.1, 0.9, *np.linspace(0.99, 1.01, 8)], 24
    )  # the first two days are the extremes
    given = scenario(
        tmp_path, text, 240, load={key: by_key[key], "profile": profile}, days={"representative": 4}
    )
    _, days = representative_cases(open_system(given))
    assert days["stands_for_days"][is_east[days["day"] - 1] == 1].tolist() == [4]


def test_a_rolling_dispatch_is_the_same_however_the_same_load_is_given(tmp_path):
    def dispatched(**load):
        tables = {"storage": [{"bus": "b2", "kw": 500}], "days": {"rolling_after": 1}}
        return cosim.dispatch(scenario(tmp_path, script(), 72, load=load, **tables), **QUICK)

    profile = 1.05 + 0.4 * np.sin(np.arange(72) / 2)
    by_profile = dispatched(profile=profile)
    offset = by_profile.summary["voltage_offset"]
    assert offset < 0.9 * by_profile.summary["before"]["voltage_offset"]
    for load in [
        {"meters": {"l": 3000 * profile}},
        {"measured": by_profile.table("steps_before")["import_kw"]},
    ]:
        result = dispatched(**load)
        assert result.summary["voltage_offset"] == pytest.approx(offset, rel=0.03)
        assert replay_error(result) < 1e-7


def test_hosting_capacity_is_the_export_limit_plus_the_measured_import(tmp_path):
    tables = {"pv": [{"bus": "s", "kw": 1000, "profile": [1, 1]}], "limits": {"export_kw": 500}}
    result = cosim.hosting(scenario(tmp_path, FEEDER, 2, load=load_data(2), **tables), workers=1)
    assert result.steps["pv_kw"].max() == pytest.approx(3500 + 500, rel=0.015)


@pytest.mark.parametrize(
    "time",
    [
        {},
        {"start": datetime(2025, 11, 1, 12), "timezone": "America/New_York"},
        {"start": datetime(2024, 2, 28)},
    ],
    ids=["no calendar", "a clock change", "no zone"],
)
@pytest.mark.parametrize("steps", [1, 50])
def test_a_results_scenario_and_its_dict_give_the_same_study_again(tmp_path, time, steps):
    result = cosim.simulate(scenario(tmp_path, FEEDER, time={"steps": steps, **time}, load=load_data(steps)))
    written = tomllib.loads((result.folder / "scenario.toml").read_text())
    assert written["time"].get("start") == time.get("start")
    assert (result.folder / written["load"]["meters"]["file"]).suffix == ".parquet"
    again = cosim.simulate(cosim.build_scenario(result.scenario.to_dict()))
    pd.testing.assert_frame_equal(again.steps, result.steps, rtol=1e-5)
    assert "timezone" not in notes_of(cosim.simulate(result.scenario))


def test_a_scenario_keeps_its_meters_when_the_callers_table_changes(tmp_path):
    table = pd.DataFrame({"shop": [100.0]})
    given = scenario(tmp_path, FEEDER, load={"meters": table})
    table.iloc[0, 0] = 1
    handed_back = given.to_dict()["load"]["meters"]
    handed_back.iloc[0, 0] = 2
    assert given.to_dict()["load"]["meters"]["shop"].tolist() == [100]


def test_one_day_of_each_repeats(tmp_path):
    load_kw = cosim.simulate(scenario(tmp_path, FEEDER, 48, load=load_data(24))).steps["load_kw"].to_numpy()
    assert load_kw[24:] == pytest.approx(load_kw[:24], rel=2e-3)


def test_a_checkpoints_fingerprint_sees_each_reading_each_name_and_the_start(tmp_path):
    def of(meters, day=1):
        time = {"steps": 2, "start": datetime(2025, 7, day)}
        return fingerprint(open_system(scenario(tmp_path, FEEDER, time=time, load={"meters": meters})))

    assert of({"shop": [1, 2]}) == of(pd.DataFrame({"shop": [1.0, 2.0]}))
    assert (
        len({of({"shop": [1, 2]}), of({"shop": [1, 3]}), of({"l": [1, 2]}), of({"shop": [1, 2]}, day=2)}) == 4
    )
