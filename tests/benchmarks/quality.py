"""How good the answers are: against time, and against the exact method on random days."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import cosim
from cosim.studies.study import open_study
from cosim.studies.workers import open_workers
from cosim_controllers.decoding import gene_count
from cosim_controllers.descent import judge
from cosim_controllers.exact import prove
from cosim_controllers.flight import decoded, fly, launch
from tests.cases import (
    BEST_KNOWN,
    dispatcher,
    drafted,
    fixed,
    on_paper_day,
    public_master,
    random_day,
    scene1,
    truck,
)

SEEDS = 10
PROOF_SECONDS = 10


def _evolved(problem, iterations, seed):
    """SciPy's differential evolution on the same particles, from the same starts."""
    starts = launch(*problem, "psogsa", 50, iterations, seed).position

    def merit(genes):
        return judge(problem, decoded(problem.fleet, genes.astype(np.float32))[0]).merit

    bounds = [(0, 1)] * gene_count(problem.fleet)
    found = differential_evolution(
        merit, bounds, init=starts, maxiter=iterations - 1, tol=0, polish=False, rng=seed
    )
    return decoded(problem.fleet, found.x.astype(np.float32))[0]


def _flown(method, problem, iterations, seed):
    return fly(*problem, launch(*problem, method, 50, iterations, seed))[0]


def optimisers():
    """Offset in OpenDSS against search time, on the paper's scene 3 with the truck moving."""
    search, grid = dispatcher(cosim.load_scenario("truck"))

    def full(seed, exact=False):
        own = grid.dispatcher(grid.study.spec.storage, replace(search.settings, seed=seed))
        own.run()
        if exact:
            prove(own, time.monotonic() + 120)
        return own.best.course

    full(0)  # both load their kernels before the clock starts
    _evolved(search.problem, 2, 0)
    alone = {name: partial(_flown, name.lower().replace("-", "")) for name in ("PSO", "GSA", "PSO-GSA")}
    runs = [
        (name, 50 * iterations, SEEDS, partial(method, search.problem, iterations))
        for name, method in (alone | {"differential evolution": _evolved}).items()
        for iterations in (50, 500)
    ]
    runs += [
        ("PSO-GSA and polish (default)", 2500, SEEDS, full),
        ("exact", 2500, 1, partial(full, exact=True)),
    ]
    for name, budget, seeds, run in runs:
        started = time.perf_counter()
        courses = [run(seed) for seed in range(seeds)]
        spent, offsets = (
            (time.perf_counter() - started) / seeds,
            [search.replayed(course).offset for course in courses],
        )
        figures = {"Median offset": f"{np.median(offsets):.6f}", "Worst": f"{max(offsets):.6f}"}
        yield {
            "Method": name,
            "Particles tried": f"{budget:,}",
            "Seeds": seeds,
            "Seconds": f"{spent:.3g}",
            **figures,
        }


def _default_and_exact(limit, data):
    search, _ = dispatcher(cosim.build_scenario(data))
    default = search.run().offset
    proof = prove(search, time.monotonic() + limit)
    return default, search.best.offset, proof.offset, proof.finished


def best_known():
    """The default and the exact method on the five reference cases."""
    for name, (units, best) in BEST_KNOWN.items():
        default, exact, bound, _ = _default_and_exact(60, on_paper_day(*units).to_dict())
        figures = {"Best known": best, "Default": default, "Exact": exact, "Lower bound": bound}
        yield {"Case": name} | {key: f"{value:.6f}" for key, value in figures.items()}


def random_days():
    """The default dispatch against `exact`, with a fixed unit and a truck on random buses and days."""
    cases = {"33-bus": (scene1(storage=[fixed(2, 800), truck(2, 700)]), 100, 0.01)}
    if master := public_master("ieee123"):
        cases["IEEE 123"] = (drafted(master, 2), 20, 0.05)
    for name, (data, count, near) in cases.items():
        sites = open_study(cosim.build_scenario(data)).network.sites
        with open_workers() as workers:
            days = [random_day(data, seed, sites) for seed in range(count)]
            default, exact, bound, proven = np.array(
                workers.map(partial(_default_and_exact, PROOF_SECONDS), days)
            ).T
        yield {
            "Feeder": name,
            "Days": count,
            "Near means": f"{near:.0%} + 0.0001",
            "Near exact's answer": int(np.sum(default <= (1 + near) * exact + 1e-4)),
            "Near its bound": int(np.sum(default <= (1 + near) * bound + 1e-4)),
            f"Proven in {PROOF_SECONDS} s": int(proven.sum()),
            "Band held": int(np.sum(default == 0)),
        }
