"""The figures of a replay: energies, voltages, PV measures and the yearly costs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.scenario.schema import Spec, Storage
from cosim.scenario.timeline import Timeline
from cosim.studies.recording import Trace
from cosim_controllers import economics, pv
from cosim_controllers.arrays import Floats
from cosim_controllers.economics import HOURS_PER_YEAR, YearlyCost


def capital(spec: Spec, units: Sequence[Storage]) -> float:
    costs = spec.costs
    return sum(plant.kw * plant.price_per_kw for plant in spec.pv) + sum(
        (unit.kw or 0) * (costs.storage_per_kw if unit.price_per_kw is None else unit.price_per_kw)
        + unit.kwh * (costs.storage_per_kwh if unit.price_per_kwh is None else unit.price_per_kwh)
        for unit in units
    )


def standing_cost(spec: Spec, units: Sequence[Storage]) -> YearlyCost:
    """What owning the equipment costs, however it is run."""
    costs, price = spec.costs, capital(spec, units)
    return YearlyCost(
        investment=economics.capital_recovery_factor(costs.interest_rate, costs.years) * price,
        operation=costs.maintenance * price + (costs.repairs if units or price else 0.0),
        purchase=0.0,
        relocation=12 * costs.truck_per_month * sum(unit.mobile for unit in units),
    )


def yearly_cost(
    spec: Spec,
    units: Sequence[Storage],
    day: Timeline,
    weight: Floats,
    import_kw: Floats,
    curtailed_kw: Floats,
    km: float,
) -> YearlyCost:
    """Eq 14-17, with the running costs of `day` scaled to a year. `weight` is each step's share in a total."""
    hours = weight * day.step_hours
    bought = hours @ economics.purchase_per_hour(import_kw, day.price, day.export_price)
    running = np.array(
        [0, hours @ curtailed_kw * spec.costs.curtailment_per_kwh, bought, km * spec.costs.per_km]
    )
    return YearlyCost(*(standing_cost(spec, units) + running * HOURS_PER_YEAR / hours.sum()).tolist())


def measure(spec: Spec, trace: Trace) -> dict[str, Any]:
    """Totals are over the study; for weighted days, they are those of the mean day."""
    hours, curtailed_kw = trace.weight * trace.timeline.step_hours, trace.curtail_kw.sum(axis=1)
    import_kw, pv_kw = trace.flow("import_kw"), trace.flow("pv_kw")
    km = sum(trace.weight[departure.step] * departure.move.km for departure in trace.departures)
    cost = yearly_cost(spec, spec.storage, trace.timeline, trace.weight, import_kw, curtailed_kw, km)
    return {
        "voltage_offset": float(trace.weight @ trace.voltage[:, 2]),
        "v_min_pu": float(trace.voltage[:, 0].min()),
        "v_max_pu": float(trace.voltage[:, 1].max()),
        "steps_out_of_band": int(np.sum(trace.voltage[:, 2] > 0)),
        "import_kwh": float(hours @ np.maximum(import_kw, 0)),
        "export_kwh": float(hours @ np.maximum(-import_kw, 0)),
        "loss_kwh": float(hours @ trace.flow("loss_kw")),
        "pv_absorption": pv.absorption(
            pv_kw, pv_kw + curtailed_kw, trace.load_kw, trace.flow("storage_kw"), hours
        ),
        "pv_penetration": pv.penetration(pv_kw + curtailed_kw, trace.load_kw),
        "curtailed_kwh": float(hours @ curtailed_kw),
        "driven_km": float(km),
        "peak_export_kw": float(max(-import_kw.min(), 0)),
        "max_loading": float(trace.loading.max()) if len(trace.overloads) else None,
        "steps_overloaded": int(np.sum(trace.loading > 1)),
        "cost": {**cost._asdict(), "total": cost.total, "weighted": cost.weighted(spec.costs.weights)},
    }
