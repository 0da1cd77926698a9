"""Backward elimination of a truck's visits: the last pass of a dispatch.

A visit is dropped if the schedule without it, with its powers optimised again, is as good. "As good" is measured
from the schedule before any was dropped, so that small losses cannot add up.
"""

from collections.abc import Iterator
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Ints
from cosim_controllers.controls import ON_ROAD, Controls, Schedule, Store, TravelTable, copy_of, trucks_of
from cosim_controllers.dispatch.grid_search import refine
from cosim_controllers.dispatch.incumbent import Replayed
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import (
    PROMISING_OFFSET,
    PROMISING_SHARE,
    QUICK_COARSEST,
    QUICK_FINEST,
    refine_by_lp,
)
from cosim_controllers.dispatch.search import DispatchSearch
from cosim_controllers.models.routing import count_moves, road_steps, travel_steps
from cosim_controllers.problem import Problem, Scored, evaluate

# Of the offset, and of the cost scale: what all the dropped visits together may have gained. It is the gap at
# which the exact method stops.
ALLOWANCE = 1e-3
ROUNDING = 1e-7  # of the same two


class Powers(Enum):
    """What becomes of the powers on a shorter route."""

    KEPT = auto()
    REFINED = auto()  # by dynamic programming
    BEST = auto()  # and then by linear programming


class Ceiling(NamedTuple):
    """The most offset and cost that are as good as a schedule's."""

    offset: float
    cost: float
    least_offset: float  # with less than this, a schedule is better whatever it costs

    @classmethod
    def above(cls, problem: Problem, found: Scored | Replayed, allowance: float = ALLOWANCE) -> "Ceiling":
        """For `found`. Where the band holds it must go on holding; elsewhere only the offset ranks."""
        objective = problem.objective
        share = allowance + ROUNDING
        if found.offset <= objective.tolerance:
            return cls(objective.tolerance, found.cost + share * objective.cost_scale, -np.inf)
        return cls((1 + share) * found.offset, found.cost + share * objective.cost_scale, found.offset)

    def admits(self, found: Scored | Replayed) -> bool:
        """Whether `found` is as good."""
        return found.offset < self.least_offset or (found.offset <= self.offset and found.cost <= self.cost)


class _Visit(NamedTuple):
    """Steps in a row at one stop, as a half-open range."""

    stop: int
    first: int
    end: int


def drop_needless_trips(search: DispatchSearch, allowance: float = ALLOWANCE) -> None:
    """Give a `search` that has run an answer with fewer moves, if a replay shows it to be as good.

    Args:
        allowance: The share of the offset, and of the cost scale, that counts as no gain.
    """
    start = search.incumbent.best
    if start is None or not _moves(search.controls, start.schedule):
        return
    ceiling = Ceiling.above(search.problem._replace(objective=search.objective), start, allowance)
    is_thorough = search.settings.polish and search.settings.polish_rounds > 0 and not search.mistakes_taps
    # Other powers may move a tap that the model held. The same powers then still lose their idle visits.
    for powers in (Powers.BEST, Powers.KEPT) if is_thorough else (Powers.KEPT,):
        search.correct(start)
        problem = search.problem
        leader = evaluate(problem, copy_of(start.schedule))
        on_model = Ceiling.above(problem, leader, allowance)
        if start.offset <= search.objective.tolerance:
            # The model's offset is then only that of its margin, and less of it is worth no cost.
            on_model = on_model._replace(least_offset=-np.inf)
        shorter = pruned(problem, leader, on_model, powers)
        if shorter is leader:
            return
        replayed = search.replay(shorter.schedule)
        if replayed and not ceiling.admits(replayed) and powers is Powers.BEST:
            search.correct(replayed)
            corrected = refine_by_lp(search.problem, evaluate(search.problem, copy_of(shorter.schedule)))
            replayed = search.replay(corrected.schedule)
        if replayed and ceiling.admits(replayed):
            search.incumbent.prefer(replayed)
            return


def pruned(problem: Problem, best: Scored, ceiling: Ceiling, powers: Powers) -> Scored:
    """`best` without the visits that it can lose and stay under `ceiling`, on the model alone."""
    while (shorter := _without_one_visit(problem, best, ceiling, powers)) is not None:
        best = shorter
    return best


def _without_one_visit(problem: Problem, best: Scored, ceiling: Ceiling, powers: Powers) -> Scored | None:
    """The cheap ways to set the powers are tried on every route before the dear ones."""
    controls = problem.controls
    moves = _moves(controls, best.schedule)
    trials = [evaluate(problem, schedule) for schedule in _shorter_schedules(controls, best.schedule)]
    trials = [each for each in trials if each.value < np.inf and _moves(controls, each.schedule) < moves]
    trials.sort(key=lambda trial: trial.value)
    for trial in trials:
        if ceiling.admits(trial):
            return trial
    if powers is Powers.KEPT:
        return None
    rng = np.random.default_rng(0)
    for trial in trials:
        found = pattern_search(problem, refine(problem, trial, QUICK_COARSEST, QUICK_FINEST, rng))
        is_promising = found.offset < (1 + PROMISING_SHARE) * ceiling.offset + PROMISING_OFFSET
        if powers is Powers.BEST and is_promising and not ceiling.admits(found):
            found = refine_by_lp(problem, found)
        if ceiling.admits(found):
            return found
    return None


def _moves(controls: Controls, schedule: Schedule) -> int:
    return sum(count_moves(store, schedule.point[:, store["control"]]) for store in controls.stores)


def _shorter_schedules(controls: Controls, schedule: Schedule) -> Iterator[Schedule]:
    """`schedule` with one truck's route shortened, in each way. They need `make_feasible`."""
    for truck in trucks_of(controls):
        store = controls.stores[truck]
        route = schedule.point[:, store["control"]]
        visits = _visits(store, route)
        # Each visit between the first and the last, and then all of them at once.
        ends = list(zip(visits, visits[2:], strict=False))
        if len(ends) > 1:
            ends.append((visits[0], visits[-1]))
        for before, after in ends:
            for direct in _direct_routes(controls.travel, route, before, after):
                shorter = copy_of(schedule)
                shorter.point[:, store["control"]] = direct
                yield shorter


def _visits(store: Store, route: Ints) -> list[_Visit]:
    """In order. The first is at the start and the last at home, even if for no step."""
    t = int(store["arrives"])
    visits = [_Visit(int(store["start_point"]), t, t)]
    for stop, steps in groupby(route[t:].tolist()):
        end = t + len(list(steps))
        if stop == visits[-1].stop:
            visits[-1] = visits[-1]._replace(end=end)
        elif stop != ON_ROAD:
            visits.append(_Visit(stop, t, end))
        t = end
    if visits[-1].stop != store["end_point"]:
        visits.append(_Visit(int(store["end_point"]), len(route), len(route)))
    return visits


def _direct_routes(travel: TravelTable, route: Ints, before: _Visit, after: _Visit) -> Iterator[Ints]:
    """`route` with no visit between these two: setting off as early as it can, and as late."""
    if before.stop == after.stop:
        staying = route.copy()
        staying[before.end : after.first] = before.stop
        yield staying
        return
    departures = [
        t
        for t in range(before.end, min(after.first + 1, len(route)))
        if t + road_steps(travel, t, before.stop, after.stop) <= after.first
        and t + travel_steps(travel, t, before.stop, after.stop) <= len(route)
    ]
    for departure in dict.fromkeys([*departures[:1], *departures[-1:]]):
        arrival = departure + road_steps(travel, departure, before.stop, after.stop)
        direct = route.copy()
        direct[before.end : departure] = before.stop
        direct[departure:arrival] = ON_ROAD
        direct[arrival : after.first] = after.stop
        yield direct
