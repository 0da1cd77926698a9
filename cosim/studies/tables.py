"""A replay as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.devices.storage import Storage
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.economics import HOURS_PER_YEAR

POWER_DECIMALS = 6
SCHEDULE_COLUMNS = ["hour", "unit", "bus", "kw", "kvar", "soc"]


def replay_tables(system: System, series: TimeSeries) -> dict[str, pd.DataFrame]:
    """By file name. Those after the first three are left out if they have no rows."""
    tables = {
        "steps": steps_table(series),
        "steps_detail": _details(series),
        "schedule": _schedule(system, series),
    }
    optional = {
        "itinerary": _itinerary(series),
        "overloads": _overloads(system, series),
        "problems": [
            {"hour": each.step * series.case.step_hours, "unit": each.device, "problem": each.what}
            for each in series.violations
        ],
        "switches": _open_switches(system),
    }
    return tables | {name: pd.DataFrame(rows) for name, rows in optional.items() if rows}


def steps_table(series: TimeSeries) -> pd.DataFrame:
    """That of `steps.csv`."""
    return pd.DataFrame(
        {
            "hour": series.hours,
            "load_kw": series.load_kw,
            "pv_kw": series.pv_kw,
            "import_kw": series.import_kw,
            "loss_kw": series.loss_kw,
            "v_min_pu": series.voltages.lowest_pu,
            "v_max_pu": series.voltages.highest_pu,
            "offset": series.voltages.offset,
        }
    )


def operations_table(series: TimeSeries, before: TimeSeries | None) -> pd.DataFrame:
    """That of `operations.csv`: a row for each regulator and switched capacitor of either replay."""
    earlier = before.operations if before else {}
    per_year = HOURS_PER_YEAR / (series.weight.sum() * series.case.step_hours)
    controls = list(earlier | series.operations)
    after_counts = np.array([series.operations.get(control, np.nan) for control in controls])
    before_counts = np.array([earlier.get(control, np.nan) for control in controls])
    return pd.DataFrame(
        {
            "device": [control.name for control in controls],
            "kind": [control.kind for control in controls],
            "operations": after_counts,
            "operations_before": before_counts,
            "per_year": per_year * after_counts,
            "per_year_before": per_year * before_counts,
        }
    )


def _details(series: TimeSeries) -> pd.DataFrame:
    case = series.case
    return pd.DataFrame(
        {
            "hour": series.hours,
            "weight": series.weight,
            "price": case.price,
            "export_price": case.export_price,
            "ev_kw": 0.0 - case.device_kw["ev_station"].sum(axis=1),
            "storage_kw": series.storage_kw,
            "generator_kw": series.generator_kw,
            "curtailed_kw": series.curtailed_kw,
            "max_loading": series.max_loading if series.has_ratings else np.nan,
        }
    )


def _schedule(system: System, series: TimeSeries) -> pd.DataFrame:
    """A row for each step and each device that has a control."""
    delivered = series.delivered
    parts = []
    for column, installed in enumerate(system.spec.scheduled):
        device = installed.device
        if device.controls(series.case.own_kw(installed)):
            part = {
                "hour": series.hours,
                "unit": installed.name,
                "bus": delivered.bus[:, column],
                "kw": delivered.kw[:, column].round(POWER_DECIMALS) + 0.0,  # never a negative zero
                "kvar": delivered.kvar[:, column].round(POWER_DECIMALS) + 0.0,
                "soc": series.stored_kwh[:, column] / device.capacity_kwh
                if isinstance(device, Storage)
                else np.nan,
            }
            parts.append(pd.DataFrame(part))
    if not parts:
        return pd.DataFrame(columns=SCHEDULE_COLUMNS)
    return pd.concat(parts).sort_index(kind="stable")


def _itinerary(series: TimeSeries) -> list[dict[str, Any]]:
    step_hours = series.case.step_hours
    rows = []
    for step, unit, move, is_seasonal in series.departures:
        origin, *via, destination = move.via
        rows.append(
            {
                "unit": unit,
                "leave_hour": step * step_hours,
                "from": origin,
                "to": destination,
                "via": " > ".join(via),
                "km": move.km,
                "drive_minutes": 60 * move.hours,
                "arrive_hour": step * step_hours + (0.0 if is_seasonal else move.hours),
                "connect_hour": (step + move.steps - move.spare) * step_hours,
            }
        )
    return rows


def _overloads(system: System, series: TimeSeries) -> list[dict[str, Any]]:
    """The most loaded first."""
    peaks = series.branch_peaks
    return [
        {
            "element": system.network.rated[k],
            "max_loading": peaks.loading[k],
            "hour": peaks.step[k] * series.case.step_hours,
            "steps_overloaded": peaks.steps_overloaded[k],
        }
        for k in np.argsort(-peaks.loading, kind="stable").tolist()
        if peaks.steps_overloaded[k]
    ]


def _open_switches(system: System) -> list[dict[str, Any]]:
    switches = system.spec.switches
    by_day = switches.open if switches else None
    return [{"day": day, "open": ", ".join(lines)} for day, lines in enumerate(by_day or [], 1)]


def network_data(system: System) -> dict[str, Any]:
    """What a map needs, for `network.json`. A bus that is not monitored has no band."""
    network = system.network
    band = system.band
    limits = {}
    for point, low, high in zip(band.points, band.low, band.high, strict=True):
        limits[network.points[point].bus] = (low, high)
    buses = dict(network.buses)
    if system.spec.has_outages or any(unit.bus in network.standby_buses for unit in system.spec.storage):
        buses |= network.standby_buses
    return {
        "source": network.source,
        "buses": [
            {
                "name": bus.name,
                "kv": bus.kv,
                "neutral": bus.neutral,
                "xy": bus.xy,
                "band": limits.get(bus.name),
            }
            for bus in buses.values()
        ],
        "branches": [
            {"name": branch.name, "from": branch.start, "to": branch.end, "closed": branch.closed}
            for branch in network.branches
            if branch.start in buses and branch.end in buses
        ],
    }
