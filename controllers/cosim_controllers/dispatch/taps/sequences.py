"""The outer loop of the search over tap sequences: propose on the model, replay, and learn from the replay.

Each proposal starts from the last replay, at which the model is made true. Where OpenDSS then takes other taps than
the model did, that step's margin from the switching points grows. Where a replay leads to nothing better than the best
so far, the search goes back to the best. It ends when no grid finds a gain there.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.controls import Schedule, copy_of
from cosim_controllers.dispatch.incumbent import Incumbent, Replayed
from cosim_controllers.dispatch.polish import refine_by_lp
from cosim_controllers.dispatch.taps.grids import refined, resequenced
from cosim_controllers.dispatch.taps.labels import SAME_TAPS, TapMargins
from cosim_controllers.objective import COST_WEIGHT, Objective, rank
from cosim_controllers.problem import Problem, Scored, evaluate
from cosim_controllers.settings import Settings
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import ResponseModel

WIDE_LEVELS = (
    28,
    45,
)  # taken in turn, since a narrow range of power with good taps can fall between one grid's levels
# A step's margin over its distance from the replay. The model's usual miss of a control voltage is about as much.
FIRST_MARGIN_SHARE = 0.003
MARGIN_GROWTH = 3
LEAST_SEQUENCE_GAIN = (
    1e-3  # of the offset, or of the range of cost: a proposal that gains less is not replayed
)
NUDGES_TAPS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)  # tried in turn
# The replays times the monitored quantities. On a larger feeder replays are slow, and the model's taps often wrong.
MOST_REPLAYED_QUANTITIES = 6000
LEAST_REPLAYS = 3  # with fewer, the first mistaken taps would use them up


def is_too_large(surrogate: Surrogate) -> bool:
    """Whether the feeder has so many quantities that this search would get too few replays."""
    return LEAST_REPLAYS * len(surrogate.limits.low) > MOST_REPLAYED_QUANTITIES


def sequence_replays(surrogate: Surrogate, settings: Settings) -> int:
    """How many replays the search may take: one for each round of the polish, or fewer on a large feeder."""
    if not (settings.polish and settings.tap_sequences and len(surrogate.model.regulators)):
        return 0
    replays = min(settings.polish_rounds, MOST_REPLAYED_QUANTITIES // max(len(surrogate.limits.low), 1))
    return replays if replays >= LEAST_REPLAYS else 0


def search_tap_sequences(
    problem: Problem, surrogate: Surrogate, incumbent: Incumbent, replays: int, rng: np.random.Generator
) -> None:
    """Give `incumbent` a better schedule on the same routes, if one is found within this many `replays`.

    Args:
        problem: Has the controls and the objective. Its model is not used.
    """
    latest = incumbent.best
    margin_share = np.full(len(problem.controls.low), FIRST_MARGIN_SHARE)
    grid = 0
    fruitless_grids = 0
    while replays > 0 and latest and incumbent.best and _may_gain(problem.objective, incumbent.best):
        problem = problem._replace(model=_true_at(surrogate, latest))
        margins = _margins_around(problem.model, latest, margin_share)
        start = evaluate(problem, copy_of(latest.schedule))
        proposal = _proposal(problem, start, margins, WIDE_LEVELS[grid % len(WIDE_LEVELS)], rng)
        if not _promises_gain(problem.objective, proposal, start, latest, incumbent.best):
            if latest is incumbent.best:
                grid += 1
                fruitless_grids += 1
            if fruitless_grids == len(WIDE_LEVELS):
                return
            latest = incumbent.best
            continue
        replays -= 1
        latest = incumbent.replay(proposal.schedule, replace(surrogate, model=problem.model))
        if latest:
            margin_share[_first_mistakes(problem.model, latest)] *= MARGIN_GROWTH
        if latest is incumbent.best:
            fruitless_grids = 0


def _may_gain(objective: Objective, best: Replayed) -> bool:
    """Once the band holds there is too little to gain for the time, unless operations have a price."""
    return best.offset > objective.tolerance or bool(objective.operation_price.any())


def _proposal(
    problem: Problem, start: Scored, margins: TapMargins, levels: int, rng: np.random.Generator
) -> Scored:
    best = resequenced(problem, start, margins, levels, rng)
    if best is not start and best.schedule.power.shape[1] > 1:  # the program moves all controls at once
        best = refine_by_lp(problem, best)
    return refined(problem, best, margins, 1 / levels / 2, rng)


def _promises_gain(
    objective: Objective, proposal: Scored, start: Scored, latest: Replayed, best: Replayed
) -> bool:
    """Whether `latest`, changed as the model changes from `start` to `proposal`, would clearly beat `best`."""
    offset = latest.offset + proposal.offset - start.offset
    cost = latest.cost + proposal.cost - start.cost
    expected = rank(offset, cost, objective.tolerance, objective.cost_scale)
    to_beat = rank(best.offset, best.cost, objective.tolerance, objective.cost_scale)
    at_stake = max(best.offset - objective.tolerance, COST_WEIGHT)
    return expected.value < to_beat.value - LEAST_SEQUENCE_GAIN * at_stake


def _taps_of(model: ResponseModel, replayed: Replayed) -> Floats:
    """What each step started from in OpenDSS, and what the last one left."""
    return np.vstack([model.start_taps, replayed.measured.taps])


def _differ(model: ResponseModel, schedule: Schedule, taps: Floats) -> Bools:
    """For each row of `taps`, whether the model has others for `schedule`."""
    return np.any(np.abs(predict(model, schedule).taps - taps) > SAME_TAPS, axis=1)


def _first_mistakes(model: ResponseModel, replayed: Replayed) -> Bools:
    """The steps that the model starts on OpenDSS's taps, and ends on others."""
    differ = _differ(model, replayed.schedule, _taps_of(model, replayed))
    return differ[1:] & ~differ[:-1]


def _margins_around(model: ResponseModel, replayed: Replayed, share: Floats) -> TapMargins:
    power, point = replayed.schedule
    by_kw = model.errors.linear[np.arange(len(power))[:, None], np.maximum(point, 0)]
    return TapMargins(power, _taps_of(model, replayed), np.abs(by_kw).max(axis=2), share)


def _true_at(surrogate: Surrogate, replayed: Replayed) -> ResponseModel:
    """The model corrected by `replayed`, with no doubt of its own, and as few pinned steps as can be.

    A pinned step forgets the taps before it, and so cuts every sequence in two. The least shift of one control
    voltage that gives OpenDSS's taps takes its place.
    """
    schedule = replayed.schedule
    measured = replayed.measured
    model = surrogate.corrected(schedule, measured).model
    model = model._replace(doubt_taps=np.zeros_like(model.doubt_taps))
    if not model.is_pinned.any():
        return model
    unmoved = surrogate.shifted(schedule, measured).model.base_errors
    taps = _taps_of(model, replayed)
    step_by_step = model._replace(is_pinned=np.ones_like(model.is_pinned), pinned_taps=taps[:-1])
    base_errors = model.base_errors.copy()
    is_pinned = model.is_pinned.copy()
    each_alone = np.eye(len(model.regulators))
    for size, direction in product(NUDGES_TAPS, [*each_alone, *-each_alone]):
        nudged = unmoved + size * direction
        is_mended = is_pinned & ~_differ(step_by_step._replace(base_errors=nudged), schedule, taps)[1:]
        base_errors[is_mended] = nudged[is_mended]
        is_pinned &= ~is_mended
        if not is_pinned.any():
            break
    return model._replace(base_errors=base_errors, is_pinned=is_pinned)
