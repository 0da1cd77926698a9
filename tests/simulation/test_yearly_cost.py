import numpy as np
import pytest

from cosim.costs import OnImport, OnPower, OnTravel, Term
from cosim.io.tables.schedule import ScheduleTable
from cosim.simulation.yearly_cost import Usage, charge_for

KW = np.array([[40.0], [-10.0]])
HALF_HOURS = Usage(np.full(2, 0.5), np.array([100.0, -100.0]), ScheduleTable(("a",), KW, 0 * KW, KW), km=7)


@pytest.mark.parametrize(
    ("form", "charge"),
    [
        (OnImport(np.full(2, 0.8), np.full(2, 0.1)), 50 * 0.8 - 50 * 0.1),
        (OnPower("a", above_zero=0.3, below_zero=2), 20 * 0.3 + 5 * 2),
        (OnTravel(1.5), 7 * 1.5),
    ],
)
def test_each_form_comes_to_its_sum_by_hand(form, charge):
    assert charge_for(Term("term", "operation", form), HALF_HOURS) == pytest.approx(charge)
