import pytest

from cosim.report.view import DayView, View
from tests.report.test_page_cases import (
    amended,
    day,
    said,
    weeks,
)


def test_slider_of_a_long_study_reaches_its_extremes():
    view = View(weeks())
    assert len(view.frames) <= 72
    assert view.voltages.frames.min() == pytest.approx(view.summary["v_min_pu"])
    assert view.voltages.frames.max() == pytest.approx(view.summary["v_max_pu"])


def test_day_in_detail_starts_at_the_charge_that_the_day_before_left():
    assert DayView(View(weeks()), day=3).start_soc == [weeks().schedule["soc"][71]]


def test_before_is_named_by_the_summary_or_else_by_the_inputs():
    assert View(day()).without == "without storage"
    named = amended(day(), before_without=["storage", "PV control"])
    assert "Without storage or PV control, voltages run" in said(named)
    assert "than without storage or PV control." in said(named)
