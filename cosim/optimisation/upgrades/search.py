"""Finds the best works among some offers, by greedy additions."""

from collections.abc import Iterable, Sequence
from functools import partial

from cosim.errors import SolveError
from cosim.optimisation.formulation import LIMIT_SCALE
from cosim.optimisation.upgrades.trial import Trial, best_of, ranked
from cosim.simulation.metrics import figures_of
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.upgrading import upgraded, works_on_offer
from cosim.simulation.verdict import holds
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work
from cosim.workers import Workers

MOST_TRIED = 24  # additions in each round


def best_works(
    system: System,
    offers: Sequence[Upgrade],
    workers: Workers,
    hold_years: int = 0,
    starts: Iterable[Iterable[Work]] = (),
) -> list[Trial]:
    """The best choice among the works of `offers`, then cheaper ones. `starts` are choices to try too."""
    system = system.today().base_case()
    pool = [work for offer in offers for work in works_on_offer(system, offer)]
    pool = pool[:: len(pool) // MOST_TRIED + 1]
    counts = {offer.name: offer.count or len(pool) for offer in offers}
    trials: list[Trial] = []
    choices = [(), *map(tuple, starts)]
    while choices:
        before = best_of(trials) if trials else None
        trials += filter(None, workers.map(partial(_trial, system), choices, "Trying upgrades"))
        best = best_of(trials)
        choices = [
            (*best.works, work)
            for work in pool
            if best != before
            and all(work.place != other.place for other in best.works)
            and sum(work.name == other.name for other in best.works) < counts[work.name]
        ]
    return ranked([trial._replace(yearly_cost=trial.yearly_cost - trials[0].yearly_cost) for trial in trials])


def _trial(system: System, works: tuple[Work, ...]) -> Trial | None:
    system = upgraded(system, works)
    try:
        series = replay(system, idle)
    except SolveError:
        if not works:
            raise
        return None
    figures = figures_of(system.spec, series)
    offset = 0.0 if holds(system.spec, series) else figures["voltage_offset"] or LIMIT_SCALE
    return Trial(works, offset, figures["cost"]["total"])
