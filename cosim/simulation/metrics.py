"""The figures of a replay: voltages, energies, PV measures and the yearly costs."""

from typing import Any

import numpy as np

from cosim.scenario.schema import Spec
from cosim.simulation.time_series import TimeSeries
from cosim.simulation.yearly_cost import Usage, yearly_cost
from cosim.tariff.bill import Bill
from cosim_controllers.models import pv


def bill_of(spec: Spec, series: TimeSeries) -> Bill:
    """The year's bill for the replay of a whole horizon."""
    return spec.billing().bill(series.import_kw, series.weight * series.case.step_hours)


def figures_of(spec: Spec, series: TimeSeries) -> dict[str, Any]:
    """Under their keys in `summary.json`. Totals are over the study; for weighted days, over the mean day."""
    hours = series.weight * series.case.step_hours
    available_kw = series.pv_kw + series.curtailed_kw
    cost = yearly_cost(spec, series.case, Usage(hours, series.import_kw, series.delivered, series.driven_km))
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
        "peak_export_kw": float(max(-series.import_kw.min(), 0)),
        "max_loading": float(series.max_loading.max()) if series.has_ratings else None,
        "steps_overloaded": int(np.sum(series.max_loading > 1)),
        "bill": {"energy": bill.energy, "demand": bill.demand, "fixed": bill.fixed, "total": bill.total},
        "cost": {**cost._asdict(), "total": cost.total, "weighted": cost.weighted(spec.costs.weights)},
    }
