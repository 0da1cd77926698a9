"""Cash flows, growth and ageing in whole studies, on a feeder of one line."""

from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.report.contents import Contents
from cosim.scenario.case import grown
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.simulation.upgrading import upgraded, works_on_offer
from cosim.studies.runner import run_study
from cosim.studies.simulate import simulate
from cosim.workers import Workers
from cosim_controllers.economics import capital_recovery_factor

QUICK = {"particles": 4, "iterations": 2, "workers": 1}
FEEDER = """
new circuit.one basekv=12.47 pu=1 bus1=head mvasc3=1e6 mvasc1=1e6
new line.main bus1=head bus2=end r1=4 x1=4 r0=4 x0=4 c1=0 c0=0 length=1
new loadshape.own npts=4 interval=6 mult=[0.4 0.6 1 0.5]
{loads}
set voltagebases=[12.47]
calcvoltagebases
"""
LOAD = "new load.{name} bus1=end kv=12.47 kw={kw} pf=0.95 vminpu=0.5 daily=own {more}"
UNIT = {"bus": "end", "kw": 200, "hours": 10, "price_per_kw": 500, "price_per_kwh": 100}
PRICES = [0.05, 0.1, 0.4, 0.1]


@pytest.fixture
def scenario(tmp_path):
    """Builds a day of four steps, in which the one load peaks at `kw`."""

    def build(kw=1000, loads=None, **tables):
        master = tmp_path / f"feeder{kw:.0f}.dss"
        master.write_text(FEEDER.format(loads=loads or LOAD.format(name="town", kw=kw, more="")))
        data = {"format": 1, "feeder": {"master": str(master)}, "time": {"step_minutes": 360}}
        return cosim.build_scenario(data | {"tariff": {"price": PRICES}} | tables)

    return build


def first_year_out_of_band(kw, kvar_per_kw, growth, relief_kw=0.0, relief_kvar=0.0):
    """From the closed form of the voltage at the end of one line."""
    for year in range(100):
        load_mw = kw * (1 + growth) ** year / 1000
        mw = load_mw - relief_kw / 1000
        mvar = load_mw * kvar_per_kw - relief_kvar / 1000
        half = 12.47**2 / 2 - 4 * (mw + mvar)
        if np.sqrt(half + np.sqrt(half**2 - 32 * (mw**2 + mvar**2))) < 0.95 * 12.47:
            return year
    return None


KVAR_PER_KW = np.tan(np.arccos(0.95))


def test_the_cash_flow_is_the_difference_from_doing_nothing(scenario):
    unit = UNIT | {"price": 50_000, "life_years": 8, "maintenance": 0.03}
    plant = {"bus": "end", "kw": 100, "profile": [0, 1, 0, 0], "price_per_kw": 900}
    costs = {"years": 10, "escalation": 0.02}
    result = cosim.dispatch(scenario(storage=[unit], pv=[plant], costs=costs), **QUICK)
    summary = result.summary
    saving = summary["before"]["bill"]["total"] - summary["bill"]["total"]
    net = np.array([-350_000, *(saving * 1.02 ** np.arange(10) - 10_500)])
    net[8] -= 350_000
    net[10] += 350_000 * 6 / 8
    assert saving > 0
    assert result.table("cash_flow")["net"].tolist() == pytest.approx(net)
    assert summary["finance"]["npv"] == pytest.approx(net @ 1.08 ** -np.arange(11.0))
    assert net @ (1 + summary["finance"]["irr"]) ** -np.arange(11.0) == pytest.approx(0, abs=1e-3)
    instalments = summary["cost"]["investment"] - summary["before"]["cost"]["investment"]
    assert instalments == pytest.approx(350_000 * capital_recovery_factor(0.08, 8))
    assert "cash_flow" in result.figures
    assert "buy_year" not in summary


def test_a_worn_battery_has_less_energy_and_is_replaced_sooner(scenario):
    unit = UNIT | {"hours": 5, "cycle_life": 2000, "end_of_life_capacity": 0.8}
    result = cosim.dispatch(scenario(storage=[unit]), **QUICK)
    summary = result.summary
    (ageing,) = summary["ageing"]
    life = 2000 / (365 * 0.7)  # one cycle a day, from soc_min to soc_max
    assert result.schedule["kw"].clip(lower=0).sum() * 6 == pytest.approx(0.7 * 800 * 0.95, rel=1e-3)
    assert (summary["storage"][0]["kwh"], summary["capital"]) == (1000, 200_000)
    assert ageing["life_years"] == pytest.approx(life, rel=1e-3)
    assert summary["cost"]["operation"] == pytest.approx(0.02 * 200_000)
    assert summary["cost"]["investment"] == pytest.approx(
        200_000 * capital_recovery_factor(0.08, life), rel=1e-3
    )
    assert result.table("cash_flow").query("replacement < 0")["year"].tolist() == [8, 16]
    assert any("80 % of its rated kWh" in note for note in summary["notes"])


def test_wear_dearer_than_the_spread_of_prices_stops_the_cycling(scenario):
    result = cosim.dispatch(scenario(storage=[UNIT | {"cycle_life": 300}]), **QUICK)
    (ageing,) = result.summary["ageing"]
    assert ageing["wear_per_kwh"] == pytest.approx(300_000 / (300 * 2000 * 0.95))
    assert ageing["cycles_per_year"] == pytest.approx(0, abs=0.01)
    assert ageing["life_years"] == 20


@pytest.mark.parametrize(("price_per_kw", "units"), [(130, 1), (350, 0)])
def test_a_plan_counts_wear_once_and_buys_what_then_pays(scenario, price_per_kw, units):
    """Its 266 kWh a day earn about 35,000 a year, and it lasts 7.8 years."""
    unit = UNIT | {"hours": 2, "price_per_kw": price_per_kw, "price_per_kwh": 300, "cycle_life": 2000}
    del unit["kw"]
    result = cosim.plan(scenario(storage=[unit | {"kw_range": [0, 200], "price": 10_000}]), **QUICK)
    chosen = result.table("tradeoff").query("chosen").iloc[0]
    assert len(result.summary["storage"]) == units
    assert chosen["cost_total"] == pytest.approx(result.summary["cost"]["total"], rel=1e-6)


def test_weighted_days_count_their_cycles_by_their_weights(scenario):
    tables = {"tariff": {"price": PRICES + [0.1] * 4}, "days": {"weights": [100, 265]}}
    unit = UNIT | {"hours": 5}
    result = cosim.dispatch(scenario(storage=[unit], load={"growth": 0.001}, **tables), **QUICK)
    assert result.summary["ageing"][0]["cycles_per_year"] == pytest.approx(100 * 0.7, rel=1e-3)
    assert result.summary["holds_until_year"] == 20


@pytest.mark.parametrize(
    "load",
    [
        {},
        {"profile": [0.5, 0.6, 0.7, 0.8]},
        {"group": [{"loads": ["a"], "profile": [1, 0.2, 0.3, 1]}], "meters": {"b": [50, 60, 70, 80]}},
        {"measured": [400, 500, 600, 700], "meters": {"b": [50, 60, 70, 80]}},
    ],
)
def test_growth_reaches_every_load_and_each_plant_that_has_it(scenario, load):
    statuses = {"a": "", "b": "", "c": "status=exempt", "d": "status=fixed"}
    loads = "\n".join(LOAD.format(name=name, kw=100, more=more) for name, more in statuses.items())
    plant = {"bus": "end", "kw": 100, "profile": [0, 1, 0.5, 0]}
    system = open_system(
        scenario(loads=loads, load=load | {"growth": 0.03}, pv=[plant, plant | {"growth": 0.1}])
    )
    today = replay(system, idle)
    for later in (
        replay(system.in_year(5), idle),
        replay(system, idle, case=grown(system.spec, system.horizon, 5)),
    ):
        assert later.load_kw == pytest.approx(today.load_kw * 1.03**5, rel=1e-3)
        assert later.pv_kw == pytest.approx(today.pv_kw * (1 + 1.1**5) / 2, rel=1e-3, abs=1e-6)


def test_a_dear_battery_is_bought_when_needed_and_holds_until_its_power_runs_out(scenario):
    unit = UNIT | {"hours": 12, "price_per_kwh": 2000}
    result = cosim.dispatch(scenario(storage=[unit], load={"growth": 0.03}), **QUICK)
    summary = result.summary
    needed = first_year_out_of_band(1000, KVAR_PER_KW, 0.03)
    outgrown = first_year_out_of_band(1000, KVAR_PER_KW, 0.03, relief_kw=200)
    assert 0 < needed < outgrown < 20
    assert (summary["buy_year"], summary["holds_until_year"]) == (needed, outgrown - 1)
    assert result.table("cash_flow").query("net != 0")["year"].min() == needed
    assert result.table("years")["holds"].count() <= 7
    report = Contents(result)
    sections = {section.name: section for section in report.on_page}
    assert f"can wait until year {needed}" in " ".join(report.answer())
    assert "Holds before" in sections["years"].html() and "Calendar life" in sections["ageing"].html()


def test_a_battery_that_pays_is_bought_now_and_a_later_saving_is_that_of_the_grown_feeder(scenario):
    tables = {"storage": [UNIT], "compare": {"hold_years": 7}}
    result = cosim.dispatch(scenario(load={"growth": 0.03}, **tables), **QUICK)
    by_hand = cosim.dispatch(scenario(kw=1000 * 1.03**7, **tables), **QUICK).summary
    saving = by_hand["before"]["bill"]["total"] - by_hand["bill"]["total"]
    assert result.summary["buy_year"] == 0 < result.summary["needed_in_year"]
    assert result.table("cash_flow")["energy"][8] == pytest.approx(saving, rel=1e-3)


def test_a_year_with_no_solution_does_not_hold_and_is_not_scored(scenario):
    result = cosim.simulate(scenario(storage=[UNIT], load={"growth": 0.4}))
    last = result.table("years").iloc[-1]
    assert not last["holds"] and pd.isna(last["saving"])
    assert result.summary["holds_until_year"] == 0
    notes = " ".join(result.summary["notes"])
    assert "not scored" in notes and "For 0.4 %, write 0.004" in notes


def test_a_controller_keeps_todays_savings(scenario):
    result = cosim.simulate(scenario(storage=[UNIT], load={"growth": 0.001}), controller=cosim.TimeOfUse())
    assert result.table("cash_flow")["energy"][1:].nunique() == 1
    assert "holds_until_year" not in result.summary
    assert any("cannot be dispatched again" in note for note in result.summary["notes"])


def test_a_long_study_takes_its_later_years_from_representative_days(scenario):
    profile = np.outer([0.8, 0.9, 1, 0.85], [0.4, 0.6, 1, 0.5]).ravel().tolist()
    tables = {
        "storage": [UNIT | {"hours": 12}],
        "tariff": {"price": PRICES * 4},
        "days": {"rolling_after": 2, "representative": 2, "lookahead_hours": 12},
    }
    result = cosim.dispatch(scenario(load={"growth": 0.03, "profile": profile}, **tables), **QUICK)
    by_hand = cosim.dispatch(
        scenario(kw=1000 * 1.03**10, load={"profile": profile}, **tables), **QUICK
    ).summary
    saving = by_hand["before"]["bill"]["total"] - by_hand["bill"]["total"]
    assert result.table("cash_flow")["energy"][11] == pytest.approx(saving, rel=0.02)
    assert result.summary["holds_until_year"] == first_year_out_of_band(1000, KVAR_PER_KW, 0.03, 200) - 1


def test_a_work_is_set_against_the_feeder_without_it(scenario, tmp_path):
    offer = {"kind": "capacitor", "candidates": ["end"], "kvar": [300], "price": 9000, "price_per_kvar": 0}
    system = open_system(scenario(kw=1500, upgrade=[offer | {"life_years": 40}]))
    built = upgraded(system, works_on_offer(system, system.spec.upgrade[0]))
    (tmp_path / "out").mkdir()
    with ExitStack() as stack:
        run_study("simulate", simulate, built, Workers(1, stack), tmp_path / "out")
    result = cosim.load_result(tmp_path / "out")
    flows = result.table("cash_flow")
    assert result.summary["holds"] and not result.summary["before"]["holds"]
    assert (flows["capital"][0], flows["salvage"][20]) == (-9000, 4500)
    assert flows["energy"][1] > 0  # the losses that it saves


def test_growth_given_in_percent_is_refused(scenario):
    with pytest.raises(cosim.InputError, match=r"means 150 %\. For 1\.5 %, write 0\.015"):
        scenario(load={"growth": 1.5})
