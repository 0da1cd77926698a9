"""The 33-bus feeder against an independent AC power flow, and the ways in which OpenDSS misleads on it."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.opendss.simulator import Setpoint, simulating
from cosim.shipped import FEEDERS
from cosim.simulation.system import open_system
from tests.cases import DATA, fixed, on_paper_day, truck
from tests.stock import replay_error, stock, voltages_of

BASE_CASE = pd.read_csv(DATA / "ieee33_base_case.csv", comment="#", dtype={"bus": str})
FULL_LOAD = {"feeder": {"master": "ieee33"}, "time": {"steps": 1}}


def test_the_scripts_give_the_published_base_case_in_stock_opendss():
    dss = stock(FEEDERS / "ieee33" / "master.dss")
    assert dss.Circuit.Losses()[0] / 1000 == pytest.approx(202.677, abs=1e-3)
    assert voltages_of(dss, [(bus, "1") for bus in BASE_CASE["bus"]]) == pytest.approx(
        BASE_CASE["pu"], abs=1e-6
    )


def test_simulate_gives_the_published_base_case():
    result = cosim.simulate(cosim.build_scenario(FULL_LOAD))
    assert result.summary["loss_kwh"] == pytest.approx(202.677, abs=1e-3)
    assert result.voltages.groupby("bus")["pu"].mean()[BASE_CASE["bus"]].tolist() == pytest.approx(
        BASE_CASE["pu"], abs=1e-6
    )


def test_scene_1_gives_the_reference_values():
    summary = cosim.simulate("scene1").summary
    expected = {
        "voltage_offset": 0.394661,
        "steps_out_of_band": 8,
        "import_kwh": 30071.5,
        "export_kwh": 11784.0,
        "loss_kwh": 2609.07,
        "pv_absorption": 0.676329,
        "pv_penetration": 1.561238,
    }
    assert {key: summary[key] for key in expected} == pytest.approx(expected, rel=1e-5)
    assert (summary["v_min_pu"], summary["v_max_pu"]) == pytest.approx((0.935258, 1.057941), abs=1e-6)
    assert summary["cost"]["purchase"] == pytest.approx(365 * 15991.82, rel=1e-6)


def test_the_shipped_devices_equal_a_scenarios():
    dss = stock(FEEDERS / "ieee33" / "system.dss")
    dss.Text.Commands("edit storage.fixed kw=300\nedit storage.truck bus1=18 kw=-200\nsolve")
    data = FULL_LOAD | {
        "time": {"step_minutes": 1440},
        "pv": [{"bus": bus, "kw": 2900, "profile": [1]} for bus in (9, 28)],
        "ev_station": [{"bus": 20, "peak_kw": 600}],
        "storage": [fixed(27, 707, name="fixed", hours=99), truck(18, 626.5, name="truck", hours=99)],
    }
    ours = cosim.simulate(
        cosim.build_scenario(data), controller=lambda seen: {"fixed": 300, "truck": -200}
    ).voltages
    assert voltages_of(dss, ours[["bus", "phase"]].to_numpy()) == pytest.approx(ours["pu"], abs=1e-6)


def test_storage_draws_its_setpoint_below_nine_tenths_pu():
    scenario = cosim.build_scenario(FULL_LOAD | {"storage": [fixed(18, 500, name="a", hours=4)]})
    result = cosim.simulate(scenario, controller=lambda seen: {"a": -500})
    assert result.summary["v_min_pu"] < 0.88
    assert result.schedule.loc[0, ["kw", "soc"]].tolist() == pytest.approx([-500, 0.5 + 500 * 0.95 / 2000])


def test_idle_storage_draws_nothing():
    idle, bare = cosim.simulate(on_paper_day(fixed(18, 500))), cosim.simulate("scene1")
    assert idle.steps["import_kw"].tolist() == pytest.approx(bare.steps["import_kw"], abs=1e-3)
    assert set(idle.schedule["soc"]) == {0.5}


def test_a_battery_gives_no_energy_that_it_lacks_and_obeys_again_afterwards():
    wanted = [500, 500, 500, -100, 50]
    result = cosim.simulate(
        on_paper_day(fixed(18, 500, name="a")),
        controller=lambda seen: {"a": ([*wanted, 0])[min(seen.step, 5)]},
    )
    assert result.schedule["kw"][:5].tolist() == pytest.approx([300 * 0.95, 0, 0, -100, 50], abs=1e-3)
    assert result.table("problems")["hour"].tolist() == [0, 1, 2]


def test_pv_gives_output_in_weak_and_in_strong_light():
    data = FULL_LOAD | {"time": {"steps": 3}, "pv": [{"bus": 9, "kw": 1000, "profile": [0.15, 0.01, 1.2]}]}
    assert cosim.simulate(cosim.build_scenario(data)).steps["pv_kw"].tolist() == pytest.approx(
        [150, 10, 1200], abs=1e-3
    )


def test_the_load_profile_leaves_the_ev_station_alone():
    steps = cosim.simulate(on_paper_day(ev_station=[{"bus": 20, "peak_kw": 600}])).steps
    assert (steps["load_kw"] - cosim.simulate("scene1").steps["load_kw"]).max() == pytest.approx(
        600, abs=0.01
    )


def test_self_discharge_and_driving_reach_the_storage_element():
    def controller(seen):
        return {"t": cosim.Action(move_to="18")} if seen.step == 0 else {}

    result = cosim.simulate(
        on_paper_day(truck(22, 500, name="t", self_discharge=0.01, kwh_per_km=2)), controller=controller
    )
    after_trip = 500 * 0.99 - 2 * 20
    assert result.schedule["soc"][:2].tolist() == pytest.approx([after_trip / 1000, after_trip * 0.99 / 1000])
    assert replay_error(result) < 1e-7


def test_a_unit_that_rounding_leaves_a_hair_below_empty_is_empty():
    system = open_system(on_paper_day(truck(22, 500, soc_min=0)))
    with simulating(system.circuit(system.horizon)) as run:
        run.advance({"storage1": Setpoint("22", 0, 0, -4e-15)})
        output = run.outputs()["storage.cosim1_storage1"]
    assert output.stored_kwh == 0


def test_voltages_keep_their_names_when_the_nodes_are_reordered():
    system = open_system(on_paper_day(truck(22, 500)))
    with simulating(system.circuit(system.horizon)) as run:
        run.advance({"storage1": Setpoint("22", 0, 0, 500)})
        before = run.dss.Circuit.YNodeOrder()
        run.dss.Text.Commands("edit line.17-18 enabled=no\nedit line.18-33 enabled=yes")
        run.advance({"storage1": Setpoint("18", 200, 0, 500)})
        assert run.dss.Circuit.YNodeOrder() != before
        named = voltages_of(run.dss, [(bus, str(node)) for bus, node, _ in system.network.points])
        assert run.voltage_pu() == pytest.approx(named)


def test_a_study_leaves_the_working_folder_as_it_was(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cosim.simulate("scene1")
    assert os.path.samefile(".", tmp_path)  # noqa: PTH121
    assert not list(tmp_path.iterdir())


def test_a_step_with_no_solution_is_named_and_exits_3(cli, tmp_path):
    (tmp_path / "master.dss").write_text(
        "new circuit.x basekv=12.47\nnew line.l bus1=sourcebus bus2=b r1=5 x1=5 r0=5 x0=5\n"
        "new load.l bus1=b kv=12.47 kw=1000 vminpu=0 vlowpu=0\nset voltagebases=[12.47]\ncalcv\n"
    )
    (tmp_path / "s.toml").write_text(
        'format = 1\n[feeder]\nmaster = "master.dss"\n[load]\nprofile = [1, 1, 40]\n'
    )
    run = cli("simulate", "s.toml", "--out", "out")
    assert run.exit_code == 3
    assert "did not converge at hour 2" in run.stderr
    assert not (tmp_path / "out").exists()


def test_a_slow_step_is_retried_and_still_replays(tmp_path):
    (tmp_path / "master.dss").write_text(
        "new circuit.x basekv=10 r1=0 x1=1e-6 r0=0 x0=1e-6\n"
        "new line.l bus1=sourcebus bus2=b r1=5 x1=0 r0=5 x0=0 c1=0 c0=0\n"
        "new load.l bus1=b kv=10 kw=1000 pf=1 vminpu=0 vlowpu=0\nset voltagebases=[10]\ncalcv\nset tolerance=1e-10\n"
    )
    data = {"feeder": {"master": "master.dss"}, "load": {"profile": [1, 4.995, 1]}}
    result = cosim.simulate(cosim.build_scenario(data, tmp_path))
    two_bus_solution = (1 + np.sqrt(1 - 4 * 0.05 * np.array([1, 4.995, 1]))) / 2
    assert result.steps["v_min_pu"].tolist() == pytest.approx(two_bus_solution, abs=1e-6)
    assert "Hour 1 converged only on a retry." in result.summary["notes"]
    assert replay_error(result) < 1e-6


def test_a_new_thread_can_use_the_engine_after_the_environment_has_grown():
    program = """
import os, threading
os.environ["BEFORE"] = "1"
import cosim
cosim.simulate("scene1")
os.environ.update({f"AFTER_{k}": "x" * k for k in range(500)})
threading.Thread(target=lambda: print(cosim.simulate("scene1").summary["steps"])).start()
threading.enumerate()[-1].join()
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "24\n"


@pytest.mark.parametrize(("start_hour", "minutes"), [(0, 60), (7, 60), (8759.5, 15), (23, 1)])
def test_each_step_gets_its_own_profile_values_wherever_the_clock_starts(start_hour, minutes):
    shares = np.linspace(0.1, 1, 31)
    time, plant = (
        {"start_hour": start_hour, "step_minutes": minutes},
        {"bus": 9, "kw": 100, "profile": shares[::-1]},
    )
    steps = cosim.simulate(
        cosim.build_scenario(FULL_LOAD | {"time": time, "load": {"profile": shares}, "pv": [plant]})
    ).steps
    assert steps["load_kw"].tolist() == pytest.approx(3715 * shares, abs=0.01)
    assert steps["pv_kw"].tolist() == pytest.approx(100 * shares[::-1], abs=0.001)
