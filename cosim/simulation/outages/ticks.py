"""The equal periods, or ticks, into which a named event is cut."""

import math
from collections.abc import Sequence

FORMER_TICK_HOURS = 0.25  # an island is held for whole ticks, so a longer one would strand energy
USUAL_TICKS = 96  # in a long event, ticks grow so as to stay this few
MOST_TICKS = 288  # even if more would give its times exactly
SHORTEST_TICK_SECONDS = 60
SAME_TICK = 1e-4  # the share of a tick by which a time may miss, as 0.33333 h misses 20 minutes


def ticks_within(hours: float, tick_hours: float) -> int:
    """How many whole ticks fit into `hours`."""
    return math.floor(hours / tick_hours + SAME_TICK)


def ticks_covering(hours: float, tick_hours: float) -> int:
    """How many whole ticks it takes to cover `hours`."""
    return math.ceil(hours / tick_hours - SAME_TICK)


def choose_tick(
    step_hours: float, start_hour: float, hours: float, waits: Sequence[float], has_former: bool
) -> float:
    """The length in hours of an event's ticks: the part of a step that misses its times the least.

    Args:
        start_hour, hours: When the event starts, and how long it lasts.
        waits: Further times that should be whole ticks, in hours after its start.
        has_former: Whether a unit can form an island.
    """
    step_seconds = round(3600 * step_hours)
    most_parts = min(step_seconds // SHORTEST_TICK_SECONDS, MOST_TICKS * step_hours / hours)
    ticks = [
        step_hours / parts for parts in range(1, max(int(most_parts), 1) + 1) if step_seconds % parts == 0
    ]
    longest = max(FORMER_TICK_HOURS, hours / USUAL_TICKS) if has_former else step_hours
    ends = [start_hour + hours, *(start_hour + wait for wait in waits if wait < hours)]

    def missed_seconds(tick: float) -> int:
        early = start_hour - ticks_within(start_hour, tick) * tick
        late = sum(ticks_covering(end, tick) * tick - end for end in ends)
        return round(3600 * (early + late))

    def rank(tick: float) -> tuple[int, float, float]:
        return missed_seconds(tick), max(tick / longest, 1 + SAME_TICK), -tick

    return min(ticks, key=rank)
