"""The lower layer's outer loop for a large feeder with regulators or switched capacitors.

A replay is slow there, and a schedule that is replayed as it stands soon meets other taps than the model had. So
each proposal is walked through the network (`walk.py`), and the model is nudged where the usual search pins it.
"""

from dataclasses import replace

import numpy as np

from cosim_controllers.controls import Controls, Schedule, copy_of
from cosim_controllers.dispatch.incumbent import Replayed
from cosim_controllers.dispatch.pruning import Ceiling, Powers, pruned
from cosim_controllers.dispatch.search import DispatchSearch
from cosim_controllers.dispatch.steering.lookahead import looking_ahead
from cosim_controllers.dispatch.steering.nudges import solved_step, steerable
from cosim_controllers.dispatch.steering.walk import TapLessons, Walk
from cosim_controllers.dispatch.taps.sequences import is_too_large
from cosim_controllers.network import NetworkModel, NewStepper
from cosim_controllers.objective import Objective
from cosim_controllers.problem import Scored, evaluate
from cosim_controllers.settings import Settings
from cosim_controllers.surrogate.correction import Surrogate

# Of the offset: about what a walk loses against its proposal, for each step in which the model mistakes the taps.
LOSS_PER_MISTAKE = 0.005


def needs_steering(surrogate: Surrogate, polish: bool) -> bool:
    """Whether taps move on a feeder too large for the search over tap sequences. It is part of the polish."""
    return polish and bool(len(surrogate.model.regulators)) and is_too_large(surrogate)


class SteeredSearch(DispatchSearch):
    """`new_stepper` opens the same network as `network`, to be solved a step at a time."""

    def __init__(
        self,
        surrogate: Surrogate,
        controls: Controls,
        objective: Objective,
        network: NetworkModel,
        settings: Settings,
        new_stepper: NewStepper,
    ) -> None:
        super().__init__(steerable(surrogate), controls, objective, network, settings)
        self._new_stepper = new_stepper
        self._lessons = TapLessons(len(controls.low))
        self._mistakes = int(surrogate.model.is_pinned.sum())  # in the last walk, or else in the base case

    @property
    def mistakes_taps(self) -> bool:
        return self._mistakes > 0

    def replay(self, schedule: Schedule) -> Replayed | None:
        """The model learns its taps at once."""
        replayed = super().replay(schedule)
        if replayed:
            model = self.surrogate.model
            taps = np.vstack([model.start_taps, replayed.measured.taps])
            for t in range(len(schedule.power)):
                model = self._lessons.learn(model, t, solved_step(schedule, t, taps[t], taps[t + 1]))
            self.surrogate = replace(self.surrogate, model=model)
        return replayed

    def correct(self, replayed: Replayed) -> None:
        """The control voltages keep their nudges."""
        shifted = self.surrogate.shifted(replayed.schedule, replayed.measured)
        model = shifted.model._replace(base_errors=self.surrogate.model.base_errors)
        self.surrogate = replace(shifted, model=model)

    def _improved(self, leader: Scored, rounds: int) -> Scored:
        found = looking_ahead(self.problem, super()._improved(leader, rounds), self._rng)
        if not self.mistakes_taps:
            return found
        # Dropped after the search, a needless visit would take a replay of its own.
        return pruned(self.problem, found, Ceiling.above(self.problem, found), Powers.KEPT)

    def _tried(self, proposal: Scored) -> tuple[Scored, Replayed | None]:
        before = self.surrogate
        mistakes_before = self._lessons.mistakes
        with self._new_stepper() as stepper:
            walked = Walk(self.problem, before, self._lessons, self._rng).run(stepper, proposal.schedule)
        self._mistakes = self._lessons.mistakes - mistakes_before
        self.surrogate = replace(before, model=walked.model)
        expected = evaluate(self.problem, copy_of(walked.schedule))
        if walked.measured is None:
            return expected, self.replay(walked.schedule)
        return expected, self.incumbent.record(walked.schedule, walked.measured, before)

    def _gains_nothing(self, proposal: Scored, leader: Scored) -> bool:
        expected_loss = LOSS_PER_MISTAKE * self._mistakes * max(proposal.offset - self.objective.tolerance, 0)
        return super()._gains_nothing(proposal._replace(value=proposal.value + expected_loss), leader)
