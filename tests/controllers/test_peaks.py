import numpy as np
import pytest

from cosim_controllers.peaks import new_peaks, peak_cost, softened, step_peak_cost

IMPORT_KW = np.array([300.0, 900.0, 900.0, 500.0])
ALL_DAY_AND_LATE = np.array([[True, True, True, True], [False, False, False, True]])


def test_a_peak_costs_only_above_what_is_paid_already():
    peaks = new_peaks(ALL_DAY_AND_LATE, np.array([2.0, 7.0]), np.array([850.0, 600.0]))
    assert peak_cost(peaks, IMPORT_KW) == 2 * 50


def test_steps_that_are_level_with_a_peak_share_its_price():
    peaks = softened(new_peaks(ALL_DAY_AND_LATE, np.array([2.0, 7.0]), np.zeros(2)), IMPORT_KW, 10.0)
    slopes = [
        (step_peak_cost(peaks, t, kw + 1e-3) - step_peak_cost(peaks, t, kw)) / 1e-3
        for t, kw in enumerate(IMPORT_KW)
    ]
    assert slopes == pytest.approx([0, 1, 1, 7], abs=1e-3)
