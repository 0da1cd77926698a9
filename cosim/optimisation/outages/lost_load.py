"""The load that a year's outages leave unserved, in kWh and in money, from their restorations in OpenDSS.

kWh a year = the energy not served in single failures + Σ over named events of per_year × unserved kWh
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.optimisation.outages.events import RestoredEvent, restore_events
from cosim.optimisation.outages.year import FailureYear, year_of_failures
from cosim.simulation.outages.load_values import values_per_kwh
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.workers import Workers
from cosim_controllers.arrays import Floats

SAME_KWH = 1e-6  # of a load's loss: a smaller share is the power flow's own scatter


class RestoredYear(NamedTuple):
    """Every outage of a scenario, restored."""

    failures: FailureYear | None
    events: Sequence[RestoredEvent]
    lost_kwh: Floats  # a year, by `network.loads`
    lost_before_kwh: Floats  # with no storage


class Avoided(NamedTuple):
    """The lost load that a purchase avoids in a year. It is negative where more is lost."""

    kwh: float
    value: float  # in the currency; 0 if lost load has no value


def restore_year(system: System, series: TimeSeries, workers: Workers) -> RestoredYear:
    """The single failures and the named events of `system`, whose normal dispatch gave `series`."""
    failures = year_of_failures(system, series, workers)
    events = restore_events(system, series, workers) if system.spec.outage else []
    lost_kwh = np.zeros(len(system.network.loads))
    lost_before_kwh = np.zeros(len(system.network.loads))
    if failures:
        lost_kwh += failures.ens_kwh
        lost_before_kwh += failures.ens_before_kwh
    for event in events:
        lost_kwh += event.outage.per_year * event.restoration.unserved_kwh
        lost_before_kwh += event.outage.per_year * event.before.unserved_kwh
    return RestoredYear(failures, events, lost_kwh, lost_before_kwh)


def avoided(system: System, before_kwh: Floats, after_kwh: Floats) -> Avoided:
    """The difference between two yearly losses, which are by `network.loads`."""
    kwh = np.where(np.isclose(before_kwh, after_kwh, rtol=SAME_KWH), 0.0, before_kwh - after_kwh)
    values = values_per_kwh(system)
    return Avoided(float(kwh.sum()), 0.0 if values is None else float(values @ kwh))
