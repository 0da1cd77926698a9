"""Finds the best works among some offers: from a list of all choices if they are few, else by a local search.

A long study is searched on its representative days, by constraint generation: the best choice is run through the
whole study, the days on which it fails are added, and the search is repeated.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cosim import progress
from cosim.optimisation.robust import shares
from cosim.optimisation.upgrades import runs
from cosim.optimisation.upgrades.moves import MOST_ROUNDS, LocalSearch
from cosim.optimisation.upgrades.periods import Periods, planning_periods
from cosim.optimisation.upgrades.pool import WorkPool
from cosim.optimisation.upgrades.runs import OFFSET, Choice
from cosim.optimisation.upgrades.scoring import Scorer
from cosim.optimisation.upgrades.trial import WorksTrial, nearness, ranked
from cosim.simulation.system import System
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work
from cosim.workers import Workers

MOST_LISTED = 700  # choices
# Work is counted in the voltages that it gives, about 300,000 a second.
LIST_RUN_VOLTAGES = 1_700_000  # up to this, every listed choice is run through all the steps
LIST_STEP_VOLTAGES = 500_000  # up to this in a step, every one is estimated
FINALIST_VOLTAGES = 300_000  # for runs of the best estimates of a list
FEWEST_FINALISTS = 5
MOST_ON_FRONT = 3
MOST_REPEATS = 4  # of the search in a long study
DAYS_ADDED = 2  # for each repeat


def best_works(
    system: System,
    offers: Sequence[Upgrade],
    workers: Workers,
    hold_years: int = 0,
    starts: Iterable[Iterable[Work]] = (),
) -> list[WorksTrial]:
    """The best choice among the works of `offers`, with the storage left out.

    Args:
        system: Any works that it has are left out too.
        offers: Of any kinds but `curtail`, which needs a dispatch.
        workers: For the larger batches. Their number does not change the answer.
        hold_years: With growth, a choice must hold today and this many years on.
        starts: Choices of these offers' works, such as each offer's best alone. The best is no worse than any.

    Returns:
        The best, which may have no works; if so, the best that has some; then a few cheaper choices that come
        less near to holding, the nearest first. The figures of each come from a replay.

    Raises:
        SolveError: With no works, OpenDSS does not converge in a year that must hold.
    """
    system = system.today().base_case()
    given = [tuple(start) for start in starts]
    pool = WorkPool(system, offers, [work for start in given for work in start])
    choices = [pool.choice(start) for start in given]
    label = f"Choosing {offers[0].name if len(offers) == 1 else 'a mix of upgrades'}"
    periods = planning_periods(system, hold_years)
    if system.is_rolling:
        return _in_long_study(periods, pool, choices, workers, label)
    if system.spec.hold_share:
        return _on_share_of_days(periods, pool, choices, workers, label)
    scorer = Scorer(periods, workers, f"{label}: solving")
    _search(scorer, pool, choices, label)
    return _finalists(scorer, choices)


def _search(scorer: Scorer, pool: WorkPool, starts: Sequence[Choice], label: str) -> None:
    """Leaves what it finds among the trials of `scorer`."""
    most_rounds = 3 * MOST_ROUNDS
    rounds = iter(range(most_rounds))
    search = LocalSearch(
        scorer, pool, lambda: progress.report(label, next(rounds, most_rounds - 1), most_rounds)
    )
    progress.report(label, 0, most_rounds)
    started = scorer.run(starts)
    periods = scorer.periods
    listed = pool.listed(min(MOST_LISTED, LIST_STEP_VOLTAGES // len(periods.system.network.points)))
    if listed and len(listed) * periods.size <= LIST_RUN_VOLTAGES:
        scorer.run(listed)
    elif listed:
        _run_finalists(scorer, search, listed)
    else:
        search.grow(scorer.trials[()])
        if failing := [trial for trial in started if not trial.holds]:
            search.grow(min(failing, key=nearness))
        scorer.run(
            [
                pool.choice(
                    pool.in_turn(
                        (), [work for trial in sorted(started, key=nearness) for work in trial.works]
                    )
                )
            ]
        )
        search.improve()
    progress.report(label, most_rounds, most_rounds)


def _run_finalists(scorer: Scorer, search: LocalSearch, listed: Sequence[Choice]) -> None:
    """Of a list that is too long to run: the best estimates, and the front of cheaper ones."""
    estimates = scorer.estimate((), listed)
    count = max(FINALIST_VOLTAGES // scorer.periods.size, FEWEST_FINALISTS)
    leaders = sorted(estimates, key=nearness)[:count]
    scorer.run(trial.works for trial in [*leaders, *(_few(ranked(estimates)) if estimates else [])])
    search.run_the_best(estimates, count)
    search.improve()


def _finalists(scorer: Scorer, starts: Sequence[Choice]) -> list[WorksTrial]:
    """The ranking, once all that it rests on have been replayed."""
    while True:
        started = [scorer.trials[start] for start in starts if start in scorer.trials]
        bar = [min(started, key=nearness)] if started else []
        found = _few(ranked(scorer.trials.values(), bar[0].offset if bar else math.inf))
        pending = [trial.works for trial in [*found, *bar] if trial.works not in scorer.replayed]
        if not pending:
            return found
        scorer.replay(pending)


def _few(trials: list[WorksTrial]) -> list[WorksTrial]:
    """The leaders of a ranking, and of its front a few from end to end."""
    leaders = 1 if trials[0].works else 2
    front = trials[leaders:]
    building = [trial for trial in front if trial.works]
    numbers = np.linspace(0, len(building) - 1, min(MOST_ON_FRONT, len(building))).round().astype(int)
    kept = [building[k] for k in numbers.tolist()]
    return [*trials[:leaders], *(trial for trial in front if trial in kept or not trial.works)]


def _in_long_study(
    periods: Periods, pool: WorkPool, starts: Sequence[Choice], workers: Workers, label: str
) -> list[WorksTrial]:
    """A choice comes first as one that holds only if it holds in every step of the study."""
    whole = periods.whole_study()
    offsets: dict[Choice, np.ndarray | None] = {}  # by step of `whole`
    earlier: list[Choice] = []
    repeats = MOST_REPEATS
    scorer = Scorer(periods, workers, f"{label}: solving")
    _search(scorer, pool, starts, label)
    while True:
        for choice, by_step in offsets.items():
            scorer.overrule(choice, None if by_step is None else float(whole.offset_weights @ by_step))
        found = _finalists(scorer, starts)
        best = found[0].works
        if not found[0].holds or best in offsets:
            return found
        progress.report(f"{label}: the whole study", 0, 1)
        run = runs.replayed(whole.members, best)
        progress.report(f"{label}: the whole study", 1, 1)
        offsets[best] = None if run is None else run.readings[:, OFFSET]
        days = _failing_days(periods, run.readings[:, OFFSET]) if run else []
        if days and repeats:
            repeats -= 1
            earlier += [trial.works for trial in found]
            periods = periods.with_days(days)
            scorer = Scorer(periods, workers, f"{label}: solving")
            scorer.run(earlier)
            _search(scorer, pool, [*starts, best], label)


def _on_share_of_days(
    periods: Periods, pool: WorkPool, starts: Sequence[Choice], workers: Workers, label: str
) -> list[WorksTrial]:
    """For a `hold_share`: while the best choice fails on too many drawn days, some of them join the periods."""
    uncertainty = periods.system.spec.uncertainty
    assert uncertainty and uncertainty.hold_share
    count = shares.day_count(uncertainty)
    may_fail = math.floor(count * shares.PLANNED_FAILURES * (1 - uncertainty.hold_share))
    must_hold = tuple(year for year in periods.years if year <= periods.hold_years)
    drawn = replace(periods, days=(), years=must_hold).with_drawn_days(range(count))
    found: list[WorksTrial] = []
    for repeats_left in reversed(range(MOST_REPEATS + 1)):
        scorer = Scorer(periods, workers, f"{label}: solving")
        earlier = [trial.works for trial in found]
        scorer.run(earlier)
        _search(scorer, pool, [*starts, *earlier[:1]], label)
        found = _finalists(scorer, starts)
        run = runs.replayed(drawn.members, found[0].works) if found[0].holds and repeats_left else None
        if run is None:
            break
        by_day = run.readings[:, OFFSET].reshape(len(must_hold), count, -1).sum(axis=(0, 2))
        worst = np.argsort(-by_day, kind="stable")[may_fail : may_fail + DAYS_ADDED]
        if not by_day[worst].any():
            break
        periods = periods.with_drawn_days(worst[by_day[worst] > 0].tolist())
    return found


def _failing_days(periods: Periods, offsets: np.ndarray) -> list[int]:
    """The worst days, from 0, that are not yet among the periods. `offsets` has every step of each year."""
    spec = periods.system.spec
    by_day = np.bincount(np.arange(len(offsets)) % spec.steps // spec.day_steps, offsets)
    by_day[[day.steps.start // spec.day_steps for day in periods.days]] = 0
    return [day for day in np.argsort(-by_day, kind="stable")[:DAYS_ADDED].tolist() if by_day[day] > 0]
