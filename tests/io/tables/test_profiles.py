import re
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.io.tables.profiles import read_profile


@pytest.fixture
def read(tmp_path):
    def run(content, column="load", step=60, **options):
        (tmp_path / "p.csv").write_text(content, encoding="utf-8")
        return read_profile(tmp_path / "p.csv", column, step, **options).tolist()

    return run


def table(header, times):
    """A load that counts from 0, beside `times`."""
    return f"{header};load\n" + "".join(f"{each};{n}\n" for n, each in enumerate(times))


HALF_HOURS = [datetime(2025, 2, 1) + timedelta(minutes=30 * n) for n in range(96)]
HOURLY_MEANS = [2 * n + 0.5 for n in range(48)]


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("timestamp", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("when", "%Y-%m-%d %H:%M:%S-05:00"),
        ("Zeitstempel", "%d.%m.%Y %H:%M"),
        ("time", "%m/%d/%y %I:%M %p"),
        ("time", "%d-%b-%y %H:%M CET"),
        ("time", "%A, %B %d, %Y %H:%M"),
        ("time", "%a %d %b %Y %H:%M:%S GMT"),
        ("time", "%Y年%m月%d日 %H:%M"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "%Y%m%d%H%M"),
        ("", "%H:%M"),
        ("time", "%H%M"),
        ("interval", "%H:%M - 23:59"),
        ("Date;Time", "%d/%m/%Y;%H:%M"),
        ("Date;Time", "%Y%m%d;%H:%M"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M"),
        ("Year;Month;Day;Hour;Minute", "%Y;%m;%d;%H;%M"),
    ],
)
def test_the_step_is_taken_from_times_in_any_spelling(read, header, spelling):
    times = [re.sub("%(.)", lambda code, t=t: t.strftime(code[0]), spelling) for t in HALF_HOURS]
    assert read(table(header, times), None) == HOURLY_MEANS


@pytest.mark.parametrize(
    ("header", "first", "step"),
    [
        ("hour", 0, 0.5),
        ("hour", 0.5, 0.5),
        ("hour", 1, 0.5),
        ("Time (min)", 0, 30),
        ("seconds", 0, 1800),
        ("date", 45689, 1 / 48),
        ("Beginn", 45689, 1 / 48),
        ("when_utc;time", 1738368000, 1800),
    ],
)
def test_the_step_is_taken_from_numbers_with_a_unit_and_from_serials(read, header, first, step):
    times = ["x;" * header.count(";") + f"{first + n * step:.5f}" for n in range(96)]
    assert read(table(header, times)) == HOURLY_MEANS


def test_a_temperature_or_a_minimum_is_not_taken_for_a_time(read):
    assert read("T,min,load\n12,0.4,1\n11,0.3,2\n15,0.7,3") == [1, 2, 3]


def test_rounded_hours_give_the_exact_step(read):
    assert read(table("hour", [f"{n / 12:.2f}" for n in range(24)])) == [5.5, 17.5]


@pytest.mark.parametrize("kind", ["datetime", "clock"])
def test_a_workbooks_own_times_give_the_step(tmp_path, kind):
    clocks = [time(23), time(23, 30), timedelta(days=1), time(0, 30)]
    book = openpyxl.Workbook()
    for row in [("time", "load"), *zip(clocks if kind == "clock" else HALF_HOURS, range(4), strict=False)]:
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert read_profile(tmp_path / "p.xlsx", "load", 60).tolist() == [0.5, 2.5]


def test_coarser_data_is_held_and_other_ratios_keep_the_energy(read):
    assert read("hour,load\n1,3\n2,6", step=30) == [3, 3, 6, 6]
    assert read("hour,load\n1,3\n2,6", step=40) == pytest.approx([3, 4.5, 6])


def test_without_times_the_step_is_the_given_one_or_the_studys(read):
    assert read("1\n3\n", None) == [1, 3]
    assert read("1\n3\n", None, file_step_minutes=30) == [2]
    assert read(table("step", range(4)), None, step=15) == [0, 1, 2, 3]
    assert read(table("date", ["2025-01-01"] * 2), file_step_minutes=30) == [0.5]


@pytest.mark.parametrize(
    "content",
    ["0,5\n0,25\n1", "Load 2025\n\nkW\n0.5\n0.25\n1", "0,0.5\n1,0.25\n2,1", "0.5 pu\n0.25 pu\n1 pu"],
)
def test_the_only_column_of_values_needs_no_name(read, content):
    assert read(content, None) == [0.5, 0.25, 1]


def test_an_empty_row_is_skipped_where_the_values_fill_a_day(read):
    assert read("1\n" * 12 + "\n" + "2\n" * 12, None) == [1] * 12 + [2] * 12


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M%z", "%d.%m.%Y %H:%M"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", 23),
        ("Europe/London", "2024-10-27", 25),
        ("America/Denver", "2024-03-10", 23),
        ("America/Denver", "2024-11-03", 25),
        ("Australia/Sydney", "2024-04-07", 25),
    ],
)
def test_a_daylight_saving_day_is_taken_as_elapsed_time(read, zone, day, hours, minutes, spelling):
    times = pd.date_range(day, f"{day} 23:59", freq=f"{minutes}min", tz=zone).strftime(spelling)
    assert read(table("time", times)) == np.arange(len(times)).reshape(hours, -1).mean(axis=1).tolist()


@pytest.mark.parametrize("hours", [range(1, 26), [1, 2, *range(2, 25)]])
def test_numbered_hours_may_count_or_repeat_the_extra_hour(read, hours):
    times = [f"11/3/2024;{hour}" for hour in hours] + ["11/4/2024;1"]
    assert read(table("Date;Hour Ending", times)) == list(range(26))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table("hour", [0, 1, 3, 4]), 'p.csv, row 4: a gap of 120 minutes from "1" to "3"'),
        (table("hour", [0, 1, 1, 2]), 'row 4: "1" repeats'),
        (table("hour", [0, 0]), 'row 3: "0" repeats'),
        (table("hour", [0, 1, 3, 2, 4, 5]), 'row 5: "2" comes after "3"'),
        (table("hour", [3, 2, 1]), "out of order"),
        (table("hour", [5, 6, 7]), 'row 2: "hour" starts at 5'),
        (table("time", [f"2024-03-17 {h}:00" for h in (0, 1, 3, 4)]), "row 4: a gap"),
        (table("time", [f"2024-03-31 {h}:00+01:00" for h in (0, 1, 3, 4)]), "row 4: a gap"),
        (table("time", [f"2024-03-31 {h}:00" for h in (10, 11, 13, 14)]), "row 4: a gap"),
        (table("time", ["0:00", "1:00", "noon"]), 'row 4, column "time": "noon" is not a date or time'),
        (table("time", ["13/01/2025", "01/14/2025"]), "row 3"),
        (table("time", [0, 15, 30, 45]), 'the unit of "time" is not known'),
        (table("when", ["day 1 0:00", "day 1 0:15"]), "is not a date or time"),
        (table("step", [1, 2, 3, 5]), 'row 5: "step" goes from 3 to 5'),
        (table("minute", [0, 30, 60]), "row 4: 3 rows of 30 minutes end part of the way"),
        (table("hour", [0, 10**6]), "over the limit of 600,000"),
        ("load\n1\n2\n\n3", "row 4: an empty row"),
        ("\n" + "1\n" * 23, "row 1: an empty row"),
        ("about 0.5\n1\n2", 'row 1, column "column 1": "about 0.5" is not a number'),
        ("load\n-\n1", 'row 2, column "load": "-" is not a number'),
        ("hour,load,pv\n0,1,2", 'any of "load", "pv"'),
        ("1,2,3,4,5,6,7,8", "along a row"),
        ("load\n", "no rows"),
    ],
)
def test_a_profile_with_a_gap_or_a_doubt_is_refused(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, None)


def test_a_given_step_may_not_contradict_the_times(read):
    with pytest.raises(InputError, match="60 minutes apart"):
        read(table("hour", range(4)), file_step_minutes=15)


def test_a_year_of_local_quarter_hours_gives_8760_hours(read):
    times = pd.date_range("2025-01-01", periods=35_040, freq="15min", tz="America/Chicago").tz_localize(None)
    assert read(table("time", times.strftime("%m/%d/%Y %H:%M"))) == [4 * n + 1.5 for n in range(8760)]


@pytest.mark.parametrize(
    "spelling",
    ["6/{}/2025", "{}/6/2025", "06/0{}/25", "0{}.06.2025", "{}.1.2025", "6-{}-2025 0:00", "25-06-0{}"],
)
def test_a_row_a_day_is_read_as_days_in_either_order_of_day_and_month(read, spelling):
    dates = [spelling.format(day) for day in range(1, 8)]
    assert read(table("date", dates)) == np.repeat(range(7), 24).tolist()


@pytest.mark.parametrize("spelling", ["1/{}/2025", "{}/1/2025", "06.{}.2025"])
def test_dates_that_are_as_likely_months_as_days_need_the_step(read, spelling):
    content = table("date", [spelling.format(number) for number in range(1, 8)])
    with pytest.raises(InputError, match=r"row 3.*may be days or months.*step_minutes = 1440"):
        read(content)
    assert read(content, file_step_minutes=1440) == np.repeat(range(7), 24).tolist()


@pytest.mark.parametrize("column", ["load", None])
@pytest.mark.parametrize("units", [",-", "-,-", "h,–", "hh:mm,[-]", ",p.u.", "hours,W/m²"])
def test_a_row_of_units_is_skipped(read, units, column):
    assert read(f"hour,load\n{units}\n0,0.5\n1,0.25", column) == [0.5, 0.25]


def test_percent_in_the_row_of_units_counts_as_in_the_heading(read):
    assert read("hour,load\nh,%\n0,50\n1,25") == [0.5, 0.25]


def test_a_dash_beside_a_time_is_a_missing_value(read):
    with pytest.raises(InputError, match='row 2, column "load": "-" is not a number'):
        read("hour,load\n0,-\n1,0.25")
