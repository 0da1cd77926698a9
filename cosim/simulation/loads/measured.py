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
from cosim.scenario.case import Case
from cosim.simulation.loads.assignment import MOST_NAMED, counted, listed, size_notes
from cosim_controllers.arrays import Floats

TOLERANCE = 0.005  # of the measured import
NEAR_ZERO = 0.01  # of its peak: a smaller import has the tolerance of this one
LEAST_PEAK = 0.002  # of the loads' nominal power. MW that are taken for kW give about 0.001
LEAST_TOLERANCE_KW = 1e-6
MOST_CORRECTIONS = 3  # each takes another replay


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
    return scale, [*notes, *_miss_notes(horizon, measured_kw, import_kw, is_missed, has_load, scale)]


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
                    f"{_when(today.case, t)}: OpenDSS finds no solution with that much. Check that reading, the "
                    "unit, and that the data are of this feeder."
                )
    return np.array([step.scale for step in steps]), np.array([step.kw_per_scale for step in steps])


def _checked(
    circuit: Circuit, scale: Floats, kw_per_scale: Floats, measured_kw: Floats, tolerance_kw: Floats
) -> tuple[Floats, Floats]:
    """The scales, and the import that a replay gives with them.

    The search cannot put back what a control remembers between its tries, so a replay may differ from it.
    Steps that miss then get a Newton step, for as long as that leaves fewer of them.
    """
    import_kw = _replayed_import_kw(circuit, scale)
    for _ in range(MOST_CORRECTIONS):
        miss_kw = import_kw - measured_kw
        is_missed = np.abs(miss_kw) > tolerance_kw
        can_move = is_missed & (kw_per_scale > 0) & ((scale > 0) | (miss_kw < 0))
        if not can_move.any():
            break
        corrected = scale.copy()
        corrected[can_move] = np.maximum(scale[can_move] - miss_kw[can_move] / kw_per_scale[can_move], 0)
        try:
            corrected_kw = _replayed_import_kw(circuit, corrected)
        except SolveError:
            break
        if np.sum(np.abs(corrected_kw - measured_kw) > tolerance_kw) >= is_missed.sum():
            break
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
    horizon: Case,
    measured_kw: Floats,
    import_kw: Floats,
    is_missed: NDArray[np.bool_],
    has_load: NDArray[np.bool_],
    scale: Floats,
) -> Iterator[str]:
    """A note for each cause. A step comes under the first that applies."""
    is_emptied = has_load & (scale == 0)
    causes = {
        "There is no load to scale: each has a meter, is fixed, or is at 0.": is_missed & ~has_load,
        # With no losses at no load, such a step is matched. It is hardly true for that.
        "The reading is 0, most likely a dropout, so the loads without a meter are at 0. Mend the data, since "
        "these steps can set the highest voltage.": is_emptied & (measured_kw == 0),
        "The meters, the fixed loads and the losses alone exceed the reading, so the other loads are at 0. Check "
        "the units and the clocks, and that the scripts have the feeder's own generation.": is_missed
        & is_emptied,
        "The import jumps past the reading, as where a regulator or a capacitor switches. The nearer side was "
        "taken.": is_missed,
    }
    is_named = np.zeros(len(horizon), bool)
    for cause, applies in causes.items():
        steps = np.flatnonzero(applies & ~is_named)
        is_named |= applies
        if len(steps):
            worst = int(steps[np.abs(import_kw - measured_kw)[steps].argmax()])
            yield (
                f"load.measured is not matched in {counted(len(steps), 'step')}: {_runs(horizon, steps)}. {cause} "
                f"The worst is {_when(horizon, worst)}, with an import of {import_kw[worst]:z,.1f} kW for a "
                f"reading of {measured_kw[worst]:z,.1f} kW."
            )


def _runs(horizon: Case, steps: NDArray[np.intp]) -> str:
    """The first few unbroken runs of `steps`, in words."""
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    words = [
        _when(horizon, run[0]) + (f" to {_when(horizon, run[-1])}" if len(run) > 1 else "")
        for run in runs[:MOST_NAMED]
    ]
    rest = sum(map(len, runs[MOST_NAMED:]))
    return ", ".join(words) + (f" and {rest:,} more" if rest else "")


def _when(horizon: Case, step: int) -> str:
    if horizon.starts is None:
        return f"hour {step * horizon.step_hours:.10g}"
    return f"{horizon.starts[step]:%Y-%m-%d %H:%M}"
