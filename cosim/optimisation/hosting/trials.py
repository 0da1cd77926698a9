"""Tries one size of PV in OpenDSS, with the storage dispatched to keep the upper limits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.network_models import linearise, measure_in_opendss
from cosim.scenario.case import Case
from cosim.simulation.cases import days_of
from cosim.simulation.fleet import Commands
from cosim.simulation.policies import Moment, ScheduleCommands
from cosim.simulation.replay import replay, spans_of
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import Schedule, idle_schedule
from cosim_controllers.dispatch.exact import find_bound
from cosim_controllers.dispatch.pruning import drop_needless_trips
from cosim_controllers.network import Measurements

QUICK_ROUNDS = 2  # of the polish


class Trial(NamedTuple):
    """One size, tried in OpenDSS, and where it came nearest to a limit or passed it most."""

    holds: bool
    excess: float  # over that limit, in the offset's scale
    limit: str
    place: str
    hour: float
    case: int  # the number of the case in which it did
    schedules: list[ScheduleTable]  # one for each case tried; none if OpenDSS did not converge


def scaled(system: System, scale: float) -> System:
    """With `scale` times the scenario's PV, none of it curtailed: hosting capacity is what fits without that."""
    plants = [plant.model_copy(update={"kw": plant.kw * scale, "curtail": False}) for plant in system.spec.pv]
    same_steps = system.spec.time.model_copy(update={"steps": system.spec.steps})
    return system.but(pv=plants if scale else [], time=same_steps)


class Trials:
    """Tries sizes of one system's PV. Each search for a schedule starts from the one before.

    A trial that is `thorough` has the full search.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._has_controls = any(
            installed.device.controls(system.horizon.own_kw(installed))
            for installed in scaled(system, 1).spec.scheduled
        )
        self.is_by_day = system.is_rolling and self._has_controls  # too long to dispatch as one case
        # By the number of the case:
        self._latest: dict[int, Schedule] = {}
        self._held: dict[int, Schedule] = {}  # the latest that held
        self._feeder_states: dict[int, tuple[str, ...]] = {}  # how each day last found the feeder

    def on_every_case(self, scale: float, thorough: bool = False) -> Trial:
        """The whole horizon, or each weighted day by itself."""
        return self.on_cases(range(len(spans_of(self._system))), scale, thorough)

    def on_cases(self, numbers: Sequence[int], scale: float, thorough: bool = False) -> Trial:
        """Each of the cases with these numbers by itself."""
        system = scaled(self._system, scale)
        cases = self._cases(system)
        trials = []
        for number in numbers:
            case = replace(cases[number], feeder_state=self._feeder_states.get(number, ()))
            trial = self._dispatch(formulate(system, case, upper_limits_only=True), number, thorough)
            if not trial.schedules:
                return trial
            trials.append(trial)
        return _worst_of(trials)

    def in_sequence(self, scale: float, thorough: bool = False) -> Trial:
        """Every day in one unbroken replay. Each is dispatched from where the day before left the feeder."""
        system = scaled(self._system, scale)
        days = self._cases(system)
        trials: list[Trial] = []
        commands = []

        def policy(moment: Moment) -> Commands:
            number, step = divmod(moment.step, system.spec.day_steps)
            if step == 0:
                self._feeder_states[number] = moment.simulator.feeder_state()
                unit_states = moment.fleet.states_at(moment.step)
                day = replace(days[number], feeder_state=self._feeder_states[number], unit_states=unit_states)
                formulation = formulate(system, day, upper_limits_only=True)
                trial = self._reuse(formulation, number) or self._dispatch(formulation, number, thorough)
                trials.append(trial)
                if not trial.schedules:
                    raise SolveError("OpenDSS converged on none of the day's schedules.")
                commands.append(ScheduleCommands(system, *trial.schedules))
            return commands[number].at(step)

        try:
            series = replay(system, policy)
        except SolveError:
            return _not_converged(max(len(trials) - 1, 0))
        failed = set((_steps_beyond_limits(system, series) // system.spec.day_steps).tolist())
        return _worst_of([trial._replace(holds=trial.case not in failed) for trial in trials])

    def _cases(self, system: System) -> list[Case]:
        if self.is_by_day:
            return days_of(system)
        return [system.horizon[span.steps] for span in spans_of(system)]

    def _reuse(self, formulation: Formulation, number: int) -> Trial | None:
        """The day's last schedule that held, or else idling, if it holds now. Most days need no search."""
        units = formulation.system.spec.storage
        if number not in self._held and any(unit.self_discharge for unit in units):
            return None  # idling would not end the day at the starting charge
        schedule = self._held.get(number) or idle_schedule(formulation.table.controls(units))
        trial = _trial(formulation, number, schedule, measure_in_opendss(formulation, units, schedule))
        return trial if trial.holds else None

    def _dispatch(self, formulation: Formulation, number: int, thorough: bool) -> Trial:
        if not self._has_controls:
            schedule = idle_schedule(formulation.table.controls([]))
            return _trial(formulation, number, schedule, measure_in_opendss(formulation, [], schedule))
        settings = settings_of(formulation.system)
        if not thorough:
            settings = replace(settings, polish_rounds=QUICK_ROUNDS)
        try:
            search = linearise(formulation).search(formulation.system.spec.storage, settings)
        except SolveError:
            return _not_converged(number)
        warm = [self._latest[number]] if number in self._latest and settings.polish else []
        search.run(*warm)
        if thorough and settings.optimizer == "exact":
            find_bound(search, settings.time_limit)
        if thorough:
            drop_needless_trips(search, allowance=0.0)
        best = search.incumbent.best
        if best is None:
            return _not_converged(number)
        trial = _trial(formulation, number, best.schedule, best.measured)
        self._latest[number] = best.schedule
        if trial.holds:
            self._held[number] = best.schedule
        return trial


def _not_converged(case: int) -> Trial:
    return Trial(
        holds=False, excess=np.inf, limit="convergence", place="", hour=np.nan, case=case, schedules=[]
    )


def _trial(formulation: Formulation, case: int, schedule: Schedule, measured: Measurements | None) -> Trial:
    if measured is None:
        return _not_converged(case)
    limits = formulation.limits
    excess = np.maximum(measured.monitored - limits.high, limits.low - measured.monitored) * limits.scale
    step, quantity = np.unravel_index(excess.argmax(), excess.shape)
    limit, place = _limit_and_place(formulation, int(quantity))
    hour = formulation.case.hour(int(step)) - formulation.system.spec.time.clock_hour
    most = float(excess[step, quantity])
    return Trial(most <= 0, most, limit, place, hour, case, [formulation.table.named(schedule)])


def _limit_and_place(formulation: Formulation, quantity: int) -> tuple[str, str]:
    monitored = formulation.monitored
    network = formulation.system.network
    buses = np.array([point.bus for point in network.points], object)[monitored.points]
    branches = np.array([conductor.branch for conductor in monitored.conductors], object)
    places = monitored.joined(buses, branches, np.array([network.source], object))
    limits = monitored.joined(
        np.full(len(buses), "voltage"), np.full(len(branches), "overload"), np.array(["export"])
    )
    return str(limits[quantity]), places[quantity]


def _worst_of(trials: Sequence[Trial]) -> Trial:
    worst = max(trials, key=lambda trial: (not trial.holds, trial.excess))
    return worst._replace(schedules=[schedule for trial in trials for schedule in trial.schedules])


def _steps_beyond_limits(system: System, series: TimeSeries) -> Ints:
    limits = system.spec.limits
    is_beyond = series.voltages.above_band_pu > 0
    if limits.overloads:
        is_beyond |= series.max_loading > 1
    if limits.export_kw is not None:
        is_beyond |= -series.import_kw > limits.export_kw
    return np.flatnonzero(is_beyond)
