"""The search for the best restoration with storage: plan, carry out in OpenDSS, correct, and plan again."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.opendss.islands.configuration import Injection
from cosim.optimisation.outages.restoring.confirmation import ChargeLimits, Rehearsal, SuppliedPeriod
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.pickups import (
    FAR_BEYOND_KVA,
    IslandNeeds,
    IslandRecords,
    PickupOffer,
)
from cosim.optimisation.outages.restoring.slots import SAME_HOUR, OutageSlot
from cosim.optimisation.outages.restoring.switching import BlockTree
from cosim.optimisation.outages.restoring.ties import TieSearch
from cosim.optimisation.outages.restoring.units import Responder, first_slot, trips_of
from cosim.simulation.outages.restoration import Drive
from cosim_controllers.controls import UNLIMITED
from cosim_controllers.restoration.labels import in_turn
from cosim_controllers.restoration.problem import NO_UNIT, OutageUnit, Pickups, RestorationProblem, Trips
from cosim_controllers.restoration.solving import QUICK_LABELS, best_restoration

MOST_ROUNDS = 10
EVENT_ROUNDS = 25  # of a named event on a small feeder, without the mixed-integer program
FEW_OFFERS = 400  # with more, and several units, a year's failure begins without the program too
SLOW_ROUNDS = 3  # with the program, after those without it
FEW_YEARLY_OFFERS = 60  # with more, and a truck, the many failures of a year do without it altogether
HURRIED_ROUNDS = 4
HURRIED_SHORTFALL = (
    0.1  # of a plan's value: an island's losses end it that much sooner, and no new plan helps
)
HURRIED_CHARGING_HOURS = (
    8  # in a shorter outage a hurried search charges no unit, which spares whole power flows
)
KNOWN_ROUNDS = 3  # in the last so many of a long search, a plan may use only islands that have been solved
OPEN_ROUNDS = 3  # and never in the first so many
MOST_PROBES = 300  # on a small feeder, up to so many islands and steps are all solved before the first plan
QUICK_ROUNDS = 12  # of more, those that a quick plan uses, so many times over
EVENT_QUICK_ROUNDS = 40
FIRST_MARGIN = 1e-4  # on the needs of an island whose losses depend on the plan; it trebles with each round
MOST_MARGIN = 0.02
SAME_VALUE = 1e-5  # as a share
MOST_HELPING_STOPS = 2  # of one unit, at which it is tried as a help to the ties

Islands = Mapping[
    tuple[int, bool, int], Sequence[BlockTree]
]  # by unit, whether crews have switched, and block


class Found(NamedTuple):
    served: list[SuppliedPeriod]
    drives: tuple[Drive, ...]
    value: float  # of what is served beyond the live feeder
    bound: float  # on that, among the pickups on offer
    has_settled: bool = True


def value_of(feeder: OutageFeeder, slots: Sequence[OutageSlot], served: Sequence[SuppliedPeriod]) -> float:
    """Of what the periods `served` supply beyond the live feeder."""
    starts = [slot.hour - SAME_HOUR / 2 for slot in slots]
    value = 0.0
    for period, blocks in served:
        slot = slots[bisect_left(starts, period.hour) - 1]
        if extra := blocks - feeder.live_in(slot):
            value += period.hours * feeder.value(period.step, extra)
    return value


class RestorationSearch:
    """For one outage, with given units and stops.

    Attributes:
        leaves_out_following: Whether, to save time, no unit was tried as the follower of another.
    """

    def __init__(
        self,
        feeder: OutageFeeder,
        ties: Mapping[bool, TieSearch],
        slots: Sequence[OutageSlot],
        units: Sequence[Responder],
        islands: Islands,
        clock_hour: float,
        is_divisible: bool,
    ) -> None:
        """`ties` are by whether the crews have switched. The case starts at `clock_hour`."""
        self._feeder = feeder
        self._ties = ties
        self._slots = slots
        self._units = units
        self._clock_hour = clock_hour
        self._is_divisible = is_divisible
        self._is_hurried = feeder.is_hurried(is_divisible)
        self._records = IslandRecords(feeder)
        self._charge_limits: ChargeLimits = {}
        self._trips = [trips_of(feeder.system, unit, slots, clock_hour) for unit in units]
        self._blocks = [[feeder.graph.block_of[bus] for bus in unit.stops] for unit in units]
        self._offers = [pickup for t in range(len(slots)) for pickup in self._offers_in(t, islands)]
        self._followers: dict[tuple[int, BlockTree], list[Responder]] = {}
        self._ends_with_program = False
        self.leaves_out_following = False

    def run(self) -> Found | None:
        """The best confirmed restoration, before `finish`; None if no unit can do anything."""
        self._probe_first()
        if self._is_hurried:
            return self._rounds(None, HURRIED_ROUNDS, is_quick=True)
        count = MOST_ROUNDS if self._is_divisible or self._feeder.is_large else EVENT_ROUNDS
        has_trips = any(len(trips.slot) for trips in self._trips)
        all_form = all(unit.storage.grid_forming for unit in self._units)
        if self._is_divisible and has_trips and all_form and len(self._offers) > FEW_YEARLY_OFFERS:
            self.leaves_out_following = any(
                each.is_island and self._may_follow(each) for each in self._offers
            )
            return self._rounds(None, count, is_quick=True)
        if self._is_divisible and (len(self._units) == 1 or len(self._offers) <= FEW_OFFERS):
            return self._rounds(None, count, is_quick=False)
        self._ends_with_program = True
        return self._rounds(None, count, is_quick=True)

    def finish(self, found: Found | None) -> Found | None:
        """The result of `run`, improved by the slower methods where that did without them."""
        if not self._ends_with_program:
            return found
        is_small = not self._is_divisible and (
            len(self._units) == 1 or len(self._offers) <= FEW_YEARLY_OFFERS
        )
        best = self._rounds(found, MOST_ROUNDS if is_small else SLOW_ROUNDS, is_quick=False)
        return best._replace(has_settled=True) if best and found and found.has_settled else best

    def _rounds(self, best: Found | None, count: int, is_quick: bool) -> Found | None:
        """Plan and carry out up to `count` times, until a plan holds. `best` is what there is to beat."""
        tolerance = HURRIED_SHORTFALL if self._is_hurried else SAME_VALUE
        open_rounds = max(count - KNOWN_ROUNDS, OPEN_ROUNDS)
        bound = 0.0
        for number in range(count):
            on_offer = self._open_pickups()
            pickups = self._usable(on_offer, number >= open_rounds, is_quick)
            is_all = len(pickups) == len(on_offer)
            if not any(pickup.unit != NO_UNIT for pickup in pickups):
                return best and best._replace(bound=best.value if is_all else np.inf, has_settled=True)
            plan = best_restoration(self._problem(pickups), is_quick)
            bound = plan.bound if is_all else max(bound or np.inf, plan.bound)
            if best and best.value >= plan.value * (1 - SAME_VALUE):
                return best._replace(bound=bound, has_settled=True)
            margin = min(FIRST_MARGIN * 3 ** (number - 1), MOST_MARGIN) if number else 0.0
            rehearsal = Rehearsal(
                self._feeder, self._units, self._records, self._charge_limits, self._is_divisible, margin
            )
            rehearsal.run(self._slots, pickups, self._trips, plan)
            value = value_of(self._feeder, self._slots, rehearsal.served)
            if best is None or value >= best.value:
                best = Found(rehearsal.served, self._drives(rehearsal.trips), value, bound)
            best = best._replace(bound=bound, has_settled=best.value >= plan.value * (1 - tolerance))
            if best.has_settled:
                break
            self._probe_throughout([pickups[k] for k in np.flatnonzero(plan.share)])
            if not self._feeder.is_large:
                self._limit_charging_throughout()
        return best

    def refused_stops(self) -> set[tuple[int, str]]:
        """Each unit and bus at which OpenDSS has objected to an island that another stop might carry."""
        return {
            (pickup.unit, pickup.bus)
            for pickup in self._offers
            if pickup.is_island
            and (
                (needs := self._needs(pickup)).objection not in ("", FAR_BEYOND_KVA) or needs.needs_followers
            )
        }

    def _offers_in(self, t: int, islands: Islands) -> list[PickupOffer]:
        slot = self._slots[t]
        if slot.is_warning:
            return []
        ties = self._ties[slot.has_crews]
        transfers = ties.transfers(slot.step)
        live = self._feeder.live_in(slot)
        parts = transfers.parts[:1] if transfers.is_whole else transfers.parts
        by_blocks = {part.blocks: part for part in reversed(parts) if part.blocks != live}
        offers = [PickupOffer(t, part, False) for part in by_blocks.values()]
        taken = transfers.parts[0].blocks if transfers.is_whole else live
        for u, unit in enumerate(self._units):
            stops = [k for k in self._stops_reached(u, t) if self._blocks[u][k] not in taken]
            for k in stops:
                bus = unit.stops[k]
                if self._may_form(unit, slot):
                    own = islands.get((u, slot.has_crews, self._blocks[u][k]), ())
                    offers += [
                        PickupOffer(t, part, True, u, bus) for part in own if part.blocks.isdisjoint(taken)
                    ]
            helping = [unit.stops[k] for k in stops if self._blocks[u][k] in ties.whole.blocks]
            if not (transfers.is_whole or self._feeder.is_large):
                for bus in helping[:MOST_HELPING_STOPS]:
                    helped = ties.helped(slot.step, Injection(unit.name, bus, unit.kw))
                    offers += [PickupOffer(t, part, False, u, bus, kw) for part, kw in helped]
        return offers

    def _stops_reached(self, u: int, t: int) -> list[int]:
        if t < first_slot(self._units[u], self._slots):
            return []
        trips = self._trips[u]
        return sorted({0, *trips.destination[(trips.origin == 0) & (trips.arrival <= t)].tolist()})

    def _may_form(self, unit: Responder, slot: OutageSlot) -> bool:
        contingency = self._feeder.contingency
        ready_hour = self._slots[0].hour + contingency.warning_hours + contingency.truck_delay_hours
        return not unit.storage.mobile or slot.hour > ready_hour - SAME_HOUR

    def _key(self, pickup: PickupOffer) -> tuple[int, BlockTree, Responder, str]:
        return self._slots[pickup.slot].step, pickup.part, self._units[pickup.unit], pickup.bus

    def _needs(self, pickup: PickupOffer) -> IslandNeeds:
        if pickup.is_island:
            return self._records.needs(*self._key(pickup))
        return IslandNeeds(pickup.help_kw, 0.0, pickup.help_kw, pickup.help_kw, False)

    def _may_follow(self, pickup: PickupOffer) -> list[Responder]:
        """The other units that could be in the island of `pickup`."""
        if self._is_hurried and self._units[pickup.unit].storage.mobile:
            return []
        key = (pickup.unit, pickup.part)
        if key not in self._followers:
            self._followers[key] = [
                unit
                for u, unit in enumerate(self._units)
                if u != pickup.unit
                and not (self._is_hurried and unit.storage.grid_forming)
                and not pickup.part.blocks.isdisjoint(self._blocks[u])
            ]
        return self._followers[key]

    def _open_pickups(self) -> list[PickupOffer]:
        def is_open(pickup: PickupOffer) -> bool:
            needs = self._needs(pickup)
            help_kw = sum(unit.kw for unit in self._may_follow(pickup)) * needs.takes_followers
            return not needs.objection and needs.need_kw <= needs.most_kw + needs.pv_kw + help_kw

        return [pickup for pickup in self._offers if not pickup.is_island or is_open(pickup)]

    def _usable(self, pickups: list[PickupOffer], must_be_known: bool, is_quick: bool) -> list[PickupOffer]:
        """Those of `pickups` that a plan may use. A quick one counts on no followers."""

        def is_usable(pickup: PickupOffer) -> bool:
            if must_be_known and not self._records.is_known(*self._key(pickup)):
                return False
            return not (is_quick and not self._is_hurried and self._needs(pickup).needs_followers)

        return [pickup for pickup in pickups if not pickup.is_island or is_usable(pickup)]

    def _probe(self, pickups: Sequence[PickupOffer]) -> bool:
        """Solve those of the islands that are still estimates. Returns whether there were any."""
        is_any = False
        for pickup in pickups:
            if pickup.is_island and not self._records.is_known(*self._key(pickup)):
                self._records.probe(*self._key(pickup), self._may_follow(pickup))
                is_any = True
        return is_any

    def _probe_throughout(self, pickups: Sequence[PickupOffer]) -> bool:
        """Solve the islands of `pickups` in every step, where that is cheap."""
        if self._feeder.is_large:
            return False
        wanted = {(pickup.part, pickup.unit, pickup.bus) for pickup in pickups}
        return self._probe([each for each in self._offers if (each.part, each.unit, each.bus) in wanted])

    def _probe_first(self) -> None:
        if self._feeder.is_large:
            return
        islands = [pickup for pickup in self._offers if pickup.is_island]
        if len({(self._slots[each.slot].step, *each[1:]) for each in islands}) <= MOST_PROBES:
            self._probe(islands)
            return
        for _ in range(QUICK_ROUNDS if self._is_divisible else EVENT_QUICK_ROUNDS):
            pickups = self._usable(self._open_pickups(), must_be_known=False, is_quick=True)
            if not pickups:
                break
            plan = in_turn(self._problem(pickups), list(range(len(self._units))), QUICK_LABELS)
            if not self._probe_throughout([pickups[k] for k in np.flatnonzero(plan.share)]):
                break

    def _limit_charging_throughout(self) -> None:
        """Where a unit has had to charge more slowly, find what it may take there in the other slots."""
        feeder = self._feeder
        for u, bus in sorted({(u, bus) for u, bus, _ in self._charge_limits}):
            unit = self._units[u]
            for t, slot in enumerate(self._slots):
                if (u, bus, t) not in self._charge_limits and feeder.graph.block_of[bus] in feeder.live_in(
                    slot
                ):
                    part = None if slot.is_warning else feeder.stages[slot.has_crews].live
                    share = feeder.charging_share(slot.step, part, (Injection(unit.name, bus, -unit.kw),))
                    self._charge_limits[u, bus, t] = share * unit.kw

    def _problem(self, pickups: Sequence[PickupOffer]) -> RestorationProblem:
        feeder = self._feeder
        slots = self._slots
        is_live = np.array([feeder.mask(feeder.live_in(slot)) for slot in slots])
        slot = np.array([pickup.slot for pickup in pickups])
        covers = np.array([feeder.mask(pickup.part.blocks) for pickup in pickups]) & ~is_live[slot]
        values = np.array([each.hours * feeder.powers(each.step).value for each in slots])
        needs = [self._needs(pickup) for pickup in pickups]
        arrays = Pickups(
            slot=slot,
            is_island=np.array([pickup.is_island for pickup in pickups]),
            unit=np.array([pickup.unit for pickup in pickups]),
            stop=np.array(
                [self._units[each.unit].stops.index(each.bus) if each.bus else 0 for each in pickups]
            ),
            covers=covers,
            value=(covers * values[slot]).sum(axis=1),
            need_kw=np.array([each.need_kw for each in needs]),
            pv_kw=np.array([each.pv_kw for each in needs]),
            least_kw=np.array([each.least_kw for each in needs]),
            most_kw=np.array([each.most_kw for each in needs]),
            takes_followers=np.array([each.takes_followers for each in needs]),
        )
        trucks = [unit for unit in self._units if unit.storage.mobile]
        places = list(dict.fromkeys(bus for truck in trucks for bus in truck.stops))
        room = [
            max(feeder.system.roads.room(bus), sum(truck.stops[0] == bus for truck in trucks))
            for bus in places
        ]
        return RestorationProblem(
            hours=np.array([each.hours for each in slots]),
            is_live=is_live,
            units=tuple(self._unit_arrays(u, places) for u in range(len(self._units))),
            pickups=arrays,
            room=np.array(room, np.int64),
            is_divisible=self._is_divisible,
        )

    def _unit_arrays(self, u: int, places: list[str]) -> OutageUnit:
        unit = self._units[u]
        storage = unit.storage
        may_charge = not self._is_hurried or self._feeder.contingency.hours >= HURRIED_CHARGING_HOURS
        most_kw = unit.kw if may_charge else 0.0
        used = {unit.stops[0], storage.bus or unit.stops[0]}
        charge_kw = [
            [self._charge_limits.get((u, bus, t), most_kw) for bus in unit.stops]
            for t in range(len(self._slots))
        ]
        return OutageUnit(
            kw=unit.kw,
            min_kwh=unit.min_kwh,
            max_kwh=unit.max_kwh,
            start_kwh=unit.start.kwh,
            charge_efficiency=storage.charge_efficiency,
            discharge_efficiency=storage.discharge_efficiency,
            retention=1 - storage.self_discharge,
            kwh_per_km=storage.kwh_per_km,
            first_slot=first_slot(unit, self._slots),
            blocks=np.array(self._blocks[u]),
            places=np.array([places.index(bus) if storage.mobile else -1 for bus in unit.stops]),
            is_new_stop=np.array([bus not in used for bus in unit.stops]),
            new_stops=max(storage.max_stops - len(used), 0) if storage.max_stops else UNLIMITED,
            charge_kw=np.array(charge_kw, float),
            trips=self._trips[u],
        )

    def _drives(self, made: Sequence[tuple[int, int]]) -> tuple[Drive, ...]:
        system = self._feeder.system
        drives = []
        for u, number in made:
            unit = self._units[u]
            trips: Trips = self._trips[u]
            hour = self._slots[trips.slot[number]].hour
            origin = unit.stops[trips.origin[number]]
            destination = unit.stops[trips.destination[number]]
            move = system.roads.move(origin, destination, self._clock_hour + hour, system.spec.step_hours)
            steps = int(trips.arrival[number] - trips.slot[number])
            drives.append(Drive(hour, unit.name, move._replace(steps=steps, spare=0.0)))
        return tuple(drives)
