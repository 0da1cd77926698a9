"""Scores choices of works at three levels of care, and keeps the scores.

| level | steps | feeder |
|---|---|---|
| estimate | a few critical ones of a choice that was run | works tried out in a living engine |
| run | all | works built into today's survey |
| replay | all | surveyed again with the works |
"""

import bisect
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.upgrades import runs
from cosim.optimisation.upgrades.periods import Periods
from cosim.optimisation.upgrades.pricing import Pricing
from cosim.optimisation.upgrades.runs import (
    ABOVE_BAND,
    BELOW_BAND,
    IMPORT_KW,
    OFFSET,
    OVER_LIMIT,
    Choice,
    Probe,
    Run,
    Screening,
)
from cosim.optimisation.upgrades.trial import WorksTrial
from cosim.upgrades.work import Work
from cosim.workers import Workers
from cosim_controllers.arrays import Floats, Ints

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

CRITICAL_STEPS = 4
MOST_SURPRISES = 2  # further ones, at which a choice failed though its estimate held
EXTRAS_A_BUILD = 32  # fixed, so that the number of workers changes no estimate
WORTH_SPREADING = 300_000  # voltages in a batch: about a second, which repays sending it to other processes
NEAR_PU = 0.02  # an edge of the band that stays further off than this needs no critical step
NEAR_LIMIT = 0.2  # likewise, in shares of a limit


class Focus(NamedTuple):
    """The critical steps of a choice that was run. Steps are places among the periods' values by step."""

    steps: Ints  # rising
    stand_in: Ints  # by step: which of `steps` is most like it
    probes: dict[int, list[Probe]]  # by period, in the order of `steps`
    readings: Floats  # of the whole run
    offset_weights: Floats  # of `steps`, such that the choice's own estimate is its offset


class Scorer:
    """Raises `SolveError` if the feeder does not converge with no works in a year that must hold."""

    def __init__(self, periods: Periods, workers: Workers, label: str) -> None:
        self.periods, nothing = _solvable(periods)
        self.pricing = Pricing(self.periods, nothing.readings, _buy_years(self.periods, nothing))
        self.trials: dict[Choice, WorksTrial] = {}  # of those that were run or replayed, and converged
        self.replayed: set[Choice] = {()}
        self._workers = workers
        self._label = label
        self._runs: dict[Choice, Run | None] = {}
        self._focuses: dict[Choice, Focus] = {}
        self._estimates: dict[Choice, dict[Choice, WorksTrial | None]] = defaultdict(dict)
        self._surprises: list[int] = []
        self._keep((), nothing)

    def is_run(self, choice: Choice) -> bool:
        """Whether it was, even in vain."""
        return choice in self._runs

    def run(self, choices: Iterable[Choice]) -> list[WorksTrial]:
        """The trials of those that converge."""
        choices = list(dict.fromkeys(choices))
        new = [choice for choice in choices if choice not in self._runs]
        found = self._spread(partial(runs.tried, self.periods.members), new, len(new) * self.periods.size)
        for choice, run in zip(new, found, strict=True):
            self._keep(choice, run)
        return [self.trials[choice] for choice in choices if choice in self.trials]

    def replay(self, choices: Iterable[Choice]) -> None:
        """Put their replays in place of their runs."""
        new = [choice for choice in dict.fromkeys(choices) if choice not in self.replayed]
        found = self._spread(partial(runs.replayed, self.periods.members), new, len(new) * self.periods.size)
        for choice, run in zip(new, found, strict=True):
            self._keep(choice, run)
        self.replayed.update(new)

    def overrule(self, choice: Choice, offset: float | None) -> None:
        """Give `choice` the `offset` that a longer replay found; with None, which is a failure, forget it."""
        self.replay([choice])
        if offset is None and choice:
            self.trials.pop(choice, None)
        elif offset is not None and choice in self.trials and self.trials[choice].holds:
            self.trials[choice] = self.trials[choice]._replace(offset=offset)

    def overloads(self, choice: Choice) -> dict[str, float]:
        """The highest loading of each branch that a choice that was run overloads in a year that must hold."""
        run = self._runs[choice]
        assert run is not None
        return self.overloads_in(run)

    def overloads_in(self, run: Run) -> dict[str, float]:
        """Likewise, of any run through the periods."""
        highest: dict[str, float] = {}
        for first, overloads in zip(self.periods.firsts, run.overloads, strict=False):
            for branch, loading in overloads.items() if self.periods.offset_weights[first] else ():
                highest[branch] = max(highest.get(branch, 0.0), loading)
        return highest

    def note_surprise(self, choice: Choice) -> None:
        """Make the worst step of `choice`, which was run and fails, a critical step of later choices."""
        if run := self._runs[choice]:
            worst = int((self.periods.offset_weights * run.readings[:, OFFSET]).argmax())
            self._surprises = [*self._surprises, worst][-MOST_SURPRISES:]

    def estimate(self, around: Choice, choices: Iterable[Choice]) -> list[WorksTrial]:
        """Estimates of those of `choices` that converge at the critical steps of `around`, which was run."""
        known = self._estimates[around]
        choices = list(dict.fromkeys(choices))
        focus = self.focus(around)
        batches = _batches(around, [choice for choice in choices if choice not in known])
        members = self.periods.members
        tasks = [
            Screening(members[number], probes, common, list(extras.values()))
            for common, extras in batches
            for number, probes in focus.probes.items()
        ]
        solves = sum(len(task.probes) * len(task.extras) for task in tasks)
        found = iter(self._spread(runs.screened, tasks, solves * len(self.periods.system.network.points)))
        for _, extras in batches:
            by_period = [next(found) for _ in focus.probes]
            for choice, *parts in zip(extras, *by_period, strict=True):
                is_solved = all(part is not None for part in parts)
                known[choice] = self._estimated(choice, focus, np.vstack(parts)) if is_solved else None
        return [trial for choice in choices if (trial := known[choice])]

    def focus(self, choice: Choice) -> Focus:
        """The critical steps of a choice that was run."""
        if choice not in self._focuses:
            run = self._runs[choice]
            assert run is not None
            weights = self.periods.offset_weights
            steps, stand_in = _critical_steps(run.readings, weights > 0, self._surprises)
            by_period = defaultdict(list)
            for number, step in map(self.periods.locate, steps.tolist()):
                by_period[number].append(step)
            probes = {k: runs.probes_of(self.periods.members[k], choice, own) for k, own in by_period.items()}
            offsets = run.readings[:, OFFSET]
            stood_for = np.bincount(stand_in, weights * offsets, len(steps))
            shares = np.divide(stood_for, offsets[steps], out=weights[steps].copy(), where=offsets[steps] > 0)
            self._focuses[choice] = Focus(
                steps, stand_in, probes, run.readings, shares * (weights[steps] > 0)
            )
        return self._focuses[choice]

    def _estimated(self, choice: Choice, focus: Focus, probed: Floats) -> WorksTrial:
        """Each step changes as the critical one that stands in for it."""
        readings = focus.readings + (probed - focus.readings[focus.steps])[focus.stand_in]
        offset = float(focus.offset_weights @ probed[:, OFFSET])
        return WorksTrial(choice, offset, self.pricing.yearly_cost(choice, readings))

    def _keep(self, choice: Choice, run: Run | None) -> None:
        self._runs[choice] = run
        if run is None:
            self.trials.pop(choice, None)
        else:
            offset = float(self.periods.offset_weights @ run.readings[:, OFFSET])
            self.trials[choice] = WorksTrial(choice, offset, self.pricing.yearly_cost(choice, run.readings))

    def _spread(self, task: Callable[[Task], Outcome], items: Sequence[Task], voltages: int) -> list[Outcome]:
        if voltages < WORTH_SPREADING:
            return [task(item) for item in items]
        return self._workers.map(task, items, self._label, fewest=2)


def _solvable(periods: Periods) -> tuple[Periods, Run]:
    """The periods, less a year that counts only for its cost and does not converge; and their run with no works."""
    try:
        return periods, runs.run_through(periods.members, ())
    except SolveError:
        if periods.years[-1] <= periods.hold_years:
            raise
    return _solvable(replace(periods, years=periods.years[:-1]))


def _buy_years(periods: Periods, nothing: Run) -> list[int]:
    """Today; and the year in which the feeder first fails with no works, if that is later."""
    spec = periods.system.spec
    today = nothing.readings[: periods.firsts[len(periods.days)]]
    if not spec.has_growth or today[:, OFFSET].any():
        return [0]

    def fails(year: int) -> bool:
        run = runs.tried(replace(periods, years=(year,)).members, ())
        return run is None or bool(run.readings[:, OFFSET].any())

    years = range(math.ceil(spec.costs.years))
    needed = bisect.bisect_left(years, True, lo=1, key=fails)
    return [0, needed] if needed in years else [0]


def _critical_steps(readings: Floats, must_hold: np.ndarray, forced: Sequence[int]) -> tuple[Ints, Ints]:
    """The steps that come nearest to each limit, then those least like any so far; and each step's stand-in."""
    chosen = set(forced)
    for column, near in [
        (BELOW_BAND, NEAR_PU),
        (ABOVE_BAND, NEAR_PU),
        (OVER_LIMIT, NEAR_LIMIT),
        (OFFSET, 0.0),
    ]:
        values = np.where(must_hold, readings[:, column], -np.inf)
        if values.max() > -near:
            chosen.add(int(values.argmax()))
    chosen = chosen or {int(readings[:, IMPORT_KW].argmax())}
    features = np.column_stack(
        [readings[:, [IMPORT_KW, BELOW_BAND, ABOVE_BAND]], np.sqrt(readings[:, OFFSET])]
    )
    spread = features.std(axis=0)
    features /= np.where(spread > 0, spread, 1.0)
    while True:
        steps = np.array(sorted(chosen))
        distances = np.linalg.norm(features[:, None] - features[steps], axis=2)
        distances[steps, np.arange(len(steps))] = -1.0
        nearest = distances.min(axis=1)
        if len(chosen) >= CRITICAL_STEPS or nearest.max() <= 0:
            return steps, distances.argmin(axis=1)
        chosen.add(int(nearest.argmax()))


def _batches(around: Choice, choices: Sequence[Choice]) -> list[tuple[Choice, dict[Choice, Work | None]]]:
    """`choices` by the works that they have in common, each with the one work that is then tried out."""
    own = set(around)
    groups: dict[Choice, list[tuple[Choice, Work | None]]] = defaultdict(list)
    for choice in choices:
        new = [work for work in choice if work not in own]
        if len(new) == 1 and not new[0].plant_changes:
            groups[tuple(work for work in choice if work in own)].append((choice, new[0]))
        else:
            groups[choice].append((choice, None))
    return [
        (common, dict(group[first : first + EXTRAS_A_BUILD]))
        for common, group in groups.items()
        for first in range(0, len(group), EXTRAS_A_BUILD)
    ]
