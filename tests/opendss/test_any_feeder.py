"""Users' own feeders: two small fixtures, and the public ones where they are at hand."""

import shutil

import numpy as np
import pytest

import cosim
from cosim.opendss.linearise.meter import Meter
from cosim.opendss.linearise.sensitivities import linearise_step
from cosim.opendss.simulator import Setpoint, simulating
from cosim.simulation.system import open_system
from cosim_controllers.dispatch.particles import decoded
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.surrogate.prediction import predict
from tests.cases import DATA, PUBLIC_FEEDERS, drafted, fixed, lower_layer, truck
from tests.stock import neutrals_of, replay_error, stock, voltages_of

MIXED, DELTA = DATA / "mixed" / "master.dss", DATA / "delta" / "master.dss"


def bare(master, **more):
    return cosim.build_scenario({"feeder": {"master": master}, **more})


def worst_difference_from_stock(master, mode, steps):
    result = cosim.simulate(bare(master, time={"steps": steps}))
    ours = result.voltages
    dss, worst = stock(master), 0.0
    dss.Text.Commands(f"set maxiterations=100 maxcontroliter=200\nset mode={mode} number=1 stepsize=1h")
    for _, rows in ours.groupby("hour"):
        dss.Solution.Solve()
        found = voltages_of(dss, rows[["bus", "phase"]].to_numpy(), neutrals_of(result))
        worst = max(worst, np.abs(found - rows["pu"]).max())
    return worst


def test_own_shapes_and_controls_act_as_in_stock_opendss():
    assert worst_difference_from_stock(MIXED, "daily", 24) < 1e-6


@pytest.mark.parametrize("master", PUBLIC_FEEDERS, indirect=True)
def test_a_public_feeder_gives_stock_voltages(master):
    assert worst_difference_from_stock(master, "yearly", 2) < 1e-4


def test_neutral_and_dead_nodes_are_left_out():
    phases = cosim.simulate(bare(MIXED)).voltages.groupby("bus")["phase"].unique().map(list)
    assert "dead" not in phases
    assert [phases[bus] for bus in ("shop", "house", "pair", "single")] == [
        ["1", "2", "3"],
        ["1", "2"],
        ["1", "3"],
        ["2"],
    ]


def test_a_delta_feeder_is_read_line_to_line_and_gets_voltage_bases():
    result = cosim.simulate(bare(DELTA, time={"steps": 1}))
    phases = result.voltages.groupby("bus")["phase"].unique().map(list)
    assert [phases[bus] for bus in ("grid", "end", "tap")] == [
        ["1", "2", "3"],
        ["1-2", "2-3", "3-1"],
        ["1-2"],
    ]
    assert 0.9 < result.summary["v_min_pu"] < result.summary["v_max_pu"] < 1.04
    assert any("voltage base" in note for note in result.summary["notes"])


def test_the_feeders_own_plants_and_storage_count():
    result = cosim.simulate(bare(MIXED))
    detail = result.table("steps_detail")
    assert result.steps["pv_kw"].max() == pytest.approx(300, rel=1e-3)
    assert detail.loc[0, ["generator_kw", "storage_kw"]].tolist() == pytest.approx([100, 20], rel=1e-3)
    assert result.steps["load_kw"][0] == pytest.approx(0.4 * 2390 + 200, rel=0.01)


def test_a_load_profile_replaces_the_shapes_and_spares_fixed_loads():
    assert cosim.simulate(bare(MIXED, load={"profile": [0.0, 0.5]})).steps[
        "load_kw"
    ].tolist() == pytest.approx([200, 1395], rel=0.02)


@pytest.mark.parametrize(
    ("master", "stops"),
    [(MIXED, ["c", "single", "house", "pair", "shop", "a"]), (DELTA, ["end", "tap", "mid"])],
)
def test_a_truck_delivers_in_full_on_any_kind_of_bus(master, stops):
    def tour(seen):
        unit, turn = seen.units["t"], min(seen.step // 3, len(stops) - 1)
        return {"t": cosim.Action(kw=20 * (-1) ** turn * (unit.bus == stops[turn]), move_to=stops[turn])}

    result = cosim.simulate(
        bare(master, storage=[truck(stops[0], 30, name="t", hours=50, stops=stops)]), controller=tour
    )
    connected = result.schedule[result.schedule["bus"] != ""]
    assert list(connected["bus"].unique()) == stops
    assert connected["kw"].abs().tolist() == pytest.approx([20] * len(connected), rel=2e-3)
    assert replay_error(result) < 1e-7


def test_the_offset_follows_the_monitored_buses_and_each_levels_band():
    feeder = {
        "master": MIXED,
        "v_min": 0.99,
        "monitor": ["C", "house"],
        "level": [{"kv": 0.208, "v_min": 0.97, "v_max": 1.0}],
    }
    result = cosim.simulate(cosim.build_scenario({"feeder": feeder}))
    expected = 0.0
    for bus, low, high in [("c", 0.99, 1.05), ("house", 0.97, 1.0)]:
        rows = result.voltages[result.voltages["bus"] == bus]
        expected += (
            (((rows["pu"] - rows["pu"].clip(low, high)) / (high - low)) ** 2)
            .groupby(rows["hour"])
            .mean()
            .sum()
        )
    assert result.summary["voltage_offset"] == pytest.approx(expected, rel=1e-4)
    assert expected > 0.1


def test_a_schedule_scores_the_same_after_another_has_moved_the_taps():
    search, _ = lower_layer(cosim.build_scenario(drafted(MIXED, 2)))
    first, other = (
        decoded(search.controls, genes)[0]
        for genes in initial_swarm(search.problem, "pso", 4, 1, 0).position[2:]
    )
    before, between, after = (search.replay(each).measured for each in (first, other, first))
    assert not np.array_equal(before.taps, between.taps)
    assert np.array_equal(before.monitored, after.monitored)


def test_two_open_feeders_do_not_disturb_each_other():
    systems = [open_system(bare(master)) for master in (MIXED, DELTA)]
    circuits = [system.circuit(system.horizon) for system in systems]
    with simulating(circuits[0]) as one, simulating(circuits[1]) as other:
        for _ in range(24):
            one.advance()
            other.advance()
        together = one.voltage_pu()
    assert together == pytest.approx(cosim.simulate(bare(MIXED)).voltages["pu"][-len(together) :], abs=1e-8)


@pytest.mark.parametrize(("master", "bus"), [(MIXED, "c"), (MIXED, "single"), (DELTA, "end")])
def test_one_factorisation_gives_what_probing_solves_give(master, bus):
    search, case = lower_layer(
        bare(master, time={"steps": 1}, storage=[fixed(bus, 100, reactive=True)], limits={"overloads": True})
    )
    system = case.formulation.system
    is_voltage = search.surrogate.limits.is_voltage
    with simulating(system.circuit(system.horizon)) as run:
        run.dss.Text.Command("set tolerance=1e-10")
        meter = Meter(run, case.formulation.monitored)
        run.advance()
        run.dss.Text.Commands("set mode=snap\nset controlmode=off")

        def measure(kw, kvar):
            run.step = 0
            run.advance({"storage1": Setpoint(bus, kw, kvar, stored_kwh=100)})
            return meter.read()

        base = measure(0, 0)
        step = linearise_step(meter, [bus], True)
        for point, setpoint in enumerate([(80, 0), (0, 80)]):
            voltages, imports, errors = (
                80 * table.linear[point] + 80**2 * table.quadratic[point]
                for table in (step.monitored, step.imports, step.errors)
            )
            found = measure(*setpoint)
            moved = (found.monitored - base.monitored)[is_voltage]
            assert voltages[is_voltage] == pytest.approx(moved, abs=1e-4)
            assert base.import_kw + imports.item() == pytest.approx(
                found.import_kw.item(), rel=2e-4, abs=0.02
            )
            assert base.regulator_error + errors == pytest.approx(found.regulator_error, rel=2e-4, abs=0.02)
            assert np.abs(moved).max() > 1e-3


def tap_agreement(scenario):
    """Over random schedules: the share of steps with moved taps, and of those the share predicted right."""
    search, _ = lower_layer(scenario)
    moved, right = [], []
    for genes in initial_swarm(search.problem, "pso", 12, 1, 0).position[1:]:
        schedule = decoded(search.controls, genes)[0]
        reading = search.replay(schedule).measured
        moved += np.any(np.abs(reading.taps - search.surrogate.base_case.taps) > 0.5, axis=1).tolist()
        right += np.all(
            np.abs(reading.taps - predict(search.surrogate.model, schedule)[2][1:]) < 0.5, axis=1
        ).tolist()
    return np.mean(moved), np.array(right)[moved].mean()


@pytest.mark.parametrize("master", [MIXED, DELTA])
def test_the_fast_evaluator_moves_the_taps_as_opendss_does(master):
    moved, right = tap_agreement(cosim.build_scenario(drafted(master, 2)))
    assert moved > 0.1
    assert right > 0.85


@pytest.mark.parametrize("master", ["ieee13", "ieee37", "ieee123"], indirect=True)
def test_the_fast_evaluator_moves_a_public_feeders_taps_as_opendss_does(master):
    moved, right = tap_agreement(cosim.build_scenario(drafted(master, 2)))
    assert moved > 0.1
    assert right > 0.85


@pytest.mark.parametrize("master", ["ieee13", "ieee37", "ieee123"], indirect=True)
def test_planning_lowers_a_public_feeders_offset(master):
    result = cosim.plan(cosim.build_scenario(drafted(master, 4)), particles=6, iterations=4, polish=False)
    assert result.summary["followed"]
    assert result.summary["voltage_offset"] < result.summary["before"]["voltage_offset"]
    assert replay_error(result) < 1e-5


@pytest.mark.parametrize("master", ["ckt5", "ieee8500"], indirect=True)
def test_dispatch_lowers_a_large_feeders_offset(master):
    data = drafted(master, 2)
    data["load"], data["tariff"], data["pv"][0]["profile"] = (
        {"profile": [0.5, 0.5, 1.0]},
        {"price": 0.3},
        [0.6, 1, 0],
    )
    data["storage"] = data["storage"][:1]
    result = cosim.dispatch(cosim.build_scenario(data))
    assert result.summary["voltage_offset"] < result.summary["before"]["voltage_offset"]
    assert replay_error(result) < 1e-5


def test_init_drafts_a_scenario_for_every_study_and_leaves_the_feeder_alone(cli, tmp_path):
    folder = tmp_path / "Réseau nord"
    shutil.copytree(MIXED.parent, folder)
    (folder / "Run.dss").write_bytes(
        b"compile .\\MASTER.DSS\r\nsolve\r\nshow voltages\r\nexport powers ! \xe9\r\n"
    )
    before = {path: path.read_bytes() for path in folder.iterdir()}
    said = cli("init", folder / "Run.dss", "--out", "study/s.toml").stdout
    assert all(words in said for words in ("12.47 kV", "regulator controls: 3", "not energised", "Skipped"))
    assert "EXAMPLE" in (tmp_path / "study/s.toml").read_text(encoding="utf-8")
    quick = ["--particles", 4, "--iterations", 2, "--no-polish"]
    for command in (["simulate"], ["dispatch", *quick], ["plan", *quick], ["hosting", *quick]):
        assert cli(*command, "study/s.toml").exit_code == 0
    assert "never written to" in cli("simulate", "study/s.toml", "--out", folder / "out").stderr
    assert "exists already" in cli("init", folder / "Run.dss", "--out", "study/s.toml").stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    shutil.rmtree(folder)
    first = cosim.load_result("results/s-simulate")
    assert cosim.simulate(first.scenario).summary["import_kwh"] == first.summary["import_kwh"]


def test_a_shape_file_travels_with_the_replay(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "Shape One.CSV").write_text("0.2\n1\n")
    shape = 'new loadshape.s npts=2 interval=1 mult=(file="shape one.csv")'
    script = f'redirect "{DELTA}"\n{shape}\nedit load.mid daily=s\n'
    (tmp_path / "in" / "m.dss").write_text(script)
    result = cosim.simulate(bare(tmp_path / "in" / "m.dss", time={"steps": 2}))
    assert result.steps["load_kw"].diff()[1] == pytest.approx(400, rel=0.05)
    assert replay_error(result) < 1e-7


def test_an_engine_error_keeps_its_file_and_line(tmp_path):
    (tmp_path / "m.dss").write_text("new circuit.x\nredirect lines.dss\n")
    (tmp_path / "lines.dss").write_text("! a comment\nnew line.l bus1=sourcebus bus2=b linecode=missing\n")
    with pytest.raises(cosim.InputError, match=r"lines\.dss, line 2: OpenDSS says: .*missing"):
        cosim.simulate(bare(tmp_path / "m.dss"))
