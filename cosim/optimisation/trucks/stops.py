"""Greedy forward selection of the trucks' connection points, and of where a seasonal truck spends each season.

Every truck begins parked at one bus. The change that gains most is made, for as long as one repays its price.
Where sizes are open, each set of stops is priced with the smallest units that hold the band with it, so that
a further stop competes with a larger battery.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim import progress
from cosim.devices.storage import SIZES, Storage
from cosim.optimisation.dispatch import Dispatched
from cosim.optimisation.planning.outage_value import OutageValue, outage_value
from cosim.optimisation.trucks.season_days import season_cases
from cosim.optimisation.trucks.trials import StopScore, StopTrials, Units, parked, replacing
from cosim.simulation.cases import Cases, own_cases, representative_cases
from cosim.simulation.system import System
from cosim.workers import Workers

BISECTIONS = 8  # of the sizes' ranges
SHORT_OF_HOLDING = 0.8  # buses are compared with units this much smaller, where the offset tells them apart
FIRST_LEVEL = 0.25  # of the ranges: the sizes at which homes are first chosen
OUTAGE_LEVELS = (
    0.03,
    0.06,
    0.125,
    0.25,
    0.5,
)  # of the ranges: sizes between the ends, which islands may repay
MOST_NEW_STOPS = 8  # tried in one round
LEAST_OFFSET_GAIN = 0.005  # a smaller share may be the search's own scatter
AMPLE_OFFSET_GAIN = 0.1  # this share is taken at any cost, since the offset ranks first
LEAST_COST_GAIN = 1e-4  # of what the units cost to own


class _Priced(NamedTuple):
    score: StopScore
    level: float  # of the sizes, from 0 at the bottom of their ranges to 1 at the top
    units: Units  # with the sizes still open


def with_chosen_stops(
    variants: list[System], workers: Workers, planning: bool, year: int = 0
) -> list[System]:
    """`variants` with `stops` and `season_stops` filled in, for the trucks that leave them to be chosen.

    Args:
        variants: Of one system, with other switches open. The stops are chosen for the first.
        planning: Whether a truck's own `stops` are only on offer. Otherwise it pays for them all.
        year: Choose for the feeder after this many years of growth.
    """
    system = variants[0]
    offered = system.spec.storage
    choosing = [number for number, unit in enumerate(offered) if _has_choice(unit, planning)]
    if not choosing:
        return variants
    judged = system.in_year(year) if year else system
    cases = _cases(judged)
    outages = outage_value(judged, cases) if planning else None
    selection = _StopSelection(StopTrials(judged, cases, workers, outages=outages), choosing, planning)
    chosen = selection.run()
    units = list(offered)
    for number in choosing:
        units[number] = _settled(system, offered[number], chosen[number])
    return [replace(variant.but(storage=units), stops_were_chosen=True) for variant in variants]


def without_unused_stops(dispatched: Dispatched, outages: OutageValue | None = None) -> Dispatched:
    """A plan whose trucks do not pay for a chosen stop that their schedules, and any `outages`, leave out."""
    units = tuple(dispatched.system.spec.storage)
    for number, unit in enumerate(dispatched.system.spec.storage):
        if unit.stops and not unit.seasonal and (unit.price_per_stop or unit.max_stops):
            tables = [day.table for day in dispatched.solved]
            used = {bus for table in tables for bus in table.bus[:, table.names.index(unit.name)]}
            if outages:
                used |= _used_in_outages(outages, units, number)
            unit = unit.placed(stops=[bus for bus in unit.connection_points if bus in {unit.bus, *used}])
            units = replacing(units, number, unit)
    return replace(dispatched, system=dispatched.system.but(storage=list(units)))


def _used_in_outages(outages: OutageValue, units: Units, number: int) -> set[str]:
    """The stops that the truck with this `number` keeps, when it gives up each that avoids no lost load."""
    truck = units[number]
    value = outages.estimated(units)
    kept = truck.connection_points
    for bus in truck.connection_points[1:]:
        fewer = [other for other in kept if other != bus]
        if outages.estimated(replacing(units, number, truck.placed(stops=fewer))) >= value:
            kept = fewer
    return set(kept)


def _has_choice(unit: Storage, planning: bool) -> bool:
    if unit.seasonal:
        return unit.season_stops is None
    if not (unit.price_per_stop or unit.max_stops):
        return False
    return planning or not unit.stops or _has_too_many_stops(unit)


def _has_too_many_stops(unit: Storage) -> bool:
    return unit.max_stops is not None and len(unit.connection_points) > unit.max_stops


def _cases(system: System) -> Cases:
    if not system.is_rolling:
        return own_cases(system)
    if any(unit.seasonal for unit in system.spec.storage):
        return season_cases(system)
    return representative_cases(system)[0]


def _settled(system: System, offered: Storage, chosen: Storage) -> Storage:
    """`offered` with the stops of `chosen`. A plan may still base a daily truck at any that was a candidate."""
    stops = system.in_order(chosen.connection_points)
    homes = [bus for bus in system.candidates(offered) if bus in stops]
    candidates = homes if len(homes) > 1 and not offered.seasonal else None
    changes = {
        "bus": chosen.bus,
        "stops": stops,
        "season_stops": chosen.season_stops,
        "candidates": candidates,
    }
    return offered.model_copy(update=changes)


class _StopSelection:
    def __init__(self, trials: StopTrials, choosing: list[int], planning: bool) -> None:
        self._trials = trials
        self._system = trials.system
        self._offered = trials.system.spec.storage
        self._choosing = choosing
        self._planning = planning
        self._has_ranges = any(unit.range_of(size) for unit in self._offered for size in SIZES)

    def run(self) -> Units:
        """The units with their homes and stops."""
        best = self._priced(self._at_homes(FIRST_LEVEL))
        if self._has_ranges:
            best = min(best, self._priced(self._at_homes(self._telling_level(best))), key=_by_score)
        while True:
            changes = [units for number in self._choosing for units in self._changes(best, number)]
            priced = [self._priced(units) for units in progress.track("Choosing the trucks' stops", changes)]
            gainful = [each for each in priced if self._repays(each, best)]
            if not gainful:
                return best.units
            best = min(gainful, key=_by_score)

    def _at_homes(self, level: float) -> Units:
        """Each unit at its best home, in turn, with the trucks parked."""
        homes = [self._homes(unit) for unit in self._offered]
        units = tuple(parked(unit, own[0]) for unit, own in zip(self._offered, homes, strict=True))
        for number, own in enumerate(homes):
            if len(own) > 1:
                bus = self._best_parking(self._sized(units, level), number, own)
                units = replacing(units, number, parked(units[number], bus))
        return tuple(self._starting(number, unit.bus or "") for number, unit in enumerate(units))

    def _homes(self, unit: Storage) -> list[str]:
        candidates = self._system.candidates(unit)
        return [bus for bus in candidates if not unit.mobile or self._system.may_be_home(unit, bus)]

    def _starting(self, number: int, home: str) -> Storage:
        unit = self._offered[number]
        if number not in self._choosing:
            return unit.placed(bus=home)
        if not unit.seasonal:
            return parked(unit, home)
        seasons = int(self._system.horizon.season.max()) + 1
        return self._by_season(number, home, [home] * seasons)

    def _by_season(self, number: int, home: str, season_stops: list[str]) -> Storage:
        """Where it may, a truck's home moves to a bus that it uses, which saves a connection point."""
        unit = self._offered[number]
        homes = self._homes(unit)
        home = next((bus for bus in season_stops if bus in homes), home)
        is_given = unit.stops and not self._planning and not _has_too_many_stops(unit)
        stops = unit.stops if is_given else season_stops
        return unit.placed(bus=home, stops=stops, season_stops=season_stops)

    def _best_parking(
        self, units: Units, number: int, buses: list[str], days: list[int] | None = None
    ) -> str:
        trials = self._trials
        return trials.best_bus(
            trials.with_room(buses, units, number) or buses,
            lambda bus: trials.score(replacing(units, number, parked(units[number], bus)), days),
        )

    def _changes(self, best: _Priced, number: int) -> Iterator[Units]:
        """What is worth pricing for the truck with this `number`."""
        truck = best.units[number]
        sized = self._sized(best.units, self._telling_level(best))
        changed = self._other_seasons(sized, number) if truck.seasonal else self._one_more_stop(sized, number)
        for unit in [*changed, *self._stop_for_outages(best, number)]:
            if not _has_too_many_stops(unit):
                yield replacing(best.units, number, unit)

    def _one_more_stop(self, units: Units, number: int) -> Iterator[Storage]:
        """The best of the stops that the truck would use most if it were free to go anywhere."""
        trials = self._trials
        truck = units[number]
        own = truck.connection_points
        if truck.max_stops and len(own) >= truck.max_stops:
            return
        on_offer = self._system.stops_on_offer(self._offered[number].placed(bus=truck.bus))
        free = replacing(units, number, truck.placed(stops=on_offer))
        use: dict[str, float] = {}
        for day, linearised in enumerate(trials.days):
            table = linearised.formulation.table.named(trials.schedule(day, free).schedule)
            column = table.names.index(truck.name)
            kva = np.hypot(table.kw[:, column], table.kvar[:, column])
            for bus, size in zip(table.bus[:, column], kva, strict=True):
                if bus in on_offer and bus not in own:
                    use[bus] = use.get(bus, 0.0) + trials.cases.weights[day] * size
        if pool := sorted(use, key=use.__getitem__, reverse=True)[:MOST_NEW_STOPS]:
            bus = trials.best_bus(
                pool, lambda bus: trials.score(replacing(units, number, truck.placed(stops=[*own, bus])))
            )
            yield truck.placed(stops=[*own, bus])

    def _stop_for_outages(self, best: _Priced, number: int) -> Iterator[Storage]:
        """The further stop that avoids the most lost load, at the present sizes or the largest, if any does."""
        outages = self._trials.outages
        truck = best.units[number]
        own = truck.connection_points
        on_offer = self._system.stops_on_offer(self._offered[number].placed(bus=truck.bus))
        others = [bus for bus in on_offer if bus not in own]
        if not (outages and others):
            return
        sized = [self._sized(best.units, level) for level in {best.level, 1.0}]

        def value(stops: list[str]) -> float:
            return sum(
                outages.estimated(replacing(units, number, units[number].placed(stops=stops)))
                for units in sized
            )

        values = {bus: value([*own, bus]) for bus in others}
        bus = max(values, key=values.__getitem__)
        if values[bus] > value(own):
            yield truck.placed(stops=[*own, bus])

    def _other_seasons(self, units: Units, number: int) -> Iterator[Storage]:
        """Each season's best bus: for that season, for those that it serves better, for all; and each at its own."""
        trials = self._trials
        truck = units[number]
        present = truck.season_stops or []
        on_offer = self._system.stops_on_offer(self._offered[number].placed(bus=truck.bus))
        days = [
            [day for day, case in enumerate(trials.cases.members) if case.season[-1] == season]
            for season in range(len(present))
        ]

        def score(bus: str, season: int) -> StopScore:
            return trials.score(replacing(units, number, parked(truck, bus)), days[season])

        bests = [
            self._best_parking(units, number, on_offer, own) if own else bus
            for own, bus in zip(days, present, strict=True)
        ]
        proposals = [bests]
        for season, bus in enumerate(bests):
            proposals.append([*present[:season], bus, *present[season + 1 :]])
            proposals.append([bus if score(bus, k) < score(now, k) else now for k, now in enumerate(present)])
            proposals.append([bus] * len(present))
        for proposal in dict.fromkeys(map(tuple, proposals)):
            if list(proposal) != present:
                yield self._by_season(number, truck.bus or "", list(proposal))

    def _priced(self, units: Units) -> _Priced:
        """At the largest sizes, or at the smallest that hold if those cost less, or where outages count, between."""

        def at(level: float) -> _Priced:
            return _Priced(self._trials.score(self._sized(units, level)), level, units)

        largest = holding = at(1.0)
        if largest.score.excess or not self._has_ranges:
            return largest
        failing = 0.0
        for _ in range(BISECTIONS):
            middle = at((failing + holding.level) / 2)
            if middle.score.excess:
                failing = middle.level
            else:
                holding = middle
        between = [at(level) for level in OUTAGE_LEVELS if self._trials.outages and level > holding.level]
        return min(largest, holding, *between, key=_by_score)

    def _telling_level(self, priced: _Priced) -> float:
        return priced.level if priced.score.excess else SHORT_OF_HOLDING * priced.level

    def _sized(self, units: Units, level: float) -> Units:
        sized = []
        for offered, unit in zip(self._offered, units, strict=True):
            spans = {size: span for size in SIZES if (span := offered.range_of(size))}
            sized.append(
                unit.placed(**{size: low + level * (high - low) for size, (low, high) in spans.items()})
            )
        return tuple(sized)

    def _repays(self, new: _Priced, old: _Priced) -> bool:
        """Short of holding the band, a small gain in the offset must match the share that it adds to the cost."""
        owning = self._trials.owning_cost(self._sized(old.units, old.level))
        added = new.score.cost - old.score.cost
        if new.score.excess <= old.score.excess and added < -LEAST_COST_GAIN * owning:
            return True
        if not old.score.excess:
            return False
        needed = float(np.clip(added / owning if owning else 0.0, LEAST_OFFSET_GAIN, AMPLE_OFFSET_GAIN))
        return not new.score.excess or new.score.excess < (1 - needed) * old.score.excess


def _by_score(priced: _Priced) -> StopScore:
    return priced.score
