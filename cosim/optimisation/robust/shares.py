"""Holding on a share of days: how many days are drawn for it, with what margin, and its test on fresh ones.

A schedule holds less often on fresh days than on those that it was made on, and the test has scatter of its own. So
of the failures that a share allows, the search may use only a part.
"""

import math
from functools import partial
from typing import Any

from cosim.errors import SolveError
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.policies import Policy
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.verdict import holds
from cosim.workers import Workers

LEAST_DAYS = 200  # where storage nearly cures the feeder, the mean offset comes from the rarest days
DAYS_BEYOND_QUANTILE = 20
MOST_DAYS_FOR_QUANTILE = 1000
DAYS_BEYOND_SHARE = 30  # a count of this many failures scatters by a fifth
# Of the failures allowed: those that a schedule may have on its own days, and on other days before the test.
PLANNED_FAILURES = 0.35
CHECKED_FAILURES = 0.7
DAYS_PER_TASK = 25
CONFIDENCE = 0.95


def day_count(uncertainty: Uncertainty) -> int:
    """How many days a robust schedule is made on."""
    if uncertainty.robust_draws:
        return uncertainty.robust_draws
    if uncertainty.hold_share:
        return max(round(DAYS_BEYOND_SHARE / (1 - uncertainty.hold_share)), LEAST_DAYS)
    if uncertainty.quantile:
        beyond = max(1 - uncertainty.quantile, DAYS_BEYOND_QUANTILE / MOST_DAYS_FOR_QUANTILE)
        return max(round(DAYS_BEYOND_QUANTILE / beyond), LEAST_DAYS)
    return LEAST_DAYS


def with_margin(share: float, failures_used: float) -> float:
    """The share of days that holds, if only `failures_used` of the failures that `share` allows occur."""
    return 1 - failures_used * (1 - share)


def aimed_quantile(uncertainty: Uncertainty) -> float | None:
    """Of the drawn days' offsets, that a robust schedule minimises. None: their mean."""
    if uncertainty.hold_share:
        return with_margin(uncertainty.hold_share, PLANNED_FAILURES)
    return uncertainty.quantile


def failing_days(
    system: System, policy: Policy, stream: Stream, numbers: range, workers: Workers
) -> list[int]:
    """Of the days with these `numbers`, those that leave the band, pass a limit or do not converge."""
    tasks = [numbers[first : first + DAYS_PER_TASK] for first in range(0, len(numbers), DAYS_PER_TASK)]
    found = workers.map(partial(_failing, system, policy, stream), tasks, "Counting the days that hold")
    return [number for batch in found for number in batch]


def share_interval(count: int, draws: int) -> tuple[float, float]:
    """Clopper-Pearson's confidence interval of a share that was found on `count` of `draws` days."""
    from scipy.stats import binomtest  # slow to import

    interval = binomtest(count, draws).proportion_ci(CONFIDENCE)
    return float(interval.low), float(interval.high)


def share_on_fresh_days(system: System, policy: Policy, workers: Workers) -> dict[str, Any]:
    """The test of `hold_share`, as the summary has it. `policy` must keep nothing from one day to the next."""
    uncertainty = system.spec.uncertainty
    assert uncertainty and uncertainty.hold_share
    draws = max(uncertainty.test_draws, day_count(uncertainty))
    held = draws - len(failing_days(system, policy, Stream.TESTING, range(draws), workers))
    low, high = share_interval(held, draws)
    found = held / draws
    return {
        "asked": uncertainty.hold_share,
        "draws": draws,
        "days_held": held,
        "found": found,
        "low": low,
        "high": high,
        "met": found >= uncertainty.hold_share or math.isclose(found, uncertainty.hold_share),
    }


def _failing(system: System, policy: Policy, stream: Stream, numbers: range) -> list[int]:
    failed = []
    for number in numbers:
        try:
            is_held = holds(system.spec, replay(system, policy, case=drawn_day(system, stream, number)))
        except SolveError:
            is_held = False
        if not is_held:
            failed.append(number)
    return failed
