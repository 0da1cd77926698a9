from cosim.report.figures import draw
from tests.report.test_page_cases import (
    amended,
    day,
    said,
    text_of,
    two_levels,
    weeks,
)


def test_voltages_and_cost_are_given_before_and_after():
    after, text = day().summary, said(day())
    before = after["before"]
    assert f"does not hold: voltages run from {after['v_min_pu']:.4f}" in text
    assert f"Without storage, voltages run from {before['v_min_pu']:.4f}" in text
    extra = after["cost"]["total"] - before["cost"]["total"]
    assert f"{abs(extra):,.0f} CNY {'more' if extra > 0 else 'less'} than without storage" in text


def test_smallest_violation_is_not_rounded_away():
    text = said(amended(day(), v_min_pu=0.96, v_max_pu=1.0500003, voltage_offset=9e-12, steps_out_of_band=1))
    assert "0.9600 to 1.0500003 pu and are out of band in 1 of 24 steps (offset 9e-12)" in text


def test_band_that_holds_on_each_level_is_reported_with_the_overload():
    text = said(two_levels())
    assert "(set by level) holds" in text
    assert "Ratings are exceeded in 1 step; the worst is transformer.t" in text
    assert "cost" not in text


def test_heat_map_leaves_out_buses_that_are_not_monitored():
    axes = draw(two_levels(), "heatmap").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["head", "mid", "low"]


def test_long_study_says_how_it_was_aggregated():
    assert "Each column holds 24 hours" in text_of(weeks)
    assert "Day 20 in detail" in text_of(weeks)
