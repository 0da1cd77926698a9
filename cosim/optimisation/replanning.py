"""Model predictive control: each hour, plan the rest of the day again from what that hour shows.

With ρ the errors' hourly correlation and z the present error in standard deviations σ, it expects a quantity
h hours ahead at  forecast + ρʰ z σ,  give or take  s = σ √(1 − ρ²ʰ).  Its aims are, in this order:

1. The band, widened by a few s. In the present hour s is 0, so it never leaves the band now for the sake of
   a later hour that may yet turn out well. Once the day has left the band, it is no longer widened.
2. A reserve of a few s inside the band.

A power flow of the present step checks each command before it is given. It sees nothing of the later hours.
"""

from dataclasses import dataclass, replace

import numpy as np

from cosim.errors import SolveError
from cosim.opendss.linearise.meter import Meter
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import LinearisedCase, measure_idle
from cosim.scenario.schema import Uncertainty
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.fleet import Commands
from cosim.simulation.policies import Moment, ScheduleCommands
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.dispatch.grid_search import refine
from cosim_controllers.dispatch.pattern_search import pattern_search
from cosim_controllers.dispatch.polish import QUICK_FINEST, quick_polish, refine_by_lp
from cosim_controllers.dispatch.pruning import Ceiling, Powers, pruned
from cosim_controllers.network import Measurements
from cosim_controllers.problem import Problem, evaluate
from cosim_controllers.surrogate.correction import Surrogate
from cosim_controllers.surrogate.sensitivity import ResponseModel, Sensitivities, from_step

DEVIATION_DRAWS = 16
# Times the usual margin, since a drawn day answers to power a little differently from the model's.
BAND_MARGINS = 5  # kept as firmly as the band
RESERVE_MARGINS = 100  # kept as part of the reserve
RESERVE_DEVIATIONS = 3  # a cloud is likelier than a normal error of its size
HOPED_DEVIATIONS = 2  # a later hour counts as lost only if it is lost with this much luck
BAND_WEIGHT = 300  # of an excess, against as much of the reserve
# With that weight, an excess of 0.0003 pu for an hour. The reserve alone seldom gives so much.
OFFSET_AT_RISK = 1.0
FINEST = 0.0005  # of the usable energy. A coarser grid wastes the charge on which a close day turns
CORRECTIONS = 2  # of one step's commands, at most
# A trial would move on their averages, filters and modes, which cannot be put back.
CONTROLS_WITH_MEMORY = {"invcontrol", "expcontrol", "storagecontroller"}
MOST_DEVIATIONS = 4  # a larger present error is not carried forward in full
LEAST_DEVIATION = 1e-9


@dataclass(frozen=True)
class Forecast:
    """The scenario's own day, and how far random days stray from it."""

    surrogate: Surrogate
    deviation: Floats  # (steps, quantities): the standard deviation, with every control at 0


def forecast_of(day: LinearisedCase) -> Forecast:
    """`day` is the scenario's own. The deviations are measured on days of the planning stream."""
    system = day.formulation.system
    surrogate = day.surrogate
    days = (drawn_day(system, Stream.PLANNING, number) for number in range(DEVIATION_DRAWS))
    drawn = [measure_idle(formulate(system, case)) for case in days]
    monitored = [measured.monitored for measured in [surrogate.base_case, *drawn] if measured]
    return Forecast(surrogate, np.std(monitored, axis=0))


class Replanner:
    """A policy for one day, from the day-ahead schedule `plan`. `today` is that day, with no control acting."""

    def __init__(self, system: System, forecast: Forecast, today: Measurements, plan: Schedule) -> None:
        self._system = system
        self._forecast = forecast
        self._today = today
        self._plan = plan
        self._hour_steps = max(round(1 / system.spec.step_hours), 1)
        self._has_held = True
        self._meter: Meter
        self._commands: ScheduleCommands  # of the latest plan
        self._planned_at = 0  # the step at which that starts
        self._missed = np.zeros_like(today.monitored[0])  # by the model, in the present hour

    def __call__(self, moment: Moment) -> Commands:
        t = moment.step
        if t == 0:
            self._meter = Meter(moment.simulator, formulate(self._system, moment.fleet.case).monitored)
        if t % self._hour_steps == 0:
            self._missed[:] = 0
            self._replan(moment)
        if not self._system.network.counts.keys() & CONTROLS_WITH_MEMORY:
            self._check(moment)
        return self._commands.at(t - self._planned_at)

    def _check(self, moment: Moment) -> None:
        """Correct the plan until this step holds the band in a power flow. A correction that fails is dropped."""
        margin = self._forecast.surrogate.limits.margin
        excess = self._tried_excess(moment)
        for _ in range(CORRECTIONS if self._has_held else 0):
            if not excess.any():
                break
            solved = (self._plan, self._commands, self._planned_at)
            self._missed += excess + np.sign(excess) * BAND_MARGINS * margin
            self._replan(moment)
            try:
                excess = self._tried_excess(moment)
            except SolveError:
                self._plan, self._commands, self._planned_at = solved
                break
        self._has_held &= not excess.any()

    def _tried_excess(self, moment: Moment) -> Floats:
        """By how much the plan would take each voltage above the band in this step; negative below it.

        Flows get 0. One beyond its limit is seldom a miss of the model, and no unit may be able to relieve it.
        """
        t = moment.step
        simulator = moment.simulator
        state = simulator.feeder_state()
        try:
            simulator.advance(moment.fleet.preview(t, self._commands.at(t - self._planned_at)))
            monitored = self._meter.read().monitored
        finally:
            simulator.go_back(t, state)
        limits = self._forecast.surrogate.limits
        return np.where(limits.is_voltage, monitored - np.clip(monitored, limits.low, limits.high), 0.0)

    def _replan(self, moment: Moment) -> None:
        t = moment.step
        rest_of_day = replace(
            moment.fleet.case.after(moment.import_kw), unit_states=moment.fleet.states_at(t)
        )
        formulation = formulate(self._system, rest_of_day)
        steps = len(rest_of_day)
        tail = Schedule(self._plan.power[-steps:].copy(), self._plan.point[-steps:].copy())
        controls = formulation.table.controls(self._system.spec.storage)._replace(
            idle_point=tail.point.copy()
        )
        model = from_step(self._expectation(t), t, moment.simulator.taps())
        problem = Problem(model, controls, formulation.objective._replace(continues=t > 0))
        rng = np.random.default_rng(t)
        polished = quick_polish(problem, evaluate(problem, tail), rng)
        polished = pattern_search(problem, refine(problem, polished, QUICK_FINEST / 2, FINEST, rng))
        # Those searches move kW and kvar in turn, and so stall on a unit's kVA limit. The linear program moves both.
        is_at_risk = self._has_held and (polished.offset > OFFSET_AT_RISK or self._missed.any())
        if is_at_risk and any(unit.reactive for unit in self._system.spec.storage):
            polished = refine_by_lp(problem, polished)
        self._plan = pruned(problem, polished, Ceiling.above(problem, polished), Powers.REFINED).schedule
        self._commands = ScheduleCommands(self._system, formulation.table.named(self._plan))
        self._planned_at = t

    def _expectation(self, t: int) -> ResponseModel:
        """The model of the whole day, as it looks once the rest of step `t`'s hour is seen."""
        spec = self._system.spec
        surrogate = self._forecast.surrogate
        deviation = self._forecast.deviation
        usual = surrogate.base_case
        steps = len(usual.monitored)
        seen = slice(t, min(t - t % self._hour_steps + self._hour_steps, steps))
        last = seen.stop - 1
        hours_ahead = np.maximum(np.arange(steps) - last, 0)[:, None] * spec.step_hours
        carried = (spec.uncertainty or Uncertainty()).correlation ** hours_ahead
        error = (self._today.monitored[last] - usual.monitored[last]) / np.maximum(
            deviation[last], LEAST_DEVIATION
        )
        monitored = usual.monitored + carried * np.clip(error, -MOST_DEVIATIONS, MOST_DEVIATIONS) * deviation

        expected = {name: values.copy() for name, values in vars(replace(usual, monitored=monitored)).items()}
        for name, values in expected.items():
            values[seen] = getattr(self._today, name)[seen]
        expected["monitored"][seen] += self._missed
        limits = surrogate.limits
        spread = np.sqrt(1 - carried**2) * deviation
        margin = limits.margin * np.where(limits.is_voltage, 1 + BAND_MARGINS, 1)
        if self._has_held:
            margin = margin - HOPED_DEVIATIONS * spread
        reserve = limits.margin * np.where(limits.is_voltage, 1 + RESERVE_MARGINS, 1)
        reserve = reserve + RESERVE_DEVIATIONS * spread
        band, with_reserve = (
            surrogate.with_margin(own).rebased(Measurements(**expected)).model for own in (margin, reserve)
        )
        return _band_first(band, with_reserve)


def _band_first(band: ResponseModel, with_reserve: ResponseModel) -> ResponseModel:
    """One model with the columns of both, those of `band` weighted."""

    def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.concatenate([BAND_WEIGHT * first, second], axis=-1)

    return band._replace(
        monitored=Sensitivities(*map(joined, band.monitored, with_reserve.monitored)),
        width=band.lower.shape[1] + with_reserve.width,
        lower=joined(band.lower, with_reserve.lower),
        upper=joined(band.upper, with_reserve.upper),
    )
