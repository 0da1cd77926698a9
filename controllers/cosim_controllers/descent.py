"""Local search on the response model: routes and powers by lattice, the other levers step by step."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Ints
from cosim_controllers.compiled import compiled
from cosim_controllers.evaluations import count_evaluations
from cosim_controllers.lattice import NOBODY, best_on_lattice, stage
from cosim_controllers.objective import COST_WEIGHT, merit, running_cost
from cosim_controllers.problem import ROAD, Course, Fleet, Goal
from cosim_controllers.response import Response, new_scratch, predict
from cosim_controllers.routes import make_feasible, overcrowds
from cosim_controllers.storage import spare_rating

HELD = np.empty(0, np.int64)  # no stops to choose from: the route stays
QUICK_STOPS = 10
MAX_STATES = 10**7


class Problem(NamedTuple):
    model: Response
    fleet: Fleet
    goal: Goal


class Scored(NamedTuple):
    """A feasible schedule, as the model sees it."""

    course: Course
    merit: float
    offset: float
    cost: float


@compiled
def _judge(model: Response, fleet: Fleet, goal: Goal, course: Course) -> tuple[float, float, float]:
    km = make_feasible(fleet, course.power, course.row, np.empty((3, len(course.power) + 1)))
    offsets, imports, _ = predict(model, course)
    cost = running_cost(goal, imports, course.power, fleet.curtailable_kw, km)
    return np.inf if overcrowds(fleet, course.row) else merit(goal, offsets, cost), offsets.sum(), cost


def judge(problem: Problem, course: Course) -> Scored:
    """Make `course` feasible, in place, and score it."""
    count_evaluations(1)
    return Scored(course, *_judge(*problem, course))


def better(first: Scored, second: Scored) -> Scored:
    return second if second.merit < first.merit else first


def partner(fleet: Fleet, u: int, rng: np.random.Generator) -> int:
    """Another unit, at random."""
    count = len(fleet.units)
    return (u + 1 + int(rng.random() * (count - 1))) % count if count > 1 else NOBODY


def shortlist(fleet: Fleet, course: Course, u: int, size: int, rng: np.random.Generator) -> Ints:
    """A truck's start, end and present stops; then stops near these and stops at random, up to `size`."""
    unit = fleet.units[u]
    if unit["stop_count"] == 1:
        return HELD
    stops = fleet.stops[u, : unit["stop_count"]].tolist()
    chosen = dict.fromkeys([int(unit["start_row"]), int(unit["end_row"]), *course.row[:, u].tolist()])
    chosen.pop(ROAD, None)
    present = [stops.index(row) for row in chosen]
    near = rng.choice(present, size) + rng.integers(-2, 3, size)
    for k in [*near[: size // 2], *rng.permutation(len(stops))]:
        if len(chosen) >= size:
            break
        chosen[stops[k % len(stops)]] = None
    return np.array(list(chosen))


def leap(
    problem: Problem,
    start: Scored,
    pair: tuple[int, int],
    fineness: float,
    reach: int,
    stops: Ints = HELD,
    softness: float = 1.0,
) -> Scored:
    """The best schedule on one lattice around `start`. With `stops`, it can be worse than `start`."""
    fleet = problem.fleet
    if len(stops):  # short steps make a trip many steps long, and the lattice with them
        longest = int(fleet.roads.steps[:, stops[:, None], stops].max())
        moves = fleet.units[pair[0]]["max_moves"]
        layers = moves + 1 if moves < len(fleet.rest) else 1
        size = (
            len(fleet.rest) * (2 * reach + 1) ** 2 * len(stops) * (min(longest, len(fleet.rest)) + 1) * layers
        )
        if size > MAX_STATES * (2 * reach + 1):
            return start
        pair = (pair[0], NOBODY) if size > MAX_STATES else pair
    return judge(problem, best_on_lattice(*problem, start.course, pair, fineness, reach, stops, softness))


def refine(
    problem: Problem, best: Scored, coarsest: float, finest: float, reach: int, rng: np.random.Generator
) -> Scored:
    """Improve the powers on ever finer lattices, with the routes held."""
    fineness, count = coarsest, len(problem.fleet.units)
    while fineness >= finest:
        for u in range(1 if count == 2 else count):
            best = better(best, leap(problem, best, (u, partner(problem.fleet, u, rng)), fineness, reach))
        fineness *= 0.5
    return best


def quick_polish(problem: Problem, best: Scored, rng: np.random.Generator) -> Scored:
    """A polish that costs about as much as the swarm, for ranking thousands of sitings."""
    for u in range(len(problem.fleet.units)):
        stops = shortlist(problem.fleet, best.course, u, QUICK_STOPS, rng)
        best = better(best, leap(problem, best, (u, NOBODY), 1 / 14, 8, stops))
    return refine(problem, best, 0.16, 0.005, 2, rng)


def trim(problem: Problem, best: Scored) -> Scored:
    """Set reactive power and curtailment, which tie no step to the next, by a pattern search in each step."""
    if best.course.power.shape[1] == len(problem.fleet.units):
        return best
    return better(best, judge(problem, _trimmed(*problem, best.course)))


@compiled
def _trimmed(model: Response, fleet: Fleet, goal: Goal, course: Course) -> Course:
    steps, levers = course.power.shape
    found, scratch = Course(course.power.copy(), course.row.copy()), new_scratch(model)
    taps, weight = model.start_taps.copy(), COST_WEIGHT / goal.cost_scale
    low, high = np.zeros(levers), np.zeros(levers)
    for t in range(steps):
        power, row = found.power[t], found.row[t]
        for lever in range(levers):
            low[lever], high[lever] = -fleet.curtailable_kw[t, lever], 0.0
        for u in range(len(fleet.units)):
            lever = fleet.units[u]["reactive_lever"]
            if lever >= 0 and row[u] != ROAD:
                high[lever] = spare_rating(fleet.units[u], power[u])
                low[lever] = -high[lever]
        best = stage(model, goal, weight, t, power, row, taps, scratch)
        for attempt in range(48):
            for lever in range(len(fleet.units), levers):
                before, stride = power[lever], (high[lever] - low[lever]) * 0.5 * 0.7 ** (attempt // 2)
                power[lever] = min(
                    max(before + (stride if attempt % 2 else -stride), low[lever]), high[lever]
                )
                value = stage(model, goal, weight, t, power, row, taps, scratch)
                curtailed = (before - power[lever]) * (fleet.curtailable_kw[t, lever] > 0)
                if value + weight * goal.curtail_price * curtailed < best:
                    best = value
                else:
                    power[lever] = before
        stage(model, goal, weight, t, power, row, taps, scratch)
        taps = scratch.taps.copy()
    return found
