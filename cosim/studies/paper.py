"""`paper`: the four scenes of Feng et al. (2024), planned, replayed and set beside its Table 1."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim import progress
from cosim.optimisation.experiments import compare_swarms
from cosim.optimisation.hosting.capacity import hosting_capacity
from cosim.results import files
from cosim.results.folder import ResultFolder
from cosim.scenario.case import clock_of
from cosim.scenario.load import load_scenario
from cosim.shipped import SCENARIOS
from cosim.simulation.system import System, open_system
from cosim.studies.claims import PUBLISHED, assess_claims
from cosim.studies.hosting import TOGETHER, capacity_row, storage_variants
from cosim.studies.plan import plan
from cosim.studies.runner import run_study, versions
from cosim.studies.simulate import simulate
from cosim.workers import Workers
from cosim_controllers.models import ev

SCENES = ("scene1", "scene2", "scene3", "scene4")
SEEDS = 20

ASSUMPTIONS = [
    "The day's load and PV profiles, which are shaped after the paper's description. The tariff is the paper's.",
    "2,900 kW of PV at each of buses 9 and 28, and the source at 1.0 pu.",
    "Two hours of storage, 95 % efficiency each way for both units, no self-discharge, unity power factor.",
    "The truck follows the feeder at 30 km/h, 1 km a branch, and hooks up in 15 minutes: one step a move.",
    "EVs use 0.15 kWh/km and charge at 7 kW with 90 % efficiency; the curve is scaled to the station's 600 kW.",
    "The four costs weigh 0.25 each, driving has no price per km, and export is unpaid.",
]


def paper(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
    """Write a result for each scene, and their comparison, into `folder`. `search` overrides their [search]."""
    started = time.perf_counter()
    systems = {name: open_system(load_scenario(SCENARIOS / f"{name}.toml"), **search) for name in SCENES}
    for name in progress.track("The paper's scenes", SCENES):
        (folder / name).mkdir()
        if systems[name].spec.storage:
            run_study("plan", plan, systems[name], workers, folder / name)
        else:
            run_study("simulate", simulate, systems[name], workers, folder / name)
    results = {name: ResultFolder(folder / name) for name in SCENES}
    swarms = compare_swarms(_as_published(systems["scene3"], PUBLISHED["scene3"]), SEEDS)
    tables = {
        "comparison": _comparison(results),
        "hosting": _hosting(results, search),
        "convergence": swarms.curves,
        "convergence_final": swarms.finals,
        "ev": _ev_curves(systems["scene4"]),
    }
    tables["claims"] = assess_claims(results, tables["hosting"], swarms.finals)
    for name, table in tables.items():
        files.write_table(folder / f"{name}.csv", table)
    summary = {
        "study": "paper",
        "finished": True,
        "followed": True,
        "scenes": list(SCENES),
        "assumptions": ASSUMPTIONS,
        "search": {**systems["scene3"].spec.search.model_dump(), "seconds": time.perf_counter() - started},
        "versions": versions(),
    }
    files.write_summary(folder, summary, also=["figures"])


def _comparison(results: dict[str, ResultFolder]) -> pd.DataFrame:
    """Our Table 1 and the paper's. Its cost is of unstated scope, so the two costs are not alike."""
    rows = []
    for name, result in results.items():
        summary = result.summary
        ours = {key: summary[key] for key in ("voltage_offset", "pv_absorption", "v_min_pu", "v_max_pu")}
        ours |= {f"{unit['name']}_{key}": unit[key] for unit in summary["storage"] for key in ("bus", "kw")}
        rows.append({"scene": name, "source": "ours", **ours, "cost": summary["cost"]["total"]})
        rows.append({"scene": name, "source": "paper", **PUBLISHED[name]})
    first = ["scene", "source", "fixed_bus", "fixed_kw", "truck_bus", "truck_kw", "cost"]
    table = pd.DataFrame(rows)
    return table[[*first, *table.columns.drop(first)]]


def _hosting(results: dict[str, ResultFolder], search: dict[str, Any]) -> pd.DataFrame:
    """With no storage, with scene 2's unit and with scene 3's two."""
    rows = []
    for name in progress.track("Finding hosting capacities", ("scene1", "scene2", "scene3")):
        system = open_system(results[name].scenario, **search)
        *_, storage = storage_variants(system)
        row = capacity_row(system, TOGETHER, storage, hosting_capacity(system))
        rows.append({"scene": name, **row, "kw_each": row["kw"] / len(system.spec.pv)})
    return pd.DataFrame(rows)


def _as_published(system: System, published: dict[str, Any]) -> System:
    """With the units at the buses and sizes of the paper's Table 1."""
    units = [
        unit.placed(bus=published[f"{unit.name}_bus"], kw=published[f"{unit.name}_kw"])
        for unit in system.spec.storage
    ]
    return system.but(storage=units)


def _ev_curves(system: System) -> pd.DataFrame:
    (station,) = system.spec.ev_station
    clock = clock_of(system.spec)
    _, start_hour = ev.draw_trips(station.vehicles, station.rng(0))
    starting, _ = np.histogram(start_hour, np.arange(25))
    return pd.DataFrame(
        {
            "hour": range(24),
            "vehicles_starting": starting,
            "fleet_kw": station.charging_kw(clock, station.rng(0)),
            "station_kw": -station.own_kw(clock, 0),
        }
    )
