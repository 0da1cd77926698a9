"""The stages of a plan: the upper layer on the surrogate, replays of its leaders, and sizing in OpenDSS."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cosim import progress
from cosim.devices.storage import Storage
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import LinearisedCase, linearise
from cosim.optimisation.planning.alternatives import FRONT_SIZE, Alternatives
from cosim.optimisation.planning.best_size import BestSize
from cosim.optimisation.planning.checkpoint import Checkpoint
from cosim.optimisation.planning.long_sizing import grow_to_hold
from cosim.optimisation.planning.outage_leaders import paying_sitings, restored_leader
from cosim.optimisation.planning.outage_value import OutageValue
from cosim.optimisation.planning.shared_peaks import SHARED_PEAKS, shares_peaks
from cosim.optimisation.planning.sitings import Sitings
from cosim.optimisation.planning.sizing import size_to_edge
from cosim.optimisation.robust.planning_days import RankingDays, ranking_days
from cosim.simulation.cases import Cases
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.planning.choices import Score, Siting
from cosim_controllers.planning.siting import CAREFUL, QUICK, Planner, Scores

INTERRUPTED = "The search was interrupted. This is its best plan so far; --resume continues it."

# The upper swarm of a brief search. It has only to find a start for the scans of each choice that follow it.
BRIEF_PARTICLES = 15
BRIEF_ITERATIONS = 6
BRIEF_FRONT = 4  # plans replayed for the trade-off, where every set of units adds to it or the model is heavy
FEW_CHOICES_OF_BUSES = 32
# Iterations with no gain that end the upper swarm on a heavy model. The scans that follow do the fine work.
HEAVY_PATIENCE = 8


@dataclass(frozen=True)
class Planned:
    winner: Siting
    alternatives: Alternatives  # the winner among them
    finished: bool
    notes: list[str]
    others: tuple[Alternatives, ...] = ()  # the plans with other sets of units

    @property
    def sitings_tried(self) -> int:
        """By the upper layer."""
        return sum(len(each.planner.scores[QUICK]) for each in (self.alternatives, *self.others))


@dataclass(frozen=True)
class PlanSearch:
    """What the searches for different sets of the system's units have in common."""

    system: System
    cases: Cases
    workers: Workers
    checkpoint: Checkpoint | None  # where the scores are saved as the search goes
    known: Scores  # those of an earlier search, to go on from
    outages: OutageValue | None = None  # where lost load counts

    def sitings(self, units: Sequence[Storage]) -> Sitings:
        """Measures the feeder on each planning day, for these units."""
        system = self.system.but(storage=list(units))
        by_year = {year: system.in_year(year) for year in self.cases.distinct_years}
        days: list[LinearisedCase]
        if system.spec.is_robust:
            days = [self._ranking_days[year].case(later, self.workers) for year, later in by_year.items()]
        else:
            days = [
                linearise(formulate(by_year[year], case), self.workers.threads)
                for year, case in zip(self.cases.member_years, self.cases.members, strict=True)
            ]
        return Sitings(system, self.cases, days, self.outages)

    @cached_property
    def _ranking_days(self) -> dict[int, RankingDays]:
        """By year, for a robust plan. Every set of units has the same."""
        years = self.cases.distinct_years
        return {year: ranking_days(self.system.in_year(year), self.workers) for year in years}

    def prepared(self, sitings: Sitings, starts: Sequence[Siting] = ()) -> Alternatives:
        """A search that has yet to run. It will try `starts`, whatever its swarm finds."""
        settings = sitings.settings
        workers = self.workers
        is_fast = settings.evaluator == "fast"
        if self._is_brief(sitings):
            settings = replace(
                settings,
                particles=min(settings.particles, BRIEF_PARTICLES),
                iterations=min(settings.iterations, BRIEF_ITERATIONS),
            )

        def quick(batch: list[Siting]) -> list[Score]:
            return (
                workers.threads(sitings.quick, batch) if is_fast else workers.map(sitings.in_opendss, batch)
            )

        def careful(batch: list[Siting]) -> list[Score]:
            return workers.threads(sitings.careful, batch)

        def on_progress(label: str, done: int, total: int) -> None:
            if self.checkpoint and self.checkpoint.is_due():
                self.checkpoint.save(self.known)
            progress.report(label, done, total)

        planner = Planner(
            sitings.space,
            quick=quick,
            careful=careful if is_fast and settings.polish else None,
            is_allowed=sitings.is_allowed,
            given=[*sitings.given(), *starts, *paying_sitings(sitings)],
            settings=settings,
            tolerance=sitings.tolerance,
            cost_scale=sitings.cost_scale,
            known=self._known_for(sitings),
            on_progress=on_progress,
            patience=HEAVY_PATIENCE if sitings.is_heavy else None,
        )
        return Alternatives(sitings, planner, workers)

    def find_leaders(self, alternatives: Alternatives) -> None:
        """Runs the upper layer, and replays what it leaves."""
        try:
            alternatives.planner.search()
        finally:
            if self.checkpoint:
                self.checkpoint.save(self.known)
        sitings = alternatives.sitings
        alternatives.replay_leaders(
            BRIEF_FRONT if self._is_brief(sitings) or sitings.is_heavy else FRONT_SIZE
        )

    def _is_brief(self, sitings: Sitings) -> bool:
        """Where several sets of units are searched, only the whole set with many buses to combine gets a long swarm."""
        offered = self.system.spec.storage
        if not (any(unit.is_optional for unit in offered) and sitings.settings.polish):
            return False
        buses = [sitings.space.choices[k].options for k in sitings.space.sites]
        return len(buses) == 1 or len(buses) < len(offered) or math.prod(buses) <= FEW_CHOICES_OF_BUSES

    def _known_for(self, sitings: Sitings) -> Scores:
        """The scores of a set of units are kept under the numbers of those that it lacks."""
        names = {unit.name for unit in sitings.system.spec.storage}
        units = enumerate(self.system.spec.storage, 1)
        lacking = "".join(f" without {number}" for number, unit in units if unit.name not in names)
        return {stage: self.known.setdefault(stage + lacking, {}) for stage in (QUICK, CAREFUL)}


def plan_every_unit(search: PlanSearch) -> Planned:
    """The best buses and sizes, where every unit is to be bought. After Ctrl-C, the best so far."""
    alternatives = search.prepared(search.sitings(search.system.spec.storage))
    try:
        search.find_leaders(alternatives)
        planned = _sized(alternatives)
    except KeyboardInterrupt:
        alternatives.break_off()
        if not alternatives.replays:
            raise
        return Planned(alternatives.ranked()[0], alternatives, finished=False, notes=[INTERRUPTED])
    if shares_peaks(alternatives.sitings):
        return replace(planned, notes=[*planned.notes, SHARED_PEAKS])
    return planned


def _winner(alternatives: Alternatives) -> Siting:
    """The best plan. Where lost load counts, it is chosen and sized by its restorations in OpenDSS."""
    sitings = alternatives.sitings
    leader = alternatives.ranked()[0]
    if not sitings.outages:
        return leader
    allowed = max(sitings.tolerance, alternatives.score(leader).offset)
    leader = restored_leader(alternatives, allowed)
    if sitings.settings.polish and sitings.space.free_sizes:
        return BestSize(alternatives, allowed).search(leader)
    return leader


def _sized(alternatives: Alternatives) -> Planned:
    if not alternatives.sitings.settings.polish:
        return Planned(_winner(alternatives), alternatives, finished=True, notes=[])
    notes = size_to_edge(alternatives)
    winner = _winner(alternatives)
    if alternatives.sitings.system.is_rolling:
        grown = grow_to_hold(alternatives, winner)
        winner = grown.plan
        notes += grown.notes
    return Planned(winner, alternatives, finished=True, notes=notes)
