"""A policy gives the commands of each step. Schedules, users' controllers and the rolling horizon are policies."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from cosim.io.tables.schedule import NO_BUS, ScheduleTable
from cosim.opendss.simulator import Simulator
from cosim.simulation.fleet import Command, Commands, Fleet
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats


class Moment(NamedTuple):
    """The start of a step."""

    step: int  # in the study
    case_step: int  # in the present case
    fleet: Fleet
    simulator: Simulator
    import_kw: Floats  # of the present case's steps so far
    resources: ExitStack  # closed when the case ends, or fails


Policy = Callable[[Moment], Commands]


def idle(moment: Moment) -> Commands:
    """Every control stays at 0, and every truck where it is."""
    return {}


def following(system: System, schedules: Sequence[ScheduleTable]) -> Policy:
    """Follows one schedule after another. All but the last are of one length."""
    commands = [ScheduleCommands(system, schedule) for schedule in schedules]

    def policy(moment: Moment) -> Commands:
        number, step = divmod(moment.step, len(schedules[0]))
        return commands[number].at(step)

    return policy


class ScheduleCommands:
    """A schedule as commands. A truck on the road heads for its next bus, and at the end for home."""

    def __init__(self, system: System, schedule: ScheduleTable) -> None:
        homes = {installed.name: installed.device.bus for installed in system.spec.scheduled}
        trucks = {unit.name for unit in system.spec.storage if unit.mobile}
        self._schedule = schedule
        self._is_connected = schedule.bus != NO_BUS
        self._heading = schedule.bus.copy()
        for column, name in enumerate(schedule.names):
            ahead = homes[name]
            if name in trucks:
                for t in reversed(range(len(schedule))):
                    ahead = self._heading[t, column] = schedule.bus[t, column] or ahead
            else:
                self._heading[:, column] = np.where(
                    self._is_connected[:, column], schedule.bus[:, column], ahead
                )
                self._is_connected[:, column] = True

    def at(self, t: int) -> Commands:
        """Those of step `t`."""
        schedule = self._schedule
        commands = map(
            Command,
            self._heading[t],
            schedule.kw[t].tolist(),
            schedule.kvar[t].tolist(),
            self._is_connected[t].tolist(),
        )
        return dict(zip(schedule.names, commands, strict=True))
