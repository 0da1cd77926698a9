"""A user's controller as a policy: shows it each step, and turns its answer into commands."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from cosim.control import Action, Controller, Observation, UnitStatus
from cosim.errors import InputError, did_you_mean
from cosim.simulation.fleet import Command, Commands
from cosim.simulation.policies import Moment
from cosim.simulation.system import System
from cosim_controllers.models.battery import deliverable_kw, power_of


class Controlled:
    """A policy that asks `controller`."""

    def __init__(self, system: System, controller: Controller) -> None:
        self._system = system
        self._controller = controller
        self._phases = np.array([len(bus.pairs) for bus in system.network.buses.values()])
        self._first_points = np.cumsum(self._phases) - self._phases
        self._stops = {unit.name: tuple(system.stops(unit)) for unit in system.spec.storage}

    def __call__(self, moment: Moment) -> Commands:
        seen = self._observe(moment)
        answer = self._controller(seen)
        actions = {} if answer is None else answer
        where = f"The controller, at hour {seen.hour:g},"
        if not isinstance(actions, Mapping):
            raise InputError(
                f"{where} returned a {type(actions).__name__}. Return a dict of actions by unit name."
            )
        for name in actions:
            if name not in seen.units:
                raise InputError(f'{where} names no unit "{name}".{did_you_mean(str(name), seen.units)}')
        return {
            name: self._command(unit, actions.get(name, 0.0), f'{where} for "{name}",')
            for name, unit in seen.units.items()
        }

    def _observe(self, moment: Moment) -> Observation:
        spec = self._system.spec
        case = moment.fleet.case
        t = moment.case_step
        day_start = t - t % spec.day_steps
        day_end = min(day_start + spec.day_steps, len(case))
        voltage_pu = {}
        if t > 0:
            means = np.add.reduceat(moment.simulator.voltage_pu(), self._first_points) / self._phases
            voltage_pu = dict(zip(self._system.network.buses, means.tolist(), strict=True))
        return Observation(
            step=moment.step,
            hour=moment.step * spec.step_hours,
            step_hours=spec.step_hours,
            hours_left=(day_end - t) * spec.step_hours,
            price=float(case.price[t]),
            day_prices=tuple(case.price[day_start:day_end].tolist()),
            voltage_pu=voltage_pu,
            units={name: self._status(moment, name, day_end - t) for name in moment.fleet.units},
        )

    def _status(self, moment: Moment, name: str, steps_left: int) -> UnitStatus:
        unit = moment.fleet.units[name]
        state = moment.fleet.states[name]
        physics = moment.fleet.physics[name]
        owed_kwh = physics["end_kwh"] - state.kwh * physics["retention"]
        return UnitStatus(
            bus=state.bus if moment.case_step >= state.arrival else None,
            destination=state.bus,
            home=unit.bus or "",
            soc=state.kwh / unit.capacity_kwh,
            soc_start=unit.soc_start,
            rated_kw=unit.size_kw,
            rated_kwh=unit.capacity_kwh,
            max_charge_kw=-deliverable_kw(physics, state.kwh, -math.inf),
            max_discharge_kw=deliverable_kw(physics, state.kwh, math.inf),
            return_kw=power_of(physics, owed_kwh / steps_left),
            stops=self._stops[name],
            last_kw=state.kw,
        )

    def _command(self, unit: UnitStatus, given: Action | float, where: str) -> Command:
        buses = self._system.network.buses
        action = given if isinstance(given, Action) else Action(given)
        if not all(isinstance(value, Real) and math.isfinite(value) for value in (action.kw, action.kvar)):
            raise InputError(f"{where} returned {given!r}. Return an Action or kW, in finite numbers.")
        bus = unit.destination if action.move_to is None else str(action.move_to).lower()
        if bus not in buses and bus != unit.bus:
            raise InputError(f'{where} names no bus "{bus}".{did_you_mean(bus, buses)}')
        drives = unit.bus is None or (bus != unit.bus and bus in unit.stops)
        return Command(bus, float(action.kw), float(action.kvar), connect=not drives)
