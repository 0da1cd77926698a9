"""The upper layer: a swarm over buses and sizes, scored by the lower layer, and then local search.

    minimise (offset, weighted yearly cost), in that order

The local search is a coordinate search on quick scores, then a pattern search on careful ones.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np

from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.objective import Rank, rank
from cosim_controllers.planning.choices import LEVELS, Score, Siting, SitingSpace, non_dominated
from cosim_controllers.settings import Settings
from cosim_controllers.swarm import minimise, new_swarm

QUICK = "quick"
CAREFUL = "careful"
FAILED = Score(np.inf, np.inf)

MAX_ENUMERATED = 5000
ENUMERATED_AT_ONCE = 100
NEARLY_HELD = 2e-5  # offset that the quick polish leaves where a careful one would leave none
OUT_OF_BAND = 1e-3  # added to a particle's fitness: far more than any cost
# A third of the particles start at the largest sizes, which hold the band if any do.
LARGEST_STARTS_DIVISOR = 3
STALLED_GAIN = 0.01  # of the offset
SCAN_PASSES = 3
SCANNED_BUSES = 80  # spread over the candidates
NEIGHBOURING_BUSES = 8  # on each side of the leader's
SCANNED_SIZES = 11
CAREFUL_STARTS = 8
CAREFUL_BUDGET = 64
FIRST_STRIDE = LEVELS // 8
MOST_EXCHANGED_SIZES = 4  # with more, their pairs would use up the budget

Scores = dict[str, dict[Siting, Score]]  # by stage
Scorer = Callable[[list[Siting]], list[Score]]


def no_scores() -> Scores:
    """Those of a search that has not begun."""
    return {QUICK: {}, CAREFUL: {}}


@dataclass
class Planner:
    """`quick` scores thousands of sitings; `careful` scores the leaders again with a full polish.

    Both must depend on the siting alone. Then a search that is given the scores of an earlier, broken-off
    one as `known` makes the same choices, and merely catches up.
    """

    space: SitingSpace
    quick: Scorer
    careful: Scorer | None
    is_allowed: Callable[[Siting], bool]
    given: list[Siting]  # always tried, whatever the swarm finds
    settings: Settings
    tolerance: float
    cost_scale: float
    known: Scores = field(default_factory=no_scores)
    on_progress: Callable[[str, int, int], None] = lambda label, done, total: None
    patience: int | None = None  # the iterations after which a swarm that has stalled ends
    # Those of `known` that this search has asked for. Seeing more would show it its own future.
    scores: Scores = field(default_factory=no_scores, init=False)

    @property
    def enumerates(self) -> bool:
        """Whether every choice of buses is tried, in place of the swarm."""
        count = math.prod(self.space.choices[k].options for k in self.space.sites)
        return self.settings.optimizer == "exact" and count <= MAX_ENUMERATED

    def search(self) -> None:
        """Fills in `scores`."""
        if self.enumerates:
            self._enumerate()
        else:
            self._run_swarm()
        self._score(QUICK, self.given)
        if self.settings.polish and self.ranked():
            self._scan()
            if self.careful is not None:
                self._descend()

    def break_off(self) -> None:
        """End an interrupted search, with all that is known."""
        self.scores = self.known

    def rank(self, score: Score, slack: float = 0.0) -> Rank:
        """The sort key of `score`. An offset up to `slack` counts as none."""
        offset = 0.0 if score.offset <= slack else score.offset
        return rank(offset, score.cost, self.tolerance, self.cost_scale)

    def ranked(self, stage: str = QUICK) -> list[Siting]:
        """The sitings that could be solved in a stage, the best first."""
        scores = self.scores[stage]
        solved = [siting for siting in scores if np.isfinite(scores[siting].offset)]
        return sorted(solved, key=lambda siting: (self.rank(scores[siting], self._slack(stage)), siting))

    def leaders(self, count: int) -> list[Siting]:
        """The best `count` sitings, by their careful scores if there are any."""
        return (self.ranked(CAREFUL) or self.ranked())[:count]

    def front(self) -> list[Siting]:
        """The sitings met that no other beats in both offset and cost, from the least offset up."""
        scores = self.scores[QUICK] | self.scores[CAREFUL]
        solved = [siting for siting in scores if np.isfinite(scores[siting].offset)]
        cleared = [
            Score(offset if offset > NEARLY_HELD else 0.0, cost)
            for offset, cost in map(scores.__getitem__, solved)
        ]
        return [solved[k] for k in non_dominated(cleared)]

    def runners_up(self, winner: Siting, device: int, count: int) -> list[Siting]:
        """The best `count` sitings met that put `device` on other buses than `winner` does, one for each bus."""
        site = self.space.sites[device]
        best_by_bus: dict[float, Siting] = {}
        for siting in self.ranked():
            best_by_bus.setdefault(siting[site], siting)
        return [siting for bus, siting in best_by_bus.items() if bus != winner[site]][:count]

    def at_largest(self) -> list[Siting]:
        """Every choice of buses, with the sizes at the top of their ranges."""
        all_sites = product(*(range(self.space.choices[k].options) for k in self.space.sites))
        return list(filter(self.is_allowed, map(self.space.largest_at, all_sites)))

    def _slack(self, stage: str) -> float:
        return NEARLY_HELD if stage == QUICK and self.careful is not None else 0.0

    def _score(self, stage: str, sitings: Iterable[Siting]) -> None:
        scores = self.scores[stage]
        known = self.known[stage]
        new = [siting for siting in dict.fromkeys(sitings) if siting not in scores]
        unknown = [siting for siting in new if siting not in known and self.is_allowed(siting)]
        if unknown:
            scorer = self.careful if stage == CAREFUL and self.careful else self.quick
            known.update(zip(unknown, scorer(unknown), strict=True))
        scores.update({siting: known.get(siting, FAILED) for siting in new})

    def _enumerate(self) -> None:
        sitings = self.at_largest()
        for first in range(0, len(sitings), ENUMERATED_AT_ONCE):
            self.on_progress("Trying every siting", first, len(sitings))
            self._score(QUICK, sitings[first : first + ENUMERATED_AT_ONCE])
        self.on_progress("Trying every siting", len(sitings), len(sitings))

    def _run_swarm(self) -> None:
        """A particle has a gene for each choice that is not given."""
        settings = self.settings
        options = np.array([choice.options for choice in self.space.choices])
        free = np.flatnonzero(options > 1)
        iterations = iter(range(1, settings.iterations + 1))

        def fitness_of(positions: Singles) -> Floats:
            numbers = np.zeros((len(positions), len(options)), int)
            numbers[:, free] = np.minimum(positions[:, : len(free)] * options[free], options[free] - 1)
            sitings = [self.space.changed(tuple(row), {}) for row in numbers.tolist()]
            self._score(QUICK, sitings)
            self.on_progress("Planning", next(iterations), settings.iterations)
            ranks = [self.rank(self.scores[QUICK][siting], self._slack(QUICK)) for siting in sitings]
            return np.array([OUT_OF_BAND * each.is_out_of_band + each.value for each in ranks])

        dimensions = max(len(free), 1)
        count = math.ceil(settings.particles / LARGEST_STARTS_DIVISOR)
        starts = np.random.default_rng([settings.seed, 1]).random((count, dimensions))
        starts[:, np.flatnonzero(np.isin(free, self.space.free_sizes))] = 1
        minimise(
            fitness_of,
            new_swarm(
                settings.swarm, settings.particles, settings.iterations, dimensions, settings.seed, starts
            ),
            self._has_stalled,
        )
        if next(iterations, None):
            self.on_progress("Planning", settings.iterations, settings.iterations)

    def _has_stalled(self, best_fitness: Floats) -> bool:
        """Where the band holds, any gain in cost counts."""
        if self.patience is None or len(best_fitness) <= self.patience or best_fitness[-1] == np.inf:
            return False
        gain = best_fitness[-1 - self.patience] - best_fitness[-1]
        return bool(gain <= STALLED_GAIN * max(best_fitness[-1] - OUT_OF_BAND, 0))

    def _scan(self) -> None:
        """From the leader, try other values of one choice at a time, until nothing changes."""
        choices = self.space.choices
        for _ in range(SCAN_PASSES):
            before = self.ranked()[0]
            for k, choice in enumerate(choices):
                self.on_progress("Polishing the plan", k, len(choices))
                best = self.ranked()[0]
                count = min(choice.options, SCANNED_BUSES if choice.is_site else SCANNED_SIZES)
                values = np.linspace(0, choice.options - 1, count).round().astype(int).tolist()
                if choice.is_site:
                    site = int(best[k])
                    values += range(
                        max(site - NEIGHBOURING_BUSES, 0), min(site + NEIGHBOURING_BUSES + 1, choice.options)
                    )
                self._score(QUICK, (self.space.changed(best, {k: value}) for value in values))
            if self.ranked()[0] == before:
                break
        self.on_progress("Polishing the plan", 1, 1)

    def _descend(self) -> None:
        """A pattern search on careful scores: nearby buses, then ever smaller changes of size."""
        best_by_sites: dict[tuple[int, ...], Siting] = {}
        for siting in self.ranked():
            best_by_sites.setdefault(self.space.sites_of(siting), siting)
        leaders = list(best_by_sites.values())[:CAREFUL_STARTS]
        grown = self.space.largest_at(self.space.sites_of(leaders[0]))
        self._score(CAREFUL, [*leaders, grown, *self.given])
        stride = FIRST_STRIDE
        while stride and len(self.scores[CAREFUL]) < CAREFUL_BUDGET and self.ranked(CAREFUL):
            self.on_progress("Refining the best plans", len(self.scores[CAREFUL]), CAREFUL_BUDGET)
            best = self.ranked(CAREFUL)[0]
            self._score(CAREFUL, self._neighbours(best, stride))
            if self.ranked(CAREFUL)[0] == best:
                stride //= 2
        self.on_progress("Refining the best plans", 1, 1)

    def _neighbours(self, siting: Siting, stride: int) -> list[Siting]:
        space = self.space
        moves = [{k: sign * stride} for k in space.free_sizes for sign in (1, -1)]
        if stride == FIRST_STRIDE:
            moves += [{k: sign} for k in space.sites for sign in (1, -1)]
        if len(space.free_sizes) <= MOST_EXCHANGED_SIZES:
            for first, second in combinations(space.free_sizes, 2):
                moves += [{first: sign * stride, second: -sign * stride} for sign in (1, -1)]
        neighbours = []
        for move in moves:
            numbers = {k: min(max(siting[k] + by, 0), space.choices[k].options - 1) for k, by in move.items()}
            neighbours.append(space.changed(siting, numbers))
        return neighbours
