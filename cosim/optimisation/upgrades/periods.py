"""The steps on which a choice of works is judged: some days of the study, in some years."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.costs import OnPeak
from cosim.scenario.case import Case
from cosim.simulation.cases import Stream, drawn_day, representative_cases
from cosim.simulation.replay import spans_of
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats


class PlanningDay(NamedTuple):
    """Steps of the horizon that begin afresh: a day, or all of a short study."""

    steps: slice
    offset_weight: float
    cost_weight: float  # 0 for a day that was added only because it fails
    peaks: tuple[OnPeak, ...] = ()  # its part of the demand charges, where it is picked from a long study
    drawn: int | None = None  # its number among the random days for planning, if it is one


class DayInYear(NamedTuple):
    """A planning day in one year. It carries no more of the study than that, so it is cheap to send."""

    system: System
    case: Case


@dataclass(frozen=True)
class Periods:
    """Each of `days` in each of `years`. Values by step run through the days of one year, then of the next."""

    system: System  # today's, with no storage and no works
    days: tuple[PlanningDay, ...]
    years: tuple[int, ...]  # from 0 up
    hold_years: int  # a later year counts only for its cost

    @cached_property
    def members(self) -> list[DayInYear]:
        return [_period(later, day) for later in map(self.system.in_year, self.years) for day in self.days]

    @cached_property
    def firsts(self) -> list[int]:
        """Where each member begins among the values by step, and last their number."""
        return np.cumsum([0, *(len(member.case) for member in self.members)]).tolist()

    @cached_property
    def offset_weights(self) -> Floats:
        """By step."""
        weights = [day.offset_weight * (year <= self.hold_years) for year in self.years for day in self.days]
        return np.repeat(weights, np.diff(self.firsts))

    @cached_property
    def cost_weights(self) -> Floats:
        """By step. They sum to 1 in each year."""
        weights = np.repeat([day.cost_weight for day in self.days] * len(self.years), np.diff(self.firsts))
        return weights * len(self.years) / weights.sum()

    @property
    def size(self) -> int:
        """The voltages that one run through them gives: a measure of its work."""
        return self.firsts[-1] * len(self.system.network.points)

    def locate(self, step: int) -> tuple[int, int]:
        """The member in which a place among the values by step lies, and the step within it."""
        member = int(np.searchsorted(self.firsts, step, side="right")) - 1
        return member, step - self.firsts[member]

    def with_days(self, numbers: Sequence[int]) -> "Periods":
        """With more days of a long study, counted from 0. They must hold, but stand for no cost."""
        spec = self.system.spec
        share = spec.day_steps / spec.steps
        firsts = [number * spec.day_steps for number in numbers]
        added = [
            PlanningDay(slice(first, min(first + spec.day_steps, spec.steps)), share, 0.0) for first in firsts
        ]
        return replace(self, days=(*self.days, *added))

    def with_drawn_days(self, numbers: Sequence[int]) -> "Periods":
        """With these of the random days for planning. They must hold, but stand for no cost."""
        added = [PlanningDay(slice(0, self.system.spec.steps), 1.0, 0.0, drawn=number) for number in numbers]
        return replace(self, days=(*self.days, *added))

    def whole_study(self) -> "Periods":
        """All the steps of a long study, in the years that must hold. Its offset is that of a mean day."""
        spec = self.system.spec
        everything = PlanningDay(slice(0, spec.steps), spec.day_steps / spec.steps, 1.0)
        years = tuple(year for year in self.years if year <= self.hold_years)
        return replace(self, days=(everything,), years=years)


def planning_periods(system: System, hold_years: int) -> Periods:
    """The whole horizon, its weighted days, or a long study's representative days; today and in later years.

    With growth, the middle of the cash flow's horizon is among the years unless `hold_years` is later, so
    that the savings are seen to grow.
    """
    spec = system.spec
    years = {0}
    if spec.has_growth:
        years |= {hold_years, max(hold_years, math.floor(spec.costs.years / 2))}
    return Periods(system, tuple(_planning_days(system)), tuple(sorted(years)), hold_years)


def _planning_days(system: System) -> list[PlanningDay]:
    if not system.is_rolling:
        return [PlanningDay(span.steps, span.weight, span.weight) for span in spans_of(system)]
    cases, table = representative_cases(system)
    size = system.spec.day_steps
    return [
        PlanningDay(slice((number - 1) * size, number * size), weight, weight, case.peaks)
        for number, weight, case in zip(table["day"].tolist(), cases.weights, cases.members, strict=True)
    ]


def _period(system: System, day: PlanningDay) -> DayInYear:
    if day.drawn is not None:
        return DayInYear(system, drawn_day(system, Stream.PLANNING, day.drawn))
    if day.steps == slice(0, system.spec.steps):
        return DayInYear(system, system.horizon)
    case = system.horizon[day.steps]
    return DayInYear(system.within(case), case)
