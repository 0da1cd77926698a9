"""Finds, step by step, the scale on the loads without a meter at which the feeder imports what was measured.

The import rises with the scale, nearly in a straight line, but jumps where a tap or a capacitor moves. So the
search is the secant method, kept within a bracket. Every try starts from the taps, capacitors and charges that
the step before left, as the one solve of a replay does.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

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


class ScaledStep(NamedTuple):
    """What the search found for one step."""

    scale: float
    kw_per_scale: float  # the import's slope; 0 where there is no load to scale
    is_carried: bool  # False if the import stays short of the measured one at every scale that has a solution


class _Try(NamedTuple):
    scale: float
    miss_kw: float  # the import less the measured one; infinite where OpenDSS found no solution


@contextmanager
def searching_scales(circuit: Circuit) -> Iterator["ScaleSearch"]:
    """A search through the steps of `circuit`, the feeder as it is today, in an engine of its own."""
    unscaled = circuit.case.with_load_scale(np.ones(len(circuit.case)))
    with simulating(replace(circuit, case=unscaled)) as simulator:
        yield ScaleSearch(simulator)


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


class ScaleSearch:
    """Takes a simulator through its steps. What one step shows of the feeder gives the next its first guess."""

    def __init__(self, simulator: Simulator) -> None:
        circuit = simulator.circuit
        self._metered_kw = circuit.assignment.metered_kw(circuit.case.loads.meter_kw)
        self._simulator = simulator
        self._shapes = _ScaledShapes(simulator)
        self._gain = 1.0
        self._other_kw = 0.0  # the import, less the meters and the scaled loads times the gain

    def match(self, measured_kw: float, tolerance_kw: float) -> ScaledStep:
        """Solve the next step at the scale, 0 or more, that brings the import nearest to `measured_kw`.

        Raises:
            SolveError: The step has no solution at any scale, not even at 0.
        """
        simulator = self._simulator
        step = simulator.step
        metered_kw = self._metered_kw.item(step)
        nominal_kw = self._shapes.nominal_kw.item(step)
        if nominal_kw < LEAST_KW:
            self._shapes.apply(step, 1.0)
            simulator.advance()
            return ScaledStep(scale=1.0, kw_per_scale=0.0, is_carried=True)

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
        kw_per_scale = self._gain * nominal_kw
        self._other_kw = measured_kw + best.miss_kw - metered_kw - kw_per_scale * best.scale
        is_carried = any(-tolerance_kw <= tried.miss_kw < math.inf for tried in tries)
        return ScaledStep(best.scale, kw_per_scale, is_carried)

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
