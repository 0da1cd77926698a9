"""What a dispatch keeps and counts, and its swarm without the polish."""

import numpy as np
import pytest

import cosim
from cosim.studies.dispatch import best_option
from cosim.studies.grid import Grid
from cosim.studies.study import open_study
from cosim.studies.workers import open_workers
from cosim_controllers import descent, dispatch
from cosim_controllers.decoding import gene_count
from cosim_controllers.descent import judge
from cosim_controllers.flight import decoded, fly, launch
from cosim_controllers.problem import resting
from cosim_controllers.swarm import METHODS
from tests.cases import BEST_KNOWN, DATA, dispatcher, fixed, on_paper_day
from tests.report.test_page_cases import stretched


def on_mixed_feeder(*units):
    feeder = {"master": str(DATA / "mixed" / "master.dss")}
    return cosim.build_scenario({"feeder": feeder, "storage": list(units)})


@pytest.fixture
def useless_polish(monkeypatch):
    monkeypatch.setattr(dispatch, "polish", lambda problem, *_: judge(problem, resting(problem.fleet)))


@pytest.mark.parametrize(
    "options", [{"seed": 0}, {"seed": 1}, {"evaluator": "opendss", "particles": 4, "iterations": 3}]
)
def test_the_answer_is_the_best_of_all_replays(options, monkeypatch):
    offsets = []
    replay = Grid.replay

    def recorded(grid, units, course):
        reading = replay(grid, units, course)
        offsets.append(grid.voltage_offset(reading))
        return reading

    monkeypatch.setattr(Grid, "replay", recorded)
    summary = cosim.dispatch(on_mixed_feeder(fixed("c", 600)), **options).summary
    assert summary["voltage_offset"] == pytest.approx(min(offsets), abs=1e-6)


def test_the_swarms_answer_is_kept_when_the_polish_does_worse(useless_polish):
    summary = cosim.dispatch(on_paper_day(fixed(16, 1000))).summary
    assert summary["voltage_offset"] == pytest.approx(summary["search"]["swarm_offset"])
    assert summary["voltage_offset"] < 0.5 * summary["before"]["voltage_offset"]


def test_a_rolling_dispatch_keeps_the_swarms_answer_too(useless_polish):
    data = stretched(days=2, storage=[fixed(16, 1000)]) | {"days": {"rolling_after": 1}}
    summary = cosim.dispatch(cosim.build_scenario(data)).summary
    assert summary["voltage_offset"] < 0.5 * summary["before"]["voltage_offset"]


@pytest.mark.parametrize(
    "options", [{}, {"polish": False}, {"optimizer": "exact"}, {"evaluator": "opendss", "polish": False}]
)
def test_evaluations_are_the_swarms_and_every_other_schedule_scored(options, monkeypatch):
    scored = []
    score = descent._judge
    monkeypatch.setattr(descent, "_judge", lambda *arguments: scored.append(1) or score(*arguments))
    summary = cosim.dispatch(on_paper_day(fixed(16, 600)), particles=4, iterations=3, **options).summary
    assert summary["search"]["evaluations"] == 4 * 3 + len(scored)


def test_the_swarms_offset_leaves_out_what_the_exact_method_gains():
    scenario, options = on_paper_day(fixed(16, 1000)), {"particles": 2, "iterations": 1, "polish": False}
    alone = cosim.dispatch(scenario, **options).summary
    exact = cosim.dispatch(scenario, optimizer="exact", **options).summary
    assert exact["search"]["swarm_offset"] == pytest.approx(alone["voltage_offset"])
    assert exact["voltage_offset"] < 0.5 * alone["voltage_offset"]


def test_the_effort_spent_on_a_variant_that_loses_is_counted_too():
    study = open_study(on_paper_day(fixed(16, 600)), particles=4, iterations=3).as_given()
    with open_workers(1) as workers:
        (once,) = best_option([study], workers)[1]
        (twice,) = best_option([study, study], workers)[1]
    assert (twice.evaluations, twice.solves) == (2 * once.evaluations, 2 * once.solves)


@pytest.mark.parametrize("method", METHODS)
def test_the_swarm_alone_goes_far_beyond_its_start_and_beyond_random_search(method):
    units, best = BEST_KNOWN["best single unit"]
    problem = dispatcher(on_paper_day(*units))[0].problem
    runs = [fly(*problem, launch(*problem, method, 50, 50, seed)) for seed in range(9)]
    start = np.median([history[0] for _, history in runs])
    end = np.median([judge(problem, course).offset for course, _ in runs])
    genes = np.random.default_rng(0).random((50 * 50, gene_count(problem.fleet)), dtype=np.float32)
    by_chance = min(judge(problem, decoded(problem.fleet, each)[0]).offset for each in genes)
    assert min(start, by_chance) > 3 * best
    assert end < 1.2 * best
