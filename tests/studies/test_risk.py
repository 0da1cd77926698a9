"""The risk table: the same fresh days for every strategy, with foresight as the floor."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cosim
from cosim.report.contents import Contents
from cosim.report.sections.risk import shortfalls
from cosim.results.folder import ResultFolder
from cosim.studies import risk
from tests.opendss.small_feeders import BASES, TRUNK, scenario

WEAK_LINE = "new line.far bus1=b2 bus2=b3 r1=4 x1=4 r0=4 x0=4 c1=0 c0=0\nnew load.l bus1=b3 kv=12.47 kw=2000 pf=0.95\n"


def test_foresight_is_a_floor_on_each_day_and_the_page_shows_the_droop(tmp_path, monkeypatch):
    kept = []
    try_fresh_days = risk.try_fresh_days
    monkeypatch.setattr(risk, "try_fresh_days", lambda *given: kept.append(try_fresh_days(*given)) or kept[0])
    tables = {
        "load": {"profile": [0.2, 0.5, 1.0, 0.3]},
        "storage": [{"name": "<unit>", "bus": "b3", "kw": 600, "hours": 12}],
        "limits": {"export_kw": 5000},
        "time": {"step_minutes": 360},
        "uncertainty": {"test_draws": 5, "load_deviation": 0.15},
    }
    (tmp_path / "feeder").mkdir()
    given = scenario(tmp_path / "feeder", TRUNK + WEAK_LINE + BASES, **tables)
    result = cosim.dispatch(given, particles=4, iterations=2, workers=1)

    offsets = kept[0].pivot(index="day", columns="strategy", values="offset")
    assert offsets.shape == (5, 6)
    assert offsets["perfect foresight"].tolist() == offsets.min(axis=1).tolist()
    table = result.table("risk").set_index("strategy")
    assert table.index[:3].tolist() == ["idle", "day-ahead schedule", "re-planned each hour"]
    idle = table.loc["idle"]
    assert idle["mean_offset_low"] < idle["mean_offset"] < idle["mean_offset_high"]
    assert table.loc["schedule with droop", "mean_offset"] < idle["mean_offset"]
    page = (result.save(tmp_path / "out").folder / "report.html").read_text(encoding="utf-8")
    assert f"{result.table('droop')['voltage_pu'][1]:.4f}" in page.split("Settings of the droop")[-1]
    assert "<unit>" not in page
    assert risk.BAND_ALONE in result.summary["notes"]
    assert "than with the storage idle" not in page

    worse = result.table("risk")
    worse.loc[worse["strategy"] == risk.DROOP, "mean_offset"] = 2 * idle["mean_offset"]
    worse.to_csv(result.folder / "risk.csv", index=False)
    contents = Contents(ResultFolder(result.folder))
    assert "With droop, the mean offset is higher than with the storage idle." in contents.answer()
    warning = next(next(each for each in contents.on_page if each.name == "droop").introduction())
    assert "before you enter these" in warning
    assert "the mean offset is higher than with the storage idle" in warning


def test_a_strategy_falls_short_only_of_rivals_that_beat_it():
    table = pd.DataFrame(
        {
            "strategy": [risk.IDLE, risk.DAY_AHEAD, risk.ROBUST, risk.DROOP],
            "days_out_of_band": [9, 2, 3, 3],
            "mean_offset": [0.1, 0.5, 0.2, 0.2000001],
        }
    )
    assert shortfalls(table, risk.DROOP, [risk.IDLE, risk.DAY_AHEAD, risk.ROBUST]) == [
        "more days leave the band than on the day-ahead schedule",
        "the mean offset is higher than with the storage idle",
    ]
    assert shortfalls(table, risk.DROOP, [risk.ROBUST]) == []
    assert shortfalls(table, risk.REPLANNED, [risk.IDLE]) == []


def test_the_interval_of_a_mean_of_many_days_is_students():
    offsets = np.random.default_rng(0).normal(1, 0.1, 400)
    expected = stats.t.interval(0.95, 399, offsets.mean(), stats.sem(offsets))
    assert risk.mean_interval(offsets) == pytest.approx(expected, abs=1e-3)


def test_days_that_are_all_alike_give_no_interval():
    assert np.isnan(risk.mean_interval(np.zeros(20))).all()
