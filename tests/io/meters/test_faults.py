import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.errors import InputError
from cosim.io.series.align import align
from tests.io.meters.meter_files import assert_holds, long, notes, read, saved, study, wide

FIRST_DAY = study("2025-01-13", 24)
SECOND_DAY = study("2025-01-14", 24)


def without(rows):
    frame = wide()
    frame.iloc[rows, 0] = np.nan
    return frame


@pytest.mark.parametrize("mark", [None, "", "#N/A", "Null", " n.a. ", "-9999"])
def test_a_gap_stays_a_gap_and_is_named(tmp_path, mark):
    frame = without([5, 6])
    table = long(frame).dropna() if mark is None else long(frame)
    readings = read(saved(tmp_path, table, na_rep=mark or ""))
    assert_holds(readings, frame)
    assert 'gaps in "007", with 2 missing' in notes(readings)


def test_a_meter_that_starts_late_stops_only_a_study_that_needs_it(tmp_path):
    path = saved(tmp_path, long(without(slice(0, 10))).dropna())
    readings = read(path, fill="interpolate")
    assert 'start late in "007", as late as 2025-01-13 05:00' in notes(readings)
    assert align(readings, SECOND_DAY).values.shape == (24, 2)
    with pytest.raises(InputError, match=r'a gap in "007".*`incomplete = "skip"`'):
        align(readings, FIRST_DAY, "interpolate")
    assert read(path, SECOND_DAY, incomplete="skip").names == ("007", "12")
    skipped = read(path, FIRST_DAY, incomplete="skip")
    assert_holds(skipped, wide()[["12"]])
    assert 'unmetered: "007"' in notes(skipped)


def test_a_meter_whose_gap_can_be_filled_is_not_skipped(tmp_path):
    path = saved(tmp_path, without([5]))
    assert read(path, FIRST_DAY, unit="kW", incomplete="skip").names == ("12",)
    assert read(path, FIRST_DAY, unit="kW", incomplete="skip", fill="interpolate").names == ("007", "12")


def test_a_load_lacks_a_reading_where_one_of_its_meters_does(tmp_path):
    frame = without([5])
    readings = read(saved(tmp_path, frame), unit="kW", loads={"007": "a", "12": "a"})
    assert_holds(readings, frame.sum(axis=1, skipna=False).to_frame("a"))


def test_a_repeat_counts_once_and_a_contradiction_not_at_all(tmp_path):
    table = long(wide())
    readings = read(saved(tmp_path, pd.concat([table, table.iloc[[3]], table.iloc[[5]].assign(kW=99.5)])))
    assert_holds(readings, without([5]))
    assert "Each counts once" in notes(readings)
    assert "other values (1, the first at 2025-01-13 02:30)" in notes(readings)
    assert 'more than once are "007"' in notes(readings)
    assert_holds(read(saved(tmp_path, pd.concat([table, table]))), wide())


def test_dropouts_stand_with_a_note_unless_they_are_called_missing(tmp_path):
    frame = without([4, 10, 11])
    path = saved(tmp_path, frame.fillna(0))
    readings = read(path, unit="kW")
    assert_holds(readings, frame.fillna(0))
    assert (
        '"007": 3 readings of exactly 0. The longest run is from 2025-01-13 05:00 to 2025-01-13 06:00'
        in notes(readings)
    )
    assert read(path, SECOND_DAY, unit="kW").notes == ()
    assert_holds(read(path, unit="kW", zeros="missing"), frame)


def test_export_is_kept_and_named(tmp_path):
    readings = read(saved(tmp_path, wide() * [1, -1]), unit="kW")
    assert_holds(readings, wide() * [1, -1])
    assert 'taken as export, in "12"' in notes(readings)


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_an_hourly_meter_among_half_hourly_ones_keeps_its_energy(tmp_path, stamp):
    hourly = wide(periods=48, freq="h")[["007"]]
    parts = [own.shift(int(stamp == "end"), freq=own.index.freq) for own in (hourly, wide()[["12"]])]
    readings = read(saved(tmp_path, pd.concat([long(own, "kWh") for own in parts])), stamp=stamp)
    assert_holds(readings, (wide() * 2).assign(**{"007": hourly["007"].to_numpy().repeat(2)}))
    assert 'longer than 30 minutes in "007"' in notes(readings)


def test_a_meter_that_was_read_hourly_at_first_keeps_its_energy(tmp_path):
    hourly = wide()[:48].resample("h").sum()
    readings = read(saved(tmp_path, pd.concat([hourly[:12], wide()[24:]])), unit="kWh")
    np.testing.assert_allclose(readings.values[:24], hourly[:12].to_numpy().repeat(2, axis=0))
    np.testing.assert_allclose(readings.values[24:], 2 * wide()[24:])


def test_a_register_is_not_taken_for_the_energy_of_an_interval(tmp_path):
    register = wide().cumsum().shift(fill_value=0) + 5000
    path = saved(tmp_path, register)
    with pytest.raises(InputError, match=r"as a register does. Add `cumulative = true`"):
        read(path, unit="kWh")
    np.testing.assert_allclose(read(path, unit="kWh", cumulative=True).values, 2 * wide()[:-1])
    assert_holds(read(path, unit="kWh", cumulative=False), register * 2)
    register.iloc[50:, 0] -= 5000
    readings = read(saved(tmp_path, register), unit="kWh", cumulative=True)
    np.testing.assert_allclose(readings.values, 2 * without([49])[:-1])
    assert 'falls back in "007"' in notes(readings)


def test_a_scenario_gets_each_loads_mean_kw_in_each_step(tmp_path):
    (tmp_path / "data").mkdir()
    saved(tmp_path / "data", long(wide(), "kWh"))
    (tmp_path / "map.csv").write_text("meter,load\n007,a\n12,b\n")
    (tmp_path / "study.toml").write_text(
        'format = 1\n[feeder]\nmaster = "ieee33"\n[time]\nstart = 2025-01-14T00:00:00\nsteps = 24\n'
        '[load]\nmeters = { file = "data/meters.csv", loads = "map.csv" }\n'
    )
    meters = cosim.load_scenario(tmp_path / "study.toml").to_dict()["load"]["meters"]
    hourly = wide().loc["2025-01-14"].resample("h").sum()
    np.testing.assert_allclose(pd.DataFrame(meters)[["a", "b"]], hourly)
