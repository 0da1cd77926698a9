"""How low the peaks can go, for days that are dispatched one by one but share their demand charges."""

from dataclasses import replace

import numpy as np

from cosim.errors import SolveError
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.scenario.case import Case
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay, spans_of
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats
from cosim_controllers.controls import idle_schedule, stops_of
from cosim_controllers.milp.peak_targets import ImportResponse, best_peaks
from cosim_controllers.problem import Problem
from cosim_controllers.surrogate.feedback import folded_model
from cosim_controllers.surrogate.sensitivity import expand

# Of the units' rated power. A target that is too high is paid for in full, and one that is too low costs only
# some needless cycling, so the targets lie this far below what the program expects.
MARGIN = 0.02


def aimed_horizon(system: System) -> Case:
    """The system's horizon, with each peak counted as paid up to its target. The units must have their sizes.

    Where there is no storage, or the base case does not converge, the targets stay at 0.
    """
    horizon = system.horizon
    units = system.spec.storage
    formulation = formulate(system, horizon) if horizon.peaks and units else None
    if formulation is None or not formulation.objective.peaks.price.any():
        return horizon
    try:
        base = replay(system.base_case(), idle)
        response = _import_response(system, base.import_kw)
    except SolveError:
        return horizon
    stores = formulation.table.controls(units).stores
    fresh_starts = np.array([span.steps.start for span in spans_of(system)])
    peaks_kw = best_peaks(response, stores, formulation.objective, base.weight, fresh_starts)
    if peaks_kw is None:
        return horizon
    base_peaks_kw = np.array([base.import_kw[peak.steps].max(initial=0) for peak in horizon.peaks])
    if system.is_rolling and np.any(peaks_kw > base_peaks_kw):
        # A higher peak must be repaid by cycles that a window can see, and not by one from weekend to weekday.
        window_days = 1 + int(system.spec.days.lookahead_hours // 24)
        window_starts = np.arange(0, len(horizon), window_days * system.spec.day_steps)
        repaid_kw = best_peaks(response, stores, formulation.objective, base.weight, window_starts)
        if repaid_kw is not None:
            peaks_kw = np.minimum(peaks_kw, np.maximum(repaid_kw, base_peaks_kw))
    targets_kw = peaks_kw - MARGIN * stores["kw"].sum()
    peaks = [peak.paid_up_to(kw) for peak, kw in zip(horizon.peaks, targets_kw, strict=True)]
    return replace(horizon, peaks=tuple(peaks))


def _import_response(system: System, base_kw: Floats) -> ImportResponse:
    """From the step of the highest import, with each unit at half its power, and a truck at its best stop.

    In other steps the losses that a kW saves are taken in proportion to the import.
    """
    highest = int(base_kw.argmax())
    problem = linearise(formulate(system, system.horizon[highest : highest + 1])).problem(system.spec.storage)
    model = folded_model(problem.model, idle_schedule(problem.controls))
    problem = problem._replace(model=model)
    stores = problem.controls.stores
    stops = [stops_of(problem.controls, number) for number in range(len(stores))]
    best_stops = [own[model.imports.linear[0, own, 0].argmin()] for own in stops]
    imports = expand(model.imports, model.overlap, np.zeros(1, np.int64), np.array([best_stops]))
    slope_at_rest = imports.linear.ravel()
    own_losses = imports.gradient(stores["kw"][None] / 2).ravel() - slope_at_rest
    share_of_peak = np.clip(base_kw / max(base_kw[highest], 1.0), 0, 1)
    relief_at_rest = 1 + share_of_peak[:, None] * (-slope_at_rest - 1)
    helped_kw = base_kw - share_of_peak * _most_saved_kw(problem)
    return ImportResponse(helped_kw, relief_at_rest - own_losses, relief_at_rest + own_losses)


def _most_saved_kw(problem: Problem) -> float:
    """The most that controls with no store behind them, such as reactive power, take off the first step's import."""
    controls = problem.controls
    others = controls.memoryless
    slope = problem.model.imports.linear[0, controls.idle_point[0, others], 0]
    return -float(np.minimum(slope * controls.low[0, others], slope * controls.high[0, others]).sum())
