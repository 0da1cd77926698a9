"""The one schedule that is best for all the drawn days."""

from collections.abc import Sequence
from dataclasses import replace

from cosim.optimisation.dispatch import Dispatched, Solved, settings_of, solve
from cosim.optimisation.robust.days import drawn_days, robust_case
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import own_cases, stratified_days
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.settings import Settings

DAYS = 100
SLICES = 10
REPLAYS = 5  # of all the days, at most, for correcting the model


def robust_settings(system: System) -> Settings:
    """Those of [search], always on the response model and with no proof."""
    settings = settings_of(system)
    return replace(settings, optimizer=settings.swarm, evaluator="fast", replays=REPLAYS)


def robust_schedule(system: System, workers: Workers) -> Solved:
    """One schedule for the system's own units on all the drawn days.

    Its offsets are the days' mean, or their quantile. Its cost and import are those of the forecast day.
    """
    return robust_dispatch([system], workers).solved[0]


def robust_dispatch(variants: Sequence[System], workers: Workers) -> Dispatched:
    """The variant of a system whose robust schedule is best, with that schedule."""
    return min((_dispatch(system, workers) for system in variants), key=Dispatched.rank)


def _dispatch(system: System, workers: Workers) -> Dispatched:
    uncertainty = system.spec.uncertainty or Uncertainty()
    days = stratified_days(system, uncertainty.robust_draws or DAYS)
    drawn = drawn_days(system, days, uncertainty.quantile, workers)
    case = replace(robust_case(drawn, drawn.idle(workers), SLICES), workers=workers)
    solved = solve(case, system.spec.storage, robust_settings(system))
    return Dispatched(system, own_cases(system), [replace(solved, swarm_offset=None)], [case])
