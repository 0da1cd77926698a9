"""Carries a plan out in OpenDSS, slot by slot. What cannot be done is left undone, and is learnt."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.opendss.islands.configuration import Configuration, Former, Injection, PartFlow
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.pickups import IslandRecords, PickupOffer, is_overloaded, within_kva
from cosim.optimisation.outages.restoring.slots import SAME_HOUR, OutageSlot
from cosim.optimisation.outages.restoring.switching import BlockTree, configuration_of
from cosim.optimisation.outages.restoring.units import Responder
from cosim.simulation.outages.restoration import Period
from cosim_controllers.restoration.problem import NO_UNIT, RestorationPlan, Trips

SLACK_KWH = 1e-7
NO_KW = 1e-6
MOST_ADJUSTMENTS = 8  # of an island's PV and followers, to bring its former within its limits
OVERSHOOT = 1.02  # of such an adjustment, which changes the losses too

ChargeLimits = dict[tuple[int, str, int], float]  # kW from the grid, by unit, bus and slot


class SuppliedPeriod(NamedTuple):
    """A period, and the blocks that have supply in it."""

    period: Period
    blocks: frozenset[int]


class _Island(NamedTuple):
    part: BlockTree
    former: Former
    followers: tuple[Injection, ...]
    kw: float  # of the former
    hours: float  # from the start of the slot


class Rehearsal:
    """One plan's run through the outage.

    Attributes:
        served: The periods so far, each confirmed.
        trips: Those made, as the unit and the number of its trip.
    """

    def __init__(
        self,
        feeder: OutageFeeder,
        units: Sequence[Responder],
        records: IslandRecords,
        charge_limits: ChargeLimits,
        is_divisible: bool,
        margin: float,
    ) -> None:
        """It corrects `records` and `charge_limits`. An island that falls short is given the share `margin` more."""
        self._feeder = feeder
        self._units = units
        self._records = records
        self._charge_limits = charge_limits
        self._is_divisible = is_divisible
        self._margin = margin
        self._kwh = {unit.name: unit.start.kwh for unit in units}
        self._stranded: set[int] = set()
        self.served: list[SuppliedPeriod] = []
        self.trips: list[tuple[int, int]] = []

    def run(
        self,
        slots: Sequence[OutageSlot],
        pickups: Sequence[PickupOffer],
        trips: Sequence[Trips],
        plan: RestorationPlan,
    ) -> None:
        chosen = [(pickups[k], float(plan.share[k])) for k in np.flatnonzero(plan.share).tolist()]
        for t, slot in enumerate(slots):
            driving_kwh = self._depart(t, slot, trips, plan)
            buses = {
                u: unit.stops[plan.stop[u, t]]
                for u, unit in enumerate(self._units)
                if plan.stop[u, t] >= 0 and u not in self._stranded
            }
            now = [each for each in chosen if each[0].slot == t and each[0].unit in (NO_UNIT, *buses)]
            tie = next((pickup for pickup, _ in now if not pickup.is_island), None)
            grid, injections = self._grid(
                t, slot, tie, {u: (bus, plan.grid_kw[u, t]) for u, bus in buses.items()}
            )
            islands = []
            for pickup, share in now:
                if pickup.is_island:
                    followers = {
                        u: Injection(self._units[u].name, bus, float(plan.follow_kw[u, t]) / share)
                        for u, bus in buses.items()
                        if u != pickup.unit and self._feeder.graph.block_of[bus] in pickup.part.blocks
                    }
                    if island := self._island(slot, pickup, share * slot.hours, followers):
                        islands.append(island)
            self.advance(slot, grid, injections, islands, driving_kwh)

    def advance(
        self,
        slot: OutageSlot,
        grid: BlockTree | None,
        injections: tuple[Injection, ...] = (),
        islands: Sequence[_Island] = (),
        driving_kwh: dict[str, float] | None = None,
    ) -> None:
        """Add the periods of `slot`, in which the sources feed `grid`, or the normal feeder if it is None."""
        contingency = self._feeder.contingency
        driving_kwh = dict(driving_kwh or {})
        gone_hours = 0.0
        for until in sorted({slot.hours, *(island.hours for island in islands)}):
            running = [island for island in islands if island.hours >= until]
            configuration = Configuration()
            blocks = self._feeder.warned if grid is None else frozenset()
            if grid is not None:
                energised = grid.joined(*(island.part for island in running))
                configuration = configuration_of(contingency, energised, contingency.tripped)
                blocks = energised.blocks
            following = (*injections, *(each for island in running for each in island.followers))
            kw = {each.unit: each.kw for each in following} | {each.former.unit: each.kw for each in running}
            hours = until - gone_hours
            self._kwh = {
                unit.name: unit.after(self._kwh[unit.name], kw.get(unit.name, 0.0), hours)
                - driving_kwh.pop(unit.name, 0.0)
                for unit in self._units
            }
            formers = tuple(island.former for island in running)
            configuration = replace(configuration, formers=formers, injections=following)
            period = Period(slot.hour + gone_hours, hours, slot.step, configuration, self._kwh)
            self.served.append(SuppliedPeriod(period, blocks))
            gone_hours = until

    def _depart(
        self, t: int, slot: OutageSlot, trips: Sequence[Trips], plan: RestorationPlan
    ) -> dict[str, float]:
        """The kWh of the trips that begin now, by unit. A truck that lacks them takes no further part."""
        driving_kwh = {}
        for u, unit in enumerate(self._units):
            for trip in plan.trips[u][trips[u].slot[plan.trips[u]] == t].tolist():
                kwh = float(trips[u].km[trip]) * unit.storage.kwh_per_km
                if kwh and unit.after(self._kwh[unit.name], 0, slot.hours) - kwh < unit.min_kwh - SLACK_KWH:
                    self._stranded.add(u)
                if u not in self._stranded:
                    driving_kwh[unit.name] = kwh
                    self.trips.append((u, trip))
        return driving_kwh

    def _grid(
        self, t: int, slot: OutageSlot, tie: PickupOffer | None, charging: dict[int, tuple[str, float]]
    ) -> tuple[BlockTree | None, tuple[Injection, ...]]:
        """What the sources feed, and the units on it. `charging` has each one's bus and planned kW."""
        feeder = self._feeder
        part = None if slot.is_warning else feeder.stages[slot.has_crews].live
        helping: tuple[Injection, ...] = ()
        if tie and tie.unit == NO_UNIT:
            part = tie.part
        elif tie and self._can_give(self._units[tie.unit], tie.help_kw, slot.hours, slot.hours):
            part = tie.part
            helping = (Injection(self._units[tie.unit].name, tie.bus, tie.help_kw),)
        blocks = feeder.warned if part is None else part.blocks
        wanted = {}
        for u, (bus, kw) in charging.items():
            unit = self._units[u]
            least_kw, _ = unit.limits_kw(self._kwh[unit.name], slot.hours, slot.hours)
            kw = float(min(unit.kw if kw > unit.kw - NO_KW else kw, -least_kw))
            if kw > NO_KW and feeder.graph.block_of[bus] in blocks:
                wanted[u] = Injection(unit.name, bus, -kw)

        share = feeder.charging_share(slot.step, part, tuple(wanted.values()), helping) if wanted else 1.0
        if share < 1:
            for u, each in wanted.items():
                self._charge_limits[u, each.bus, t] = -share * each.kw
        return part, (*helping, *(each._replace(kw=share * each.kw) for each in wanted.values() if share))

    def _can_give(self, unit: Responder, kw: float, slot_hours: float, hours: float) -> bool:
        _, most_kw = unit.limits_kw(self._kwh[unit.name], slot_hours, hours)
        return kw <= most_kw + SLACK_KWH / hours

    def _island(
        self, slot: OutageSlot, pickup: PickupOffer, hours: float, planned: dict[int, Injection]
    ) -> _Island | None:
        """The island of `pickup` for up to `hours`, with the followers `planned`; None if it cannot be run."""
        unit = self._units[pickup.unit]
        key = (slot.step, pickup.part, unit, pickup.bus)
        if not self._records.is_known(*key):
            self._records.probe(*key, [self._units[u] for u in planned])
        needs = self._records.needs(*key)
        if needs.objection:
            return None
        former, followers, flow = self._balanced(
            slot, pickup, hours, planned if needs.takes_followers else {}
        )
        if flow.objection or is_overloaded(unit, flow):
            self._learn_from_failure(slot, pickup, flow, followers)
            return None
        least_kw, most_kw = unit.limits_kw(self._kwh[unit.name], slot.hours, hours)
        is_short = not self._can_give(unit, flow.kw, slot.hours, hours)
        is_overfilled = flow.kw < least_kw - SLACK_KWH / hours
        need_kw = flow.kw + flow.pv_kw + sum(each.kw for each in followers)
        if followers or needs.pv_kw:  # its losses change with the plan, which must not keep falling short
            need_kw = max(need_kw + abs(need_kw) * self._margin, needs.need_kw)
        self._records.correct(*key, replace(needs, need_kw=need_kw))
        if is_overfilled:
            self._records.correct(*key, replace(needs, objection="its own generation exceeds its load"))
            return None
        if is_short:
            hours *= most_kw / flow.kw
            if not self._is_divisible or hours < SAME_HOUR:
                return None
        return _Island(pickup.part, former, followers, flow.kw, hours)

    def _balanced(
        self, slot: OutageSlot, pickup: PickupOffer, hours: float, planned: dict[int, Injection]
    ) -> tuple[Former, tuple[Injection, ...], PartFlow]:
        """The plants give all that the former can take. The followers leave their plan only to relieve it."""
        unit = self._units[pickup.unit]
        key = (slot.step, pickup.part, unit, pickup.bus)
        needs = self._records.needs(*key)
        least_kw, most_kw = unit.limits_kw(self._kwh[unit.name], slot.hours, hours)
        least_kw = max(least_kw, needs.least_kw)
        most_kw = min(most_kw, needs.most_kw)
        others = [self._units[u] for u in planned]
        limits = [other.limits_kw(self._kwh[other.name], slot.hours, hours) for other in others]
        low_kw, high_kw = np.reshape(limits, (-1, 2)).T
        kw = np.clip([each.kw for each in planned.values()], low_kw, high_kw)
        kvar = np.zeros(len(others))
        pv_kw = min(max(needs.need_kw - kw.sum() - least_kw, 0.0), needs.pv_kw)
        for _ in range(MOST_ADJUSTMENTS):
            followers = tuple(
                each._replace(kw=float(own_kw), kvar=float(own_kvar))
                for each, own_kw, own_kvar in zip(planned.values(), kw, kvar, strict=True)
                if max(abs(own_kw), abs(own_kvar)) > NO_KW
            )
            former, flow = self._records.solve(*key, float(pv_kw), followers)
            if flow.objection:
                break
            spare_kvar = [
                max(other.kva**2 - own_kw**2, 0) ** 0.5 * other.storage.reactive
                for other, own_kw in zip(others, kw, strict=True)
            ]
            was = (pv_kw, *kw, *kvar)
            slack_kw = SLACK_KWH / hours
            if flow.kw > most_kw + slack_kw or flow.kw < least_kw - slack_kw:
                excess_kw = flow.kw - (most_kw if flow.kw > most_kw else least_kw)
                excess_kw = OVERSHOOT * excess_kw + np.sign(excess_kw) * NO_KW
                pv_change_kw = min(max(excess_kw, -pv_kw), needs.pv_kw - pv_kw)
                pv_kw += pv_change_kw
                kw = _shared(kw, excess_kw - pv_change_kw, low_kw, high_kw)
                kvar = np.zeros(len(others))
            elif is_overloaded(unit, flow):
                kvar = _shared(kvar, flow.kvar, -np.array(spare_kvar), np.array(spare_kvar))
            if was == (pv_kw, *kw, *kvar):
                break
        return former, followers, flow

    def _learn_from_failure(
        self, slot: OutageSlot, pickup: PickupOffer, flow: PartFlow, followers: tuple[Injection, ...]
    ) -> None:
        """Narrow what the island may do, so that no plan fails in the same way again."""
        unit = self._units[pickup.unit]
        key = (slot.step, pickup.part, unit, pickup.bus)
        needs = self._records.needs(*key)
        if not flow.objection:
            need_kw = flow.kw + flow.pv_kw + sum(each.kw for each in followers)
            needs = within_kva(replace(needs, need_kw=need_kw), unit, flow, True)
        elif flow.kw < -NO_KW and flow.pv_kw > NO_KW:
            needs = replace(needs, least_kw=flow.kw / 2 if needs.least_kw == -unit.kw else 0.0)
        elif followers and not needs.needs_followers:
            needs = replace(needs, takes_followers=False)
        if needs == self._records.needs(*key) or (needs.needs_followers and not followers):
            needs = replace(needs, objection=flow.objection or "it is beyond the unit's rating")
        self._records.correct(*key, needs)


def _shared(values: np.ndarray, change: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """`values` with as much of `change` added to their sum as their limits allow, in proportion to their room."""
    room = (high if change > 0 else low) - values
    total = room.sum()
    return np.asarray(values + room * min(change / total, 1.0)) if abs(total) > NO_KW else values
