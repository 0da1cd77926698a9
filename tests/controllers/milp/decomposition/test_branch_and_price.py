"""No schedule is below a bound: against dense grids of powers, sampled schedules, and every route of a small case."""

import itertools

import numpy as np
import pytest

from cosim_controllers.controls import ON_ROAD, Schedule, idle_schedule
from cosim_controllers.dispatch.exact import COST_GAP, OFFSET_GAP, OFFSET_PRICES
from cosim_controllers.milp.decomposition.branch_and_price import branch_and_price
from cosim_controllers.milp.decomposition.relaxation import SIDES, Prices, Relaxation, Weights, can_relax
from cosim_controllers.problem import evaluate
from cosim_controllers.surrogate.sensitivity import expand
from tests.controllers import toy_feeder
from tests.controllers.toy_feeder import STEPS

ONLY_OFFSET = Weights(1.0, 0.0)
COST_IN_BAND = Weights(OFFSET_PRICES[0], 1 / toy_feeder.objective(2).cost_scale)
LEVELS = 13  # of each store's charge, in the enumeration


def with_truck(problem, **fields):
    stores = problem.controls.stores.copy()
    for field, value in fields.items():
        stores[field][-1] = value
    return problem._replace(controls=problem.controls._replace(stores=stores))


def with_slow_roads(problem):
    """A move to or from the first bus takes two steps."""
    steps = problem.controls.travel.steps.copy()
    steps[:, 0, 1:] = steps[:, 1:, 0] = 2
    travel = problem.controls.travel._replace(steps=steps)
    return problem._replace(controls=problem.controls._replace(travel=travel))


def value_of(problem, weights, schedule):
    scored = evaluate(problem, schedule)
    return weights.offset * scored.offset + weights.cost * scored.cost


def step_values(problem, weights, t, point, power):
    """By the model's law in plain numpy, for rows of `power` at the injection points `point`."""
    model = problem.model
    placements = (np.full(len(power), t), np.tile(point, (len(power), 1)))
    moved = expand(model.monitored, model.overlap, *placements).movement(power)
    offset = np.sum((moved - np.clip(moved, model.lower[t], model.upper[t])) ** 2, axis=1)
    bought = model.base_import_kw[t] + expand(model.imports, model.overlap, *placements).movement(power)[:, 0]
    return weights.offset * offset + weights.cost * problem.objective.import_price[t] * bought.clip(0)


@pytest.mark.parametrize("weights", [Weights(1e3, 0.0), Weights(1e5, 1.0)], ids=["offset", "cost"])
def test_a_steps_floor_is_just_below_a_dense_grid_however_the_voltages_bend(weights):
    """Bends of either sign, far above a feeder's, give a step several local minima."""
    rng = np.random.default_rng(0)
    problem = toy_feeder.problem([2, 3], truck=1)
    monitored = problem.model.monitored
    bent = monitored.quadratic * rng.uniform(-60, 60, monitored.quadratic.shape).astype(np.float32)
    problem = problem._replace(model=problem.model._replace(monitored=monitored._replace(quadratic=bent)))
    relaxation = Relaxation(problem, weights)
    prices = Prices(rng.normal(0, 30, (STEPS, 2)), np.zeros(1))
    relaxation.prove(relaxation.everything(), prices)
    grid = np.array(list(itertools.product(np.linspace(0, 1, 25), repeat=2)))
    for t, stop, quadrant in np.ndindex(STEPS, toy_feeder.BUSES, len(SIDES)):
        found = relaxation.minima.power[t, stop, quadrant]
        shares = np.vstack([grid * (2 * SIDES[quadrant] - 1), found])
        values = step_values(problem, weights, t, [stop, 2], 300 * shares)
        values += relaxation.gains(shares) @ prices.energy[t]
        assert relaxation.minima.floor[t, stop, quadrant] <= values.min() + 1e-4
        assert relaxation.minima.value[t, stop, quadrant] == pytest.approx(values[-1], rel=1e-5, abs=0.01)


@pytest.mark.parametrize("homes", [[3], [1, 3]], ids=["alone", "with a fixed store"])
@pytest.mark.parametrize("weights", [Weights(1e3, 0.0), Weights(10.0, 1.0)], ids=["offset", "cost"])
def test_at_any_prices_no_sampled_schedule_is_below_the_bound_of_an_option_that_it_takes(homes, weights):
    problem = with_slow_roads(toy_feeder.problem(homes, truck=len(homes) - 1))
    problem = with_truck(problem, retention=0.98, kwh_per_km=4.0, max_moves=2)
    relaxation = Relaxation(problem, weights)
    rng = np.random.default_rng(0)
    priced = [
        relaxation.prove(
            relaxation.everything(), Prices(rng.normal(0, size, (STEPS, 2)), rng.random(1) * size)
        )
        for size in (0, 1, 10, 100)
    ]
    through = np.max([each.through for each in priced], axis=0)
    for seed in range(300):
        schedule = toy_feeder.random_schedule(problem.controls, seed)
        value = value_of(problem, weights, schedule)
        quadrant = (schedule.power[:, ::-1] > 0) @ [1, 2][: len(homes)]
        # On the road the point is −1, which is the last place too.
        assert through[np.arange(STEPS), schedule.point[:, -1], quadrant].max() <= value + 1e-3


def drivable_routes(problem, stops):
    for route in itertools.product([*stops, ON_ROAD], repeat=STEPS):
        point = problem.controls.idle_point.copy()
        point[:, 1] = route
        if np.array_equal(
            evaluate(problem, Schedule(np.zeros(point.shape), point)).schedule.point[:, 1], route
        ):
            yield point


def least_by_enumeration(problem, weights, stops):
    """Over every route, and on each every pair of charges on a grid. Driving takes no energy."""
    store = problem.controls.stores[0]
    charges = np.array(list(itertools.product(range(LEVELS), repeat=2)))
    gains = (
        np.array(list(itertools.product(range(1 - LEVELS, LEVELS), repeat=2)))
        * store["max_kwh"]
        / (LEVELS - 1)
    )
    power = np.minimum(-gains / store["discharge_hours"], -gains / store["charge_hours"])
    change = (charges[None] - charges[:, None] + LEVELS - 1) @ [2 * LEVELS - 1, 1]
    half_full = len(charges) // 2
    tables = {}
    for t, stop in itertools.product(range(STEPS), [*stops, ON_ROAD]):
        can = np.all(np.abs(power) <= [store["kw"], 0 if stop == ON_ROAD else store["kw"]], axis=1)
        values = step_values(problem, weights, t, [store["start_point"], stop], power)
        tables[t, stop] = np.where(can, values, np.inf)[change]
    least = np.inf
    reached = {(): np.where(np.arange(len(charges)) == half_full, 0, np.inf)}
    for point in drivable_routes(problem, stops):
        route = tuple(point[:, 1].tolist())
        for t in range(STEPS):
            if route[: t + 1] not in reached:
                reached[route[: t + 1]] = np.min(reached[route[:t]][:, None] + tables[t, route[t]], axis=0)
        visited = [stop for stop in (stops[-1], *route, stops[-1]) if stop != ON_ROAD]
        km = 5 * np.count_nonzero(np.diff(visited))
        least = min(least, reached[route][half_full] + weights.cost * problem.objective.km_price * km)
    return least


@pytest.mark.parametrize(
    ("kw", "max_moves", "weights", "gap"),
    [(250, 1, ONLY_OFFSET, OFFSET_GAP), (250, 4, ONLY_OFFSET, OFFSET_GAP), (900, 2, COST_IN_BAND, COST_GAP)],
    ids=["no moves", "offset", "cost"],
)
def test_from_idling_the_search_ends_below_an_enumeration_of_routes_and_charges(kw, max_moves, weights, gap):
    stops = [3, 0]
    problem = with_truck(toy_feeder.problem([2, 0], kw=kw, truck=1), max_moves=max_moves, stop_count=2)
    problem.controls.stops[1, :2] = stops
    best = idle_schedule(problem.controls)
    for _ in range(4):  # it ends early at a schedule that is far better
        branched = branch_and_price(problem, best, weights, gap, deadline=np.inf)
        best = branched.found or best
    value = value_of(problem, weights, best)
    enumerated = least_by_enumeration(problem, weights, stops)
    assert branched.finished
    assert branched.bound == pytest.approx(value - gap.at(value))
    assert branched.bound < enumerated


def test_it_stops_once_no_value_can_be_below_enough():
    problem = toy_feeder.problem([1, 3], kw=100, truck=1)
    branched = branch_and_price(
        problem, idle_schedule(problem.controls), ONLY_OFFSET, OFFSET_GAP, np.inf, 0.01
    )
    assert branched.finished
    assert branched.bound == pytest.approx(0.01 - OFFSET_GAP.at(0.01))


def test_other_fleets_are_left_to_the_mixed_integer_program():
    assert can_relax(toy_feeder.problem([1, 3], truck=1))
    assert not can_relax(toy_feeder.problem([1, 3]))
    assert not can_relax(toy_feeder.problem([1, 2, 3], truck=1))
    assert not can_relax(with_truck(toy_feeder.problem([1, 3], truck=1), arrives=1))
