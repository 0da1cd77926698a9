import json

import numpy as np
import pytest

import cosim
from tests.cases import fixed, on_paper_day, scene1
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


def test_names_stay_text_in_every_file(tmp_path):
    name = '=cmd|"x" <script>alert(1)</script> kw=9 $\\é'
    result = cosim.dispatch(on_paper_day(fixed(16, 500, name=name)), out=tmp_path)
    assert ",=cmd" not in (tmp_path / "schedule.csv").read_text(encoding="utf-8").replace('"', "")
    assert "<script>alert" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "kw=9 " not in (tmp_path / "replay.dss").read_text(encoding="utf-8")
    assert set(result.schedule["unit"]) == {name}
    assert cosim.simulate(result.scenario, schedule=tmp_path / "schedule.csv").summary["followed"]


def test_the_optimised_dispatch_beats_both_baselines(dispatched):
    offsets = dispatched.table("baselines").set_index("strategy")["voltage_offset"]
    assert offsets["optimised"] < offsets["voltage droop"] < offsets["idle"]
    assert offsets["optimised"] < offsets["time of use"]
    assert json.loads((dispatched.folder / "summary.json").read_text())["voltage_offset"] == pytest.approx(
        offsets["optimised"]
    )
