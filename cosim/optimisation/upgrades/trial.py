"""A choice of works with its figures, and the order among such choices.

Whatever holds comes first, by least yearly cost. Among the rest the best has the least

    offset x (1 + HAIR x price / the price of the choice with the least offset)

so that a great deal is never bought for a hair of offset, and at equal prices the offset decides.
"""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from cosim.upgrades.work import Work

HAIR = 0.02  # of the offset: what the whole price of the nearest choice must gain
COST_DECIMALS = 2  # yearly costs that agree this far are level, and the fewer works win


class WorksTrial(NamedTuple):
    """Some works, and how the feeder does with them."""

    works: tuple[Work, ...]
    offset: float  # with the penalty for limits, summed over the years that must hold; 0 if it holds
    yearly_cost: float  # beyond doing nothing: the level yearly payment that is worth minus the NPV

    @property
    def holds(self) -> bool:
        return self.offset == 0

    @property
    def price(self) -> float:
        """Of all its works."""
        return sum(work.price for work in self.works)


def nearness(trial: WorksTrial) -> tuple[float, float, int]:
    """A sort key: by offset, then by yearly cost, then by the number of works."""
    return trial.offset, round(trial.yearly_cost, COST_DECIMALS), len(trial.works)


def best_of(trials: Collection[WorksTrial], most_offset: float = math.inf) -> WorksTrial:
    """The best of `trials`. One with more than `most_offset` wins only if all have."""
    nearest = min(trials, key=nearness)
    if nearest.holds or not nearest.price or nearest.offset > most_offset:
        return nearest

    def merit(trial: WorksTrial) -> tuple[float, ...]:
        return trial.offset * (1 + HAIR * trial.price / nearest.price), *nearness(trial)

    return min((trial for trial in trials if trial.offset <= most_offset), key=merit)


def front_below(best: WorksTrial, trials: Iterable[WorksTrial]) -> list[WorksTrial]:
    """Those that cost less than `best` and than any that comes nearer to holding, the nearest first."""
    front = [best]
    for trial in sorted(trials, key=nearness):
        if trial.offset > front[-1].offset and trial.yearly_cost < front[-1].yearly_cost:
            front.append(trial)
    return front[1:]


def ranked(trials: Collection[WorksTrial], most_offset: float = math.inf) -> list[WorksTrial]:
    """The best; the best that builds something, if that is another; then the front of cheaper choices."""
    leaders = [best_of(trials, most_offset)]
    if not leaders[0].works and (building := [trial for trial in trials if trial.works]):
        leaders.append(best_of(building, most_offset))
    return list(dict.fromkeys([*leaders, *front_below(leaders[0], trials)]))
