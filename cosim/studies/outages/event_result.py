"""Writes each named event as a result of its own, and sums the events up in `outages.csv`."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.opendss.versions import versions
from cosim.results import files
from cosim.results.folder import OUTAGES_FOLDER
from cosim.results.names import folder_name
from cosim.scenario.dates import dates_of, hour_name
from cosim.simulation.outages.event_replay import EventReplay, RestoredEvent, replay_event
from cosim.simulation.system import System
from cosim.simulation.upgrading import spec_as_built
from cosim.studies.findings import Findings
from cosim.studies.outages.event_tables import event_tables
from cosim.studies.tables import network_data

STUDY = "outage_event"
OUTAGE_COLUMNS = ["outage", "demand_kwh", "unserved_kwh", "unserved_before_kwh", "customer_hours"]


def write_events(system: System, events: Sequence[RestoredEvent], folder: Path) -> Findings:
    """Replay each of `events` into `outages/<name>` under the study's `folder`.

    Returns:
        The table "outages", the same with more keys under "outages" in the summary, and the events' notes.
    """
    if not events:
        return Findings()
    entries: list[dict[str, Any]] = []
    notes = []
    for event in events:
        name = folder_name(event.outage.name, [entry["folder"] for entry in entries])
        summary = _write_event(system, event, folder / OUTAGES_FOLDER / name)
        entries.append(summary["outage"])
        notes += [f'Outage "{event.outage.name}": {note}' for note in summary["notes"]]
    table = pd.DataFrame(entries, columns=OUTAGE_COLUMNS)
    return Findings({"outages": entries}, tables={"outages": table}, notes=notes)


def _write_event(system: System, event: RestoredEvent, folder: Path) -> dict[str, Any]:
    """Gives its summary."""
    folder.mkdir(parents=True)
    lines = ["! Run this in OpenDSS to get the event's voltages. Each step's commands end with its solve."]
    replay = replay_event(system, event, lines.extend)
    (folder / "replay.dss").write_text("\n".join([*lines, ""]), encoding="utf-8")
    event.circuit(system).write_files(folder)
    _write_voltages(system, replay, folder)

    tables = event_tables(system, event, replay)
    dates = dates_of(system.spec.time)
    for name, table in tables.items():
        files.write_table(folder / f"{name}.csv", dates.added_to(table) if dates else table)
    spec = spec_as_built(system).model_copy(update={"outage": [event.outage]})
    files.write_scenario(folder, spec, system.network.script)
    files.write_json(folder / "network.json", network_data(system))
    summary = _summary(system, event, replay, tables)
    summary["outage"]["folder"] = folder.name
    files.write_summary(folder, summary)
    return summary


def _write_voltages(system: System, replay: EventReplay, folder: Path) -> None:
    network = system.network
    buses = [point.bus for point in network.points]
    with closing(files.voltage_writer(folder, buses, network.phase_names, len(replay.ticks))) as writer:
        for tick in replay.ticks:
            writer.add(np.array([tick.period.hour]), tick.measured.voltage_pu[None])


def _summary(
    system: System, event: RestoredEvent, replay: EventReplay, tables: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    spec = system.spec
    steps = tables["steps"]
    loading = tables["steps_detail"]["max_loading"]
    drives = event.restoration.drives
    return {
        "study": STUDY,
        "name": event.outage.name,
        "finished": True,
        "followed": not replay.problems,
        "currency": spec.tariff.currency,
        "steps": len(steps),
        "step_minutes": round(60 * event.tick_hours, 9),
        "first_hour": replay.ticks[0].period.hour,
        "outage": _entry(event, replay, tables["supply"]),
        "voltage_offset": steps["offset"].sum(),
        "v_min_pu": steps["v_min_pu"].min(),
        "v_max_pu": steps["v_max_pu"].max(),
        "steps_out_of_band": (steps["offset"] > 0).sum(),
        "import_kwh": event.tick_hours * np.maximum(steps["import_kw"], 0).sum(),
        "export_kwh": event.tick_hours * np.maximum(-steps["import_kw"], 0).sum(),
        "loss_kwh": event.tick_hours * steps["loss_kw"].sum(),
        "curtailed_kwh": event.tick_hours * tables["steps_detail"]["curtailed_kw"].sum(),
        "driven_km": float(sum(drive.move.km for drive in drives)),
        "moves": len(drives),
        "max_loading": loading.max(),
        "steps_overloaded": (loading > 1).sum(),
        "storage": [
            {
                "name": unit.name,
                "bus": unit.bus,
                "kw": unit.kw,
                "kwh": unit.kwh,
                "mobile": unit.mobile,
                "start_bus": event.starts[unit.name].bus,
                "start_soc": event.starts[unit.name].kwh / unit.capacity_kwh,
            }
            for unit in spec.storage
        ],
        "before": None,
        "notes": [*_problem_notes(system, replay), *event.notes],
        "versions": versions(),
    }


def _entry(event: RestoredEvent, replay: EventReplay, supply: pd.DataFrame) -> dict[str, Any]:
    """The event's row of `outages.csv`, and what the scenario says of it."""
    outage = event.outage
    during = supply[[event.has_begun(tick.period) for tick in replay.ticks]]

    def over_time(values: pd.Series) -> float:
        return float(values.sum() * event.tick_hours)

    return {
        "outage": outage.name,
        "demand_kwh": over_time(during["demand_kw"]),
        "unserved_kwh": over_time(supply["demand_kw"] - supply["served_kw"]),
        "unserved_before_kwh": over_time(supply["demand_kw"] - supply["served_before_kw"]),
        "customer_hours": over_time(supply["customers_dark"]),
        "start_hour": outage.start_hour,
        "hours": outage.hours,
        "warning_hours": outage.warning_hours,
        "per_year": outage.per_year,
        "elements": outage.elements,
        "gap": event.restoration.gap,
        "followed": not replay.problems,
    }


def _problem_notes(system: System, replay: EventReplay) -> list[str]:
    if not replay.problems:
        return []
    hour, unit, problem = replay.problems[0]
    subject = f'"{unit}"' if unit else "the part on the grid"
    return [
        f"Its replay in OpenDSS does not confirm the restoration: at {hour_name(system.spec.time, hour)}, "
        f"{subject} {problem}. Its problems.csv has every such step."
    ]
