"""Block coordinate descent over tap sequences: the beam search, run for one control or pair after another."""

from typing import NamedTuple

import numpy as np

from cosim_controllers.controls import NO_CONTROL, Controls, Schedule, copy_of
from cosim_controllers.dispatch.dynamic_programming import HELD_SLACK
from cosim_controllers.dispatch.grid_search import MAX_STATES, PEAK_SOFTNESS
from cosim_controllers.dispatch.stage import in_stages
from cosim_controllers.dispatch.states import NO_STORE, ChargeGrid, new_charge_grid
from cosim_controllers.dispatch.taps.labels import TapGrids, TapMargins, best_tap_sequence
from cosim_controllers.jit import compiled
from cosim_controllers.problem import Problem, Scored, better, evaluate


class BeamSize(NamedTuple):
    step_share: float  # the distance between levels, over a store's usable energy or another control's range
    half_width: int  # the levels on each side of the present schedule
    beam: int  # the sets of taps that each level, or pair of levels, keeps


# Before the hours with an offset nearly all labels tie, and the one whose taps pay later has to last until then.
WIDE_BEAM = 48
# A memoryless control's levels hold different taps anyway, and there is no charge for them to tell apart.
MEMORYLESS = BeamSize(step_share=1 / 16, half_width=16, beam=4)
FINEST_SHARE = 5e-4
# The half-width and the beam of the finer grids: for one control, and for a pair.
FINE_ALONE = (3, 8)
FINE_PAIR = (2, 3)


def resequenced(
    problem: Problem, best: Scored, margins: TapMargins, levels: int, rng: np.random.Generator
) -> Scored:
    """`best` after each control has had a grid over its whole range. A store's has this many `levels`."""
    controls = problem.controls
    for control in rng.permutation(_free_controls(controls)):
        size = MEMORYLESS if control in controls.memoryless else BeamSize(1 / levels, levels, WIDE_BEAM)
        best = better(best, search_tap_grid(problem, best, margins, control, NO_CONTROL, size))
    return best


def refined(
    problem: Problem, best: Scored, margins: TapMargins, coarsest: float, rng: np.random.Generator
) -> Scored:
    """`best` after grids near it, each twice as fine as the last, which take its steps up to their switching points."""
    free = _free_controls(problem.controls)
    step_share = coarsest
    while step_share >= FINEST_SHARE:
        size = BeamSize(step_share, *(FINE_ALONE if len(free) == 1 else FINE_PAIR))
        order = rng.permutation(free)
        for first, second in zip(order[::2], np.roll(order, -1)[::2], strict=True):
            partner = NO_CONTROL if second == first else second
            best = better(best, search_tap_grid(problem, best, margins, first, partner, size))
        step_share /= 2
    return best


def search_tap_grid(
    problem: Problem, start: Scored, margins: TapMargins, first: int, second: int, size: BeamSize
) -> Scored:
    """The best schedule found with the controls numbered `first` and `second`, which may be NO_CONTROL, set free.

    The beam is narrowed where the labels of all steps would be too many.
    """
    schedule = start.schedule
    grids = [_grid(problem, schedule, control, size) for control in (first, second)]
    states = len(schedule.power) * (2 * grids[0].half_width + 1) * (2 * grids[1].half_width + 1)
    beam = min(size.beam, max(MAX_STATES // states, 1))
    model, _, objective = in_stages(
        problem, schedule, PEAK_SOFTNESS * size.step_share * _range_kw(problem.controls, first)
    )
    model = model._replace(base_errors=model.base_errors.copy())
    found, _ = best_tap_sequence(model, objective, schedule, TapGrids(grids[0], grids[1], beam), margins)
    return evaluate(problem, found)


def _free_controls(controls: Controls) -> list[int]:
    return [*controls.stores["control"], *controls.memoryless]


def _range_kw(controls: Controls, control: int) -> float:
    return float((controls.high[:, control] - controls.low[:, control]).max()) or 1.0


def _grid(problem: Problem, schedule: Schedule, control: int, size: BeamSize) -> ChargeGrid:
    controls = problem.controls
    if control in controls.memoryless:
        return _memoryless_grid(problem, schedule, int(control), size)
    store = next(iter(np.flatnonzero(controls.stores["control"] == control)), NO_STORE)
    return _charge_grid(controls, schedule, int(store), size.step_share, size.half_width, False, HELD_SLACK)


@compiled
def _charge_grid(
    controls: Controls,
    schedule: Schedule,
    store: int,
    step_share: float,
    half_width: int,
    roams: bool,
    slack: float,
) -> ChargeGrid:
    return new_charge_grid(controls, schedule, store, step_share, half_width, roams, slack)


def _memoryless_grid(problem: Problem, schedule: Schedule, control: int, size: BeamSize) -> ChargeGrid:
    """Each level is a shift of the present power, cut to the control's limits as any schedule is."""
    steps = len(schedule.power)
    half_width = size.half_width
    step_kw = size.step_share * _range_kw(problem.controls, control)
    power = np.full((steps, 4 * half_width + 1), np.inf)
    for shift in range(-half_width, half_width + 1):
        shifted = copy_of(schedule)
        shifted.power[:, control] += shift * step_kw
        power[:, 2 * half_width + shift] = evaluate(problem, shifted).schedule.power[:, control]
    # Of the levels that are cut to one power, the one nearest the centre will do.
    is_same = power[:, 1:] == power[:, :-1]
    power[:, : 2 * half_width][is_same[:, : 2 * half_width]] = np.inf
    power[:, 2 * half_width + 1 :][is_same[:, 2 * half_width :]] = np.inf
    lowest = np.zeros(steps + 1, np.int64)
    return ChargeGrid(
        NO_STORE, control, half_width, 1.0, np.zeros(steps + 1), lowest, lowest + 2 * half_width + 1, power
    )
