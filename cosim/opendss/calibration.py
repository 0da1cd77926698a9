"""Finds, step by step, the scale on the loads without a meter at which the feeder imports what was measured.

The import rises with the scale, nearly in a straight line, but jumps where a tap or a capacitor moves. So the
search is the secant method, kept within a bracket. Every try starts from the taps, capacitors and charges that
the step before left, as the one solve of a replay does.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim import progress
from cosim.errors import SolveError
from cosim.opendss.circuit import Circuit
from cosim.opendss.engine import each
from cosim.opendss.shapes import has_values, turned
from cosim.opendss.simulator import Simulator, simulating
from cosim_controllers.arrays import Floats

AIM = 0.2  # of the tolerance: the rest is left for what a replay does differently
AIM_AT_A_JUMP = 0.7  # after `USUAL_TRIES`. Close to a jump, a replay may land on its other side
USUAL_TRIES = 4
MOST_TRIES = 20
MOST_GROWTH = 4.0  # of the scale in one try, so that it does not leap past the feeder's collapse
NARROWEST_BRACKET = 1e-4  # of the scale: within this lies a jump, or the collapse
LEAST_KW = 1e-9
GAIN_RANGE = (0.01, 100.0)  # of the import, for one more nominal kW; `loadmult` and growth are part of it
LABEL = "Matching the measured import"


class Calibration(NamedTuple):
    """Each array has a value for every step."""

    scale: Floats
    kw_per_scale: Floats  # the import's slope; 0 where there is no load to scale
    is_beyond_reach: bool  # whether it stops short, after a step whose import the feeder cannot carry


class _Try(NamedTuple):
    scale: float
    miss_kw: float  # the import less the measured one; infinite where OpenDSS found no solution


def calibrate(circuit: Circuit, measured_kw: Floats, tolerance_kw: Floats) -> Calibration:
    """The scales at which the import of `circuit` comes nearest to `measured_kw`. None is below 0.

    Args:
        circuit: The feeder as it is today.
        measured_kw: For each step of its case.
        tolerance_kw: For each step, how near is near enough.

    Raises:
        SolveError: A step has no solution at any scale that was tried.
    """
    case = circuit.case
    unscaled = replace(case, loads=replace(case.loads, scale=np.ones(len(case))))
    metered_kw = case.loads.meter_kw.sum(axis=1, where=_is_used(circuit), dtype=float)
    scales = np.ones(len(case))
    slopes = np.zeros(len(case))
    with simulating(replace(circuit, case=unscaled)) as simulator:
        search = _ScaleSearch(simulator)
        for t in progress.track(LABEL, range(len(case))):
            is_carried = search.match(measured_kw.item(t), metered_kw.item(t), tolerance_kw.item(t))
            scales[t] = search.scale
            slopes[t] = search.kw_per_scale
            if not is_carried:
                return Calibration(scales[: t + 1], slopes[: t + 1], is_beyond_reach=True)
    return Calibration(scales, slopes, is_beyond_reach=False)


def _is_used(circuit: Circuit) -> list[bool]:
    """For each meter, whether a load follows it."""
    return [column in circuit.assignment.metered for column in range(circuit.case.loads.meter_kw.shape[1])]


class _ScaledShapes:
    """The shapes of the loads without a meter. Each is cut to one point, which is set for every try."""

    def __init__(self, simulator: Simulator) -> None:
        circuit = simulator.circuit
        dss = simulator.dss
        metered = {load.name for load in circuit.assignment.metered.values()}
        free = {load.name: load for load in circuit.network.loads if not load.is_fixed}
        followers_kw = defaultdict(list)
        for name in map(str.lower, each(dss.Loads)):
            if name in free and name not in metered:
                followers_kw[dss.Loads.Daily()].append(free[name].kw)

        self._engine = dss.LoadShape
        self._values: dict[str, Floats] = {}  # (series, steps): P, and perhaps Q
        self.nominal_kw = np.zeros(len(circuit.case))  # of all their loads, at a scale of 1
        for shape, sizes_kw in followers_kw.items():
            self._engine.Name(shape)
            series = [self._engine.PMult()]
            if has_values(dss, f"loadshape.{shape}", "qmult"):
                series.append(self._engine.QMult())
            self._values[shape] = turned(np.array(series), circuit.case, back=True)
            weight = len(sizes_kw) if self._engine.UseActual() else sum(sizes_kw)
            self.nominal_kw += weight * self._values[shape][0] / circuit.share
            self._engine.Npts(1)

    def apply(self, step: int, scale: float) -> None:
        for shape, values in self._values.items():
            point = scale * values[:, step]
            self._engine.Name(shape)
            self._engine.PMult(point[:1])
            if len(point) > 1:
                self._engine.QMult(point[1:])


class _ScaleSearch:
    """Takes a simulator through its steps. What one step shows of the feeder gives the next its first guess."""

    def __init__(self, simulator: Simulator) -> None:
        self.scale = 1.0  # of the latest step
        self.kw_per_scale = 0.0
        self._simulator = simulator
        self._shapes = _ScaledShapes(simulator)
        self._gain = 1.0
        self._other_kw = 0.0  # the import, less the meters and the scaled loads times the gain

    def match(self, measured_kw: float, metered_kw: float, tolerance_kw: float) -> bool:
        """Solve the next step at its best scale. False if the feeder cannot carry `measured_kw`."""
        simulator = self._simulator
        step = simulator.step
        nominal_kw = self._shapes.nominal_kw.item(step)
        if nominal_kw < LEAST_KW:
            self._shapes.apply(step, 1.0)
            simulator.advance()
            self.scale = 1.0
            self.kw_per_scale = 0.0
            return True

        state = simulator.feeder_state()
        tries: list[_Try] = []

        def solve_at(scale: float) -> float:
            if tries:
                simulator.go_back(step, state)
            self._shapes.apply(step, scale)
            simulator.advance()
            return simulator.import_kw() - measured_kw

        guess: float | None = max((measured_kw - metered_kw - self._other_kw) / (self._gain * nominal_kw), 0)
        while guess is not None and len(tries) < MOST_TRIES:
            try:
                tries.append(_Try(guess, solve_at(guess)))
            except SolveError:
                tries.append(_Try(guess, math.inf))
            aim = AIM if len(tries) < USUAL_TRIES else AIM_AT_A_JUMP
            if abs(tries[-1].miss_kw) <= aim * tolerance_kw:
                break
            guess = _next_scale(tries, self._gain * nominal_kw)

        best = min(tries, key=lambda tried: (abs(tried.miss_kw), tried.scale))
        if best is not tries[-1] or math.isinf(best.miss_kw):
            solve_at(best.scale)
        self._learn(tries, nominal_kw)
        self.scale = best.scale
        self.kw_per_scale = self._gain * nominal_kw
        self._other_kw = measured_kw + best.miss_kw - metered_kw - self.kw_per_scale * best.scale
        return any(-tolerance_kw <= tried.miss_kw < math.inf for tried in tries)

    def _learn(self, tries: list[_Try], nominal_kw: float) -> None:
        """From the first two tries: later ones lie close together, often on either side of a jump."""
        if len(tries) > 1:
            gain = _slope(tries[0], tries[1]) / nominal_kw
            if GAIN_RANGE[0] < gain < GAIN_RANGE[1]:
                self._gain = (self._gain + gain) / 2


def _slope(first: _Try, second: _Try) -> float:
    return (second.miss_kw - first.miss_kw) / (second.scale - first.scale)


def _next_scale(tries: list[_Try], expected_slope: float) -> float | None:
    """The scale to try next, or None if no other can do better."""
    latest = tries[-1]
    high = min((tried.scale for tried in tries if tried.miss_kw > 0), default=math.inf)
    low = max((tried.scale for tried in tries if tried.miss_kw < 0 and tried.scale < high), default=None)
    if high == 0 or (low is not None and high - low < NARROWEST_BRACKET * low):
        return None
    slope = _slope(*tries[-2:]) if len(tries) > 1 else expected_slope
    if not 0 < slope < math.inf:
        slope = expected_slope
    secant = latest.scale - latest.miss_kw / slope
    if low is None:
        if 0 < secant < high:
            return secant
        return high / MOST_GROWTH if math.isinf(latest.miss_kw) and len(tries) < MOST_TRIES - 1 else 0.0
    if math.isinf(high):
        return min(secant, MOST_GROWTH * max(low, 1))
    return secant if low < secant < high and len(tries) < USUAL_TRIES else (low + high) / 2
