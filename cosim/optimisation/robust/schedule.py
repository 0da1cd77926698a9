"""The one schedule that is best for all the drawn days, or that holds on a given share of days."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import Dispatched, Solved, on_arrays, settings_of, solve
from cosim.optimisation.robust import shares
from cosim.optimisation.robust.days import DrawnDays, RobustCase, drawn_days, robust_case
from cosim.optimisation.robust.model import DrawnMeasurements
from cosim.optimisation.robust.rare_days import rests_on_rare_days, widened_days
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day, own_cases, stratified_days
from cosim.simulation.policies import following
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.controls import Schedule
from cosim_controllers.objective import rank
from cosim_controllers.settings import Settings

SLICES = 10
REPLAYS = 6  # of all the days, at most, for correcting the model
# A small change falls within a regulator's dead band. So the search goes on from its answer with each of these
# shares of the regulators' response.
LATER_REGULATED_SHARES = (0.5, 0.0)
LATER_REPLAYS = 2
LATER_ROUNDS = 2  # of the polish
RARE_SLICES = 16  # of widened days, whose weights span more
NO_PROOF = "A robust schedule is found by the swarm and the polish, and has no lower bound."
ON_THE_MODEL = 'A robust schedule is searched on the response model, so evaluator = "opendss" is not used.'
QUANTILE_NOT_USED = "uncertainty.quantile is not used: hold_share takes its place."


@dataclass(frozen=True)
class RobustDispatch(Dispatched):
    """Its one schedule has the offsets of the drawn days, and the cost and import of the forecast day."""

    summary: dict[str, Any] = field(default_factory=dict)  # how it does on the drawn days
    is_short: bool = False  # of a `hold_share` and its margin, on its own days or on others

    @property
    def notes(self) -> list[str]:
        """On the keys that it does not use."""
        search = self.system.spec.search
        uncertainty = _uncertainty(self.system)
        applies = {
            NO_PROOF: search.optimizer == "exact",
            ON_THE_MODEL: search.evaluator != "fast",
            QUANTILE_NOT_USED: bool(uncertainty.quantile and uncertainty.hold_share),
        }
        return [note for note in applies if applies[note]]


def robust_schedule(system: System, workers: Workers) -> Solved:
    """One schedule for the system's own units on all the drawn days.

    Its offsets are the days' mean, or their quantile. Its cost and import are those of the forecast day.
    """
    return robust_dispatch([system], workers).solved[0]


def robust_dispatch(
    variants: Sequence[System], workers: Workers, start: ScheduleTable | None = None
) -> RobustDispatch:
    """The variant of a system whose robust schedule is best. `start` takes the place of the swarm."""
    found = (_dispatch(system, workers, start) for system in variants)
    return min(found, key=lambda dispatched: (dispatched.is_short, dispatched.rank()))


def _uncertainty(system: System) -> Uncertainty:
    return system.spec.uncertainty or Uncertainty()


def _settings(system: System) -> Settings:
    settings = settings_of(system)
    # Each drawn day has taps of its own, so there is no one sequence to choose.
    return replace(settings, optimizer=settings.swarm, evaluator="fast", replays=REPLAYS, tap_sequences=False)


@dataclass(frozen=True)
class _Candidate:
    """A schedule for some drawn days."""

    case: RobustCase
    idle: DrawnMeasurements
    solved: Solved

    @property
    def measured(self) -> DrawnMeasurements:
        return self.case.measured(self.solved)


def _dispatch(system: System, workers: Workers, start: ScheduleTable | None) -> RobustDispatch:
    uncertainty = _uncertainty(system)
    days = stratified_days(system, shares.day_count(uncertainty))
    drawn = drawn_days(system, days, shares.aimed_quantile(uncertainty), workers)
    warm = on_arrays(drawn.formulation, start) if start is not None and system.spec.search.polish else None
    found = _search(drawn, drawn.idle(workers), workers, warm)
    is_short = False
    if uncertainty.hold_share:
        found, is_short = _checked(found, uncertainty.hold_share, workers)
    elif _needs_rare_days(found):
        found = _for_rare_days(found, workers)
    solved = replace(found.solved, swarm_offset=None)
    return RobustDispatch(system, own_cases(system), [solved], [found.case], _summary(found), is_short)


def _search(
    drawn: DrawnDays, idle: DrawnMeasurements, workers: Workers, start: Schedule | None
) -> _Candidate:
    system = drawn.formulation.system
    units = system.spec.storage
    settings = _settings(system)
    case = replace(robust_case(drawn, idle, SLICES), workers=workers, replays={})
    best = solve(case, units, settings, [] if start is None else [start])
    tolerance = drawn.formulation.objective.tolerance
    if len(drawn.forecast.model.regulators) and settings.polish:
        settings = replace(settings, replays=LATER_REPLAYS, polish_rounds=LATER_ROUNDS)
        for share in LATER_REGULATED_SHARES:
            if best.offset <= tolerance:
                break
            surrogate = robust_case(drawn, idle, SLICES, share).surrogate
            surrogate = surrogate.corrected(best.schedule, case.measured(best))
            rival = solve(replace(case, surrogate=surrogate), units, settings, [best.schedule])
            best = min(best, rival, key=lambda each: rank(each.offset, each.cost, tolerance, each.cost_scale))
    return _Candidate(case, idle, best)


def _needs_rare_days(found: _Candidate) -> bool:
    """Whether `found` has a mean offset that widened days can tell better. A stated number of days is kept to."""
    system = found.case.formulation.system
    uncertainty = _uncertainty(system)
    search = system.spec.search
    if uncertainty.quantile or uncertainty.robust_draws or system.network.stepping or not search.polish:
        return False
    if not found.solved.schedule.power.size or found.solved.offset <= search.offset_tolerance:
        return False
    offsets, idle_offsets = ([day.offsets.sum() for day in own.days] for own in (found.measured, found.idle))
    return rests_on_rare_days(offsets, idle_offsets)


def _for_rare_days(found: _Candidate, workers: Workers) -> _Candidate:
    """The schedule searched again on widened days, with its figures on the drawn ones.

    It is `found` itself unless all the days converge, and the widened days' mean is lower.
    """
    system = found.case.formulation.system
    widened = widened_days(system)
    drawn = replace(found.case.drawn, days=widened.members, weights=widened.weights)
    settings = replace(_settings(system), replays=LATER_REPLAYS, polish_rounds=LATER_ROUNDS)
    try:
        case = replace(robust_case(drawn, drawn.idle(workers), RARE_SLICES), workers=workers, replays={})
        start = case.rescored(found.solved)
        if start is None:
            return found
        case = replace(case, surrogate=case.surrogate.corrected(start.schedule, case.measured(start)))
        rival = solve(case, system.spec.storage, settings, [start.schedule])
    except SolveError:
        return found
    solved = found.case.rescored(rival) if rival.offset < start.offset else None
    return replace(found, solved=solved) if solved else found


def _checked(found: _Candidate, share: float, workers: Workers) -> tuple[_Candidate, bool]:
    """`found`, or one that holds more often on other days; and whether that is still short of `share`."""
    drawn = found.case.drawn
    system = drawn.formulation.system
    count = len(drawn.days)
    wanted = shares.with_margin(share, shares.CHECKED_FAILURES)

    def failing(candidate: _Candidate, batch: int) -> list[int]:
        policy = following(system, [candidate.solved.table])
        numbers = range(batch * count, (batch + 1) * count)
        return shares.failing_days(system, policy, Stream.CHECKING, numbers, workers)

    failed = failing(found, 0)
    if 1 - len(failed) / count < wanted and found.solved.schedule.power.size:
        if found.solved.offset > 0:  # it cannot hold on so many, and so has given up days that it could hold
            drawn = replace(drawn, quantile=wanted)
            idle = replace(found.idle, quantile=wanted)
        else:  # it has fitted its days: it gets those that it failed on too, and may give up no more than before
            days = [*drawn.days, *(drawn_day(system, Stream.CHECKING, number) for number in failed)]
            given_up = count - len(found.measured.kept())
            drawn = replace(drawn, days=days, quantile=1 - given_up / len(days))
            idle = drawn.idle(workers)
        rival = _search(drawn, idle, workers, found.solved.schedule)
        if len(failed_again := failing(rival, 1)) < len(failed):
            found = rival
            failed = failed_again
    return found, min(1 - len(failed) / count, _share_holding(found.measured)) < wanted


def _share_holding(measured: DrawnMeasurements) -> float:
    return float(np.mean([not day.offsets.any() for day in measured.days]))


def _summary(found: _Candidate) -> dict[str, Any]:
    """The summary's `robust`. Offsets are of the voltages alone."""
    quantile = found.case.drawn.quantile

    def figures(measured: DrawnMeasurements) -> dict[str, Any]:
        offsets = sorted(max(float(day.offsets.sum()) - day.penalty, 0.0) for day in measured.days)
        return {
            "mean_offset": math.fsum(offsets) / len(offsets),
            "quantile_offset": offsets[len(measured.kept()) - 1] if quantile else None,
            "share_holding": _share_holding(measured),
        }

    return {
        "draws": len(found.idle.days),
        "quantile": quantile,
        **figures(found.measured),
        "idle": figures(found.idle),
    }
