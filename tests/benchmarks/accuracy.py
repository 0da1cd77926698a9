"""How far the response model is from OpenDSS, before any replay has corrected it."""

import numpy as np

import cosim
from cosim.shipped import SCENARIOS
from cosim.studies.grid import Grid, largest, settings_of
from cosim.studies.study import open_study, placed
from cosim_controllers.flight import decoded, fly, launch
from tests.benchmarks.days import random_days_on

RANDOM_DAYS = {"33-bus": 30, "ieee13": 10, "ieee37": 10, "ieee123": 10, "ckt5": 3, "ieee8500": 2}
DAYS_OF_A_LONG_EXAMPLE = 4  # one in each season
# Schedules replayed on each day: half from rules of thumb and half at random, as a swarm starts.
STARTS = 10


def _example_days():
    """The shipped scenarios that have storage. What they leave open gets its largest size and a random bus."""
    rng = np.random.default_rng(0)
    for path in sorted(SCENARIOS.glob("*.toml")):
        study = open_study(cosim.load_scenario(path))
        units = [
            placed(largest(unit), bus=unit.bus or str(rng.choice(study.candidates(unit))))
            for unit in study.spec.storage
        ]
        if not units:
            continue
        study = study.but(storage=units)
        day_steps = study.spec.day_steps
        days = max(study.spec.steps // day_steps, 1)
        for day in range(0, days, -(-days // DAYS_OF_A_LONG_EXAMPLE)):
            yield path.stem, Grid(study, study.timeline[day * day_steps : (day + 1) * day_steps])


def _random_days(feeder, count):
    for number, day in enumerate(random_days_on(feeder, count), 1):
        study = open_study(cosim.build_scenario(day)).as_given()
        yield f"day {number}", Grid(study, study.timeline)


def _errors_pu(grid):
    """The model's error for `STARTS` schedules and then for the swarm's answer. NaN where OpenDSS fails."""
    search = grid.dispatcher(grid.study.spec.storage, settings_of(grid.study))
    # The first particle is the idle schedule, on which the model is exact.
    starts = launch(*search.problem, "psogsa", STARTS + 1, 1, 0).position[1:]
    schedules = [decoded(search.fleet, genes)[0] for genes in starts]
    schedules.append(fly(*search.problem, launch(*search.problem, "psogsa", 50, 50, 0))[0])
    replays = [search.replayed(schedule) for schedule in schedules]
    return [replay.model_error if replay else np.nan for replay in replays]


def model_error(days=RANDOM_DAYS):
    """A schedule's error is the model's largest miss, over the day and the voltages that the model watches."""
    groups = {"shipped examples": _example_days()}
    groups |= {feeder: _random_days(feeder, count) for feeder, count in days.items()}
    for group, grids in groups.items():
        found = [(name, _errors_pu(grid)) for name, grid in grids]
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
