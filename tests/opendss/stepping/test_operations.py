from contextlib import ExitStack

import numpy as np
import pytest
from openpyxl import load_workbook

import cosim
from cosim.optimisation.robust.days import drawn_days, robust_case
from cosim.report.contents import Contents
from cosim.simulation.system import open_system
from cosim.workers import Workers
from cosim_controllers.controls import idle_schedule
from cosim_controllers.problem import evaluate
from tests.cases import lower_layer, new_search
from tests.opendss.stepping.feeders import half_day, short_feeder
from tests.stock import stock

PRICES = {"tap_operation": 2.0, "capacitor_operation": 5.0}
HALF_DAYS_A_YEAR = 730


def counted_in_stock(dss, commands):
    """Tap and capacitor operations between the daily solves among `commands`, by a plain OpenDSS."""
    states = []
    is_daily = False
    for command in commands:
        dss.Text.Command(command)
        is_daily |= "mode=daily" in command
        if is_daily and command == "solve":
            dss.RegControls.Name("reg")
            dss.Capacitors.Name("bank")
            states.append([dss.RegControls.TapNumber(), sum(dss.Capacitors.States())])
    return np.abs(np.diff(states, axis=0)).sum(axis=0).tolist()


def counted_with_no_storage(master):
    return counted_in_stock(stock(master), ["set mode=daily number=1 stepsize=1h", *["solve"] * 12])


def counts(figures):
    return [figures["tap_operations"], figures["capacitor_operations"]]


@pytest.fixture(scope="module")
def master(tmp_path_factory):
    return short_feeder(tmp_path_factory.mktemp("feeder"), "type=kvar onsetting=450 offsetting=0")


@pytest.fixture(scope="module")
def priced(master):
    return cosim.dispatch(half_day(master, 300, costs=PRICES), workers=1)


def test_a_simulation_counts_what_stock_opendss_does(master):
    result = cosim.simulate(half_day(master, 0))
    taps, switchings = counted_with_no_storage(master)
    assert counts(result.summary) == [taps, switchings]
    assert min(taps, switchings) > 0
    table = result.table("operations")
    assert table[["device", "kind", "operations", "per_year"]].to_numpy().tolist() == [
        ["reg", "regulator", taps, HALF_DAYS_A_YEAR * taps],
        ["bank", "capacitor", switchings, HALF_DAYS_A_YEAR * switchings],
    ]
    assert result.summary["cost"]["operation"] == 0


def test_a_feeder_whose_controls_are_off_has_no_operations(tmp_path):
    master = short_feeder(tmp_path)
    master.write_text(master.read_text() + "Set controlmode=off\n")
    result = cosim.simulate(half_day(master, 0, costs=PRICES))
    assert counts(result.summary) == [0, 0]
    assert "operations" not in result.tables


def test_weighted_days_count_as_their_mean_day_and_each_settles_for_free(master):
    days = [[0.3] * 12 + [1.0] * 12, [1.0] * 24]

    def simulated(profile, **more):
        time = {"steps": len(profile)}
        return counts(
            cosim.simulate(half_day(master, 0, time=time, load={"profile": profile}, **more)).summary
        )

    alone = simulated(days[0])
    assert min(alone) > 0
    assert simulated(days[0] + days[1], days={"weights": [0.25, 0.75]}) == pytest.approx(np.array(alone) / 4)


def test_the_cost_and_the_cash_flow_are_those_of_stock_opendss_own_counts(master, priced):
    dss = stock()
    dss.Basic.DataPath(str(priced.folder))
    after = counted_in_stock(dss, (priced.folder / "replay.dss").read_text().splitlines())
    before = counted_with_no_storage(master)
    assert counts(priced.summary) == after
    assert counts(priced.summary["before"]) == before
    assert priced.table("operations")["operations_before"].tolist() == before
    paid_before, paid_after = HALF_DAYS_A_YEAR * np.array([before, after]) @ list(PRICES.values())
    maintenance = 0.02 * priced.summary["capital"]
    assert priced.summary["before"]["cost"]["operation"] == pytest.approx(paid_before)
    assert priced.summary["cost"]["operation"] == pytest.approx(paid_after + maintenance)
    assert priced.table("cash_flow")["upkeep"][1] == pytest.approx(paid_before - paid_after - maintenance)


def test_the_search_pays_for_the_operations_that_the_report_counts(master):
    search, _ = lower_layer(half_day(master, costs=PRICES | {"weights": [0, 1, 0, 0]}))
    idle = idle_schedule(search.controls)
    paid = np.dot(counted_with_no_storage(master), list(PRICES.values()))
    assert search.replay(idle).cost == pytest.approx(paid)
    assert evaluate(search.problem, idle).cost == pytest.approx(paid)


def test_a_robust_search_pays_for_the_operations_of_its_replays(master):
    system = open_system(half_day(master, costs=PRICES | {"weights": [0, 1, 0, 0]})).as_given()
    with ExitStack() as stack:
        workers = Workers(1, stack)
        drawn = drawn_days(system, [system.horizon], None, workers)
        search = new_search(robust_case(drawn, drawn.idle(workers), slices=2))
    paid = np.dot(counted_with_no_storage(master), list(PRICES.values()))
    assert search.replay(idle_schedule(search.controls)).cost == pytest.approx(paid)


def test_a_price_lowers_the_count(master, priced):
    free = cosim.dispatch(half_day(master, 300), workers=1)
    assert priced.summary["holds"]
    assert sum(counts(priced.summary)) < sum(counts(free.summary))
    assert sum(counts(priced.summary)) < sum(counts(priced.summary["before"]))


def test_a_plans_tables_pay_for_operations_as_its_summary_does(master):
    storage = [{"candidates": ["a", "b"], "kw": 100}]
    result = cosim.plan(half_day(master, costs=PRICES, storage=storage), particles=4, iterations=2, workers=1)
    assert sum(counts(result.summary)) > 0
    chosen = result.table("tradeoff").query("chosen")
    assert chosen["cost_total"].item() == pytest.approx(result.summary["cost"]["total"], rel=1e-5)


def section_html(result):
    (section,) = [each for each in Contents(result).on_page if each.name == "operations"]
    return section.html()


def test_the_page_states_the_counts_and_their_price(priced):
    page = section_html(priced)
    assert f"there are {priced.summary['before']['tap_operations']:g} tap operations" in page
    assert "2 CNY for each tap operation and 5 CNY for each capacitor operation" in page


def test_a_comparison_lists_and_prices_each_options_operations(master):
    offer = {"kind": "capacitor", "candidates": ["b"], "kvar": [300], "price": 100}
    result = cosim.compare(
        half_day(master, 0, costs=PRICES, upgrade=[offer], feeder={"master": master, "v_min": 0.99}),
        workers=1,
    )
    rows = list(load_workbook(result.folder / "compare.xlsx")["Operations"].values)
    taps, _ = counted_with_no_storage(master)
    assert ("nothing", "reg", "regulator", taps) in [row[:4] for row in rows]
    assert "Tap operations" in section_html(result)
    assert '<a href="options/nothing/report.html">' in section_html(result)
    by_option = {}
    for option, _, kind, _, per_year, _ in rows[1:]:
        price = PRICES["tap_operation" if kind == "regulator" else "capacitor_operation"]
        by_option[option] = by_option.get(option, 0) + price * per_year
    flow = result.table("cash_flows").query("option == 'capacitor' and year == 1")
    assert flow["upkeep"].item() == pytest.approx(by_option["nothing"] - by_option["capacitor"] - 0.02 * 100)
