"""The figures of a replay: voltages, energies, PV measures and the yearly costs."""

from typing import Any

import numpy as np

from cosim.finance.ageing import Ageing, yearly_cycles
from cosim.finance.cash_flow import Running
from cosim.scenario.schema import Spec
from cosim.simulation.time_series import TimeSeries
from cosim.simulation.yearly_cost import Usage, operations_cost, standing_cost, yearly_cost
from cosim.tariff.bill import Bill
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost
from cosim_controllers.models import pv


def bill_of(spec: Spec, series: TimeSeries) -> Bill:
    """The year's bill for the replay of a whole horizon."""
    return spec.billing().bill(series.import_kw, series.weight * series.case.step_hours)


def ageing_of(spec: Spec, series: TimeSeries) -> dict[str, Ageing]:
    """Each unit's, by name, from the rainflow count of its state of charge. Weighted days are counted one by one."""
    size = len(series.weight) if spec.days.weights is None else spec.day_steps
    firsts = range(0, len(series.weight), size)
    repeats = series.weight[::size] * HOURS_PER_YEAR / (series.weight.sum() * series.case.step_hours)
    found = {}
    for unit in spec.storage:
        soc = series.stored_kwh[:, series.delivered.names.index(unit.name)] / unit.capacity_kwh
        spans = [np.append(unit.soc_start, soc[first : first + size]) for first in firsts]
        found[unit.name] = unit.ageing(spec.costs, yearly_cycles(spans, repeats.tolist()))
    return found


def lives_of(spec: Spec, series: TimeSeries) -> dict[str, float]:
    """The years that each unit lasts, by name, where its cycles may end its life."""
    if all(unit.cycle_life is None for unit in spec.storage):
        return {}
    return {name: ageing.life_years for name, ageing in ageing_of(spec, series).items()}


def _usage(series: TimeSeries) -> Usage:
    hours = series.weight * series.case.step_hours
    inverter_kwh = float(hours @ series.inverter_curtailed_kw)
    return Usage(
        hours,
        series.import_kw,
        series.delivered,
        series.driven_km,
        inverter_kwh,
        series.moves,
        series.operations_by_kind,
    )


def _yearly_cost(spec: Spec, series: TimeSeries) -> YearlyCost:
    return yearly_cost(spec, series.case, _usage(series), lives_of(spec, series))


def running_cost(spec: Spec, series: TimeSeries) -> Running:
    """The yearly costs but the investment, by the columns of the cash flow. Fixed charges count as energy."""
    cost = _yearly_cost(spec, series)
    if len(series.case) == spec.steps:
        demand = bill_of(spec, series).demand
    else:
        charges = series.case.demand_charges(series.import_kw)
        demand = charges * HOURS_PER_YEAR / (len(series.case) * series.case.step_hours)
    upkeep = standing_cost(spec).operation + operations_cost(spec.costs, _usage(series))
    return Running(cost.purchase - demand, demand, upkeep, cost.relocation, cost.operation - upkeep)


def figures_of(spec: Spec, series: TimeSeries) -> dict[str, Any]:
    """Under their keys in `summary.json`. Totals are over the study; for weighted days, over the mean day."""
    hours = series.weight * series.case.step_hours
    available_kw = series.pv_kw + series.curtailed_kw
    cost = _yearly_cost(spec, series)
    bill = bill_of(spec, series)
    return {
        "voltage_offset": float(series.weight @ series.voltages.offset),
        "v_min_pu": float(series.voltages.lowest_pu.min()),
        "v_max_pu": float(series.voltages.highest_pu.max()),
        "steps_out_of_band": int(np.sum(series.voltages.offset > 0)),
        "import_kwh": float(hours @ np.maximum(series.import_kw, 0)),
        "export_kwh": float(hours @ np.maximum(-series.import_kw, 0)),
        "loss_kwh": float(hours @ series.loss_kw),
        "pv_absorption": pv.absorption(series.pv_kw, available_kw, series.load_kw, series.storage_kw, hours),
        "pv_penetration": pv.penetration(available_kw, series.load_kw),
        "curtailed_kwh": float(hours @ series.curtailed_kw),
        "driven_km": series.driven_km,
        "moves": float(sum(series.moves.values())),
        "tap_operations": series.operations_by_kind["regulator"],
        "capacitor_operations": series.operations_by_kind["capacitor"],
        "peak_export_kw": float(max(-series.import_kw.min(), 0)),
        "max_loading": float(series.max_loading.max()) if series.has_ratings else None,
        "steps_overloaded": int(np.sum(series.max_loading > 1)),
        "bill": {"energy": bill.energy, "demand": bill.demand, "fixed": bill.fixed, "total": bill.total},
        "cost": {**cost._asdict(), "total": cost.total, "weighted": cost.weighted(spec.costs.weights)},
    }
