"""Scales the loads without a meter so that the feeder, as it is today, imports what was measured at its head."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cosim import progress
from cosim.errors import InputError, SolveError
from cosim.opendss.calibration import searching_scales
from cosim.opendss.circuit import Circuit
from cosim.opendss.simulator import simulating
from cosim.scenario.dates import hour_name
from cosim.simulation.loads.assignment import MOST_NAMED, counted, listed, size_notes
from cosim_controllers.arrays import Floats

TOLERANCE = 0.005  # of the measured import
NEAR_ZERO = 0.01  # of its peak: a smaller import has the tolerance of this one
LEAST_PEAK = 0.002  # of the loads' nominal power. MW that are taken for kW give about 0.001
LEAST_TOLERANCE_KW = 1e-6
MOST_CORRECTIONS = 6  # each takes another replay
LEAST_SLOPE = 0.3  # of the usual one: a control that holds the import flat must not send the scale far off


def match_measured(today: Circuit, spans: Sequence[slice], label: str) -> tuple[Floats, list[str]]:
    """The scale on the loads without a meter in each step, and notes that name the steps that it does not match.

    Args:
        today: The feeder over the whole study, with none of the scenario's devices or switching.
        spans: The runs of steps that begin afresh.
        label: What messages call the scenario.

    Raises:
        InputError: The feeder cannot carry the import of some step, or the import is in another unit.
    """
    horizon = today.case
    measured_kw = horizon.loads.measured_kw
    assert measured_kw is not None
    notes = _size_notes(today, measured_kw, label)
    size_kw = np.maximum(np.abs(measured_kw), NEAR_ZERO * np.abs(measured_kw).max())
    tolerance_kw = np.maximum(TOLERANCE * size_kw, LEAST_TOLERANCE_KW)

    scale = np.empty(len(horizon))
    import_kw = np.empty(len(horizon))
    has_load = np.empty(len(horizon), bool)
    for span in spans:
        circuit = replace(today, case=horizon[span])
        found, kw_per_scale = _searched(today, span, measured_kw, tolerance_kw, label)
        scale[span], import_kw[span] = _checked(
            circuit, found, kw_per_scale, measured_kw[span], tolerance_kw[span]
        )
        has_load[span] = kw_per_scale > 0

    is_missed = np.abs(import_kw - measured_kw) > tolerance_kw
    return scale, [*notes, *_miss_notes(today, measured_kw, import_kw, is_missed, has_load, scale)]


def _size_notes(today: Circuit, measured_kw: Floats, label: str) -> list[str]:
    network = today.network
    peak_kw = np.abs(measured_kw).max()
    nominal_kw = network.phases_per_node * network.load_multiplier * sum(load.kw for load in network.loads)
    if 0 < peak_kw < LEAST_PEAK * nominal_kw:
        raise InputError(
            f"{label}: load: measured: the peak is {peak_kw:.6g} kW, on a feeder with {nominal_kw:,.0f} kW of load. "
            'It must be the import in kW, and no multiplier. If the file is in MW, add unit = "MW".'
        )
    notes = size_notes("measured", measured_kw, network.loads, network, label)
    metered = {load.name for load in today.assignment.metered.values()}
    if fixed := [load.name for load in network.loads if load.is_fixed and load.name not in metered]:
        notes.append(
            f"load.measured: the scale does not reach {listed(fixed)}, with status=fixed in the scripts."
        )
    return notes


def _searched(
    today: Circuit, span: slice, measured_kw: Floats, tolerance_kw: Floats, label: str
) -> tuple[Floats, Floats]:
    """For each step of `span`, the scale, and the import's slope in it. The arguments cover the whole study."""
    steps = []
    with searching_scales(replace(today, case=today.case[span])) as search:
        for t in progress.track("Matching the measured import", range(span.start, span.stop)):
            steps.append(search.match(measured_kw.item(t), tolerance_kw.item(t)))
            if not steps[-1].is_carried:
                raise InputError(
                    f"{label}: load: measured: the feeder cannot import {measured_kw[t]:,.6g} kW, the reading at "
                    f"{_when(today, t)}: OpenDSS finds no solution with that much. Check that reading, the "
                    "unit, and that the data are of this feeder."
                )
    return np.array([step.scale for step in steps]), np.array([step.kw_per_scale for step in steps])


def _checked(
    circuit: Circuit, scale: Floats, kw_per_scale: Floats, measured_kw: Floats, tolerance_kw: Floats
) -> tuple[Floats, Floats]:
    """The scales, and the import that a replay gives with them.

    The search cannot put back what an inverter's or a battery's control remembers between its tries, so a replay
    may differ from it. Steps that miss then get secant steps, a replay each, for as long as those help.
    """

    def excess(import_kw: Floats) -> float:
        return float(np.maximum(np.abs(import_kw - measured_kw) / tolerance_kw - 1, 0).sum())

    import_kw = _replayed_import_kw(circuit, scale)
    slope = kw_per_scale
    for _ in range(MOST_CORRECTIONS):
        miss_kw = import_kw - measured_kw
        can_move = (np.abs(miss_kw) > tolerance_kw) & (slope > 0) & ((scale > 0) | (miss_kw < 0))
        if not can_move.any():
            break
        corrected = np.maximum(scale - np.divide(miss_kw, slope, out=np.zeros(len(scale)), where=can_move), 0)
        try:
            corrected_kw = _replayed_import_kw(circuit, corrected)
        except SolveError:
            break
        if excess(corrected_kw) >= excess(import_kw):
            break
        secant = np.divide(corrected_kw - import_kw, corrected - scale, out=slope.copy(), where=can_move)
        slope = np.maximum(secant, LEAST_SLOPE * kw_per_scale)
        scale = corrected
        import_kw = corrected_kw
    return scale, import_kw


def _replayed_import_kw(circuit: Circuit, scale: Floats) -> Floats:
    case = circuit.case.with_load_scale(scale)
    import_kw = np.empty(len(case))
    with simulating(replace(circuit, case=case)) as simulator:
        for t in progress.track("Checking the measured import", range(len(case))):
            simulator.advance()
            import_kw[t] = simulator.import_kw()
    return import_kw


def _miss_notes(
    today: Circuit,
    measured_kw: Floats,
    import_kw: Floats,
    is_missed: NDArray[np.bool_],
    has_load: NDArray[np.bool_],
    scale: Floats,
) -> Iterator[str]:
    """A note for each cause. A step comes under the first that applies."""
    is_named = measured_kw == 0  # such a step may well be matched, but is hardly true
    if is_named.any():
        yield (
            f"load.measured reads 0 in {counted(int(is_named.sum()), 'step')}: "
            f"{_runs(today, np.flatnonzero(is_named))}. That is most likely a dropout. The loads without a meter "
            "draw nothing there, or just what the feeder generates, which can set the highest voltage. Mend the data."
        )
    is_emptied = has_load & (scale == 0)
    causes = {
        "There is no load to scale: those that are neither metered nor fixed draw nothing.": is_missed
        & ~has_load,
        "The meters, the fixed loads and the losses alone exceed the reading, so the other loads are at 0. Check "
        "the units and the clocks, and that the scripts have the feeder's own generation.": is_missed
        & is_emptied,
        "The import jumps past the reading as the feeder's controls act, as where a tap moves. The nearest that "
        "was found is used.": is_missed,
    }
    for cause, applies in causes.items():
        steps = np.flatnonzero(applies & ~is_named)
        is_named |= applies
        if len(steps):
            worst = int(steps[np.abs(import_kw - measured_kw)[steps].argmax()])
            yield (
                f"load.measured is not matched in {counted(len(steps), 'step')}: {_runs(today, steps)}. {cause} "
                f"The worst is {_when(today, worst)}, with an import of {import_kw[worst]:z,.1f} kW for a "
                f"reading of {measured_kw[worst]:z,.1f} kW."
            )


def _runs(today: Circuit, steps: NDArray[np.intp]) -> str:
    """The first few unbroken runs of `steps`, in words."""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    words = [
        _when(today, run[0]) + (f" to {_when(today, run[-1])}" if len(run) > 1 else "")
        for run in runs[:MOST_NAMED]
    ]
    rest = sum(map(len, runs[MOST_NAMED:]))
    return ", ".join(words) + (f" and {rest:,} more" if rest else "")


def _when(today: Circuit, step: int) -> str:
    return hour_name(today.spec.time, step * today.case.step_hours)
