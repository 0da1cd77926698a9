"""The stages of a plan: the upper layer on the surrogate, replays of its leaders, and sizing in OpenDSS."""

from dataclasses import dataclass, replace

from cosim import progress
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.optimisation.planning.alternatives import Alternatives
from cosim.optimisation.planning.checkpoint import Checkpoint
from cosim.optimisation.planning.long_sizing import grow_to_hold
from cosim.optimisation.planning.sitings import Sitings
from cosim.optimisation.planning.sizing import size_to_edge
from cosim.simulation.cases import Cases
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.planning.choices import Score, Siting
from cosim_controllers.planning.siting import QUICK, Planner, Scores, no_scores

INTERRUPTED = "The search was interrupted. This is its best plan so far; --resume continues it."
SHARED_PEAKS = (
    "The plans were compared with each demand charge on its highest day alone. Another day can set the peak once that "
    "one is shaved, so tradeoff.csv may overstate what storage saves, and smaller units may cost less. The summary's "
    "bill counts every day."
)


@dataclass(frozen=True)
class Planned:
    winner: Siting
    alternatives: Alternatives  # the winner among them
    finished: bool
    notes: list[str]

    @property
    def sitings_tried(self) -> int:
        """By the upper layer."""
        return len(self.alternatives.planner.scores[QUICK])


def search_plans(
    system: System, cases: Cases, workers: Workers, checkpoint: Checkpoint | None, known: Scores | None
) -> Planned:
    """The best buses and sizes for `cases`. After Ctrl-C, the best so far.

    Args:
        checkpoint: Where the scores are saved as the search goes.
        known: The scores of an earlier search, to go on from.
    """
    sitings = Sitings(
        system, cases, [linearise(formulate(system, case), workers.threads) for case in cases.members]
    )
    planner = _planner(sitings, workers, checkpoint, known or no_scores())
    alternatives = Alternatives(sitings, planner, workers)
    try:
        try:
            planner.search()
        finally:
            if checkpoint:
                checkpoint.save(planner.known)
        alternatives.replay_leaders()
        planned = _sized(alternatives)
        shares_peaks = bool(system.horizon.peaks) and len(cases.members[0]) < len(system.horizon)
        return replace(planned, notes=[*planned.notes, SHARED_PEAKS]) if shares_peaks else planned
    except KeyboardInterrupt:
        planner.break_off()
        if not planner.leaders(1):
            raise
        if not alternatives.replays:
            alternatives.replay(planner.leaders(1), thorough=False)
        return Planned(alternatives.ranked()[0], alternatives, finished=False, notes=[INTERRUPTED])


def _planner(sitings: Sitings, workers: Workers, checkpoint: Checkpoint | None, known: Scores) -> Planner:
    settings = sitings.settings
    is_fast = settings.evaluator == "fast"

    def quick(batch: list[Siting]) -> list[Score]:
        return workers.threads(sitings.quick, batch) if is_fast else workers.map(sitings.in_opendss, batch)

    def careful(batch: list[Siting]) -> list[Score]:
        return workers.threads(sitings.careful, batch)

    def on_progress(label: str, done: int, total: int) -> None:
        if checkpoint and checkpoint.is_due():
            checkpoint.save(known)
        progress.report(label, done, total)

    return Planner(
        sitings.space,
        quick=quick,
        careful=careful if is_fast and settings.polish else None,
        is_allowed=sitings.is_allowed,
        given=sitings.given(),
        settings=settings,
        tolerance=sitings.tolerance,
        cost_scale=sitings.cost_scale,
        known=known,
        on_progress=on_progress,
    )


def _sized(alternatives: Alternatives) -> Planned:
    if not alternatives.sitings.settings.polish:
        return Planned(alternatives.ranked()[0], alternatives, finished=True, notes=[])
    notes = size_to_edge(alternatives)
    winner = alternatives.ranked()[0]
    if alternatives.sitings.system.is_rolling:
        winner, growth_notes = grow_to_hold(alternatives, winner)
        notes += growth_notes
    return Planned(winner, alternatives, finished=True, notes=notes)
