import numpy as np
import pytest

import cosim
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.system import open_system
from tests.cases import scene1


def test_drawn_days_scatter_around_the_day_and_testing_days_are_fresh():
    system = open_system(
        cosim.build_scenario(scene1(uncertainty={"pv_deviation": 0.2, "load_deviation": 0.05}))
    )
    days = [drawn_day(system, Stream.TESTING, number) for number in range(400)]
    load, sun = (
        np.array([day.load / system.horizon.load for day in days]),
        np.array([day.device_kw["pv"][8, 0] for day in days]),
    )
    assert (load.std(), np.corrcoef(load[:, 5], load[:, 6])[0, 1]) == pytest.approx((0.05, 0.8), rel=0.07)
    assert (sun.mean(), sun.std()) == pytest.approx((0.39 * 2900, 0.2 * 0.39 * 2900), rel=0.1)
    assert not np.array_equal(days[0].load, drawn_day(system, Stream.PLANNING, 0).load)
