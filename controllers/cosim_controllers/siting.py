"""The upper layer: a swarm over buses and sizes, scored by the lower layer, then a local polish."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.dispatch import Settings
from cosim_controllers.objective import rank
from cosim_controllers.swarm import minimise, new_swarm

LEVELS = 500  # a size is one of this many steps up its range, so that repeated sitings can be looked up
MAX_ENUMERATED = 5000
NEARLY_HELD = 2e-5  # offset that the quick polish leaves where a careful one would leave none
OUT_OF_BAND = 1e-3  # added to a particle's fitness: far more than any cost
SCANNED_BUSES = 80
CAREFUL_STARTS, CAREFUL_BUDGET = 8, 64

# Three numbers for each unit: its candidate bus, its level of power and its level of hours. The search here keeps
# to whole levels; the sizing that follows it goes between them.
Siting = tuple[float, ...]


class Score(NamedTuple):
    offset: float
    cost: float


Scores = dict[str, dict[Siting, Score]]  # by stage
Scorer = Callable[[list[Siting]], list[Score]]


@dataclass
class Planner:
    """`quick` scores thousands of sitings; `careful` scores the leaders again with a full polish.

    Both must depend on the siting alone. Then a search that is given the scores of an earlier, broken-off
    one makes the same choices, and merely catches up.
    """

    counts: Sequence[int]  # the choices for each number of a siting
    quick: Scorer
    careful: Scorer | None
    allowed: Callable[[Siting], bool]
    given: list[Siting]  # always tried, whatever the swarm finds
    settings: Settings
    tolerance: float
    cost_scale: float
    known: Scores = field(default_factory=lambda: {"quick": {}, "careful": {}})
    # Those of `known` that this search has asked for. Seeing more would show it its own future.
    scores: Scores = field(default_factory=lambda: {"quick": {}, "careful": {}})
    on_progress: Callable[[str, int, int], None] = lambda label, done, total: None
    enumerated: bool = False

    def key(self, score: Score, slack: float = 0.0) -> tuple[bool, float]:
        offset = 0.0 if score.offset <= slack else score.offset
        return rank(offset, score.cost, self.tolerance, self.cost_scale)

    def ranked(self, stage: str = "quick") -> list[Siting]:
        scores, slack = self.scores[stage], NEARLY_HELD * (stage == "quick" and self.careful is not None)
        solved = [siting for siting in scores if np.isfinite(scores[siting].offset)]
        return sorted(solved, key=lambda siting: (self.key(scores[siting], slack), siting))

    def search(self) -> None:
        self.enumerated = self.settings.optimizer == "exact" and prod(self.counts[::3]) <= MAX_ENUMERATED
        if self.enumerated:
            sitings = list(self.at_largest())
            for first in range(0, len(sitings), 100):
                self.on_progress("Trying every siting", first, len(sitings))
                self._score("quick", sitings[first : first + 100])
            self.on_progress("Trying every siting", len(sitings), len(sitings))
        else:
            self._fly()
        self._score("quick", self.given)
        if self.settings.polish and self.ranked():
            self._scan()
            if self.careful is not None:
                self._descend()

    def at_largest(self) -> Iterator[Siting]:
        """Every choice of buses, with the sizes at the top of their ranges."""
        choices = [range(count) if k % 3 == 0 else [count - 1] for k, count in enumerate(self.counts)]
        return filter(self.allowed, product(*choices))

    def _score(self, stage: str, sitings: Iterable[Siting]) -> None:
        scores, known = self.scores[stage], self.known[stage]
        new = [siting for siting in dict.fromkeys(sitings) if siting not in scores]
        unknown = [siting for siting in new if siting not in known and self.allowed(siting)]
        scorer = self.careful if stage == "careful" and self.careful else self.quick
        known.update(zip(unknown, scorer(unknown) if unknown else [], strict=True))
        scores.update({siting: known.get(siting, Score(np.inf, np.inf)) for siting in new})

    def _fly(self) -> None:
        settings, counts = self.settings, np.array(self.counts)
        genes, slack = np.flatnonzero(counts > 1), NEARLY_HELD * (self.careful is not None)

        iterations = iter(range(1, settings.iterations + 1))

        def fitness(positions: Singles) -> Floats:
            numbers = np.zeros((len(positions), len(counts)), int)
            numbers[:, genes] = np.minimum(positions * counts[genes], counts[genes] - 1)
            sitings = [_with(tuple(row), {}) for row in numbers.tolist()]
            self._score("quick", sitings)
            self.on_progress("Planning", next(iterations), settings.iterations)
            keys = np.array([self.key(self.scores["quick"][siting], slack) for siting in sitings])
            return keys @ [OUT_OF_BAND, 1]

        # A third start at the largest sizes, which hold the band if any do.
        starts = np.random.default_rng([settings.seed, 1]).random((-(-settings.particles // 3), len(genes)))
        starts[:, genes % 3 > 0] = 1
        swarm = new_swarm(
            settings.swarm, settings.particles, settings.iterations, max(len(genes), 1), settings.seed
        )
        swarm.position[: len(starts), : len(genes)] = starts
        minimise(lambda positions: fitness(positions[:, : len(genes)]), swarm)

    def _scan(self) -> None:
        """From the leader, try other values of one number at a time, until nothing changes."""
        for _ in range(3):
            before = self.ranked()[0]
            for k, count in enumerate(self.counts):
                self.on_progress("Polishing the plan", k, len(self.counts))
                best = self.ranked()[0]
                spread = (
                    np.linspace(0, count - 1, min(count, 11 if k % 3 else SCANNED_BUSES)).round().astype(int)
                )
                near = [] if k % 3 else range(max(int(best[k]) - 8, 0), min(int(best[k]) + 9, count))
                self._score("quick", (_with(best, {k: int(value)}) for value in [*spread, *near]))
            if self.ranked()[0] == before:
                break
        self.on_progress("Polishing the plan", 1, 1)

    def _descend(self) -> None:
        """A pattern search on careful scores: nearby buses, then ever smaller changes of size."""
        leaders = distinct_sites(self.ranked())[:CAREFUL_STARTS]
        self._score("careful", [*leaders, self._grown(leaders[0]), *self.given])
        stride, budget = LEVELS // 8, CAREFUL_BUDGET
        while stride and len(self.scores["careful"]) < budget and self.ranked("careful"):
            self.on_progress("Refining the best plans", len(self.scores["careful"]), budget)
            best = self.ranked("careful")[0]
            self._score("careful", self._neighbours(best, stride))
            if self.ranked("careful")[0] == best:
                stride //= 2
        self.on_progress("Refining the best plans", 1, 1)

    def _grown(self, siting: Siting) -> Siting:
        return _with(siting, {k: count - 1 for k, count in enumerate(self.counts) if k % 3})

    def _neighbours(self, siting: Siting, stride: int) -> list[Siting]:
        sizes = [k for k, count in enumerate(self.counts) if k % 3 and count > 1]
        moves = [{k: sign * stride} for k in sizes for sign in (1, -1)]
        if stride == LEVELS // 8:
            moves += [{k: sign} for k in range(0, len(siting), 3) for sign in (1, -1)]
        if len(sizes) <= 4:
            moves += [
                {a: sign * stride, b: -sign * stride} for a, b in combinations(sizes, 2) for sign in (1, -1)
            ]
        return [
            _with(
                siting, {k: min(max(siting[k] + change, 0), self.counts[k] - 1) for k, change in move.items()}
            )
            for move in moves
        ]

    def leaders(self, count: int) -> list[Siting]:
        return (self.ranked("careful") or self.ranked())[:count]

    def front(self) -> list[Siting]:
        """The sitings met that no other beats in both offset and cost, from the least offset up."""
        scores = self.scores["quick"] | self.scores["careful"]
        solved = [siting for siting in scores if np.isfinite(scores[siting].offset)]
        cleared = {
            s: Score(scores[s].offset * (scores[s].offset > NEARLY_HELD), scores[s].cost) for s in solved
        }
        return [solved[k] for k in non_dominated([cleared[siting] for siting in solved])]

    def runners_up(self, winner: Siting, unit: int, count: int) -> list[Siting]:
        """The best sitings met that put `unit` on other buses."""
        best: dict[float, Siting] = {}
        for siting in self.ranked():
            best.setdefault(siting[3 * unit], siting)
        return [siting for bus, siting in best.items() if bus != winner[3 * unit]][:count]


def _with(siting: Siting, values: Mapping[int, float]) -> Siting:
    """`siting` with some numbers changed. A size just under its top goes there: only noise tells them apart."""
    numbers = (values.get(k, value) for k, value in enumerate(siting))
    return tuple(LEVELS if k % 3 and value > 0.98 * LEVELS else value for k, value in enumerate(numbers))


def distinct_sites(sitings: list[Siting]) -> list[Siting]:
    """The first siting for each choice of buses."""
    first: dict[Siting, Siting] = {}
    for siting in sitings:
        first.setdefault(siting[::3], siting)
    return list(first.values())


def non_dominated(scores: Sequence[Score]) -> list[int]:
    """Indices of the scores that no other beats in both, from the least offset up."""
    kept: list[int] = []
    for k in sorted(range(len(scores)), key=scores.__getitem__):
        if not kept or scores[k].cost < scores[kept[-1]].cost:
            kept.append(k)
    return kept


def over_days(offsets: Floats, shares: Floats, quantile: float | None) -> float:
    """The days' mean offset, or the offset that the given share of equally likely days stay within."""
    return float(
        shares @ offsets if quantile is None else np.quantile(offsets, quantile, method="inverted_cdf")
    )
