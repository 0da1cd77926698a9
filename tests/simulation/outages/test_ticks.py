import pytest

from cosim.simulation.outages.ticks import MOST_TICKS, choose_tick


@pytest.mark.parametrize(
    ("step_hours", "start_hour", "hours", "waits", "has_former", "minutes"),
    [
        (1, 14, 4, [], False, 60),
        (1, 14, 4, [0.5], False, 30),
        (1, 14, 4, [0.5], True, 15),
        (1, 14, 4, [1 / 3], True, 10),
        (1, 14.2, 3.7, [], True, 6),
        (1, 14, 0.33333, [], False, 20),
        (1, 14, 1, [1.1], False, 60),  # switching that comes too late is never done
        (5 / 60, 14, 4, [], True, 5),
        (1, 0, 48, [], True, 30),
        (1, 0, 1000, [0.5], True, 60),
        (24, 30, 6, [], True, 15),
    ],
)
def test_the_tick_is_the_longest_that_gives_the_times_exactly(
    step_hours, start_hour, hours, waits, has_former, minutes
):
    assert 60 * choose_tick(step_hours, start_hour, hours, waits, has_former) == pytest.approx(minutes)


def test_times_that_no_tick_gives_do_not_make_ticks_without_end():
    assert 20.123 / choose_tick(1, 1.2345, 20.123, [0.5], True) <= MOST_TICKS
