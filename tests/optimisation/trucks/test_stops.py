"""Connection points, seasons, and the same truck parked."""

import numpy as np
import pytest

import cosim
from cosim.optimisation.dispatch import best_variant
from cosim.optimisation.trucks.stops import with_chosen_stops
from cosim.scenario.seasons import seasons_of
from cosim.simulation.metrics import figures_of
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.studies.dispatch import dispatch
from cosim.workers import open_workers
from tests.cases import scene1, truck

STOPS = ["2", "18", "25", "33"]
NOON = [0, 0, 0, 1, 0, 0, 0, 0]
DARK = [0] * 8


def two_troubles(unit, first, second, **tables):
    """In steps of three hours, one plant lifts bus 18 above the band, and another bus 33."""
    plants = [{"bus": 18, "kw": 1500, "profile": first}, {"bus": 33, "kw": 2400, "profile": second}]
    data = {
        "feeder": {"master": "ieee33"},
        "time": {"step_minutes": 180},
        "load": {"profile": [0.3] * len(first)},
        "pv": plants,
        "storage": [{"hours": 12, **unit}],
        "costs": {"truck_per_month": 0},
        "search": {"particles": 10, "iterations": 10},
    }
    return cosim.build_scenario(data | tables)


def in_one_day(unit):
    return two_troubles(unit, [0, 0, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0])


def chosen(scenario, planning=True):
    with open_workers(1) as workers:
        (system,) = with_chosen_stops([open_system(scenario)], workers, planning)
    return system.spec.storage[0]


def test_a_plan_keeps_the_stops_that_it_needs_and_pays_for_each(tmp_path):
    unit = {"mobile": True, "kw": 600, "stops": STOPS, "price_per_stop": 20_000, "price_per_move": 10}
    result = cosim.plan(in_one_day(unit), workers=1)
    summary = result.summary
    assert sorted(summary["storage"][0]["stops"]) == ["18", "33"]
    assert summary["capital"] == 600 * 1000 + 2 * 20_000
    assert summary["holds"]
    assert not summary["mobility"]["parked"]["holds"]
    page = (result.save(tmp_path / "plan").folder / "report.html").read_text(encoding="utf-8")
    assert "parked for good, the feeder does not hold" in page


@pytest.mark.parametrize(("price", "count"), [(1_000, 2), (10**7, 1)])
def test_a_further_stop_competes_with_a_larger_battery(price, count):
    unit = {"mobile": True, "kw_range": [50, 2500], "stops": STOPS, "price_per_stop": price}
    scenario = two_troubles(unit, [0, 0, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0.85, 0, 0, 0])
    assert len(chosen(scenario).stops) == count


def test_max_stops_counts_the_home_and_a_dispatch_pays_for_the_stops_that_it_is_given():
    assert len(chosen(in_one_day(truck(2, 600, stops=STOPS, max_stops=2)), planning=False).stops) == 2
    assert chosen(in_one_day(truck(2, 600, stops=STOPS, price_per_stop=1e7)), planning=False).stops == STOPS


def test_the_parked_truck_is_at_the_best_of_its_stops():
    system = open_system(in_one_day(truck(2, 300, stops=STOPS)))
    (unit,) = system.spec.storage
    with open_workers(1) as workers:
        outcome = dispatch(system, workers)
        parked = outcome.review(figures_of(system.spec, replay(system, outcome.policy))).summary["mobility"][
            "parked"
        ]
        offsets = {
            bus: best_variant([system.but(storage=[unit.placed(bus=bus, stops=[bus])])], workers).offset
            for bus in STOPS
        }
    assert parked["buses"] == {"storage1": min(offsets, key=offsets.get)}
    assert parked["voltage_offset"] == pytest.approx(min(offsets.values()), rel=1e-3)


def test_a_seasonal_truck_keeps_one_stop_a_weighted_day_and_pays_for_two_moves_a_year():
    unit = truck(18, 600, stops=STOPS, seasonal=True, price_per_move=700)
    result = cosim.dispatch(
        two_troubles(unit, NOON + DARK, DARK + NOON, days={"weights": [100, 265]}), workers=1
    )
    assert result.summary["storage"][0]["season_stops"] == ["18", "33"]
    assert result.summary["holds"]
    assert result.summary["cost"]["relocation"] == pytest.approx(2 * 700)
    again = cosim.simulate(result.folder / "scenario.toml", schedule=result.folder / "schedule.csv").summary
    assert again["followed"]
    assert again["cost"] == pytest.approx(result.summary["cost"])


def test_a_seasonal_truck_moves_when_the_season_of_a_long_study_changes():
    tables = {
        "time": {"step_minutes": 180, "start": "2025-05-31T00:00"},
        "days": {"rolling_after": 1, "representative": 2},
    }
    unit = truck(18, 600, stops=STOPS, seasonal=True, price_per_move=700)
    with open_workers(1) as workers:
        outcome = dispatch(open_system(two_troubles(unit, NOON + DARK, DARK + NOON, **tables)), workers)
    series = replay(outcome.system, outcome.policy)
    assert series.delivered.bus[:, 0].tolist() == ["18"] * 8 + ["33"] * 8
    assert not series.violations
    assert not series.voltages.offset.any()
    assert figures_of(outcome.system.spec, series)["cost"]["relocation"] == pytest.approx(2 * 700)


def test_a_year_has_four_seasons_and_december_is_with_january():
    spec = cosim.build_scenario({"feeder": {"master": "ieee33"}, "time": {"steps": 8760}})._spec
    by_day = seasons_of(spec)[::24]
    assert np.bincount(by_day).tolist() == [90, 92, 92, 91]
    assert by_day[-1] == by_day[0]


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ({"bus": 2, "kw": 100, "price_per_move": 5}, "add mobile = true"),
        (truck(2, 100, season_stops=[18]), "add seasonal = true"),
        (truck(2, 100, seasonal=True, season_stops=[18, 33]), "a bus for each"),
        (truck(2, 100, price_per_stop=-1), "price_per_stop"),
    ],
)
def test_bad_keys_are_refused(unit, message):
    with pytest.raises(cosim.InputError, match=message):
        open_system(in_one_day(unit))


def test_a_plan_takes_a_stop_that_removes_most_of_the_offset_and_pays_for_its_moves():
    """Holding the voltage up at bus 15 costs nearly as much in energy as the truck does to own."""
    unit = truck(22, 700, hours=3, stops=[22, 15], price_per_move=20, price_per_stop=1000)
    data = scene1(storage=[unit], tariff={"price": 0.08}, roads={"partial_steps": True})
    data["feeder"]["v_min"] = 0.945
    data["pv"] = [data["pv"][0] | {"bus": 22, "kw": 5000}]
    data["costs"] = {"storage_per_kw": 311, "storage_per_kwh": 310, "truck_per_month": 100, "per_km": 1.4}
    result = cosim.plan(cosim.build_scenario(data), particles=6, iterations=4, workers=1)
    summary = result.summary
    assert summary["voltage_offset"] < 0.3 * summary["before"]["voltage_offset"]
    assert summary["capital"] == 700 * 311 + 2100 * 310 + 2 * 1000
    moving = 365 * (20 * summary["moves"] + 1.4 * summary["driven_km"])
    assert result.table("cash_flow")["trucks"][1] == pytest.approx(-12 * 100 - moving)
