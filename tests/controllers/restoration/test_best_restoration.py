"""The program of restoration, against every course that a truck can take."""

from functools import cache

import numpy as np
import pytest

from cosim_controllers.restoration.labels import in_turn
from cosim_controllers.restoration.problem import OutageUnit, Pickups, RestorationProblem, Trips
from cosim_controllers.restoration.program import improved
from cosim_controllers.restoration.solving import best_restoration

SLOTS = 6
HOURS = 0.5
KW = 100.0
# Block 0 is live, and the others are dark, in a row. Stop k is in block k.
ISLANDS = [(1,), (2,), (1, 2), (2, 3), (1, 2, 3)]


def random_case(seed):
    rng = np.random.default_rng(seed)
    load_kw = rng.uniform(15, 60, (SLOTS, 4))
    value = load_kw * rng.uniform(1, 5, 4) * HOURS
    lag = rng.integers(1, 3, (3, 3))
    moves = [(t, i, j, t + lag[i, j]) for t in range(SLOTS) for i in range(3) for j in range(3) if i != j]
    slot, origin, destination, arrival = np.array([move for move in moves if move[3] < SLOTS]).T
    truck = OutageUnit(
        kw=KW,
        min_kwh=20.0,
        max_kwh=rng.uniform(80, 140),
        start_kwh=rng.uniform(25, 80),
        charge_efficiency=0.9,
        discharge_efficiency=0.95,
        retention=1.0,
        kwh_per_km=rng.choice([0.0, 1.0]),
        first_slot=0,
        blocks=np.arange(3),
        places=np.arange(3),
        is_new_stop=np.array([False, True, True]),
        new_stops=int(rng.integers(1, 3)),
        charge_kw=np.full((SLOTS, 3), KW),
        trips=Trips(slot, origin, destination, arrival, 3.0 * (arrival - slot)),
    )
    rows = [
        (t, stop, blocks) for t in range(SLOTS) for blocks in ISLANDS for stop in (1, 2) if stop in blocks
    ]
    covers = np.array([np.isin(range(4), blocks) for _, _, blocks in rows])
    slots = np.array([row[0] for row in rows])
    count = len(rows)
    pickups = Pickups(
        slot=slots,
        is_island=np.ones(count, bool),
        unit=np.zeros(count, np.int64),
        stop=np.array([row[1] for row in rows]),
        covers=covers,
        value=(covers * value[slots]).sum(axis=1),
        need_kw=(covers * load_kw[slots]).sum(axis=1),
        pv_kw=covers[:, 3] * rng.uniform(0, 120, SLOTS)[slots],
        least_kw=np.full(count, -KW),
        most_kw=np.full(count, KW),
        takes_followers=np.ones(count, bool),
    )
    is_live = np.tile([True, False, False, False], (SLOTS, 1))
    return RestorationProblem(np.full(SLOTS, HOURS), is_live, (truck,), pickups, np.ones(3, np.int64), False)


def best_by_enumeration(problem):
    """More charge never harms, so the truck takes all that the grid or the sun can give."""
    (truck,) = problem.units
    pickups = problem.pickups

    def after(kwh, kw):
        return min(kwh - HOURS * (kw / 0.95 if kw > 0 else kw * 0.9), truck.max_kwh)

    @cache
    def best(t, stop, kwh, visited):
        if kwh < truck.min_kwh or len(visited) > truck.new_stops:
            return -np.inf
        if t == SLOTS:
            return 0.0
        values = [best(t + 1, stop, after(kwh, -KW if stop == 0 else 0), visited)]
        for k in np.flatnonzero((pickups.slot == t) & (pickups.stop == stop)):
            kw = max(pickups.need_kw[k] - pickups.pv_kw[k], -KW)
            if kw <= KW:
                values.append(pickups.value[k] + best(t + 1, stop, after(kwh, kw), visited))
        for slot, origin, destination, arrival, km in zip(*truck.trips, strict=True):
            if (slot, origin) == (t, stop):
                seen = (visited | {destination}) - {0}
                values.append(best(arrival, destination, kwh - km * truck.kwh_per_km, seen))
        return max(values)

    return best(0, 0, truck.start_kwh, frozenset())


@pytest.mark.parametrize("seed", range(20))
def test_the_blocks_and_the_route_are_the_best_of_all(seed):
    problem = random_case(seed)
    plan = best_restoration(problem)
    assert plan.value == pytest.approx(best_by_enumeration(problem), rel=1e-5)
    assert plan.bound == pytest.approx(plan.value, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_the_program_finds_the_best_from_a_start_that_serves_nothing(seed):
    problem = random_case(seed)
    worthless = problem.pickups._replace(value=0 * problem.pickups.value)
    start = in_turn(problem._replace(pickups=worthless), [0])
    assert improved(problem, start).value == pytest.approx(best_by_enumeration(problem), rel=1e-5)


def test_a_truck_that_can_serve_nothing_stays_where_it_is():
    problem = random_case(0)
    heavy = problem.pickups._replace(need_kw=problem.pickups.need_kw + 10 * KW)
    plan = best_restoration(problem._replace(pickups=heavy))
    assert plan.value == 0
    assert not len(plan.trips[0])
    assert not plan.grid_kw.any()
