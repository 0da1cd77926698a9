import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from tests.io.meters.meter_files import (
    IN_NEW_YORK,
    NEW_YORK,
    assert_holds,
    long,
    notes,
    read,
    saved,
    study,
    wide,
)

# Three days, of which the second has 23 or 25 hours.
CHANGES = {"spring": wide("2025-03-08", 142, tz=NEW_YORK), "autumn": wide("2025-11-01", 146, tz=NEW_YORK)}


@pytest.mark.parametrize("season", CHANGES)
@pytest.mark.parametrize("layout", ["wide", "long", "long, newest first"])
def test_the_local_clock_skips_and_repeats_an_hour(tmp_path, season, layout):
    frame = CHANGES[season].tz_localize(None)
    table = {"wide": frame, "long": long(frame), "long, newest first": long(frame).iloc[::-1]}[layout]
    readings = read(saved(tmp_path, table), IN_NEW_YORK, unit="kW")
    assert_holds(readings, CHANGES[season])
    assert readings.notes == ()


@pytest.mark.parametrize("spelling", [None, "%d/%m/%Y %H:%M %z"])
def test_offsets_place_shuffled_rows_in_the_repeated_hour(tmp_path, spelling):
    table = long(CHANGES["autumn"]).sample(frac=1, random_state=0)
    readings = read(saved(tmp_path, table, date_format=spelling))
    assert_holds(readings, CHANGES["autumn"])
    assert readings.first.hour == 0


@pytest.mark.parametrize("season", CHANGES)
@pytest.mark.parametrize("layout", ["long", "day"])
def test_numbered_intervals_count_through_a_short_or_long_day(tmp_path, season, layout):
    table = long(CHANGES[season])
    table["date"] = table.pop("time").dt.date
    table["period"] = table.groupby(["meter", "date"]).cumcount() + 1
    if layout == "day":
        table = table.pivot(index=["meter", "date"], columns="period", values="kW")
        table = table.reindex(columns=range(1, 51)).reset_index()
    path = saved(tmp_path, table)
    assert_holds(read(path, IN_NEW_YORK, unit="kW"), CHANGES[season])
    if season == "autumn":
        with pytest.raises(InputError, match=r"2025-11-02 has readings for more intervals.*`timezone`"):
            read(path, unit="kW")


def test_a_file_may_have_a_zone_of_its_own(tmp_path):
    frame = wide(tz="UTC")
    plain = frame.tz_localize(None)
    assert_holds(read(saved(tmp_path, plain), IN_NEW_YORK, unit="kW", timezone="UTC"), frame)
    assert_holds(read(saved(tmp_path, plain.rename_axis("time_utc")), IN_NEW_YORK, unit="kW"), frame)


def test_times_that_mark_the_end_move_back_an_interval(tmp_path):
    ends = wide().shift(freq="30min")
    path = saved(tmp_path, ends)
    assert_holds(read(path, unit="kW", stamp="end"), wide())
    assert 'add `stamp = "end"`' in notes(read(path, unit="kW"))
    readings = read(saved(tmp_path, ends.rename_axis("Interval End")), unit="kW")
    assert_holds(readings, wide())
    assert "the end of its interval" in notes(readings)


def test_a_column_of_hours_beside_whole_timestamps_adds_nothing(tmp_path):
    frame = pd.DataFrame(np.full((24, 300), 1.5), wide(periods=24, freq="h").index).rename(columns=str)
    table = long(frame).sort_values("time")  # so that the first rows are all at midnight
    assert_holds(read(saved(tmp_path, table.assign(hour=table["time"].dt.hour))), frame)


def test_of_a_start_and_an_end_the_start_is_taken(tmp_path):
    table = long(wide()).rename(columns={"time": "start"})
    table.insert(0, "end", table["start"] + pd.Timedelta(minutes=30))
    assert_holds(read(saved(tmp_path, table)), wide())


SPELLINGS = {
    "date and clock": lambda times: {
        "date": times.dt.strftime("%d.%m.%Y"),
        "time": times.dt.strftime("%H:%M"),
    },
    "hour ending": lambda times: {"date": times.dt.date, "HE": times.dt.hour + 1},
    "parts": lambda times: {part: getattr(times.dt, part) for part in ("year", "month", "day", "hour")},
    "unix": lambda times: {"timestamp": times.dt.as_unit("s").astype("int64")},
    "excel": lambda times: {"date": (times - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)},
    "seconds late": lambda times: {"time": times + pd.to_timedelta(np.arange(len(times)) % 5, unit="s")},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("rows", ["meter", "time"])
def test_the_time_may_be_spelled_in_many_ways(tmp_path, spelling, rows):
    frame = wide(freq="h")
    table = long(frame).sort_values(rows, kind="stable")
    table = table.assign(**SPELLINGS[spelling](table.pop("time")))
    assert_holds(read(saved(tmp_path, table)), frame)


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
@pytest.mark.parametrize("periods", [48, 96])
def test_day_and_month_are_told_apart_by_the_next_day_or_the_study(tmp_path, spelling, periods):
    frame = wide("2025-02-03", periods)
    assert_holds(read(saved(tmp_path, long(frame), date_format=spelling), study("2025-02-03", 24)), frame)


@pytest.mark.parametrize(
    ("times", "kind", "minutes"),
    [
        ({}, "undated", 60),
        ({"": range(48)}, "undated", 60),
        ({"step": range(48)}, "undated", 60),
        ({"hour": np.arange(48) / 2}, "undated", 30),
        ({"time": wide().index[:48].strftime("%H:%M")}, "day", 30),
    ],
)
def test_rows_with_no_dates_follow_each_other(tmp_path, times, kind, minutes):
    frame = wide(periods=48).reset_index(drop=True)
    readings = read(saved(tmp_path, pd.DataFrame(times | dict(frame))), unit="kWh")
    assert (readings.kind, readings.minutes) == (kind, minutes)
    np.testing.assert_allclose(readings.values, frame * 60 / minutes)
