"""The arithmetic of money, against published values and sums done by hand."""

import numpy as np
import pandas as pd
import pytest

from cosim.costs import Costs
from cosim.finance import deferral_value
from cosim.finance.cash_flow import Asset, Running, cash_flow, measures, net_present_value
from cosim.finance.returns import payback_years, rates_of_return
from cosim_controllers.economics import capital_recovery_factor

NO_SAVING = {0: Running()}


def entries(table, column):
    return {year: amount for year, amount in zip(table["year"], table[column], strict=True) if amount}


def test_the_measures_are_those_of_sam_and_numpy_financial():
    table = pd.DataFrame({"year": np.arange(16.0), "capital": 0.0, "energy": 150_000.0})
    table.loc[0, ["capital", "energy"]] = [-1_000_000, 0]
    table.loc[10, "capital"] = -300_000
    found = measures(table.assign(net=table["capital"] + table["energy"]), 0.07)
    assert found["npv"] == pytest.approx(213_682.31, abs=0.005)
    assert found["irr"] == pytest.approx(0.104721, abs=5e-7)
    assert found["payback_years"] == pytest.approx(6.6667, abs=5e-5)
    assert found["benefit_cost"] == pytest.approx(1.18541, abs=5e-6)


def test_putting_off_a_million_for_five_years():
    assert deferral_value(1_000_000, 5, 0.07, 0.02) == pytest.approx(212_805, abs=1)


def test_buying_later_saves_the_deferral_value():
    costs = Costs(years=5.0, interest_rate=0.07, equipment_escalation=0.02)
    later = cash_flow([Asset(1e6, 30, 0)], NO_SAVING, costs, buy_year=5)
    paid_today = -later["capital"].iloc[5] / 1.07**5
    assert 1e6 - paid_today == pytest.approx(212_805, abs=1)


@pytest.mark.parametrize(
    ("amounts", "rates"),
    [([-100, 230, -132], [0.1, 0.2]), ([-100, 50], [-0.5]), ([-100, -1], []), ([0, 0], [])],
)
def test_every_rate_of_return_is_found(amounts, rates):
    assert rates_of_return(np.arange(len(amounts)), np.array(amounts, float)) == pytest.approx(rates)


def test_what_never_recovers_its_price_has_no_payback():
    assert payback_years(np.arange(3.0), np.array([-100.0, 40, 40])) is None


@pytest.mark.parametrize(
    ("life", "horizon", "replaced", "salvage"),
    [
        (15, 20, {15: -90}, 60),
        (20, 20, {}, 0),
        (30, 20, {}, 30),
        (7.5, 20, {8: -90, 15: -90}, 30),
        (20 / 3, 20, {7: -90, 14: -90}, 0),
        (0.4, 1, {1: -180}, 45),
        (10.25, 10.5, {10.5: -90}, 90 * 10 / 10.25),
    ],
)
def test_an_asset_is_bought_again_and_its_last_years_are_credited(life, horizon, replaced, salvage):
    table = cash_flow([Asset(90, life, 0)], NO_SAVING, Costs(years=float(horizon)))
    assert entries(table, "capital") == {0: -90}
    assert entries(table, "replacement") == replaced
    assert table["salvage"].iloc[-1] == table["salvage"].sum() == pytest.approx(salvage)


def test_whole_lives_cost_what_their_instalments_do():
    table = cash_flow([Asset(1000, 5, 0)], NO_SAVING, Costs(years=20.0))
    instalments = 1000 * capital_recovery_factor(0.08, 5) / capital_recovery_factor(0.08, 20)
    assert net_present_value(table, 0.08) == pytest.approx(-instalments)


def test_only_energy_and_demand_escalate_and_only_from_year_two():
    saving = Running(energy=100, demand=10, upkeep=-5, trucks=-3, curtailment=-1)
    table = cash_flow([], {0: saving}, Costs(years=2.5, escalation=0.1))
    assert table["year"].tolist() == [0, 1, 2, 2.5]
    assert table["net"].tolist() == pytest.approx([0, 110 - 9, 121 - 9, (133.1 - 9) / 2])


def test_savings_begin_after_the_purchase_and_follow_the_growth():
    savings = {0: Running(energy=0), 4: Running(energy=40)}
    table = cash_flow([Asset(50, 4, 0)], savings, Costs(years=6.0), buy_year=2)
    assert table["net"].tolist() == pytest.approx([0, 0, -50, 20, 30, 40, 40])
    assert measures(table, 0.08, buy_year=2)["payback_years"] == pytest.approx(2)
