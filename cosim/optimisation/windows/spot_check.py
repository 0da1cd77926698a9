"""A replay of only those steps of a window in which the model's error could matter.

It serves the search of a window on a feeder whose steps are independent. The study's own replay solves every step.
"""

from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from cosim.errors import SolveError
from cosim.opendss.linearise.meter import Meter
from cosim.opendss.simulator import Setpoint, Simulator, simulating
from cosim.optimisation.network_models import LinearisedCase
from cosim.simulation.fleet import Fleet
from cosim.simulation.policies import ScheduleCommands
from cosim.simulation.system import System
from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.controls import Schedule
from cosim_controllers.network import Measurements, NetworkModel
from cosim_controllers.surrogate.correction import NO_COLUMN, Surrogate
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import expand

# A step is solved if a quantity comes this many margins near its limit: 0.003 pu, or 7.5 % of a rating. A model
# that misses a voltage by more is not borne out, and its window is searched again with whole replays.
NEAR_MARGINS = 150
NEAR_REACH = 0.02  # so is one whose import is this near to 0, as a share of what the controls can inject
# A solve that stops at a looser tolerance than this depends on where it starts, by a good part of the margin.
EXACT_TOLERANCE = 1e-6


class SpotChecks:
    """Keeps one circuit of the whole study for all its windows: to build one takes as long as a hundred solves."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._engine = ExitStack()
        self._simulator: Simulator | None = None

    def of_window(self, case: LinearisedCase, first_step: int) -> NetworkModel:
        """Gives OpenDSS's measurements of a schedule in the steps that matter, and the model's in the rest.

        It serves until the next window is asked for, and does not depend on the earlier ones.

        Args:
            first_step: Of the window `case`, in the study.
        """
        if self._simulator is None or self._simulator.has_failed:
            self.close()
            circuit = self._system.circuit(self._system.horizon)
            self._simulator = self._engine.enter_context(simulating(circuit))
        self._simulator.start_afresh(first_step)
        solver = _StepSolver(Meter(self._simulator, case.formulation.monitored), first_step)
        return partial(_measure, case, solver)

    def close(self) -> None:
        """Give up the engine."""
        self._simulator = None
        self._engine.close()


class _StepSolver:
    """Solves single steps of one window. A search's next schedule leaves most steps as they were."""

    def __init__(self, meter: Meter, first_step: int) -> None:
        self.is_exact = meter.simulator.tolerance <= EXACT_TOLERANCE
        self._meter = meter
        self._first_step = first_step
        self._solved: dict[Hashable, Measurements] = {}

    def measure(self, t: int, setpoints: Mapping[str, Setpoint]) -> Measurements | None:
        """Those of the window's step `t`. None if it does not converge."""
        # The fleet keeps a unit's power to what its charge allows, so the charge itself changes no flow.
        key = (t, *((name, each.bus, each.kw, each.kvar) for name, each in setpoints.items()))
        if self.is_exact and key in self._solved:
            return self._solved[key]
        simulator = self._meter.simulator
        step = self._first_step + t
        if simulator.step != step:
            simulator.go_back(step, ())
        try:
            simulator.advance(setpoints)
        except SolveError:
            simulator.go_back(step, ())
            return None
        self._solved[key] = self._meter.read()
        return self._solved[key]


def _measure(case: LinearisedCase, solver: _StepSolver, schedule: Schedule) -> Measurements | None:
    formulation = case.formulation
    surrogate = case.surrogate
    moved = _movement(surrogate, schedule)
    monitored = surrogate.base_case.monitored + moved
    import_kw = predict(surrogate.model, schedule).import_kw
    is_solved = _matters(case, moved, import_kw)
    if not solver.is_exact:  # come to each step as the study's replay will
        is_solved[:-1] |= is_solved[1:].copy()

    fleet = Fleet(formulation.system, formulation.case)
    commands = ScheduleCommands(formulation.system, formulation.table.named(schedule))
    for t in range(np.flatnonzero(is_solved)[-1] + 1):
        setpoints = fleet.apply(t, commands.at(t))
        if not is_solved[t]:
            continue
        measured = solver.measure(t, setpoints)
        if measured is None:
            return None
        monitored[t] = measured.monitored
        import_kw[t] = measured.import_kw
    return replace(surrogate.base_case, monitored=monitored, import_kw=import_kw)


def _movement(surrogate: Surrogate, schedule: Schedule) -> Floats:
    """(steps, quantities): how far the model has `schedule` move each; 0 for one that has no column."""
    model = surrogate.model
    steps = np.arange(len(schedule.power))
    by_column = expand(model.monitored, model.overlap, steps, schedule.point).movement(schedule.power)
    step, quantity = np.nonzero(surrogate.column != NO_COLUMN)
    cell = step * by_column.shape[1] + surrogate.column[step, quantity]
    scale = np.sqrt(np.bincount(cell, surrogate.limits.scale[quantity] ** 2))
    moved = np.zeros(surrogate.column.shape)
    moved[step, quantity] = by_column.ravel()[cell] / scale[cell]
    return moved


def _matters(case: LinearisedCase, moved: Floats, import_kw: Floats) -> Bools:
    """By step: whether it is near a limit or a change of price, or where the model goes farthest and errs most."""
    limits = case.formulation.limits
    value = case.surrogate.base_case.monitored + moved
    room = np.minimum(limits.high - value, value - limits.low)
    matters = np.any(room < NEAR_MARGINS * limits.margin, axis=1)
    scaled = moved * limits.scale
    matters[[scaled.max(axis=1).argmax(), scaled.min(axis=1).argmin()]] = True
    objective = case.formulation.objective
    is_near_zero = np.abs(import_kw) < NEAR_REACH * case.formulation.table.reach_kw
    matters |= is_near_zero & (objective.import_price != objective.export_price)
    return matters | objective.peaks.counts.any(axis=0)
