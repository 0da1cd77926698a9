"""The chance of leaving the band under each strategy, on the same random days, which none of them has seen."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import Solved, settings_of, solve
from cosim.optimisation.droop.design import design_droop
from cosim.optimisation.droop.policy import Droop, DroopPolicy
from cosim.optimisation.droop.tables import curve_table, schedule_table
from cosim.optimisation.foresight import with_foresight
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise, measure_idle
from cosim.optimisation.replanning import Forecast, Replanner, forecast_of
from cosim.optimisation.robust.schedule import robust_schedule
from cosim.optimisation.robust.shares import CONFIDENCE, share_interval
from cosim.scenario.case import Case
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import Policy, following, idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.studies.findings import Findings
from cosim.workers import Workers
from cosim_controllers.arrays import Floats

DRAWS_PER_TASK = 5
RESAMPLES = 2000
BATCH = 100  # of resamples held at once
# A robust schedule that is only there to compare with has as many days as the test, between these.
FEWEST_ROBUST_DRAWS = 4
MOST_ROBUST_DRAWS = 100

IDLE = "idle"
DAY_AHEAD = "day-ahead schedule"
REPLANNED = "re-planned each hour"
ROBUST = "robust schedule"
DROOP = "schedule with droop"
FORESIGHT = "perfect foresight"

NO_DROOP = "The risk table has no droop: no unit connects to a live bus, or no planning day converged."
FLAT_DROOP = (
    "In OpenDSS the tuned droop did worse on the planning days than the robust schedule alone, so its curves "
    "are flat."
)
BAND_ALONE = (
    "The risk table counts the voltage band alone. A strategy may pass a limit of [limits] on a day that it has in "
    "band. uncertainty.hold_share tests the study's own schedule against both."
)


@dataclass(frozen=True)
class Strategies:
    """All that is prepared before the day comes."""

    forecast: Forecast
    day_ahead: Solved
    robust: Solved | None
    droop: Droop | None


class Tried(NamedTuple):
    """One strategy on one day."""

    offset: float
    cost: float
    delivered: ScheduleTable | None


NOT_CONVERGED = Tried(np.nan, np.nan, None)


def assess_risk(system: System, found: Solved, workers: Workers) -> Findings:
    """`risk.csv`, and the droop's settings. `found` is the study's own schedule, robust if the scenario asks."""
    strategies, notes = prepare(system, found, workers)
    days = try_fresh_days(system, strategies, workers)
    risk = pd.DataFrame(_risk_row(str(name), own) for name, own in days.groupby("strategy", sort=False))
    tables = {"risk": risk}
    if droop := strategies.droop:
        tables |= {
            "droop": curve_table(droop),
            "droop_schedule": schedule_table(droop, system.spec.step_hours),
        }
    if system.spec.limits.overloads or system.spec.limits.export_kw is not None:
        notes.append(BAND_ALONE)
    return Findings(tables=tables, notes=notes)


def prepare(system: System, found: Solved, workers: Workers) -> tuple[Strategies, list[str]]:
    """The strategies, from the forecast and the planning days alone, and the notes on them."""
    uncertainty = system.spec.uncertainty or Uncertainty()
    forecast_day = linearise(formulate(system, system.horizon), workers.threads)
    notes = []
    day_ahead = found
    robust: Solved | None = found
    if system.spec.is_robust:
        settings = settings_of(system)
        day_ahead = solve(forecast_day, system.spec.storage, replace(settings, optimizer=settings.swarm))
    else:
        draws = min(max(uncertainty.test_draws, FEWEST_ROBUST_DRAWS), MOST_ROBUST_DRAWS)
        drawing = uncertainty.model_copy(update={"robust_draws": uncertainty.robust_draws or draws})
        try:
            robust = robust_schedule(system.but(uncertainty=drawing), workers)
        except SolveError as error:
            robust = None
            notes.append(f"The risk table has no robust schedule. {error}")
    droop = design_droop(forecast_day, (robust or day_ahead).schedule, workers)
    if droop is None:
        notes.append(NO_DROOP)
    elif droop.is_flat:
        notes.append(FLAT_DROOP)
    return Strategies(forecast_of(forecast_day), day_ahead, robust, droop), notes


def try_fresh_days(system: System, strategies: Strategies, workers: Workers) -> pd.DataFrame:
    """The offset and the yearly cost of each strategy on each test day; NaN where OpenDSS finds no solution."""
    draws = (system.spec.uncertainty or Uncertainty()).test_draws
    tasks = [range(first, min(first + DRAWS_PER_TASK, draws)) for first in range(0, draws, DRAWS_PER_TASK)]
    found = workers.map(partial(_try_days, system, strategies), tasks, "Testing on fresh days")
    return pd.DataFrame([row for rows in found for row in rows])


def _try_days(system: System, strategies: Strategies, numbers: range) -> list[dict[str, Any]]:
    """A row for each day and strategy."""
    return [
        {"day": number, "strategy": name, "offset": tried.offset, "cost": tried.cost}
        for number in numbers
        for name, tried in _try_day(system, strategies, drawn_day(system, Stream.TESTING, number)).items()
    ]


def _try_day(system: System, strategies: Strategies, day: Case) -> dict[str, Tried]:
    formulation = formulate(system, day)
    today = measure_idle(formulation)
    forecast = strategies.forecast
    policies = {
        IDLE: idle,
        DAY_AHEAD: following(system, [strategies.day_ahead.table]),
        REPLANNED: Replanner(system, forecast, today, strategies.day_ahead.schedule) if today else None,
    }
    if strategies.robust:
        policies[ROBUST] = following(system, [strategies.robust.table])
    if strategies.droop:
        policies[DROOP] = DroopPolicy(system, strategies.droop)
    tried = {name: _try(system, policy, day) for name, policy in policies.items()}

    # With foresight one could do as any other strategy did, so the best of those stands unless a search beats it.
    known = list(tried.values())
    starts = [each.delivered for each in known if each.delivered is not None]
    if today and (schedule := with_foresight(formulation, forecast.surrogate, today, starts)):
        known.append(_try(system, following(system, [schedule]), day))
    solved = [each for each in known if each.delivered is not None]
    return tried | {FORESIGHT: min(solved, key=lambda each: (each.offset, each.cost), default=NOT_CONVERGED)}


def _try(system: System, policy: Policy | None, day: Case) -> Tried:
    if policy is None:
        return NOT_CONVERGED
    try:
        series = replay(system, policy, case=day)
    except SolveError:
        return NOT_CONVERGED
    figures = figures_of(system.spec, series)
    return Tried(figures["voltage_offset"], figures["cost"]["total"], series.delivered)


def _risk_row(strategy: str, days: pd.DataFrame) -> dict[str, Any]:
    """A day that does not converge counts as out of band, and has no part in the means."""
    out_of_band = int((days["offset"] != 0).sum())
    solved = days.dropna()
    chance_low, chance_high = share_interval(out_of_band, len(days))
    mean_low, mean_high = mean_interval(solved["offset"].to_numpy())
    return {
        "strategy": strategy,
        "draws": len(days),
        "days_out_of_band": out_of_band,
        "not_converged": len(days) - len(solved),
        "chance": out_of_band / len(days),
        "chance_low": chance_low,
        "chance_high": chance_high,
        "mean_offset": solved["offset"].mean(),
        "p90_offset": solved["offset"].quantile(0.9),
        "mean_cost_total": solved["cost"].mean(),
        "mean_offset_low": mean_low,
        "mean_offset_high": mean_high,
    }


def mean_interval(offsets: Floats) -> tuple[float, float]:
    """The confidence interval of the mean of `offsets`. NaN unless they differ: they then show no spread.

    It is the bias-corrected and accelerated bootstrap's, since a few bad days make most of such a mean.
    """
    from scipy.stats import bootstrap  # slow to import

    if len(np.unique(offsets)) < 2:
        return np.nan, np.nan
    low, high = bootstrap(
        (offsets,), np.mean, n_resamples=RESAMPLES, batch=BATCH, confidence_level=CONFIDENCE, rng=0
    ).confidence_interval
    return float(low), float(high)
