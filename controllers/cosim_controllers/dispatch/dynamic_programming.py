"""Discrete differential dynamic programming: two stores at a time, on a grid around the present schedule.

The state before step t is (the first store's place, its charge level i, the second store's level j). Forwards,

    V[t + 1](place', i', j') = min  V[t](place, i, j) + travel(place → place') + stage[t](i' − i, j' − j, place')

The other controls are held, and each step starts from the taps that the present schedule gives it. A wide,
coarse grid searches everywhere; a narrow, fine one refines.

With partial steps a truck is connected in the last step of a move, at a share of its rating. The state does not
say where it came from, so that share is the one of a move from where the present schedule has it.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Ints
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, Controls, Schedule
from cosim_controllers.dispatch.stage import stage_value, stage_value_inlined
from cosim_controllers.dispatch.states import (
    NO_STORE,
    ChargeGrid,
    Places,
    delay_of,
    level_change,
    moves_of,
    new_charge_grid,
    new_places,
    place_number,
    stop_of,
)
from cosim_controllers.jit import compiled, helper, inlined, kernel
from cosim_controllers.models.routing import has_room, spare_share, travel_km, travel_steps
from cosim_controllers.objective import COST_WEIGHT
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.prediction import StepSpace, new_step_space, predict

# In levels. A roaming store's grid is not centred on its charge, so its limits are rounded to the nearest level.
ROAMING_SLACK = 0.5
HELD_SLACK = 1e-7
NO_PLACE = -1


class Neighbourhood(NamedTuple):
    """The schedules among which one run chooses."""

    first: int  # a store's number
    second: int  # another, or NO_STORE
    step_share: float  # the distance between charge levels, over the usable energy
    half_width: int  # the levels on each side of the present charge
    stops: Ints  # where the first store may go, beginning with its start and holding its end; empty to hold its route
    cost_factor: float  # multiplies the weight of cost


class _Stages(NamedTuple):
    """Stage values. They are infinite where a step is impossible."""

    connected: Floats  # (steps, first store's change of level, second store's, stop)
    driving: Floats  # (steps, second store's change of level)
    arriving_kw: Floats  # (steps, stop): the first store's rating in the last step of a move


class _TripWeights(NamedTuple):
    """What driving adds to the value."""

    km: float
    move: float


class _StateSpace(NamedTuple):
    first: ChargeGrid
    second: ChargeGrid
    places: Places


@compiled
def best_in_neighbourhood(
    problem: Problem, schedule: Schedule, neighbourhood: Neighbourhood
) -> tuple[Schedule, float]:
    """The best schedule in the `neighbourhood` of `schedule`.

    Returns:
        That schedule, which may need `make_feasible`; and its value, without the travel of held routes.
        Where no path reaches the end, a copy of `schedule` and infinity.
    """
    controls = problem.controls
    states = _state_space(controls, schedule, neighbourhood)
    first, second, places = states
    cost_weight = neighbourhood.cost_factor * COST_WEIGHT / problem.objective.cost_scale
    trip = _TripWeights(
        cost_weight * problem.objective.km_price, cost_weight * problem.objective.move_price[first.control]
    )
    stages = _stage_values(problem, cost_weight, schedule, states)

    steps = len(schedule.power)
    place_count = places.move_counts * places.delays * places.breadth
    shape = (2 * second.half_width + 1, 2 * first.half_width + 1, place_count)
    value = np.full(shape, np.inf)
    entry = np.full((steps, *shape), np.inf)  # the values once the place of each step is chosen
    source = np.empty((steps, *shape), np.int64)
    value[second.half_width, first.half_width, _starting_place(controls, states)] = 0.0
    for t in range(steps):
        for j in range(second.first_level[t], second.end_level[t]):
            _choose_places(controls, first, places, trip, t, value[j], entry[t, j], source[t, j])
        value.fill(np.inf)
        _take_step(states, t, stages.connected[t], stages.driving[t], stages.arriving_kw[t], entry[t], value)

    found = Schedule(schedule.power.copy(), schedule.point.copy())
    at_end_charge = value[second.half_width, first.half_width]
    last_place = _best_last_place(controls, states, at_end_charge)
    if last_place == NO_PLACE:
        return found, np.inf
    _trace_back(states, last_place, stages, entry, source, found)
    return found, at_end_charge[last_place]


@helper
def _state_space(controls: Controls, schedule: Schedule, neighbourhood: Neighbourhood) -> _StateSpace:
    share = neighbourhood.step_share
    half_width = neighbourhood.half_width
    roams = len(neighbourhood.stops) > 0
    second_roams = bool(0)  # a literal False is a type of its own to numba, which would compile twice
    slack = ROAMING_SLACK if roams else HELD_SLACK
    return _StateSpace(
        new_charge_grid(controls, schedule, neighbourhood.first, share, half_width, roams, slack),
        new_charge_grid(controls, schedule, neighbourhood.second, share, half_width, second_roams, slack),
        new_places(controls, neighbourhood.first, neighbourhood.stops),
    )


@inlined
def _starting_place(controls: Controls, states: _StateSpace) -> int:
    places = states.places
    store = controls.stores[states.first.store]
    moves = min(store["moves_made"], places.move_counts - 1)
    delay = store["arrives"] + 1 if len(places.stops) > 0 and store["arrives"] > 0 else 0
    return place_number(places, moves, delay, 0)


@kernel
def _best_last_place(controls: Controls, states: _StateSpace, value: Floats) -> int:
    """At home, or in the last step of the trip there."""
    places = states.places
    home = controls.stores[states.first.store]["end_point"]
    best = np.inf
    last_place = NO_PLACE
    for place in range(len(value)):
        is_home = len(places.stops) == 0 or places.stops[stop_of(places, place)] == home
        if is_home and delay_of(places, place) <= 1 and value[place] < best:
            best = value[place]
            last_place = place
    return last_place


@inlined
def _put_truck(
    controls: Controls, truck: int, stop: int, present: Floats, power: Floats, point: Ints
) -> None:
    """Move a truck within one step's `power` and `point`. It keeps its `present` reactive power."""
    store = controls.stores[truck]
    point[store["control"]] = stop
    reactive = store["reactive_control"]
    if reactive != NO_CONTROL:
        point[reactive] = ON_ROAD if stop == ON_ROAD else controls.reactive_point[stop]
        power[reactive] = 0.0 if stop == ON_ROAD else present[reactive]


@helper
def _arriving_kw(controls: Controls, schedule: Schedule, states: _StateSpace) -> Floats:
    first, _, places = states
    rating = np.zeros((len(schedule.power), places.breadth))
    if places.connected_delay == 0:
        return rating
    store = controls.stores[first.store]
    slack_kw = ROAMING_SLACK * first.step_kwh / store["charge_hours"]
    here = store["start_point"]
    for t in range(len(rating)):
        if t > 0 and schedule.point[t - 1, first.control] != ON_ROAD:
            here = schedule.point[t - 1, first.control]
        for stop in range(places.breadth):
            share = spare_share(controls.travel, t, here, places.stops[stop])
            rating[t, stop] = share * store["kw"] + slack_kw
    return rating


@helper
def _stage_values(problem: Problem, cost_weight: float, schedule: Schedule, states: _StateSpace) -> _Stages:
    steps = len(schedule.power)
    first_changes = states.first.power.shape[1]
    second_changes = states.second.power.shape[1]
    stages = _Stages(
        np.full((steps, first_changes, second_changes, states.places.breadth), np.inf),
        np.full((steps, second_changes), np.inf),
        _arriving_kw(problem.controls, schedule, states),
    )
    taps = predict(problem.model, schedule).taps
    trial = Schedule(schedule.power.copy(), schedule.point.copy())
    _fill_stage_values(
        problem, cost_weight, schedule, states, taps, trial, new_step_space(problem.model), stages
    )
    return stages


@kernel
def _fill_stage_values(
    problem: Problem,
    cost_weight: float,
    schedule: Schedule,
    states: _StateSpace,
    taps: Floats,
    trial: Schedule,
    space: StepSpace,
    stages: _Stages,
) -> None:
    model, controls, objective = problem
    first, second, places = states
    roams = len(places.stops) > 0
    for t in range(len(schedule.power)):
        power = trial.power[t]
        point = trial.point[t]
        for change_j in range(second.power.shape[1]):
            if second.power[t, change_j] == np.inf:
                continue
            if second.store != NO_STORE:
                power[second.control] = second.power[t, change_j]
            for stop in range(places.breadth):
                if roams:
                    if not has_room(controls, point, first.store, places.stops[stop]):
                        continue
                    _put_truck(controls, first.store, places.stops[stop], schedule.power[t], power, point)
                for change_i in range(first.power.shape[1]):
                    power[first.control] = first.power[t, change_i]
                    if power[first.control] < np.inf:
                        value = stage_value_inlined(
                            model, objective, cost_weight, t, power, point, taps[t], space
                        )
                        stages.connected[t, change_i, change_j, stop] = value
            if roams:
                _put_truck(controls, first.store, ON_ROAD, schedule.power[t], power, point)
                power[first.control] = 0.0
                value = stage_value(model, objective, cost_weight, t, power, point, taps[t], space)
                stages.driving[t, change_j] = value


@inlined
def _driving_shift(grid: ChargeGrid, t: int, spent_kwh: float) -> int:
    """The levels gained in a step in which the store only spends `spent_kwh` on driving."""
    return int(np.rint((grid.centre_kwh[t] - grid.centre_kwh[t + 1] - spent_kwh) / grid.step_kwh))


@kernel
def _choose_places(
    controls: Controls,
    grid: ChargeGrid,
    places: Places,
    trip: _TripWeights,
    t: int,
    value: Floats,
    entry: Floats,
    source: Ints,
) -> None:
    """From the values by the place of step t − 1 to those by the place of step t: go on, or set off.

    The arrays are (level, place), for one level of the second store. A truck on the road enters at the level
    that it will have after the step. `source` gets the place and level that it came from, as one number.
    """
    travel = controls.travel
    kwh_per_km = controls.stores[grid.store]["kwh_per_km"]
    levels = len(value)
    is_new_day = t > 0 and travel.day[t] != travel.day[t - 1]
    drift = _driving_shift(grid, t, 0.0)
    for place in range(value.shape[1]):
        stop = stop_of(places, place)
        delay = delay_of(places, place)
        moves = 0 if is_new_day else moves_of(places, place)

        onward = place_number(places, moves, max(delay - 1, 0), stop)
        is_reached = False
        for i in range(levels):
            level = i + drift if delay - 1 > places.connected_delay else i
            is_reached |= value[i, place] < np.inf
            if 0 <= level < levels and value[i, place] < entry[level, onward]:
                entry[level, onward] = value[i, place]
                source[level, onward] = place * levels + i

        if places.move_counts > 1:
            moves += 1
        if delay > places.connected_delay or moves >= places.move_counts or not is_reached:
            continue
        for there in range(len(places.stops)):
            trip_steps = travel_steps(travel, t, places.stops[stop], places.stops[there])
            if there == stop or trip_steps >= places.delays:
                continue
            km = travel_km(travel, t, places.stops[stop], places.stops[there])
            onward = place_number(places, moves, trip_steps, there)
            if trip_steps > places.connected_delay:
                shift = _driving_shift(grid, t, km * kwh_per_km)
            else:
                shift = -int(np.rint(km * kwh_per_km / grid.step_kwh))
            price = km * trip.km + trip.move
            for i in range(max(0, -shift), min(levels, levels - shift)):
                if value[i, place] + price < entry[i + shift, onward]:
                    entry[i + shift, onward] = value[i, place] + price
                    source[i + shift, onward] = place * levels + i


@kernel
def _take_step(
    states: _StateSpace,
    t: int,
    connected: Floats,
    driving: Floats,
    arriving_kw: Floats,
    entry: Floats,
    value: Floats,
) -> None:
    """`entry` and `value` are (second store's level, first store's level, place), before and after step `t`."""
    first, second, places = states
    breadth = places.breadth
    for j in range(second.first_level[t], second.end_level[t]):
        for next_j in range(second.first_level[t + 1], second.end_level[t + 1]):
            change_j = level_change(second, j, next_j)
            if second.power[t, change_j] == np.inf:
                continue
            for next_i in range(first.first_level[t + 1], first.end_level[t + 1]):
                for block in range(
                    places.move_counts * places.delays
                ):  # of places that differ only in the stop
                    start = block * breadth
                    after = value[next_j, next_i, start : start + breadth]
                    delay = block % places.delays
                    if delay > places.connected_delay:
                        before = entry[j, next_i, start : start + breadth]
                        on_road = driving[change_j]
                        for stop in range(breadth):
                            after[stop] = min(after[stop], before[stop] + on_road)
                        continue
                    for i in range(first.first_level[t], first.end_level[t]):
                        change_i = level_change(first, i, next_i)
                        kw = abs(first.power[t, change_i])
                        if kw == np.inf:
                            continue
                        before = entry[j, i, start : start + breadth]
                        at_stop = connected[change_i, change_j]
                        if delay == 0:
                            for stop in range(breadth):
                                after[stop] = min(after[stop], before[stop] + at_stop[stop])
                        else:
                            for stop in range(breadth):
                                if kw <= arriving_kw[stop]:
                                    after[stop] = min(after[stop], before[stop] + at_stop[stop])


@inlined
def _best_levels_before(
    states: _StateSpace, stages: _Stages, entry: Floats, t: int, place: int, next_i: int, next_j: int
) -> tuple[int, int]:
    """The two stores' levels from which step `t` best reaches `next_i` and `next_j`."""
    first, second, places = states
    is_driving = delay_of(places, place) > places.connected_delay
    is_arriving = delay_of(places, place) > 0
    stop = stop_of(places, place)
    best = np.inf
    best_i = next_i
    best_j = next_j
    for j in range(second.first_level[t], second.end_level[t]):
        change_j = level_change(second, j, next_j)
        if is_driving:
            total = entry[t, j, next_i, place] + stages.driving[t, change_j]
            if total < best:
                best = total
                best_j = j
            continue
        for i in range(first.first_level[t], first.end_level[t]):
            change_i = level_change(first, i, next_i)
            if is_arriving and abs(first.power[t, change_i]) > stages.arriving_kw[t, stop]:
                continue
            stage = stages.connected[t, change_i, change_j, stop]
            if entry[t, j, i, place] + stage < best:
                best = entry[t, j, i, place] + stage
                best_i = i
                best_j = j
    return best_i, best_j


@kernel
def _trace_back(
    states: _StateSpace, place: int, stages: _Stages, entry: Floats, source: Ints, found: Schedule
) -> None:
    """Write into `found` the best path that ends in `place`, at the end charges."""
    first, second, places = states
    levels = 2 * first.half_width + 1
    next_i = first.half_width
    next_j = second.half_width
    for t in range(len(found.power) - 1, -1, -1):
        i, j = _best_levels_before(states, stages, entry, t, place, next_i, next_j)
        is_driving = delay_of(places, place) > places.connected_delay
        found.power[t, first.control] = 0.0 if is_driving else first.power[t, level_change(first, i, next_i)]
        if len(places.stops) > 0:
            found.point[t, first.control] = ON_ROAD if is_driving else places.stops[stop_of(places, place)]
        if second.store != NO_STORE:
            found.power[t, second.control] = second.power[t, level_change(second, j, next_j)]
        place, next_i = divmod(source[t, j, i, place], levels)
        next_j = j
