"""Restoration by label setting: dynamic programming over one unit's slots, stops and charge.

A label (E, V) at stop i before slot t says that the unit can be there with E kWh, having served the value V.
From it the unit may

    wait, and charge where the grid is there    (t+1, i, min(E r^Δt + g ηc Δt, E_max), V)
    run the pickup c, with all the PV it takes  (t+1, i, E r^Δt − P_c Δt / ηd, V + gain_c)
    drive to j                                  (arrival, j, E r^Δt − km kWh_per_km, V)

More charge never harms, so a label is dropped if another has as much of both. That is exact for one unit.
Several units take their turns, each with the blocks that those before it have left, and none follows another.
"""

from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Bools, Floats, Ints
from cosim_controllers.restoration.problem import NO_UNIT, OutageUnit, RestorationPlan, RestorationProblem

MOST_LABELS = 1000  # at a stop; more are thinned out, and what that may cost goes into the bound
# What decides among courses of one value, as shares of it.
LATENESS = 1e-7
TRIP = 1e-7
NO_SHARE = 1e-6
WAIT = -1  # an action. A pickup is its number, and the trip k is FIRST_TRIP - k.
FIRST_TRIP = -2
NO_PICKUP = -1
KWH, SCORE, PARENT, ACTION, SHARE = range(5)  # the rows of an array of labels


class _Course(NamedTuple):
    """One unit's choices, by slot."""

    stop: Ints
    pickup: Ints
    share: Floats
    grid_kw: Floats
    trips: Ints
    thinned: float  # the most value that thinning may have lost


class _Left(NamedTuple):
    """What the units so far have left."""

    is_taken: Bools  # (slots, blocks)
    has_grid: Bools  # (slots, blocks)
    is_tie_open: Bools  # by slot: whether the switching of ties is still to be chosen
    room: Ints  # (slots, places)


def in_turn(problem: RestorationProblem, order: list[int], most_labels: int = MOST_LABELS) -> RestorationPlan:
    """The plan when the units choose in this `order`. Its bound holds where no unit could follow another.

    A unit may use only as many new stops as it is allowed, and they are its first ones.
    """
    pickups = problem.pickups
    count = len(problem.hours)
    slots = np.arange(count)
    room = np.tile(problem.room, (count, 1))
    for unit in problem.units:  # until a truck has had its turn, it keeps its place
        room[:, unit.places[:1][unit.places[:1] >= 0]] -= 1
    left = _Left(np.zeros_like(problem.is_live), problem.is_live.copy(), np.ones(count, bool), room)
    share = np.zeros(len(pickups.slot))
    courses = {}
    for u in order:
        places = problem.units[u].places
        room[:, places[:1][places[:1] >= 0]] += 1
        gain, tie_with, best_tie = _gains(problem, u, left)
        is_tied = best_tie != NO_PICKUP
        left.has_grid[is_tied] |= pickups.covers[best_tie[is_tied]]
        course = courses[u] = _best_course(problem, u, gain, left, most_labels)
        left.has_grid[is_tied] = problem.is_live[is_tied]

        is_running = course.pickup != NO_PICKUP
        is_on_tie = (course.grid_kw > 0) & ~problem.is_live[slots, problem.units[u].blocks[course.stop]]
        is_settled = left.is_tie_open & (is_running | is_on_tie | (u == order[-1]))
        ties = np.where(is_running, tie_with[course.pickup], best_tie)[is_settled]
        share[ties[ties != NO_PICKUP]] = 1.0
        share[course.pickup[is_running]] = course.share[is_running]
        left.is_tie_open[is_settled] = False
        for c in np.flatnonzero(share):
            left.is_taken[pickups.slot[c]] |= pickups.covers[c]
            left.has_grid[pickups.slot[c]] |= pickups.covers[c] & ~pickups.is_island[c]
        is_parked = (course.stop >= 0) & (places[course.stop] >= 0)
        room[slots[is_parked], places[course.stop[is_parked]]] -= 1
    own = [courses[u] for u in range(len(order))]
    value = float(share @ pickups.value)
    return RestorationPlan(
        share=share,
        trips=tuple(course.trips for course in own),
        stop=np.array([course.stop for course in own]),
        grid_kw=np.array([course.grid_kw for course in own]),
        follow_kw=np.zeros((len(own), count)),
        value=value,
        bound=value + sum(course.thinned for course in own),
    )


def _gains(problem: RestorationProblem, u: int, left: _Left) -> tuple[Floats, Ints, Ints]:
    """By pickup, what unit `u` adds with it to the best ties, and the ties that go with it; by slot, those best."""
    pickups = problem.pickups
    is_free = ~(pickups.covers & left.is_taken[pickups.slot]).any(axis=1)
    is_free &= pickups.is_island | left.is_tie_open[pickups.slot]
    is_own = is_free & (pickups.unit == u) & (pickups.need_kw - pickups.pv_kw <= pickups.most_kw)
    gain = np.where(is_own, pickups.value, 0.0)
    tie_with = np.full(len(gain), NO_PICKUP)
    best_tie = np.full(len(problem.hours), NO_PICKUP)
    is_tie = is_free & (pickups.unit == NO_UNIT)
    for t in np.unique(pickups.slot[is_tie]):
        ties = np.flatnonzero(is_tie & (pickups.slot == t))
        ties = ties[np.argsort(-pickups.value[ties], kind="stable")]
        best_tie[t] = ties[0]
        own = np.flatnonzero(is_own & (pickups.slot == t))
        fits = ~(pickups.covers[own] @ pickups.covers[ties].T) & pickups.is_island[own, None]
        first = ties[fits.argmax(axis=1)]
        tie_with[own] = np.where(fits.any(axis=1), first, NO_PICKUP)
        gain[own] += pickups.value[first] * fits.any(axis=1) - pickups.value[ties[0]]
    return gain, tie_with, best_tie


def _drawn_kwh(unit: OutageUnit, kw: Floats, hours: Floats | float) -> Floats:
    return np.asarray(hours * np.maximum(kw / unit.discharge_efficiency, kw * unit.charge_efficiency))


def _best_course(problem: RestorationProblem, u: int, gain: Floats, left: _Left, most_labels: int) -> _Course:
    unit = problem.units[u]
    pickups = problem.pickups
    trips = unit.trips
    hours = problem.hours
    count = len(hours)
    kept = np.concatenate([[1.0], np.cumprod(unit.retention**hours)])  # from the start, by slot
    lowest_kwh = np.minimum(unit.min_kwh, unit.start_kwh * kept)
    charge_kw = unit.charge_kw * left.has_grid[:, unit.blocks]
    is_open = np.ones(charge_kw.shape, bool)
    is_open[:, unit.places >= 0] = left.room[:, unit.places[unit.places >= 0]] > 0
    is_open[:, unit.is_new_stop & (np.cumsum(unit.is_new_stop) > unit.new_stops)] = False
    drawn_kwh = _drawn_kwh(
        unit, np.maximum(pickups.need_kw - pickups.pv_kw, pickups.least_kw), hours[pickups.slot]
    )
    lateness = np.cumsum(hours) / hours.sum()
    score = gain * (1 - LATENESS * lateness[pickups.slot])
    length = trips.km / (trips.km.max(initial=0) or 1)
    trip_cost = TRIP * gain.max(initial=0) * (1 + length / 5 + lateness[trips.slot] / 100)

    arriving: dict[tuple[int, int], list[Floats]] = {
        (unit.first_slot, 0): [np.array([[unit.start_kwh * kept[unit.first_slot]], [0], [-1], [WAIT], [0]])]
    }
    settled = []  # every label that was kept, each with its slot and stop below it
    size = 0
    thinned = np.zeros(count + 1)
    useful = np.flatnonzero(gain > 0)
    last_slot = pickups.slot[useful].max(initial=-1)
    for t in range(unit.first_slot, count + 1):
        for i in range(len(unit.blocks)):
            if (t, i) not in arriving or (t < count and not is_open[t, i]):
                continue
            labels, lost = _undominated(np.hstack(arriving.pop((t, i))), lowest_kwh[t], most_labels)
            thinned[t] = max(thinned[t], lost)
            numbers = size + np.arange(labels.shape[1])
            size += len(numbers)
            settled.append(np.vstack([labels, np.full(len(numbers), t), np.full(len(numbers), i)]))
            if t == count or not len(numbers):
                continue
            labels[PARENT] = numbers
            labels[KWH] *= kept[t + 1] / kept[t]
            waited = labels.copy()
            waited[KWH] = _at_most(unit, labels[KWH], charge_kw[t, i] * hours[t] * unit.charge_efficiency)
            waited[ACTION] = WAIT
            here = useful[(pickups.slot[useful] == t) & (pickups.stop[useful] == i)]
            following = arriving.setdefault((t + 1, i), [])
            following.append(waited)
            if len(here):
                may_end_early = pickups.is_island[here] & problem.is_divisible
                following.append(_run(unit, labels, here, drawn_kwh[here], score[here], may_end_early))
            for k in np.flatnonzero((trips.slot == t) & (trips.origin == i) & (trips.arrival <= last_slot)):
                driving_kwh = trips.km[k] * unit.kwh_per_km
                moved = labels[:, labels[KWH] - driving_kwh >= (unit.min_kwh if driving_kwh else 0)]
                moved[KWH] = (moved[KWH] - driving_kwh) * kept[trips.arrival[k]] / kept[t + 1]
                moved[SCORE] -= trip_cost[k]
                moved[ACTION] = FIRST_TRIP - k
                arriving.setdefault((trips.arrival[k], trips.destination[k]), []).append(moved)
    course = _traced(np.hstack(settled), count, float(thinned.sum()))
    return _with_charging(problem, unit, course, charge_kw, drawn_kwh)


def _at_most(unit: OutageUnit, kwh: Floats, added_kwh: Floats) -> Floats:
    return np.minimum(kwh + added_kwh, np.maximum(kwh, unit.max_kwh))


def _run(
    unit: OutageUnit, labels: Floats, pickups: Ints, drawn_kwh: Floats, score: Floats, may_end_early: Bools
) -> Floats:
    """The labels that follow from running each of `pickups` from each of `labels`."""
    if not may_end_early.any():
        order = np.lexsort((-score, drawn_kwh))
        best = order[score[order] > np.maximum.accumulate(np.concatenate([[0], score[order][:-1]]))]
        pickups = pickups[best]
        drawn_kwh = drawn_kwh[best]
        score = score[best]
        may_end_early = may_end_early[best]
    usable_kwh = np.maximum(labels[KWH] - unit.min_kwh, 0)[:, None]
    share = np.where(
        drawn_kwh <= usable_kwh, 1.0, may_end_early * usable_kwh / np.maximum(drawn_kwh, NO_SHARE)
    )
    label, pickup = np.nonzero(share > NO_SHARE)
    after = labels[:, label]
    after[SHARE] = share[label, pickup]
    spent_kwh = _at_most(unit, after[KWH], -drawn_kwh[pickup])
    after[KWH] = np.where(after[SHARE] < 1, unit.min_kwh, spent_kwh)
    after[SCORE] += after[SHARE] * score[pickup]
    after[ACTION] = pickups[pickup]
    return after


def _undominated(labels: Floats, lowest_kwh: float, most_labels: int) -> tuple[Floats, float]:
    """Those of `labels` worth keeping, and the most value that thinning them has lost."""
    labels = labels[:, labels[KWH] >= lowest_kwh * (1 - 1e-12)]
    labels = labels[:, np.lexsort((-labels[SCORE], -np.round(labels[KWH], 9)))]
    labels = labels[:, labels[SCORE] > np.maximum.accumulate(np.append(-np.inf, labels[SCORE]))[:-1]]
    if labels.shape[1] <= most_labels:
        return labels, 0.0
    score = labels[SCORE]
    width = (score[-1] - score[0]) / most_labels
    is_kept = np.diff((score - score[0]) // width, prepend=-1) > 0
    is_kept[-1] = True
    lost = score - np.maximum.accumulate(np.where(is_kept, score, -np.inf))
    return labels[:, is_kept], float(lost.max())


def _traced(settled: Floats, count: int, thinned: float) -> _Course:
    """The course that ends in the best label, with no charging yet."""
    slot, stop = settled[-2:].astype(np.int64)
    course = _Course(
        np.full(count, -1), np.full(count, NO_PICKUP), np.zeros(count), np.zeros(count), slot[:0], thinned
    )
    trips = []
    label = int(np.argmax(np.where(slot == count, settled[SCORE], -np.inf)))
    while (parent := int(settled[PARENT, label])) >= 0:
        action = int(settled[ACTION, label])
        if action <= FIRST_TRIP:
            trips.append(FIRST_TRIP - action)
        else:
            course.stop[slot[parent]] = stop[parent]
            course.pickup[slot[parent]] = action
            course.share[slot[parent]] = settled[SHARE, label] * (action != WAIT)
        label = parent
    return course._replace(trips=np.array(trips[::-1], np.int64))


def _with_charging(
    problem: RestorationProblem, unit: OutageUnit, course: _Course, charge_kw: Floats, drawn_kwh: Floats
) -> _Course:
    """It charges wherever it waits, but for the last slots that it can do without."""
    hours = problem.hours
    grid_kw = (
        charge_kw[np.arange(len(hours)), course.stop] * (course.stop >= 0) * (course.pickup == NO_PICKUP)
    )
    spent_kwh = course.share * drawn_kwh[course.pickup]
    spent_kwh[unit.trips.slot[course.trips]] = unit.trips.km[course.trips] * unit.kwh_per_km

    def lasts() -> bool:
        kwh = idle_kwh = unit.start_kwh
        added_kwh = grid_kw * hours * unit.charge_efficiency - spent_kwh
        for retention, added in zip((unit.retention**hours).tolist(), added_kwh.tolist(), strict=True):
            idle_kwh *= retention
            kwh = min(kwh * retention + added, max(unit.max_kwh, kwh))
            if kwh < (unit.min_kwh if added < 0 else min(unit.min_kwh, idle_kwh)):
                return False
        return True

    for t in np.flatnonzero(grid_kw)[::-1]:
        kw = grid_kw[t]
        grid_kw[t] = 0.0
        if not spent_kwh[t:].any() and unit.retention == 1:
            continue
        if not lasts():
            grid_kw[t] = kw
    return course._replace(grid_kw=grid_kw)
