"""Block coordinate descent: the dynamic programme, run for one pair of stores after another."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Ints
from cosim_controllers.controls import ON_ROAD, Controls, Schedule, stops_of
from cosim_controllers.dispatch.dynamic_programming import Neighbourhood, best_in_neighbourhood
from cosim_controllers.dispatch.stage import in_stages
from cosim_controllers.dispatch.states import NO_STORE
from cosim_controllers.problem import Problem, Scored, better, evaluate

HELD_ROUTE = np.empty(0, np.int64)  # no stops to choose from
MAX_STATES = 10**7  # over all steps: each takes 16 bytes
REFINING_HALF_WIDTH = 2  # enough to reach the neighbouring levels of a grid twice as coarse
NEARBY_STOPS = 2  # on each side of a stop in use
PEAK_SOFTNESS = 1.0  # of the power that one level of the grid is


class GridSize(NamedTuple):
    step_share: float  # the distance between charge levels, over the usable energy
    half_width: int  # the levels on each side of the present charge


def partner(controls: Controls, store: int, rng: np.random.Generator) -> int:
    """The number of another store, at random; NO_STORE if there is none."""
    count = len(controls.stores)
    if count == 1:
        return NO_STORE
    return (store + 1 + int(rng.random() * (count - 1))) % count


def shortlist(
    controls: Controls, schedule: Schedule, number: int, size: int, rng: np.random.Generator
) -> Ints:
    """Injection points for the store with this `number` to choose among; none if it cannot move.

    Its start, its end and the stops in `schedule` come first. Then, up to `size`, come stops near these, and
    stops at random.
    """
    store = controls.stores[number]
    if not store["can_move"]:
        return HELD_ROUTE
    stops = stops_of(controls, number).tolist()
    route = schedule.point[:, store["control"]].tolist()
    chosen = dict.fromkeys([int(store["start_point"]), int(store["end_point"]), *route])
    chosen.pop(ON_ROAD, None)
    in_use = [stops.index(point) for point in chosen]
    nearby = rng.choice(in_use, size) + rng.integers(-NEARBY_STOPS, NEARBY_STOPS + 1, size)
    for index in [*nearby[: size // 2], *rng.permutation(len(stops))]:
        if len(chosen) >= size:
            break
        chosen[stops[index % len(stops)]] = None
    return np.array(list(chosen))


def search_grid(
    problem: Problem,
    start: Scored,
    first: int,
    second: int,
    size: GridSize,
    stops: Ints = HELD_ROUTE,
    cost_factor: float = 1.0,
) -> Scored:
    """The best schedule on one grid around `start`. With `stops`, it can be worse than `start`.

    The arguments are those of a `Neighbourhood`. One that has too many states loses its second store, or
    is not searched.
    """
    if len(stops):
        levels = 2 * size.half_width + 1
        states_of_one_store = _place_steps(problem.controls, first, stops) * levels
        if states_of_one_store > MAX_STATES:
            return start
        if states_of_one_store * levels > MAX_STATES:
            second = NO_STORE
    neighbourhood = Neighbourhood(first, second, size.step_share, size.half_width, stops, cost_factor)
    store = problem.controls.stores[first]
    level_kw = size.step_share * (store["max_kwh"] - store["min_kwh"]) / store["discharge_hours"]
    staged = in_stages(problem, start.schedule, PEAK_SOFTNESS * level_kw)
    schedule, _ = best_in_neighbourhood(staged, start.schedule, neighbourhood)
    return evaluate(problem, schedule)


def _place_steps(controls: Controls, truck: int, stops: Ints) -> int:
    """A truck's places, summed over the steps. Short steps make a trip many steps long."""
    steps = len(controls.idle_point)
    longest = int(controls.travel.steps[:, stops[:, None], stops].max())
    max_moves = int(controls.stores[truck]["max_moves"])
    move_counts = max_moves + 1 if max_moves < steps else 1
    return steps * len(stops) * (min(longest, steps) + 1) * move_counts


def refine(
    problem: Problem, best: Scored, coarsest: float, finest: float, rng: np.random.Generator
) -> Scored:
    """Improve the powers with the routes held, halving the grid's `step_share` from `coarsest` to `finest`."""
    count = len(problem.controls.stores)
    firsts = range(1 if count == 2 else count)  # two stores are one pair
    step_share = coarsest
    while step_share >= finest:
        size = GridSize(step_share, REFINING_HALF_WIDTH)
        for first in firsts:
            best = better(
                best, search_grid(problem, best, first, partner(problem.controls, first, rng), size)
            )
        step_share /= 2
    return best
