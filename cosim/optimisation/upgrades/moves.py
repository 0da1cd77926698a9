"""The search among many choices: greedy additions by gain for the money, then drop, resize and swap moves.

Estimates only nominate. The search moves to a choice once that has been run through all the steps.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from cosim.optimisation.upgrades.branches import LineOrder, line_orders, relieving
from cosim.optimisation.upgrades.pool import WorkPool, spread_over
from cosim.optimisation.upgrades.runs import Choice
from cosim.optimisation.upgrades.scoring import Scorer
from cosim.optimisation.upgrades.trial import WorksTrial, best_of, nearness
from cosim.upgrades.work import Work

# A round estimates so many single works that they have about this many voltages in a step, within bounds.
ROUND_VOLTAGES = 30_000
FEWEST_SINGLES = 24
MOST_SINGLES = 150
FEWEST_OF_AN_OFFER = 6
FEW_LINES = 40  # each new conductor needs a new build, so beyond this the linear model picks those to try
# Rounds of one greedy run, of the moves that follow, and climbs from a round's best works to those like them.
# A large feeder has fewer: this many over its voltages in a step, within bounds.
ROUNDS_TIMES_VOLTAGES = 12_000
FEWEST_ROUNDS = 2
MOST_ROUNDS = 10
MOST_RUNS = 5  # of a round's best estimates
LEAST_GAIN = 0.01  # of the offset, for which the search goes on
LEAST_SAVING = 0.002  # likewise, of the yearly cost
FREE = 0.01  # of the cheapest priced work: what the greedy rule takes a free or paying addition to cost
BUNDLE_GROWTH = 2.0  # from one length of a bundle to the next
SINGLES_FOR_AN_EXCHANGE = 18  # a round exchanges one work for this many of its single works

SortKey = Callable[[WorksTrial], tuple[float, ...]]


class LocalSearch:
    """What it finds is among the trials of `scorer`. `on_round` is called before each round."""

    def __init__(self, scorer: Scorer, pool: WorkPool, on_round: Callable[[], None]) -> None:
        self._scorer = scorer
        self._pool = pool
        self._on_round = on_round
        points = len(scorer.periods.system.network.points)
        self._width = min(max(ROUND_VOLTAGES // points, FEWEST_SINGLES), MOST_SINGLES)
        self._rounds = min(max(ROUNDS_TIMES_VOLTAGES // points, FEWEST_ROUNDS), MOST_ROUNDS)
        priced = [work for work in pool.works if work.price]
        self._free = FREE * (
            scorer.pricing.standing(min(priced, key=lambda work: work.price)) if priced else 1.0
        )
        self._swappable = dict.fromkeys(
            work
            for works in pool.by_offer.values()
            for work in works
            if work.kind != "reconductor" or len(works) <= FEW_LINES
        )
        self._turn = 0
        self._favourites: dict[str, list[Work]] = {}  # by offer: the best additions of its latest round
        self._grown: dict[Choice, list[WorksTrial]] = {}
        self._exchanged: set[Choice] = set()

    @property
    def best(self) -> WorksTrial:
        return best_of(self._scorer.trials.values())

    def grow(self, start: WorksTrial) -> None:
        """Add to `start` by gain for the money until it holds, gains no more, or costs more than one that holds."""
        current = start
        for _ in range(self._rounds):
            best = self.best
            if current.holds or (best.holds and current.works and current.yearly_cost >= best.yearly_cost):
                return
            nearer = [
                trial for trial in self._larger(current) if trial.offset < (1 - LEAST_GAIN) * current.offset
            ]
            if not nearer:
                return
            current = min(nearer, key=self._by_gain_for_money(current))

    def improve(self) -> None:
        """Move from the best choice so far until no move gains."""
        for _ in range(self._rounds):
            current = self.best
            self._larger(current)
            if not _is_clearly_better(self.best, current):
                self._exchange(current)
            if not _is_clearly_better(self.best, current):
                return

    def run_the_best(self, estimates: Iterable[WorksTrial], most: int = MOST_RUNS) -> list[WorksTrial]:
        """Run the best of `estimates`, and the next ones for as long as they promise to beat every run."""
        scorer = self._scorer
        waiting = {trial.works: trial for trial in estimates if not scorer.is_run(trial.works)}
        found: list[WorksTrial] = []
        for attempt in range(min(most, len(waiting))):
            promising = best_of([*waiting.values(), self.best] if attempt else waiting.values())
            if promising.works not in waiting:
                break
            del waiting[promising.works]
            for trial in scorer.run([promising.works]):
                found.append(trial)
                if promising.holds and not trial.holds:
                    scorer.note_surprise(trial.works)
        return found

    def _larger(self, current: WorksTrial) -> list[WorksTrial]:
        """The runs of the most promising choices that add to `current`."""
        if current.works not in self._grown:
            self._on_round()
            keys = [nearness] if current.holds else [nearness, self._by_gain_for_money(current)]
            estimates = self._additions(current, keys)
            leaders = [min(estimates, key=key).works for key in keys[1:] if estimates]
            relief = self._pool.choice([*current.works, *relieving(self._scorer, self._pool, current.works)])
            self._grown[current.works] = [
                *self.run_the_best(estimates),
                *self._scorer.run([*leaders, relief]),
            ]
        return self._grown[current.works]

    def _additions(self, current: WorksTrial, keys: Sequence[SortKey]) -> list[WorksTrial]:
        """Estimates of `current` with one more work, and with bundles of the best ones."""
        pool = self._pool
        base = current.works
        offers = {name: fit for name, works in pool.by_offer.items() if (fit := pool.that_fit(base, works))}
        count = max(self._width // max(len(offers), 1), FEWEST_OF_AN_OFFER)
        self._turn += 1
        estimates = []
        sample = []
        for name, works in offers.items():
            sample += self._favourites.get(name, [])
            if works[0].kind != "reconductor":
                sample += spread_over(works, count, self._turn)
                continue
            for order in line_orders(self._scorer, pool, base, works):
                estimates += self._bundles(current, base, order)
                sample += order.works[:FEWEST_OF_AN_OFFER]
            sample += (
                works if len(works) <= min(count, FEW_LINES) else [min(works, key=lambda work: work.price)]
            )
        singles = self._singles(current, base, sample, keys)

        (own,) = self._scorer.estimate(base, [base]) or [current]
        gaining = [
            work
            for work in sorted(singles, key=lambda work: keys[-1](singles[work]))
            if nearness(singles[work]) < nearness(own)
        ]
        by_offer = defaultdict(list)
        for work in gaining:
            by_offer[work.name].append(work)
        self._favourites |= {name: works[: FEWEST_OF_AN_OFFER // 2] for name, works in by_offer.items()}
        bundle = pool.in_turn(base, gaining)
        return [*singles.values(), *estimates, *self._bundles(current, base, LineOrder(bundle, len(bundle)))]

    def _singles(
        self, current: WorksTrial, base: Choice, sample: Iterable[Work], keys: Sequence[SortKey]
    ) -> dict[Work, WorksTrial]:
        """Estimates of `base` with each of `sample`, and with the works to which the best of them lead."""
        pool = self._pool
        found: dict[Work, WorksTrial] = {}
        seen: set[Work] = set()
        for _ in range(self._rounds + 1):
            new = [work for work in pool.that_fit(base, sample) if work not in seen]
            if not new:
                break
            seen.update(new)
            added = {pool.choice([*base, work]): work for work in new}
            found |= {added[trial.works]: trial for trial in self._scorer.estimate(current.works, added)}
            leaders = [min(found.items(), key=lambda item: key(item[1]))[0] for key in keys if found]
            sample = [other for work in leaders if work in self._swappable for other in pool.alike(work)]
        return found

    def _bundles(self, current: WorksTrial, base: Choice, order: LineOrder) -> list[WorksTrial]:
        """Estimates of `base` with ever more of the first works of `order`, and with the fewest that hold."""
        estimates: dict[int, WorksTrial] = {}

        def estimate(lengths: Iterable[int]) -> None:
            choices = {self._pool.choice([*base, *order.works[:length]]): length for length in lengths}
            estimates.update(
                {choices[trial.works]: trial for trial in self._scorer.estimate(current.works, choices)}
            )

        estimate(sorted({*_lengths(len(order.works)), order.enough} - {0}))
        enough = min((length for length, trial in estimates.items() if trial.holds), default=0)
        too_few = max((length for length in estimates if length < enough), default=0)
        while enough - too_few > 1 and not current.holds:
            middle = (enough + too_few) // 2
            estimate([middle])
            if middle in estimates and estimates[middle].holds:
                enough = middle
            else:
                too_few = middle
        return list(estimates.values())

    def _exchange(self, current: WorksTrial) -> None:
        """Try `current` without some of its works, and with another work in the place of one."""
        if not current.works or current.works in self._exchanged:
            return
        self._exchanged.add(current.works)
        self._on_round()
        self._turn += 1
        pool = self._pool
        dearest = sorted(current.works, key=self._scorer.pricing.standing, reverse=True)
        without = {work: tuple(other for other in current.works if other != work) for work in dearest}
        estimates = self._drops(
            current, {work: without[work] for work in spread_over(dearest, self._width, self._turn)}
        )
        self.run_the_best(estimates)
        if _is_clearly_better(self.best, current):
            return

        exchanged = spread_over(dearest, self._width // SINGLES_FOR_AN_EXCHANGE + 1, self._turn)
        favourites = [work for works in self._favourites.values() for work in works]
        for work in exchanged:
            others = pool.that_fit(without[work], self._swappable)
            if current.holds:  # whatever is far dearer cannot win
                others = [other for other in others if other.price <= 2 * work.price] or others
            sample = [
                *pool.alike(work),
                *favourites,
                *spread_over(others, self._width // len(exchanged), self._turn),
            ]
            singles = self._singles(
                current, without[work], [other for other in sample if other != work], [nearness]
            )
            estimates += singles.values()
        self.run_the_best(estimates)

    def _drops(self, current: WorksTrial, without: dict[Work, Choice]) -> list[WorksTrial]:
        """Estimates of the choices `without` each work, and without ever more of those that are least missed."""
        dropped = {choice: work for work, choice in without.items()}
        estimates = self._scorer.estimate(current.works, dropped)
        spare = [
            dropped[trial.works]
            for trial in sorted(estimates, key=nearness)
            if best_of([current, trial]) is trial
        ]
        smaller = [
            tuple(work for work in current.works if work not in gone)
            for gone in (set(spare[:length]) for length in _lengths(len(spare)))
        ]
        return [*estimates, *self._scorer.estimate(current.works, smaller)]

    def _by_gain_for_money(self, current: WorksTrial) -> SortKey:
        """The root of the offset goes as the volts that are missing, so its gains add up."""

        def key(trial: WorksTrial) -> tuple[float, ...]:
            gain = math.sqrt(current.offset) - math.sqrt(trial.offset)
            if trial.offset > (1 - LEAST_GAIN) * current.offset:
                return 0.0, *nearness(trial)
            return -gain / (max(trial.yearly_cost - current.yearly_cost, 0) + self._free), *nearness(trial)

        return key


def _lengths(most: int) -> list[int]:
    """From 2 to `most`, each about `BUNDLE_GROWTH` times the one before."""
    if most < 2:
        return []
    count = math.ceil(math.log(most / 2, BUNDLE_GROWTH)) + 1
    return sorted({round(length) for length in np.geomspace(2, most, count).tolist()})


def _is_clearly_better(best: WorksTrial, before: WorksTrial) -> bool:
    """Whether `best`, which ranks no lower than `before`, is worth another round."""
    is_cheaper = best.yearly_cost < before.yearly_cost - LEAST_SAVING * abs(before.yearly_cost)
    return best.offset < (1 - LEAST_GAIN) * before.offset or is_cheaper
