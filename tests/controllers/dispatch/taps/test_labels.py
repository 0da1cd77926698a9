"""The beam search over tap sequences, on the toy feeder with a regulator at its head, against enumeration."""

from itertools import product

import numpy as np
import pytest

from cosim_controllers.controls import NO_CONTROL, Schedule, idle_schedule
from cosim_controllers.dispatch.dynamic_programming import Neighbourhood, best_in_neighbourhood
from cosim_controllers.dispatch.grid_search import HELD_ROUTE
from cosim_controllers.dispatch.states import NO_STORE
from cosim_controllers.dispatch.taps.grids import BeamSize, search_tap_grid
from cosim_controllers.dispatch.taps.labels import LEAST_DISTANCE, TapMargins
from cosim_controllers.models.battery import power_of
from cosim_controllers.problem import Problem, evaluate
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import REGULATOR, Sensitivities
from tests.controllers import toy_feeder
from tests.controllers.toy_feeder import BUSES, STEPS

TAP_PU = 0.00625
THREE_LEVELS = BeamSize(step_share=0.3, half_width=1, beam=16)
LEVEL_KWH = 180.0


def regulated(homes, operation_price=0.0):
    """The regulator holds the first bus within 2.5 taps of 1 pu."""
    model, controls, objective = toy_feeder.problem(homes)
    rule = np.zeros(1, REGULATOR)
    for field, value in {"half_band": 2.5, "lowest": -16, "highest": 16, "most_at_once": 16}.items():
        rule[field] = value
    rule["overrides"] = -1
    by_tap = np.full((STEPS, 1, model.upper.shape[1]), toy_feeder.LIMITS.scale[0] * TAP_PU, np.float32)
    per_kw = np.full((STEPS, BUSES, 1), toy_feeder.RESISTANCE / TAP_PU)
    model = model._replace(
        regulators=rule,
        monitored=model.monitored._replace(by_tap=by_tap),
        imports=model.imports._replace(by_tap=np.zeros((STEPS, 1, 1))),
        errors=Sensitivities(per_kw, 0 * per_kw, np.ones((STEPS, 1, 1))),
        base_errors=-BUSES * toy_feeder.LOAD_KW[:, None] * per_kw[:, 0],
        doubt_taps=np.zeros(STEPS),
        base_taps=np.zeros((STEPS, 1)),
        pinned_taps=np.zeros((STEPS, 1)),
        start_taps=np.zeros(1),
    )
    return Problem(model, controls, objective._replace(operation_price=np.array([operation_price])))


def searched(problem, first=0, second=NO_CONTROL, size=THREE_LEVELS, margin_share=0.0):
    idle = evaluate(problem, idle_schedule(problem.controls))
    power = idle.schedule.power + 1  # on no grid, so that no step goes without a margin
    taps = predict(problem.model, idle.schedule).taps
    margins = TapMargins(power, taps, np.full(power.shape, 1e-3), np.full(STEPS, margin_share))
    return search_tap_grid(problem, idle, margins, first, second, size)


def least_value(problem, powers):
    point = problem.controls.idle_point
    return min(evaluate(problem, Schedule(np.array(power), point)).value for power in powers)


def on_three_levels(store):
    for levels in product([-1, 0, 1], repeat=STEPS - 1):
        yield [[power_of(store, LEVEL_KWH * change)] for change in np.diff([0, *levels, 0])]


def within_rating(store, powers):
    return [power for power in powers if np.abs(power).max() <= store["kw"]]


@pytest.mark.parametrize("operation_price", [0.0, 1e6])
def test_it_finds_the_best_sequence_that_enumeration_finds(operation_price):
    problem = regulated([3], operation_price)
    (store,) = problem.controls.stores
    least = least_value(problem, within_rating(store, on_three_levels(store)))
    assert searched(problem).value == pytest.approx(least, rel=1e-6)


def test_the_programme_that_holds_the_taps_misses_that_sequence():
    problem = regulated([3])
    neighbourhood = Neighbourhood(0, NO_STORE, THREE_LEVELS.step_share, 1, HELD_ROUTE, 1.0)
    held, _ = best_in_neighbourhood(problem, idle_schedule(problem.controls), neighbourhood)
    assert searched(problem).value < 0.98 * evaluate(problem, held).value


def test_a_price_on_operations_leaves_fewer():
    def operations(price):
        problem = regulated([3], price)
        return np.abs(np.diff(predict(problem.model, searched(problem).schedule).taps[1:, 0])).sum()

    assert operations(1e8) < operations(0.0)


def test_a_control_that_stores_nothing_takes_the_best_of_its_powers_in_each_step():
    problem = regulated([3])
    controls = problem.controls
    low = np.zeros_like(controls.low)
    generator = controls._replace(low=low, memoryless=np.array([0]), stores=controls.stores[:0])
    problem = problem._replace(controls=generator)
    least = least_value(problem, product([[0.0], [300.0]], repeat=STEPS))
    found = searched(problem, size=BeamSize(step_share=1.0, half_width=2, beam=16))
    assert found.value == pytest.approx(least, rel=1e-6)


def test_the_order_of_two_stores_does_not_matter_and_both_beat_either():
    problem = regulated([1, 3])
    both = searched(problem, 0, 1).value
    assert searched(problem, 1, 0).value == pytest.approx(both, rel=1e-6)
    assert both < min(searched(problem, 0).value, searched(problem, 1).value)


def test_the_answer_keeps_its_taps_when_the_model_is_out_by_the_margin():
    problem = regulated([3])
    size = BeamSize(step_share=1 / 60, half_width=30, beam=8)

    def survives(schedule):
        model = problem.model
        taps = [
            predict(model._replace(base_errors=model.base_errors + shift), schedule).taps
            for shift in (-0.1, 0.1)
        ]
        return np.array_equal(*taps)

    assert not survives(searched(problem, size=size).schedule)
    assert survives(searched(problem, size=size, margin_share=0.1 / LEAST_DISTANCE).schedule)
