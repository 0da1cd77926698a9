"""The chance that each grid-forming unit carries its island through an outage of each length."""

import numpy as np
import pandas as pd

from cosim.simulation.outages.ride_through import LONGEST_HOURS, island_of, ride_through
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.studies.findings import Findings
from cosim_controllers.arrays import Floats

SAME_HOURS = 1e-9


def ride_through_findings(system: System, series: TimeSeries) -> Findings:
    """The tables "ride_through" and "ride_through_starts", from the replay of the normal dispatch."""
    summaries = []
    chances = []
    starts = []
    notes = []
    for unit in system.spec.storage:
        island = island_of(system, unit.bus or "") if unit.grid_forming else None
        if island is None:
            continue
        found = ride_through(system, series, unit, island)
        lasts = found.lasts_hours
        lengths = _lengths(lasts, system.spec.step_hours)
        chance = [np.average(lasts >= hours - SAME_HOURS, weights=series.weight) for hours in lengths]
        chances.append(pd.DataFrame({"unit": unit.name, "bus": unit.bus, "hours": lengths, "chance": chance}))
        starts.append(pd.DataFrame({"unit": unit.name, "hour": series.hours, "lasts_hours": lasts}))
        summaries.append(
            {
                "unit": unit.name,
                "bus": unit.bus,
                "island_buses": len(island.buses),
                "island_peak_kw": found.peak_kw,
                "median_hours": _median(lasts, series.weight),
                "shortest_hours": float(lasts.min()),
                "longest_tried_hours": LONGEST_HOURS,
            }
        )
        if found.objection:
            notes.append(
                f'In some steps "{unit.name}" cannot carry the island round bus "{unit.bus}" alone: '
                f"{found.objection}."
            )
    if not summaries:
        return Findings()
    tables = {
        "ride_through": pd.concat(chances, ignore_index=True),
        "ride_through_starts": pd.concat(starts, ignore_index=True),
    }
    return Findings({"ride_through": summaries}, tables=tables, notes=notes)


def _lengths(lasts_hours: Floats, step_hours: float) -> Floats:
    """Whole steps, up to the first length that it never lasts."""
    steps = min(int(lasts_hours.max() / step_hours + SAME_HOURS) + 1, int(LONGEST_HOURS / step_hours))
    return step_hours * np.arange(1.0, steps + 1)


def _median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / weights.sum()
    return float(values[order][np.searchsorted(shares, 0.5)])
