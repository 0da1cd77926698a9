"""The chance of leaving the band on random days that the plan has not seen."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.optimisation.dispatch import Solved
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import measure_idle
from cosim.optimisation.replanning import Forecast, Replanner, forecast_of
from cosim.scenario.case import Case
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import Policy, following, idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.workers import Workers

DRAWS_PER_TASK = 5
CONFIDENCE = 0.95
NOT_CONVERGED = {"offset": np.nan, "cost": np.nan}


def assess_risk(system: System, day_ahead: Solved, workers: Workers) -> pd.DataFrame:
    """The table of `risk.csv`. A day that does not converge counts as out of band, and has no part in the means."""
    draws = (system.spec.uncertainty or Uncertainty()).test_draws
    tasks = [range(first, min(first + DRAWS_PER_TASK, draws)) for first in range(0, draws, DRAWS_PER_TASK)]
    found = workers.map(
        partial(_try_days, system, forecast_of(system), day_ahead), tasks, "Testing on fresh days"
    )
    days = pd.DataFrame([row for rows in found for row in rows])
    return pd.DataFrame(_risk_row(str(name), own) for name, own in days.groupby("strategy", sort=False))


def _try_days(system: System, forecast: Forecast, day_ahead: Solved, numbers: range) -> list[dict[str, Any]]:
    """A row for each day and strategy."""
    rows = []
    for number in numbers:
        day = drawn_day(system, Stream.TESTING, number)
        today = measure_idle(formulate(system, day))
        policies = {
            "idle": idle,
            "day-ahead schedule": following(system, [day_ahead.table]),
            "re-planned each hour": Replanner(system, forecast, today, day_ahead.schedule) if today else None,
        }
        rows += [{"strategy": name, **_try_day(system, policy, day)} for name, policy in policies.items()]
    return rows


def _try_day(system: System, policy: Policy | None, day: Case) -> dict[str, float]:
    if policy is None:
        return NOT_CONVERGED
    try:
        figures = figures_of(system.spec, replay(system, policy, case=day))
    except SolveError:
        return NOT_CONVERGED
    return {"offset": figures["voltage_offset"], "cost": figures["cost"]["total"]}


def _risk_row(strategy: str, days: pd.DataFrame) -> dict[str, Any]:
    from scipy.stats import binomtest  # slow to import

    out_of_band = int((days["offset"] != 0).sum())
    solved = days.dropna()
    interval = binomtest(out_of_band, len(days)).proportion_ci(CONFIDENCE)
    return {
        "strategy": strategy,
        "draws": len(days),
        "days_out_of_band": out_of_band,
        "not_converged": len(days) - len(solved),
        "chance": out_of_band / len(days),
        "chance_low": interval.low,
        "chance_high": interval.high,
        "mean_offset": solved["offset"].mean(),
        "p90_offset": solved["offset"].quantile(0.9),
        "mean_cost_total": solved["cost"].mean(),
    }
