"""Evaluations a second, a whole dispatch, whole commands, and a second worker."""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import cosim
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from tests.benchmarks import peers
from tests.benchmarks.measuring import seconds, side_by_side, watched
from tests.cases import lower_layer, public_master, scene1
from tests.cluster import cluster

SEARCHES = 100
PARTICLES = 50
ITERATIONS = 50
SWARM_DAYS = PARTICLES * ITERATIONS
# Enough days for each peer to run for about a fifth of a second.
PLAIN_DAYS = 50
BATCH_DAYS = 500
COMMAND_TURNS = 7


def _run_swarms(problem, swarms, threads):
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(partial(run_swarm, problem), swarms))


def evaluations(rounds=9):
    """Day-long evaluations a second on the 33-bus feeder, thread for thread."""
    problem = lower_layer(cosim.load_scenario("truck"))[0].problem
    swarms = [initial_swarm(problem, "psogsa", PARTICLES, ITERATIONS, seed) for seed in range(SEARCHES)]
    difference_pu = peers.power_grid_model(1, threads=1)() - peers.pandapower_loop(1)()
    assert np.abs(difference_pu).max() < 1e-6, "the peers must solve the same flow"
    evaluators = [  # name, threads, days, work
        ("ours", 1, SEARCHES * SWARM_DAYS, partial(_run_swarms, problem, swarms, 1)),
        ("power-grid-model", 1, BATCH_DAYS, peers.power_grid_model(BATCH_DAYS, threads=1)),
        ("plain OpenDSS loop", 1, PLAIN_DAYS, peers.plain_loop(PLAIN_DAYS)),
        ("pandapower", 1, 1, peers.pandapower_loop(1)),
        ("ours", 2, SEARCHES * SWARM_DAYS, partial(_run_swarms, problem, swarms, 2)),
        ("power-grid-model", 2, BATCH_DAYS, peers.power_grid_model(BATCH_DAYS, threads=2)),
    ]
    times = side_by_side(rounds, **{f"{name} {threads}": work for name, threads, _, work in evaluators})
    rates = {(name, threads): days / times[f"{name} {threads}"] for name, threads, days, _ in evaluators}
    for (name, threads), rate in rates.items():
        yield {
            "Evaluator": name,
            "Threads": threads,
            "Days a second": f"{rate:,.0f}",
            "Ours on as many threads, over it": f"{rates['ours', threads] / rate:,.0f}",
        }


def whole_dispatch(rounds=3):
    """One dispatch of the `truck` example on one thread, beside the peers' time for its swarm's 2,500 days."""
    scenario = cosim.load_scenario("truck")
    problem = lower_layer(scenario)[0].problem

    def with_files():
        with tempfile.TemporaryDirectory() as folder:
            cosim.dispatch(scenario, out=folder, workers=1)

    works = {
        "our swarm alone": lambda: run_swarm(
            problem, initial_swarm(problem, "psogsa", PARTICLES, ITERATIONS, 0)
        ),
        "reading the feeder and building the model": lambda: lower_layer(scenario),
        "whole dispatch: model, swarm, polish and replays": lambda: lower_layer(scenario)[0].run(),
        "the same with baselines, files and the report": with_files,
    }
    times = side_by_side(
        rounds, plain=peers.plain_loop(PLAIN_DAYS), batch=peers.power_grid_model(BATCH_DAYS, 1), **works
    )
    plain_seconds = times.pop("plain") * SWARM_DAYS / PLAIN_DAYS
    times["2,500 days in power-grid-model"] = times.pop("batch") * SWARM_DAYS / BATCH_DAYS
    times["2,500 days in the plain OpenDSS loop"] = plain_seconds
    for name, spent in times.items():
        yield {"Work": name, "Seconds": f"{spent:.3g}", "Plain loop over it": f"{plain_seconds / spent:,.1f}"}


def paper():
    """`cosim paper` in a new process with nothing compiled, on every core."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cosim", "paper", "--out", Path(folder, "out")]
        with subprocess.Popen(
            command, env=os.environ | {"NUMBA_CACHE_DIR": folder}, stdout=subprocess.DEVNULL
        ) as run:
            spent, peak = watched(run.wait, psutil.Process(run.pid))
    assert run.returncode == 0
    yield {"Cores": os.cpu_count(), "Seconds": f"{spent:.0f}", "Peak MiB": f"{peak:.0f}"}


def _time_python(arguments, environment):
    """The seconds of a new Python by the clock, and its core-seconds with those of its children."""
    before = sum(psutil.Process().cpu_times()[2:4])
    command = [sys.executable, *arguments]
    spent = seconds(partial(subprocess.run, command, env=environment, stdout=subprocess.DEVNULL, check=True))
    return spent, sum(psutil.Process().cpu_times()[2:4]) - before


def first_commands():
    """`init` and a day's `simulate` on IEEE 13 with no kernel compiled, against a Python that only imports."""
    if not (master := public_master("ieee13")):
        return
    times = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        kernels = Path(folder, "kernels")
        # All three keep their bytecode, as an installed package does.
        environment = {"PYTHONPYCACHEPREFIX": str(Path(folder, "bytecode")), **os.environ}
        environment |= {"PYTHONDONTWRITEBYTECODE": "", "NUMBA_CACHE_DIR": str(kernels)}
        for turn in range(COMMAND_TURNS):
            draft = Path(folder, f"{turn}.toml")
            works = {
                "importing opendssdirect, pandas and pyplot": [
                    "-c",
                    "import opendssdirect, pandas, matplotlib.pyplot",
                ],
                "`init`": ["-m", "cosim", "init", master, "--out", draft],
                "`simulate` of that draft, with its report": [
                    "-m",
                    "cosim",
                    "simulate",
                    draft,
                    "--out",
                    draft.with_suffix(""),
                ],
            }
            for name, arguments in works.items():
                times[name].append(_time_python(arguments, environment))
        assert not kernels.exists()
    least = {name: np.min(turns, axis=0) for name, turns in times.items()}
    importing = next(iter(least.values()))
    for name, spent in least.items():
        by_clock, by_cores = spent / importing
        yield {
            "Work": name,
            "Seconds": f"{spent[0]:.2f}",
            "Over importing": f"{by_clock:.2f}",
            "In core-seconds": f"{by_cores:.2f}",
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
