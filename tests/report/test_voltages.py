import tracemalloc

import numpy as np
import pandas as pd
import pytest

from cosim.report.layout import lay_out
from cosim.report.voltages import grade, position, voltage_extremes
from tests.report.test_page_cases import (
    tree,
)


def test_limit_is_in_band_and_anything_past_it_is_out_by_each_buss_own_band():
    bands = np.array([[0.95, 1.05]] * 4 + [[0.9, 1.1], [np.nan, np.nan]])
    voltage_pu = np.array([0.95 - 1e-8, 0.95, 1.05, 1.05 + 1e-8, 1.08, 1.0])
    assert grade(position(voltage_pu, bands)).tolist() == [1, 2, 6, 7, 6, 9]


def blocks_of(voltage_pu, buses, size):
    for first in range(0, len(voltage_pu), size):
        part = voltage_pu[first : first + size]
        hours = np.repeat(first + np.arange(len(part)), len(buses))
        yield pd.DataFrame({"hour": hours, "bus": np.tile(buses, len(part)), "pu": part.ravel()})


@pytest.mark.parametrize("size", [1, 7, 50])
def test_each_bus_keeps_its_extremes_whatever_the_size_of_the_blocks(size):
    voltage_pu = np.random.default_rng(0).uniform(0.9, 1.1, (50, 4))
    voltage_pu[3] = np.nan
    found = voltage_extremes(
        blocks_of(voltage_pu, ["2", "0", "2", "1"], size), lay_out(tree([0, 1]), {}), 50, 12, np.array([8])
    )
    both = voltage_pu[:, [0, 2]]
    assert found.lowest[:, 2].tolist() == [np.nanmin(both[k : k + 12]) for k in range(0, 50, 12)]
    assert found.highest[:, 2].tolist() == [np.nanmax(both[k : k + 12]) for k in range(0, 50, 12)]
    assert found.frames[0].tolist() == [*voltage_pu[8, [1, 3]], max(both[8], key=lambda pu: abs(pu - 1))]


def test_extremes_take_no_more_memory_for_ten_times_the_steps():
    layout = lay_out(tree(range(99)), {})

    def peak(steps):
        blocks = blocks_of(np.broadcast_to(1.0, (steps, 100)), np.array(layout.names, object), 100)
        tracemalloc.start()
        voltage_extremes(blocks, layout, steps, steps // 20, np.array([0]))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) < 1.2 * peak(400)
