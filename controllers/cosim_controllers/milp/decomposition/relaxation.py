"""The Lagrangian relaxation: with a price on each store's energy in each step, the steps fall apart.

    bound(π, μ) = least over routes of Σₜ least over powers of [valueₜ + πₜ · gainₜ]  +  the moves' costs
                + least over charges of Σₜ πₜ · (r Eₜ − Eₜ₊₁)  −  Σ over days of μ × moves allowed

This is a lower bound for any prices π, and any μ ≥ 0 on moves. The first store is the truck. Powers are shares of
a store's rating, energies are hours at that rating, and values are in the unit that the caller chooses.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.controls import ON_ROAD, Schedule, stops_of, trucks_of
from cosim_controllers.milp.decomposition.routes import (
    RouteCosts,
    StopMove,
    StopTrips,
    cheapest_route,
    find_paths,
    new_paths,
)
from cosim_controllers.milp.decomposition.stages import (
    MAX_DEPTH,
    QUADRANTS,
    Minima,
    StageTables,
    minimise_stages,
)
from cosim_controllers.objective import Objective
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.sensitivity import Sensitivities, expand

SIDES = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])  # by quadrant: 1 for each store that discharges
# In the unit of value, over all steps: what the proofs of the steps, and the rounded corner of the price, may lose.
PROOF_LOSS = 0.1
CORNER_LOSS = 0.05


class Weights(NamedTuple):
    """A schedule's value is the sum of its offset and its cost, each times its weight."""

    offset: float
    cost: float


class Region(NamedTuple):
    """A set of schedules."""

    allowed: Bools  # (steps, places, quadrants)
    limits: Floats  # (steps, 2, 2): the lowest and the highest of each power


class Prices(NamedTuple):
    energy: Floats  # (steps, 2)
    moves: Floats  # (days,)


class Points(NamedTuple):
    """Ways to spend a step."""

    step: Ints
    place: Ints
    quadrant: Ints
    power: Floats  # (points, 2)
    value: Floats

    def only(self, chosen: np.ndarray) -> "Points":
        """Those that a mask or a list of numbers picks."""
        return Points(*(part[chosen] for part in self))

    def within(self, region: Region) -> "Points":
        """Those that `region` allows."""
        limits = region.limits[self.step]
        inside = np.all((limits[:, :, 0] <= self.power) & (self.power <= limits[:, :, 1]), axis=1)
        return self.only(inside & region.allowed[self.step, self.place, self.quadrant])

    def mean_power(self, weight: Floats) -> Floats:
        """(steps, 2), of a mixture that has points in every step."""
        return np.column_stack([np.bincount(self.step, weight * power) for power in self.power.T])


class RelaxedValues(NamedTuple):
    """The relaxation at some prices."""

    value: float
    through: Floats  # (steps, places, quadrants): the same, among the schedules that take this option


def can_relax(problem: Problem) -> bool:
    """Whether the controls are one truck and at most one fixed store, and only their charges tie the steps."""
    controls = problem.controls
    stores = controls.stores
    trucks = trucks_of(controls)
    if len(trucks) != 1 or len(stores) > 2 or len(controls.memoryless):
        return False
    if len(problem.model.regulators) or problem.model.inverters.size:
        return False
    stops = stops_of(controls, trucks[0])
    lengths = controls.travel.steps[:, stops[:, None], stops]
    return bool(
        np.all(stores["kw"] > 0)
        and not stores["arrives"].any()
        and np.all(lengths[:, stops[:, None] != stops] > 0)
        and np.all(controls.idle_point[:, stores["control"][~stores["can_move"]]] != ON_ROAD)
    )


def can_relax_cost(objective: Objective) -> bool:
    """Whether the cost, with the band held, is a sum over the steps that is convex in each one's import."""
    is_convex = np.all(objective.export_price <= objective.import_price)
    return bool(is_convex and objective.tolerance == 0 and not len(objective.peaks.price))


class Relaxation:
    """Of a problem that `can_relax`. It keeps each option's lowest point from one call to the next."""

    def __init__(self, problem: Problem, weights: Weights) -> None:
        controls = problem.controls
        objective = problem.objective
        self.problem = problem
        self.steps = steps = len(controls.idle_point)
        (number,) = trucks_of(controls)
        # A lone truck stands in for the second store too, with its power held at 0.
        self.stores = stores = controls.stores[[number, len(controls.stores) - 1 - number]]
        self.is_real = np.array([True, len(controls.stores) > 1])
        truck = stores[0]
        self.stops = stops = stops_of(controls, number)
        self.road = len(stops)
        among = np.ix_(np.arange(len(controls.travel.steps)), stops, stops)
        self.trips = StopTrips(
            controls.travel.period,
            controls.travel.steps[among].astype(np.int64),
            controls.travel.km[among],
            stops.tolist().index(truck["start_point"]),
            stops.tolist().index(truck["end_point"]),
        )
        self.day = controls.travel.day
        self.moves_allowed = np.full(self.day[-1] + 1, min(truck["max_moves"], steps))
        self.moves_allowed[0] = min(truck["max_moves"] - truck["moves_made"], steps)
        self.km_price = weights.cost * objective.km_price
        self.move_price = weights.cost * objective.move_price[truck["control"]]
        self.energy_per_km = truck["kwh_per_km"] / truck["kw"]

        self.gain = -np.column_stack([stores["charge_hours"], stores["discharge_hours"]])  # by store and side
        by_side = np.stack([-objective.lowering_price, objective.raising_price], axis=2)
        self.power_price = weights.cost * by_side[:, stores["control"]] * stores["kw"][:, None]
        self.energy_limits = np.empty((2, steps + 1, 2))  # the lowest and the highest, by instant and store
        self.energy_limits[:] = np.array([stores["min_kwh"], stores["max_kwh"]])[:, None]
        self.energy_limits[:, 0] = stores["start_kwh"]
        self.energy_limits[:, -1] = stores["end_kwh"]
        self.energy_limits *= self.is_real / stores["kw"]

        self.stages = self._stages(weights)
        shape = (steps, self.road + 1, QUADRANTS)
        self.minima = Minima(np.zeros((*shape, 2)), np.empty(shape), np.empty(shape))
        self._least_tolerance = np.full(shape, PROOF_LOSS / steps)
        self._stack = np.empty((MAX_DEPTH, 4))
        self._paths = new_paths(steps, self.road)

    def _stages(self, weights: Weights) -> StageTables:
        model = self.problem.model
        objective = self.problem.objective
        scale = np.sqrt(weights.offset)
        surcharge = weights.cost * (objective.import_price - objective.export_price)
        return StageTables(
            scale * self._quadratics(model.monitored),
            model.width,
            scale * model.lower.astype(float),
            scale * model.upper.astype(float),
            self._quadratics(model.imports)[..., 0].copy(),
            model.base_import_kw,
            weights.cost * objective.export_price,
            surcharge,
            float(4 * CORNER_LOSS / surcharge.sum()) if surcharge.any() else 1.0,
        )

    def _quadratics(self, sensitivities: Sensitivities) -> Floats:
        """(steps, places, 5, columns)"""
        step = np.repeat(np.arange(self.steps), self.road + 1)
        fixed_point = self.problem.controls.idle_point[step, self.stores["control"][1]]
        point = np.column_stack([np.tile([*self.stops, ON_ROAD], self.steps), fixed_point])
        law = expand(sensitivities, self.problem.model.overlap, step, point)
        kw = self.stores["kw"] * self.is_real
        linear = law.linear * kw[:, None]
        bend = law.quadratic[:, :, None] * (law.overlap * np.outer(kw, kw))[..., None]
        terms = [linear[:, 0], linear[:, 1], bend[:, 0, 0], bend[:, 0, 1] + bend[:, 1, 0], bend[:, 1, 1]]
        return np.stack(terms, axis=1).reshape(self.steps, self.road + 1, len(terms), -1)

    def everything(self) -> Region:
        """The region that holds every schedule."""
        allowed = np.ones(self.minima.value.shape, bool)
        allowed[:, self.road, SIDES[:, 0] == 1] = False
        allowed[:, :, SIDES[:, 1] == 1] &= self.is_real[1]
        return Region(allowed, np.tile(np.outer(self.is_real, [-1.0, 1.0]), (self.steps, 1, 1)))

    def no_prices(self) -> Prices:
        """Prices of 0, to start from."""
        return Prices(np.zeros((self.steps, 2)), np.zeros(len(self.moves_allowed)))

    def estimate(self, region: Region, prices: Prices) -> float:
        """The relaxation's value from each step's local minima. It is quick, but no bound."""
        self._minimise(region, prices, self._least_tolerance, proves=False)
        return self._cheapest(_least_quadrant(self.minima.value), prices, both_ways=False) + self._rest(
            prices
        )

    def prove(self, region: Region, prices: Prices) -> RelaxedValues:
        """No schedule of `region` has a lower value."""
        self._minimise(region, prices, self._least_tolerance, proves=False)
        estimate = self._by_option(self.minima.value, prices)
        if estimate.value == np.inf:
            return estimate
        # An option that only dear routes take needs no close proof.
        tolerance = self._least_tolerance + (estimate.through - estimate.value).clip(0) / self.steps
        self._minimise(region, prices, tolerance, proves=True)
        return self._by_option(self.minima.floor, prices)

    def _minimise(self, region: Region, prices: Prices, tolerance: Floats, proves: bool) -> None:
        on_power = self.power_price + prices.energy[:, :, None] * self.gain
        minimise_stages(self.stages, *region, on_power, tolerance, proves, self.minima, self._stack)

    def _cheapest(self, by_place: Floats, prices: Prices, both_ways: bool) -> float:
        per_km = self.km_price - prices.energy[:, 0] * self.energy_per_km
        costs = RouteCosts(by_place, per_km, self.move_price + prices.moves[self.day])
        return find_paths(self.trips, costs, self._paths, both_ways)

    def _rest(self, prices: Prices) -> float:
        """The bound's terms for the charges and the moves allowed."""
        on_charge = np.zeros((self.steps + 1, 2))
        on_charge[:-1] += prices.energy * self.stores["retention"]
        on_charge[1:] -= prices.energy
        return float((on_charge * self.energy_limits).min(axis=0).sum() - prices.moves @ self.moves_allowed)

    def _by_option(self, values: Floats, prices: Prices) -> RelaxedValues:
        by_place = _least_quadrant(values)
        cheapest = self._cheapest(by_place, prices, both_ways=True)
        rest = self._rest(prices)
        other_steps = self._paths.through - np.where(by_place < np.inf, by_place, 0)
        return RelaxedValues(cheapest + rest, other_steps[:, :, None] + values + rest)

    def route(self) -> tuple[Ints, list[StopMove]]:
        """The cheapest at the latest prices: its place in each step, and its moves."""
        return cheapest_route(self.trips, self._paths)

    def heaviest_route(self, points: Points, weight: Floats) -> Ints:
        """The place in each step of the route that has the most of a mixture's weight."""
        by_place = np.zeros(self._paths.through.shape)
        np.subtract.at(by_place, (points.step, points.place), weight)
        free = np.zeros(self.steps)
        find_paths(self.trips, RouteCosts(by_place, free, free), self._paths, False)
        return self.route()[0]

    def lowest_points(self, wanted: Bools, prices: Prices) -> Points:
        """Of each quadrant at the `wanted` (steps, places). `prices` are the latest."""
        step, place, quadrant = option = np.nonzero(wanted[:, :, None] & (self.minima.value < np.inf))
        power = self.minima.power[option]
        earned = np.sum(prices.energy[step] * self.gains(power), axis=1)
        return Points(step, place, quadrant, power, self.minima.value[option] - earned)

    def values_at(self, place: Ints, quadrant: Ints, power: Floats) -> Floats:
        """Each step's value at one point, without the prices."""
        option = (np.arange(self.steps), place, quadrant)
        allowed = np.zeros(self.minima.value.shape, bool)
        allowed[option] = True
        limits = np.stack([power, power], axis=2)
        at = Minima(*map(np.zeros_like, self.minima))
        minimise_stages(
            self.stages, allowed, limits, self.power_price, self._least_tolerance, False, at, self._stack
        )
        return at.value[option]

    def gains(self, power: Floats) -> Floats:
        """The energy that each store gains in a step at `power`, (…, 2)."""
        return power * np.where(power > 0, self.gain[:, 1], self.gain[:, 0])

    def schedule(self, places: Ints, power: Floats) -> Schedule:
        """With the truck at `places` and the stores at `power`, by step. It may need `make_feasible`."""
        point = self.problem.controls.idle_point.copy()
        point[:, self.stores["control"][0]] = np.append(self.stops, ON_ROAD)[places]
        kw = np.zeros(point.shape)
        kw[:, self.stores["control"][self.is_real]] = (power * self.stores["kw"])[:, self.is_real]
        return Schedule(kw, point)


def _least_quadrant(values: Floats) -> Floats:
    """Many times quicker than `min` along so short an axis."""
    return reduce(np.minimum, values.transpose(2, 0, 1))
