"""The feeder in later years, as its load and PV grow: with nothing done, and with what a study has chosen."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.finance.cash_flow import Running
from cosim.io.tables.schedule import ScheduleTable
from cosim.scenario.case import Case
from cosim.simulation import verdict
from cosim.simulation.cases import representative_cases
from cosim.simulation.demand_charges import at_base_tiers, with_own_charges
from cosim.simulation.metrics import running_cost
from cosim.simulation.policies import Policy, following, idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.workers import Workers, open_workers

if TYPE_CHECKING:
    from cosim.optimisation.outages.lost_load import RestoredYear


class InYear(NamedTuple):
    """What the replay of one year gave."""

    holds: bool
    running: Running | None  # None if it cannot be scored
    figures: dict[str, float]  # by their columns in years.csv
    failure: dict[str, Any] | None = None  # as `verdict.failure` gives it


NOT_SOLVED = InYear(holds=False, running=None, figures={})


def measured(system: System, series: TimeSeries) -> InYear:
    """Of the replay of a whole horizon of `system`."""
    figures = {
        "voltage_offset": float(series.weight @ series.voltages.offset),
        "steps_out_of_band": int(np.sum(series.voltages.offset > 0)),
        **_extremes([series]),
    }
    failure = verdict.failure(system, series)
    return InYear(failure is None, running_cost(system.spec, series), figures, failure)


def _tested(found: InYear, system: System, policy: Policy, workers: Workers | None = None) -> InYear:
    """With a `hold_share`, a year holds only if `policy` also holds on that share of its fresh days."""
    if not (found.holds and system.spec.hold_share):
        return found
    from cosim.optimisation.robust.shares import share_on_fresh_days

    with nullcontext(workers) if workers else open_workers(1) as own:
        return found._replace(holds=share_on_fresh_days(system, policy, own)["met"])


def _extremes(replays: Sequence[TimeSeries]) -> dict[str, float]:
    return {
        "v_min_pu": min(float(series.voltages.lowest_pu.min()) for series in replays),
        "v_max_pu": max(float(series.voltages.highest_pu.max()) for series in replays),
        "max_loading": max(
            float(series.max_loading.max()) if series.has_ratings else np.nan for series in replays
        ),
    }


def first_failing_year(holds: Callable[[int], bool], years: Sequence[int]) -> int | None:
    """By bisection, which takes it that what has failed goes on failing.

    Args:
        holds: Whether a year holds.
        years: To be tried first, from year 0 up. None is returned if they all hold.
    """
    failing = next((year for year in years if not holds(year)), None)
    if not failing:
        return failing
    holding = max(year for year in years if year < failing)
    while failing - holding > 1:
        middle = (holding + failing) // 2
        if holds(middle):
            holding = middle
        else:
            failing = middle
    return failing


class DoingNothing:
    """The feeder with nothing bought, no control acting and its switches as built. Each year is replayed once.

    Studies of one scenario can share one.
    """

    def __init__(self, system: System, today: TimeSeries | None = None) -> None:
        """`today` is its replay in year 0, if there is one already."""
        self.system = system.today().base_case().but(switches=None)
        self.years: dict[int, InYear] = {}
        self.restored: dict[int, RestoredYear] = {}  # by year: restorations whose "before" is this feeder
        self._replays: dict[int, TimeSeries | SolveError] = {} if today is None else {0: today}

    def series(self, year: int) -> TimeSeries:
        """The replay after `year` years of growth. Raises `SolveError` if it does not converge."""
        if year not in self._replays:
            try:
                series = replay(self.system.in_year(year), idle)
                self._replays[year] = replace(series, case=self.system.horizon)  # grown meters are large
            except SolveError as error:
                self._replays[year] = error
        found = self._replays[year]
        if isinstance(found, SolveError):
            raise found
        return found

    def in_year(self, year: int) -> InYear:
        """Its verdict and costs after `year` years of growth."""
        if year not in self.years:
            try:
                later = self.system.in_year(year)
                self.years[year] = _tested(measured(later, self.series(year)), later, idle)
            except SolveError:
                self.years[year] = NOT_SOLVED
        return self.years[year]


# Gives a year's replay of what a study has chosen. It may raise `SolveError`.
Rerun = Callable[[int], InYear]


def left_idle(system: System, year: int) -> InYear:
    """For equipment that needs no dispatch."""
    later = system.in_year(year)
    return _tested(measured(later, replay(later, idle)), later, idle)


def dispatched_again(system: System, today: Sequence[ScheduleTable], workers: Workers, year: int) -> InYear:
    """With a new dispatch, which starts from the schedules of `today`."""
    later = at_base_tiers(system.in_year(year))
    from cosim.optimisation.dispatch import dispatch_again
    from cosim.optimisation.robust.schedule import robust_dispatch

    if later.spec.is_robust:
        solved = robust_dispatch([later], workers, today[0]).solved
    else:
        solved = dispatch_again(later, today, workers)
    policy = following(later, [each.table for each in solved])
    return _tested(measured(later, replay(later, policy)), later, policy, workers)


class _DayAlone(NamedTuple):
    """One day of a long study, dispatched alone."""

    schedule: ScheduleTable
    series: TimeSeries
    saving: Running  # against doing nothing, as if every day were like it


class OnRepresentativeDays:
    """Later years of a study that is dispatched day by day, from a few of its days.

    A year's saving is today's, from the whole study, plus the change since today on the representative days. It
    holds if they do, and so do the days that are the hardest for doing nothing in that year.
    """

    def __init__(self, system: System, today: InYear, nothing: DoingNothing, workers: Workers) -> None:
        """`today` is of the whole study."""
        self._system = system
        self._today = today
        self._nothing = nothing
        self._workers = workers
        cases, table = representative_cases(nothing.system)
        self._days = [int(day) - 1 for day in table["day"]]
        self._weights = list(cases.weights)
        self._schedules: dict[int, ScheduleTable] = {}  # by day, the first that was found
        self._saving_today = self._saving(self._dispatch(0))

    def __call__(self, year: int) -> InYear:
        days = self._dispatch(year)
        replays = [day.series for day in days]
        holds = all(verdict.holds(self._system.spec, series) for series in replays)
        before_today = self._nothing.in_year(0).running
        before = self._nothing.in_year(year).running
        running = None
        if before and before_today and self._today.running:
            gain = self._saving(days).less(self._saving_today)
            running = before.less(before_today.less(self._today.running)).less(gain)
        return InYear(holds, running, _extremes(replays))

    def _saving(self, days: list[_DayAlone]) -> Running:
        savings = [day.saving for day in days[: len(self._days)]]
        return Running(*np.dot(self._weights, savings).tolist())

    def _dispatch(self, year: int) -> list[_DayAlone]:
        """The representative days, and then any harder ones."""
        base = self._nothing.series(year)
        later = self._system.in_year(year)
        if not later.spec.billing().is_linear:
            later = replace(later, tiers_import_kw=base.import_kw)
        size = later.spec.day_steps
        harder = sorted({step // size for step in _hardest_steps(base)} - set(self._days)) if year else []
        days = [*self._days, *harder]
        spans = [slice(day * size, (day + 1) * size) for day in days]
        cases = with_own_charges(later.horizon, base, spans[: len(self._days)], self._weights)
        cases += [later.horizon[span] for span in spans[len(self._days) :]]
        tasks = [
            (replace(case, tolerance_share=size / later.spec.steps), self._schedules.get(day))
            for day, case in zip(days, cases, strict=True)
        ]
        dispatch = partial(_dispatch_day, later, self._nothing.system.in_year(year))
        found = self._workers.map(dispatch, tasks, f"Dispatching some days of year {year}")
        for day, dispatched in zip(days, found, strict=True):
            self._schedules.setdefault(day, dispatched.schedule)
        return found


def _hardest_steps(base: TimeSeries) -> list[int]:
    voltages = base.voltages
    signs = [-voltages.lowest_pu, voltages.highest_pu, voltages.offset, base.max_loading, -base.import_kw]
    return [int(sign.argmax()) for sign in signs if np.ptp(sign)]


def _dispatch_day(system: System, base_case: System, task: tuple[Case, ScheduleTable | None]) -> _DayAlone:
    case, start = task
    from cosim.optimisation.dispatch import solve_again

    schedule = solve_again(system, (case, start)).table
    series = replay(system, following(system, [schedule]), case=case)
    before = running_cost(base_case.spec, replay(base_case, idle, case=case))
    return _DayAlone(schedule, series, before.less(running_cost(system.spec, series)))
