import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.optimisation.formulation import formulate
from cosim.simulation.fleet import Fleet
from cosim.simulation.policies import ScheduleCommands
from cosim.simulation.system import open_system
from cosim_controllers.controls import ON_ROAD, Schedule
from cosim_controllers.dispatch.exact import find_bound
from cosim_controllers.dispatch.particles import decoded, gene_count
from cosim_controllers.dispatch.search import DispatchSearch
from tests.cases import (
    BEST_KNOWN,
    fixed,
    linearised,
    lower_layer,
    new_search,
    on_paper_day,
    random_day,
    scene1,
    truck,
)


def random_schedule(fleet, seed):
    return decoded(fleet, np.random.default_rng(seed).random(gene_count(fleet), dtype=np.float32))[0]


@pytest.mark.parametrize("case", BEST_KNOWN)
def test_every_seed_comes_within_one_per_cent_of_the_best_known(case):
    units, best = BEST_KNOWN[case]
    linearised_case = linearised(on_paper_day(*units))
    assert max(new_search(linearised_case, seed=seed).run().offset for seed in range(10)) <= 1.01 * best


@pytest.mark.parametrize("case", BEST_KNOWN)
def test_exact_reaches_the_best_known_and_bounds_it(case):
    units, best = BEST_KNOWN[case]
    search, _ = lower_layer(on_paper_day(*units))
    search.run()
    bound = find_bound(search, 300)
    assert bound.finished
    assert search.incumbent.best.offset <= 1.002 * best + 2e-5
    assert 0.98 * search.incumbent.best.offset - 1e-4 <= bound.offset <= best + 1e-6


def test_exact_finds_the_optimum_without_a_good_start():
    units, best = BEST_KNOWN["paper's scene 3, parked"]
    search, _ = lower_layer(on_paper_day(*units), polish=False, particles=2, iterations=1)
    assert search.run().offset > 2 * best
    find_bound(search, 300)
    assert search.incumbent.best.offset == pytest.approx(best, rel=2e-3)


def test_exact_out_of_time_keeps_its_answer_and_a_true_bound():
    units, best = BEST_KNOWN["paper's scene 3, moving"]
    search, _ = lower_layer(on_paper_day(*units))
    before = search.run().offset
    bound = find_bound(search, 0)
    assert not bound.finished
    assert 0 <= bound.offset <= best <= search.incumbent.best.offset * 1.001 <= before * 1.001


@pytest.mark.parametrize("seed", range(3))
def test_dispatch_is_near_the_proven_bound_on_other_days_and_sites(seed):
    data = random_day(scene1(storage=[fixed(2, 800), fixed(2, 700)]), seed, range(2, 34))
    search, _ = lower_layer(cosim.build_scenario(data))
    offset = search.run().offset
    assert offset <= 1.01 * find_bound(search, 300).offset + 1e-4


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
@given(units=fleets, minutes=st.sampled_from([15, 60]), seed=st.integers(0, 10**6), partial=st.booleans())
def test_any_particle_obeys_power_charge_end_of_day_and_travel_limits(units, minutes, seed, partial):
    scenario = cosim.build_scenario(
        {
            "feeder": {"master": "ieee33"},
            "time": {"step_minutes": minutes},
            "storage": units,
            "roads": {"partial_steps": partial},
        }
    )
    system = open_system(scenario)
    hours = minutes / 60
    table = formulate(system, system.horizon).table
    schedule = table.named(random_schedule(table.controls(system.spec.storage), seed))
    fleet = Fleet(system, system.horizon)
    commands = ScheduleCommands(system, schedule)
    for t in range(len(schedule)):
        fleet.apply(t, commands.at(t))
    assert fleet.violations == []
    for u, unit in enumerate(system.spec.storage):
        kwh, kw = unit.soc_start * unit.kwh, schedule.kw[:, u]
        driven = {each.step: each.move.km for each in fleet.departures if each.unit == unit.name}
        for t, power in enumerate(kw):
            kwh *= (1 - unit.self_discharge) ** hours
            kwh -= power * hours * (1 / unit.discharge_efficiency if power > 0 else unit.charge_efficiency)
            kwh -= driven.get(t, 0) * unit.kwh_per_km
            assert 0.2 - 1e-6 <= kwh / unit.kwh <= 0.9 + 1e-6
        assert kwh == pytest.approx(unit.soc_start * unit.kwh)
        assert np.abs(kw).max() <= unit.kw + 1e-6
        assert not kw[schedule.bus[:, u] == ""].any()
        assert fleet.states[unit.name].bus == unit.bus
        assert fleet.states[unit.name].arrival <= len(kw)


def test_a_schedule_that_does_not_solve_is_never_the_answer():
    usual, _ = lower_layer(on_paper_day(fixed(16, 1000)))
    search = DispatchSearch(usual.surrogate, usual.controls, usual.objective, lambda _: None, usual.settings)
    assert not search.run().schedule.power.any()


def test_a_truck_with_nothing_to_gain_stays_at_home():
    search, _ = lower_layer(
        cosim.build_scenario({"feeder": {"master": "ieee33", "v_min": 0.8}, "storage": [truck(22, 500)]})
    )
    schedule: Schedule = search.run().schedule
    assert not np.any(schedule.point == ON_ROAD)


def test_tolerance_is_spent_on_cost():
    strict, relaxed = (
        lower_layer(on_paper_day(fixed(14, 1000), fixed(31, 900)), offset_tolerance=x)[0].run()
        for x in (0.0, 0.05)
    )
    assert strict.offset == 0
    assert 0.045 < relaxed.offset <= 0.05
    assert relaxed.cost < strict.cost - 10


def test_a_unit_far_too_large_for_its_bus_does_no_worse_than_a_smaller_one():
    modest, huge = (cosim.dispatch(on_paper_day(fixed(18, kw))).summary for kw in (1000, 20000))
    assert huge["followed"]
    assert huge["voltage_offset"] <= modest["voltage_offset"]
