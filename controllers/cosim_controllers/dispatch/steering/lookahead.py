"""Searches that see what one step's taps do to the later steps.

The polish holds the taps that each step starts from. So it misses a small change of power that keeps a good tap for
hours, above all in reactive power and curtailment, which it sets step by step.
"""

from itertools import product

import numpy as np

from cosim_controllers.controls import NO_CONTROL, copy_of
from cosim_controllers.dispatch.grid_search import refine
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import OPENING_COARSEST, OPENING_FINEST
from cosim_controllers.dispatch.taps.grids import MEMORYLESS, refined, resequenced, search_tap_grid
from cosim_controllers.dispatch.taps.labels import TapMargins
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.surrogate.prediction import predict

STRIDE_SHARES = (0.4, 0.25, 0.15, 0.08, 0.04, 0.02, 0.01)  # of a control's range
LEAST_STRIDE_GAIN = 0.002  # of the offset: for less, a step is not moved nearer to a switching point
PASSES = 2
STORE_LEVELS = 28
# With more, almost every label has taps of its own. A store's wide beam is then too slow, and a narrow one no use.
FEW_STEPPING_CONTROLS = 8


def compass_search(problem: Problem, best: Scored, steps: range) -> Scored:
    """`best`, after each control has tried strides up and down in each of `steps`, scored on the whole schedule."""
    controls = problem.controls
    range_kw = (controls.high - controls.low).max(axis=0)
    for t, control, share, direction in product(steps, range(len(range_kw)), STRIDE_SHARES, (1, -1)):
        at_stake = best.offset - problem.objective.tolerance
        if at_stake <= 0:
            break
        trial = copy_of(best.schedule)
        trial.power[t, control] += direction * share * range_kw[control]
        found = evaluate(problem, trial)
        if found.value < best.value - LEAST_STRIDE_GAIN * at_stake:
            best = found
    return best


def looking_ahead(problem: Problem, best: Scored, rng: np.random.Generator) -> Scored:
    """`best`, after a search over tap sequences on the model alone, and a compass search in every step."""
    for _ in range(PASSES):
        if best.offset <= problem.objective.tolerance:
            break
        found = compass_search(problem, _on_better_taps(problem, best, rng), range(len(best.schedule.power)))
        if found is best:
            break
        best = pattern_search(problem, refine(problem, found, OPENING_COARSEST, OPENING_FINEST, rng))
    return best


def _on_better_taps(problem: Problem, best: Scored, rng: np.random.Generator) -> Scored:
    """It keeps no margin from the switching points, since a walk answers to the taps that it meets."""
    power = best.schedule.power
    taps = predict(problem.model, best.schedule).taps
    no_margins = TapMargins(power, taps, np.zeros(power.shape), np.zeros(len(power)))
    if len(problem.model.regulators) <= FEW_STEPPING_CONTROLS:
        found = resequenced(problem, best, no_margins, STORE_LEVELS, rng)
        return best if found is best else refined(problem, found, no_margins, 1 / STORE_LEVELS / 2, rng)
    for control in problem.controls.memoryless:
        best = better(best, search_tap_grid(problem, best, no_margins, control, NO_CONTROL, MEMORYLESS))
    return best
