import json

import numpy as np
import pytest

import cosim
from cosim.results import files
from tests.cases import fixed, on_paper_day, scene1, truck
from tests.stock import replay_error


@pytest.fixture(scope="module")
def dispatched(tmp_path_factory):
    return cosim.dispatch("truck", out=tmp_path_factory.mktemp("dispatched"))


def test_opendss_delivers_a_dispatch_and_stock_opendss_repeats_it(dispatched):
    assert dispatched.summary["followed"]
    assert dispatched.schedule.groupby("unit")["soc"].last().tolist() == pytest.approx([0.5, 0.5], abs=1e-6)
    assert replay_error(dispatched) < 1e-7


def test_the_costs_add_up_by_hand(dispatched):
    capital, price = 1000 * (733.9 + 609.6), np.array(scene1()["tariff"]["price"])
    parts = [
        0.1018522 * capital,
        0.02 * capital,
        365 * price @ dispatched.steps["import_kw"].clip(lower=0),
        36000,
    ]
    assert list(dispatched.summary["cost"].values()) == pytest.approx(
        [*parts, sum(parts), sum(parts) / 4], rel=1e-6
    )


def test_a_results_scenario_and_schedule_run_again_even_after_excel(cli, tmp_path, dispatched):
    saved = dispatched.schedule.round(2).to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    (tmp_path / "saved.csv").write_bytes(saved.encode("utf-8-sig"))
    for schedule, near in [(dispatched.folder / "schedule.csv", 1e-5), ("saved.csv", 1e-3)]:
        assert (
            cli(
                "simulate", dispatched.folder / "scenario.toml", "--schedule", schedule, "--out", "again"
            ).exit_code
            == 0
        )
        again = cosim.load_result("again").summary["voltage_offset"]
        assert again == pytest.approx(dispatched.summary["voltage_offset"], rel=near)


@pytest.mark.parametrize(
    ("rows", "message", "delivered"),
    [
        ("3,fixed,29,700", 'hour 3: "fixed" gives 418.3 kW of the 700.0 kW asked: it runs empty', 418.323),
        (
            "2,fixed,29,-500\n3,fixed,29,900",
            'hour 3: "fixed" gives 733.9 kW of the 900.0 kW asked: that is its rating',
            733.9,
        ),
        ("2,truck,22,0\n3,truck,18,100", 'hour 3: "truck" cannot be at bus "18" yet', 0),
        ("3,truck,,100", 'hour 3: "truck" delivers nothing while it is on the road', 0),
        ("3,fixed,18,0\n4,fixed,29,0", 'hour 3: "fixed" cannot go to bus "18": it is a fixed unit', 0),
    ],
)
def test_an_impossible_schedule_names_the_steps_and_exits_1(cli, tmp_path, rows, message, delivered):
    (tmp_path / "s.csv").write_text(f"hour,unit,bus,kw\n{rows}\n")
    run = cli("simulate", "truck", "--schedule", "s.csv", "--out", "out")
    assert run.exit_code == 1
    assert message in run.stderr
    assert cosim.load_result("out").schedule.query("hour == 3")["kw"].sum() == pytest.approx(
        delivered, abs=1e-3
    )


def test_names_stay_text_in_every_file(tmp_path):
    name = '=cmd|"x" <script>alert(1)</script> kw=9 $\\é'
    result = cosim.dispatch(on_paper_day(fixed(16, 500, name=name)), out=tmp_path)
    assert ",=cmd" not in (tmp_path / "schedule.csv").read_text(encoding="utf-8").replace('"', "")
    assert "<script>alert" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "kw=9 " not in (tmp_path / "replay.dss").read_text(encoding="utf-8")
    assert set(result.schedule["unit"]) == {name}
    assert cosim.simulate(result.scenario, schedule=tmp_path / "schedule.csv").summary["followed"]


def test_many_voltages_go_to_parquet(monkeypatch):
    small = cosim.simulate("scene1")
    monkeypatch.setattr(files, "MAX_CSV_ROWS", 100)
    monkeypatch.setattr("cosim.simulation.replay.BLOCK_VALUES", 500)
    large = cosim.simulate("scene1")
    assert [path.name for path in large.folder.glob("voltages.*")] == ["voltages.parquet"]
    assert large.voltages["pu"].tolist() == pytest.approx(small.voltages["pu"], abs=1e-8)
    assert (
        large.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
        == small.voltages[["hour", "bus", "phase"]].to_numpy().tolist()
    )
    assert large.steps.equals(small.steps)


def test_a_controller_sees_each_step_and_moves_its_truck():
    seen = []

    def controller(observation):
        seen.append(observation)
        return {
            "t": cosim.Action(kw=100)
            if observation.units["t"].bus == "18" and observation.step < 3
            else cosim.Action(move_to="18")
        }

    result = cosim.simulate(on_paper_day(truck(22, 500, name="t")), controller=controller)
    assert result.schedule["bus"][:3].tolist() == ["", "18", "18"]
    assert seen[0].voltage_pu == {}
    assert seen[2].voltage_pu["18"] == pytest.approx(
        result.voltages.query("hour == 1 and bus == '18'")["pu"].mean()
    )
    assert (seen[2].units["t"].soc, seen[9].price) == pytest.approx((0.5 - 100 / 0.95 / 1000, 0.84))
    assert result.summary["followed"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"truk": 1}, 'Did you mean "truck"'),
        ({"truck": float("nan")}, "finite"),
        ([1], "dict"),
        ({"truck": cosim.Action(move_to="99")}, 'no bus "99"'),
    ],
)
def test_a_controllers_bad_answer_is_named(answer, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.simulate("truck", controller=lambda seen: answer)


@pytest.mark.parametrize("baseline", [cosim.TimeOfUse(), cosim.VoltageDroop()])
def test_a_baseline_keeps_the_limits_and_ends_at_its_starting_charge(baseline):
    result = cosim.simulate("truck", controller=baseline)
    assert result.summary["followed"]
    assert result.schedule["kw"].abs().max() > 100
    assert result.schedule["soc"].tail(2).tolist() == pytest.approx([0.5, 0.5], abs=1e-6)


def test_the_optimised_dispatch_beats_both_baselines(dispatched):
    offsets = dispatched.table("baselines").set_index("strategy")["voltage_offset"]
    assert offsets["optimised"] < offsets["voltage droop"] < offsets["idle"]
    assert offsets["optimised"] < offsets["time of use"]
    assert json.loads((dispatched.folder / "summary.json").read_text())["voltage_offset"] == pytest.approx(
        offsets["optimised"]
    )
