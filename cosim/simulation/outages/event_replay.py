"""Replays a named event's restoration afresh in OpenDSS, and checks it. Every figure of the event comes from here."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.io.tables.schedule import NO_BUS
from cosim.opendss.circuit import Circuit
from cosim.opendss.islands.flows import MeasuredOutage, outage_flows
from cosim.opendss.simulator import Log
from cosim.results.files import FEEDER_FOLDER
from cosim.scenario.dates import hour_name
from cosim.scenario.outages import Outage
from cosim.simulation.fleet import SLACK
from cosim.simulation.outages.contingency import Contingency
from cosim.simulation.outages.restoration import Drive, Period, Restoration
from cosim.simulation.outages.starts import UnitStart
from cosim.simulation.replay import DELIVERY_TOLERANCE
from cosim.simulation.system import System
from cosim_controllers.arrays import Bools, Floats
from cosim_controllers.models.battery import next_energy

SAME_HOUR = 1e-6


@dataclass(frozen=True)
class RestoredEvent:
    """An [[outage]] in whole ticks. Its hours are counted from the start of the study."""

    outage: Outage
    contingency: Contingency  # with as much of the warning as the units use
    start_hour: float
    tick_hours: float
    steps: slice  # of the study; a period's `step` is counted from the first of them
    starts: Mapping[str, UnitStart]  # by unit, before the first period
    restoration: Restoration
    before: Restoration  # with no storage
    notes: tuple[str, ...] = ()

    def circuit(self, system: System) -> Circuit:
        """What OpenDSS is to build for it."""
        return system.circuit(system.horizon[self.steps])

    def has_begun(self, period: Period) -> bool:
        """Whether `period` is one of the outage, and not of its warning."""
        return period.hour > self.start_hour - SAME_HOUR


class UnitOutput(NamedTuple):
    """A unit in one tick. Discharge is positive."""

    bus: str  # NO_BUS on the road
    kw: float = 0.0
    kvar: float = 0.0
    kva_needed: float = 0.0  # on its worst phase, times its phases
    stored_kwh: float = math.nan  # at the tick's end


class Contradiction(NamedTuple):
    """Where the replay contradicts the restoration."""

    hour: float
    unit: str  # empty for the part that a source feeds
    problem: str


class Tick(NamedTuple):
    """A period, as OpenDSS gave it. The arrays are by `network.loads`."""

    period: Period
    measured: MeasuredOutage
    units: Mapping[str, UnitOutput]
    demand_kw: Floats  # of the loads that the event cuts off, in the normal state; 0 for the others
    is_dark: Bools
    is_dark_before: Bools  # with no storage
    curtailed_kw: float  # of the PV in islands


class EventReplay(NamedTuple):
    ticks: tuple[Tick, ...]
    problems: tuple[Contradiction, ...]


def replay_event(system: System, event: RestoredEvent, log: Log) -> EventReplay:
    """Solve every period of `event` in a new engine, whose commands `log` hears. Raises `SolveError` if one fails."""
    circuit = event.circuit(system)
    periods = event.restoration.periods
    with outage_flows(circuit) as flows:
        normal = {period.step: flows.normal(period.step) for period in periods}
        pv_kw = {step: flows.available_pv(step) for step in normal}
        served_before = [
            flows.solve(each.step, each.configuration).is_served for each in event.before.periods
        ]
    warning_ticks = len(periods) - len(served_before)

    graph = event.contingency.graph
    is_cut_off = np.zeros(len(system.network.loads), bool)
    for block in event.contingency.cut_off:
        is_cut_off[list(graph.blocks[block].loads)] = True

    fleet = _EventFleet(system, event)
    ticks = []
    problems: list[Contradiction] = []
    log(circuit.opening(FEEDER_FOLDER))
    with outage_flows(circuit, log) as flows:
        for number, period in enumerate(periods):
            log([f"! hour {period.hour:.10g}"])
            try:
                measured = flows.measure(period.step, period.configuration)
            except SolveError as error:
                when = hour_name(system.spec.time, period.hour)
                raise SolveError(
                    f'Outage "{event.outage.name}" cannot be replayed at {when}. {error}'
                ) from None
            usual = normal[period.step]
            is_dark = usual.is_served & ~measured.flow.is_served
            is_dark_before = np.zeros_like(is_dark)
            if event.has_begun(period):
                is_dark_before = usual.is_served & ~served_before[number - warning_ticks]
            demand_kw = np.where(is_cut_off | is_dark | is_dark_before, usual.load_kw, 0.0)
            units = fleet.advance(period, measured)
            curtailed_kw = _curtailed_kw(measured, pv_kw[period.step])
            ticks.append(Tick(period, measured, units, demand_kw, is_dark, is_dark_before, curtailed_kw))
            problems += [
                Contradiction(period.hour, part.former or "", f"cannot be run so: {part.objection}")
                for part in measured.flow.parts
                if part.objection
            ]
    return EventReplay(tuple(ticks), tuple(sorted([*problems, *fleet.problems])))


def _curtailed_kw(measured: MeasuredOutage, available_kw: Mapping[str, float]) -> float:
    """What the plants in islands give less than `available_kw`, which is by bus."""
    return sum(
        max(sum(kw for bus, kw in available_kw.items() if bus in part.buses) - part.pv_kw, 0.0)
        for part in measured.flow.parts
        if part.former is not None
    )


class _EventFleet:
    """Follows the units' places and charges through an event, by the powers that OpenDSS gives."""

    def __init__(self, system: System, event: RestoredEvent) -> None:
        first_hour = event.restoration.periods[0].hour
        self.problems: list[Contradiction] = []
        self._system = system
        self._drives = event.restoration.drives
        self._bus = {name: start.bus for name, start in event.starts.items()}
        self._kwh = {name: start.kwh for name, start in event.starts.items()}
        self._ready_hour = {name: first_hour + start.ready_hours for name, start in event.starts.items()}

    def advance(self, period: Period, measured: MeasuredOutage) -> dict[str, UnitOutput]:
        """Each unit in the next period, by name."""
        given = _connected_units(period, measured)
        asked_kw = {injection.unit: injection.kw for injection in period.configuration.injections}
        outputs = {}
        for unit in self._system.spec.storage:
            name = unit.name
            driving_kwh = sum(self._depart(unit, drive) for drive in self._drives_of(name, period))
            place = self._bus[name] if period.hour > self._ready_hour[name] - SAME_HOUR else NO_BUS
            output = given.get(name, UnitOutput(place))
            kwh = next_energy(unit.physics(period.hours), self._kwh[name], output.kw) - driving_kwh
            self._kwh[name] = kwh
            outputs[name] = output._replace(stored_kwh=kwh)
            found = list(_broken_limits(unit, outputs[name], is_spending=output.kw > 0 or driving_kwh > 0))
            if name in asked_kw and abs(output.kw - asked_kw[name]) > DELIVERY_TOLERANCE * unit.size_kw:
                found.append(f"was set to {asked_kw[name]:.1f} kW, but OpenDSS gave {output.kw:.1f}")
            if output.bus != place:
                where = f'at bus "{place}"' if place else "on the road"
                found.append(f'cannot connect at bus "{output.bus}": it is {where}')
            self.problems += [Contradiction(period.hour, name, what) for what in found]
        return outputs

    def _drives_of(self, name: str, period: Period) -> Sequence[Drive]:
        return [
            drive
            for drive in self._drives
            if drive.unit == name and 0 <= drive.hour - period.hour + SAME_HOUR < period.hours
        ]

    def _depart(self, unit: Storage, drive: Drive) -> float:
        """Set off, and give the kWh that the trip takes."""
        origin, *_, destination = drive.move.via
        if origin != self._bus[unit.name] or drive.hour < self._ready_hour[unit.name] - SAME_HOUR:
            what = f'cannot leave bus "{origin}": it is not there'
            self.problems.append(Contradiction(drive.hour, unit.name, what))
        self._bus[unit.name] = destination
        self._ready_hour[unit.name] = (
            drive.hour + drive.move.hours + self._system.spec.roads.hookup_minutes / 60
        )
        return drive.move.km * unit.kwh_per_km


def _connected_units(period: Period, measured: MeasuredOutage) -> dict[str, UnitOutput]:
    configuration = period.configuration
    parts = {part.former: part for part in measured.flow.parts}
    outputs = {}
    for injection in configuration.injections:
        kw = measured.device_kw[injection.unit]
        outputs[injection.unit] = UnitOutput(
            injection.bus, kw, injection.kvar, math.hypot(kw, injection.kvar)
        )
    for former in configuration.formers:
        part = parts[former.unit]
        outputs[former.unit] = UnitOutput(former.bus, part.kw, part.kvar, part.kva_needed)
    return outputs


def _broken_limits(unit: Storage, output: UnitOutput, is_spending: bool) -> Iterator[str]:
    """Self-discharge alone may take a unit that rests below `soc_min`."""
    kva = unit.size_kw * unit.kva_per_kw
    if abs(output.kw) > (1 + SLACK) * unit.size_kw:
        yield f"runs at {abs(output.kw):.1f} kW, but is rated {unit.size_kw:.1f} kW"
    if output.kva_needed > (1 + SLACK) * kva:
        yield f"needs {output.kva_needed:.1f} kVA for its worst phase, but is rated {kva:.1f} kVA"
    soc = output.stored_kwh / unit.capacity_kwh
    if is_spending and soc < unit.soc_min - SLACK:
        yield f"falls to {soc:.1%} charge, below its soc_min of {unit.soc_min:.1%}"
    if soc > unit.soc_max + SLACK:
        yield f"rises to {soc:.1%} charge, above its soc_max of {unit.soc_max:.1%}"
