"""Evaluations a second, the whole `paper` command, and a second worker."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil

import cosim
from cosim_controllers.flight import decoded, fly, launch
from cosim_controllers.response import predict
from tests.benchmarks import peers
from tests.benchmarks.measuring import seconds, side_by_side, watched
from tests.cases import dispatcher, scene1
from tests.cluster import cluster

SEARCHES = 100


def evaluations():
    """Day-long evaluations a second on the 33-bus feeder."""
    search, _ = dispatcher(cosim.load_scenario("truck"))
    problem = search.problem
    swarms = [launch(*problem, "psogsa", 50, 50, seed) for seed in range(SEARCHES)]
    days = {"power-grid-model, 2 threads": 500, "pandapower": 1, "plain opendssdirect loop": 50}
    makers = peers.power_grid_model, peers.pandapower_loop, peers.plain_loop
    works = {name: make(count) for (name, count), make in zip(days.items(), makers, strict=True)}
    batch, loop, _ = (work() for work in works.values())
    assert np.abs(batch[:24] - loop).max() < 1e-6, "the peers must solve the same flow"
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(2) as two:
        for name, pool in {"ours, 1 thread": one, "ours, 2 threads": two}.items():
            works[name] = lambda pool=pool: list(pool.map(lambda swarm: fly(*problem, swarm), swarms))
            days[name] = SEARCHES * 50 * 50
        rates = {name: days[name] / spent for name, spent in side_by_side(9, **works).items()}
    courses = [decoded(search.fleet, genes)[0] for genes in swarms[0].position]
    readings = [search.replay(course) for course in courses]
    volts = max(
        search.model.error(course, reading) for course, reading in zip(courses, readings, strict=True)
    )
    offsets = [
        abs(predict(problem.model, course)[0].sum() / reading.offsets(search.model.limits).sum() - 1)
        for course, reading in zip(courses, readings, strict=True)
    ]
    error = f"{volts:.1e} pu, {max(offsets):.1%} of the offset"
    for name, rate in rates.items():
        yield {
            "Evaluator": name,
            "Days a second": f"{rate:,.0f}",
            "Ours on 2 threads over it": f"{rates['ours, 2 threads'] / rate:,.2f}",
            "Worst error on 50 schedules": error if name.startswith("ours") else "exact flow",
        }


def paper():
    """`cosim paper` in a new process with nothing compiled, in plain hours."""
    plain = peers.plain_loop(200)
    before = seconds(plain)
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cosim", "paper", "--out", Path(folder, "out")]
        with subprocess.Popen(
            command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, stdout=subprocess.DEVNULL
        ) as run:
            spent, peak = watched(run.wait, psutil.Process(run.pid))
    assert run.returncode == 0
    hour = (before + seconds(plain)) / (2 * 200 * 24)
    yield {
        "Seconds": f"{spent:.0f}",
        "Plain hour, ms": f"{1000 * hour:.3f}",
        "In plain hours": f"{spent / hour:,.0f}",
        "Peak MiB": f"{peak:.0f}",
    }


def workers():
    """Hosting capacity of every bus, on a dask cluster on loopback."""
    scenario, times = cosim.build_scenario(scene1(hosting={"buses": "all"})), {}
    for count in (1, 2):
        with tempfile.TemporaryDirectory() as folder, cluster(Path(folder), count) as (address, _):
            times[count] = side_by_side(3, run=lambda at=address: cosim.hosting(scenario, scheduler=at))[
                "run"
            ]
        yield {
            "Workers": count,
            "Seconds": f"{times[count]:.1f}",
            "Speed-up": f"{times[1] / times[count]:.2f}",
        }
