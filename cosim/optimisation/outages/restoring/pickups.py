"""The pickups on offer in an outage, and what OpenDSS has shown about its islands."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cosim.opendss.islands.configuration import Former, Injection, PartFlow
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.switching import BlockTree, SwitchingStage
from cosim.optimisation.outages.restoring.units import Responder
from cosim_controllers.restoration.problem import NO_UNIT

MOST_ISLANDS = 64  # from one stop: up to so many are all offered
BEAM_WIDTH = 4  # of more, so many of each size
VOLTAGE_RELIEF = 0.85  # an island's loads may draw this share of their demand, where it has a lower voltage
RATING_SLACK = 1e-9
KVA_MARGIN = 0.999
KVAR_DOUBT = 1.2  # another stop or other switches change the kvar of the same blocks by less than this factor
FAR_BEYOND_KVA = "its reactive power is far beyond the rating"
PV_STEPS = (1.0, 0.5, 0.0)  # the shares of the wanted PV that are tried, while OpenDSS objects


class PickupOffer(NamedTuple):
    """A part to energise in one slot."""

    slot: int
    part: BlockTree  # through ties, it holds the live feeder too
    is_island: bool
    unit: int = NO_UNIT  # the former, or the unit that helps the ties
    bus: str = ""
    help_kw: float = 0.0


@dataclass(frozen=True)
class IslandNeeds:
    """An island in one step: estimated, and then corrected by each of its power flows."""

    need_kw: float  # load and losses
    pv_kw: float
    least_kw: float  # of its former
    most_kw: float
    takes_followers: bool = True
    needs_followers: bool = False  # whether it has failed with its former alone, in a way that they may mend
    objection: str = ""


class IslandRecords:
    """What one restoration has learnt about its islands."""

    def __init__(self, feeder: OutageFeeder) -> None:
        self._feeder = feeder
        self._known: dict[tuple[int, BlockTree, str, str], IslandNeeds] = {}
        self._beyond_kva: set[tuple[int, frozenset[int], str]] = set()
        self._seen: dict[tuple[BlockTree, str, str], tuple[float, IslandNeeds]] = {}

    def is_known(self, step: int, part: BlockTree, unit: Responder, bus: str) -> bool:
        return (step, part, unit.name, bus) in self._known

    def needs(self, step: int, part: BlockTree, unit: Responder, bus: str) -> IslandNeeds:
        """Of the island `part`, formed by `unit` at `bus`. Until it is solved, it is taken to have no losses."""
        if known := self._known.get((step, part, unit.name, bus)):
            return known
        load_kw, sun_kw = self._feeder.load_and_sun_kw(step, part.blocks)
        if (step, part.blocks, unit.name) in self._beyond_kva:
            return IslandNeeds(load_kw, sun_kw, -unit.kw, unit.kw, objection=FAR_BEYOND_KVA)
        if self._feeder.is_large and (seen := self._seen.get((part, unit.name, bus))):
            seen_kw, needs = seen  # in another step. Its losses and its kVA for a kW are much the same in all
            objection = needs.objection if load_kw >= seen_kw else ""
            return replace(
                needs, need_kw=needs.need_kw * load_kw / seen_kw, pv_kw=sun_kw, objection=objection
            )
        return IslandNeeds(load_kw, sun_kw, -unit.kw, unit.kw)

    def sun_kw(self, step: int, part: BlockTree) -> float:
        """What the plants in `part` could give."""
        return self._feeder.load_and_sun_kw(step, part.blocks)[1]

    def correct(self, step: int, part: BlockTree, unit: Responder, bus: str, needs: IslandNeeds) -> None:
        self._known[step, part, unit.name, bus] = needs
        load_kw, _ = self._feeder.load_and_sun_kw(step, part.blocks)
        if load_kw > 0:
            self._seen[part, unit.name, bus] = (load_kw, needs)

    def solve(
        self,
        step: int,
        part: BlockTree,
        unit: Responder,
        bus: str,
        pv_kw: float,
        followers: tuple[Injection, ...] = (),
    ) -> tuple[Former, PartFlow]:
        """The island with its plants held to `pv_kw` in all."""
        sun_kw = self.sun_kw(step, part)
        former = Former(unit.name, bus, pv_kw / sun_kw if pv_kw < sun_kw else 1.0)
        return former, self._feeder.island(step, part, former, followers)

    def probe(
        self, step: int, part: BlockTree, unit: Responder, bus: str, followers: Sequence[Responder]
    ) -> None:
        """Solve the island with its former alone, and with as much PV as its load takes.

        `followers` are the units that might join it.
        """
        needs = IslandNeeds(*self._feeder.load_and_sun_kw(step, part.blocks), -unit.kw, unit.kw)
        wanted_kw = max(min(needs.pv_kw, needs.need_kw), 0)
        for share in PV_STEPS if wanted_kw else PV_STEPS[:1]:
            _, flow = self.solve(step, part, unit, bus, share * wanted_kw)
            if not flow.objection:
                break
        if not flow.objection:
            pv_kw = needs.pv_kw if share == 1 else share * wanted_kw
            needs = within_kva(replace(needs, need_kw=flow.kw + flow.pv_kw, pv_kw=pv_kw), unit, flow, False)
            spare_kvar = sum(each.kva for each in followers if each.storage.reactive)
            if needs.objection and spare_kvar and abs(flow.kvar) < unit.kva + spare_kvar:
                needs = replace(needs, objection="", needs_followers=True)
            elif abs(flow.kvar) > KVAR_DOUBT * (unit.kva + spare_kvar):
                needs = replace(needs, objection=FAR_BEYOND_KVA)
                self._beyond_kva.add((step, part.blocks, unit.name))
        elif followers:
            needs = replace(needs, needs_followers=True)
        else:
            needs = replace(needs, objection=flow.objection)
        self.correct(step, part, unit, bus, needs)


def is_overloaded(unit: Responder, flow: PartFlow) -> bool:
    """Whether `unit` cannot form the island `flow`."""
    return max(abs(flow.kw) / unit.kw, flow.kva_needed / unit.kva) > 1 + RATING_SLACK


def within_kva(needs: IslandNeeds, unit: Responder, flow: PartFlow, has_failed: bool) -> IslandNeeds:
    """`needs` with the former's kW held to what its kVA leaves, going by the worst phase in `flow`.

    `has_failed` says that a plan has come to grief on this flow, and so the limit gets a margin.
    """
    if flow.kva_needed <= unit.kva * (1 + RATING_SLACK):
        return needs
    squared_kw = flow.kw**2 - (flow.kva_needed**2 - unit.kva**2)
    if squared_kw <= 0:
        return replace(needs, objection=f"it needs {flow.kva_needed:.0f} kVA")
    limit_kw = squared_kw**0.5 * (KVA_MARGIN if has_failed else 1)
    return replace(needs, least_kw=max(needs.least_kw, -limit_kw), most_kw=min(needs.most_kw, limit_kw))


def islands_from(
    feeder: OutageFeeder,
    stage: SwitchingStage,
    block: int,
    steps: Sequence[int],
    most_kw: float,
    with_units: Collection[int],
) -> tuple[list[BlockTree], bool]:
    """The islands round `block` that `most_kw` might carry in one of `steps`, and whether those are all.

    `with_units` are the blocks where another unit may stand.
    """
    powers = [feeder.powers(step) for step in steps]
    pv_kw = np.array([each.pv_kw for each in powers])
    load_kw = VOLTAGE_RELIEF * np.array([each.load_kw for each in powers])
    value = np.sum([each.value for each in powers], axis=0)
    supply_kw = most_kw + pv_kw[:, sorted(stage.zones)].sum(axis=1)
    useful = feeder.loaded.union(with_units, np.flatnonzero(pv_kw.any(axis=0)).tolist())
    room = MOST_ISLANDS

    def fits(part: BlockTree) -> bool:
        return bool(np.any(load_kw[:, sorted(part.blocks)].sum(axis=1) <= supply_kw))

    def all_or_none(level: list[BlockTree]) -> list[BlockTree]:
        nonlocal room
        room -= len(level)
        return level if room >= 0 else []

    def beam(level: list[BlockTree]) -> list[BlockTree]:
        """Half for their value, which counts where power is short, and half for their value for a kWh."""
        worth = np.array([value[sorted(part.blocks)].sum() for part in level])
        net_kw = np.array([(load_kw - pv_kw)[:, sorted(part.blocks)].sum() for part in level])
        by_worth = np.argsort(-worth, kind="stable")[: BEAM_WIDTH // 2]
        by_density = np.lexsort((net_kw, np.round(net_kw / np.maximum(worth, 1e-9), 6)))[: BEAM_WIDTH // 2]
        return [level[k] for k in sorted({*by_worth, *by_density})]

    root = stage.zones[block]
    parts, is_complete = stage.trees(root, useful, fits, all_or_none)
    if not is_complete:
        smallest = [] if feeder.is_large else parts
        parts, _ = stage.trees(root, useful, fits, beam)
        parts = list(dict.fromkeys([*smallest, *parts, stage.spanning(root, useful)]))
    return [
        part for part in parts if np.any((load_kw - pv_kw)[:, sorted(part.blocks)].sum(axis=1) <= most_kw)
    ], is_complete
