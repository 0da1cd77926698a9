"""A case small enough to enumerate: charge at home, and be at a far bus for the last hour's peak."""

from itertools import product

import numpy as np
import pytest

import cosim
from cosim_controllers.controls import ON_ROAD, Schedule
from cosim_controllers.dispatch.polish import refine_by_lp
from cosim_controllers.problem import evaluate
from tests.cases import lower_layer, truck

STEPS = 6
# From the depot: 15 km at 40 km/h to bus 17 over the bridge, or 18 km to bus 12 on the ring road.
LINKS = [{"from": 2, "to": 17, "km": 15, "traffic": "bridge"}, {"from": 2, "to": 12, "km": 18}]


def scenario(jam, **unit):
    roads = {"link": LINKS, "speed_kmh": 40, "depot": 2, "traffic": {"bridge": [jam] * 4 + [1] * 20}}
    storage = [truck(None, 500, stops=[12, 17], **unit)]
    load = {"profile": [0.4, 0.4, 0.9, 0.4, 0.4, 0.4]}
    return cosim.build_scenario(
        {"feeder": {"master": "ieee33"}, "load": load, "roads": roads, "storage": storage}
    )


def hours_to_drive(origin, destination, hour, jam):
    """Minute by minute, apart from the product's own arithmetic."""
    start = hour
    for bus in (origin, destination):
        left = {"2": 0, "17": 15, "12": 18}[bus]
        while left > 1e-9:
            left, hour = left - 40 / 600 / (jam if bus == "17" and hour < 4 - 1e-9 else 1), hour + 1 / 600
    return hour - start


def is_drivable(route, jam):
    here, since = "2", 0
    for t, bus in enumerate([*route, "2"]):
        if bus:
            if bus != here and t - since < hours_to_drive(here, bus, since, jam) + 0.25 - 1e-6:
                return False
            here, since = bus, t + 1
    return True


def best_by_enumeration(jam):
    search, case = lower_layer(scenario(jam))
    buses = case.formulation.table.buses
    found = {}
    for route in product(["2", "12", "17", ""], repeat=STEPS):
        if is_drivable(route, jam):
            row = np.array([[buses.index(bus) if bus else ON_ROAD] for bus in route])
            start = evaluate(search.problem, Schedule(np.zeros((STEPS, 1)), row.copy()))
            assert np.array_equal(start.schedule.point, row)
            found[route] = refine_by_lp(search.problem, refine_by_lp(search.problem, start))
    return search.replay(min(found.values(), key=lambda scored: scored.value).schedule).offset


@pytest.mark.parametrize("optimizer", ["psogsa", "exact"])
@pytest.mark.parametrize(("jam", "stop"), [(1, "17"), (6, "12")])
def test_a_rush_hour_changes_the_route_to_the_one_that_enumeration_finds(jam, stop, optimizer):
    result = cosim.dispatch(scenario(jam), optimizer=optimizer)
    route = result.schedule["bus"].tolist()
    assert route[2] == stop
    assert is_drivable(route, jam)
    assert result.summary["voltage_offset"] == pytest.approx(best_by_enumeration(jam), rel=2e-3)
    for trip in result.table("itinerary").to_dict("records"):
        assert trip["drive_minutes"] == pytest.approx(
            60 * hours_to_drive(trip["from"], trip["to"], trip["leave_hour"], jam), abs=0.3
        )
        assert trip["connect_hour"] >= trip["arrive_hour"] + 0.25


def test_a_schedule_that_ignores_the_jam_is_not_followed(tmp_path):
    (tmp_path / "s.csv").write_text("hour,unit,bus,kw\n0,storage1,,0\n1,storage1,17,0\n")
    assert cosim.simulate(scenario(1), schedule=tmp_path / "s.csv").summary["followed"]
    assert cosim.simulate(scenario(6), schedule=tmp_path / "s.csv").table("problems")["hour"].tolist() == [
        1,
        2,
    ]


def test_one_move_a_day_keeps_the_truck_at_its_depot():
    assert set(cosim.dispatch(scenario(1, max_moves_per_day=1)).schedule["bus"]) == {"2"}


def test_the_example_pays_for_its_km_and_keeps_to_its_moves():
    result = cosim.dispatch("roads")
    trips = result.table("itinerary")
    assert result.summary["followed"]
    assert 2 <= len(trips) <= 3
    assert result.summary["cost"]["relocation"] == pytest.approx(36000 + 365 * 2.5 * trips["km"].sum())
    assert result.schedule["soc"].iloc[-1] == pytest.approx(0.5, abs=1e-6)
