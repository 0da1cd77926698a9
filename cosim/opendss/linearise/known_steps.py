"""Sensitivities that are measured once, and serve every later step whose voltages are nearly the same.

The Jacobian depends on the step only through its voltage phasors and the powers that cause them. Phasors within
δ pu give voltage sensitivities within a share of about 2 δ, and marginal losses within about 2 δ of a kW.
What the meter reads is always the step's own, and a search corrects the rest by its replays.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from cosim.opendss.linearise.meter import Meter
from cosim.opendss.linearise.sensitivities import Spread, linearise_step
from cosim_controllers.arrays import Floats, Singles
from cosim_controllers.network import MonitoredLimits
from cosim_controllers.surrogate.correction import NO_COLUMN
from cosim_controllers.surrogate.reduction import LinearisedStep, Pooled, is_at_risk, pool_step

ALIKE_PU = 0.003
MOST_BYTES = 64 * 2**20  # of sensitivities; their pooled columns take at most as much again


@dataclass
class _Known:
    """A step that has been linearised."""

    step: LinearisedStep
    pooled: Pooled | None = None  # its columns, once they have been asked for
    reach_kw: float = 0.0  # for which they are


@dataclass
class _Steps:
    """Those of one network and one set of injection points."""

    phasors_pu: Singles  # (steps, 2 × points): real and imaginary parts
    known: list[_Known]
    widest: int = 0  # the column of `phasors_pu` that varies most, and so rules out most steps by itself

    def like(self, phasors_pu: Singles) -> _Known | None:
        """The one nearest to `phasors_pu`, if it is within `ALIKE_PU`."""
        near = np.flatnonzero(np.abs(self.phasors_pu[:, self.widest] - phasors_pu[self.widest]) <= ALIKE_PU)
        distance_pu = np.abs(self.phasors_pu[near] - phasors_pu).max(axis=1)
        return self.known[near[distance_pu.argmin()]] if distance_pu.min(initial=np.inf) <= ALIKE_PU else None

    def add(self, phasors_pu: Singles, known: _Known) -> None:
        self.phasors_pu = np.vstack([self.phasors_pu, phasors_pu])
        self.widest = int(np.ptp(self.phasors_pu, axis=0).argmax())
        self.known.append(known)


class KnownSteps:
    """The steps of one system that have been linearised so far, as many as fit in `MOST_BYTES`."""

    def __init__(self) -> None:
        self._by_network: dict[Hashable, _Steps] = {}
        self._latest: _Known | None = None  # whose sensitivities `linearise_step` gave last, if they are kept
        self._bytes = 0
        self.is_growing = True  # until there is no room, or the feeder proves to have controls

    def __len__(self) -> int:
        return sum(len(steps.known) for steps in self._by_network.values())

    def linearise_step(
        self, meter: Meter, buses: list[str], reactive: bool, spread: Spread = map
    ) -> LinearisedStep:
        """As `sensitivities.linearise_step`, which it calls only if no step like this one is known."""
        simulator = meter.simulator
        circuit = simulator.circuit
        if len(meter.rules) or meter.sensors.plants:  # a small error decides a tap, or passes a corner
            self.is_growing = False
            return linearise_step(meter, buses, reactive, spread)
        phase, other = simulator.volts.take(simulator.nodes)
        phasors_pu = ((phase - other) / circuit.network.base_volts).astype(np.complex64).view(np.float32)
        network = (circuit.case.opened[simulator.step - 1], simulator.season(), tuple(buses), reactive)
        if network not in self._by_network:
            self._by_network[network] = _Steps(phasors_pu[None][:0], [])
        steps = self._by_network[network]
        self._latest = steps.like(phasors_pu)
        if self._latest:
            return replace(self._latest.step, measured=meter.read())
        step = linearise_step(meter, buses, reactive, spread)
        size = sum(table.nbytes for table in (phasors_pu, step.overlap, *step.monitored))
        self.is_growing &= self._bytes + size <= MOST_BYTES
        if self.is_growing:
            self._bytes += size
            self._latest = _Known(step)
            steps.add(phasors_pu, self._latest)
        return step

    def pool_step(
        self, step: LinearisedStep, limits: MonitoredLimits, reach_kw: float, tap_reach: Floats
    ) -> Pooled:
        """As `reduction.pool_step`, for the `step` that `linearise_step` gave last.

        Steps that share sensitivities share columns, if those cover what is at risk.
        """
        known = self._latest
        if known is None or known.step.monitored is not step.monitored:
            return pool_step(step, limits, reach_kw, tap_reach)
        if known.pooled and known.reach_kw == reach_kw:
            is_left_out = known.pooled.column == NO_COLUMN
            if not np.any(is_left_out & is_at_risk(step, limits, reach_kw, tap_reach)):
                return known.pooled
        pooled = pool_step(step, limits, reach_kw, tap_reach)
        if self.is_growing:  # a resumed run catches up only until then
            known.pooled = pooled
            known.reach_kw = reach_kw
        return pooled
