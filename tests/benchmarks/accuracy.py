"""How far the response model is from OpenDSS, before any replay has corrected it."""

import numpy as np

import cosim
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.shipped import SCENARIOS
from cosim.simulation.system import open_system
from cosim_controllers.dispatch.particles import decoded
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from tests.benchmarks.days import random_days_on
from tests.cases import linearised, new_search

RANDOM_DAYS = {"33-bus": 30, "ieee13": 10, "ieee37": 10, "ieee123": 10, "ckt5": 3, "ieee8500": 2}
DAYS_OF_A_LONG_EXAMPLE = 4  # one in each season
# Schedules replayed on each day: half from rules of thumb and half at random, as a swarm starts.
STARTS = 10


def _example_days():
    """The shipped scenarios that have storage. What they leave open gets its largest size and a random bus."""
    rng = np.random.default_rng(0)
    for path in sorted(SCENARIOS.glob("*.toml")):
        system = open_system(cosim.load_scenario(path))
        units = [
            unit.largest().placed(bus=unit.bus or str(rng.choice(system.candidates(unit))))
            for unit in system.spec.storage
        ]
        if not units:
            continue
        system = system.but(storage=units)
        day_steps = system.spec.day_steps
        days = max(system.spec.steps // day_steps, 1)
        for day in range(0, days, -(-days // DAYS_OF_A_LONG_EXAMPLE)):
            yield (
                path.stem,
                linearise(formulate(system, system.horizon[day * day_steps : (day + 1) * day_steps])),
            )


def _random_days(feeder, count):
    for number, day in enumerate(random_days_on(feeder, count), 1):
        yield f"day {number}", linearised(cosim.build_scenario(day))


def _errors_pu(case):
    """The model's error for `STARTS` schedules and then for the swarm's answer. NaN where OpenDSS fails."""
    search = new_search(case)
    # The first particle is the idle schedule, on which the model is exact.
    starts = initial_swarm(search.problem, "psogsa", STARTS + 1, 1, 0).position[1:]
    schedules = [decoded(search.controls, genes)[0] for genes in starts]
    schedules.append(run_swarm(search.problem, initial_swarm(search.problem, "psogsa", 50, 50, 0))[0])
    replays = [search.replay(schedule) for schedule in schedules]
    return [replay.model_error_pu if replay else np.nan for replay in replays]


def model_error(days=RANDOM_DAYS):
    """A schedule's error is the model's largest miss, over the day and the voltages that the model watches."""
    groups = {"shipped examples": _example_days()}
    groups |= {feeder: _random_days(feeder, count) for feeder, count in days.items()}
    for group, cases in groups.items():
        found = [(name, _errors_pu(case)) for name, case in cases]
        if not found:
            continue
        errors = np.array([own for _, own in found])
        worst_name, _ = found[np.nanargmax(np.nanmax(errors, axis=1))]
        yield {
            "Scenarios": group,
            "Days": len(errors),
            "Median, pu": f"{np.nanmedian(errors):.5f}",
            "Worst": f"{np.nanmax(errors):.5f}",
            "Worst on": worst_name,
            "Swarm's answer, median": f"{np.nanmedian(errors[:, -1]):.5f}",
            "Its worst": f"{np.nanmax(errors[:, -1]):.5f}",
            "Schedules unsolved": int(np.isnan(errors).sum()),
        }
