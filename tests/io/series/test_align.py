from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.errors import InputError
from cosim.io.series.align import align
from cosim.io.series.readings import Readings, StudySteps
from cosim.io.series.stamps import dated_readings

NEW_YORK = ZoneInfo("America/New_York")


def study(start, count=None, minutes=60, zone=NEW_YORK):
    return StudySteps(minutes, count, datetime.fromisoformat(start).replace(tzinfo=zone), zone, True)


def counting(length, minutes=60, **options):
    return Readings("f", ("a",), np.arange(float(length))[:, None], minutes, **options)


def laid(stamps, values, steps, fill=None, **options):
    values = np.array(values, float)[:, None]
    return align(dated_readings("f", ["a"], pd.DatetimeIndex(stamps), values, steps, **options), steps, fill)


@settings(max_examples=60, deadline=None)
@given(st.sampled_from([1, 7, 15, 60, 90, 1440]), st.sampled_from([5, 40, 60, 360]), st.integers(0, 200))
def test_a_step_takes_the_mean_of_its_own_minutes(interval, step, late_minutes):
    values = np.random.default_rng(0).random((3000 // interval + 1, 2))
    steps = study("2025-07-01", 6, step)
    first = steps.start - timedelta(minutes=late_minutes)
    by_minute = np.repeat(values, interval, axis=0)[late_minutes : late_minutes + 6 * step]
    found = align(Readings("f", ("a", "b"), values, interval, "dated", first), steps).values
    assert found == pytest.approx(by_minute.reshape(6, step, 2).mean(axis=1))


@pytest.mark.parametrize(
    "zone", ["America/New_York", "Europe/Dublin", "Australia/Sydney", "America/Santiago"]
)
@pytest.mark.parametrize("written", ["start", "end", "start plus an interval", "newest first", "offsets"])
def test_a_year_by_the_local_clock_is_elapsed_time(zone, written):
    steps = study("2024-01-01", 8784 * 2, 30, ZoneInfo(zone))
    starts = steps.starts()
    half_hour = pd.Timedelta(minutes=30)
    stamps = {
        "end": (starts + half_hour).tz_localize(None),
        "start plus an interval": starts.tz_localize(None) + half_hour,
        "offsets": starts.tz_convert("Asia/Tokyo"),
    }.get(written, starts.tz_localize(None))
    order = slice(None, None, -1 if written == "newest first" else 1)
    stamp = "end" if written in ("end", "start plus an interval") else "start"
    found = laid(stamps[order], np.arange(len(starts))[order], steps, stamp=stamp)
    assert np.array_equal(found.values[:, 0], np.arange(len(starts)))
    assert not found.readings.notes


def test_a_file_with_readings_in_the_skipped_hour_keeps_standard_time():
    stamps = pd.date_range("2025-03-01", "2025-07-02", freq="h")
    found = laid(stamps, stamps.hour + 1, study("2025-07-01T12:00", 1))
    assert found.values.tolist() == [[12]]  # 11:00 in standard time
    assert "standard time all year" in found.readings.notes[0]


@pytest.mark.parametrize("padding", [0, np.nan])
def test_padding_in_the_skipped_hour_is_left_out(padding):
    found = laid(pd.date_range("2025-03-09", periods=5, freq="h"), [5, 6, padding, 7, 8], study("2025-03-09"))
    assert found.values[:, 0].tolist() == [5, 6, 7, 8]
    assert "left out" in found.readings.notes[0]


def test_a_repeated_hour_that_is_there_once_stands_for_both():
    found = laid(pd.date_range("2025-11-02", periods=4, freq="h"), [5, 6, 7, 8], study("2025-11-02"))
    assert found.values[:, 0].tolist() == [5, 6, 6, 7, 8]
    assert "is there once" in found.readings.notes[0]


def test_daily_readings_across_a_change_of_the_clocks_begin_at_their_first_midnight():
    found = laid(pd.date_range("2025-10-01", periods=60), range(60), study("2025-10-01", 25))
    assert found.values[:, 0].tolist() == [0] * 24 + [1]
    assert "an hour off" in found.readings.notes[0]


def test_a_loggers_seconds_are_overlooked_but_a_row_between_two_is_refused():
    stamps = pd.date_range("2025-07-01", periods=6, freq="15min")
    steps = study("2025-07-01", minutes=15)
    late = stamps + pd.to_timedelta([2, -3, 0, 5, -1, 7], unit="s")
    assert laid(late, range(6), steps).values[:, 0].tolist() == list(range(6))
    with pytest.raises(InputError, match="00:22 falls between"):
        laid([*stamps, pd.Timestamp("2025-07-01 00:22")], range(7), steps)


def test_a_repeat_counts_once_if_it_agrees_and_as_a_gap_if_not():
    stamps = pd.date_range("2025-07-01", periods=3, freq="h")[[0, 1, 2, 1]]
    same = laid(stamps, [1, 5, 3, 5], study("2025-07-01"))
    assert same.values[:, 0].tolist() == [1, 5, 3]
    assert "repeat a time with the same values" in same.readings.notes[0]
    with pytest.raises(InputError, match=r"2025-07-01 01:00.*more than once, with different values"):
        laid(stamps, [1, 5, 3, 6], study("2025-07-01"))


def test_only_short_gaps_within_the_study_are_filled():
    hours = [0, 1, 4, 5, 11, 12]
    stamps = pd.Timestamp("2025-07-01") + pd.to_timedelta(hours, unit="h")
    assert laid(stamps, hours, study("2025-07-01", 2)).filled == 0
    with pytest.raises(
        InputError, match=r'from 2025-07-01 02:00 to 2025-07-01 04:00. .*fill = "interpolate"'
    ):
        laid(stamps, hours, study("2025-07-01", 6))
    filled = laid(stamps, hours, study("2025-07-01", 6), "interpolate")
    assert (filled.values[:, 0].tolist(), filled.filled) == (list(range(6)), 2)
    with pytest.raises(InputError, match="only gaps of up to 4 hours"):
        laid(stamps, hours, study("2025-07-01", 13), "interpolate")


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2025-01-01", [0, 1]),
        ("2025-07-01T12:00", [181 * 24 + 11, 181 * 24 + 12]),  # the clocks are an hour ahead
        ("2024-07-01T12:00", [181 * 24 + 11, 181 * 24 + 12]),
        ("2024-02-28T23:00", [58 * 24 + 23, 58 * 24]),
        ("2024-02-29T23:00", [58 * 24 + 23, 59 * 24]),
        ("2024-12-31T23:00", [8759, 0]),
    ],
)
def test_a_typical_year_is_matched_by_month_day_and_standard_hour(start, hours):
    assert align(counting(8760, kind="typical"), study(start, 2)).values[:, 0].tolist() == hours


def test_a_typical_year_in_utc_is_shifted_and_one_of_366_days_skips_its_leap_day():
    assert align(counting(8760, kind="typical", utc_offset_hours=0), study("2025-01-01", 1)).values[0, 0] == 5
    found = align(counting(8784, kind="typical"), study("2025-02-28T23:00", 2)).values
    assert found[:, 0].tolist() == [58 * 24 + 23, 60 * 24]


@pytest.mark.parametrize(("start", "hours"), [("2025-03-09", [0, 1, 3, 4]), ("2025-11-02", [0, 1, 1, 2])])
def test_a_day_follows_the_local_clock(start, hours):
    assert align(counting(24, kind="day"), study(start, 4)).values[:, 0].tolist() == hours


def test_meters_that_fit_the_steps_are_not_copied():
    steps = study("2025-07-01", 96, 15, UTC)
    values = np.ones((96, 50), np.float32)
    readings = dated_readings("f", list(map(str, range(50))), steps.starts(), values, steps)
    assert np.shares_memory(align(readings, steps).values, values)
