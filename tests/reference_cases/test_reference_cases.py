"""Simulations give the frozen figures, and searches are as good as the frozen ones or better."""

import pytest

import cosim
from cosim.shipped import SCENARIOS
from tests.reference_cases.cases import FOLDER, NAMES, frozen_summary, read_toml, run

FIGURES = (
    *("voltage_offset", "v_min_pu", "v_max_pu", "import_kwh", "export_kwh", "loss_kwh", "curtailed_kwh"),
    *("pv_absorption", "pv_penetration", "driven_km", "peak_export_kw", "max_loading", "capital"),
)
COMPARISONS = [name for name in NAMES if read_toml(name, "case.toml")["study"] == "compare"]
REPLAYS = [name for name in NAMES if name not in COMPARISONS]
SEARCHES = [name for name in REPLAYS if read_toml(name, "case.toml")["study"] != "simulate"]


def test_every_shipped_example_is_a_reference_case():
    assert {path.stem for path in SCENARIOS.glob("*.toml")} <= set(NAMES)


@pytest.mark.parametrize("name", REPLAYS)
def test_the_frozen_schedule_gives_the_frozen_figures(name):
    frozen = frozen_summary(name)
    schedule = FOLDER / name / "schedule.csv" if frozen["storage"] else None
    summary = cosim.simulate(FOLDER / name / "scenario.toml", schedule=schedule).summary
    assert summary["followed"]
    for found, right in [(summary, frozen), (summary["before"], frozen["before"])]:
        if right:
            keys = [key for key in FIGURES if right.get(key) is not None]
            assert [found[key] for key in keys] == pytest.approx([right[key] for key in keys], 1e-5, 1e-5)
            assert found["cost"] == pytest.approx(right["cost"], rel=1e-6, abs=0.1)


@pytest.mark.parametrize("name", SEARCHES)
def test_the_search_is_as_good_as_the_frozen_one(name):
    """The margins are those by which one seed differs from another, since rounding steers a swarm."""
    frozen = frozen_summary(name)
    summary = run(name).summary
    assert summary["followed"]
    assert frozen.keys() <= summary.keys()
    if "reliability" in frozen:
        assert summary["before"]["reliability"] == pytest.approx(frozen["before"]["reliability"], rel=1e-4)
        assert summary["reliability"]["ens_kwh"] <= 1.01 * frozen["reliability"]["ens_kwh"]
    for found, right in zip(summary.get("outages", []), frozen.get("outages", []), strict=True):
        assert found["unserved_before_kwh"] == pytest.approx(right["unserved_before_kwh"], rel=1e-4)
        assert found["unserved_kwh"] <= 1.01 * right["unserved_kwh"]
    if "hosting" in frozen:
        for found, right in zip(summary["hosting"], frozen["hosting"], strict=True):
            assert found["kw"] >= 0.998 * right["kw"]
        return
    assert summary["voltage_offset"] <= 1.01 * frozen["voltage_offset"] + 1e-4
    if not frozen["voltage_offset"]:
        assert summary["voltage_offset"] == 0
        assert summary["cost"]["weighted"] <= 1.003 * frozen["cost"]["weighted"]


@pytest.mark.parametrize("name", COMPARISONS)
def test_the_comparison_has_the_frozen_verdict_and_worth(name):
    """Options with storage come from a swarm, and so are held only to their verdict."""
    frozen = frozen_summary(name)
    summary = run(name).summary
    assert frozen.keys() <= summary.keys()
    assert summary["recommended"] == frozen["recommended"]
    for found, right in zip(summary["options"], frozen["options"], strict=True):
        assert found["option"] == right["option"]
        assert found["holds"] >= right["holds"]
        if found["option"] not in ("storage", "mobile"):
            assert found["capital"] == pytest.approx(right["capital"])
            assert found["npv"] == pytest.approx(right["npv"], rel=0.01)
