"""The wear of a plan's units. A dispatch pays for it by the kWh, and a plan as the units' shorter lives."""

from collections.abc import Sequence

import numpy as np

from cosim.finance.ageing import yearly_cycles
from cosim.io.tables.schedule import ScheduleTable
from cosim.scenario.schema import Spec
from cosim_controllers.economics import HOURS_PER_YEAR


def planned_lives(spec: Spec, days: Sequence[ScheduleTable], weights: Sequence[float]) -> dict[str, float]:
    """The years that each unit with a `cycle_life` lasts, by name, on `days` with these shares of the year.

    Its states of charge are taken from its power, with no self-discharge or driving.
    """
    lives = {}
    for unit in spec.storage:
        if unit.cycle_life is not None and unit.capacity_kwh:
            spans = []
            for day in days:
                kw = day.kw_of(unit.name)
                stored_kw = np.where(kw > 0, -kw / unit.discharge_efficiency, -kw * unit.charge_efficiency)
                spans.append(np.append(0, np.cumsum(stored_kw)) * spec.step_hours / unit.capacity_kwh)
            cycles = yearly_cycles(spans, _repeats(spec, days, weights))
            lives[unit.name] = unit.ageing(spec.costs, cycles).life_years
    return lives


def priced_wear(spec: Spec, days: Sequence[ScheduleTable], weights: Sequence[float]) -> float:
    """What the dispatch of `spec` has counted for wear on those days, scaled to a year, before its weight."""
    repeats = _repeats(spec, days, weights)
    total = 0.0
    for unit in spec.storage:
        delivered_kwh = [np.maximum(day.kw_of(unit.name), 0).sum() * spec.step_hours for day in days]
        total += unit.wear_per_kwh(spec.costs) * float(np.dot(repeats, delivered_kwh))
    return total


def _repeats(spec: Spec, days: Sequence[ScheduleTable], weights: Sequence[float]) -> list[float]:
    return [
        weight * HOURS_PER_YEAR / (len(day) * spec.step_hours)
        for day, weight in zip(days, weights, strict=True)
    ]
