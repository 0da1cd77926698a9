"""One case as an optimisation problem: what is monitored, within which limits, and what is minimised."""

from dataclasses import dataclass, replace
from typing import assert_never

import numpy as np

from cosim.costs import OnImport, OnMove, OnOperation, OnPeak, OnPower, OnTravel
from cosim.opendss.linearise.meter import Monitored
from cosim.optimisation.control_table import Control, ControlTable
from cosim.scenario.case import Case
from cosim.simulation.system import System
from cosim.simulation.yearly_cost import cost_terms
from cosim_controllers.economics import YearlyCost
from cosim_controllers.network import MonitoredLimits
from cosim_controllers.objective import Objective
from cosim_controllers.peaks import Peaks, new_peaks

MARGIN_PU = 2e-5
# A limit ranks before the voltage band: 1 % beyond it for an hour weighs as an offset of 1.
LIMIT_SCALE = 100.0
LIMIT_MARGIN = 5e-4  # of the limit
NO_IMPORT_LIMIT_KW = 1e7
HOURS_PER_FULL_HOUR = 12  # the cost scale has the controls at their whole reach for one hour in this many
OPERATIONS_PER_FULL_HOUR = 4  # and in each such hour every regulator and capacitor moves two taps, and back
KM_TIE_BREAK = 3e-6  # of a day's cost scale, for each km: among routes that score the same, the shortest


@dataclass(frozen=True)
class Formulation:
    system: System
    case: Case
    table: ControlTable
    monitored: Monitored
    limits: MonitoredLimits
    objective: Objective


def formulate(system: System, case: Case, upper_limits_only: bool = False) -> Formulation:
    """The dispatch of `system` during `case`, for every bus and size that its units leave open.

    Args:
        upper_limits_only: Ignore low voltage, purchases and the tolerance, as a hosting capacity does.
    """
    spec = system.spec
    table = ControlTable(system, case)
    rated = system.network.ratings.conductors if spec.limits.overloads else ()
    conductors = tuple(conductor for conductor in rated if conductor.is_distinct)
    monitored = Monitored(system.band.points, conductors, has_import=spec.limits.export_kw is not None)
    limits = _limits(system, monitored, table.reach_kw, upper_limits_only)
    weights = YearlyCost(*spec.costs.weights)
    tolerance = spec.search.offset_tolerance * case.tolerance_share
    if upper_limits_only:
        weights = weights._replace(purchase=0.0)
        tolerance = 0.0
    return Formulation(
        system, case, table, monitored, limits, _objective(system, case, table, weights, tolerance)
    )


def _limits(
    system: System, monitored: Monitored, reach_kw: float, upper_limits_only: bool
) -> MonitoredLimits:
    band = system.band
    export_kw = system.spec.limits.export_kw or 0.0
    export_size_kw = max(export_kw, reach_kw, 1.0)
    limit_scale = LIMIT_SCALE * np.sqrt(system.spec.step_hours)

    def joined(voltage: float | np.ndarray, loading: float, imported: float) -> np.ndarray:
        voltages = np.full(len(band.points), voltage)
        return monitored.joined(voltages, np.full(len(monitored.conductors), loading), np.array([imported]))

    return MonitoredLimits(
        low=joined(0.0 if upper_limits_only else band.low, -1.0, -export_kw),
        high=joined(band.high, 1.0, NO_IMPORT_LIMIT_KW),
        scale=joined(
            np.sqrt(band.weight) / (band.high - band.low), limit_scale, limit_scale / export_size_kw
        ),
        margin=joined(MARGIN_PU, LIMIT_MARGIN, LIMIT_MARGIN * export_size_kw),
        is_voltage=joined(True, False, False),
    )


def _objective(
    system: System, case: Case, table: ControlTable, weights: YearlyCost, tolerance: float
) -> Objective:
    """The sum of the cost's terms, each times the weight of its account (eq 13)."""
    import_price = np.zeros(len(case))
    export_price = np.zeros(len(case))
    raising_price = np.zeros((len(case), len(table.index)))
    lowering_price = np.zeros((len(case), len(table.index)))
    charges = []
    km_price = 0.0
    move_price = np.zeros(len(table.index))
    operation_price = np.zeros(len(system.network.stepping))
    for term in cost_terms(system.spec, case):
        weight = getattr(weights, term.account)
        per_step = weight * case.step_hours
        match term.form:
            case OnImport():
                import_price += per_step * term.form.price
                export_price += per_step * term.form.export_price
            case OnPeak():
                charges.append(replace(term.form, per_kw=weight * term.form.per_kw))
            case OnPower():
                control = table.index[Control(term.form.device, "kw")]
                raising_price[:, control] += per_step * term.form.above_zero
                lowering_price[:, control] += per_step * term.form.below_zero
            case OnTravel():
                km_price += weight * term.form.per_km
            case OnMove():
                move_price[table.index[Control(term.form.device, "kw")]] += weight * term.form.per_move
            case OnOperation():
                is_priced = np.array(
                    [control.kind == term.form.kind for control in system.network.stepping], bool
                )
                operation_price[is_priced] += weight * term.form.per_operation
            case unknown:
                assert_never(unknown)

    prices = (import_price, export_price, raising_price, lowering_price)
    dearest_kwh = max(np.abs(price).max(initial=0) for price in prices) / case.step_hours
    hours = len(case) * case.step_hours
    full_hours = max(hours / HOURS_PER_FULL_HOUR, 1)
    peaks = _peaks(charges, len(case))
    per_kw = dearest_kwh * full_hours + peaks.price.sum()
    of_operations = operation_price.sum() * OPERATIONS_PER_FULL_HOUR * full_hours
    cost_scale = float((per_kw or full_hours) * table.reach_kw + of_operations) or 1.0
    return Objective(
        import_price,
        export_price,
        raising_price,
        lowering_price,
        prices_controls=bool(raising_price.any() or lowering_price.any()),
        km_price=km_price + KM_TIE_BREAK * cost_scale / max(hours / 24, 1),
        move_price=move_price,
        cost_scale=cost_scale,
        tolerance=float(tolerance),
        peaks=peaks,
        operation_price=operation_price,
        continues=bool(case.feeder_state),
    )


def _peaks(charges: list[OnPeak], steps: int) -> Peaks:
    priced = [charge for charge in charges if charge.per_kw > 0]
    counts = np.zeros((len(priced), steps), bool)
    for own, charge in zip(counts, priced, strict=True):
        own[charge.steps] = True
    price = np.array([charge.per_kw for charge in priced], float)
    return new_peaks(counts, price, np.array([charge.paid_kw for charge in priced], float))
