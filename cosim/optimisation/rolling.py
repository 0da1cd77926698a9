"""The rolling horizon of a long study: each day is dispatched, with a look past midnight, as it begins."""

from dataclasses import replace

import numpy as np

from cosim import progress
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.peak_targets import aimed_horizon
from cosim.optimisation.windows.checkpoint import Window, save_if_due, windows_so_far
from cosim.optimisation.windows.models import WindowModels, has_independent_steps
from cosim.optimisation.windows.search import solve_window
from cosim.optimisation.windows.spot_check import SpotChecks
from cosim.scenario.case import Case
from cosim.simulation.fleet import Commands
from cosim.simulation.policies import Moment, ScheduleCommands
from cosim.simulation.system import System
from cosim_controllers.controls import Schedule

POLISH_DIVISOR = 3  # a window has a third of the polish, since there are hundreds
LABEL = "Dispatching day by day"


class RollingHorizon:
    """A policy that plans each day from where the fleet and the feeder then stand.

    A day that the study has dispatched already, or that its checkpoint holds, is followed and not searched again.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        self._steps = system.spec.steps
        self._day_steps = system.spec.day_steps
        self._horizon: Case  # with the targets for its peaks
        self._commands: ScheduleCommands  # of the latest window
        self._models: WindowModels
        self._spot_checks = SpotChecks(system)
        # They overlap, so their offsets and bounds do not add up to the study's.
        self.windows: list[Window] = []
        self.tables: list[ScheduleTable] = []  # their schedules, in names

    def __call__(self, moment: Moment) -> Commands:
        day, step_of_day = divmod(moment.step, self._day_steps)
        if moment.step == 0:
            self._horizon = aimed_horizon(self._system)
            self.windows = windows_so_far(self._system)
            self._models = WindowModels(self._system)
            self.tables = []
            moment.resources.callback(self._spot_checks.close)
        if step_of_day == 0:
            progress.report(LABEL, moment.step, self._steps)
            formulation = formulate(self._system, self._window_at(moment))
            if day < len(self.windows):
                self._models.skip(day, formulation.case)
            else:
                self.windows.append(self._search(formulation))
                save_if_due()
            self.tables.append(formulation.table.named(self.windows[day].schedule))
            self._commands = ScheduleCommands(self._system, self.tables[-1])
        if moment.step + 1 == self._steps:
            progress.report(LABEL, 1, 1)
        return self._commands.at(step_of_day)

    def _window_at(self, moment: Moment) -> Case:
        window = self._horizon.after(moment.import_kw)[: self._models.window_steps]
        return replace(
            window,
            feeder_state=moment.simulator.feeder_state(),
            unit_states=moment.fleet.states_at(moment.step),
            tolerance_share=len(window) / self._steps,
        )

    def _search(self, formulation: Formulation) -> Window:
        units = self._system.spec.storage
        idle_point = formulation.table.controls(units).idle_point
        starts = []
        if self.windows:  # yesterday's plan brings every truck home
            yesterday = self.windows[-1].schedule
            tail = yesterday.point[self._day_steps :]
            idle_point[: len(tail)] = tail
            starts.append(self._repeated(yesterday, len(idle_point)))
        settings = settings_of(self._system)
        settings = replace(
            settings,
            polish_rounds=settings.polish_rounds // POLISH_DIVISOR,
            time_limit=settings.time_limit * formulation.case.tolerance_share,
        )
        day = len(self.windows)
        case = self._models.linearised(day, formulation)
        spot_check = None
        if has_independent_steps(self._system):
            spot_check = self._spot_checks.of_window(case, day * self._day_steps)
        return solve_window(case, settings, idle_point, starts, spot_check)

    def _repeated(self, yesterday: Schedule, steps: int) -> Schedule:
        """What is left of `yesterday`, and then what it did at the same time of day, for `steps` in all."""
        step = np.arange(steps)
        source = np.where(step + self._day_steps < len(yesterday.power), step + self._day_steps, step)
        return Schedule(yesterday.power[source], yesterday.point[source])
