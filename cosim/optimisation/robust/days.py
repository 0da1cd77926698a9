"""The drawn days as one case that the ordinary searches can take, and their replays in OpenDSS."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.optimisation.dispatch import Solved
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.network_models import LinearisedCase, linearise, measure_in_opendss
from cosim.optimisation.robust.model import (
    DayResult,
    DrawnMeasurements,
    day_result,
    drawn_surrogate,
    without_taps,
)
from cosim.scenario.case import Case
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.controls import Schedule, idle_schedule
from cosim_controllers.network import Measurements
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.reduction import NEAR_MARGINS

DAYS_PER_TASK = 25
# A quantity gets a column if it could leave its limits on a day this many times as far from the forecast as the
# furthest of the first few.
PILOT_DAYS = 8
PILOT_ALLOWANCE = 2.0
# Where it counts whether a day holds. The days borrow the forecast's slopes, so the model misses them by more.
COUNTING_MARGIN_PU = 2e-4
MOST_SENSITIVITIES = 50_000_000  # in the model of the drawn days: a larger one has fewer slices
FEWEST_SLICES = 2
NOT_CONVERGED = (
    "With nothing dispatched, OpenDSS does not converge on one of the drawn days, so no schedule can be scored on "
    "them all. Lower pv_deviation or load_deviation under [uncertainty]."
)


@dataclass(frozen=True)
class DrawnDays:
    """Days around the forecast, which is the case of `formulation`."""

    formulation: Formulation
    forecast: Surrogate  # with its regulators' taps
    days: Sequence[Case]
    quantile: float | None  # of their offsets, which is to be minimised. None: their mean
    weights: tuple[float, ...] | None = None  # in that mean, if the days are not equally likely

    def replay(
        self, units: Sequence[Storage], schedule: Schedule, workers: Workers | None = None
    ) -> DrawnMeasurements | None:
        """Run `schedule` on the forecast and on every day. None if any of them does not converge."""
        own = measure_in_opendss(self.formulation, units, schedule)
        if own is None:
            return None
        run = partial(_replay_days, self.formulation, without_taps(self.forecast, 0.0), units, schedule)
        tasks = [
            self.days[first : first + DAYS_PER_TASK] for first in range(0, len(self.days), DAYS_PER_TASK)
        ]
        found = workers.map(run, tasks, "Replaying the drawn days") if workers else map(run, tasks)
        results = tuple(result for batch in found for result in batch)
        if len(results) < len(self.days):
            return None
        return DrawnMeasurements(**vars(own), days=results, quantile=self.quantile, weights=self.weights)

    def idle(self, workers: Workers) -> DrawnMeasurements:
        """The same with no storage, and every other control at 0. Raises `SolveError` if a day does not converge."""
        base = _base_case(self.formulation)
        measured = replace(self, formulation=base).replay([], idle_schedule(base.table.controls([])), workers)
        if measured is None:
            raise SolveError(NOT_CONVERGED)
        return measured


@dataclass(frozen=True)
class RobustCase(LinearisedCase):
    """To be searched as any case is. Its offset is that of the drawn days, and its cost that of the forecast."""

    drawn: DrawnDays
    workers: Workers | None = None  # for the replays; with them the case cannot go to another process
    replays: dict[bytes, DrawnMeasurements] | None = None  # by schedule, if they are to be kept

    def measured(self, solved: Solved) -> DrawnMeasurements:
        """The replay from which a search's answer has its figures. The replays must have been kept."""
        kept = [self.surrogate.base_case, *(self.replays or {}).values()]
        found = next(each for each in kept if each.import_kw is solved.import_kw)
        assert isinstance(found, DrawnMeasurements)
        return found

    def rescored(self, solved: Solved) -> Solved | None:
        """The answer for other days, with its offsets on these. None if one of them does not converge."""
        measured = self._replay(self.formulation.system.spec.storage, solved.schedule)
        if measured is None:
            return None
        limits = self.formulation.limits
        return replace(
            solved,
            offset=float(measured.offsets(limits).sum()),
            voltage_offset=measured.voltage_offset(limits),
            limit_penalty=measured.limit_penalty(limits),
            import_kw=measured.import_kw,
        )

    def _replay(self, units: Sequence[Storage], schedule: Schedule) -> DrawnMeasurements | None:
        kept = {} if self.replays is None else self.replays
        measured = kept.get(_key(schedule)) or self.drawn.replay(units, schedule, self.workers)
        if measured:
            kept[_key(schedule)] = measured
        return measured


def _key(schedule: Schedule) -> bytes:
    return schedule.power.tobytes() + schedule.point.tobytes()


def drawn_days(system: System, days: Sequence[Case], quantile: float | None, workers: Workers) -> DrawnDays:
    """Linearise the system's own day, with a column for whatever may leave its limits on `days`."""
    formulation = formulate(system, system.horizon)
    base = _base_case(formulation)
    own = _measure_idle(base, system.horizon).monitored
    apart = [np.abs(_measure_idle(base, day).monitored - own).max(axis=0) for day in days[:PILOT_DAYS]]
    limits = formulation.limits
    if quantile or system.spec.hold_share:
        limits = replace(limits, margin=np.where(limits.is_voltage, COUNTING_MARGIN_PU, limits.margin))
    watchful = replace(limits, margin=limits.margin + PILOT_ALLOWANCE * np.max(apart, axis=0) / NEAR_MARGINS)
    surrogate = linearise(replace(formulation, limits=watchful), workers.threads).surrogate
    surrogate = surrogate.with_margin(np.minimum(surrogate.limits.margin, limits.margin))
    return DrawnDays(formulation, surrogate.rebased(surrogate.base_case), days, quantile)


def robust_case(
    drawn: DrawnDays, idle: DrawnMeasurements, slices: int, regulated_share: float = 1.0
) -> RobustCase:
    """`drawn`, ready to be searched.

    Args:
        idle: What `drawn.idle` gave.
        slices: The model has at most this many columns for each of the forecast's.
        regulated_share: Of a change in their control voltages, what the regulators are taken to undo.
    """
    forecast = without_taps(drawn.forecast, regulated_share)
    affordable = MOST_SENSITIVITIES // max(forecast.model.monitored.linear.size, 1)
    surrogate = drawn_surrogate(forecast, idle, max(min(slices, affordable), FEWEST_SLICES))
    return RobustCase(drawn.formulation, surrogate, drawn)


def _base_case(formulation: Formulation) -> Formulation:
    return formulate(formulation.system.base_case(), formulation.case)


def _measure_idle(base: Formulation, day: Case) -> Measurements:
    measured = measure_in_opendss(replace(base, case=day), [], idle_schedule(base.table.controls([])))
    if measured is None:
        raise SolveError(NOT_CONVERGED)
    return measured


def _replay_days(
    formulation: Formulation,
    forecast: Surrogate,
    units: Sequence[Storage],
    schedule: Schedule,
    days: Sequence[Case],
) -> list[DayResult]:
    """Up to the first that does not converge. A plant curtails no more than that day's output."""
    results = []
    for day in days:
        measured = measure_in_opendss(replace(formulation, case=day), units, schedule)
        if measured is None:
            break
        results.append(day_result(forecast, measured))
    return results
