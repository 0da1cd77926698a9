"""Turns a system's devices into the solvers' table of controls, and their schedules back into names."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.devices.device import ControlRange, Device
from cosim.devices.storage import Storage
from cosim.io.tables.schedule import NO_BUS, ScheduleTable
from cosim.scenario.case import Case
from cosim.simulation.system import System
from cosim_controllers.arrays import Ints
from cosim_controllers.controls import NO_CONTROL, ON_ROAD, STORE, Controls, Schedule, Stores

REACTIVE_REACH = 0.5  # an inverter cannot give its whole rating of both kinds at once


class Control(NamedTuple):
    device: str  # its name
    quantity: str  # "kw" or "kvar"


class ControlTable:
    """For one case. The system may leave its units' buses and sizes open; the table then covers every choice."""

    def __init__(self, system: System, case: Case) -> None:
        units = system.spec.storage
        self._case = case
        self._on_standby = [unit.name for unit in units if system.is_on_standby(unit)]
        self._own_kw = {installed.name: case.own_kw(installed) for installed in system.spec.scheduled}
        self._devices = {installed.name: installed.device for installed in system.spec.scheduled}
        largest = self._ranges(self._devices | {unit.name: unit.largest() for unit in units})
        self.index = {control: k for k, control in enumerate(largest)}
        self.reach_kw = self._reach_kw(largest)  # the most that all controls together can inject
        self.has_reactive = any(control.quantity == "kvar" for control in self.index)

        reachable = {unit.name: system.candidates(unit) + system.stops(unit) for unit in units}
        buses = [bus for name, _ in self.index for bus in reachable.get(name) or [self._devices[name].bus]]
        self.buses = system.in_order(buses)  # of the points of real power; those of reactive power follow
        self._point = {bus: k for k, bus in enumerate(self.buses)}
        self._reactive_point = np.arange(len(self.buses)) + len(self.buses)
        truck_stops = {bus for unit in units if unit.mobile for bus in reachable[unit.name]}
        self._travel = system.roads.travel_table(self.buses, truck_stops, case)
        # Besides its home, which a plan may put elsewhere than the scenario does.
        self._other_stops = {unit.name: system.stops_on_offer(unit.placed(bus=None)) for unit in units}
        real_powers = {Control(unit.name, "kw") for unit in units}
        self._memoryless = np.array(
            [k for control, k in self.index.items() if control not in real_powers], np.int64
        )

    def controls(self, units: Sequence[Storage]) -> Controls:
        """`units` are the system's own, with their buses and sizes filled in."""
        devices = self._devices | {unit.name: unit for unit in units}
        shape = (len(self._case), len(self.index))
        low = np.empty(shape)
        high = np.empty(shape)
        idle_point = np.empty(shape, np.int64)
        for k, (control, span) in enumerate(self._ranges(devices).items()):
            low[:, k] = span.low
            high[:, k] = span.high
            point = self._homes(devices[control.device])
            idle_point[:, k] = point if control.quantity == "kw" else self._reactive_point[point]
        stores, stops = self._stores(units)
        return Controls(
            low, high, idle_point, self._memoryless, stores, stops, self._travel, self._reactive_point
        )

    def named(self, schedule: Schedule) -> ScheduleTable:
        """A solver's schedule, with a column for every device that a schedule can name."""
        names = tuple(self._devices)
        shape = (len(schedule.power), len(names))
        table = ScheduleTable(names, np.zeros(shape), np.zeros(shape), np.empty(shape, object))
        table.bus[:] = [device.bus for device in self._devices.values()]
        for control, k in self.index.items():
            if control.device in self._on_standby:  # its power has no effect, so a solver may leave any
                continue
            column = names.index(control.device)
            if control.quantity == "kvar":
                table.kvar[:, column] = schedule.power[:, k]
            else:
                table.kw[:, column] = schedule.power[:, k]
                points = schedule.point[:, k].tolist()
                table.bus[:, column] = [NO_BUS if point == ON_ROAD else self.buses[point] for point in points]
        return table

    def _homes(self, device: Device) -> int | list[int]:
        """Its point of real power; by step, if that changes with the season."""
        if isinstance(device, Storage) and device.season_stops:
            return [self._point[device.bus_in(season)] for season in self._case.season.tolist()]
        return self._point[device.bus or ""]

    def _ranges(self, devices: dict[str, Device]) -> dict[Control, ControlRange]:
        return {
            Control(name, span.quantity): span
            for name, device in devices.items()
            for span in device.controls(self._own_kw[name])
        }

    def _reach_kw(self, ranges: dict[Control, ControlRange]) -> float:
        total_kw = np.zeros(len(self._case))
        for span in ranges.values():
            share = 1.0 if span.quantity == "kw" else REACTIVE_REACH
            total_kw += share * np.maximum(span.high, np.negative(span.low))
        return float(total_kw.max())

    def _daily_stops(self, unit: Storage) -> list[str]:
        others = [] if unit.seasonal else unit.stops or self._other_stops[unit.name]
        return [*others, unit.bus or ""]

    def _stores(self, units: Sequence[Storage]) -> tuple[Stores, Ints]:
        """Their records, and their stops."""
        own_stops = [sorted({self._point[bus] for bus in self._daily_stops(unit)}) for unit in units]
        stores = np.zeros(len(units), STORE)
        stops = np.zeros((len(units), max(map(len, own_stops), default=1)), np.int64)
        for number, (unit, points) in enumerate(zip(units, own_stops, strict=True)):
            home = self._point[unit.bus or ""]
            record = unit.physics(self._case.step_hours) | {
                "control": self.index[Control(unit.name, "kw")],
                "reactive_control": self.index.get(Control(unit.name, "kvar"), NO_CONTROL),
                "start_point": home,
                "end_point": home,
                "arrives": 0,
                "arrival_share": 0.0,
                "moves_made": 0,
                "stop_count": len(points),
                "can_move": len(points) > 1,
            }
            if self._case.unit_states:
                state = self._case.unit_states[unit.name]
                record["start_point"] = home if unit.seasonal else self._point[state.bus]
                record["start_kwh"] = state.kwh
                record["arrives"] = state.arrival
                record["arrival_share"] = state.arrival_share
                record["moves_made"] = len(state.moves)
            stores[number] = tuple(record[field] for field in STORE.names or ())
            stops[number, : len(points)] = points
        return stores, stops
