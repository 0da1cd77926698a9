"""The shortcuts of a window's search, against whole replays and the whole polish."""

from contextlib import closing

import numpy as np
import pytest

import cosim
from cosim.optimisation.dispatch import settings_of, solve
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise, measure_idle, measure_in_opendss
from cosim.optimisation.windows import models
from cosim.optimisation.windows.search import solve_window
from cosim.optimisation.windows.spot_check import SpotChecks
from cosim.simulation.system import open_system
from cosim_controllers import effort
from cosim_controllers.controls import Schedule, idle_schedule
from tests.cases import DATA, drafted, fixed, truck
from tests.studies.test_days import stretch


@pytest.fixture(scope="module")
def system():
    return open_system(stretch("year", 135, 3, storage=[fixed(14, 1000), truck(2, 900, stops=[9, 30])]))


@pytest.fixture(scope="module")
def day(system):
    return linearise(formulate(system, system.horizon[:24]))


@pytest.fixture(scope="module")
def polished(system, day):
    return solve(day, system.spec.storage, settings_of(system))


def test_a_spot_check_solves_fewer_steps_and_finds_the_offset_of_a_whole_replay(system, day, polished):
    too_weak = Schedule(0.1 * polished.schedule.power, polished.schedule.point)
    limits = day.formulation.limits
    with closing(SpotChecks(system)) as checks:
        network = checks.of_window(day, 0)
        for schedule, holds in [(too_weak, False), (polished.schedule, True)]:
            whole = measure_in_opendss(day.formulation, system.spec.storage, schedule)
            with effort.counting() as counts:
                checked = network(schedule)
            assert counts[effort.SOLVES] < 18
            assert (whole.offsets(limits).sum() == 0) == holds
            assert checked.offsets(limits) == pytest.approx(whole.offsets(limits), abs=1e-7)
            assert checked.import_kw == pytest.approx(whole.import_kw, abs=5)
        with effort.counting() as counts:
            again = network(polished.schedule)
    assert counts[effort.SOLVES] == 0
    assert np.array_equal(again.monitored, checked.monitored)


def test_a_spot_check_is_of_its_own_window_and_exactly_the_same_after_those_of_others(system, day, polished):
    later = linearise(formulate(system, system.horizon[48:72]))
    with closing(SpotChecks(system)) as first, closing(SpotChecks(system)) as used:
        used.of_window(day, 0)(Schedule(-0.5 * polished.schedule.power, polished.schedule.point))
        alone = first.of_window(later, 48)(polished.schedule)
        after = used.of_window(later, 48)(polished.schedule)
    assert np.array_equal(alone.monitored, after.monitored)
    assert np.array_equal(alone.import_kw, after.import_kw)
    whole = measure_in_opendss(later.formulation, system.spec.storage, polished.schedule)
    assert alone.import_kw == pytest.approx(whole.import_kw, abs=5)


def test_a_window_that_starts_from_another_days_schedule_holds_at_the_cost_of_the_whole_polish(
    system, day, polished
):
    idle = idle_schedule(day.formulation.table.controls(system.spec.storage))
    other = linearise(formulate(system, system.horizon[24:48]))
    start = solve_window(other, settings_of(system), idle.point).schedule
    window = solve_window(day, settings_of(system), idle.point, [start])
    replayed = day.search(system.spec.storage, settings_of(system)).replay(window.schedule)
    assert replayed.offset == 0
    assert replayed.cost <= polished.cost + 1e-3 * polished.cost_scale


def test_a_window_has_its_own_base_case_and_the_same_model_whether_or_not_earlier_ones_were_searched(
    system, monkeypatch
):
    monkeypatch.setattr(models, "BLOCK_STEPS", 48)
    unbroken = models.WindowModels(system)
    resumed = models.WindowModels(system)
    windows = [formulate(system, system.horizon[t : t + unbroken.window_steps]) for t in (0, 24, 48)]
    for number, window in enumerate(windows):
        surrogate = unbroken.linearised(number, window).surrogate
        assert surrogate.base_case.monitored == pytest.approx(measure_idle(window).monitored, abs=1e-6)
    resumed.skip(0, windows[0].case)
    resumed.skip(1, windows[1].case)
    again = resumed.linearised(2, windows[2]).surrogate
    assert np.array_equal(again.model.monitored.linear, surrogate.model.monitored.linear)
    assert np.array_equal(again.model.upper, surrogate.model.upper)


def test_the_steps_of_a_feeder_with_regulators_are_not_independent(system):
    regulated = open_system(cosim.build_scenario(drafted(DATA / "mixed" / "master.dss", 3)))
    assert (models.has_independent_steps(system), models.has_independent_steps(regulated)) == (True, False)
