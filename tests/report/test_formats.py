from hypothesis import given
from hypothesis import strategies as st

from cosim.report import formats


@given(st.floats(-1e-3, 1e-3).filter(lambda gap: abs(gap) > 1e-14), st.sampled_from([0.95, 1.05]))
def test_printed_voltage_lies_on_the_same_side_of_the_limit_as_the_real_one(gap, limit):
    shown = float(formats.clear_of(limit + gap, (0.95, 1.05), 4))
    assert (shown - limit) * gap > 0


def test_slight_overload_is_not_printed_as_100_percent():
    assert formats.percent(1.0002) == "100.02%"
