"""Users' own feeders: two small fixtures, and the public ones where they are at hand."""

import numpy as np
import pytest

import cosim
from cosim.opendss.simulator import simulating
from cosim.simulation.system import open_system
from cosim_controllers.dispatch.particles import decoded
from cosim_controllers.dispatch.swarm_search import initial_swarm
from tests.cases import DATA, PUBLIC_FEEDERS, drafted, lower_layer, truck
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
