"""Chooses the switching, the islands, the units' powers and the trucks' routes for one outage."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from cosim.opendss.islands.flows import OutageFlows, outage_flows
from cosim.optimisation.outages.restoring.ceiling import most_value
from cosim.optimisation.outages.restoring.confirmation import Rehearsal, SuppliedPeriod
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.pickups import IslandRecords, islands_from
from cosim.optimisation.outages.restoring.reasons import reasons_for_dark
from cosim.optimisation.outages.restoring.search import (
    HURRIED_CHARGING_HOURS,
    SAME_VALUE,
    Found,
    RestorationSearch,
    value_of,
)
from cosim.optimisation.outages.restoring.slots import SAME_HOUR, OutageSlot, StepClock, slots_of
from cosim.optimisation.outages.restoring.switching import BlockTree
from cosim.optimisation.outages.restoring.ties import TieSearch
from cosim.optimisation.outages.restoring.units import FEW_STOPS, Responder, StopChooser, spare_stops
from cosim.scenario.case import Case
from cosim.simulation.outages.contingency import MOMENTARY_HOURS, Contingency
from cosim.simulation.outages.load_values import values_per_kwh
from cosim.simulation.outages.restoration import Restoration
from cosim.simulation.outages.starts import UnitStart
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats

LEAST_VALUE = 1e-4  # of the highest: load of no value is still served where it displaces none
MOST_ISLAND_STOPS = 6  # blocks in which a truck with many stops is offered one
HURRIED_STOPS = 2
HURRIED = (
    "On a feeder of this size the search in each failure is narrowed: units form islands of their own, and "
    f"recharge only in repairs of {HURRIED_CHARGING_HOURS} h or more. Storage may serve more than is reported."
)
TOO_MANY_WAYS = "There are too many ways to switch for all to be tried, so a better restoration may exist."
UNSETTLED = "The search for a restoration did not settle. The best one that OpenDSS confirmed is reported."
NO_FOLLOWING = (
    "To save time in failures with many choices, each grid-forming unit forms an island of its own and follows "
    "in none. Storage may serve more than is reported."
)
FEWER_STOPS = (
    "A truck was tried only at the most promising of its stops, and might serve more from another. "
    f"With {FEW_STOPS} stops or fewer, all are tried."
)
NO_HELP = "On a feeder of this size, no unit is tried as a help to a tie that is too weak alone."
UNPROVEN = (
    "The search for a restoration ended at its limits. The gap says how much more a better one might serve."
)


class _StorageSearched(NamedTuple):
    """Of a search with storage."""

    found: Found | None
    has_all_islands: bool
    narrowings: tuple[str, ...]  # as notes


@contextmanager
def restoring(system: System, case: Case | None = None) -> Iterator["Restorer"]:
    """A restorer for outages in `case`, which is the whole horizon unless given. It holds an OpenDSS engine."""
    case = system.horizon if case is None else case
    with outage_flows(system.circuit(case)) as flows:
        yield Restorer(system, case, flows)


class Restorer:
    """It remembers power flows and nothing else, so a restoration does not depend on those before it."""

    def __init__(self, system: System, case: Case, flows: OutageFlows) -> None:
        self.system = system
        self.case = case
        self.flows = flows
        spec = system.spec
        cycle = len(case) if spec.days.weights is None else min(spec.day_steps, len(case))
        self._clock = StepClock(case.step_hours, cycle)
        self._values = _relative_values(system)
        self._stops = StopChooser(system, case.start_hour)
        self._lightest_step = cache(self._find_lightest_step)
        self._latest: _OutageSearch | None = None

    def restore(
        self,
        contingency: Contingency,
        start_hour: float,
        units: Mapping[str, UnitStart],
        tick_hours: float | None = None,
    ) -> Restoration:
        """The restoration that serves the most value, with every period confirmed in OpenDSS.

        Args:
            start_hour: Of the outage, counted from the start of the case, which repeats before and after itself.
            units: By name, as they are when the outage becomes known. With none, only ties restore load.
            tick_hours: The length of every period. With None each is as long as nothing changes, so that
                switching, a truck's arrival and the end of a unit's charge fall at their exact times.
        """
        if self._latest is None or self._latest.feeder.contingency is not contingency:
            feeder = OutageFeeder(self.system, self.flows, self._values, contingency)
            ties = {
                key: TieSearch(feeder, stage, self._lightest_step) for key, stage in feeder.stages.items()
            }
            self._latest = _OutageSearch(feeder, ties, self._stops, self._clock, self.case.start_hour)
        responders = [
            Responder(unit, units[unit.name], (units[unit.name].bus,))
            for unit in self.system.spec.storage
            if unit.name in units and unit.size_kw
        ]
        return self._latest.restore(
            start_hour % (len(self.case) * self.case.step_hours), responders, tick_hours
        )

    def _find_lightest_step(self) -> int:
        """By the profile, or among the first day's steps where the loads have shapes of their own."""
        if np.ptp(self.case.load):
            return int(np.argmin(self.case.load))
        steps = range(min(len(self.case), self.system.spec.day_steps))
        return min(steps, key=lambda step: self.flows.normal(step).load_kw.sum())


class _OutageSearch:
    """One contingency, from any start."""

    def __init__(
        self,
        feeder: OutageFeeder,
        ties: Mapping[bool, TieSearch],
        stops: StopChooser,
        clock: StepClock,
        clock_hour: float,
    ) -> None:
        self.feeder = feeder
        self._ties = ties
        self._stops = stops
        self._clock = clock
        self._clock_hour = clock_hour
        self._day_steps = feeder.system.spec.day_steps
        self._islands_from = cache(partial(islands_from, feeder))

    def restore(self, start_hour: float, units: list[Responder], tick_hours: float | None) -> Restoration:
        feeder = self.feeder
        slots = slots_of(feeder.contingency, start_hour, self._clock, tick_hours)
        best = self._by_ties_alone(slots, units)
        outage = [slot for slot in slots if not slot.is_warning]
        is_complete = all(self._ties[slot.has_crews].transfers(slot.step).is_complete for slot in outage)
        at_stake = sum(
            slot.hours * feeder.value(slot.step, feeder.stages[slot.has_crews].zones) for slot in outage
        )
        is_hurried = feeder.is_hurried(tick_hours is None)
        narrowings: tuple[str, ...] = ()
        if units and best.value < at_stake * (1 - SAME_VALUE):
            found, has_all_islands, narrowings = self._with_storage(start_hour, slots, units, tick_hours)
            is_complete &= has_all_islands
            if found:
                best = _better(best, found)._replace(bound=found.bound, has_settled=found.has_settled)
            is_doubtful = tick_hours is not None or not (has_all_islands and best.has_settled)
            if len(units) > 1 and is_doubtful and not is_hurried:
                for unit in units:
                    if most_value(feeder, self._ties, slots, [unit]) > best.value * (1 + SAME_VALUE):
                        alone = self._with_one(start_hour, slots, unit, units, tick_hours)
                        best = _better(best, alone)._replace(bound=best.bound, has_settled=best.has_settled)
        bound = best.bound if is_complete else at_stake
        if bound > best.value * (1 + SAME_VALUE):
            bound = min(bound, most_value(feeder, self._ties, slots, units))
        missed = bound - best.value if bound > best.value * (1 + SAME_VALUE) else 0.0
        notes = [TOO_MANY_WAYS] * (missed > 0 and not is_complete) + [UNSETTLED] * (not best.has_settled)
        if missed > 0 and not notes and NO_FOLLOWING not in narrowings:
            notes.append(UNPROVEN)
        if best.value < at_stake * (1 - SAME_VALUE):
            notes += [note for note in narrowings if missed > 0 or note != NO_FOLLOWING]
        if notes and units and is_hurried:
            notes = [HURRIED]
        if tick_hours is not None:  # a year's failures are too many to explain
            notes += reasons_for_dark(feeder, self._ties, best.served, start_hour, units)
        restoration = _tallied(feeder, start_hour, best)
        demand = float(restoration.demand_kwh @ feeder.values)
        return replace(restoration, gap=min(missed / demand, 1.0) if demand > 0 else 0.0, notes=tuple(notes))

    def _by_ties_alone(self, slots: Sequence[OutageSlot], units: Sequence[Responder]) -> Found:
        """With the units idle. Among equals, the switches stay as they are."""
        feeder = self.feeder
        rehearsal = Rehearsal(feeder, units, IslandRecords(feeder), {}, False, 0.0)
        part: BlockTree | None = None
        for slot in slots:
            if not slot.is_warning:
                parts = self._ties[slot.has_crews].transfers(slot.step).parts
                if part not in parts or not parts[0].blocks & feeder.loaded <= part.blocks:
                    part = parts[0]
            rehearsal.advance(slot, part)
        value = value_of(feeder, slots, rehearsal.served)
        return Found(rehearsal.served, (), value, value)

    def _with_one(
        self,
        start_hour: float,
        slots: list[OutageSlot],
        unit: Responder,
        units: Sequence[Responder],
        tick_hours: float | None,
    ) -> Found | None:
        """The best that `unit` can do while the rest of `units` idle, so that they never make matters worse."""
        parked = [each.start.bus for each in units if each.storage.mobile and each is not unit]
        full = {bus for bus in parked if parked.count(bus) >= self.feeder.system.roads.room(bus)}
        found = self._with_storage(start_hour, slots, [unit], tick_hours, full).found
        if found is None:
            return None
        served = []
        for period, blocks in found.served:
            hours = period.hour + period.hours - slots[0].hour
            idle_kwh = {each.name: each.after(each.start.kwh, 0.0, hours) for each in units}
            served.append(
                SuppliedPeriod(period._replace(stored_kwh={**idle_kwh, **period.stored_kwh}), blocks)
            )
        return found._replace(served=served)

    def _with_storage(
        self,
        start_hour: float,
        slots: list[OutageSlot],
        units: list[Responder],
        tick_hours: float | None,
        full: Collection[str] = (),
    ) -> _StorageSearched:
        """The best that the units can do. No truck may drive to the stops `full`."""
        feeder = self.feeder
        units = list(units)
        by_block = [
            self._stops.by_block(feeder, unit.storage, unit.start.bus, full) if unit.storage.mobile else {}
            for unit in units
        ]
        reach = [
            {feeder.graph.block_of[unit.start.bus], *own} for unit, own in zip(units, by_block, strict=True)
        ]
        is_hurried = feeder.is_hurried(tick_hours is None)
        islands, is_complete = self._islands(slots, units, reach, is_hurried)
        is_complete &= not (is_hurried and any(islands.values()))
        supplied = {block for slot in slots for block in self._supplied(slot)}
        if is_hurried and feeder.contingency.hours < HURRIED_CHARGING_HOURS:
            supplied = set()
        promising: list[set[str]] = [set() for _ in units]
        for u, unit in enumerate(units):
            if by_block[u]:
                wanted = self._wanted_blocks(slots, u, islands)
                promising[u] = {bus for block in wanted for bus in by_block[u].get(block, ())}
                stops = self._stops.choose(
                    unit.storage,
                    unit.start.bus,
                    by_block[u],
                    wanted,
                    supplied,
                    HURRIED_STOPS if is_hurried else MOST_ISLAND_STOPS,
                )
                units[u] = replace(unit, stops=stops)

        best = None
        for is_last in (
            feeder.is_large,
            True,
        ):  # the second time with more stops, where OpenDSS has objected to an island
            moments = self._moments(start_hour, units)
            slots = slots_of(feeder.contingency, start_hour, self._clock, tick_hours, moments)
            search = RestorationSearch(
                feeder, self._ties, slots, units, islands, self._clock_hour, tick_hours is None
            )
            found = search.run()
            if is_last or (widened := self._with_spare_stops(units, by_block, search)) == units:
                break
            best = found
            units = widened
        if found and best:
            found = _better(best, found)._replace(bound=found.bound, has_settled=found.has_settled)
        found = search.finish(found or best)
        narrowings = {
            NO_FOLLOWING: search.leaves_out_following,
            FEWER_STOPS: any(own - set(unit.stops) for own, unit in zip(promising, units, strict=True)),
            NO_HELP: feeder.is_large
            and any(
                not self._ties[slot.has_crews].transfers(slot.step).is_whole
                for slot in slots
                if not slot.is_warning
            ),
        }
        return _StorageSearched(
            found, is_complete, tuple(note for note, holds in narrowings.items() if holds)
        )

    def _with_spare_stops(
        self, units: Sequence[Responder], by_block: Sequence[dict[int, list[str]]], search: RestorationSearch
    ) -> list[Responder]:
        """`units`, with more stops in each block where OpenDSS has objected to their islands in `search`."""
        units = list(units)
        for u, bus in sorted(search.refused_stops()):
            if others := by_block[u].get(self.feeder.graph.block_of[bus]):
                units[u] = replace(
                    units[u], stops=tuple(dict.fromkeys([*units[u].stops, *spare_stops(others)]))
                )
        return units

    def _supplied(self, slot: OutageSlot) -> frozenset[int]:
        """The blocks that have supply with no help from storage."""
        if slot.is_warning:
            return self.feeder.warned
        return self._ties[slot.has_crews].transfers(slot.step).parts[0].blocks

    def _islands(
        self,
        slots: Sequence[OutageSlot],
        units: Sequence[Responder],
        reach: Sequence[set[int]],
        is_hurried: bool,
    ) -> tuple[dict[tuple[int, bool, int], list[BlockTree]], bool]:
        """Those that each unit might form, and whether they are all. `reach` has the blocks where each may stand."""
        islands = {}
        is_complete = True
        for has_crews, stage in self.feeder.stages.items():
            steps = sorted(
                {slot.step for slot in slots if not slot.is_warning and slot.has_crews == has_crews}
            )
            steps = [step for step in steps if not self._is_all_served(has_crews, step)]
            if steps and is_hurried:  # the same from every start hour
                first = steps[0] - steps[0] % self._day_steps
                last = min(first + self._day_steps, len(self.feeder.flows.circuit.case))
                steps = list(range(first, last))
            dark = [blocks & stage.zones.keys() for blocks in reach]
            for u, unit in enumerate(units):
                if steps and unit.storage.grid_forming:
                    others = [k for k in range(len(units)) if k != u and dark[k]]
                    if is_hurried:
                        others = [k for k in others if not units[k].storage.grid_forming]
                    most_kw = unit.kw + sum(units[k].kw for k in others)
                    with_units = {block for k in others if len(reach[k]) == 1 for block in dark[k]}
                    for block in sorted(dark[u]):
                        root = min(stage.zones[block].blocks)
                        parts, is_all = self._islands_from(
                            stage, root, tuple(steps), most_kw, frozenset(with_units)
                        )
                        is_complete &= is_all
                        islands[u, has_crews, block] = parts
        return islands, is_complete

    def _is_all_served(self, has_crews: bool, step: int) -> bool:
        dark = (
            self.feeder.stages[has_crews].zones.keys() - self._ties[has_crews].transfers(step).parts[0].blocks
        )
        return self.feeder.loaded.isdisjoint(dark)

    def _wanted_blocks(
        self, slots: Sequence[OutageSlot], u: int, islands: Mapping[tuple[int, bool, int], list[BlockTree]]
    ) -> list[int]:
        """Where truck `u` might form an island, follow in one or help a tie: first where most is at stake."""
        feeder = self.feeder
        at_stake = np.zeros(len(feeder.graph.blocks))
        for slot in slots:
            if not slot.is_warning:
                at_stake += slot.hours * feeder.powers(slot.step).value * ~feeder.mask(self._supplied(slot))
        worth: dict[int, float] = {}
        for (former, _, block), parts in islands.items():
            for part in parts:
                for each in [block] if former == u else sorted(part.blocks):
                    worth[each] = max(worth.get(each, 0.0), float(at_stake[sorted(part.blocks)].sum()))
        if not feeder.is_large:
            for block in sorted(self._ties[True].whole.blocks & feeder.stages[True].zones.keys()):
                worth.setdefault(block, float(at_stake[block]))
        return sorted((block for block in worth if worth[block] > 0), key=lambda block: -worth[block])

    def _moments(self, start_hour: float, units: Sequence[Responder]) -> list[float]:
        """The hours at which a unit is first ready, where it starts or at another of its stops."""
        system = self.feeder.system
        contingency = self.feeder.contingency
        moments = []
        for unit in units:
            ready_hour = start_hour - contingency.warning_hours + unit.start.ready_hours
            moments.append(ready_hour)
            if unit.storage.mobile and self.feeder.graph.block_of[unit.start.bus] in contingency.cut_off:
                moments.append(start_hour + contingency.truck_delay_hours)
            if len(unit.stops) > 1:
                hours = system.roads.trips(unit.stops, self._clock_hour + ready_hour).hours[0, 1:]
                arrivals = ready_hour + hours + system.spec.roads.hookup_minutes / 60
                moments += np.maximum(arrivals, start_hour + contingency.truck_delay_hours).tolist()
        return moments


def _better(known: Found, new: Found | None) -> Found:
    return new if new and new.value > known.value * (1 + 1e-9) else known


def _relative_values(system: System) -> Floats:
    """Of a kWh of each load, as shares of the highest."""
    values = values_per_kwh(system)
    if values is None or not values.any():
        return np.ones(len(system.network.loads))
    return np.asarray(np.maximum(values / values.max(), LEAST_VALUE))


def _tallied(feeder: OutageFeeder, start_hour: float, found: Found) -> Restoration:
    """What the periods of `found` leave each load without."""
    block_of_load = feeder.block_of_load
    lost_supply = feeder.mask(feeder.contingency.cut_off)
    demand_kwh = np.zeros(len(block_of_load))
    unserved_kwh = np.zeros(len(block_of_load))
    dark_hours = np.zeros(len(lost_supply))
    on_end_hours = np.zeros(len(lost_supply))
    longest_hours = np.zeros(len(lost_supply))
    outage: list[SuppliedPeriod] = [
        each for each in found.served if each.period.hour > start_hour - 2 * SAME_HOUR
    ]
    for period, blocks in outage:
        is_dark = lost_supply & ~feeder.mask(blocks)
        kwh = feeder.normal(period.step).load_kw * period.hours
        demand_kwh += kwh * lost_supply[block_of_load]
        unserved_kwh += kwh * is_dark[block_of_load]
        dark_hours += period.hours * is_dark
        on_end_hours = (on_end_hours + period.hours) * is_dark
        longest_hours = np.maximum(longest_hours, on_end_hours)
    return Restoration(
        periods=tuple(each.period for each in found.served),
        drives=found.drives,
        demand_kwh=demand_kwh,
        unserved_kwh=unserved_kwh,
        dark_hours=dark_hours[block_of_load],
        is_interrupted=(longest_hours > MOMENTARY_HOURS + SAME_HOUR)[block_of_load],
    )
