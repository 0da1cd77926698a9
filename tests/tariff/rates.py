"""Small rates in URDB's layout, and studies to bill them on."""

from datetime import datetime

import numpy as np

from cosim.scenario.time import Time
from cosim.tariff.bill import billing_of
from cosim.tariff.section import Tariff

ALL_DAY = [[0] * 24] * 12
AFTERNOONS = [[0] * 12 + [1] * 6 + [0] * 6] * 12  # period 1 from 12:00 to 18:00


def energy(*periods):
    """One period, or two of which the second is on weekday afternoons."""
    weekday = AFTERNOONS if len(periods) > 1 else ALL_DAY
    return {
        "energyratestructure": list(periods),
        "energyweekdayschedule": weekday,
        "energyweekendschedule": ALL_DAY,
    }


def afternoon_demand(*tiers):
    structure = [[{"rate": 0}], list(tiers)]
    return {
        "demandratestructure": structure,
        "demandweekdayschedule": AFTERNOONS,
        "demandweekendschedule": ALL_DAY,
    }


def flat_demand(*tiers):
    return {"flatdemandstructure": [list(tiers)], "flatdemandmonths": [0] * 12}


TEN_CENTS = energy([{"rate": 0.1}])
TIME_OF_USE = energy([{"rate": 0.1}], [{"rate": 0.25, "adj": 0.05}])


def billing(steps=8760, start=datetime(2018, 1, 1), time=None, **tariff):
    clock = Time(start=start, **(time or {}))
    return billing_of(Tariff(**tariff), clock.study_steps(steps), clock.clock_hour)


def bill(billing, import_kw):
    """With every step run."""
    count = len(billing.price)
    return billing.bill(np.full(count, import_kw, dtype=float), np.full(count, billing.step_hours))
