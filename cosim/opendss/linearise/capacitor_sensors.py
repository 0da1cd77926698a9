"""How the errors of the capacitors' controls move with the node voltages, by central differences of their laws."""

from collections.abc import Mapping

import numpy as np

from cosim.opendss.linearise.meter import Meter
from cosim_controllers.arrays import Complexes, Floats

# By element: the amperes that causes add to its conductors at fixed voltages, (conductors, causes).
AddedAmps = Mapping[str, Complexes]


class CapacitorSensors:
    """Those of the capacitors and then of the overrides, at the node voltages `volts`. Only making it asks OpenDSS."""

    def __init__(self, meter: Meter, volts: Complexes) -> None:
        stepping = meter.simulator.stepping
        sensors = [
            *(each.sensor for each in stepping.capacitors),
            *(each.sensor for each in stepping.overrides),
        ]
        self._volts = volts
        self._count = len(sensors)
        self._wired = [
            (row, sensor, *wiring)
            for row, sensor in enumerate(sensors)
            if sensor and (wiring := sensor.wiring(meter.simulator.dss))
        ]

    def terms(self, first: Complexes, second: Complexes, added: AddedAmps) -> tuple[Floats, Floats]:
        """Of causes that change the node voltages by `first` and `second`, (nodes, causes).

        Returns:
            The errors' linear and quadratic terms, each (sensors, causes).
        """
        causes = first.shape[1]
        linear = np.zeros((self._count, causes))
        quadratic = np.zeros((self._count, causes))
        for row, sensor, nodes, matrix in self._wired:
            change = np.hstack(
                [second[nodes] + first[nodes], second[nodes] - first[nodes], np.zeros((len(nodes), 1))]
            )
            volts = self._volts[nodes, None] + change
            amps = matrix @ volts
            if not sensor.bus and sensor.element in added:
                amps[:, :-1] += np.hstack([added[sensor.element], -added[sensor.element]])
            up, down, base = np.split(sensor.law(volts, amps), [causes, 2 * causes])
            linear[row] = (up - down) / 2
            quadratic[row] = (up + down) / 2 - base
        return linear, quadratic
