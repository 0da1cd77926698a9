import json

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim import progress
from cosim.studies.compare import option_runner
from tests.cases import in_six_steps, scene1
from tests.cluster import cluster
from tests.stock import replay_error

QUICK = {"particles": 4, "iterations": 2, "workers": 1}
RATE = 0.07
CAPACITOR = {"kind": "capacitor", "candidates": ["14", "30"], "kvar": [600], "price": 19000}
REGULATOR = {"kind": "regulator", "lines": ["5-6"], "price": 165000}
BATTERY = {"bus": "17", "kw_range": [0, 1000], "life_years": 15}


def scenario(*upgrades, storage=(), **tables):
    money = {
        "tariff": {"price": 0.08, "currency": "USD"},
        "costs": {"storage_per_kw": 311, "storage_per_kwh": 310, "interest_rate": RATE},
    }
    return cosim.build_scenario(
        scene1() | money | {"upgrade": list(upgrades), "storage": list(storage)} | tables
    )


def short_study(*upgrades):
    day = in_six_steps(scene1())
    return scenario(*upgrades, time=day["time"], load=day["load"], pv=day["pv"])


def band(v_min):
    return {"master": "ieee33", "v_min": v_min, "v_max": 1.1}


def options(result):
    return result.table("options").set_index("option")


@pytest.fixture(scope="module")
def wires_or_battery():
    """The capacitor does part of the job for little, and the regulator all of it for too much."""
    return cosim.compare(
        scenario(CAPACITOR, REGULATOR | {"price": 900000}, storage=[BATTERY], feeder=band(0.95)), **QUICK
    )


def test_each_row_is_that_of_a_replayed_result(wires_or_battery):
    table = options(wires_or_battery)
    assert list(table.index) == ["nothing", "storage", "capacitor", "regulator", "mix"]
    for name, row in table.iterrows():
        own = cosim.load_result(wires_or_battery.folder / "options" / name)
        assert replay_error(own) < 1e-6
        assert row["holds"] == (own.voltages["pu"].min() >= 0.95)
        net = own.table("cash_flow")["net"] if name != "nothing" else np.zeros(1)
        assert row["npv"] == pytest.approx(net @ (1 + RATE) ** -np.arange(len(net), dtype=float), abs=0.01)


def test_a_mix_of_a_capacitor_and_a_smaller_battery_beats_each_part(wires_or_battery):
    table = options(wires_or_battery)
    assert table["holds"].tolist() == [False, False, False, True, True]
    assert table.loc["mix", "npv"] > table.query("holds").drop("mix")["npv"].max()
    assert "capacitor" in table.loc["mix", "what"]
    assert "battery" in table.loc["mix", "what"]
    assert (wires_or_battery.summary["recommended"], wires_or_battery.summary["runner_up"]) == (
        "mix",
        "regulator",
    )


def test_at_the_break_even_price_the_two_options_are_level(wires_or_battery):
    even = wires_or_battery.summary["break_even"]
    folder = wires_or_battery.folder / "options" / even["storage_option"]
    own = cosim.load_result(folder)
    data = own.scenario.to_dict()
    for key in ("storage_per_kw", "storage_per_kwh"):
        data["costs"][key] *= even["price_share"]
    npvs = [
        cosim.simulate(each, schedule=folder / "schedule.csv").summary["finance"]["npv"]
        for each in (own.scenario, cosim.build_scenario(data))
    ]
    table = options(wires_or_battery)
    gap = table.loc[even["storage_option"], "npv"] - table.loc[even["other_option"], "npv"]
    assert npvs[0] - npvs[1] == pytest.approx(gap, rel=1e-6)


def test_nothing_is_recommended_where_the_feeder_holds_and_nothing_pays():
    result = cosim.compare(scenario(REGULATOR, storage=[BATTERY], feeder=band(0.9)), **QUICK)
    assert result.summary["recommended"] == "nothing"
    assert options(result).loc[["storage", "mix"], "capital"].tolist() == [0, 0]


def test_where_nothing_on_offer_holds_the_closest_is_named_with_its_failure():
    result = cosim.compare(scenario(CAPACITOR, feeder=band(0.95)), **QUICK)
    assert (result.summary["recommended"], result.summary["closest"]) == (None, "capacitor")
    voltages = cosim.load_result(result.folder / "options" / "capacitor").voltages.set_index(["bus", "hour"])[
        "pu"
    ]
    failure = result.summary["options"][1]["failure"]
    assert voltages.sort_index()[failure["bus"], failure["hour"]].min() == pytest.approx(
        voltages.min(), abs=1e-6
    )


def test_with_growth_a_cheap_option_puts_off_the_one_that_holds():
    load = scene1()["load"] | {"growth": 0.02}
    study = scenario(CAPACITOR | {"kvar": [300], "price": 150000}, REGULATOR, feeder=band(0.91), load=load)
    result = cosim.compare(study, **QUICK)
    table = options(result)
    needed, needed_later = table.loc[["nothing", "capacitor"], "holds_until_year"] + 1
    assert 0 < needed < needed_later < 20
    assert result.summary["recommended"] == "regulator"
    assert table.loc["regulator", "buy_year"] == needed
    expected = 165000 * ((1 + RATE) ** -needed - (1 + RATE) ** -needed_later)
    assert table.loc["capacitor", "deferral_value"] == pytest.approx(expected)


def test_what_is_needed_only_at_the_horizon_is_chosen_by_its_price():
    """Bought in the last year, every option is salvaged in full, and has an NPV of 0."""
    dear = REGULATOR | {"name": "dear", "price": 900000}
    study = scenario(
        dear,
        REGULATOR,
        feeder=band(0.91),
        load={"profile": [1.0], "growth": 0.05},
        time={"step_minutes": 1440},
        pv=[],
        ev_station=[],
        tariff={"price": 0.0},
        costs={"years": 1},
    )
    result = cosim.compare(study, **QUICK)
    assert options(result).loc[["dear", "regulator"], "npv"].tolist() == [0, 0]
    assert result.summary["recommended"] == "regulator"
    failure = cosim.load_result(result.folder / "options" / "nothing").summary["later_failure"]
    assert (failure["year"], failure["bus"]) == (1, "18")
    assert failure["value"] == pytest.approx(0.9084, abs=1e-4)  # Baran and Wu's feeder at 105 %


def test_options_are_still_compared_if_growth_leaves_doing_nothing_without_a_power_flow(tmp_path):
    """The line carries at most V² / (2 (|Z| + R)) = 16.1 MW, which 1 MW passes in its 16th year at 20 %."""
    master = tmp_path / "master.dss"
    master.write_text(
        "new circuit.one basekv=12.47 bus1=a mvasc3=1e6 mvasc1=1e6\n"
        "new line.ab bus1=a bus2=b r1=2 x1=2 r0=2 x0=2 c1=0 c0=0\n"
        "new load.b bus1=b kv=12.47 kw=1000 kvar=0 vminpu=0.01 vlowpu=0.005\n"
        "set voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    study = scenario(
        CAPACITOR | {"candidates": ["b"], "kvar": [1800]},
        feeder={"master": str(master)},
        load={"profile": [1.0], "growth": 0.2},
        time={"step_minutes": 1440},
        pv=[],
        ev_station=[],
    )
    summary = cosim.compare(study, **QUICK).summary
    assert (summary["recommended"], summary["closest"]) == (None, "capacitor")
    nothing, capacitor, _ = summary["options"]
    assert nothing["failure"]["year"] < capacitor["failure"]["year"] == capacitor["holds_until_year"] + 1
    assert any("chosen for year 15" in note for note in summary["notes"])


def test_a_mix_that_buys_only_what_a_part_does_is_not_recommended():
    study = scenario(
        {"kind": "curtail", "price": 0},
        storage=[BATTERY | {"price": 1e9}],
        feeder={"master": "ieee33", "v_min": 0.8},
        load={"profile": [0.3, 0.3]},
        time={"step_minutes": 720},
        pv=[{"bus": "18", "kw": 2000, "profile": [0, 1]}],
        ev_station=[],
    )
    result = cosim.compare(study, **QUICK)
    assert result.summary["recommended"] == "curtail"
    assert options(result).loc["mix", "npv"] == options(result).loc["curtail", "npv"]


def test_storage_is_not_credited_with_switching_or_curtailment():
    study = scenario(
        storage=[BATTERY | {"kw_range": [0, 10]}],
        feeder={"master": "ieee33", "v_min": 0.8},
        load={"profile": [0.3, 0.3]},
        time={"step_minutes": 720},
        pv=[{"bus": "18", "kw": 2000, "profile": [0, 1], "curtail": True}],
        ev_station=[],
        switches={"lines": ["17-18", "18-33"]},
    )
    result = cosim.compare(study, **QUICK)
    assert result.summary["recommended"] is None
    offsets = options(result)["voltage_offset"]
    assert offsets["storage"] == pytest.approx(offsets["nothing"], rel=0.05)
    assert sum("is not used" in note for note in result.summary["notes"]) == 2


def test_a_saving_that_comes_from_lower_voltage_is_named(tmp_path):
    master = tmp_path / "feeder.dss"
    master.write_text(
        "new circuit.c basekv=12.47 pu=1.04\n"
        "new line.l bus1=sourcebus bus2=far r1=0.1 x1=0.1 length=1 units=km\n"
        "new load.l bus1=far kv=12.47 kw=1000 model=2\n"
        "set voltagebases=[12.47]\ncalcv\n"
    )
    study = {
        "feeder": {"master": str(master)},
        "tariff": {"price": 0.1},
        "upgrade": [REGULATOR | {"lines": ["l"]}],
    }
    result = cosim.compare(cosim.build_scenario(study), **QUICK)
    assert result.summary["recommended"] == "regulator"
    assert any("since their voltage is lower" in note for note in result.summary["notes"])


def test_any_name_gives_a_folder_of_its_own_and_stays_text():
    names = ["../a", "__a", "CON", "=1+1", "1-2"]
    one_bus = {"candidates": ["30"]}
    result = cosim.compare(short_study(*(CAPACITOR | one_bus | {"name": name} for name in names)), **QUICK)
    assert result.table("options")["option"].tolist() == ["nothing", *names, "mix"]
    folders = {path.name for path in (result.folder / "options").iterdir()}
    assert folders == {option["folder"] for option in result.summary["options"]}
    assert len(folders) == len(names) + 2


def test_a_scenario_with_nothing_on_offer_is_refused():
    with pytest.raises(cosim.InputError, match="nothing to compare"):
        cosim.compare(scenario())


def test_an_interrupted_comparison_goes_on_from_the_options_that_are_done(tmp_path, monkeypatch):
    def press_ctrl_c(label, done, total):
        if label == "Comparing the options" and done == 2:
            raise KeyboardInterrupt

    def run_option(system, option, *others):
        ran.append(option.name)
        return unwatched(system, option, *others)

    study = short_study(CAPACITOR, REGULATOR)
    with progress.heard_by(press_ctrl_c), pytest.raises(KeyboardInterrupt):
        cosim.compare(study, out=tmp_path, **QUICK)
    assert list(json.loads((tmp_path / "checkpoint.json").read_text())["options"]) == ["nothing", "capacitor"]
    with pytest.raises(cosim.InputError, match="another command, scenario"):
        cosim.compare(study, out=tmp_path, resume=True, seed=1, **QUICK)

    unbroken = cosim.compare(study, **QUICK)
    ran = []
    unwatched = option_runner.run_option
    monkeypatch.setattr(option_runner, "run_option", run_option)
    resumed = cosim.compare(study, out=tmp_path, resume=True, **QUICK)
    assert ran == ["regulator", "mix"]
    pd.testing.assert_frame_equal(options(resumed), options(unbroken))
    assert {path.name for path in tmp_path.iterdir()} == set(resumed.summary["files"])


def test_a_cluster_runs_the_options_and_gives_the_local_answer(tmp_path, monkeypatch):
    study = short_study(CAPACITOR, REGULATOR)
    local = cosim.compare(study, **QUICK)
    monkeypatch.setattr(option_runner, "run_option", None)  # so that none can run here
    with cluster(tmp_path, 1) as (address, _):
        remote = cosim.compare(study, scheduler=address, **QUICK)
    pd.testing.assert_frame_equal(options(remote), options(local))
