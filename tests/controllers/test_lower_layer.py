import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.studies.grid import Grid
from cosim.studies.operation import Operator, following
from cosim.studies.study import open_study
from cosim_controllers.decoding import gene_count
from cosim_controllers.exact import prove
from cosim_controllers.flight import decoded
from cosim_controllers.problem import ROAD, Course
from cosim_controllers.response import gradient, movement, predict
from tests.cases import BEST_KNOWN, dispatcher, fixed, on_paper_day, random_day, scene1, truck


def random_course(fleet, seed):
    return decoded(fleet, np.random.default_rng(seed).random(gene_count(fleet), dtype=np.float32))[0]


@pytest.mark.parametrize("case", BEST_KNOWN)
def test_every_seed_comes_within_one_per_cent_of_the_best_known(case):
    units, best = BEST_KNOWN[case]
    first, grid = dispatcher(on_paper_day(*units))
    searches = [
        grid.dispatcher(grid.study.spec.storage, replace(first.settings, seed=seed)) for seed in range(10)
    ]
    assert max(search.run().offset for search in searches) <= 1.01 * best


@pytest.mark.parametrize("case", BEST_KNOWN)
def test_exact_reaches_the_best_known_and_bounds_it(case):
    units, best = BEST_KNOWN[case]
    search, _ = dispatcher(on_paper_day(*units))
    search.run()
    proof = prove(search, time.monotonic() + 300)
    assert proof.finished
    assert search.best.offset <= 1.002 * best + 2e-5
    assert 0.98 * search.best.offset - 1e-4 <= proof.offset <= best + 1e-6


def test_exact_finds_the_optimum_without_a_good_start():
    units, best = BEST_KNOWN["paper's scene 3, parked"]
    search, _ = dispatcher(on_paper_day(*units), polish=False, particles=2, iterations=1)
    assert search.run().offset > 2 * best
    prove(search, time.monotonic() + 300)
    assert search.best.offset == pytest.approx(best, rel=2e-3)


def test_exact_out_of_time_keeps_its_answer_and_a_true_bound():
    units, best = BEST_KNOWN["paper's scene 3, moving"]
    search, _ = dispatcher(on_paper_day(*units))
    before = search.run().offset
    proof = prove(search, time.monotonic())
    assert not proof.finished
    assert 0 <= proof.offset <= best <= search.best.offset * 1.001 <= before * 1.001


@pytest.mark.parametrize("seed", range(3))
def test_dispatch_is_near_the_proven_bound_on_other_days_and_sites(seed):
    data = random_day(scene1(storage=[fixed(2, 800), fixed(2, 700)]), seed, range(2, 34))
    search, _ = dispatcher(cosim.build_scenario(data))
    offset = search.run().offset
    assert offset <= 1.01 * prove(search, time.monotonic() + 300).offset + 1e-4


batteries = st.fixed_dictionaries(
    {
        "bus": st.sampled_from(["6", "18", "22", "33"]),
        "kw": st.floats(50, 900),
        "hours": st.floats(0.5, 6),
        "charge_efficiency": st.floats(0.7, 1),
        "discharge_efficiency": st.floats(0.7, 1),
        "soc_start": st.sampled_from([0.2, 0.5, 0.9]),
        "self_discharge": st.sampled_from([0.0, 0.005]),
    }
)
driving = st.fixed_dictionaries(
    {"mobile": st.just(True), "kwh_per_km": st.sampled_from([0.0, 3.0])},
    optional={"max_moves_per_day": st.integers(0, 4)},
)
fleets = st.lists(st.builds(dict.__or__, batteries, driving | st.just({})), min_size=1, max_size=4)


@settings(max_examples=40)
@given(units=fleets, minutes=st.sampled_from([15, 60]), seed=st.integers(0, 10**6))
def test_any_particle_obeys_power_charge_end_of_day_and_travel_limits(units, minutes, seed):
    scenario = cosim.build_scenario(
        {"feeder": {"master": "ieee33"}, "time": {"step_minutes": minutes}, "storage": units}
    )
    study, hours = open_study(scenario), minutes / 60
    grid = Grid(study, study.timeline)
    schedule = grid.schedule(random_course(grid.fleet(study.spec.storage), seed))
    operator, orders = Operator(study, study.timeline), following(schedule, study.spec.storage)
    for t in range(len(schedule.kw)):
        operator.carry_out(t, orders(t))
    assert operator.faults == []
    for u, unit in enumerate(study.spec.storage):
        kwh, kw = unit.soc_start * unit.kwh, schedule.kw[:, u]
        driven = {each.step: each.move.km for each in operator.departures if each.unit == unit.name}
        for t, power in enumerate(kw):
            kwh *= (1 - unit.self_discharge) ** hours
            kwh -= power * hours * (1 / unit.discharge_efficiency if power > 0 else unit.charge_efficiency)
            kwh -= driven.get(t, 0) * unit.kwh_per_km
            assert 0.2 - 1e-6 <= kwh / unit.kwh <= 0.9 + 1e-6
        assert kwh == pytest.approx(unit.soc_start * unit.kwh)
        assert np.abs(kw).max() <= unit.kw + 1e-6
        assert not kw[schedule.bus[:, u] == ""].any()
        assert operator.states[u].bus == unit.bus
        assert operator.states[u].arrival <= len(kw)


@pytest.mark.parametrize("extra", [[], [fixed(14, 400)]])
def test_the_kernel_equals_its_numpy_statement(extra):
    search, _ = dispatcher(on_paper_day(fixed(29, 700), truck(22, 600), *extra))
    model, course = search.model.response, random_course(search.fleet, 0)
    step, row = np.arange(24)[:, None], np.maximum(course.row, 0)
    overlap = model.overlap[row[:, :, None], row[:, None, :]]
    moved = movement(model.watched[step, row], overlap, course.power)
    offsets, imports, _ = predict(model, course)
    excess = np.maximum(np.maximum(moved - model.upper, model.lower - moved), 0)
    assert offsets == pytest.approx(np.sum(excess**2, axis=1), rel=1e-4, abs=1e-8)
    assert imports == pytest.approx(
        model.signal_base[:, 0] + movement(model.signal[step, row], overlap, course.power)[:, 0]
    )
    nudged = movement(model.watched[step, row], overlap, course.power + np.eye(row.shape[1])[1] * 1e-3)
    assert (nudged - moved) / 1e-3 == pytest.approx(
        gradient(model.watched[step, row], overlap, course.power)[:, 1], abs=1e-8
    )


def test_a_corrected_model_gives_its_replay():
    search, _ = dispatcher(on_paper_day(fixed(18, 1000), truck(22, 900)))
    course = random_course(search.fleet, 3)
    reading, exact_band = (
        search.replay(course),
        replace(search.model.limits, margin=0 * search.model.limits.margin),
    )
    model = replace(search.model, limits=exact_band).corrected(course, reading)
    offsets, imports, _ = predict(model.response, course)
    assert offsets == pytest.approx(reading.offsets(exact_band), rel=1e-4, abs=1e-9)
    assert imports == pytest.approx(reading.signals[:, 0])


def test_a_schedule_that_does_not_solve_is_never_the_answer():
    search, _ = dispatcher(on_paper_day(fixed(16, 1000)))
    search.replay = lambda course: None
    assert not search.run().course.power.any()


def test_a_truck_with_nothing_to_gain_stays_at_home():
    search, _ = dispatcher(
        cosim.build_scenario({"feeder": {"master": "ieee33", "v_min": 0.8}, "storage": [truck(22, 500)]})
    )
    course: Course = search.run().course
    assert not np.any(course.row == ROAD)


def test_tolerance_is_spent_on_cost():
    strict, relaxed = (
        dispatcher(on_paper_day(fixed(14, 1000), fixed(31, 900)), offset_tolerance=x)[0].run()
        for x in (0.0, 0.05)
    )
    assert strict.offset == 0
    assert 0.045 < relaxed.offset <= 0.05
    assert relaxed.cost < strict.cost - 10


def test_a_unit_far_too_large_for_its_bus_does_no_worse_than_a_smaller_one():
    modest, huge = (cosim.dispatch(on_paper_day(fixed(18, kw))).summary for kw in (1000, 20000))
    assert huge["followed"]
    assert huge["voltage_offset"] <= modest["voltage_offset"]
