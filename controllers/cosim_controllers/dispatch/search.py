"""Surrogate-based optimisation with a trust region: the lower layer's outer loop.

Search on the response model, replay the leader in the network, and correct the model to agree with the replay.
Repeat until a replay matches what the model expected. Where the model is far out, halve the powers allowed.
On a feeder with regulators or switched capacitors, the search over tap sequences follows.
"""

import numpy as np

from cosim_controllers.controls import Controls, Schedule, copy_of, idle_schedule
from cosim_controllers.dispatch.incumbent import Incumbent, Replayed
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import polish, quick_polish
from cosim_controllers.dispatch.swarm_search import initial_swarm, run_swarm, run_swarm_on
from cosim_controllers.dispatch.taps.sequences import search_tap_sequences, sequence_replays
from cosim_controllers.network import Measurements, NetworkModel
from cosim_controllers.objective import COST_WEIGHT, Objective
from cosim_controllers.problem import Problem, Scored, better, evaluate
from cosim_controllers.settings import Settings
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.swarm import Swarm

TRUSTED_PU = 0.03  # a larger miss means that the schedule lies beyond what a second-order model can foresee
TOLERANCE_AIM = 0.999  # a search aims a hair inside the tolerance, as the margin does inside the band
# A replay matches if its offset is this near to the model's: as a share, and in itself.
MATCH_SHARE = 0.02
MATCH_OFFSET = 1e-6
# A mismatched offset this near to an earlier one means that the corrections go in circles.
REPEAT_SHARE = 0.01
LEAST_GAIN = 1e-4  # of the offset, or of the range of cost: a proposal that gains less is not replayed
LATER_ROUNDS_DIVISOR = 3  # after a correction the polish is this many times shorter,
LEAST_LATER_ROUNDS = 2  # down to this


class DispatchSearch:
    """One search for a schedule. Its answer is `incumbent.best`."""

    def __init__(
        self,
        surrogate: Surrogate,
        controls: Controls,
        objective: Objective,
        network: NetworkModel,
        settings: Settings,
    ) -> None:
        self.surrogate = surrogate  # as last corrected
        self.controls = controls
        self.objective = objective
        self.settings = settings
        self.incumbent = Incumbent(network, controls, objective)
        self.swarm_replay: Replayed | None = None  # of the swarm's answer, if a polish follows it
        self._trusted = controls  # the same, but for ratings that the trust region has cut
        self._rng = np.random.default_rng(settings.seed)

    @property
    def problem(self) -> Problem:
        """As the search now sees it."""
        objective = self.objective._replace(tolerance=TOLERANCE_AIM * self.objective.tolerance)
        return Problem(self.surrogate.model, self._trusted, objective)

    @property
    def mistakes_taps(self) -> bool:
        """Whether a correction is known not to last, since other powers will meet other taps than the model has."""
        return False

    def run(self, *warm: Schedule) -> Replayed | None:
        """Search from the swarm's answer, or from the best of `warm`. None if no schedule could be solved."""
        idle = evaluate(self.problem, idle_schedule(self.controls)).schedule
        if idle.power.any():  # it has to make up for self-discharge, or to reach its end charge
            self.replay(idle)
        else:
            self.incumbent.offer(idle, self.surrogate.base_case, self.surrogate)
        if idle.power.size:
            starts = [evaluate(self.problem, copy_of(schedule)) for schedule in warm]
            leader = min(starts, key=lambda start: start.value) if starts else self._run_swarm()
            self.converge(leader, self.settings.polish_rounds)
            replays = sequence_replays(self.surrogate, self.settings)
            search_tap_sequences(self.problem, self.surrogate, self.incumbent, replays, self._rng)
        return self.incumbent.best

    def replay(self, schedule: Schedule) -> Replayed | None:
        """Solve a feasible schedule in the network. None if it cannot be solved."""
        return self.incumbent.replay(schedule, self.surrogate)

    def correct(self, replayed: Replayed) -> None:
        """Shift the surrogate to agree with `replayed`."""
        self.surrogate = self.surrogate.corrected(replayed.schedule, replayed.measured)

    def converge(self, leader: Scored, rounds: int) -> None:
        """Polish `leader` with this many rounds, replay it and correct the model, until the two match."""
        is_corrected = False
        matched = False
        offsets: list[float] = []
        for attempt in range(self.settings.replays):
            proposal = self._improved(leader, rounds)
            is_settled = matched or attempt > 1 or self.mistakes_taps
            if is_corrected and is_settled and self._gains_nothing(proposal, leader):
                break
            proposal, replayed = self._tried(proposal)
            if replayed is None or replayed.model_error_pu > TRUSTED_PU:
                leader = self._shrink_trust_region(proposal.schedule)
                is_corrected = False
                continue
            self.correct(replayed)
            is_corrected = True
            leader = evaluate(self.problem, proposal.schedule)
            matched = abs(leader.offset - proposal.offset) <= MATCH_SHARE * proposal.offset + MATCH_OFFSET
            if not matched and any(
                abs(replayed.offset - past) < REPEAT_SHARE * past for past in offsets[:-1]
            ):
                break
            offsets.append(replayed.offset)
            if matched and attempt > 0:
                if replayed.offset <= self.objective.tolerance:
                    break
                rounds = 0
            else:
                rounds = min(rounds, max(rounds // LATER_ROUNDS_DIVISOR, LEAST_LATER_ROUNDS))
        self._trusted = self.controls

    def _tried(self, proposal: Scored) -> tuple[Scored, Replayed | None]:
        """What was replayed for `proposal`, as the model sees it, and its replay."""
        return proposal, self.replay(proposal.schedule)

    def _shrink_trust_region(self, schedule: Schedule) -> Scored:
        """Allow half the power of `schedule`, and give a schedule to start again from."""
        most_kw = np.abs(schedule.power).max() / 2
        if most_kw > 0:
            trusted = self._trusted
            stores = trusted.stores.copy()
            stores["kw"] = np.minimum(stores["kw"], most_kw)
            stores["kva"] = np.minimum(stores["kva"], most_kw)
            high = np.minimum(trusted.high, most_kw)
            # A control that can only be lowered, as by curtailment, takes the feeder towards less stress.
            low = np.where(trusted.high > 0, np.maximum(trusted.low, -most_kw), trusted.low)
            self._trusted = trusted._replace(stores=stores, low=low, high=high)
        restart = idle_schedule(self.controls)
        if not self.settings.polish:  # nothing would lead away from idling
            restart = restart._replace(power=schedule.power / 2)
        return evaluate(self.problem, restart)

    def _gains_nothing(self, proposal: Scored, leader: Scored) -> bool:
        at_stake = max(leader.offset - self.objective.tolerance, COST_WEIGHT)
        return leader.value - proposal.value <= LEAST_GAIN * at_stake

    def _improved(self, leader: Scored, rounds: int) -> Scored:
        problem = self.problem
        if not self.settings.polish:
            return pattern_search(problem, leader)
        if rounds:
            leader = quick_polish(problem, leader, self._rng)
        return polish(problem, leader, rounds, self._rng)

    def _run_swarm(self) -> Scored:
        problem = self.problem
        settings = self.settings
        if not len(self.controls.stores):
            return evaluate(problem, idle_schedule(self.controls))
        swarm = initial_swarm(problem, settings.swarm, settings.particles, settings.iterations, settings.seed)
        if settings.evaluator == "opendss":
            answer = run_swarm_on(self._measure, self.surrogate.limits, problem, swarm)
        else:
            answer = run_swarm(problem, swarm)
        leader = evaluate(problem, answer.schedule)
        if settings.polish:  # without it, this schedule is the next to be replayed anyway
            self.swarm_replay = self.replay(leader.schedule)
        return leader

    def _measure(self, schedule: Schedule) -> Measurements | None:
        replayed = self.replay(schedule)
        return replayed.measured if replayed else None


def quick_dispatch(problem: Problem, swarm: Swarm, settings: Settings) -> Scored:
    """The lower layer on the model alone, from `swarm`, as the upper layer runs it for every siting."""
    best = evaluate(problem, run_swarm(problem, swarm).schedule)
    if settings.polish:
        best = better(best, quick_polish(problem, best, np.random.default_rng(settings.seed)))
    return pattern_search(problem, best)
