"""The volt-var curves of the scenario's plants, as feedback on the linearised power flow.

Let x be the change in node voltages with the plants' reactive power held, Z the change for a kvar from each plant,
and K the kvar with which each plant answers a change. Then the whole change is

    x + Z (1 − K Z)⁻¹ K x

Volt-watt is left out: by default it acts only above the band, which a search is to leave.
"""

import numpy as np
from scipy import sparse

from cosim.opendss.linearise.jacobian import Jacobian
from cosim.opendss.network import node_indices
from cosim.opendss.simulator import Simulator
from cosim_controllers.arrays import Complexes, Floats

ONE_KVAR = 1000j  # in VA


class JacobianWithDroop(Jacobian):
    """Of the step that a simulator solved last."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator.dss, simulator.volts)
        circuit = simulator.circuit
        feeder = circuit.spec.feeder
        plants = [plant for plant in circuit.controlled_plants if plant.inverter.volt_var]
        node_order = simulator.dss.Circuit.YNodeOrder()
        currents = np.zeros((len(self.volts), len(plants)), complex)
        weights = np.zeros_like(currents)
        for k, plant in enumerate(plants):
            phase, other = node_indices(node_order, [(plant.bus.name, *pair) for pair in plant.pairs])
            across = self.volts[phase] - self.volts[other]
            # A search must be exact where a voltage meets the band, so the slope is taken within it.
            voltage_pu = min(max(simulator.plant_voltage_pu(plant.element), feeder.v_min), feeder.v_max)
            kvar_per_volt = plant.inverter.kvar_per_pu(voltage_pu) / plant.bus.base_volts(plant.pairs[0][1])
            for nodes, sign in [(phase, 1), (other, -1)]:
                injected = np.conj(circuit.share * ONE_KVAR / len(across) / across)
                np.add.at(currents[:, k], nodes, sign * injected)
                np.add.at(weights[:, k], nodes, sign * kvar_per_volt / len(across) * np.abs(across) / across)
        self._weights = sparse.csr_array(weights.T)
        by_kvar = super().solve(currents)
        self._by_answer = by_kvar @ np.linalg.inv(np.eye(len(plants)) - self._answer_kvar(by_kvar))

    def solve(self, currents: Complexes) -> Complexes:
        """The change in voltages for each column of injected currents, once the plants have answered."""
        change = super().solve(currents)
        return change + self._by_answer @ self._answer_kvar(change)

    def _answer_kvar(self, change: Complexes) -> Floats:
        return (self._weights @ change).real


def jacobian_of(simulator: Simulator) -> Jacobian:
    """Of the step that `simulator` solved last, with its plants' volt-var curves if it has any."""
    if any(plant.inverter.volt_var for plant in simulator.circuit.controlled_plants):
        return JacobianWithDroop(simulator)
    return Jacobian(simulator.dss, simulator.volts)
