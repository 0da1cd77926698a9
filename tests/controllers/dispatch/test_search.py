"""The lower layer on a toy feeder, against SciPy on that feeder's own flow."""

import numpy as np
import pytest
from scipy.optimize import minimize

from cosim_controllers.controls import Schedule
from cosim_controllers.dispatch.exact import find_bound
from cosim_controllers.dispatch.search import DispatchSearch
from cosim_controllers.settings import Settings
from tests.controllers import toy_feeder


def new_search(controls):
    objective = toy_feeder.objective(controls.low.shape[1])
    return DispatchSearch(toy_feeder.surrogate(), controls, objective, toy_feeder.network, Settings())


def least_offset_by_scipy(controls):
    """Over the stored energy after each step but the last."""
    (store,) = controls.stores

    def power(kwh):
        gain = np.diff([store["start_kwh"], *kwh, store["end_kwh"]])
        return np.minimum(-gain / store["discharge_hours"], -gain / store["charge_hours"])

    def offset(kwh):
        measured = toy_feeder.network(Schedule(power(kwh)[:, None], controls.idle_point))
        return 1e4 * measured.offsets(toy_feeder.LIMITS).sum()

    rating = {"type": "ineq", "fun": lambda kwh: store["kw"] - np.abs(power(kwh))}
    count = toy_feeder.STEPS - 1
    start = np.full(count, store["start_kwh"])
    return minimize(offset, start, bounds=[(0, store["max_kwh"])] * count, constraints=rating).fun / 1e4


def test_the_search_and_its_bound_meet_scipys_optimum():
    controls = toy_feeder.controls([3])
    least = least_offset_by_scipy(controls)
    search = new_search(controls)
    assert search.run().offset == pytest.approx(least, rel=2e-3)
    assert 0.99 * least < find_bound(search, 30).offset <= least


def test_a_control_with_no_store_is_set_wherever_it_stands_in_the_table():
    """A generator's control comes first, so that no store's number is its control's."""
    alone = toy_feeder.controls([2, 3])
    stores = alone.stores[1:].copy()
    low = alone.low.copy()
    low[:, 0] = 0
    controls = alone._replace(low=low, memoryless=np.array([0]), stores=stores, stops=alone.stops[1:])
    found = new_search(controls).run()
    generator_kw, _ = found.schedule.power.T
    assert generator_kw.min() == 0
    assert generator_kw[toy_feeder.LOAD_KW.argmax()] == pytest.approx(300)
    assert generator_kw[toy_feeder.LOAD_KW.argmin()] == 0
    assert found.offset < 0.8 * new_search(toy_feeder.controls([3])).run().offset
