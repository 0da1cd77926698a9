"""A year's single failures on the public feeders, in the plain steps of the same feeder."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cosim
from cosim.optimisation.outages.year import year_of_failures
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.studies.outages.study import outage
from cosim.workers import open_workers
from tests.benchmarks.measuring import warm_up, watched
from tests.benchmarks.scale import _bare_loop, _masters
from tests.cases import drafted, scene1

RELIABILITY = {"failures_per_km": 0.1, "repair_hours": 4, "switching_minutes": 30}


def failing(master):
    """The draft's day with a fixed unit and a truck that both form islands, and lines that fail."""
    data = drafted(master, 2)
    units = [unit | {"grid_forming": True} for unit in data["storage"]]
    return data | {"storage": units, "reliability": RELIABILITY}


def _core_seconds(work, *arguments):
    """The answer of `work`, and the processor's time for it."""
    started = time.process_time()
    answer = work(*arguments)
    return answer, time.process_time() - started


def _plain_step_core_seconds(master):
    loads = scene1()["load"]["profile"] * 2
    _, stepping = _core_seconds(_bare_loop, master, loads)
    _, reading = _core_seconds(_bare_loop, master, [])
    return (stepping - reading) / len(loads)


def _dispatched(data, workers):
    outcome = outage(open_system(cosim.build_scenario(data)), workers)
    with tempfile.TemporaryDirectory() as folder:
        return outcome.system, replay(outcome.system, outcome.policy, Path(folder))


def _measured(master):
    warm_up()
    row = {}

    def study():
        with open_workers(1) as workers:
            (system, series), dispatching = _core_seconds(_dispatched, failing(master), workers)
            first = _plain_step_core_seconds(master)
            year, restoring = _core_seconds(year_of_failures, system, series, workers)
            step = (first + _plain_step_core_seconds(master)) / 2
        row["Cases"] = len(year.cases)
        row["ENS before, MWh"] = f"{year.before['ens_kwh'] / 1000:.1f}"
        row["With the units"] = f"{year.indices['ens_kwh'] / 1000:.1f}"
        row["Plain step, ms"] = f"{1000 * step:.3g}"
        row["The failures, in plain steps"] = f"{restoring / step:,.0f}"
        row["The normal dispatch"] = f"{dispatching / step:,.0f}"
        row["Both"] = f"{(restoring + dispatching) / step:,.0f}"

    _, peak = watched(study)
    return row | {"Peak MiB": f"{peak:.0f}"}


def failures(feeders=("ieee123", "ieee8500")):
    """Every single failure from every hour of a day, with and without a fixed unit and a truck, on one core."""
    for name, master in _masters(*feeders).items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield {"Feeder": name, **pool.submit(_measured, master).result()}
