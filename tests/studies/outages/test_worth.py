"""Lost load in the cash flow and in the choice of a plan, on a feeder of two branches."""

from itertools import product

import numpy as np
import pytest

import cosim
from cosim.optimisation.planning.outage_value import outage_value
from cosim.simulation.cases import own_cases
from cosim.simulation.system import open_system

QUICK = {"particles": 6, "iterations": 3, "workers": 1}
FEEDER = """
new circuit.fork basekv=12.47 pu=1 bus1=head mvasc3=1e6 mvasc1=1e6
new linecode.wire nphases=3 r1=0.3 x1=0.3 r0=0.3 x0=0.3 c1=0 c0=0 units=km
new line.east bus1=head bus2=town linecode=wire length=4 units=km
new line.west bus1=head bus2=farm linecode=wire length=1 units=km
new line.spur bus1=farm bus2=barn linecode=wire length=1 units=km {spur}
new load.town bus1=town kv=12.47 kw=900 pf=1
new load.farm bus1=farm kv=12.47 kw=100 pf=1
set voltagebases=[12.47]
calcvoltagebases
"""
STORM = {"name": "storm", "elements": ["line.west"], "start_hour": 6, "hours": 3, "per_year": 2}
UNIT = {
    "name": "unit",
    "grid_forming": True,
    "reserve": 1.0,
    "soc_min": 0.0,
    "soc_max": 1.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "price_per_kw": 300,
    "price_per_kwh": 200,
    "maintenance": 0.0,
}
AT_FARM = UNIT | {"bus": "farm", "kw": 110, "hours": 3}
OPEN = UNIT | {"candidates": ["town", "farm"], "kw_range": [20, 300], "hours_range": [1, 5]}
YEARS = 10
RATE = 0.05
ANNUITY = (1 - (1 + RATE) ** -YEARS) / RATE
LOST_KWH = 2 * 3 * 100  # a year
LEAST_CAPITAL = 100 * 300 + 300 * 200  # of a unit that carries the farm through the storm


@pytest.fixture
def scenario(tmp_path):
    """Builds a day of four steps, in which a storm cuts off the farm."""

    def build(unit=None, value=None, spur="", **tables):
        master = tmp_path / "fork.dss"
        master.write_text(FEEDER.format(spur=spur))
        data = {
            "format": 1,
            "feeder": {"master": str(master)},
            "time": {"step_minutes": 360},
            "tariff": {"price": 0.1},
            "costs": {"years": YEARS, "interest_rate": RATE, "repairs": 0, "truck_per_month": 0},
            "reliability": {"switching_minutes": 0} | ({} if value is None else {"lost_load_per_kwh": value}),
            "outage": [STORM],
            "storage": [unit] if unit else [],
        }
        return cosim.build_scenario(data | tables)

    return build


def test_the_npv_is_zero_at_the_break_even_value(scenario):
    unpriced = cosim.outage(scenario(AT_FARM), **QUICK)
    lost_load = unpriced.summary["lost_load"]
    assert lost_load["avoided_kwh"] == pytest.approx(LOST_KWH, rel=1e-3)
    assert lost_load["avoided_value"] is None
    assert not unpriced.table("cash_flow")["lost_load"].any()
    value = lost_load["break_even_per_kwh"]
    assert value == pytest.approx((110 * 300 + 330 * 200) / ANNUITY / LOST_KWH, rel=1e-3)

    priced = cosim.outage(scenario(AT_FARM, value), **QUICK)
    assert priced.table("cash_flow")["lost_load"].tolist() == pytest.approx(
        [0, *[value * LOST_KWH] * YEARS], rel=1e-3
    )
    assert priced.summary["finance"]["npv"] == pytest.approx(0, abs=0.01)
    assert priced.summary["finance"]["irr"] == pytest.approx(RATE)
    assert priced.summary["lost_load"]["break_even_per_kwh"] == pytest.approx(value)


def test_a_unit_that_avoids_nothing_has_no_break_even_value(scenario):
    lost_load = cosim.outage(scenario(AT_FARM | {"bus": "town"}, 50), **QUICK).summary["lost_load"]
    assert (lost_load["avoided_kwh"], lost_load["break_even_per_kwh"]) == (0, None)
    assert "avoids no lost load" in lost_load["break_even_note"]


def test_a_unit_that_pays_by_the_tariff_breaks_even_at_zero(scenario):
    trading = scenario(AT_FARM | {"reserve": 0.5}, tariff={"price": [0.1, 0.1, 2.0, 0.1]})
    summary = cosim.outage(trading, **QUICK).summary
    assert summary["finance"]["npv"] > 0
    assert summary["lost_load"]["break_even_per_kwh"] == 0


@pytest.mark.parametrize(("kw", "hours", "kwh"), [(90, 4, 0), (110, 2, 220), (110, 4, 300)])
def test_the_estimate_is_what_the_unit_can_carry(scenario, kw, hours, kwh):
    """Only in the storm: a failure is either switched away at once, or lies in the farm's own block."""
    reliability = {
        "lost_load_per_kwh": 10,
        "failures_per_km": 0.5,
        "repair_hours": 3,
        "switching_minutes": 0,
        "switches": ["east", "west", "spur"],
    }
    system = open_system(scenario(AT_FARM | {"kw": kw, "hours": hours}, reliability=reliability))
    estimate = outage_value(system, own_cases(system)).estimated(system.spec.storage)
    assert estimate == pytest.approx(10 * STORM["per_year"] * kwh, rel=0.02)


def test_a_dispatch_says_that_it_leaves_the_outages_out(scenario):
    result = cosim.dispatch(scenario(AT_FARM, 50), **QUICK)
    assert "lost_load" not in {*result.summary, *result.table("cash_flow")}
    assert any("outages are not studied" in note for note in result.summary["notes"])


def test_a_load_that_outgrows_the_unit_is_no_longer_kept_alive(scenario):
    """The farm has 108 kW after five years, and 117 kW after ten."""
    unit = AT_FARM | {"hours": 4}
    result = cosim.outage(scenario(unit, 10, load={"growth": 0.016}), **QUICK)
    kwh = np.interp(np.arange(YEARS), [0, 5, 10], [LOST_KWH, LOST_KWH * 1.016**5, 0])
    assert result.table("cash_flow")["lost_load"][1:].tolist() == pytest.approx(10 * kwh, rel=1e-3)


def test_a_high_value_moves_the_unit_behind_the_outage_and_enlarges_it(scenario):
    cheap = cosim.plan(scenario(OPEN, 1), polish=False, **QUICK).summary["storage"][0]
    assert (cheap["kw"], cheap["kwh"]) == (20, 20)

    planned = cosim.plan(scenario(OPEN, 100), **QUICK)
    (unit,) = planned.summary["storage"]
    assert unit["bus"] == "farm"
    assert (unit["kw"], unit["kwh"]) == pytest.approx((100, 300), rel=0.05)
    npvs = [
        cosim.outage(scenario(UNIT | {"bus": bus, "kw": kw, "hours": hours}, 100), **QUICK).summary[
            "finance"
        ]["npv"]
        for bus, (kw, hours) in [("town", (110, 3)), *product(["farm"], [(90, 4), (110, 2), (110, 3)])]
    ]
    assert planned.summary["finance"]["npv"] > max(npvs) > 0
    chosen = planned.table("tradeoff").query("chosen").iloc[0]
    assert not chosen["lost_load_is_estimate"]
    assert chosen["lost_load_avoided"] == pytest.approx(planned.summary["lost_load"]["avoided_value"])


@pytest.mark.parametrize(("share", "is_bought"), [(1.1, True), (0.8, False)])
def test_an_optional_unit_is_bought_only_above_its_break_even_value(scenario, share, is_bought):
    unit = UNIT | {"candidates": ["town", "farm"], "kw_range": [0, 300], "hours": 3}
    summary = cosim.plan(scenario(unit, share * LEAST_CAPITAL / ANNUITY / LOST_KWH), **QUICK).summary
    assert [unit["bus"] for unit in summary["storage"]] == ["farm"] * is_bought
    assert summary["lost_load"]["avoided_kwh"] == pytest.approx(LOST_KWH * is_bought, rel=1e-3)


def test_a_bus_whose_island_fails_in_opendss_does_not_win(scenario):
    """From the barn, the farm's 4.6 A would overload the spur."""
    unit = UNIT | {"bus": "barn", "candidates": ["barn", "farm"], "kw": 110, "hours": 3}
    result = cosim.plan(scenario(unit, 100, spur="normamps=2 emergamps=2"), **QUICK)
    assert result.summary["storage"][0]["bus"] == "farm"
    assert result.summary["lost_load"]["avoided_kwh"] == pytest.approx(LOST_KWH, rel=1e-3)


def test_a_truck_gets_a_priced_stop_that_only_an_outage_uses(scenario):
    truck = AT_FARM | {"mobile": True, "bus": "town", "stops": ["town", "farm"], "price_per_stop": 5000}
    summary = cosim.plan(scenario(truck, 100, outage=[STORM | {"warning_hours": 3}]), **QUICK).summary
    assert summary["storage"][0]["stops"] == ["town", "farm"]
    assert summary["lost_load"]["avoided_kwh"] == pytest.approx(LOST_KWH, rel=1e-3)


def test_a_comparison_recommends_storage_for_the_lost_load_alone(scenario):
    result = cosim.compare(scenario(AT_FARM, 100), **QUICK)
    assert result.summary["recommended"] == "storage"
    npv = 100 * LOST_KWH * ANNUITY - (110 * 300 + 330 * 200)
    assert result.summary["finance"]["npv"] == pytest.approx(npv, rel=1e-3)
    assert result.table("cash_flows")["lost_load"].max() == pytest.approx(100 * LOST_KWH, rel=1e-3)
    assert result.summary["break_even"]["price_share"] == pytest.approx(1 + npv / 99_000, rel=1e-3)
