"""The few days on which thousands of plans are ranked, where each plan has one schedule for them all."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.optimisation.robust import shares
from cosim.optimisation.robust.days import RobustCase, drawn_days, robust_case
from cosim.scenario.case import Case
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import stratified_days
from cosim.simulation.system import System
from cosim.workers import Workers

MOST_DAYS = 40
SLICES = 4
REPLAYS = 4  # of those days, at most, for one plan


class RankingDays(NamedTuple):
    days: list[Case]
    quantile: float | None  # of their offsets, by which plans rank. None: their mean

    def case(self, system: System, workers: Workers) -> RobustCase:
        """These days, ready to be searched for any choice of the buses and sizes of the system's units."""
        drawn = drawn_days(system, self.days, self.quantile, workers)
        return robust_case(drawn, drawn.idle(workers), SLICES)


def ranking_days(system: System, workers: Workers) -> RankingDays:
    """An even sample of the errors; for a `hold_share`, the hardest of the days that must hold."""
    uncertainty = system.spec.uncertainty or Uncertainty()
    if uncertainty.hold_share:
        return RankingDays(hardest_days(system, workers), None)
    count = uncertainty.robust_draws or MOST_DAYS
    return RankingDays(stratified_days(system, count), uncertainty.quantile)


def hardest_days(system: System, workers: Workers) -> list[Case]:
    """Of the days that must hold for a `hold_share`, those that leave the least room above or below in some step.

    The days that need not hold are, in turn, the one with the most offset when nothing is dispatched, and the one
    that strays furthest from the median in any step. A cloud is harmless only until a unit charges through it.
    """
    uncertainty = system.spec.uncertainty or Uncertainty()
    days = stratified_days(system, shares.day_count(uncertainty))
    idle = drawn_days(system, days, shares.aimed_quantile(uncertainty), workers).idle(workers)
    room = np.array([[day.headroom, day.footroom] for day in idle.days])  # (days, 2, steps, columns)
    strayed = np.linalg.norm(np.maximum(np.median(room, axis=0) - room, 0), axis=-1).max(axis=(1, 2))
    by_offset = replace(idle, quantile=None).kept()[::-1]
    in_turn = np.column_stack([by_offset, np.argsort(-strayed, kind="stable")]).ravel()
    given_up = list(dict.fromkeys(in_turn.tolist()))[: len(days) - len(idle.kept())]
    kept = [number for number in by_offset if number not in given_up]
    tightest = room[kept].min(axis=-1).argmin(axis=0)  # a step with no column picks the first, and adds none
    return [days[kept[place]] for place in np.unique([0, *tightest.ravel()])]
