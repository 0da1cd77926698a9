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
class _Steps:
    """Those of one network and one set of injection points."""

    phasors_pu: Singles  # (steps, 2 × points): real and imaginary parts
    steps: list[LinearisedStep]


class KnownSteps:
    """The steps of one system that have been linearised so far, as many as fit in `MOST_BYTES`."""

    def __init__(self) -> None:
        self._by_network: dict[Hashable, _Steps] = {}
        # By the identity of a known step's sensitivities: the reach in kW, and the columns for it.
        self._pooled: dict[int, tuple[float, Pooled] | None] = {}
        self._bytes = 0
        self.is_growing = True  # until there is no room, or the feeder proves to have controls

    def __len__(self) -> int:
        return sum(len(known.steps) for known in self._by_network.values())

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
        known = self._by_network.setdefault(network, _Steps(phasors_pu[None][:0], []))
        distance_pu = np.abs(known.phasors_pu - phasors_pu).max(axis=1)
        if distance_pu.min(initial=np.inf) <= ALIKE_PU:
            return replace(known.steps[distance_pu.argmin()], measured=meter.read())
        step = linearise_step(meter, buses, reactive, spread)
        size = sum(table.nbytes for table in (phasors_pu, step.overlap, *step.monitored))
        self.is_growing &= self._bytes + size <= MOST_BYTES
        if self.is_growing:
            self._bytes += size
            known.phasors_pu = np.vstack([known.phasors_pu, phasors_pu])
            known.steps.append(step)
            self._pooled[id(step.monitored)] = None
        return step

    def pool_step(
        self, step: LinearisedStep, limits: MonitoredLimits, reach_kw: float, tap_reach: Floats
    ) -> Pooled:
        """As `reduction.pool_step`. Steps that share sensitivities share columns, if those cover what is at risk."""
        key = id(step.monitored)
        if key not in self._pooled:
            return pool_step(step, limits, reach_kw, tap_reach)
        if earlier := self._pooled[key]:
            earlier_kw, pooled = earlier
            is_left_out = pooled.column == NO_COLUMN
            if earlier_kw == reach_kw and not np.any(
                is_left_out & is_at_risk(step, limits, reach_kw, tap_reach)
            ):
                return pooled
        pooled = pool_step(step, limits, reach_kw, tap_reach)
        if self.is_growing:  # a resumed run catches up only until then
            self._pooled[key] = (reach_kw, pooled)
        return pooled
