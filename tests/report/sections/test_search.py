from tests.report.test_page_cases import (
    amended,
    day,
    planned,
    said,
)


def test_bound_risk_estimate_and_upper_limit_qualify_a_plan():
    text = said(planned())
    assert "of any plan is 0.0125 or more, a gap of 0.0035. The proof is not complete." in text
    assert "40% (26.4% to 54.8%) on the day-ahead schedule" in text
    assert "estimated offset of 0.2500 and 5,400,000 CNY" in text
    assert '"truck" is at the top of its allowed power range' in text


def test_swarm_is_reported_apart_from_the_polish():
    text = said(amended(day(), search={"swarm_offset": 0.5, "polish": True}, voltage_offset=0.25))
    assert "swarm alone reached an offset of 0.5000; the polish took it to 0.2500" in text
