"""The rolling horizon of a long study: each day is dispatched, with a look past midnight, as it begins."""

from dataclasses import replace

from cosim import progress
from cosim.optimisation.dispatch import Solved, settings_of, solve
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.optimisation.peak_targets import aimed_horizon
from cosim.scenario.case import Case
from cosim.simulation.fleet import Commands
from cosim.simulation.policies import Moment, ScheduleCommands
from cosim.simulation.system import System

POLISH_DIVISOR = 3  # a window has a third of the polish, since there are hundreds
LABEL = "Dispatching day by day"


class RollingHorizon:
    """A policy that plans each day from where the fleet and the feeder then stand."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._horizon: Case  # with the targets for its peaks
        self._commands: ScheduleCommands  # of the latest window
        # They overlap, so their offsets and bounds do not add up to the study's.
        self.windows: list[Solved] = []

    def __call__(self, moment: Moment) -> Commands:
        spec = self._system.spec
        step_of_day = moment.step % spec.day_steps
        if moment.step == 0:
            self._horizon = aimed_horizon(self._system)
        if step_of_day == 0:
            progress.report(LABEL, moment.step, spec.steps)
            self.windows.append(self._solve_window(moment))
            self._commands = ScheduleCommands(self._system, self.windows[-1].table)
        if moment.step + 1 == spec.steps:
            progress.report(LABEL, 1, 1)
        return self._commands.at(step_of_day)

    def _solve_window(self, moment: Moment) -> Solved:
        system = self._system
        spec = system.spec
        window_steps = spec.day_steps + round(spec.days.lookahead_hours / spec.step_hours)
        window = self._horizon.after(moment.import_kw)[:window_steps]
        horizon_share = len(window) / spec.steps
        window = replace(
            window,
            feeder_state=moment.simulator.feeder_state(),
            unit_states=moment.fleet.states_at(moment.step),
            tolerance_share=horizon_share,
        )
        formulation = formulate(system, window)
        idle_point = formulation.table.controls(spec.storage).idle_point
        if self.windows:  # yesterday's plan brings every truck home
            tail = self.windows[-1].schedule.point[spec.day_steps :]
            idle_point[: len(tail)] = tail
        settings = settings_of(system)
        settings = replace(
            settings,
            polish_rounds=settings.polish_rounds // POLISH_DIVISOR,
            time_limit=settings.time_limit * horizon_share,
        )
        return solve(linearise(formulation), spec.storage, settings, idle_point=idle_point)
