"""The compiled part of the expansion, against differences."""

import numpy as np
import pytest

from cosim.opendss.linearise.expansion import voltage_terms


def phasors(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_the_terms_of_a_voltage_are_its_first_and_second_differences():
    volts, first, second = 10 * phasors(0, 6), phasors(1, 6, 3), phasors(2, 6, 3)
    ends = np.array([[1, 2, 5, 3], [0, 4, 0, 2]])
    base_volts = np.array([1.0, 2, 3, 4])

    def pu(p):
        moved = volts[:, None] + p * first + p**2 * second
        return np.abs(moved[ends[0]] - moved[ends[1]]) / base_volts[:, None]

    linear, quadratic = voltage_terms(volts, first, second, ends, base_volts)
    p = 1e-3
    assert linear == pytest.approx((pu(p) - pu(-p)) / (2 * p), abs=1e-5)
    assert quadratic == pytest.approx((pu(p) - 2 * pu(0) + pu(-p)) / (2 * p**2), abs=1e-5)
