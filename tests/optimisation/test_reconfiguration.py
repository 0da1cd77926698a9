import pytest

import cosim
from tests.stock import replay_error
from tests.studies.test_options import MIXED


def test_the_switch_search_finds_the_known_least_loss():
    result = cosim.dispatch("least_loss", particles=10, iterations=10)
    assert result.summary["loss_kwh"] == pytest.approx(139.551, abs=1e-3)
    assert result.summary["v_min_pu"] == pytest.approx(0.937819, abs=1e-6)
    assert set(result.table("switches")["open"][0].split(", ")) == {"7-8", "9-10", "14-15", "32-33", "25-29"}
    assert replay_error(result) < 1e-7
    assert cosim.simulate(result.scenario).summary["loss_kwh"] == result.summary["loss_kwh"]


def test_each_day_has_its_own_switches():
    lines = {"lines": ["7-8", "21-8"], "open": [["21-8"], ["7-8"]]}
    result = cosim.simulate(
        cosim.build_scenario({"feeder": {"master": "ieee33"}, "time": {"steps": 48}, "switches": lines})
    )
    assert result.steps["loss_kw"][23] == pytest.approx(202.677, abs=1e-3)
    assert result.steps["loss_kw"][24] < 170
    assert replay_error(result) < 1e-7


def test_a_loop_without_a_switch_is_refused():
    with pytest.raises(cosim.InputError, match=r"cannot be radial, since line\.loop closes a loop"):
        cosim.dispatch(cosim.build_scenario({"feeder": {"master": MIXED}, "switches": {"lines": ["l3"]}}))


def test_among_states_that_hold_the_band_the_cheapest_wins_even_if_purchases_weigh_nothing():
    data = cosim.load_scenario("least_loss").to_dict()
    data["switches"] |= {
        "goal": "offset",
        "lines": ["7-8", "9-10", "14-15", "32-33", "28-29", "21-8", "9-15", "12-22", "18-33", "25-29"],
    }
    data |= {"tariff": {"price": 0.1}, "costs": {"weights": [0.5, 0.5, 0, 0]}}
    data["feeder"]["v_min"] = 0.7
    summary = cosim.dispatch(cosim.build_scenario(data), particles=6, iterations=3).summary
    assert summary["loss_kwh"] == pytest.approx(139.55, abs=0.01)
