"""PSO, GSA and PSO-GSA with no polish: the choice of their constants, and their comparison on other days.

A search scores the share of the day's offset with no storage that its schedule leaves. Lower is better.
"""

from itertools import product

import numpy as np
from scipy.stats import wilcoxon

import cosim
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from cosim_controllers.problem import evaluate
from cosim_controllers.swarm import TUNING, Tuning
from tests.benchmarks.days import FIRST_TUNING_SEED, idle_offset, random_days_on
from tests.cases import lower_layer

NAMES = {"pso": "PSO", "gsa": "GSA", "psogsa": "PSO-GSA"}
PARTICLES = 50
ITERATIONS = 50

# The values tried for each field of `Tuning`. A method that has no use for a constant gets 0 alone.
UNUSED = (0.0,)
PSO_INERTIAS = (0.0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 2.0)
HYBRID_INERTIAS = (0.0, 0.3, 0.6, 0.9, 1.2)
DECAYS = (0.0, 1.0, 2.0, 4.0, 8.0)
GRIDS = {
    "pso": Tuning(PSO_INERTIAS, PSO_INERTIAS, UNUSED, UNUSED),
    "gsa": Tuning(UNUSED, UNUSED, (0.03, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 10.0), DECAYS),
    "psogsa": Tuning(HYBRID_INERTIAS, HYBRID_INERTIAS, (0.3, 1.0, 2.0, 4.0, 10.0), DECAYS),
}
# One seed on each day is too noisy to pick a winner, so the best few of a grid run again with more.
FINALISTS = 15
FINAL_SEEDS = range(1, 9)
TEST_SEEDS = range(5)


def _searches(days):
    """A lower_layer for each day that has an offset to remove."""
    searches = [lower_layer(cosim.build_scenario(day))[0] for day in days]
    return [search for search in searches if idle_offset(search) > 0]


def _schedule(search, method, constants, seed):
    swarm = initial_swarm(search.problem, method, PARTICLES, ITERATIONS, seed)
    return run_swarm(search.problem, swarm._replace(tuning=constants))[0]


def _share_left_on_model(searches, method, constants, seeds):
    shares = []
    for (day, search), seed in product(enumerate(searches), seeds):
        schedule = _schedule(search, method, constants, seed * len(searches) + day)
        shares.append(evaluate(search.problem, schedule).offset / idle_offset(search))
    return np.mean(shares)


def _open_edges(grid, winner):
    """The constants whose best value may lie beyond the grid. None can be negative, so 0 is no such edge."""
    return [
        name
        for name, values, value in zip(Tuning._fields, grid, winner, strict=True)
        if value != 0 and value in (min(values), max(values))
    ]


def tuning(days=30):
    """Each swarm's best constants, by the mean share of the offset left on the model, on the tuning days."""
    searches = _searches(random_days_on("33-bus", days, FIRST_TUNING_SEED))
    for method, grid in GRIDS.items():
        candidates = [Tuning(*values) for values in product(*grid)]
        first_round = {each: _share_left_on_model(searches, method, each, [0]) for each in candidates}
        finalists = sorted(candidates, key=first_round.get)[:FINALISTS]
        final = {each: _share_left_on_model(searches, method, each, FINAL_SEEDS) for each in finalists}
        winner = min(final, key=final.get)
        yield {
            "Method": NAMES[method],
            "Settings tried": len(candidates),
            "w": "" if method == "gsa" else f"{winner.first_inertia:g} to {winner.last_inertia:g}",
            "G0 / √D": "" if method == "pso" else f"{winner.gravity:g}",
            "α": "" if method == "pso" else f"{winner.decay:g}",
            "Offset left": f"{final[winner]:.1%}",
            "Fifth best": f"{sorted(final.values())[4]:.1%}",
            "On an edge": ", ".join(_open_edges(grid, winner)) or "no",
            "In use": "yes" if winner == TUNING[method] else "no",
        }


def _share_left_in_opendss(search, method):
    schedules = [_schedule(search, method, TUNING[method], seed) for seed in TEST_SEEDS]
    return np.mean([search.replay(schedule).offset for schedule in schedules]) / idle_offset(search)


def swarms(days=(("33-bus", 60), ("ieee123", 20))):
    """The swarms at the constants in use, in OpenDSS, on days that had no part in the tuning."""
    for feeder, count in days:
        searches = _searches(random_days_on(feeder, count))
        if not searches:
            continue
        left = {
            method: np.array([_share_left_in_opendss(search, method) for search in searches])
            for method in NAMES
        }
        for method, shares in left.items():
            row = {
                "Feeder": feeder,
                "Days": len(searches),
                "Method": NAMES[method],
                "Offset left, median": f"{np.median(shares):.1%}",
                "Mean": f"{shares.mean():.1%}",
                "Days better, worse than PSO-GSA": "",
                "p": "",
            }
            if method != "psogsa":
                excess = shares - left["psogsa"]
                row["Days better, worse than PSO-GSA"] = f"{np.sum(excess < 0)}, {np.sum(excess > 0)}"
                row["p"] = f"{wilcoxon(excess).pvalue:.2g}"
            yield row
