from itertools import product

import numpy as np
import pytest

from cosim_controllers.controls import ON_ROAD, Schedule, idle_schedule
from cosim_controllers.dispatch.dynamic_programming import Neighbourhood, best_in_neighbourhood
from cosim_controllers.dispatch.grid_search import HELD_ROUTE
from cosim_controllers.dispatch.states import NO_STORE
from cosim_controllers.models.battery import power_of
from cosim_controllers.problem import evaluate
from tests.controllers import toy_feeder


def test_it_finds_the_best_path_that_enumeration_finds():
    problem = toy_feeder.problem([3])
    (store,) = problem.controls.stores
    idle = idle_schedule(problem.controls)
    values = []
    for levels in product([-1, 0, 1], repeat=toy_feeder.STEPS - 1):
        power = np.array([[power_of(store, 120.0 * change)] for change in np.diff([0, *levels, 0])])
        values.append(evaluate(problem, Schedule(power, idle.point)).value)
    found, value = best_in_neighbourhood(problem, idle, Neighbourhood(0, NO_STORE, 0.2, 1, HELD_ROUTE, 1.0))
    assert value == pytest.approx(min(values), rel=1e-6)
    assert evaluate(problem, found).value == pytest.approx(value, rel=1e-6)


def test_the_value_of_a_route_counts_its_driving_as_the_swarm_does():
    problem = toy_feeder.problem([0], truck=0)
    problem = problem._replace(objective=problem.objective._replace(km_price=1e4))
    # With no losses the limits lie on the grid, so its answer needs no repair.
    problem.controls.stores["charge_hours"] = problem.controls.stores["discharge_hours"] = 1
    neighbourhood = Neighbourhood(0, NO_STORE, 0.125, 4, np.arange(toy_feeder.BUSES), 1.0)
    found, value = best_in_neighbourhood(problem, idle_schedule(problem.controls), neighbourhood)
    assert np.any(found.point == ON_ROAD)
    scored = evaluate(problem, found)
    assert scored.value == pytest.approx(value, rel=1e-5)
