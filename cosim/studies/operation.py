"""Carries out orders as far as batteries and roads allow, and says where they could not be followed.

OpenDSS itself would give a full step's power from an almost empty battery, and lets a truck jump.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosim.io.tables.schedule import ON_ROAD, Schedule
from cosim.opendss.cosimulation import Setpoint
from cosim.scenario.schema import Storage
from cosim.scenario.timeline import Timeline
from cosim.studies.roadmap import Move
from cosim.studies.study import Study
from cosim_controllers.problem import UNIT, UNLIMITED, Units
from cosim_controllers.storage import deliverable_kw, next_energy

SLACK = 1e-3  # of the rating: a schedule rounded in a spreadsheet still counts as followed


class Order(NamedTuple):
    bus: str  # where to be, or to drive to
    kw: float = 0.0
    kvar: float = 0.0
    connect: bool = True


class Orders(NamedTuple):
    units: Sequence[Order]
    curtail_kw: Sequence[float] = ()


class Departure(NamedTuple):
    step: int
    unit: str
    move: Move


@dataclass
class UnitState:
    bus: str  # where it is, or where it is driving to
    kwh: float
    arrival: int = 0  # the first step at `bus`
    moves: list[int] = field(default_factory=list)  # the days of its departures
    kw: float = 0.0  # in the latest step


def unit_records(units: Sequence[Storage], step_hours: float) -> Units:
    """The physics of each unit, for the controllers. Its rows are left for the caller."""
    records = np.zeros(len(units), UNIT)
    for record, unit in zip(records, units, strict=True):
        record["kw"], record["kva"] = unit.kw or 0.0, (unit.kw or 0.0) * unit.kva_per_kw
        record["min_kwh"], record["max_kwh"] = unit.soc_min * unit.kwh, unit.soc_max * unit.kwh
        record["start_kwh"] = record["end_kwh"] = unit.soc_start * unit.kwh
        record["charge_hours"] = step_hours * unit.charge_efficiency
        record["discharge_hours"] = step_hours / unit.discharge_efficiency
        record["retention"], record["kwh_per_km"] = (1 - unit.self_discharge) ** step_hours, unit.kwh_per_km
        record["max_moves"] = UNLIMITED if unit.max_moves_per_day is None else unit.max_moves_per_day
        record["stop_count"], record["reactive_lever"] = 1, -1
    return records


def following(schedule: Schedule, units: Sequence[Storage]) -> Callable[[int], Orders]:
    """The orders of each step. A truck on the road heads for its next bus, and at the end for home."""
    heading = np.vstack([schedule.bus, np.array([unit.bus for unit in units], object)[None]])
    for t in range(len(schedule.bus) - 1, -1, -1) if len(units) else ():
        heading[t] = np.where(heading[t] == ON_ROAD, heading[t + 1], heading[t])

    def orders(t: int) -> Orders:
        rows = zip(
            units,
            schedule.bus[t],
            heading[t],
            schedule.kw[t].tolist(),
            schedule.kvar[t].tolist(),
            strict=True,
        )
        return Orders(
            [
                Order(ahead, kw, kvar, bus != ON_ROAD)
                if unit.mobile
                else Order(bus or unit.bus or "", kw, kvar)
                for unit, bus, ahead, kw, kvar in rows
            ],
            schedule.curtail_kw[t].tolist(),
        )

    return orders


class Operator:
    """The state of the fleet through one stretch of time."""

    def __init__(self, study: Study, timeline: Timeline, states: Sequence[UnitState] | None = None) -> None:
        self.study, self.timeline, self.units = study, timeline, study.spec.storage
        records = unit_records(self.units, timeline.step_hours)
        self.physics = [dict(zip(UNIT.names or (), record, strict=True)) for record in records.tolist()]
        self.states = [UnitState(s.bus, s.kwh, s.arrival, list(s.moves)) for s in states or []] or [
            UnitState(unit.bus or "", unit.soc_start * unit.kwh) for unit in self.units
        ]
        self.stops = [set(study.stops(unit)) for unit in self.units]
        self.faults: list[tuple[int, str, str]] = []  # (step, unit, what happened)
        self.departures: list[Departure] = []

    def day(self, t: int) -> int:
        return int(self.timeline.hour(t) / 24 + 1e-9)

    def states_at(self, t: int) -> list[UnitState]:
        """The present states, for a stretch that starts at step `t`."""
        today = self.day(t)
        return [
            UnitState(s.bus, s.kwh, max(s.arrival - t, 0), [d for d in s.moves if d == today])
            for s in self.states
        ]

    def carry_out(self, t: int, orders: Orders) -> tuple[list[Setpoint], list[float]]:
        """What OpenDSS is to be told in step `t`: each unit's setpoint, and each plant's curtailment."""
        setpoints: list[Setpoint] = []
        for u, order in enumerate(orders.units):
            unit, state, physics = self.units[u], self.states[u], self.physics[u]
            spent_kwh = (
                self._depart(t, u, order.bus) if order.bus != state.bus and t >= state.arrival else 0.0
            )
            connected = t >= state.arrival and order.connect
            if order.connect and t < state.arrival:
                self._fault(t, u, f'cannot be at bus "{order.bus}" yet: it is on the road')
            elif connected and unit.mobile and not self._has_room(state.bus, setpoints):
                connected = False
                self._fault(t, u, f'finds no room at bus "{state.bus}"')
            kw, kvar = self._limited(t, u, order) if connected else (0.0, 0.0)
            if not order.connect and max(abs(order.kw), abs(order.kvar)) > SLACK * physics["kw"]:
                self._fault(t, u, "delivers nothing while it is on the road")
            kept = state.kwh * physics["retention"] - spent_kwh
            setpoints.append(Setpoint(state.bus if connected else ON_ROAD, kw, kvar, kept))
            state.kwh, state.kw = next_energy(physics, state.kwh, kw) - spent_kwh, kw
        return setpoints, [self._curtailed(t, k, kw) for k, kw in enumerate(orders.curtail_kw)]

    def loose_ends(self) -> list[str]:
        """What is not as it was, when the stretch has ended."""
        notes = []
        for unit, state in zip(self.units, self.states, strict=True):
            if abs(state.kwh / unit.kwh - unit.soc_start) > SLACK:
                notes.append(
                    f'"{unit.name}" ends at {state.kwh / unit.kwh:.1%} charge, not the {unit.soc_start:.1%} '
                    "that it started with. The costs do not count the difference."
                )
            if state.bus != unit.bus or state.arrival > len(self.timeline):
                notes.append(f'"{unit.name}" is not back at bus "{unit.bus}" when the study ends.')
        return notes

    def _fault(self, t: int, u: int, what: str) -> None:
        self.faults.append((t, self.units[u].name, what))

    def _has_room(self, bus: str, earlier: list[Setpoint]) -> bool:
        taken = sum(
            unit.mobile and point.bus == bus for unit, point in zip(self.units, earlier, strict=False)
        )
        return taken < self.study.roads.room(bus)

    def _depart(self, t: int, u: int, bus: str) -> float:
        """Set off if that is allowed, and give the energy that the trip takes."""
        state, physics = self.states[u], self.physics[u]
        if bus not in self.stops[u]:
            why = "it is not one of its stops" if self.units[u].mobile else "it is a fixed unit"
        elif state.moves.count(self.day(t)) >= physics["max_moves"]:
            why = "it has made its moves for the day"
        else:
            move = self.study.roads.move(state.bus, bus, self.timeline.hour(t), self.timeline.step_hours)
            spent_kwh = move.km * physics["kwh_per_km"]
            if (
                not spent_kwh
                or state.kwh * physics["retention"] - spent_kwh >= physics["min_kwh"] - SLACK * physics["kw"]
            ):
                self.departures.append(Departure(t, self.units[u].name, move))
                state.bus, state.arrival = bus, t + move.steps
                state.moves = [day for day in state.moves if day == self.day(t)] + [self.day(t)]
                return spent_kwh
            why = "it has too little charge for the trip"
        self._fault(t, u, f'cannot go to bus "{bus}": {why}')
        return 0.0

    def _limited(self, t: int, u: int, order: Order) -> tuple[float, float]:
        physics = self.physics[u]
        kw, slack = deliverable_kw(physics, self.states[u].kwh, order.kw), SLACK * physics["kw"]
        if abs(kw - order.kw) > slack:
            cause = "it runs empty" if order.kw > 0 else "it is full"
            cause = "that is its rating" if abs(kw) == physics["kw"] else cause
            self._fault(t, u, f"gives {kw + 0:.1f} kW of the {order.kw:.1f} kW asked: {cause}")
        spare = max(physics["kva"] ** 2 - kw**2, 0) ** 0.5 if self.units[u].reactive else 0.0
        kvar = min(max(order.kvar, -spare), spare)
        if abs(kvar - order.kvar) > slack:
            cause = "that is all its kVA leaves" if self.units[u].reactive else "it needs reactive = true"
            self._fault(t, u, f"gives {kvar + 0:.1f} kvar of the {order.kvar:.1f} kvar asked: {cause}")
        return kw + 0.0, kvar + 0.0

    def _curtailed(self, t: int, k: int, asked_kw: float) -> float:
        plant = self.study.spec.pv[k]
        held_kw = min(max(asked_kw, 0.0), float(self.timeline.pv_kw[t, k]) * plant.curtail)
        if abs(held_kw - asked_kw) > SLACK * plant.kw:
            cause = "that is all its output" if plant.curtail else "it needs curtail = true"
            self.faults.append(
                (t, plant.name, f"holds back {held_kw:.1f} kW of the {asked_kw:.1f} kW asked: {cause}")
            )
        return held_kw
