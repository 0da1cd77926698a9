"""Steered replays, on small feeders whose model is made to mistake the taps as that of a large one does."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cosim
from cosim.optimisation.network_models import measure_in_opendss, stepping_in_opendss
from cosim.simulation.system import open_system
from cosim_controllers.controls import copy_of, idle_schedule
from cosim_controllers.dispatch.grid_search import refine
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import polish
from cosim_controllers.dispatch.steering.lookahead import looking_ahead
from cosim_controllers.dispatch.steering.nudges import is_mistaken, nudged, solved_step, steerable
from cosim_controllers.dispatch.steering.search import SteeredSearch
from cosim_controllers.dispatch.steering.walk import TapLessons, Walk
from cosim_controllers.dispatch.taps import sequences
from cosim_controllers.problem import evaluate
from tests.benchmarks.days import FIRST_TUNING_SEED
from tests.benchmarks.feeder_controls import ControlledDay, scenario_of
from tests.best_in_opendss import plain_run
from tests.cases import DATA, fixed, in_six_steps, linearised, new_search, on_paper_day, truck
from tests.controllers import toy_feeder

on_ieee13 = pytest.mark.parametrize("master", ["ieee13"], indirect=True)
NOON = 12


@cache
def regulated_scenario():
    return scenario_of(ControlledDay("ieee13", {"675": 4500, "611": 900}, "671", 900), FIRST_TUNING_SEED)


@cache
def regulated_case():
    return linearised(regulated_scenario())


def misled(case, seed, taps=0.15):
    """`case` with each control voltage of its model off by about so many `taps`."""
    model = case.surrogate.model
    base_case = case.surrogate.base_case
    error = np.random.default_rng(seed).normal(0, taps, model.base_errors.shape)
    surrogate = replace(
        case.surrogate,
        model=model._replace(base_errors=model.base_errors + error),
        base_case=replace(base_case, regulator_error=base_case.regulator_error + error),
    )
    return replace(case, surrogate=surrogate)


def walk(case, schedule):
    units = case.formulation.system.spec.storage
    problem = case.problem(units)._replace(model=steerable(case.surrogate).model)
    lessons = TapLessons(len(schedule.power))
    with stepping_in_opendss(case.formulation, units) as stepper:
        return Walk(problem, case.surrogate, lessons, np.random.default_rng(0)).run(
            stepper, schedule
        ), lessons


def replayed(case, schedule):
    return measure_in_opendss(case.formulation, case.formulation.system.spec.storage, schedule)


def best_on_model(case):
    problem = case.problem(case.formulation.system.spec.storage)._replace(
        model=steerable(case.surrogate).model
    )
    idle = evaluate(problem, idle_schedule(problem.controls))
    return refine(problem, idle, 0.32, 0.002, np.random.default_rng(0)).schedule


@on_ieee13
def test_a_nudge_gives_the_models_step_the_taps_of_opendss_and_leaves_the_other_steps(master):
    case = regulated_case()
    taps = np.vstack([case.surrogate.model.start_taps, case.surrogate.base_case.taps])
    solved = solved_step(
        idle_schedule(case.problem(case.formulation.system.spec.storage).controls),
        NOON,
        *taps[NOON : NOON + 2],
    )
    model = steerable(case.surrogate).model
    assert not is_mistaken(model, NOON, solved)
    mended = 0
    for control in range(len(model.regulators)):
        for shift in (-0.5, 0.5):
            base_errors = model.base_errors.copy()
            base_errors[NOON, control] += shift
            wrong = model._replace(base_errors=base_errors)
            if is_mistaken(wrong, NOON, solved):
                right = nudged(wrong, NOON, [solved])
                assert not is_mistaken(right, NOON, solved)
                assert np.argwhere(right.base_errors != base_errors)[:, 0].tolist() == [NOON]
                mended += 1
    assert mended


@on_ieee13
def test_a_walk_that_never_goes_back_is_the_replay_of_its_schedule(master):
    case = regulated_case()
    walked, _ = walk(case, idle_schedule(case.problem(case.formulation.system.spec.storage).controls))
    again = replayed(case, walked.schedule)
    assert np.array_equal(walked.measured.monitored, again.monitored)
    assert np.array_equal(walked.measured.taps, again.taps)


@on_ieee13
def test_walking_a_misled_models_schedule_leaves_less_offset_than_replaying_it(master):
    limits = regulated_case().surrogate.limits
    as_it_stands = []
    steered = []
    for seed in range(4):
        case = misled(regulated_case(), seed)
        schedule = best_on_model(case)
        walked, lessons = walk(case, copy_of(schedule))
        assert lessons.mistakes
        as_it_stands.append(replayed(case, schedule).offsets(limits).sum())
        steered.append(replayed(case, walked.schedule).offsets(limits).sum())
    assert np.mean(steered) < 0.8 * np.mean(as_it_stands)


@on_ieee13
def test_a_steered_searchs_figures_are_those_of_a_plain_run(master, monkeypatch):
    usual = new_search(regulated_case(), tap_sequences=False).run()
    monkeypatch.setattr(sequences, "MOST_REPLAYED_QUANTITIES", 0)
    search = new_search(misled(regulated_case(), seed=1))
    assert isinstance(search, SteeredSearch)
    found = search.run()
    plain = plain_run(open_system(regulated_scenario()).as_given(), found.schedule.power[:, 0])
    assert found.offset == pytest.approx(plain.offset, rel=1e-4)
    assert found.offset < 1.05 * usual.offset
    assert not isinstance(new_search(regulated_case(), polish=False), SteeredSearch)


@on_ieee13
def test_looking_ahead_finds_less_offset_than_the_polish_with_reactive_power(master):
    data = regulated_scenario().to_dict()
    case = linearised(cosim.build_scenario(data | {"storage": [fixed("671", 100, reactive=True)]}))
    problem = case.problem(case.formulation.system.spec.storage)._replace(
        model=steerable(case.surrogate).model
    )
    rng = np.random.default_rng(0)
    polished = polish(problem, evaluate(problem, idle_schedule(problem.controls)), 2, rng)
    before, after = (
        replayed(case, found.schedule).offsets(case.surrogate.limits).sum()
        for found in (polished, looking_ahead(problem, polished, rng))
    )
    assert after < 0.8 * before


@pytest.mark.parametrize("master", ["ieee37"], indirect=True)
def test_a_steered_search_finds_good_taps_that_were_set_two_steps_earlier(master, monkeypatch):
    day = in_six_steps(scenario_of(ControlledDay("ieee37", {"741": 3000}, "738", 900), 640).to_dict())
    case = linearised(cosim.build_scenario(day | {"storage": [fixed("740", 700), fixed("740", 400)]}))
    usual = new_search(case).run()
    monkeypatch.setattr(sequences, "MOST_REPLAYED_QUANTITIES", 0)
    assert new_search(case).run().offset < 1.02 * usual.offset


def test_a_step_solved_again_is_as_if_no_other_had_been_tried():
    """With a truck on the move, and capacitors that have a dead time."""
    feeder = {"master": str(DATA / "switched_capacitors" / "master.dss")}
    case = linearised(on_paper_day(fixed(16, 900), truck(31, 900), feeder=feeder))
    units = case.formulation.system.spec.storage
    problem = case.problem(units)
    wanted, other = (toy_feeder.random_schedule(problem.controls, seed) for seed in (1, 2))
    other = evaluate(problem, wanted._replace(power=other.power)).schedule
    straight = replayed(case, wanted)
    has_other_taps = False
    with stepping_in_opendss(case.formulation, units) as stepper:
        _, state = stepper.solve(wanted, None)
        for t in range(1, len(wanted.power) - 1):
            tried, ahead = stepper.solve(other, state)
            stepper.solve(other, ahead)
            measured, state = stepper.solve(wanted, state)
            has_other_taps |= np.any(tried.taps != measured.taps)
            assert measured.taps.tolist() == straight.taps[t].tolist()
            assert measured.monitored == pytest.approx(straight.monitored[t], abs=1e-7)
    assert has_other_taps


def test_the_steps_that_are_past_keep_their_real_and_reactive_powers():
    case = linearised(on_paper_day(fixed(16, 900, reactive=True)))
    problem = case.problem(case.formulation.system.spec.storage)
    start = evaluate(problem, toy_feeder.random_schedule(problem.controls, 1))
    later = problem._replace(controls=problem.controls._replace(past_steps=NOON))
    found = pattern_search(later, refine(later, start, 0.32, 0.01, np.random.default_rng(0)))
    assert found.schedule.power[:NOON] == pytest.approx(start.schedule.power[:NOON], abs=1e-9)
    assert found.offset < start.offset
