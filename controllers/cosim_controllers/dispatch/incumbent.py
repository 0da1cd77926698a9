"""The best schedule that the network has solved so far. Every replay of a search passes through here."""

from dataclasses import dataclass

import numpy as np

from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Controls, Schedule, copy_of
from cosim_controllers.models.feasibility import make_feasible, new_repair_space
from cosim_controllers.network import Measurements, NetworkModel
from cosim_controllers.objective import Objective, Rank, rank, running_cost
from cosim_controllers.surrogate.correction import Surrogate


@dataclass(frozen=True)
class Replayed:
    """A schedule, with what the network gave for it."""

    schedule: Schedule
    measured: Measurements
    offset: float  # with the penalty for flows beyond their limits
    cost: float
    km: float
    operations: Floats  # by stepping control: the taps that it moved
    model_error_pu: float  # of the surrogate as it stood before this replay


class Incumbent:
    """Replays schedules, and keeps the best."""

    def __init__(self, network: NetworkModel, controls: Controls, objective: Objective) -> None:
        self._network = network
        self._controls = controls
        self._objective = objective
        self.best: Replayed | None = None
        self.least_offset = np.inf  # of any replay; `best` may have more, for a lower cost
        self.largest_model_error_pu = 0.0  # over every replay; infinite if one did not converge

    def replay(self, schedule: Schedule, surrogate: Surrogate) -> Replayed | None:
        """Solve a feasible schedule, and see how far `surrogate` missed it. None if it cannot be solved."""
        measured = self._network(schedule)
        if measured is None:
            self.largest_model_error_pu = np.inf
            return None
        return self.record(schedule, measured, surrogate)

    def record(self, schedule: Schedule, measured: Measurements, surrogate: Surrogate) -> Replayed:
        """As `replay`, of a schedule that the search has just solved itself."""
        replayed = self.offer(schedule, measured, surrogate)
        self.largest_model_error_pu = max(self.largest_model_error_pu, replayed.model_error_pu)
        return replayed

    def offer(self, schedule: Schedule, measured: Measurements, surrogate: Surrogate) -> Replayed:
        """Take a schedule that has been solved already. Cost never buys an offset above the base case's."""
        km = make_feasible(self._controls, copy_of(schedule), new_repair_space(len(schedule.power)))
        # A model of drawn days has no taps to start from, and needs none: its first settling is free.
        start = surrogate.model.start_taps if self._objective.continues else measured.taps[0]
        taps = np.vstack([start, measured.taps])
        replayed = Replayed(
            schedule,
            measured,
            offset=float(measured.offsets(surrogate.limits).sum()),
            cost=running_cost(self._objective, self._controls, schedule, measured.import_kw, km, taps),
            km=km,
            operations=np.abs(np.diff(taps, axis=0)).sum(axis=0),
            model_error_pu=surrogate.error_pu(schedule, measured),
        )
        self.least_offset = min(self.least_offset, replayed.offset)
        if self.best is None:
            self.best = replayed
            return replayed
        base_offset = surrogate.base_case.offsets(surrogate.limits).sum()
        ceiling = max(base_offset, self._objective.tolerance, self.best.offset)
        if self._rank(replayed) < self._rank(self.best) and replayed.offset <= ceiling:
            self.best = replayed
        return replayed

    def prefer(self, replayed: Replayed) -> None:
        """Make `replayed` the best, for a merit that its rank does not show."""
        self.best = replayed

    def _rank(self, replayed: Replayed) -> Rank:
        return rank(replayed.offset, replayed.cost, self._objective.tolerance, self._objective.cost_scale)
