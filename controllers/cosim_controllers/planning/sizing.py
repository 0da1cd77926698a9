"""Sizes a plan down to the edge of the band: a pattern search along the boundary of the plans that hold.

    minimise    yearly cost(buses, kW, hours)
    subject to  offset(buses, kW, hours) <= tolerance

The swarm ranks plans on a model, and by then misses the edge by a few per cent either way. Here every plan is
tried on the feeder itself. A plan that holds is shrunk by bisection until it only just holds. Rivals are then
tried with slightly less capital: other buses, and other splits between units and between power and energy. One
trial tells whether a rival is cheaper, and only a rival that holds is bisected in its turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from cosim_controllers.arrays import Floats
from cosim_controllers.planning.choices import Score

# Steps are changes in the logarithm of a size, so 0.08 is about 8 %.
FIRST_STEP = 0.08  # large enough that the change in capital shows through the dispatch's scatter in cost
PRECISION = 0.003
# With regulators a dispatch can fail at one size and hold at a smaller one, so the edge is looked past.
LOOK_PAST = 0.01
EXCHANGE_STEPS = (0.64, 0.32, 0.16, 0.08, 0.04)
WHOLE_RANGE = 30.0  # a step that takes any size to the end of its range
UNDERCUT = 0.995  # a rival's capital over the best plan's
SCREENING_STEP = 0.15  # buses are compared this far below the edge, where their offsets are above 0
NEAR_MISSES = 3
DIGITS = 4
# The most plans tried: this many, and as many again for each size that is free.
TRIALS = 20


class Size(NamedTuple):
    kw: float
    hours: float


# How the logarithms of a unit's sizes move when it grows as a whole, in power alone, and in energy alone.
WHOLE = Size(kw=1.0, hours=0.0)
POWER = Size(kw=1.0, hours=-1.0)
ENERGY = Size(kw=0.0, hours=1.0)


class Design(NamedTuple):
    sites: tuple[int, ...]  # each unit's bus, by its number among the candidates
    sizes: tuple[Size, ...]


def moved(design: Design, steps: Floats, lowest: Floats, highest: Floats, digits: int = DIGITS) -> Design:
    """`design` with each size multiplied by exp(step), rounded, and kept within its range."""
    before = np.array(design.sizes)
    rounded = [[float(f"{size:.{digits}g}") for size in unit] for unit in before * np.exp(steps)]
    sizes = np.clip(np.where(steps == 0, before, rounded), lowest, highest)
    return Design(design.sites, tuple(Size(*size) for size in sizes.tolist()))


class _OutOfTrialsError(Exception):
    pass


@dataclass
class Sizer:
    lowest: Floats  # (units, 2): kW and hours; equal to `highest` where a size is given
    highest: Floats
    tolerance: float
    capital: Callable[[Design], float]
    evaluate: Callable[[Design], Score]  # on the feeder; the offset is infinite if it cannot be solved
    other_sites: Callable[[Design], list[tuple[int, ...]]]  # the most promising, at these sizes
    scores: dict[Design, Score]  # to begin with, the plans already tried on the feeder
    on_progress: Callable[[int, int], None] = lambda done, total: None
    trials: int = field(default=0, init=False)

    def search(self) -> bool:
        """Adds to `scores`. Says whether the search ended by itself, before its trials ran out."""
        if not self._free.any():
            return True
        try:
            self._search()
        except _OutOfTrialsError:
            return False
        finally:
            self.on_progress(1, 1)
        return True

    def _search(self) -> None:
        misses = sorted(
            (design for design in self.scores if not self._holds(design)), key=self.scores.__getitem__
        )
        if not any(map(self._holds, self.scores)):
            grown = (self._moved(miss, self._all, WHOLE_RANGE) for miss in _one_for_each_site(misses))
            if not any(map(self._holds, grown)):
                return
        at_edge = self._shrink(self.best, self._all)
        cheaper = [miss for miss in misses if self.scores[miss].cost < self.scores[self.best].cost]
        for miss in _one_for_each_site(cheaper):
            self._challenge(self._undercutting(miss, self._all))
        directions = self._directions()
        if len(directions) > 1:
            for direction in directions:
                self._shrink(self.best, direction, LOOK_PAST if at_edge else FIRST_STEP)
        if not self._smaller_is_cheaper():
            return
        self._try_other_sites()
        before = self.best
        for step in EXCHANGE_STEPS:
            has_gained = True
            while has_gained:
                has_gained = any(map(self._challenge, self._exchanges(step)))
        if self.best != before:
            self._try_other_sites()

    @property
    def _free(self) -> np.ndarray:
        return self.highest > self.lowest

    @property
    def _all(self) -> Floats:
        """The direction in which every free size grows."""
        return self._free.astype(float)

    @property
    def best(self) -> Design:
        """The cheapest plan that holds. There must be one."""
        return min(filter(self._holds, self.scores), key=lambda design: self.scores[design].cost)

    def _holds(self, design: Design) -> bool:
        return self._score(design).offset <= self.tolerance

    def _is_dearer(self, design: Design, other: Design) -> bool:
        return self._score(design).cost > self._score(other).cost

    def _score(self, design: Design) -> Score:
        if design not in self.scores:
            budget = TRIALS * (1 + int(self._free.sum()))
            if self.trials == budget:
                raise _OutOfTrialsError
            self.on_progress(self.trials, budget)
            self.trials += 1
            self.scores[design] = self.evaluate(design)
        return self.scores[design]

    def _smaller_is_cheaper(self) -> bool:
        """It is not where storage earns more than it costs. The band then does not set the sizes."""
        best = self.best
        smaller = [
            design
            for design in self.scores
            if design.sites == best.sites and self.capital(design) < self.capital(best)
        ]
        return any(self._is_dearer(best, design) for design in smaller)

    def _moved(self, design: Design, direction: Floats, step: float, digits: int = DIGITS) -> Design:
        return moved(design, step * direction, self.lowest, self.highest, digits)

    def _shrink(self, start: Design, direction: Floats, stride: float = FIRST_STEP) -> bool:
        """From a plan that holds, as far as shrinking saves money. Says whether that is the edge."""
        held = 0.0

        def at(step: float) -> Design:
            return self._moved(start, direction, -step)

        while True:
            while self._holds(at(held + stride)):
                is_dearer = self._is_dearer(at(held + stride), at(held))
                if at(held + stride) == at(held) or (is_dearer and stride >= FIRST_STEP):
                    return False
                held += stride
                stride *= 2
            failed = held + stride
            smaller = [at(failed), at(held + stride / 2)]
            if stride >= FIRST_STEP and all(self._is_dearer(design, at(held)) for design in smaller):
                return False
            while failed - held > PRECISION:
                middle = (held + failed) / 2
                if self._holds(at(middle)):
                    held = middle
                else:
                    failed = middle
            stride = LOOK_PAST
            if not self._holds(at(held + stride)):
                return True

    def _undercutting(self, design: Design, direction: Floats) -> Design:
        """`design`, moved until its capital is just below the best plan's, or as near as the ranges allow."""
        target = UNDERCUT * self.capital(self.best)

        def surplus(step: float) -> float:
            return self.capital(self._moved(design, direction, step, digits=12)) - target

        if surplus(WHOLE_RANGE) <= 0:
            return self._moved(design, direction, WHOLE_RANGE)
        if surplus(-WHOLE_RANGE) >= 0:
            return design
        return self._moved(design, direction, brentq(surplus, -WHOLE_RANGE, WHOLE_RANGE, xtol=1e-6))

    def _challenge(self, rival: Design) -> bool:
        """Whether `rival`, or a smaller one like it, becomes the best plan."""
        before = self.best
        if rival in self.scores or self.capital(rival) >= self.capital(before):
            return False
        if self._holds(rival):
            self._shrink(rival, self._all)
        return self.best != before

    def _try_other_sites(self) -> None:
        while True:
            best = self.best
            promising = self.other_sites(self._moved(best, self._all, -SCREENING_STEP))
            rivals = (self._undercutting(Design(sites, best.sizes), self._all) for sites in promising)
            if not any(map(self._challenge, rivals)):
                return

    def _direction(self, unit: int, way: Size) -> Floats:
        direction = np.zeros(self.lowest.shape)
        direction[unit] = way
        return direction

    def _whole_units(self) -> list[Floats]:
        return [
            self._direction(unit, WHOLE if kw_is_free else ENERGY)
            for unit, (kw_is_free, hours_are_free) in enumerate(self._free)
            if kw_is_free or hours_are_free
        ]

    def _power_and_energy(self) -> list[list[Floats]]:
        """Both directions of each unit in which both are free."""
        units = np.flatnonzero(self._free.all(axis=1)).tolist()
        return [[self._direction(unit, POWER), self._direction(unit, ENERGY)] for unit in units]

    def _directions(self) -> list[Floats]:
        return self._whole_units() + [direction for pair in self._power_and_energy() for direction in pair]

    def _exchanges(self, step: float) -> Iterator[Design]:
        """The best plan with one part smaller, and nearly all that this saves spent on another."""
        best = self.best
        for parts in [*self._power_and_energy(), self._whole_units()]:
            for shrinking, growing in permutations(parts, 2):
                smaller = self._moved(best, shrinking, -step)
                if self.capital(smaller) < UNDERCUT * self.capital(best):
                    yield self._undercutting(smaller, growing)


def _one_for_each_site(misses: Sequence[Design]) -> list[Design]:
    first: dict[tuple[int, ...], Design] = {}
    for design in misses:
        first.setdefault(design.sites, design)
    return list(first.values())[:NEAR_MISSES]
