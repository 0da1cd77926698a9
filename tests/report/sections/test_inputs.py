import tempfile
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.report.plotting.inputs import mean_day
from cosim.report.view import View
from tests.cases import scene1
from tests.report.test_page_cases import page_of, text_of

ZONE = "Europe/Berlin"
ODD_COLUMN = "<b>$a^{$"


@cache
def spring():
    """Six days over the change of the clocks, with a peak at 18:00 on each, and two plants on one column."""
    times = pd.date_range("2025-03-27", "2025-04-04", freq="30min", tz=ZONE, inclusive="left")
    table = pd.DataFrame({"time": times, "P (MW)": np.where(times.hour == 18, 3.0, 1.0)})
    table[ODD_COLUMN] = np.where(times.hour == 12, 0.5, 0)
    table.loc[times == pd.Timestamp("2025-04-01 18:00", tz=ZONE), "P (MW)"] = 4.0
    table.loc[60, "P (MW)"] = np.nan
    sun = {"file": "data.csv", "column": ODD_COLUMN}
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"start": datetime(2025, 3, 28), "timezone": ZONE, "steps": 144},
        "load": {"measured": {"file": "data.csv", "column": "P", "fill": "interpolate"}},
        "pv": [{"name": name, "bus": "9", "kw": 100, "profile": sun} for name in ("=a", "b")],
    }
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "data.csv"), index=False)
        return cosim.simulate(cosim.build_scenario(data, folder))


def test_the_table_gives_each_files_span_unit_peak_energy_and_what_was_filled():
    text = " ".join(text_of(spring).split())
    assert (
        "load.measured data.csv P (MW) 2025-03-27 00:00 to 2025-04-04 00:00 MW every 30 min "
        "peak 3,500 kW mean 1,087 lowest 1,000 156,500 kWh 1"
    ) in text
    assert "3 full-load h" in text


def test_plants_that_share_a_series_share_a_row_and_a_plot():
    titles = [axes.get_title("left") for axes in spring().figure("inputs").axes[::2]]
    assert titles == ["load.measured", "pv =a: profile and pv b: profile"]


def test_a_files_note_is_on_the_page_once():
    assert text_of(spring).count("data.csv: 1 reading") == 1


def test_a_columns_name_stays_text():
    page = page_of(spring).read_text(encoding="utf-8")
    assert "&lt;b&gt;$a^{$" in page and "<b>" not in page


def test_the_mean_day_follows_the_local_clock():
    view = View(spring())
    day = mean_day(view, view["steps_inputs"]["load.measured"].to_numpy())
    assert day == pytest.approx(np.where(np.arange(24) == 18, 3000 + 500 / 6, 1000))


def test_the_page_dates_the_hardest_step_and_its_day_after_the_clocks_have_changed():
    page = page_of(spring).read_text(encoding="utf-8")
    view = View(spring())
    assert view.when(view.hardest_step) == "2025-04-01 18:00"
    assert "The day from 2025-04-01 01:00 in detail" in page
    assert '"2025-03-30 03:00 ' in page and '"2025-03-30 02:00 ' not in page  # the slider's captions
    axes = spring().figure("envelope").axes[0]
    ticks = {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}
    assert (ticks["30 Mar"], ticks["31 Mar"]) == (48, 71)


def test_a_scenario_that_names_no_file_has_no_such_section():
    result = cosim.simulate(cosim.build_scenario(scene1()))
    assert result.summary["inputs"] == []
    assert "inputs" not in result.figures and "steps_inputs" not in result.tables
    assert "time" not in result.steps
