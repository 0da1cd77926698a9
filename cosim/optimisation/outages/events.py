"""Restores each [[outage]] of a scenario, with its storage and without."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.optimisation.outages.restorer import Restorer, restoring
from cosim.scenario.outages import Outage
from cosim.simulation.outages.contingency import Contingency
from cosim.simulation.outages.event_replay import RestoredEvent
from cosim.simulation.outages.failures import contingency_of
from cosim.simulation.outages.load_values import values_per_kwh
from cosim.simulation.outages.restoration import Restoration
from cosim.simulation.outages.starts import UnitStart, unit_starts
from cosim.simulation.outages.ticks import choose_tick, ticks_covering, ticks_within
from cosim.simulation.road_map import NO_ROAD
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.workers import Workers

TRIPS_TO_PREPARE = 3  # the one that a truck is on, one to where it charges, and one to its island
# Times what preparing takes at rated power. The later ones are for a feeder that cannot give that power.
WARNING_FACTORS = (1, 2, 4)
FULL = 0.99  # of a unit's highest charge
SAME_LOSS = 1e-6  # as a share
SECOND = 1 / 3600


class _Notice(NamedTuple):
    """The last `hours` of a warning, and how the units begin them."""

    hours: float
    starts: Mapping[str, UnitStart]


class _EventTask(NamedTuple):
    """An event in whole ticks."""

    outage: Outage
    contingency: Contingency
    start_hour: float
    tick_hours: float
    steps: slice  # of the study, which OpenDSS is to hold
    notices: tuple[_Notice, ...]  # to be tried, the shortest first
    notes: tuple[str, ...]


def restore_events(system: System, series: TimeSeries, workers: Workers) -> list[RestoredEvent]:
    """Each [[outage]], in order. `series` is the replay of the normal dispatch, from which the units start."""
    tasks = [_task(system, series, outage) for outage in system.spec.outage]
    return workers.map(partial(_restore, system), tasks, "Restoring outages") if tasks else []


def _task(system: System, series: TimeSeries, outage: Outage) -> _EventTask:
    spec = system.spec
    exact = contingency_of(system, outage)
    tick = _tick_hours(system, outage, exact)
    first = ticks_within(outage.start_hour, tick)
    count = max(ticks_covering(outage.start_hour + outage.hours, tick) - first, 1)
    switching = 0
    if exact.switching_hours:
        switching = ticks_covering(outage.start_hour + exact.switching_hours, tick) - first
    contingency = replace(exact, hours=count * tick, switching_hours=switching * tick)

    start_hour = first * tick
    day = ticks_within(start_hour, 24)
    notices = [
        _Notice(hours, unit_starts(system, series, start_hour - hours, day))
        for hours in _warnings_to_try(system, outage, start_hour, tick)
    ]
    steps = slice(0, spec.steps)
    known_day = ticks_within(start_hour - notices[-1].hours, 24)
    if spec.days.weights is not None:
        steps = slice(day * spec.day_steps, (day + 1) * spec.day_steps)
    elif system.is_rolling and known_day >= 0:
        end_day = ticks_covering(start_hour + contingency.hours, 24)
        steps = slice(known_day * spec.day_steps, min(end_day * spec.day_steps, spec.steps))

    notes = []
    switching_hours = min(contingency.switching_hours, contingency.hours)
    is_switching_late = switching_hours - exact.switching_hours > SECOND
    if contingency.hours - outage.hours > SECOND or is_switching_late:
        notes.append(
            f"Its times are rounded to steps of {60 * tick:g} minutes: it lasts from hour {start_hour:g} to "
            f"{start_hour + contingency.hours:g}, and switching takes {60 * switching_hours:g} minutes. "
            "Its step_minutes sets the step."
        )
    return _EventTask(outage, contingency, start_hour, tick, steps, tuple(notices), tuple(notes))


def _tick_hours(system: System, outage: Outage, contingency: Contingency) -> float:
    """With a former, the warning has no say in it: a longer one must not coarsen the islands' periods."""
    spec = system.spec
    if outage.step_minutes:
        return spec.step_hours / round(spec.time.step_minutes / outage.step_minutes)
    has_former = any(unit.grid_forming for unit in spec.storage)
    if has_former:
        contingency = contingency_of(system, outage.model_copy(update={"warning_hours": 0.0}))
    waits = [contingency.switching_hours]
    return choose_tick(spec.step_hours, outage.start_hour, outage.hours, waits, has_former)


def _warnings_to_try(system: System, outage: Outage, start_hour: float, tick: float) -> list[float]:
    """Hours, in whole ticks. Their bounds do not depend on the warning, so a longer one loses no choice."""
    given = ticks_within(outage.warning_hours, tick)
    if not (given and system.spec.storage):
        return [0.0]
    needed = max(_ticks_to_prepare(system, unit, start_hour, tick) for unit in system.spec.storage)
    return [count * tick for count in sorted({min(factor * needed, given) for factor in WARNING_FACTORS})]


def _ticks_to_prepare(system: System, unit: Storage, start_hour: float, tick: float) -> int:
    """To charge from empty to full at rated power, and to make the longest trips."""
    usable_kwh = (unit.soc_max - unit.soc_min) * unit.capacity_kwh
    charging = ticks_covering(usable_kwh / (unit.size_kw * unit.charge_efficiency), tick) if usable_kwh else 0
    if not unit.mobile:
        return charging
    step = ticks_within(start_hour, system.spec.step_hours)
    moment = replace(system.horizon[step : step + 1], step_hours=tick)
    stops = system.stops(unit)
    trips = system.roads.travel_table(stops, set(stops), moment).steps
    return charging + TRIPS_TO_PREPARE * int(trips[trips < NO_ROAD].max())


def _restore(system: System, task: _EventTask) -> RestoredEvent:
    offset_hours = task.steps.start * system.spec.step_hours
    start_hour = task.start_hour - offset_hours
    with restoring(system, system.horizon[task.steps]) as restorer:
        unwarned = replace(task.contingency, warning_hours=0.0)
        before = restorer.restore(unwarned, start_hour, {}, task.tick_hours)
        notice = task.notices[0]
        restoration = before
        if system.spec.storage:
            notice, restoration = _best_restoration(system, restorer, task, start_hour)

    notes = list(task.notes)
    if system.spec.storage and task.outage.warning_hours - notice.hours > task.tick_hours:
        notes.append(
            f"The units prepare in the last {notice.hours:g} h of its {task.outage.warning_hours:g} h of warning. "
            "Until then they keep to the normal dispatch."
        )
    return RestoredEvent(
        outage=task.outage,
        contingency=replace(task.contingency, warning_hours=notice.hours),
        start_hour=task.start_hour,
        tick_hours=task.tick_hours,
        steps=task.steps,
        starts=notice.starts,
        restoration=_later(restoration, offset_hours),
        before=_later(before, offset_hours),
        notes=(*notes, *restoration.notes),
    )


def _best_restoration(
    system: System, restorer: Restorer, task: _EventTask, start_hour: float
) -> tuple[_Notice, Restoration]:
    """Takes more of the warning for as long as load is left dark, a unit starts short of full, and it helps."""
    values = values_per_kwh(system)

    def restored(notice: _Notice) -> Restoration:
        contingency = replace(task.contingency, warning_hours=notice.hours)
        return restorer.restore(contingency, start_hour, notice.starts, task.tick_hours)

    def loss(restoration: Restoration) -> float:
        unserved_kwh = restoration.unserved_kwh
        return float(np.sum(unserved_kwh if values is None else unserved_kwh * values))

    notice = task.notices[0]
    best = restored(notice)
    for longer in task.notices[1:]:
        if loss(best) <= 0 or _are_filled(system, best, start_hour):
            break
        found = restored(longer)
        if loss(found) >= loss(best) * (1 - SAME_LOSS):
            break
        notice = longer
        best = found
    return notice, best


def _are_filled(system: System, restoration: Restoration, start_hour: float) -> bool:
    """Whether every unit is full at some time in the warning."""
    warning = [period for period in restoration.periods if period.hour < start_hour - SECOND]
    return all(
        any(period.stored_kwh[unit.name] >= FULL * unit.soc_max * unit.capacity_kwh for period in warning)
        for unit in system.spec.storage
    )


def _later(restoration: Restoration, hours: float) -> Restoration:
    return replace(
        restoration,
        periods=tuple(period._replace(hour=period.hour + hours) for period in restoration.periods),
        drives=tuple(drive._replace(hour=drive.hour + hours) for drive in restoration.drives),
    )
