"""The example own_data from its files to its result, against those files as pandas reads them."""

import json
import re
import tomllib
from functools import cache
from io import StringIO

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.shipped import SCENARIOS
from tests.synthetic_exports import FOLDER, ZONE, exports

HOURS = pd.date_range("2025-10-31", periods=72, freq="h", tz=ZONE)
QUICK = ["--particles", 4, "--iterations", 2, "--no-polish", "--workers", 1]


@cache
def result():
    return cosim.simulate("own_data")


def record(key):
    (found,) = (each for each in result().summary["inputs"] if each["key"] == key)
    return found


def on_the_clock(table, column):
    return table.set_index(pd.DatetimeIndex(table[column]).tz_localize(ZONE, ambiguous="infer"))


def hourly(values):
    return values.resample("h").mean()[HOURS].to_numpy()


@pytest.mark.parametrize("name", ["scada.csv", "meters.csv", "weather.csv", "prices.csv", "streets.geojson"])
def test_the_shipped_files_are_the_generators(name):
    shipped, generated = (FOLDER / name).read_text(), exports()[name]
    if name.endswith(".geojson"):
        assert json.loads(shipped) == json.loads(generated)
        return
    tables = [
        pd.read_csv(StringIO(text), skiprows=2 * (name == "weather.csv")) for text in (shipped, generated)
    ]
    pd.testing.assert_frame_equal(*tables, rtol=0.01, atol=0.11)


def test_the_import_and_the_new_plant_add_up_to_the_scada_readings_but_for_losses():
    measured_kw = 1000 * hourly(
        on_the_clock(pd.read_csv(FOLDER / "scada.csv"), "Timestamp")["P (MW)"].interpolate()
    )
    steps = result().steps
    is_dark = steps["pv_kw"] == 0
    assert steps["import_kw"][is_dark].to_numpy() == pytest.approx(measured_kw[is_dark], rel=0.005)
    assert (steps["import_kw"] + steps["pv_kw"]).to_numpy() == pytest.approx(measured_kw, rel=0.1)
    read = record("load.measured")
    assert (read["peak"], read["energy"]) == pytest.approx((measured_kw.max(), measured_kw.sum()))
    assert (read["file_unit"], read["interval_minutes"], read["filled"]) == ("MW", 15, 2)
    assert (read["first"], read["last"]) == ("2025-10-30 00:00", "2025-11-04 00:00")


def test_the_meters_are_summed_in_the_hour_that_their_stamps_end():
    rows = pd.read_csv(FOLDER / "meters.csv")
    starts = pd.DatetimeIndex(rows["time"]).tz_convert(ZONE) - pd.Timedelta(minutes=30)
    kw = 2 * hourly(rows["kWh"].groupby(starts).sum())
    assert result().table("steps_inputs")["load.meters"].to_numpy() == pytest.approx(kw)
    assert record("load.meters")["columns"] == ["24", "25", "32"]


def test_each_steps_time_finds_its_price_in_the_markets_file():
    prices = on_the_clock(pd.read_csv(FOLDER / "prices.csv").query("Name == 'VALLEY'"), "Time Stamp")
    detail = result().table("steps_detail")
    times = pd.to_datetime(detail["time"], utc=True)
    assert times.tolist() == HOURS.tolist()
    assert detail["price"].to_numpy() == pytest.approx(prices["LBMP ($/MWHr)"][times].to_numpy() / 1000)


def test_the_sun_is_highest_an_hour_earlier_on_the_clock_once_that_has_gone_back():
    steps = result().steps
    clock = pd.to_datetime(steps["local_time"])
    noons = [
        np.average(clock.dt.hour[day] + 0.5, weights=steps["pv_kw"][day])
        for day in (clock.dt.day == 1, clock.dt.day == 2)
    ]
    assert noons == pytest.approx([13, 12], abs=0.15)


def test_a_dated_schedule_replays_on_the_results_own_scenario(cli):
    assert cli("dispatch", "own_data", "--out", "first", *QUICK).exit_code == 0
    run = cli("simulate", "first/scenario.toml", "--schedule", "first/schedule.csv", "--out", "again")
    assert run.exit_code == 0, run.output
    first, again = cosim.load_result("first"), cosim.load_result("again")
    assert first.schedule["kw"].abs().max() > 100
    assert again.schedule["time"].tolist() == first.schedule["time"].tolist()
    assert again.steps["import_kw"].to_numpy() == pytest.approx(first.steps["import_kw"], abs=0.5)
    assert again.summary["bill"] == pytest.approx(first.summary["bill"], rel=1e-4)


@pytest.mark.parametrize("study", ["dispatch", "plan", "hosting"])
def test_notes_on_the_files_are_printed_before_the_search(cli, monkeypatch, study):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"cosim.studies.{study}.{study}", interrupted)
    run = cli(study, "own_data", "--workers", 1)
    assert run.exit_code == 130
    assert "Note: own_data/scada.csv: 2 readings missing" in run.stdout


def test_each_note_is_printed_once_and_kept_in_the_summary(cli):
    said = cli("simulate", "own_data", "--out", "out").stdout.splitlines()
    notes = cosim.load_result("out").summary["notes"]
    assert sorted(line for line in said if line.startswith("Note: ")) == sorted(
        f"Note: {note}" for note in notes
    )
    assert {note for each in result().summary["inputs"] for note in each["notes"]} <= set(notes)


def test_the_manuals_steps_are_the_examples_own_lines():
    example = tomllib.loads((SCENARIOS / "own_data.toml").read_text())
    page = (SCENARIOS.parent / "docs" / "own-data.md").read_text(encoding="utf-8")
    shown = tomllib.loads("".join(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)))
    assert shown == {table: example[table] for table in ("time", "load", "pv", "tariff", "roads")}
