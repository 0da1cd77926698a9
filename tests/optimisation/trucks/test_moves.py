"""What a move costs in money and in time, and that none is made for nothing."""

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.io.tables.schedule import ScheduleTable
from cosim.simulation.fleet import Command, Fleet
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import following
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim_controllers.controls import ON_ROAD, idle_schedule
from cosim_controllers.dispatch.exact import find_bound
from cosim_controllers.dispatch.polish import refine_by_lp
from cosim_controllers.dispatch.pruning import drop_needless_trips
from cosim_controllers.problem import evaluate
from tests.cases import lower_layer, truck

SHORT_ROAD = [{"from": "2", "to": "18", "km": 2.5}]  # 5 minutes, and 10 more to hook up


def one_peak(unit, partial_steps=False, load=(0.3, 0.3, 0.3, 1.0, 0.3, 0.3), **tables):
    """Bus 18 sags in one hour, and the truck's home at bus 2 is no help."""
    roads = {"link": SHORT_ROAD, "hookup_minutes": 10, "partial_steps": partial_steps}
    data = {
        "feeder": {"master": "ieee33"},
        "load": {"profile": list(load)},
        "storage": [unit],
        "roads": roads,
    }
    return cosim.build_scenario(data | {"search": {"particles": 10, "iterations": 10}} | tables)


def route_of(search, case):
    return case.formulation.table.named(search.incumbent.best.schedule).bus[:, 0].tolist()


def test_the_report_charges_each_move_of_each_day():
    system = open_system(one_peak(truck(2, 400, price_per_move=50), costs={"truck_per_month": 0}))
    idle = np.zeros((6, 1))
    table = ScheduleTable(
        ("storage1",), idle, idle, np.array([["2"], [""], ["18"], ["18"], ["18"], [""]], object)
    )
    figures = figures_of(system.spec, replay(system, following(system, [table])))
    assert figures["moves"] == 2
    assert figures["cost"]["relocation"] == pytest.approx(2 * 50 * 8760 / 6)


@pytest.mark.parametrize(("price", "moves"), [(0, True), (1000, False)])
def test_a_truck_drives_to_save_losses_only_if_that_repays_the_moves(price, moves):
    wide = {"master": "ieee33", "v_min": 0.8}
    load = (0.2, 0.2, 0.2, 1.0, 1.0, 0.2, 0.2, 0.2)
    unit = truck(2, 400, price_per_move=price, reactive=True)
    search, case = lower_layer(one_peak(unit, load=load, feeder=wide, tariff={"price": 1.0}))
    search.run()
    assert ("18" in route_of(search, case)) == moves


def test_a_visit_that_gains_nothing_is_dropped_and_one_that_gains_is_kept():
    load = (0.3,) * 8 + (1.0, 0.3, 0.3, 0.3)
    search, case = lower_layer(one_peak(truck(2, 400), load=load, tariff={"price": 0.0}))
    home, far = (case.formulation.table.buses.index(bus) for bus in ("2", "18"))
    schedule = idle_schedule(search.controls)
    schedule.point[:, 0] = [home, ON_ROAD, far, ON_ROAD, home, home, home, ON_ROAD, far, ON_ROAD, home, home]
    before = search.replay(refine_by_lp(search.problem, evaluate(search.problem, schedule)).schedule)
    drop_needless_trips(search)
    route = route_of(search, case)
    assert route[8] == "18"
    assert route.count("") == 2
    assert search.incumbent.best.offset == pytest.approx(before.offset, rel=1e-3)


def test_a_short_move_leaves_the_rest_of_its_step():
    system = open_system(one_peak(truck(2, 400, hours=4, reactive=True), partial_steps=True))
    fleet = Fleet(system, system.horizon)
    arriving = fleet.apply(0, {"storage1": Command("18", 240, 400)})["storage1"]
    assert (arriving.bus, arriving.kw, arriving.kvar) == ("18", 240, pytest.approx(180))  # 300 kVA
    assert fleet.apply(1, {"storage1": Command("18", -400)})["storage1"].kw == -400
    assert fleet.apply(2, {"storage1": Command("2", 400)})["storage1"].kw == pytest.approx(300)
    assert "its move leaves 75% of this step" in fleet.violations[-1].what


@pytest.mark.parametrize("partial_steps", [False, True])
def test_a_schedule_file_may_deliver_on_arrival_only_with_partial_steps(partial_steps, tmp_path):
    rows = {"hour": range(6), "unit": "storage1", "bus": [2, 2, 2, 18, 2, 2], "kw": [0, 0, 0, 200, 0, 0]}
    pd.DataFrame(rows).to_csv(tmp_path / "schedule.csv", index=False)
    result = cosim.simulate(one_peak(truck(2, 400), partial_steps), schedule=tmp_path / "schedule.csv")
    assert result.summary["followed"] == partial_steps


def test_the_search_delivers_all_that_the_step_of_arrival_leaves_and_gives_no_bound():
    load = (1.0, 0.3, 0.3, 0.3)
    search, case = lower_layer(one_peak(truck(2, 400, hours=4), partial_steps=True, load=load))
    best = search.run()
    assert route_of(search, case)[0] == "18"
    assert best.schedule.power[0, 0] == pytest.approx(0.75 * 400, rel=1e-4)
    assert best.model_error_pu < 1e-3
    assert "partial_steps" in find_bound(search, seconds=1).doubt


@pytest.mark.parametrize(
    ("master", "terminals", "home"),
    [("ieee13", {"rg60", "650"}, "675"), ("ieee123", {"150r", "160", "160r", "61s"}, "65")],
    indirect=["master"],
)
def test_no_search_stops_at_a_regulators_terminal_unless_it_is_named(master, terminals, home):
    named = truck(home, 100, stops=sorted(terminals))
    system = open_system(
        cosim.build_scenario({"feeder": {"master": str(master)}, "storage": [truck(home, 100), named]})
    )
    roaming, naming = system.spec.storage
    assert set(system.stops(roaming)) - set(system.stops_on_offer(roaming)) == terminals
    assert terminals <= set(system.stops_on_offer(naming))
    assert not any(system.may_be_home(roaming, bus) for bus in terminals)
