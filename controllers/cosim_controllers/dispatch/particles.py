"""The lower layer's particles. Every position in the unit box decodes to a feasible schedule.

A particle holds one gene for each store and step: its power. For each truck it then holds a time and a stop for
each of a few trips a day, and the time of the trip home. The other controls are left at 0, for the polish.
"""

import numpy as np

from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.controls import ON_ROAD, Controls, Schedule, stops_of, trucks_of
from cosim_controllers.jit import compiled, inlined, kernel
from cosim_controllers.models.feasibility import RepairSpace, make_feasible, new_repair_space
from cosim_controllers.models.routing import always_has_room, road_steps, travel_steps
from cosim_controllers.peaks import softened
from cosim_controllers.problem import Problem

TRIPS_PER_DAY = 3
GENES_PER_TRIP = 2
TIME_GENE = 0  # of a trip's genes
STOP_GENE = 1
DEAD_ZONE = 0.1  # of the rating: without it a particle could hardly ever idle
TRIP_SHARE = 0.75  # of a time gene's range; the rest means no trip
IDLE_GENE = 0.5
NO_TRIP_GENE = 1.0

# A warm start mixes two rules of thumb: lean against the voltage, and buy low. The first is mostly strong and
# the second mostly weak, as the offset ranks first.
RULE_STRENGTHS = (1.0, 0.5)
RULE_EXPONENTS = (0.3, 2)
PEAK_SOFTNESS = 0.5  # of the stores' rated power
TRIP_CHANCE = 0.7
MOST_STEPS_EARLY = 3  # a truck leaves up to this long before the trouble that it drives to


@inlined
def _trip_count(controls: Controls) -> int:
    return TRIPS_PER_DAY * (controls.travel.day[-1] + 1)


@inlined
def _route_genes(controls: Controls) -> int:
    return GENES_PER_TRIP * _trip_count(controls) + 1


def gene_count(controls: Controls) -> int:
    """The length of a particle."""
    return len(controls.stores) * len(controls.idle_point) + len(trucks_of(controls)) * _route_genes(controls)


@compiled
def decoded(controls: Controls, genes: Singles) -> tuple[Schedule, float]:
    """A particle's schedule, and the km that it drives."""
    schedule = Schedule(np.zeros(controls.idle_point.shape), controls.idle_point.copy())
    return schedule, decode_into(controls, genes, schedule, new_repair_space(len(schedule.power)))


@kernel
def decode_into(controls: Controls, genes: Singles, schedule: Schedule, space: RepairSpace) -> float:
    """Write a particle's schedule over an earlier particle's, or over the idle one. Returns its km."""
    steps = len(schedule.power)
    for number in range(len(controls.stores)):
        if controls.stores[number]["can_move"]:
            _take_idle_route(controls, number, schedule)
    first_route_gene = len(controls.stores) * steps
    for number in range(len(controls.stores)):
        store = controls.stores[number]
        control = store["control"]
        power_genes = genes[number * steps : (number + 1) * steps]
        rating = store["kw"] / (1 - DEAD_ZONE)
        for t in range(steps):
            share = 2.0 * power_genes[t] - 1.0
            schedule.power[t, control] = rating * (share - min(max(share, -DEAD_ZONE), DEAD_ZONE))
        if store["can_move"]:
            route_genes = genes[first_route_gene : first_route_gene + _route_genes(controls)]
            first_route_gene += len(route_genes)
            _decode_route(controls, number, route_genes, schedule.point[:, control])
            if not always_has_room(controls, schedule.point, number):
                _take_idle_route(controls, number, schedule)
    return make_feasible(controls, schedule, space)


@inlined
def _take_idle_route(controls: Controls, truck: int, schedule: Schedule) -> None:
    control = controls.stores[truck]["control"]
    for t in range(len(schedule.point)):
        schedule.point[t, control] = controls.idle_point[t, control]


@inlined
def _stay_then_drive(route: Ints, since: int, departure: int, arrival: int, here: int) -> None:
    for t in range(since, arrival):
        route[t] = here if t < departure else ON_ROAD


@inlined
def _decode_route(controls: Controls, truck: int, genes: Singles, route: Ints) -> None:
    """Take each trip that leaves time to get home."""
    store = controls.stores[truck]
    travel = controls.travel
    steps = len(route)
    home = store["end_point"]
    here = store["start_point"]
    since = store["arrives"]
    earliest = since + 1 if since > 0 else 0  # a truck connects for a step before it drives on
    if travel.partial_steps and since > 0:
        since -= 1
        earliest -= 1
    _stay_then_drive(route, 0, 0, since, here)
    trips = _trip_count(controls)
    day_steps = steps * TRIPS_PER_DAY / trips
    for trip in range(trips):
        time_gene = genes[GENES_PER_TRIP * trip + TIME_GENE]
        if time_gene >= TRIP_SHARE or trip % TRIPS_PER_DAY >= store["max_moves"] - 1:
            continue
        departure = max(int((trip // TRIPS_PER_DAY + time_gene / TRIP_SHARE) * day_steps), earliest)
        stop = int(genes[GENES_PER_TRIP * trip + STOP_GENE] * store["stop_count"])
        there = controls.stops[truck, min(stop, store["stop_count"] - 1)]
        if there == here or departure >= steps:
            continue
        arrival = departure + road_steps(travel, departure, here, there)
        if arrival + 1 < steps and arrival + 1 + travel_steps(travel, arrival + 1, there, home) <= steps:
            _stay_then_drive(route, since, departure, arrival, here)
            here = there
            since = arrival
            earliest = arrival + 1
    if here != home and earliest < steps:
        homing_gene = genes[GENES_PER_TRIP * trips]
        departure = min(max(int(homing_gene * steps), earliest), steps - 1)
        while departure > earliest and departure + travel_steps(travel, departure, here, home) > steps:
            departure -= 1
        arrival = min(departure + road_steps(travel, departure, here, home), steps)
        _stay_then_drive(route, since, departure, arrival, here)
        here = home
        since = arrival
    _stay_then_drive(route, since, steps, steps, here)


def warm_starts(problem: Problem, count: int, seed: int) -> Floats:
    """(count, genes): the idle schedule, then particles that follow rules of thumb."""
    rng = np.random.default_rng(seed)
    model, controls, objective = problem
    too_low = np.maximum(model.lower, 0)
    too_high = np.maximum(-model.upper, 0)
    need = np.linalg.norm(too_low, axis=1) - np.linalg.norm(too_high, axis=1)
    price = np.where(model.base_import_kw > 0, objective.import_price, objective.export_price)
    price = price + _peak_prices(problem)
    rules = np.array([rule / (np.abs(rule).max() or 1) for rule in (need, price - price.mean())])
    by_store = rng.random((count, len(controls.stores), len(rules))) * RULE_STRENGTHS
    mix = by_store * rng.random((count, 1, len(rules))) ** RULE_EXPONENTS
    powers = np.clip(IDLE_GENE + IDLE_GENE * mix @ rules, 0, 1).reshape(count, -1)
    powers[:1] = IDLE_GENE

    relief = np.einsum("tpn,tn->tp", model.monitored.linear, too_low + too_high)
    routes = [
        _trips_to_trouble(controls, np.abs(need), relief[:, stops_of(controls, truck)], count, rng)
        for truck in trucks_of(controls)
    ]
    return np.hstack([powers, *routes])


def _peak_prices(problem: Problem) -> Floats:
    """By step: each peak's price, shared among the steps that the stores could bring level with it."""
    peaks = problem.objective.peaks
    import_kw = problem.model.base_import_kw
    softness_kw = PEAK_SOFTNESS * problem.controls.stores["kw"].sum() or 1.0
    level_kw = softened(peaks, import_kw, softness_kw).level_kw
    exponents = np.where(peaks.counts, (import_kw - level_kw[:, None]) / softness_kw, -np.inf)
    return peaks.price @ np.exp(exponents)


def _trips_to_trouble(
    controls: Controls, trouble: Floats, relief: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """One truck's genes. `trouble` is by step, and `relief`, (steps, stops), is what a kW there would do."""
    steps, stops = relief.shape
    trips = _trip_count(controls)
    genes = np.full((count, _route_genes(controls)), NO_TRIP_GENE)
    for trip, span in enumerate(np.array_split(np.arange(steps), trips)):
        if trouble[span].sum() > 0:
            targets = rng.choice(span, size=count, p=trouble[span] / trouble[span].sum(dtype=float))
            leaving = targets - rng.integers(1, MOST_STEPS_EARLY + 1, count)
            day_share = np.clip(leaving * trips / TRIPS_PER_DAY / steps - trip // TRIPS_PER_DAY, 0, 1)
            is_taken = rng.random(count) < TRIP_CHANCE
            genes[:, GENES_PER_TRIP * trip + TIME_GENE] = np.where(
                is_taken, day_share * TRIP_SHARE, NO_TRIP_GENE
            )
            genes[:, GENES_PER_TRIP * trip + STOP_GENE] = (relief[targets].argmax(axis=1) + 0.5) / stops
    genes[:1] = NO_TRIP_GENE
    return genes
