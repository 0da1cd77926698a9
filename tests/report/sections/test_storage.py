from cosim.report.words import answer
from tests.report.test_page_cases import (
    odd_fleet,
    planned,
    said,
    text_of,
)


def test_plan_opens_with_whether_it_cures_then_what_to_buy_where_and_for_how_much():
    first = answer(planned())[0]
    assert first.startswith("No plan that was found cures the problem. The best is a")
    assert ("a fixed battery of 700 kW / 1,400 kWh at bus 29 and a truck-mounted") in first
    assert first.endswith("based at bus 22, for 1,300,000 CNY.")


def test_large_fleet_is_summed_up():
    assert "7 batteries of 1,400 kW / 2,800 kWh in all (3 fixed at buses 9, 17 and 25;" in said(odd_fleet())


def test_itinerary_has_clock_times():
    assert "truck 16:00 22 18" in text_of(planned)
    assert "_hidden day 2, 16:00 13 18" in text_of(odd_fleet)
