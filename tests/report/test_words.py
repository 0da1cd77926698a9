import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.report import formats
from cosim.report.words import answer
from tests.report.test_page_cases import (
    amended,
    day,
    hosted,
    odd_fleet,
    one_step,
    paper,
    planned,
    two_levels,
)


def said(result):
    return " ".join(answer(result))


def test_plan_opens_with_what_to_buy_where_and_for_how_much():
    first = answer(planned())[0]
    assert first.startswith("Buy a fixed battery of 700 kW / 1,400 kWh at bus 29 and a truck-mounted")
    assert first.endswith("based at bus 22, for 1,300,000 CNY.")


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


@given(st.floats(-1e-3, 1e-3).filter(lambda gap: abs(gap) > 1e-14), st.sampled_from([0.95, 1.05]))
def test_printed_voltage_lies_on_the_same_side_of_the_limit_as_the_real_one(gap, limit):
    shown = float(formats.clear_of(limit + gap, (0.95, 1.05), 4))
    assert (shown - limit) * gap > 0


def test_slight_overload_is_not_printed_as_100_percent():
    assert formats.percent(1.0002) == "100.02%"


def test_band_that_holds_on_each_level_is_reported_with_the_overload():
    text = said(two_levels())
    assert "(set by level) holds" in text
    assert "Ratings are exceeded in 1 step; the worst is transformer.t" in text
    assert "cost" not in text


def test_bound_risk_estimate_and_upper_limit_qualify_a_plan():
    text = said(planned())
    assert "of any plan is 0.0125 or more, a gap of 0.0035. The proof is not complete." in text
    assert "40% (26.4% to 54.8%) on the day-ahead schedule" in text
    assert "estimated offset of 0.2500 and 5,400,000 CNY" in text
    assert '"truck" is at the top of its allowed power range' in text


def test_swarm_is_reported_apart_from_the_polish():
    text = said(amended(day(), search={"swarm_offset": 0.5, "polish": True}, voltage_offset=0.25))
    assert "swarm alone reached an offset of 0.5000; the polish took it to 0.2500" in text


def test_unfinished_and_unfollowed_results_say_so_first():
    problems = [{"hour": 7, "unit": "fixed", "problem": "is empty"}]
    lines = answer(amended(day(), {"problems": problems}, finished=False, followed=False))
    assert lines[0].startswith("Unfinished")
    assert 'not be followed in 1 step, first at 07:00: "fixed" is empty' in lines[1]


def test_hosting_names_each_capacity_and_what_binds():
    none, both = answer(hosted())[:2]
    assert "5,220 kW" in none and "upper voltage limit at bus 9, at 13:00" in none
    assert "5,800 kW" in both and "export limit" in both


def test_large_fleet_is_summed_up():
    assert "7 batteries of 1,400 kW / 2,800 kWh in all (3 fixed at buses 9, 17 and 25;" in said(odd_fleet())


def test_weighted_days_are_called_a_mean():
    assert "mean of 2 weighted days" in said(odd_fleet())


@pytest.mark.parametrize("case", [day, one_step, planned, hosted, paper])
def test_answer_is_short_and_ascii(case):
    assert said(case()).isascii()
    assert len(answer(case())) <= 10


def test_words_do_not_load_matplotlib():
    code = "import sys, cosim.report.words; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
