"""Ends every study: replays its answer, compares it with doing nothing, and writes the files."""

import platform
import time
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import SolveError
from cosim.opendss import engine
from cosim.results import files
from cosim.studies import feeder_notes, tables
from cosim.studies.bounds import Bound
from cosim.studies.measures import capital, measure
from cosim.studies.recording import Pilot, Trace, idle, record
from cosim.studies.study import Study


@dataclass
class Findings:
    """What a study adds to the replay's own figures."""

    study: str
    finished: bool = True
    evaluations: int = 0
    solves: int = 0
    started: float = field(default_factory=time.perf_counter)
    search: dict[str, Any] = field(default_factory=dict)
    bound: Bound | None = None  # a plan's, over every siting
    extra: dict[str, Any] = field(default_factory=dict)  # further keys of the summary
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def versions() -> dict[str, str]:
    packages = {
        "cosim": "feeder-cosim",
        "opendssdirect": "opendssdirect.py",
        "numpy": "numpy",
        "numba": "numba",
        "highs": "highspy",
    }
    found = {name: metadata.version(package) for name, package in packages.items()}
    return {**found, "opendss": engine.version(), "python": platform.python_version()}


def _before(study: Study, trace: Trace, findings: Findings) -> dict[str, Any] | None:
    """The figures with no storage, no curtailment and the switches as built; None if that is the study."""
    spec = study.spec
    if not (spec.storage or spec.switches or any(plant.curtail for plant in spec.pv)):
        return None
    bare = study.but(storage=[], switches=None)
    acted = (
        spec.switches
        or trace.departures
        or trace.curtail_kw.any()
        or np.any(np.abs(trace.delivered[:, :, :2]) > 1e-6)
    )
    try:
        trace = record(bare, idle) if acted else trace
    except SolveError as error:
        findings.notes.append(f"There is no comparison with the feeder as it is. {error}")
        return None
    findings.tables["steps_before"] = tables.steps_table(trace)
    return measure(bare.spec, trace)


def write_result(study: Study, trace: Trace, folder: Path, findings: Findings) -> None:
    """`trace` was recorded into `folder`."""
    spec, figures = study.spec, measure(study.spec, trace)
    search = {"optimizer": None, "evaluator": "opendss", "seed": None, **findings.search}
    search |= {"evaluations": findings.evaluations, "opendss_solves": findings.solves + spec.steps}
    search["seconds"] = time.perf_counter() - findings.started
    before = _before(study, trace, findings)
    for name, table in {
        "steps": tables.steps_table(trace),
        "steps_detail": tables.details_table(trace),
        "schedule": tables.schedule_table(study, trace),
        **tables.optional_tables(study, trace),
        **findings.tables,
    }.items():
        files.write_table(folder / f"{name}.csv", table)
    files.write_scenario(folder, spec, study.network.script)
    files.write_json(folder / "network.json", tables.network_data(study))
    scope = feeder_notes.scope(study)
    notes = [
        *scope,
        *feeder_notes.on_shapes(study),
        *feeder_notes.on_protection(study, trace),
        *findings.notes,
        *trace.notes,
        *study.network.notes,
    ]
    summary = {
        "study": findings.study,
        "name": Path(study.label).stem,
        "finished": findings.finished,
        "followed": not trace.faults,
        "currency": spec.tariff.currency,
        "steps": spec.steps,
        "step_minutes": spec.time.step_minutes,
        **figures,
        "capital": capital(spec, spec.storage),
        "storage": [
            {"name": unit.name, "bus": unit.bus, "kw": unit.kw, "kwh": unit.kwh, "mobile": unit.mobile}
            for unit in spec.storage
        ],
        "before": before,
        "search": search,
        **findings.extra,
        **({"scope": scope[0]} if scope else {}),
        "notes": list(dict.fromkeys(notes)),
        "versions": versions(),
    }
    files.write_summary(folder, summary)


def conclude(study: Study, pilot: Pilot, folder: Path, findings: Findings) -> None:
    write_result(study, record(study, pilot, folder), folder, findings)
