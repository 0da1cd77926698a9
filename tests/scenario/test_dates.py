from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from cosim.scenario.dates import dates_of, day_name, hour_name
from cosim.scenario.time import Time


def dates(start, timezone="America/New_York"):
    return dates_of(Time(start=datetime.fromisoformat(start), timezone=timezone, step_minutes=1))


def test_the_hour_that_the_clock_shows_twice_is_told_apart():
    autumn = dates("2025-11-02")
    assert [autumn.when(hour) for hour in (0, 1, 2, 3, 25)] == [
        "2025-11-02 00:00",
        "2025-11-02 01:00 EDT",
        "2025-11-02 01:00 EST",
        "2025-11-02 02:00",
        "2025-11-03 00:00",
    ]


def test_the_hour_that_the_clock_skips_is_never_named():
    spring = dates("2025-03-09")
    assert [spring.when(hour) for hour in (1, 2, 23)] == [
        "2025-03-09 01:00",
        "2025-03-09 03:00",
        "2025-03-10 00:00",
    ]


@pytest.mark.parametrize(
    "zone", ["America/St_Johns", "Europe/London", "Australia/Lord_Howe", "Asia/Kathmandu"]
)
def test_a_year_of_times_reads_back_as_even_steps(zone):
    table = dates("2024-01-01", zone).added_to(pd.DataFrame({"hour": np.arange(8784.0)}))
    instants = pd.date_range("2024-01-01", periods=8784, freq="h", tz=zone)
    assert table["time"].tolist() == [instant.isoformat(" ") for instant in instants]
    assert table["local_time"].tolist() == [time[:19] for time in table["time"]]


def test_a_clock_with_no_zone_claims_no_offset():
    table = dates("2024-02-28 23:00", None).added_to(pd.DataFrame({"hour": [1 / 3, 1]}))
    assert table.drop(columns="hour").to_dict("list") == {
        "time": ["2024-02-28 23:20:00", "2024-02-29 00:00:00"]
    }


def test_a_row_with_no_hour_has_no_time():
    times = dates("2025-07-01").added_to(pd.DataFrame({"hour": [np.nan, 2]}))["time"]
    assert times.isna().tolist() == [True, False]


def test_days_keep_their_dates_after_the_clocks_go_back():
    table = dates("2025-11-01").added_to(pd.DataFrame({"day": [2, 3, 4]}))
    assert table["date"].tolist() == ["2025-11-02", "2025-11-03", "2025-11-04"]


def test_messages_give_the_date_only_on_a_calendar():
    july = Time(start=datetime(2025, 7, 1))
    assert (hour_name(Time(), 38), day_name(Time(), [0, 2])) == ("hour 38", "day 1, 3")
    assert (hour_name(july, 38), day_name(july, [2])) == ("hour 38 (2025-07-02 14:00)", "day 3 (2025-07-03)")
