"""A dispatch under demand charges, against a linear program with perfect foresight that shares no code with it."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import cosim
from tests.tariff.rates import energy, flat_demand

NOMINAL_KW = 1000
UNIT_KW = 200
UNIT_KWH = 800
EFFICIENCY = 0.95
UNIT = {
    "name": "b",
    "bus": "site",
    "kw": UNIT_KW,
    "hours": UNIT_KWH / UNIT_KW,
    "soc_min": 0.0,
    "soc_max": 1.0,
    "soc_start": 0.5,
    "charge_efficiency": EFFICIENCY,
    "discharge_efficiency": EFFICIENCY,
    "self_discharge": 0.0,
}
# So short a line that the import is the load, less the discharge.
STIFF_FEEDER = f"""
new circuit.stiff basekv=12.47 mvasc3=1e5 mvasc1=1e5
new line.l bus1=sourcebus bus2=site r1=0.001 x1=0.001 r0=0.001 x0=0.001 c1=0 c0=0 length=1
new load.l bus1=site kv=12.47 kw={NOMINAL_KW} pf=1
set voltagebases=[12.47]
calcv
"""


def random_load(seed, days):
    rng = np.random.default_rng(seed)
    hour = np.arange(24)
    evening = np.exp(-(((hour - rng.uniform(16, 19, (days, 1))) / rng.uniform(2, 4, (days, 1))) ** 2))
    return (0.55 + rng.uniform(0.1, 0.45, (days, 1)) * evening + rng.normal(0, 0.02, (days, 24))).ravel()


def day_prices(spread, days):
    return np.tile(np.where((np.arange(24) >= 8) & (np.arange(24) < 21), 0.08 + spread, 0.08), days)


def least_bill(load_kw, price, yearly_hours, month, per_kw_year, returns_every):
    """The columns are discharge, charge, energy after each step, and each month's peak."""
    steps = len(load_kw)
    same = sparse.eye(steps)
    in_month = sparse.csr_array((np.ones(steps), (np.arange(steps), month)))
    first = np.r_[UNIT_KWH / 2, np.zeros(steps - 1)]
    balance = sparse.hstack(
        [same / EFFICIENCY, -EFFICIENCY * same, same - sparse.eye(steps, k=-1), 0 * in_month]
    )
    returns = [(UNIT_KWH / 2,) * 2 if (t + 1) % returns_every == 0 else (0, UNIT_KWH) for t in range(steps)]
    yearly_price = price * yearly_hours
    found = linprog(
        np.r_[-yearly_price, yearly_price, np.zeros(steps), per_kw_year],
        A_ub=sparse.hstack([-same, same, 0 * same, -in_month]),
        b_ub=-load_kw,
        A_eq=balance,
        b_eq=first,
        bounds=[(0, UNIT_KW)] * 2 * steps + returns + [(0, None)] * len(per_kw_year),
    )
    return found.fun + yearly_price @ load_kw


def scenario(tmp_path, load, price, demand, unit=UNIT, **tables):
    (tmp_path / "feeder").mkdir()
    (tmp_path / "feeder" / "stiff.dss").write_text(STIFF_FEEDER)
    return cosim.build_scenario(
        {
            "feeder": {"master": str(tmp_path / "feeder" / "stiff.dss")},
            "load": {"profile": load},
            "tariff": {"price": price, "demand_per_kw": demand},
            "storage": [unit],
            **tables,
        }
    )


def share_of_best_saving(result, least):
    before = result.summary["before"]["bill"]["total"]
    return (before - result.summary["bill"]["total"]) / (before - least)


@pytest.mark.parametrize(("seed", "spread"), [(0, 0.0), (1, 0.1)])
def test_a_day_saves_what_perfect_foresight_does(tmp_path, seed, spread):
    load = random_load(seed, 1)
    price = day_prices(spread, 1)
    result = cosim.dispatch(scenario(tmp_path, load, price, 12), out=tmp_path / "out")
    least = least_bill(NOMINAL_KW * load, price, 365, np.zeros(24, int), [12 * 12], 24)
    assert share_of_best_saving(result, least) == pytest.approx(1, abs=2e-3)
    assert result.summary["cost"]["purchase"] == result.summary["bill"]["total"]


@pytest.mark.parametrize(("seed", "spread", "demand"), [(2, 0.02, 15), (3, 0.15, 3)])
def test_a_rolling_study_across_two_months_comes_near_to_perfect_foresight(tmp_path, seed, spread, demand):
    """In the second case the month's cheap nights repay a higher peak, which no single night does."""
    days = 14
    load = random_load(seed, days)
    if spread > 0.1:
        load = 0.7 + 0.2 * (load - 0.7)
    price = day_prices(spread, days)
    study = scenario(tmp_path, load, price, demand, time={"start": datetime(2025, 7, 24)})
    result = cosim.dispatch(study, out=tmp_path / "out")
    month = np.repeat([0, 1], [8 * 24, 6 * 24])
    per_kw_year = demand * 12 * np.array([8, 6]) / 14  # both months have 31 days
    least = least_bill(NOMINAL_KW * load, price, 365 / days, month, per_kw_year, len(load))
    assert 0.97 < share_of_best_saving(result, least) < 1.001
    assert pd.read_csv(tmp_path / "out" / "bills.csv")["total"].sum() == pytest.approx(
        result.summary["bill"]["total"]
    )


@pytest.mark.parametrize("study", [cosim.dispatch, cosim.plan])
def test_weighted_days_share_one_peak(tmp_path, study):
    load = random_load(4, 3)
    price = day_prices(0.03, 3)
    weights = [20, 145, 200]
    result = study(scenario(tmp_path, load, price, 12, days={"weights": weights}), out=tmp_path / "out")
    least = least_bill(NOMINAL_KW * load, price, np.repeat(weights, 24), np.zeros(72, int), [12 * 12], 24)
    assert 0.98 < share_of_best_saving(result, least) < 1.001
    assert any("highest day alone" in note for note in result.summary["notes"]) == (study is cosim.plan)


@pytest.mark.parametrize("days", [1, 8])
def test_a_plan_buys_more_storage_where_the_demand_charge_repays_it(tmp_path, days):
    unit = {key: value for key, value in UNIT.items() if key != "kw"} | {"kw_range": [20, 120]}
    plans = []
    for demand in (1, 40):
        (folder := tmp_path / str(demand)).mkdir()
        study = scenario(
            folder, random_load(5, days), 0.1, demand, unit, search={"particles": 6, "iterations": 3}
        )
        plans.append(cosim.plan(study, out=folder / "out").summary)
    assert [plan["storage"][0]["kw"] for plan in plans] == pytest.approx([20, 120], rel=0.05)
    if days > 1:
        assert abs(plans[1]["estimate"]["cost_difference"]) < 0.01 * plans[1]["cost"]["weighted"]


CHEAP_BUT_AFTERNOONS = energy([{"rate": 0.1}], [{"rate": 0.12}])


@pytest.mark.parametrize(
    "demand",
    [
        flat_demand({"rate": 0, "max": 1000}, {"rate": 30}),
        flat_demand({"rate": 30}) | {"lookbackpercent": 1.0, "lookbackrange": 11},
    ],
    ids=["a free first tier", "a ratchet"],
)
def test_a_peak_that_is_free_in_the_base_case_is_not_raised_until_it_costs(tmp_path, demand):
    """Charging at full power, on a cheap night of February, would pass 1,000 kW and cost more than it earns."""
    load = np.r_[np.full(24, 0.99), np.full(24, 0.95)]
    tariff = {"urdb": CHEAP_BUT_AFTERNOONS | demand}
    study = scenario(tmp_path, load, 0, 0, tariff=tariff, time={"start": datetime(2023, 1, 31)})
    result = cosim.dispatch(study)
    assert result.steps["import_kw"].max() < 1001
    assert result.summary["bill"]["total"] < result.summary["before"]["bill"]["total"]


def test_a_rolling_study_does_not_raise_the_peak_for_a_weekly_cycle_that_it_cannot_see(tmp_path):
    price = np.repeat([0.2, 0.05, 0.05, 0.2], 24)
    unit = UNIT | {"hours": 7}
    study = scenario(tmp_path, np.ones(96), price, 35, unit, days={"rolling_after": 1})
    summary = cosim.dispatch(study, particles=8, iterations=5).summary
    assert summary["bill"]["total"] <= summary["before"]["bill"]["total"] + 1
