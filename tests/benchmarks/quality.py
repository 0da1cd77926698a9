"""How good the answers are: against the exact method, against each half of the search, and against time."""

import time
from functools import partial

import numpy as np
from scipy.optimize import differential_evolution

import cosim
from cosim.optimisation.bounds import beyond_the_model
from cosim.workers import open_workers
from cosim_controllers.controls import idle_schedule
from cosim_controllers.dispatch.exact import find_bound
from cosim_controllers.dispatch.particles import decoded, gene_count
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from cosim_controllers.problem import evaluate
from tests.benchmarks.days import random_days_on
from tests.benchmarks.swarms import NAMES
from tests.cases import BEST_KNOWN, lower_layer, new_search, on_paper_day

PROOF_SECONDS = 10
NEAR = 0.01
# Added to the divisor of a gap, since the best offset is often 0. A gap of 1 % then allows 1 % plus 0.0001.
SMALL_OFFSET = 0.01


def _gap(offset, reference):
    return (offset - reference) / (reference + SMALL_OFFSET)


def _default(search):
    return search.run()


def _polish_alone(search):
    return search.run(idle_schedule(search.controls))


def _exact(search):
    search.run()
    find_bound(search, 120)
    return search.incumbent.best


def _evolved(problem, iterations, seed):
    """SciPy's differential evolution on the same particles, from the same starts."""
    starts = initial_swarm(problem, "psogsa", 50, iterations, seed).position

    def merit(genes):
        return evaluate(problem, decoded(problem.controls, genes.astype(np.float32))[0]).value

    bounds = [(0, 1)] * gene_count(problem.controls)
    found = differential_evolution(
        merit, bounds, init=starts, maxiter=iterations - 1, tol=0, polish=False, rng=seed
    )
    return decoded(problem.controls, found.x.astype(np.float32))[0]


def _flown(method, problem, iterations, seed):
    return run_swarm(problem, initial_swarm(problem, method, 50, iterations, seed))[0]


def optimisers(seeds=10, budgets=(50, 500)):
    """Offset in OpenDSS against search time, on the paper's scene 3 with the truck moving."""
    search, case = lower_layer(cosim.load_scenario("truck"))

    def with_replays(method, seed):
        return method(new_search(case, seed=seed)).schedule

    with_replays(_default, 0)  # both load their kernels before the clock starts
    _evolved(search.problem, 2, 0)
    unpolished = {name: partial(_flown, method) for method, name in NAMES.items()}
    unpolished["differential evolution"] = _evolved
    runs = [
        (name, 50 * iterations, seeds, partial(method, search.problem, iterations))
        for name, method in unpolished.items()
        for iterations in budgets
    ]
    runs += [
        ("polish alone, from the idle schedule", 0, seeds, partial(with_replays, _polish_alone)),
        ("PSO-GSA and polish (default)", 2500, seeds, partial(with_replays, _default)),
        ("exact", 2500, 1, partial(with_replays, _exact)),
    ]
    for name, particles, count, run in runs:
        started = time.perf_counter()
        schedules = [run(seed) for seed in range(count)]
        spent = (time.perf_counter() - started) / count
        offsets = [search.replay(schedule).offset for schedule in schedules]
        yield {
            "Method": name,
            "Particles tried": f"{particles:,}",
            "Seeds": count,
            "Seconds": f"{spent:.3g}",
            "Median offset": f"{np.median(offsets):.6f}",
            "Worst": f"{max(offsets):.6f}",
        }


def _offsets_by_method(day):
    search, case = lower_layer(cosim.build_scenario(day))
    return {
        "default": _default(search).offset,
        "polish alone, from the idle schedule": _polish_alone(new_search(case)).offset,
        "swarm alone": new_search(case, polish=False).run().offset,
    }


def polish_alone(days=(("33-bus", 60), ("ieee123", 20))):
    """The default search and each half of it on random days, by their gap to the best of the three."""
    for feeder, count in days:
        found = [_offsets_by_method(day) for day in random_days_on(feeder, count)]
        if not found:
            continue
        best = np.array([min(day.values()) for day in found])
        for method in found[0]:
            offsets = np.array([day[method] for day in found])
            gaps = _gap(offsets, best)
            yield {
                "Feeder": feeder,
                "Days": count,
                "Search": method,
                "Median gap": f"{np.median(gaps):.2%}",
                "Worst": f"{gaps.max():.1%}",
                f"Days within {NEAR:.0%}": int(np.sum(gaps <= NEAR)),
                "Band held": int(np.sum(offsets == 0)),
            }


def _default_and_exact(limit, data):
    search, case = lower_layer(cosim.build_scenario(data))
    default = search.run().offset
    bound = find_bound(search, limit)
    least = np.nan if beyond_the_model(case.formulation.system) else bound.offset
    return default, search.incumbent.best.offset, least, bound.finished and not bound.is_estimate


def best_known():
    """The default and the exact method on the five reference cases, which were used in development."""
    for name, (units, best) in BEST_KNOWN.items():
        default, exact, bound, _ = _default_and_exact(60, on_paper_day(*units).to_dict())
        figures = {"Best known": best, "Default": default, "Exact": exact, "Lower bound": bound}
        yield {"Case": name} | {key: f"{value:.6f}" for key, value in figures.items()}


def random_days(days=(("33-bus", 100), ("ieee123", 10))):
    """The default dispatch's gap to the answer of `exact` and to its bound, on random days."""
    for feeder, count in days:
        scenarios = random_days_on(feeder, count)
        if not scenarios:
            continue
        with open_workers() as workers:
            found = workers.map(partial(_default_and_exact, PROOF_SECONDS), scenarios)
        default, exact, bound, proven = np.array(found, dtype=float).T
        references = {"exact's answer": exact}
        if not np.isnan(bound).any():
            references[f"its bound, proved on {proven.sum():.0f} days"] = bound
        for name, reference in references.items():
            gaps = _gap(default, reference)
            yield {
                "Feeder": feeder,
                "Days": count,
                "Against": name,
                "Median gap": f"{np.median(gaps):.2%}",
                "Worst": f"{gaps.max():.1%}",
                f"Days within {NEAR:.0%}": int(np.sum(gaps <= NEAR)),
            }
