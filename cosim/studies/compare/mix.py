"""The best mix: the upgrades searched together, and then storage and curtailment on top of a few choices of them.

Each plan of storage takes long, so the choices to build on are picked by an estimate. The offset is a square, and
storage closes it in proportion to its size, so works that leave a share s of the offset should cost

    their own yearly cost + √s × that of the cheapest option that is dispatched
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from cosim.devices.storage import Storage
from cosim.optimisation.upgrades.trial import WorksTrial, nearness
from cosim.results.folder import ResultFolder
from cosim.simulation.system import System
from cosim.studies.compare.option_runner import OptionRunner
from cosim.studies.compare.options import CURTAIL, MIX, Option, Searched
from cosim.studies.compare.standing import Standing, best_of
from cosim.upgrades.work import Work
from cosim_controllers.economics import capital_recovery_factor

LABEL = "Trying mixes"
MOST_BUILT_ON = 2  # choices of works on which storage is planned
HOPEFUL = 0.5  # of the estimate for what is dispatched: a choice is tried if it would win at this share


def best_mix(
    system: System, runner: OptionRunner, parts: Sequence[Standing], searches: Sequence[Searched]
) -> Standing:
    """The best of the mixes tried and of `parts`, the single options. `searches` are what those left."""
    standings = list(parts)
    trials = [trial for searched in searches for trial in searched.trials]

    def run(option: Option) -> Searched:
        (searched,) = runner.run([option], LABEL)
        if not searched.error:
            standings.append(Standing(option, ResultFolder(runner.folder_of(option)), system.spec))
        return searched

    offers = tuple(offer for part in parts if part.works for offer in part.option.offers)
    if len(offers) > 1:
        starts = tuple(searched.trials[0].works for searched in searches if searched.trials)
        trials += run(Option(MIX, f"{MIX}.works", offers=offers, starts=starts)).trials

    dispatched = [part for part in parts if _is_dispatched(part)]
    on_top = _on_top(system, dispatched)
    if not (on_top.units or on_top.works):
        return best_of(standings)
    if not (on_top.units and on_top.works):  # alone, it is one of the parts
        bases = [trial for trial in trials if trial.works]
    else:
        bases = trials or [WorksTrial((), 1.0, 0.0)]
    base_offset = max((trial.offset for trial in trials or bases), default=0.0)
    for number in range(MOST_BUILT_ON):
        hopeful = list(_hopeful(system, bases, base_offset, dispatched, best_of(standings)))
        if not hopeful:
            break
        # First the most promising. If that does not hold, the one that leaves the least to do.
        is_retry = number > 0 and not standings[-1].holds
        base = (
            min((trial for trial, _ in hopeful), key=nearness) if is_retry else min(hopeful, key=_estimate)[0]
        )
        bases = [trial for trial in bases if set(trial.works) != set(base.works)]
        run(replace(on_top, folder=f"{MIX}.{number + 1}", works=base.works + on_top.works))
    return _unless_a_part(best_of(standings), parts)


def _unless_a_part(mix: Standing, parts: Sequence[Standing]) -> Standing:
    """The best of `parts` if `mix` buys just what it does, and so leads only by the scatter of a dispatch."""
    part = best_of(parts)
    is_same = (mix.works, mix.summary["storage"], mix.holds) == (
        part.works,
        part.summary["storage"],
        part.holds,
    )
    return part if is_same else mix


def _is_dispatched(part: Standing) -> bool:
    """Whether it is storage, or curtailment that is made use of."""
    is_curtailing = any(work.kind == CURTAIL for work in part.option.works)
    return bool(part.option.units or (is_curtailing and part.summary["curtailed_kwh"] > 0))


def _on_top(system: System, dispatched: Sequence[Standing]) -> Option:
    """What a mix may add to its works: the units, each of which may be left out, and the cheapest curtailment."""
    curtailing = [part for part in dispatched if part.option.works]
    works: tuple[Work, ...] = best_of(curtailing).option.works if curtailing else ()
    planned = [part for part in dispatched if part.option.units]
    units = best_of(planned).option.units if planned else ()
    return Option(MIX, MIX, works=works, units=tuple(map(_may_be_left_out, units)))


def _may_be_left_out(unit: Storage) -> Storage:
    return unit.model_copy(update={"kw_range": [0.0, unit.kw_range[1]]}) if unit.kw_range else unit


def _estimate(hopeful: tuple[WorksTrial, float]) -> float:
    return hopeful[1]


def _hopeful(
    system: System,
    bases: Sequence[WorksTrial],
    base_offset: float,
    dispatched: Sequence[Standing],
    best: Standing,
) -> Iterator[tuple[WorksTrial, float]]:
    """The choices of works that might beat `best` with something dispatched on top, and their estimates."""
    if not best.holds:  # the nearest has the best chance, whatever it costs
        yield from ((trial, trial.offset) for trial in bases)
        return
    costs = system.spec.costs
    instalment = capital_recovery_factor(costs.interest_rate, costs.years)
    to_beat = -best.npv * instalment
    holding = [part for part in dispatched if part.holds]
    alone = min(-part.npv for part in holding or dispatched) * instalment
    for trial in bases:
        # Storage that pays for itself does so however little is left to mend.
        share = math.sqrt(trial.offset / base_offset) if base_offset and alone > 0 else 1.0
        if trial.holds and alone >= 0:
            continue
        if trial.yearly_cost + share * min(alone, HOPEFUL * alone) < to_beat:
            yield trial, trial.yearly_cost + share * alone
