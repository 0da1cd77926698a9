"""Designs the droop for a system: tunes it on planning days, and confirms it on some of them in OpenDSS."""

from dataclasses import replace
from functools import partial

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.droop.model import droop_model, units_on
from cosim.optimisation.droop.policy import Droop, DroopPolicy
from cosim.optimisation.droop.tuning import schedule_alone, tuned
from cosim.optimisation.network_models import LinearisedCase
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.controls import Schedule

# The work keeps in proportion to that of the test: a rough test needs no fine tuning.
DAYS_FOR_EACH_TEST_DAY = 3
FEWEST_DAYS = 8
MOST_DAYS = 300
GENERATIONS_FOR_EACH_DAY = 0.7
CONFIRMED_SHARE = 0.1  # of the days
FEWEST_CONFIRMED = 2


def design_droop(forecast: LinearisedCase, schedule: Schedule, workers: Workers) -> Droop | None:
    """The droop of the units of `forecast`'s system, on the routes of `schedule`. It sees no test day.

    Returns:
        The tuned settings; or flat curves on `schedule`, if OpenDSS finds that better. None if no unit can act,
        or no planning day converges.
    """
    formulation = forecast.formulation
    system = formulation.system
    spec = system.spec
    uncertainty = spec.uncertainty or Uncertainty()
    days = min(max(DAYS_FOR_EACH_TEST_DAY * uncertainty.test_draws, FEWEST_DAYS), MOST_DAYS)
    units = units_on(formulation, schedule)
    model = droop_model(forecast, schedule, units, days, workers) if units else None
    if model is None:
        return None
    band_pu = (float(np.median(system.band.low)), float(np.median(system.band.high)))
    generations = round(GENERATIONS_FOR_EACH_DAY * days)
    settings = tuned(model, schedule, band_pu, spec.step_hours, generations, uncertainty.seed)
    rise = np.array([model.rise(t) for t in range(spec.steps)])
    droop = Droop(formulation.table.named(schedule), units, settings, model.terminals, rise)

    confirmed = slice(max(round(CONFIRMED_SHARE * days), FEWEST_CONFIRMED))
    offsets = np.array(
        workers.map(partial(_offset_on, system, droop), model.numbers[confirmed], "Confirming the droop")
    )
    scheduled = model.scheduled_offsets[confirmed]
    holds_more_often = np.count_nonzero(offsets) < np.count_nonzero(scheduled)
    if holds_more_often or offsets.mean() <= scheduled.mean():
        return droop
    return replace(droop, settings=schedule_alone(model, schedule))


def _offset_on(system: System, droop: Droop, number: int) -> float:
    """In OpenDSS, on this planning day. Infinite if a step has no solution."""
    try:
        series = replay(system, DroopPolicy(system, droop), case=drawn_day(system, Stream.PLANNING, number))
    except SolveError:
        return np.inf
    return float(series.voltages.offset.sum())
