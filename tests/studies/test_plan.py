import json
import os
import signal
import subprocess
import sys
import time

import pytest
import tomli_w

import cosim
from cosim import progress
from cosim.optimisation.planning import checkpoint
from tests.cases import BEST_KNOWN, fixed, in_six_steps, on_paper_day, scene1
from tests.stock import replay_error

QUICK = {"particles": 10, "iterations": 6}
SMALL = in_six_steps(
    scene1(
        storage=[
            {"name": "a", "kw_range": [300, 900], "candidates": [9, 16, 30]},
            {"name": "t", "mobile": True, "kw": 400, "stops": [14, 18, 32]},
        ]
    )
)


def answer(result):
    return result.summary["storage"], result.summary["cost"], (result.folder / "schedule.csv").read_bytes()


@pytest.fixture(scope="module")
def unbroken():
    return cosim.plan(cosim.build_scenario(SMALL), workers=1, **QUICK)


@pytest.mark.early
def test_the_papers_scenes_reach_their_targets(cli):
    run = cli("paper")
    assert run.exit_code == 0
    assert all(words in run.stdout for words in ("Table 1", "Held:", "Did not hold:", "assumptions"))
    scenes = {k: cosim.load_result(f"results/paper/scene{k}") for k in (2, 3, 4)}
    assert scenes[2].summary["voltage_offset"] <= 0.0482
    assert scenes[3].summary["voltage_offset"] == scenes[4].summary["voltage_offset"] == 0
    assert scenes[3].summary["cost"]["total"] <= 5.43e6
    assert replay_error(scenes[4]) < 1e-7
    assert (
        cosim.load_result("results/paper").table("convergence_final").groupby("optimizer").size().tolist()
        == [20] * 3
    )


def test_the_number_of_threads_changes_nothing(unbroken):
    assert answer(cosim.plan(cosim.build_scenario(SMALL), workers=3, **QUICK)) == answer(unbroken)


def test_both_evaluators_lead_the_swarm_to_the_same_answer():
    scenario, options = on_paper_day(fixed(16, 600)), {"particles": 6, "iterations": 4, "polish": False}
    fast, slow = (cosim.dispatch(scenario, evaluator=name, **options).summary for name in ("fast", "opendss"))
    assert slow["search"]["opendss_solves"] >= 6 * 4 * 24 > fast["search"]["opendss_solves"]
    assert slow["voltage_offset"] == pytest.approx(fast["voltage_offset"], rel=0.02)


def test_opendss_can_score_the_upper_layer_too():
    scenario = on_paper_day({"kw": 800, "candidates": [2, 16]})
    summary = cosim.plan(scenario, evaluator="opendss", particles=4, iterations=2, workers=1).summary
    assert (summary["storage"][0]["bus"], summary["search"]["evaluator"]) == ("16", "opendss")


def test_exact_planning_bounds_every_siting():
    summary = cosim.plan("scene2", optimizer="exact", time_limit=300).summary
    best = BEST_KNOWN["best single unit"][1]
    assert summary["storage"][0]["bus"] == "16"
    assert 0.98 * best < summary["search"]["lower_bound"] <= best + 1e-6


def test_exact_planning_says_when_it_cannot_enumerate():
    summary = cosim.plan(
        on_paper_day(*[{"kw": 100}] * 3), optimizer="exact", polish=False, time_limit=1, **QUICK
    ).summary
    assert any("too many to enumerate" in note for note in summary["notes"])
    assert summary["search"]["lower_bound"] == 0


def test_the_front_trades_cost_for_offset_and_each_point_is_real():
    result = cosim.plan("tradeoff", **QUICK)
    front = result.table("tradeoff").query("non_dominated")
    assert len(front) >= 4
    assert front["voltage_offset"].is_monotonic_increasing
    assert front["cost_weighted"].is_monotonic_decreasing
    point, data = front.iloc[-1], cosim.load_scenario("tradeoff").to_dict()
    data["storage"] = [
        fixed(point["fixed_bus"], point["fixed_kw"], hours=point["fixed_kwh"] / point["fixed_kw"])
    ]
    alone = cosim.dispatch(cosim.build_scenario(data)).summary
    assert (alone["voltage_offset"], alone["cost"]["total"]) == pytest.approx(
        (point["voltage_offset"], point["cost_total"]), rel=0.01
    )
    assert result.table("runners_up")["bus"].nunique() == 3


def test_dear_storage_is_sized_down_to_what_the_tolerance_needs():
    def scenario(unit):
        data = scene1(storage=[unit], costs={"storage_per_kw": 20000}, search={"offset_tolerance": 0.1})
        return cosim.build_scenario(in_six_steps(data))

    planned = cosim.plan(scenario({"bus": 16, "kw_range": [100, 1500]}), **QUICK).summary
    assert planned["voltage_offset"] <= 0.1
    assert (
        cosim.dispatch(scenario(fixed(16, 0.98 * planned["storage"][0]["kw"]))).summary["voltage_offset"]
        > 0.1
    )


def test_a_fleet_of_six_shares_its_stops():
    result = cosim.plan("fleet", particles=6, iterations=3, polish=False)
    trucks = result.schedule.query("unit.str.startswith('truck') and bus != ''")
    assert result.summary["followed"]
    assert not trucks.duplicated(["hour", "bus"]).any()
    assert result.summary["voltage_offset"] < 0.5 * result.summary["before"]["voltage_offset"]


def interrupted(folder, at="Planning", done=3, **options):
    def listener(label, count, total):
        if label == at and count >= done and not pressed:
            pressed.append(True)
            raise KeyboardInterrupt

    pressed = []
    with progress.heard_by(listener):
        return cosim.plan(cosim.build_scenario(SMALL), out=folder, **QUICK | options)


@pytest.mark.parametrize("at", ["Planning", "Refining the best plans"])
def test_ctrl_c_gives_the_best_so_far_and_resume_ends_as_an_unbroken_run(tmp_path, unbroken, at):
    assert not interrupted(tmp_path, at).summary["finished"]
    resumed = cosim.plan(cosim.build_scenario(SMALL), out=tmp_path, resume=True, **QUICK)
    assert answer(resumed) == answer(unbroken)
    assert not (tmp_path / "checkpoint.json").exists()


def test_an_unfinished_plan_does_not_replace_a_finished_one(tmp_path, unbroken):
    unbroken.save(tmp_path)
    assert interrupted(tmp_path).folder == tmp_path / "unfinished"
    assert answer(cosim.load_result(tmp_path)) == answer(unbroken)


def test_resume_uses_the_checkpoint_and_refuses_a_foreign_or_damaged_one(tmp_path):
    interrupted(tmp_path)
    path, scenario = tmp_path / "checkpoint.json", cosim.build_scenario(SMALL)
    saved = json.loads(path.read_text())
    with pytest.raises(cosim.InputError, match="another scenario, feeder or search settings"):
        cosim.plan(scenario, out=tmp_path, resume=True, seed=1, **QUICK)
    for text, message in [("{", "damaged"), (json.dumps(saved | {"format": 99}), "format 99")]:
        path.write_text(text)
        with pytest.raises(cosim.InputError, match=message):
            cosim.plan(scenario, out=tmp_path, resume=True, **QUICK)
    marked = saved["quick"][0][0]
    path.write_text(json.dumps(saved | {"quick": [[marked, "0.0", "-1.0"]]}))
    interrupted(tmp_path, done=2, resume=True)
    assert [marked, "0.0", "-1.0"] in json.loads(path.read_text())["quick"]


def test_a_full_disk_is_named_and_the_plan_resumes(tmp_path, monkeypatch, unbroken):
    def fill_up(descriptor):
        if (tmp_path / "checkpoint.json").exists():
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "EVERY_SECONDS", 0)
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(cosim.InputError, match="No space left"):
            cosim.plan(cosim.build_scenario(SMALL), out=tmp_path, **QUICK)
    assert [path.name for path in tmp_path.iterdir()] == ["checkpoint.json"]
    assert answer(cosim.plan(cosim.build_scenario(SMALL), out=tmp_path, resume=True, **QUICK)) == answer(
        unbroken
    )


@pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("name", "status", "said"),
    [("SIGINT", 130, "--resume"), ("SIGSEGV", 3, "stopped abruptly (SIGSEGV)"), ("SIGKILL", -9, "")],
)
def test_a_signal_ends_the_command_with_a_message_and_a_checkpoint(tmp_path, name, status, said):
    import psutil

    scenario, out = tmp_path / "scene3.toml", tmp_path / "out"
    scenario.write_text(tomli_w.dumps(in_six_steps(cosim.load_scenario("scene3").to_dict())))
    command = [
        sys.executable,
        "-m",
        "cosim",
        "plan",
        scenario,
        "--particles",
        "8",
        "--iterations",
        "20000",
        "--out",
        out,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        while not (out / "checkpoint.json").exists() and process.poll() is None:
            time.sleep(0.05)
        parent = psutil.Process(process.pid)
        (parent.children()[0] if name == "SIGSEGV" else parent).send_signal(getattr(signal, name))
        output = process.communicate(timeout=120)[0]  # ends only when the child has gone too
    assert process.returncode == status
    assert said in output
    assert "Traceback" not in output
    assert json.loads((out / "checkpoint.json").read_text())["quick"]


def test_a_unit_planned_away_from_its_given_bus_never_goes_back_there():
    moved = {"bus": 16, "kw": 500, "candidates": [2]}
    result = cosim.plan(on_paper_day(moved, moved | {"mobile": True, "stops": [3]}), **QUICK)
    assert result.summary["followed"]
    assert "16" not in set(result.schedule["bus"])
