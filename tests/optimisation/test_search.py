"""What a dispatch keeps and counts, and its swarm without the polish."""

import numpy as np
import pytest

import cosim
from cosim.optimisation import network_models
from cosim.optimisation.dispatch import best_variant
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from cosim_controllers import effort, problem
from cosim_controllers.controls import idle_schedule
from cosim_controllers.dispatch import search
from cosim_controllers.dispatch.particles import decoded, gene_count
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm
from cosim_controllers.problem import evaluate
from cosim_controllers.swarm import METHODS
from tests.cases import BEST_KNOWN, DATA, fixed, lower_layer, on_paper_day
from tests.report.test_page_cases import stretched


def on_mixed_feeder(*units):
    feeder = {"master": str(DATA / "mixed" / "master.dss")}
    return cosim.build_scenario({"feeder": feeder, "storage": list(units)})


@pytest.fixture
def useless_polish(monkeypatch):
    monkeypatch.setattr(search, "polish", lambda given, *_: evaluate(given, idle_schedule(given.controls)))


@pytest.mark.parametrize(
    "options", [{"seed": 0}, {"seed": 1}, {"evaluator": "opendss", "particles": 4, "iterations": 3}]
)
def test_the_answer_is_the_best_of_all_replays(options, monkeypatch):
    offsets = []
    measure = network_models.measure_in_opendss

    def recorded(formulation, units, schedule):
        measured = measure(formulation, units, schedule)
        offsets.append(measured.voltage_offset(formulation.limits))
        return measured

    monkeypatch.setattr(network_models, "measure_in_opendss", recorded)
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
    score = problem._score
    monkeypatch.setattr(problem, "_score", lambda *arguments: scored.append(1) or score(*arguments))
    summary = cosim.dispatch(on_paper_day(fixed(16, 600)), particles=4, iterations=3, **options).summary
    assert summary["search"]["evaluations"] == 4 * 3 + len(scored)


def test_the_swarms_offset_leaves_out_what_the_exact_method_gains():
    scenario, options = on_paper_day(fixed(16, 1000)), {"particles": 2, "iterations": 1, "polish": False}
    alone = cosim.dispatch(scenario, **options).summary
    exact = cosim.dispatch(scenario, optimizer="exact", **options).summary
    assert exact["search"]["swarm_offset"] == pytest.approx(alone["voltage_offset"])
    assert exact["voltage_offset"] < 0.5 * alone["voltage_offset"]


def test_the_effort_spent_on_a_variant_that_loses_is_counted_too():
    system = open_system(on_paper_day(fixed(16, 600)), particles=4, iterations=3).as_given()
    with open_workers(1) as workers:
        with effort.counting() as once:
            best_variant([system], workers)
        with effort.counting() as twice:
            best_variant([system, system], workers)
    assert once[effort.EVALUATIONS] > 4 * 3
    assert twice == once + once


@pytest.mark.parametrize("method", METHODS)
def test_the_swarm_alone_goes_far_beyond_its_start_and_beyond_random_search(method):
    units, best = BEST_KNOWN["best single unit"]
    given = lower_layer(on_paper_day(*units))[0].problem
    runs = [run_swarm(given, initial_swarm(given, method, 50, 50, seed)) for seed in range(9)]
    start = np.median([history[0] for _, history in runs])
    end = np.median([evaluate(given, schedule).offset for schedule, _ in runs])
    genes = np.random.default_rng(0).random((50 * 50, gene_count(given.controls)), dtype=np.float32)
    by_chance = min(evaluate(given, decoded(given.controls, each)[0]).offset for each in genes)
    assert min(start, by_chance) > 3 * best
    assert end < 1.2 * best
