import pytest

from cosim.report.plotting.date_ticks import date_ticks, midnights
from tests.scenario.test_dates import dates


@pytest.mark.parametrize(
    ("start", "hours", "ticks"),
    [
        ("2025-03-09", 23, {0: "9 Mar", 5: "06:00", 11: "12:00", 17: "18:00", 23: "10 Mar"}),
        ("2025-11-02", 25, {0: "2 Nov", 7: "06:00", 13: "12:00", 19: "18:00", 25: "3 Nov"}),
        ("2025-10-31 12:00", 96, {12: "1 Nov", 36: "2 Nov", 61: "3 Nov", 85: "4 Nov"}),
        ("2024-01-01", 8783, {0: "Jan 2024", 2183: "Apr", 4367: "Jul", 6575: "Oct"}),
        ("2025-07-01 10:03", 0.1, {0: "10:03", 0.1: "10:09"}),
    ],
)
def test_ticks_stand_at_round_times_of_the_local_clock(start, hours, ticks):
    assert date_ticks(dates(start), hours, most=5) == ticks


@pytest.mark.parametrize("days", [1, 3, 5, 6, 10, 29, 45, 70, 100, 200, 365, 1100, 9000])
@pytest.mark.parametrize("most", [6, 14])
def test_every_length_of_study_has_some_ticks_and_room_for_them(days, most):
    assert 2 <= len(date_ticks(dates("2025-01-17 07:00"), 24 * days, most)) <= most


def test_a_day_whose_midnight_is_skipped_starts_at_one():
    starts = midnights(dates("2025-09-06", "America/Santiago"), 48)
    assert [f"{start:%d %H}" for start in starts] == ["06 00", "07 01", "08 00"]
