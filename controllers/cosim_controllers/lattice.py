"""Dynamic programming over (step, place, charge, charge) for two units at a time, the rest held.

The charges lie on a lattice around the present schedule. A wide, coarse lattice searches everywhere; a
narrow, fine one refines. With `stops`, the first unit may also take any route among them.

A *place* is what the first unit does during a step: (moves made today, steps still to drive, stop).
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.compiled import compiled, helper, inlined, kernel
from cosim_controllers.objective import COST_WEIGHT, step_cost, step_penalty
from cosim_controllers.problem import ROAD, UNLIMITED, Course, Fleet, Goal
from cosim_controllers.response import Response, Scratch, new_scratch, predict, respond_step
from cosim_controllers.routes import has_room, measure_route, travel_km, travel_steps
from cosim_controllers.storage import gain_of, power_of, spare_rating

NOBODY = -1


class Axis(NamedTuple):
    """One unit's lattice. Level `i` after step `t` holds centre[t + 1] + (i - reach) × spacing."""

    unit: int
    reach: int
    spacing: float
    centre: Floats  # (steps + 1,)
    span: Ints  # (steps + 1, 2): the levels within the charge limits, as a half-open range
    power: Floats  # (steps, 4 reach + 1): for each change of level; infinite beyond the rating


class Places(NamedTuple):
    stops: Ints  # empty when the route is held
    layers: int
    delays: int  # the longest trip, plus 1
    breadth: int


@helper
def _axis(
    fleet: Fleet, course: Course, u: int, spacing: float, reach: int, roams: bool, slack: float
) -> Axis:
    """A roaming unit's lattice is counted from its start charge, so that it can idle in any step."""
    steps = len(course.power)
    centre, span = np.zeros(steps + 1), np.zeros((steps + 1, 2), np.int64)
    power = np.zeros((steps, 4 * reach + 1))
    for t in range(steps + 1):
        span[t, 0], span[t, 1] = reach, reach + 1
    if u == NOBODY:
        return Axis(u, reach, spacing, centre, span, power)
    unit, driven_km = fleet.units[u], np.empty(steps)
    measure_route(unit, fleet.roads, course.row[:, u], driven_km)
    energy = centre[0] = start = unit["start_kwh"]
    for t in range(steps):
        energy = (
            energy * unit["retention"] + gain_of(unit, course.power[t, u]) - driven_km[t] * unit["kwh_per_km"]
        )
        centre[t + 1] = energy
        if t + 1 < steps:
            if roams:
                centre[t + 1] = start + np.rint((energy - start) / spacing) * spacing
            span[t + 1, 0] = max(reach + np.ceil((unit["min_kwh"] - centre[t + 1]) / spacing - slack), 0)
            span[t + 1, 1] = (
                min(reach + np.floor((unit["max_kwh"] - centre[t + 1]) / spacing + slack), 2 * reach) + 1
            )
        rating = unit["kw"]
        if unit["reactive_lever"] >= 0:
            rating = min(rating, spare_rating(unit, course.power[t, unit["reactive_lever"]]))
        for k in range(4 * reach + 1):
            wanted = power_of(unit, centre[t + 1] - centre[t] * unit["retention"] + (k - 2 * reach) * spacing)
            if course.row[t, u] == ROAD and not roams:
                power[t, k] = 0.0 if k == 2 * reach else np.inf
            else:
                power[t, k] = (
                    wanted if abs(wanted) <= rating + slack * spacing / unit["charge_hours"] else np.inf
                )
    return Axis(u, reach, spacing, centre, span, power)


@kernel
def stage(
    model: Response,
    goal: Goal,
    weight: float,
    t: int,
    power: Floats,
    row: Ints,
    taps: Floats,
    scratch: Scratch,
) -> float:
    """One step's share of the merit, starting from `taps`, with cost at `weight`."""
    for g in range(len(taps)):
        scratch.taps[g] = taps[g]
    offset = respond_step(model, t, power, row, scratch)
    return step_penalty(goal, offset) + weight * step_cost(goal, t, scratch.signals[0])


@inlined
def _stand(fleet: Fleet, u: int, stop: int, kvar: float, power: Floats, row: Ints) -> None:
    row[u], lever = stop, fleet.units[u]["reactive_lever"]
    if lever >= 0:
        row[lever], power[lever] = (ROAD, 0.0) if stop == ROAD else (stop + fleet.reactive_shift, kvar)


@helper
def _stage_table(
    model: Response, fleet: Fleet, goal: Goal, weight: float, course: Course, a: Axis, b: Axis, places: Places
) -> Floats:
    """(step, change of a, change of b, stop). The last stop is the road, filled in for change 0 alone."""
    steps, roams = len(course.power), len(places.stops) > 0
    table = np.full((steps, 4 * a.reach + 1, 4 * b.reach + 1, places.breadth + 1), np.inf)
    taps, scratch = predict(model, course)[2], new_scratch(model)
    lever = fleet.units[a.unit]["reactive_lever"]
    power, row = course.power.copy(), course.row.copy()
    for t in range(steps):
        powers, rows, before = power[t], row[t], taps[t]
        for s in range(places.breadth + roams):
            driving = s == places.breadth
            if roams:
                if not driving and not has_room(fleet, rows, a.unit, places.stops[s]):
                    continue
                _stand(
                    fleet, a.unit, ROAD if driving else places.stops[s], course.power[t, lever], powers, rows
                )
            for ka in range(1 if driving else table.shape[1]):
                powers[a.unit] = 0.0 if driving else a.power[t, ka]
                for kb in range(table.shape[2]):
                    if powers[a.unit] < np.inf and b.power[t, kb] < np.inf:
                        if b.unit != NOBODY:
                            powers[b.unit] = b.power[t, kb]
                        table[t, ka, kb, s] = stage(model, goal, weight, t, powers, rows, before, scratch)
    return table


@inlined
def _idle_shift(a: Axis, t: int, spent_kwh: float) -> int:
    """The change of level in a step in which `a` only spends `spent_kwh` on driving."""
    return int(np.rint((a.centre[t] - a.centre[t + 1] - spent_kwh) / a.spacing))


@kernel
def _change_places(
    fleet: Fleet,
    a: Axis,
    places: Places,
    km_weight: float,
    t: int,
    value: Floats,
    entry: Floats,
    source: Ints,
) -> None:
    """From the values by the place of step t - 1 to those by the place of step t, for one level of `b`.

    A truck on the road enters at the level that it will have after the step. `source` is (place, level).
    """
    roads, unit, levels = fleet.roads, fleet.units[a.unit], len(value)
    new_day = t > 0 and roads.day[t] != roads.day[t - 1]
    drift = _idle_shift(a, t, 0.0)
    for place in range(value.shape[1]):
        s, delay = place % places.breadth, place // places.breadth % places.delays
        layer = 0 if new_day else place // (places.breadth * places.delays)
        onward = (layer * places.delays + max(delay - 1, 0)) * places.breadth + s
        reached = False
        for i in range(levels):
            level = i + drift if delay > 1 else i
            reached |= value[i, place] < np.inf
            if 0 <= level < levels and value[i, place] < entry[level, onward]:
                entry[level, onward], source[level, onward] = value[i, place], place * levels + i
        layer += places.layers > 1
        if delay > 0 or layer >= places.layers or not reached:
            continue
        for there in range(len(places.stops)):
            trip = travel_steps(roads, t, places.stops[s], places.stops[there])
            if there == s or trip >= places.delays:
                continue
            km = travel_km(roads, t, places.stops[s], places.stops[there])
            onward = (layer * places.delays + trip) * places.breadth + there
            shift = _idle_shift(a, t, km * unit["kwh_per_km"])
            for i in range(max(0, -shift), min(levels, levels - shift)):
                if value[i, place] + km * km_weight < entry[i + shift, onward]:
                    entry[i + shift, onward] = value[i, place] + km * km_weight
                    source[i + shift, onward] = place * levels + i


@kernel
def _take_step(a: Axis, b: Axis, places: Places, t: int, table: Floats, entry: Floats, value: Floats) -> None:
    """`entry` and `value` are (level of b, level of a, place), before and after step `t`."""
    breadth = places.breadth
    for j in range(b.span[t, 0], b.span[t, 1]):
        for j2 in range(b.span[t + 1, 0], b.span[t + 1, 1]):
            kb = j2 - j + 2 * b.reach
            if b.power[t, kb] == np.inf:
                continue
            for i2 in range(a.span[t + 1, 0], a.span[t + 1, 1]):
                for block in range(places.layers * places.delays):
                    first = block * breadth
                    after = value[j2, i2, first : first + breadth]
                    if block % places.delays:
                        before, road = entry[j, i2, first : first + breadth], table[0, kb, breadth]
                        for s in range(breadth):
                            after[s] = min(after[s], before[s] + road)
                        continue
                    for i in range(a.span[t, 0], a.span[t, 1]):
                        if a.power[t, i2 - i + 2 * a.reach] < np.inf:
                            before, costs = (
                                entry[j, i, first : first + breadth],
                                table[i2 - i + 2 * a.reach, kb],
                            )
                            for s in range(breadth):
                                after[s] = min(after[s], before[s] + costs[s])


@kernel
def _trace_back(
    a: Axis, b: Axis, places: Places, place: int, table: Floats, entry: Floats, source: Ints, course: Course
) -> None:
    i2, j2, levels = a.reach, b.reach, 2 * a.reach + 1
    for t in range(len(table) - 1, -1, -1):
        driving = place // places.breadth % places.delays > 0
        s = places.breadth if driving else place % places.breadth
        best, best_i, best_j = np.inf, i2, j2
        for j in range(b.span[t, 0], b.span[t, 1]):
            for i in range(i2 if driving else a.span[t, 0], i2 + 1 if driving else a.span[t, 1]):
                total = (
                    entry[t, j, i, place]
                    + table[t, 0 if driving else i2 - i + 2 * a.reach, j2 - j + 2 * b.reach, s]
                )
                if total < best:
                    best, best_i, best_j = total, i, j
        course.power[t, a.unit] = 0.0 if driving else a.power[t, i2 - best_i + 2 * a.reach]
        if len(places.stops):
            course.row[t, a.unit] = ROAD if driving else places.stops[s]
        if b.unit != NOBODY:
            course.power[t, b.unit] = b.power[t, j2 - best_j + 2 * b.reach]
        came_from = source[t, best_j, best_i, place]
        place, i2, j2 = came_from // levels, came_from % levels, best_j


@helper
def _places(fleet: Fleet, u: int, stops: Ints) -> Places:
    if len(stops) == 0:
        return Places(stops, 1, 1, 1)
    unit, longest = fleet.units[u], max(1, fleet.units[u]["arrives"] + 1)
    for period in range(len(fleet.roads.steps)):
        for here in stops:
            for there in stops:
                longest = max(longest, fleet.roads.steps[period, here, there])
    layers = unit["max_moves"] + 1 if unit["max_moves"] < min(UNLIMITED, len(fleet.rest)) else 1
    return Places(stops, layers, min(longest, len(fleet.rest) + 1) + 1, len(stops))


@compiled
def best_on_lattice(
    model: Response,
    fleet: Fleet,
    goal: Goal,
    course: Course,
    pair: tuple[int, int],
    fineness: float,
    reach: int,
    stops: Ints,
    softness: float,
) -> Course:
    """The best schedule that differs from `course` in the two units of `pair`. It may need `make_feasible`.

    The lattice's spacing is `fineness` times a unit's usable energy. `stops`, if any, begins with the first
    unit's start and holds its end. `softness` multiplies the weight of cost.
    """
    first, second, roams = pair[0], pair[1], len(stops) > 0
    unit, steps = fleet.units[first], len(course.power)
    usable = [max(fleet.units[u]["max_kwh"] - fleet.units[u]["min_kwh"], 1e-9) for u in (first, second)]
    slack = 0.5 if roams else 1e-7
    a = _axis(fleet, course, first, fineness * usable[0], reach, roams, slack)
    b = _axis(fleet, course, second, fineness * usable[1], reach * (second != NOBODY), first == NOBODY, slack)
    places, weight = _places(fleet, first, stops), softness * COST_WEIGHT / goal.cost_scale
    table = _stage_table(model, fleet, goal, weight, course, a, b, places)
    shape = (2 * b.reach + 1, 2 * a.reach + 1, places.layers * places.delays * places.breadth)
    entry, source = np.full((steps, *shape), np.inf), np.empty((steps, *shape), np.int64)
    value = np.full(shape, np.inf)
    layer = min(unit["moves_made"], places.layers - 1)
    delay = unit["arrives"] + 1 if roams and unit["arrives"] else 0
    value[b.reach, a.reach, (layer * places.delays + delay) * places.breadth] = 0.0
    for t in range(steps):
        for j in range(b.span[t, 0], b.span[t, 1]):
            _change_places(fleet, a, places, weight * goal.km_price, t, value[j], entry[t, j], source[t, j])
        value.fill(np.inf)
        _take_step(a, b, places, t, table[t], entry[t], value)
    best, end = np.inf, -1
    for place in range(shape[2]):
        home = not roams or stops[place % places.breadth] == unit["end_row"]
        if home and place // places.breadth % places.delays <= 1 and value[b.reach, a.reach, place] < best:
            best, end = value[b.reach, a.reach, place], place
    found = Course(course.power.copy(), course.row.copy())
    if end >= 0:
        _trace_back(a, b, places, end, table, entry, source, found)
    return found
