"""The droop on the response model: many candidate settings on many planning days at once.

Each day is run in OpenDSS under a given schedule. The forecast day's sensitivities then say how far the units'
departures from it move the band's quantities, the import and their own terminals. Taps stay where OpenDSS had them,
and inverters on the slopes that the schedule gives them on the forecast day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.opendss.linearise.meter import Meter, Monitored
from cosim.opendss.linearise.sensitivities import linearise_step
from cosim.opendss.simulator import simulating
from cosim.optimisation.droop.law import RoutedUnit, UnitSettings, Values, step_law, sweep
from cosim.optimisation.formulation import Formulation, formulate
from cosim.optimisation.network_models import LinearisedCase, measure_in_opendss
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.system import System
from cosim.workers import Workers
from cosim_controllers.arrays import Floats, Ints, Singles
from cosim_controllers.controls import NO_CONTROL, Schedule, copy_of
from cosim_controllers.models.feasibility import make_feasible, new_repair_space
from cosim_controllers.network import Measurements
from cosim_controllers.objective import Objective
from cosim_controllers.surrogate.correction import FAR
from cosim_controllers.surrogate.feedback import Feedback
from cosim_controllers.surrogate.plants import Plants
from cosim_controllers.surrogate.sensitivity import Sensitivities, expand, moved_by_taps

DAYS_PER_TASK = 10
SWEEPS_FOR_EACH_CONTROL = 2
MOST_SWEEPS = 8
PHASES = 3


def units_on(formulation: Formulation, schedule: Schedule) -> list[RoutedUnit]:
    """The system's units on the routes of `schedule`, but for those that never connect to a live bus."""
    system = formulation.system
    controls = formulation.table.controls(system.spec.storage)
    named = formulation.table.named(schedule)
    units = []
    for number, unit in enumerate(system.spec.storage):
        own = slice(number, number + 1)
        space = new_repair_space(len(named))
        make_feasible(controls._replace(stores=controls.stores[own]), copy_of(schedule), space)
        route = named.bus[:, named.names.index(unit.name)].tolist()
        buses = tuple(dict.fromkeys(filter(None, route)))
        if system.is_on_standby(unit) or not buses:
            continue
        store = controls.stores[number]
        own_controls = (int(store["control"]), int(store["reactive_control"]))
        units.append(
            RoutedUnit(
                name=unit.name,
                store=unit.physics(system.spec.step_hours),
                capacity_kwh=unit.capacity_kwh,
                controls=tuple(control for control in own_controls if control != NO_CONTROL),
                buses=buses,
                stop=np.array([buses.index(bus) if bus else 0 for bus in route]),
                share=space.share,
                driving_kwh=space.driven_km * unit.kwh_per_km,
                lowest_kwh=space.lowest_kwh,
                highest_kwh=space.highest_kwh,
            )
        )
    return units


@dataclass(frozen=True)
class Terminals:
    """The voltage that each unit senses: the mean over the phases that it connects to."""

    points: Ints  # among the network's
    mean: Floats  # (steps, points, units): the weights of that mean


def terminals_of(system: System, units: Sequence[RoutedUnit]) -> Terminals:
    """Of `units`, wherever each is in each step."""
    own_points: dict[str, list[int]] = {bus: [] for unit in units for bus in unit.buses}
    for number, point in enumerate(system.network.points):
        if point.bus in own_points and len(own_points[point.bus]) < PHASES:
            own_points[point.bus].append(number)
    points = np.concatenate(list(own_points.values()))
    mean = np.zeros((system.spec.steps, len(points), len(units)))
    for number, unit in enumerate(units):
        by_stop = np.array([np.isin(points, own_points[bus]) / len(own_points[bus]) for bus in unit.buses])
        mean[:, :, number] = by_stop[unit.stop]
    return Terminals(points, mean)


class Outcomes(NamedTuple):
    """(candidates, days)."""

    offset: Singles
    worst: Singles  # the largest scaled excess of any column in any step; negative where the band holds
    cost: Singles


class _Step(NamedTuple):
    """The *terms* are the units' controls p, and then each p times its shared power."""

    overlap: Singles  # (controls, controls)
    others_shared: Singles  # (controls, 1, 1): the shared power of the devices that keep to the schedule
    terminal: Singles  # (units, terms)
    terminal_pu: Singles  # (units, 1, days), with every term at 0
    monitored: Singles  # (columns, terms)
    upper: Singles  # (columns, 1, days): the room, with every term at 0
    lower: Singles
    imports: Singles  # (1, terms)
    import_kw: Singles  # (days,), with every term at 0

    def terms(self, power: Sequence[Values]) -> Singles:
        own = np.stack(power)
        return np.concatenate([own, own * (_times(self.overlap, own) + self.others_shared)])


@dataclass(frozen=True)
class DroopModel:
    """The planning days, ready for any settings."""

    units: Sequence[RoutedUnit]
    terminals: Terminals
    objective: Objective
    steps: Sequence[_Step]
    numbers: Sequence[int]  # of the days, in the planning stream
    scheduled_offsets: Floats  # by day: the voltage offset in OpenDSS, on the schedule alone

    def rise(self, t: int) -> Floats:
        """(controls, units): the pu by which a kW or kvar raises each terminal in step `t`."""
        terminal = self.steps[t].terminal
        return terminal[:, : terminal.shape[1] // 2].T.astype(float)

    def run(self, settings: Sequence[UnitSettings]) -> Outcomes:
        """`settings` are by unit, and their values end in the axes (candidates, 1)."""
        objective = self.objective
        shape = (len(settings[0].recovery), len(self.numbers))
        controls = [control for unit in self.units for control in unit.controls]
        sweeps = min(SWEEPS_FOR_EACH_CONTROL * len(controls), MOST_SWEEPS)
        stored_kwh = [np.full(shape, unit.store["start_kwh"], np.float32) for unit in self.units]
        power = [np.zeros(shape, np.float32) for _ in controls]
        offset = np.zeros(shape, np.float32)
        worst = np.full(shape, -FAR, np.float32)
        cost = np.zeros(shape, np.float32)
        peak_kw = np.zeros((len(objective.peaks.price), *shape), np.float32)
        for t, step in enumerate(self.steps):
            laws = [
                step_law(unit, own, t, kwh)
                for unit, own, kwh in zip(self.units, settings, stored_kwh, strict=True)
            ]
            rise = self.rise(t)
            for _ in range(sweeps):
                sweep(laws, rise, power, list(step.terminal_pu + _times(step.terminal, step.terms(power))))
            terms = step.terms(power)
            if len(step.monitored):
                moved = _times(step.monitored, terms)
                excess = np.maximum(moved - step.upper, step.lower - moved)
                worst = np.maximum(worst, excess.max(axis=0))
                np.maximum(excess, 0, out=excess)
                offset += np.einsum("ncd,ncd->cd", excess, excess)

            import_kw = step.import_kw + _times(step.imports, terms)[0]
            cost += objective.import_price.item(t) * np.maximum(import_kw, 0)
            cost += objective.export_price.item(t) * np.minimum(import_kw, 0)
            counts = objective.peaks.counts[:, t]
            peak_kw[counts] = np.maximum(peak_kw[counts], import_kw)
            for number, unit in enumerate(self.units):
                control = unit.controls[0]
                kw = power[controls.index(control)]
                stored_kwh[number] = unit.stored_after(t, stored_kwh[number], kw)
                cost += objective.raising_price.item(t, control) * np.maximum(kw, 0)
                cost -= objective.lowering_price.item(t, control) * np.minimum(kw, 0)
        for price, paid_kw, kw in zip(objective.peaks.price, objective.peaks.paid_kw, peak_kw, strict=True):
            cost += price * np.maximum(kw - paid_kw, 0)
        return Outcomes(offset, worst, cost)


def _times(matrix: Singles, values: Singles) -> Singles:
    """The matrix product along the first axis of `values`."""
    return (matrix @ values.reshape(len(values), -1)).reshape(len(matrix), *values.shape[1:])


class _MeasuredDay(NamedTuple):
    """A planning day under the schedule, by step. The rooms are those with every control at 0."""

    number: int
    voltage_offset: float
    terminal_pu: Floats
    import_kw: Floats
    upper: Singles
    lower: Singles


def droop_model(
    forecast: LinearisedCase, schedule: Schedule, units: Sequence[RoutedUnit], days: int, workers: Workers
) -> DroopModel | None:
    """The model of `units` around `schedule`, on the first `days` planning days. None if none converges."""
    formulation = forecast.formulation
    terminals = terminals_of(formulation.system, units)
    at_terminals = _terminal_sensitivities(formulation, terminals)
    if forecast.surrogate.model.inverters.size:
        feedback = Feedback(forecast.surrogate.model, schedule)
        at_terminals = feedback.folded(at_terminals)
        forecast = replace(
            forecast, surrogate=replace(forecast.surrogate, model=feedback.model(), plants=Plants())
        )
    model = forecast.surrogate.model
    tasks = [range(first, min(first + DAYS_PER_TASK, days)) for first in range(0, days, DAYS_PER_TASK)]
    found = workers.map(
        partial(_measure_days, forecast, schedule, terminals), tasks, "Drawing days for the droop"
    )
    measured = [day for own in found for day in own]
    if not measured:
        return None

    own = [control for unit in units for control in unit.controls]
    others = schedule.power.copy()
    others[:, own] = 0
    every_step = np.arange(len(others))
    monitored, imports, terminal = (
        expand(table, model.overlap, every_step, schedule.point)
        for table in (model.monitored, model.imports, at_terminals)
    )
    shared = np.einsum("tij,tj->ti", monitored.overlap, schedule.power)
    scheduled_terms = np.hstack([schedule.power[:, own], (schedule.power * shared)[:, own]])
    others_shared = np.einsum("tij,tj->ti", monitored.overlap, others)[:, own]
    moved = monitored.movement(schedule.power)

    steps = []
    for t in every_step:
        by_column, by_import, by_terminal = (
            np.vstack([each.linear[t, own], each.quadratic[t, own]]).T
            for each in (monitored, imports, terminal)
        )
        used = by_column.any(axis=1)
        moved_by_others = (moved[t] - by_column @ scheduled_terms[t])[used]
        terminal_pu = np.array([day.terminal_pu[t] for day in measured]) - by_terminal @ scheduled_terms[t]
        step = _Step(
            overlap=monitored.overlap[t][np.ix_(own, own)],
            others_shared=others_shared[t, :, None, None],
            terminal=by_terminal,
            terminal_pu=terminal_pu.T[:, None],
            monitored=by_column[used],
            upper=np.array([day.upper[t, used] - moved_by_others for day in measured]).T[:, None],
            lower=np.array([day.lower[t, used] - moved_by_others for day in measured]).T[:, None],
            imports=by_import,
            import_kw=np.array([day.import_kw[t] for day in measured]) - by_import @ scheduled_terms[t],
        )
        steps.append(_Step(*(np.ascontiguousarray(part, np.float32) for part in step)))
    offsets = np.array([day.voltage_offset for day in measured])
    return DroopModel(
        units, terminals, formulation.objective, steps, [day.number for day in measured], offsets
    )


def _measure_days(
    forecast: LinearisedCase, schedule: Schedule, terminals: Terminals, numbers: range
) -> list[_MeasuredDay]:
    """Those of the days that converge."""
    system = forecast.formulation.system
    surrogate = forecast.surrogate
    count = len(terminals.points)
    days = []
    for number in numbers:
        formulation = formulate(system, drawn_day(system, Stream.PLANNING, number))
        points = np.concatenate([terminals.points, formulation.monitored.points])
        with_terminals = replace(formulation, monitored=replace(formulation.monitored, points=points))
        both = measure_in_opendss(with_terminals, system.spec.storage, schedule)
        if both is None:
            continue
        measured: Measurements = replace(both, monitored=both.monitored[:, count:])
        model = surrogate.corrected(schedule, measured).model
        by_taps = moved_by_taps(model.monitored, measured.taps - model.base_taps)
        days.append(
            _MeasuredDay(
                number,
                measured.voltage_offset(formulation.limits),
                np.einsum("tp,tpu->tu", both.monitored[:, :count], terminals.mean),
                measured.import_kw,
                (model.upper - by_taps).astype(np.float32),
                (model.lower - by_taps).astype(np.float32),
            )
        )
    return days


def _terminal_sensitivities(formulation: Formulation, terminals: Terminals) -> Sensitivities:
    """A column for each unit. The response model has none for a voltage that stays far inside the band."""
    table = formulation.table
    steps = []
    with simulating(formulation.system.base_case().circuit(formulation.case)) as simulator:
        meter = Meter(simulator, Monitored(terminals.points, (), has_import=False))
        for mean in terminals.mean:
            simulator.advance()
            by_point = linearise_step(meter, table.buses, table.has_reactive).monitored
            steps.append([part @ mean for part in by_point])
    return Sensitivities(*map(np.array, zip(*steps, strict=True)))
