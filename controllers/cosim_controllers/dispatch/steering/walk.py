"""A rollout with backtracking: a replay that changes its schedule as it goes.

Each step is solved in the network. Where that ends on other taps than the model did, the model is nudged, and the
powers of the later steps are refined from the true taps. If they cannot make up for the loss, the powers are also
refined from up to `DEEPEST_RETRY` steps earlier, and the walk goes back there if that promises clearly more.
Routes are held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule, copy_of
from cosim_controllers.dispatch.grid_search import refine
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import HOLDS_WITHIN, QUICK_COARSEST, QUICK_FINEST
from cosim_controllers.dispatch.steering.lookahead import compass_search
from cosim_controllers.dispatch.steering.nudges import SolvedStep, is_mistaken, nudged, solved_step
from cosim_controllers.network import Measurements, Stepper, in_sequence
from cosim_controllers.problem import Problem, evaluate
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import ResponseModel

DEEPEST_RETRY = 3
RETRIED_SHARE = 2 / 3  # of the steps, at most
RETRY_GAIN = 0.015  # of the offset: a smaller loss is borne, and each step back must promise this much
COARSEST_GRIDS = (QUICK_COARSEST, 1.7 * QUICK_COARSEST)  # good taps can lie between one grid's levels
SAME_POWER = 1e-3  # of a control's range
NEGLIGIBLE_REST = 0.02  # of the offset so far


class TapLessons:
    """The steps that one search has seen solved, by step."""

    def __init__(self, steps: int) -> None:
        self._seen: list[list[SolvedStep]] = [[] for _ in range(steps)]
        self.mistakes = 0  # of the model, so far

    def learn(self, model: ResponseModel, t: int, solved: SolvedStep) -> ResponseModel:
        """`model` itself if it foresaw the taps of `solved`, which is step `t`, and else a nudged one."""
        self._seen[t].append(solved)
        if not is_mistaken(model, t, solved):
            return model
        self.mistakes += 1
        return nudged(model, t, self._seen[t])


class Walked(NamedTuple):
    schedule: Schedule
    model: ResponseModel  # as nudged on the way
    # Only of a walk that never went back. It is then a replay of `schedule`, command for command.
    measured: Measurements | None


class _TakenStep(NamedTuple):
    measured: Measurements
    offset: float
    state: Any  # the network's, after it


class _Path(NamedTuple):
    """Steps that have been solved, and a schedule that goes on from them."""

    solved: tuple[_TakenStep, ...]
    schedule: Schedule


class Walk:
    """One pass through the steps of `problem`. Of `surrogate`, only the limits and the base case are used."""

    def __init__(
        self, problem: Problem, surrogate: Surrogate, lessons: TapLessons, rng: np.random.Generator
    ) -> None:
        self._problem = problem
        self._limits = surrogate.limits
        self._base_offsets = surrogate.base_case.offsets(surrogate.limits)
        self._lessons = lessons
        self._retries = math.ceil(RETRIED_SHARE * len(self._base_offsets))  # steps left to solve again
        self._rng = rng
        self._passed_over: list[_Path] = []  # to come back to, should a retry fail
        self._has_gone_back = False

    def run(self, network: Stepper, schedule: Schedule) -> Walked:
        """From the first step of the feasible `schedule`. It stops at a step that cannot be solved."""
        path = _Path((), schedule)
        while not self._is_over(path):
            t = len(path.solved)
            found = network.solve(path.schedule, path.solved[-1].state if t else None)
            if found is None:
                break
            measured, state = found
            hoped = self._offset(path)
            model = self._problem.model
            solved = solved_step(path.schedule, t, self._taps(path), measured.taps)
            self._problem = self._problem._replace(model=self._lessons.learn(model, t, solved))
            offset = float(in_sequence([measured]).offsets(self._limits)[0])
            path = path._replace(solved=(*path.solved, _TakenStep(measured, offset, state)))
            if self._problem.model is not model:
                path = self._after_mistake(path, hoped)
        is_replay = len(path.solved) == len(schedule.power) and not self._has_gone_back
        run = in_sequence([step.measured for step in path.solved]) if is_replay else None
        return Walked(path.schedule, self._problem.model, run)

    def _is_over(self, path: _Path) -> bool:
        """A walk that has gone back is replayed afterwards, and so can leave out a rest that has little offset."""
        t = len(path.solved)
        if t == len(self._base_offsets):
            return True
        if not self._has_gone_back:
            return False
        so_far = sum(step.offset for step in path.solved)
        return bool(self._offset(path) - so_far + self._base_offsets[t:].sum() < NEGLIGIBLE_REST * so_far)

    def _after_mistake(self, path: _Path, hoped: float) -> _Path:
        """The path to go on with. `hoped` is the offset that the model promised before the last step."""
        steps = len(path.solved)
        best = self._refined(path)
        options = [best, *self._passed_over]
        bearable = max((1 + RETRY_GAIN) * hoped, self._problem.objective.tolerance) + HOLDS_WITHIN
        if self._offset(best) > bearable:
            # The first step is never solved again: there is no solution before it to start from.
            backs = range(1, min(DEEPEST_RETRY, self._retries, steps - 1) + 1)
            retried = [self._refined(path._replace(solved=path.solved[:-back])) for back in backs]
            options += [option for option in retried if self._differs(option, path)]

        def with_toll(option: _Path) -> float:
            """Its offset, raised for each step that would be solved again."""
            back = max(steps - len(option.solved), 0)
            return self._offset(option) * (1 + RETRY_GAIN * back) if back <= self._retries else np.inf

        chosen = min(options, key=with_toll)
        self._retries -= max(steps - len(chosen.solved), 0)
        self._has_gone_back |= chosen is not best
        if chosen is not best:
            self._passed_over = [option for option in [best, *self._passed_over] if option is not chosen]
        return chosen

    def _differs(self, retried: _Path, path: _Path) -> bool:
        """Whether it has other powers in the steps of `path` that are solved. If not, it would end as that did."""
        controls = self._problem.controls
        change = np.abs(retried.schedule.power - path.schedule.power)[: len(path.solved)]
        return bool(np.any(change > SAME_POWER * (controls.high - controls.low).max(axis=0)))

    def _refined(self, path: _Path) -> _Path:
        """`path` with the best powers found for the steps that are still to come."""
        past = len(path.solved)
        problem = self._seen_from(path)
        start = evaluate(problem, copy_of(path.schedule))
        near = range(past, min(past + DEEPEST_RETRY + 1, len(self._base_offsets)))
        starts = zip([start, compass_search(problem, start, near)], COARSEST_GRIDS, strict=True)
        found = [refine(problem, each, coarsest, QUICK_FINEST, self._rng) for each, coarsest in starts]
        best = pattern_search(problem, min(found, key=lambda each: each.value))
        schedule = compass_search(problem, best, near).schedule
        schedule.power[:past] = path.schedule.power[:past]  # to the last digit
        return path._replace(schedule=schedule)

    def _offset(self, path: _Path) -> float:
        """The network's for the steps that are solved, and the model's for the rest."""
        rest = predict(self._seen_from(path).model, path.schedule).offsets[len(path.solved) :]
        return sum(step.offset for step in path.solved) + float(rest.sum())

    def _taps(self, path: _Path) -> Floats:
        return path.solved[-1].measured.taps if path.solved else self._problem.model.start_taps

    def _seen_from(self, path: _Path) -> Problem:
        """The problem in which the solved steps are past, and the next starts from the taps that they left."""
        model, controls, objective = self._problem
        past = len(path.solved)
        is_next = np.arange(len(model.width)) == past
        model = model._replace(is_pinned=is_next, pinned_taps=np.tile(self._taps(path), (len(is_next), 1)))
        return Problem(model, controls._replace(past_steps=past), objective)
