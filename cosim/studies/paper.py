"""`paper`: the four scenes of Feng et al. (2024), planned, replayed and set beside its Table 1."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim import progress
from cosim.result import Result
from cosim.results import files
from cosim.scenario.load import load_scenario
from cosim.scenario.timeline import stations_kw
from cosim.shipped import SCENARIOS
from cosim.studies.claims import PUBLISHED, assess_claims
from cosim.studies.conclude import versions
from cosim.studies.grid import Grid, settings_of
from cosim.studies.hosting import TOGETHER, site_capacities
from cosim.studies.plan import plan
from cosim.studies.simulate import simulate
from cosim.studies.study import Study, open_study, placed
from cosim.studies.workers import Workers
from cosim_controllers import ev
from cosim_controllers.flight import fly, launch
from cosim_controllers.swarm import METHODS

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
    started = time.perf_counter()
    studies = {name: open_study(load_scenario(SCENARIOS / f"{name}.toml"), **search) for name in SCENES}
    for name in progress.track("The paper's scenes", SCENES):
        (folder / name).mkdir()
        if studies[name].spec.storage:
            plan(studies[name], folder / name, workers)
        else:
            simulate(studies[name], folder / name, None, None)
    results = {name: Result(folder / name) for name in SCENES}
    curves, finals = _convergence(studies["scene3"])
    tables = {
        "comparison": _comparison(results),
        "hosting": _hosting(results, search),
        "convergence": curves,
        "convergence_final": finals,
        "ev": _ev_curves(studies["scene4"]),
    }
    tables["claims"] = assess_claims(results, tables["hosting"], finals)
    for name, table in tables.items():
        files.write_table(folder / f"{name}.csv", table)
    summary = {
        "study": "paper",
        "finished": True,
        "followed": True,
        "scenes": list(SCENES),
        "assumptions": ASSUMPTIONS,
        "search": {**studies["scene3"].spec.search.model_dump(), "seconds": time.perf_counter() - started},
        "versions": versions(),
    }
    files.write_summary(folder, summary, also=["figures"])


def _comparison(results: dict[str, Result]) -> pd.DataFrame:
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


def _hosting(results: dict[str, Result], search: dict[str, Any]) -> pd.DataFrame:
    """With no storage, with scene 2's unit and with scene 3's two."""

    def last_row(name: str) -> dict[str, Any]:
        study = open_study(results[name].scenario, **search)
        row = site_capacities(study, TOGETHER, every_kind=False).rows[-1]
        return {"scene": name, **row, "kw_each": row["kw"] / len(study.spec.pv)}

    return pd.DataFrame(map(last_row, progress.track("Finding hosting capacities", SCENES[:3])))


def _convergence(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each swarm alone on the dispatch of the paper's own scene 3, with the same budget and starts."""
    published, settings = PUBLISHED["scene3"], settings_of(study)
    units = [
        placed(unit, bus=published[f"{unit.name}_bus"], kw=published[f"{unit.name}_kw"])
        for unit in study.spec.storage
    ]
    study = study.but(storage=units)
    search = Grid(study, study.timeline).dispatcher(units, replace(settings, polish=False))
    curves, finals = [], []
    for method, seed in progress.track(
        "Comparing the swarms", [(m, s) for m in METHODS for s in range(SEEDS)]
    ):
        swarm = launch(*search.problem, method, settings.particles, settings.iterations, settings.seed + seed)
        course, history = fly(*search.problem, swarm)
        replayed, run = search.replayed(course), {"optimizer": method, "seed": settings.seed + seed}
        curves.append(pd.DataFrame({**run, "iteration": np.arange(len(history)) + 1, "model_merit": history}))
        finals.append({**run, "voltage_offset": replayed.offset if replayed else np.nan})
    return pd.concat(curves), pd.DataFrame(finals)


def _ev_curves(study: Study) -> pd.DataFrame:
    station = study.spec.ev_station[0]
    start_hour = ev.draw_trips(station.vehicles, np.random.default_rng([station.seed, 0]))[1]
    starts = np.histogram(start_hour, np.arange(25))[0]
    unscaled = study.spec.model_copy(update={"ev_station": [station.model_copy(update={"peak_kw": None})]})
    curves = {"fleet_kw": stations_kw(unscaled)[:, 0], "station_kw": study.timeline.ev_kw[:, 0]}
    return pd.DataFrame({"hour": range(24), "vehicles_starting": starts, **curves})
