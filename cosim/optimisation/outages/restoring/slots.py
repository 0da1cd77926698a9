"""An outage's time, cut into slots in which nothing changes."""

import math
from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

from cosim.simulation.outages.contingency import Contingency

SAME_HOUR = 1e-7


class OutageSlot(NamedTuple):
    hour: float  # its start, counted from the start of the case
    hours: float
    step: int
    is_warning: bool  # whether it lies before the outage
    has_crews: bool  # whether every switch can be operated


class StepClock(NamedTuple):
    """The steps of a case. Each run of `cycle` steps repeats before and after itself."""

    step_hours: float
    cycle: int

    def step_at(self, hour: float, start_hour: float) -> int:
        """The step at `hour`, for an outage that starts at `start_hour`."""
        first = math.floor(start_hour / self.step_hours + SAME_HOUR)
        step = math.floor(hour / self.step_hours + SAME_HOUR)
        return first - first % self.cycle + step % self.cycle


def slots_of(
    contingency: Contingency,
    start_hour: float,
    clock: StepClock,
    tick_hours: float | None,
    moments: Iterable[float] = (),
) -> list[OutageSlot]:
    """From the warning to the repair.

    Args:
        tick_hours: The length of a slot. With None, slots end with the steps, when the crews have switched,
            and at the hours `moments`.
    """
    known_hour = start_hour - contingency.warning_hours
    end_hour = start_hour + contingency.hours
    switched_hour = start_hour + contingency.switching_hours
    spacing = tick_hours or clock.step_hours
    grid = [k * spacing for k in range(math.ceil(known_hour / spacing), math.ceil(end_hour / spacing))]
    inner = [start_hour, *grid] if tick_hours else [start_hour, switched_hour, *grid, *moments]
    edges = [known_hour]
    for hour in sorted(inner):
        if edges[-1] + SAME_HOUR < hour < end_hour - SAME_HOUR:
            edges.append(hour)
    return [
        OutageSlot(
            hour=hour,
            hours=until - hour,
            step=clock.step_at(hour, start_hour),
            is_warning=hour < start_hour - 2 * SAME_HOUR,
            has_crews=hour > switched_hour - 2 * SAME_HOUR,
        )
        for hour, until in pairwise([*edges, end_hour])
    ]
