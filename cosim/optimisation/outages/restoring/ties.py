"""What the live feeder can pick up through its ties in one step, found by trial in OpenDSS."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

from cosim.opendss.islands.configuration import Injection
from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.switching import BlockTree, SwitchingStage

MOST_TRIED = 150  # ways to switch: up to so many are all tried, and of more only those met in greedy growth
MOST_GROWTHS = 6  # each from another tie
MOST_HELPED = 3  # parts that one unit is offered to help with
HALVINGS = 7  # of the power with which a unit helps a tie


class Transfers(NamedTuple):
    """Confirmed in one step. Each part holds the live feeder too."""

    parts: tuple[BlockTree, ...]  # the best first; the live feeder alone is among them
    is_whole: bool  # whether the first serves all that the ties reach
    is_complete: bool  # whether no way to switch was left untried


class TieSearch:
    """For one stage of one contingency. It remembers what it has found."""

    def __init__(self, feeder: OutageFeeder, stage: SwitchingStage, lightest_step: Callable[[], int]) -> None:
        """`lightest_step` gives the step of the case with the least net load."""
        self._feeder = feeder
        self._stage = stage
        self._lightest_step = lightest_step
        self.whole = stage.spanning(stage.live, feeder.loaded)
        self.transfers = cache(self._transfers)
        self.helped = cache(self._helped)
        self._all_trees = cache(self._list_trees)

    def _transfers(self, step: int) -> Transfers:
        """With no help from storage."""
        live = self._stage.live
        if self.whole == live or self._passes(step, None, self.whole):
            return Transfers(tuple(dict.fromkeys([self.whole, live])), True, True)
        found, is_complete = self._search(step, live, partial(self._passes, step, None))
        parts = self._best_first(step, [live, *found])
        is_whole = self.whole.blocks & self._feeder.loaded <= parts[0].blocks
        return Transfers(parts, is_whole, is_complete or is_whole)

    def _helped(self, step: int, unit: Injection) -> list[tuple[BlockTree, float]]:
        """The parts that pass only if `unit` discharges, at most at its `kw`, each with the least kW that do."""
        unhelped = self.transfers(step).parts
        best = self._feeder.value(step, unhelped[0].blocks)
        block = self._feeder.graph.block_of[unit.bus]

        def passes(part: BlockTree) -> bool:
            return part in unhelped or (block in part.blocks and self._passes(step, unit, part))

        found, _ = self._search(step, self._stage.live, passes)
        better = [part for part in found if self._feeder.value(step, part.blocks) > best]
        distinct = {part.blocks: part for part in reversed(self._best_first(step, better))}
        best_few = list(distinct.values())[-MOST_HELPED:]
        return [(part, self._least_help(step, unit, part)) for part in best_few]

    def _least_help(self, step: int, unit: Injection, part: BlockTree) -> float:
        failing_kw = 0.0
        passing_kw = unit.kw
        for _ in range(HALVINGS):
            kw = (failing_kw + passing_kw) / 2
            if self._passes(step, unit._replace(kw=kw), part):
                passing_kw = kw
            else:
                failing_kw = kw
        return passing_kw

    def _passes(self, step: int, unit: Injection | None, part: BlockTree) -> bool:
        """On a large feeder, what fails at the lightest load is not tried at any other."""
        feeder = self._feeder
        injections = (unit,) if unit else ()
        if feeder.is_large and feeder.grid_objection(self._lightest_step(), part, injections):
            return False
        return not feeder.grid_objection(step, part, injections)

    def _search(
        self, step: int, live: BlockTree, passes: Callable[[BlockTree], bool]
    ) -> tuple[list[BlockTree], bool]:
        trees = self._all_trees()
        if trees is not None:
            return [part for part in trees if passes(part)], True
        found: list[BlockTree] = []
        for first in self._best_branches(step, live)[:MOST_GROWTHS]:
            if passes(live.joined(first)):
                found += self._grown(step, live.joined(first), passes)
        return list(dict.fromkeys(found)), False

    def _list_trees(self) -> list[BlockTree] | None:
        """Every way to feed more than the live part; None if they are too many to try."""
        room = 1 + (MOST_GROWTHS if self._feeder.is_large else MOST_TRIED)

        def narrow(level: list[BlockTree]) -> list[BlockTree]:
            nonlocal room
            room -= len(level)
            return level if room >= 0 else []

        trees, is_complete = self._stage.trees(self._stage.live, self._feeder.loaded, lambda _: True, narrow)
        return trees[1:] if is_complete else None

    def _grown(self, step: int, part: BlockTree, passes: Callable[[BlockTree], bool]) -> list[BlockTree]:
        """`part`, and each part that passes on the way as it takes one branch after another."""
        found = [part]
        refused: set[BlockTree] = set()
        while branch := next((each for each in self._best_branches(step, part) if each not in refused), None):
            if passes(part.joined(branch)):
                part = part.joined(branch)
                found.append(part)
            else:
                refused.add(branch)
        return found

    def _best_branches(self, step: int, part: BlockTree) -> list[BlockTree]:
        branches = self._stage.branches(part, self._feeder.loaded)
        return sorted(branches, key=lambda branch: -self._feeder.value(step, branch.blocks))

    def _best_first(self, step: int, parts: list[BlockTree]) -> tuple[BlockTree, ...]:
        def rank(part: BlockTree) -> tuple[float, int]:
            return -self._feeder.value(step, part.blocks & self._feeder.loaded), self._stage.ties_in(part)

        return tuple(sorted(parts, key=rank))
