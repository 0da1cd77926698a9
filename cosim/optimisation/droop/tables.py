"""The droop as settings to enter: the points of its curves, and the schedule under them."""

import numpy as np
import pandas as pd

from cosim.optimisation.droop.law import VAR, WATT
from cosim.optimisation.droop.policy import Droop

CURVE_NAMES = {WATT: "volt-watt", VAR: "volt-var"}
SPAN = 2  # ratings: from the whole of one direction to the whole of the other. More would change nothing
FLAT_SPAN_PU = 0.1


def curve_table(droop: Droop) -> pd.DataFrame:
    """That of `droop.csv`. Each curve has four points: its kW or kvar are added to the schedule's."""
    rows = []
    for unit, settings in zip(droop.units, droop.settings, strict=True):
        for bus, curves in zip(unit.buses, settings.curves, strict=True):
            for kind, curve in enumerate(curves):
                most = SPAN * unit.rating(kind)
                below_pu = most / curve.low_slope if curve.low_slope else FLAT_SPAN_PU
                above_pu = most / curve.high_slope if curve.high_slope else FLAT_SPAN_PU
                points = [
                    (curve.low_pu - below_pu, most if curve.low_slope else 0.0),
                    (curve.low_pu, 0.0),
                    (curve.high_pu, 0.0),
                    (curve.high_pu + above_pu, -most if curve.high_slope else 0.0),
                ]
                rows += [
                    {
                        "unit": unit.name,
                        "bus": bus,
                        "curve": CURVE_NAMES[kind],
                        "point": number,
                        "voltage_pu": voltage_pu,
                        "kw": power if kind == WATT else np.nan,
                        "kvar": power if kind == VAR else np.nan,
                    }
                    for number, (voltage_pu, power) in enumerate(points, 1)
                ]
    return pd.DataFrame(rows)


def schedule_table(droop: Droop, step_hours: float) -> pd.DataFrame:
    """That of `droop_schedule.csv`. Its charges are those at each step's end, as shares of the capacity."""
    steps = range(len(droop.schedule))
    tables = []
    for unit, settings in zip(droop.units, droop.settings, strict=True):
        kwh = settings.scheduled_kwh
        columns = {
            "hour": np.array(steps) * step_hours,
            "unit": unit.name,
            "bus": droop.schedule.bus[:, droop.schedule.names.index(unit.name)],
            "kw": [unit.kw_between(t, kwh[t], kwh[t + 1]) + 0.0 for t in steps],
            "kvar": settings.kvar + 0.0,
            "soc": kwh[1:] / unit.capacity_kwh,
            "soc_min": unit.lowest_kwh / unit.capacity_kwh,
            "soc_max": unit.highest_kwh / unit.capacity_kwh,
            "recovery_kw_per_kwh": settings.recovery,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables).sort_values("hour", kind="stable", ignore_index=True)
