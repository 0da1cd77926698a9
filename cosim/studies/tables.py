"""A replay as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.studies.recording import Trace
from cosim.studies.study import Study


def steps_table(trace: Trace) -> pd.DataFrame:
    flows = {name: trace.flow(name) for name in ("pv_kw", "import_kw", "loss_kw")}
    voltage = dict(zip(("v_min_pu", "v_max_pu", "offset"), trace.voltage.T, strict=False))
    return pd.DataFrame({"hour": trace.hours, "load_kw": trace.load_kw, **flows, **voltage})


def details_table(trace: Trace) -> pd.DataFrame:
    timeline = trace.timeline
    return pd.DataFrame(
        {
            "hour": trace.hours,
            "weight": trace.weight,
            "price": timeline.price,
            "export_price": timeline.export_price,
            "ev_kw": timeline.ev_kw.sum(axis=1),
            "storage_kw": trace.flow("storage_kw"),
            "generator_kw": trace.flow("generator_kw"),
            "curtailed_kw": trace.curtail_kw.sum(axis=1),
            "max_loading": trace.loading if len(trace.overloads) else np.nan,
        }
    )


def schedule_table(study: Study, trace: Trace) -> pd.DataFrame:
    """Powers and charges are OpenDSS's own. A plant that may be curtailed has rows of negative kW."""
    parts = [
        {"unit": unit.name, "bus": trace.bus[:, u], "kw": kw, "kvar": kvar, "soc": kwh / unit.kwh}
        for u, unit in enumerate(study.spec.storage)
        for kw, kvar, kwh in [trace.delivered[:, u].T]
    ] + [
        {"unit": plant.name, "bus": plant.bus, "kw": -trace.curtail_kw[:, k], "kvar": 0.0, "soc": np.nan}
        for k, plant in enumerate(study.spec.pv)
        if plant.curtail
    ]
    if not parts:
        return pd.DataFrame(columns=["hour", "unit", "bus", "kw", "kvar", "soc"])
    table = pd.concat([pd.DataFrame({"hour": trace.hours, **part}) for part in parts]).sort_index(
        kind="stable"
    )
    return table.assign(**{name: table[name].round(6) + 0.0 for name in ("kw", "kvar")})


def optional_tables(study: Study, trace: Trace) -> dict[str, pd.DataFrame]:
    """Those that a study has only if there is something to put in them."""
    hours, spec = trace.timeline.step_hours, study.spec
    itinerary = [
        {
            "unit": unit,
            "leave_hour": step * hours,
            "from": move.via[0],
            "to": move.via[-1],
            "via": " > ".join(move.via[1:-1]),
            "km": move.km,
            "drive_minutes": 60 * move.hours,
            "arrive_hour": step * hours + move.hours,
            "connect_hour": (step + move.steps) * hours,
        }
        for step, unit, move in trace.departures
    ]
    overloads = [
        {"element": name, "max_loading": loading, "hour": step * hours, "steps_overloaded": int(count)}
        for name, (loading, step, count) in zip(study.network.rated, trace.overloads.tolist(), strict=True)
        if count
    ]
    opened = spec.switches.open if spec.switches else None
    tables = {
        "itinerary": itinerary,
        "overloads": sorted(overloads, key=lambda row: row["max_loading"], reverse=True),
        "problems": [
            {"hour": step * hours, "unit": unit, "problem": what} for step, unit, what in trace.faults
        ],
        "switches": [{"day": day, "open": ", ".join(lines)} for day, lines in enumerate(opened or [], 1)],
    }
    return {name: pd.DataFrame(rows) for name, rows in tables.items() if rows}


def network_data(study: Study) -> dict[str, Any]:
    """What a map needs. A bus that is not monitored has no band."""
    network, band = study.network, study.band
    limits = {
        network.points[k][0]: (low, high)
        for k, low, high in zip(band.points, band.low, band.high, strict=True)
    }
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
            for bus in network.buses.values()
        ],
        "branches": [
            {"name": branch.name, "from": branch.start, "to": branch.end, "closed": branch.closed}
            for branch in network.branches
            if branch.start in network.buses and branch.end in network.buses
        ],
    }
