"""The droop in OpenDSS. Each step is solved until the units' powers and their terminal voltages agree."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.optimisation.droop.law import RoutedUnit, StepLaw, UnitSettings, step_law, sweep
from cosim.optimisation.droop.model import Terminals
from cosim.simulation.fleet import Commands
from cosim.simulation.policies import Moment, ScheduleCommands
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats

SETTLED = 1e-3  # of a unit's rating: a trial that changes no power by more is the last
MOST_TRIALS = 25
# A tap that each trial's powers would undo can keep them from settling. After this many trials taps and capacitors
# stay where they have moved to, as they do on a feeder, where the droop is the faster.
TRIALS_FROM_THE_SAME_TAPS = 5
MOST_SWEEPS = 200
SWEEPS_SETTLED = SETTLED / 50


@dataclass(frozen=True)
class Droop:
    """The settings of a system's units, with what it takes to settle them in a step."""

    schedule: ScheduleTable  # gives the routes, and the powers of all other devices
    units: Sequence[RoutedUnit]
    settings: Sequence[UnitSettings]
    terminals: Terminals
    rise: Floats  # (steps, controls, units), in pu for a kW or kvar. It only speeds the settling

    @property
    def is_flat(self) -> bool:
        """Whether no unit answers to its voltage."""
        curves = (curve for own in self.settings for at_stop in own.curves for curve in at_stop)
        return not any(curve.low_slope or curve.high_slope for curve in curves)


class DroopPolicy:
    """Follows `droop` through one day. Raises `SolveError` where a step does not settle."""

    def __init__(self, system: System, droop: Droop) -> None:
        self._droop = droop
        self._scheduled = ScheduleCommands(system, droop.schedule)
        self._ratings = np.array(
            [unit.rating(kind) for unit in droop.units for kind in range(len(unit.controls))]
        )

    def __call__(self, moment: Moment) -> Commands:
        droop = self._droop
        simulator = moment.simulator
        t = moment.case_step
        laws = [
            step_law(unit, settings, t, moment.fleet.states[unit.name].kwh)
            for unit, settings in zip(droop.units, droop.settings, strict=True)
        ]
        # The first trial is as if every voltage lay in its volt-watt curve's dead band.
        in_band_pu = [(law.curves[0].low_pu + law.curves[0].high_pu) / 2 for law in laws]
        power = self._on_curves(laws, 0 * droop.rise[t], 0 * self._ratings, in_band_pu)
        state = simulator.feeder_state()
        for trial in range(1, MOST_TRIALS + 1):
            simulator.advance(moment.fleet.preview(t, self._commands(t, power)))
            voltage_pu = simulator.voltage_pu()[droop.terminals.points] @ droop.terminals.mean[t]
            if trial >= TRIALS_FROM_THE_SAME_TAPS:
                state = (*state, *simulator.control_state())
            simulator.go_back(t, state)
            tried = power
            power = self._on_curves(laws, droop.rise[t], tried, voltage_pu.tolist())
            if np.all(np.abs(power - tried) <= SETTLED * self._ratings):
                return self._commands(t, power)
        raise SolveError(f"The droop did not settle in step {t + 1}.")

    def _on_curves(self, laws: list[StepLaw], rise: Floats, tried: Floats, voltage_pu: list[float]) -> Floats:
        """The powers that meet the curves, if the terminals move by `rise` from their `voltage_pu` at `tried`."""
        power = tried.tolist()
        for _ in range(MOST_SWEEPS):
            before = np.array(power)
            sweep(laws, rise, power, voltage_pu)
            if np.all(np.abs(power - before) <= SWEEPS_SETTLED * self._ratings):
                break
        return np.array(power)

    def _commands(self, t: int, power: Floats) -> Commands:
        commands = dict(self._scheduled.at(t))
        values = iter(power.tolist())
        for unit in self._droop.units:
            kw = next(values)
            kvar = next(values) if len(unit.controls) > 1 else 0.0
            commands[unit.name] = commands[unit.name]._replace(kw=kw, kvar=kvar)
        return commands
