"""Applies commands as far as devices and roads allow, and says where they could not be followed.

OpenDSS itself would give a full step's power from an almost empty battery, and lets a truck jump.
"""

from collections.abc import Mapping
from copy import copy
from typing import NamedTuple

import numpy as np

from cosim.devices.device import Installed
from cosim.devices.storage import Storage
from cosim.io.tables.schedule import NO_BUS
from cosim.opendss.simulator import Setpoint
from cosim.scenario.case import Case, UnitState
from cosim.simulation.road_map import Move
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.models.battery import deliverable_kw, next_energy

SLACK = 1e-3  # of the rating: a schedule rounded in a spreadsheet still counts as followed


class Command(NamedTuple):
    """What one device is asked to do in a step."""

    bus: str  # where to be, or to drive to
    kw: float = 0.0
    kvar: float = 0.0
    connect: bool = True


Commands = Mapping[str, Command]  # by name; a device that has none idles where it is


class Departure(NamedTuple):
    step: int
    unit: str
    move: Move
    is_seasonal: bool = False  # made between two seasons, outside the study's steps


class Violation(NamedTuple):
    """A command that was not followed."""

    step: int
    device: str
    what: str  # follows the device's name


class _Box(NamedTuple):
    """By step."""

    low: Floats
    high: Floats


def seasonal_departures(system: System, horizon: Case) -> list[Departure]:
    """The moves of the seasonal trucks during `horizon`. The year comes round: its first season follows its last."""
    departures = []
    for unit in system.spec.storage:
        if unit.season_stops:
            for t in np.flatnonzero(horizon.season != np.roll(horizon.season, 1)).tolist():
                origin = unit.bus_in(horizon.season[t - 1])
                destination = unit.bus_in(horizon.season[t])
                if origin != destination:
                    move = system.roads.move(origin, destination, horizon.hour(t), horizon.step_hours)
                    departures.append(Departure(t, unit.name, move._replace(steps=0, spare=0.0), True))
    return departures


class Fleet:
    """The scenario's controllable devices through one case."""

    def __init__(self, system: System, case: Case) -> None:
        self.case = case
        self.units = {unit.name: unit for unit in system.spec.storage}
        self.physics = {name: unit.physics(case.step_hours) for name, unit in self.units.items()}
        at_home = {
            name: UnitState(unit.bus or "", unit.soc_start * unit.capacity_kwh)
            for name, unit in self.units.items()
        }
        self.states = dict(case.unit_states or at_home)
        self._park_for_season(0)
        self._visited = {name: {unit.bus, self.states[name].bus} for name, unit in self.units.items()}
        self.violations: list[Violation] = []
        self.departures: list[Departure] = []
        self._on_standby = {name for name, unit in self.units.items() if system.is_on_standby(unit)}
        self._roads = system.roads
        self._partial_steps = system.spec.roads.partial_steps
        self._stops = {name: set(system.stops(unit)) for name, unit in self.units.items()}
        self._others = {item.name: item for item in system.spec.scheduled if item.name not in self.units}
        self._boxes = {name: self._boxes_of(installed) for name, installed in self._others.items()}

    def apply(self, t: int, commands: Commands) -> dict[str, Setpoint]:
        """What OpenDSS is to be told in step `t`, by name. The units' states move on by that step."""
        setpoints: dict[str, Setpoint] = {}
        for name, unit in self.units.items():
            command = commands.get(name) or Command(self.states[name].bus)
            setpoints[name] = self._apply_to_unit(t, unit, command, setpoints)
        for name, installed in self._others.items():
            if name in commands:
                setpoints[name] = self._apply_to_other(t, installed, commands[name])
        if t + 1 < len(self.case):
            self._park_for_season(t + 1)
        return setpoints

    def preview(self, t: int, commands: Commands) -> dict[str, Setpoint]:
        """What `apply` would give. Nothing moves on."""
        return self.copy().apply(t, commands)

    def copy(self) -> "Fleet":
        """One in the same states, with no violations or departures yet, that moves on by itself."""
        other = copy(self)
        other.states = dict(self.states)
        other._visited = {name: set(buses) for name, buses in self._visited.items()}
        other.violations = []
        other.departures = []
        return other

    def states_at(self, t: int) -> dict[str, UnitState]:
        """The present states, for a case that starts at step `t` of this one."""
        return {
            name: state._replace(arrival=max(state.arrival - t, 0), moves=self._moves_today(t, state), kw=0.0)
            for name, state in self.states.items()
        }

    def loose_ends(self) -> list[str]:
        """Notes on what is not as it was, when the case has ended."""
        notes = []
        for name, unit in self.units.items():
            state = self.states[name]
            if abs(state.kwh / unit.capacity_kwh - unit.soc_start) > SLACK:
                notes.append(
                    f'"{name}" ends at {state.kwh / unit.capacity_kwh:.1%} charge, not the {unit.soc_start:.1%} '
                    "that it started with. The costs do not count the difference."
                )
            if unit.price_per_stop and (unpaid := self._visited[name] - {*unit.connection_points}):
                notes.append(
                    f'"{name}" connects at {len(unpaid)} more buses than its capital pays price_per_stop for. '
                    "List them in its stops."
                )
            if not unit.seasonal and (state.bus != unit.bus or state.arrival > len(self.case)):
                notes.append(f'"{name}" is not back at bus "{unit.bus}" when the study ends.')
        return notes

    def _park_for_season(self, t: int) -> None:
        for name, unit in self.units.items():
            if unit.season_stops:
                self.states[name] = self.states[name]._replace(bus=unit.bus_in(self.case.season[t]))

    def _apply_to_unit(
        self, t: int, unit: Storage, command: Command, earlier: dict[str, Setpoint]
    ) -> Setpoint:
        name = unit.name
        physics = self.physics[name]
        if name in self._on_standby:
            return self._stand_by(t, unit, command)
        driving_kwh = 0.0
        if command.bus != self.states[name].bus and t >= self.states[name].arrival:
            driving_kwh = self._depart(t, unit, command.bus)
        state = self.states[name]

        is_arriving = self._partial_steps and t == state.arrival - 1
        share = state.arrival_share if is_arriving else 1.0
        is_connected = command.connect and (is_arriving or t >= state.arrival)
        if command.connect and not is_connected:
            self._violate(t, name, f'cannot be at bus "{command.bus}" yet: it is on the road')
        elif is_connected and unit.mobile and not self._has_room(state.bus, earlier):
            is_connected = False
            self._violate(t, name, f'finds no room at bus "{state.bus}"')
        if not command.connect and max(abs(command.kw), abs(command.kvar)) > SLACK * physics["kw"]:
            self._violate(t, name, "delivers nothing while it is on the road")

        kept_kwh = state.kwh * physics["retention"] - driving_kwh
        setpoint = Setpoint(NO_BUS, stored_kwh=kept_kwh)
        if is_connected:
            kw = self._real_power(t, unit, command.kw, share, driving_kwh)
            kvar = self._reactive_power(t, unit, kw, command.kvar, share)
            setpoint = Setpoint(state.bus, kw, kvar, kept_kwh)
        kwh = next_energy(physics, state.kwh, setpoint.kw) - driving_kwh
        self.states[name] = state._replace(kwh=kwh, kw=setpoint.kw)
        return setpoint

    def _stand_by(self, t: int, unit: Storage, command: Command) -> Setpoint:
        state = self.states[unit.name]
        if command.bus != state.bus or max(abs(command.kw), abs(command.kvar)) > SLACK * unit.size_kw:
            self._violate(t, unit.name, f'can only idle: its bus "{state.bus}" is dead behind an open tie')
        return Setpoint(state.bus, stored_kwh=state.kwh)

    def _has_room(self, bus: str, earlier: dict[str, Setpoint]) -> bool:
        taken = sum(self.units[name].mobile and setpoint.bus == bus for name, setpoint in earlier.items())
        return taken < self._roads.room(bus)

    def _moves_today(self, t: int, state: UnitState) -> tuple[int, ...]:
        return tuple(day for day in state.moves if day == self.case.day(t))

    def _depart(self, t: int, unit: Storage, bus: str) -> float:
        """Set off if that is allowed, and give the kWh that the trip takes."""
        state = self.states[unit.name]
        physics = self.physics[unit.name]
        moves = self._moves_today(t, state)
        if bus not in self._stops[unit.name]:
            cause = "it is not one of its stops" if unit.mobile else "it is a fixed unit"
        elif unit.seasonal:
            cause = "it is parked for the season, where season_stops says"
        elif unit.max_stops and len(self._visited[unit.name] | {bus}) > unit.max_stops:
            cause = "it has used as many stops as max_stops allows"
        elif len(moves) >= physics["max_moves"]:
            cause = "it has made its moves for the day"
        else:
            move = self._roads.move(state.bus, bus, self.case.hour(t), self.case.step_hours)
            driving_kwh = move.km * physics["kwh_per_km"]
            left_kwh = state.kwh * physics["retention"] - driving_kwh
            if not driving_kwh or left_kwh >= physics["min_kwh"] - SLACK * physics["kw"]:
                self.departures.append(Departure(t, unit.name, move))
                moves = (*moves, self.case.day(t))
                self.states[unit.name] = state._replace(
                    bus=bus, arrival=t + move.steps, moves=moves, arrival_share=move.spare
                )
                self._visited[unit.name].add(bus)
                return driving_kwh
            cause = "it has too little charge for the trip"
        self._violate(t, unit.name, f'cannot go to bus "{bus}": {cause}')
        return 0.0

    def _real_power(self, t: int, unit: Storage, asked_kw: float, share: float, driving_kwh: float) -> float:
        """The mean over a step, of which the unit is connected for `share` after a drive that took `driving_kwh`."""
        physics = self.physics[unit.name]
        kwh = self.states[unit.name].kwh - driving_kwh / physics["retention"]
        most_kw = share * physics["kw"]
        kw = (
            deliverable_kw(physics, kwh, min(max(asked_kw, -most_kw), most_kw)) + 0.0
        )  # never a negative zero
        if abs(kw - asked_kw) > SLACK * physics["kw"]:
            if abs(kw) == physics["kw"]:
                cause = "that is its rating"
            elif abs(kw) == most_kw:
                cause = f"its move leaves {share:.0%} of this step"
            elif asked_kw < 0:
                cause = "it is full"
            else:
                cause = "it is down to its reserve" if unit.reserve else "it runs empty"
            self._violate(t, unit.name, f"gives {kw:.1f} kW of the {asked_kw:.1f} kW asked: {cause}")
        return kw

    def _reactive_power(self, t: int, unit: Storage, kw: float, asked_kvar: float, share: float) -> float:
        physics = self.physics[unit.name]
        spare_kvar = max((share * physics["kva"]) ** 2 - kw**2, 0) ** 0.5 if unit.reactive else 0.0
        kvar = min(max(asked_kvar, -spare_kvar), spare_kvar) + 0.0
        if abs(kvar - asked_kvar) > SLACK * physics["kw"]:
            cause = "that is all its kVA leaves" if unit.reactive else "it needs reactive = true"
            self._violate(t, unit.name, f"gives {kvar:.1f} kvar of the {asked_kvar:.1f} kvar asked: {cause}")
        return kvar

    def _boxes_of(self, installed: Installed) -> dict[str, _Box]:
        """By quantity. One that the device has no control of is held at 0."""
        zeros = np.zeros(len(self.case))
        boxes = dict.fromkeys(("kw", "kvar"), _Box(zeros, zeros))
        for control in installed.device.controls(self.case.own_kw(installed)):
            boxes[control.quantity] = _Box(zeros + control.low, zeros + control.high)
        return boxes

    def _apply_to_other(self, t: int, installed: Installed, command: Command) -> Setpoint:
        device = installed.device
        real = self._boxes[installed.name]["kw"]
        reactive = self._boxes[installed.name]["kvar"]
        kw = min(max(command.kw, real.low.item(t)), real.high.item(t)) + 0.0
        kvar = min(max(command.kvar, reactive.low.item(t)), reactive.high.item(t)) + 0.0
        if abs(kw - command.kw) > SLACK * device.size_kw:
            self._violate(t, installed.name, device.refusal(kw, command.kw))
        if abs(kvar - command.kvar) > SLACK * device.size_kw:
            what = f"gives {kvar:.1f} kvar of the {command.kvar:.1f} kvar asked: that is its limit"
            self._violate(t, installed.name, what)
        return Setpoint(device.bus, kw, kvar)

    def _violate(self, t: int, name: str, what: str) -> None:
        self.violations.append(Violation(t, name, what))
