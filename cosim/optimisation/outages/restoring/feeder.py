"""The feeder in one contingency: its blocks' loads and sun by step, and its parts solved in OpenDSS.

An island does not feel the rest of the feeder. So each part is solved with the others dark, and one solve
serves every outage and period that has the same part.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cosim.opendss.islands.configuration import Configuration, Former, Injection, OutageFlow, PartFlow
from cosim.opendss.islands.flows import OutageFlows
from cosim.optimisation.outages.restoring.slots import OutageSlot
from cosim.optimisation.outages.restoring.switching import BlockTree, SwitchingStage, configuration_of
from cosim.simulation.outages.contingency import Contingency
from cosim.simulation.system import System
from cosim_controllers.arrays import Bools, Floats

LARGE_FEEDER_POINTS = 1500  # of voltage: with more, a power flow costs more than a solve of the program
CHARGING_TRIALS = 7  # each halves the doubt about the most that the feeder can give
LEAST_KW = 1e-6  # a load that draws nothing still has customers who would like supply


class BlockPowers(NamedTuple):
    """By block, in one step."""

    load_kw: Floats  # less what the script's generators give
    pv_kw: Floats
    value: Floats  # of an hour's supply


class OutageFeeder:
    """It remembers what does not depend on the outage's start."""

    def __init__(self, system: System, flows: OutageFlows, values: Floats, contingency: Contingency) -> None:
        """`values` are those of a kWh, by `network.loads`."""
        self.system = system
        self.flows = flows
        self.values = values
        self.contingency = contingency
        self.graph = contingency.graph
        self.is_large = len(system.network.points) > LARGE_FEEDER_POINTS
        self.stages = {has_crews: SwitchingStage(contingency, has_crews) for has_crews in (False, True)}
        self.block_of_load = np.zeros(len(values), np.int64)
        for number, block in enumerate(self.graph.blocks):
            self.block_of_load[list(block.loads)] = number
        self.loaded = frozenset(self.block_of_load.tolist())
        self._normal: dict[int, OutageFlow] = {}
        self._sums: dict[tuple[int, frozenset[int]], tuple[float, float]] = {}
        self._powers: dict[int, BlockPowers] = {}

    def is_hurried(self, is_divisible: bool) -> bool:
        """Whether this is one of a year's thousand failures on a large feeder, which get a narrower search."""
        return self.is_large and is_divisible

    @cached_property
    def warned(self) -> frozenset[int]:
        """The blocks that are live in the warning."""
        return frozenset(self.graph.block_of[bus] for bus in self.system.network.buses)

    def live_in(self, slot: OutageSlot) -> frozenset[int]:
        """The blocks that have their normal supply."""
        return self.warned if slot.is_warning else self.stages[slot.has_crews].live.blocks

    def mask(self, blocks: Collection[int]) -> Bools:
        """By block, whether it is one of `blocks`."""
        mask = np.zeros(len(self.graph.blocks), bool)
        mask[list(blocks)] = True
        return mask

    def powers(self, step: int) -> BlockPowers:
        if step not in self._powers:
            count = len(self.graph.blocks)
            load_kw = self.normal(step).load_kw
            worth = np.maximum(load_kw, LEAST_KW) * self.values
            pv_kw = np.zeros(count)
            for bus, kw in self.flows.available_pv(step).items():
                pv_kw[self.graph.block_of[bus]] += kw
            net_kw = np.bincount(self.block_of_load, load_kw, count).astype(float)
            for bus, kw in self.flows.generation(step).items():
                net_kw[self.graph.block_of[bus]] -= kw
            self._powers[step] = BlockPowers(
                load_kw=net_kw,
                pv_kw=pv_kw,
                value=np.bincount(self.block_of_load, worth, count).astype(float),
            )
        return self._powers[step]

    def normal(self, step: int) -> OutageFlow:
        if step not in self._normal:
            self._normal[step] = self.flows.normal(step)
        return self._normal[step]

    def load_and_sun_kw(self, step: int, blocks: frozenset[int]) -> tuple[float, float]:
        """The demand of `blocks`, and what their plants could give."""
        if (step, blocks) not in self._sums:
            powers = self.powers(step)
            own = sorted(blocks)
            self._sums[step, blocks] = (float(powers.load_kw[own].sum()), float(powers.pv_kw[own].sum()))
        return self._sums[step, blocks]

    def value(self, step: int, blocks: Collection[int]) -> float:
        """Of an hour's supply to `blocks`."""
        return float(self.powers(step).value[sorted(blocks)].sum())

    def grid_objection(
        self, step: int, part: BlockTree | None, injections: tuple[Injection, ...] = ()
    ) -> str:
        """Why the sources cannot feed `part`, or the normal feeder if it is None; empty if they can."""
        if part is None:
            return _objection(self.flows.solve(step, Configuration(injections=injections)))
        configuration = replace(configuration_of(self.contingency, part), injections=injections)
        flow = self.flows.solve(step, configuration)
        return _objection(flow) or self._left_dark(step, part, flow)

    def charging_share(
        self,
        step: int,
        part: BlockTree | None,
        charging: tuple[Injection, ...],
        others: tuple[Injection, ...] = (),
    ) -> float:
        """How much of `charging` the sources can add to `part`, which is known to pass with just `others`."""
        passing = 0.0
        failing = share = 1.0
        for _ in range(CHARGING_TRIALS // (2 if self.is_large else 1)):
            lowered = (each._replace(kw=share * each.kw) for each in charging)
            if self.grid_objection(step, part, (*others, *lowered)):
                failing = share
            else:
                passing = share
            if passing == failing:
                break
            share = (passing + failing) / 2
        return passing

    def island(
        self, step: int, part: BlockTree, former: Former, followers: tuple[Injection, ...] = ()
    ) -> PartFlow:
        """The flow in the island `part`."""
        configuration = configuration_of(self.contingency, part)
        configuration = replace(configuration, formers=(former,), injections=followers)
        flow = self.flows.solve_part(step, configuration, former.bus)
        (island,) = flow.parts
        return island._replace(objection=island.objection or self._left_dark(step, part, flow))

    def _left_dark(self, step: int, part: BlockTree, flow: OutageFlow) -> str:
        is_wanted = self.mask(part.blocks)[self.block_of_load] & self.normal(step).is_served
        return "some of its loads get no supply" if np.any(is_wanted & ~flow.is_served) else ""


def _objection(flow: OutageFlow) -> str:
    return next((part.objection for part in flow.parts if part.objection), "")
