"""The tariff as a plan sees it: at the base case's tiers, and with each demand charge laid on one planning day."""

from dataclasses import replace

import numpy as np

from cosim.costs import OnPeak
from cosim.errors import SolveError
from cosim.scenario.case import Case
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.economics import HOURS_PER_YEAR


def at_base_tiers(system: System) -> System:
    """The system, with the prices of the tiers in which its base case lies. If that fails, with the first tiers."""
    if system.spec.billing().is_linear:
        return system
    try:
        base = replay(system.base_case().but(switches=None), idle)
    except SolveError:
        return system
    return replace(system, tiers_import_kw=base.import_kw)


def with_own_charges(horizon: Case, base: TimeSeries, days: list[slice], weights: list[float]) -> list[Case]:
    """The `days` of `horizon` as cases whose costs add up, by their `weights`, to the study's.

    A demand charge falls on the one of them that is most like the charge's highest day in the `base` case. Any
    other pays only for passing that peak.
    """
    day_steps = days[0].stop - days[0].start
    study_days = float(base.weight.sum()) / day_steps
    own: list[list[OnPeak]] = [[] for _ in days]
    for peak in horizon.peaks:
        highest = int(peak.steps[base.import_kw[peak.steps].argmax()])
        first = highest - highest % day_steps
        its_day = slice(first, min(first + day_steps, len(horizon)))
        its_kw = base.import_kw[its_day]
        payer = np.argmin([np.linalg.norm(base.import_kw[day][: len(its_kw)] - its_kw) for day in days])
        for number, day in enumerate(days):
            charge = replace(peak, per_kw=peak.per_kw / (study_days * weights[number]))
            if number == payer:
                own[number].append(charge.within(its_day))
            else:
                own[number].append(charge.within(day).paid_up_to(base.import_kw[highest]))
    return [
        replace(horizon[day], peaks=tuple(peak for peak in peaks if len(peak.steps)))
        for day, peaks in zip(days, own, strict=True)
    ]


def rest_of_bill(
    system: System, base: TimeSeries, cases: list[Case], days: list[slice], weights: list[float]
) -> float:
    """What the `base` case's yearly bill has beyond energy at the margin and the charges of `cases`.

    Those are the `days`, as `with_own_charges` gives them.
    """
    horizon = system.horizon
    hours = base.weight * horizon.step_hours
    price = np.where(base.import_kw > 0, horizon.price, horizon.export_price)
    energy = HOURS_PER_YEAR * np.average(price * base.import_kw, weights=hours)
    by_day = [case.demand_charges(base.import_kw[day]) for case, day in zip(cases, days, strict=True)]
    demand = np.dot(weights, by_day) * HOURS_PER_YEAR / 24
    return float(system.spec.billing().bill(base.import_kw, hours).total - energy - demand)
