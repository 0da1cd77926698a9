"""Small feeders with one trap each. The values in each `right.toml` come from stock OpenDSS, set up by hand."""

import tomllib

import pytest

import cosim
from tests.cases import DATA
from tests.stock import replay_error

CASES = sorted(path.parent for path in (DATA / "small_feeders").glob("*/right.toml"))


def agrees(key, found, right):
    if isinstance(right, dict):
        return right.get("least", found) <= found <= right.get("most", found)
    return found == pytest.approx(right, rel=0 if key.endswith("_pu") else 2e-3, abs=5e-5)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_a_small_feeder_gives_its_right_values(case, cli):
    right = tomllib.loads((case / "right.toml").read_text(encoding="utf-8"))
    scenario = case / "s.toml"
    if not scenario.exists():
        scenario = "draft.toml"
        cli("init", case / "master.dss", "--out", scenario)
    result = cosim.simulate(scenario)
    for key, value in right.get("summary", {}).items():
        assert agrees(key, result.summary[key], value), (key, result.summary[key])
    for name, columns in right.get("tables", {}).items():
        for key, values in columns.items():
            assert result.table(name)[key].tolist() == pytest.approx(values, rel=2e-3)
    if "note" in right:
        assert any(right["note"] in note for note in result.summary["notes"])
    assert result.summary["followed"]
    assert replay_error(result) < 1e-6


def test_the_draft_for_a_year_of_shapes_sees_the_worst_days(cli, tmp_path):
    said = cli("init", DATA / "small_feeders/yearly-one-day/master.dss", "--out", "s.toml").stdout
    assert said.startswith("The feeder's shapes cover a year")
    data = cosim.load_scenario("s.toml").to_dict() | {"pv": [], "storage": []}
    summary = cosim.simulate(cosim.build_scenario(data)).summary
    assert summary["v_min_pu"] == pytest.approx(0.92562, abs=5e-5)
    assert summary["steps_out_of_band"] == 251
    assert "scope" not in summary


def test_a_day_of_a_years_shapes_is_said_before_the_answer(cli, tmp_path):
    said = cli("simulate", DATA / "small_feeders/yearly-one-day/s.toml", "--out", "out").stdout
    for text in (said, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert text.index("other 364 days") < text.index("pu holds")
