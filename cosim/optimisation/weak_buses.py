"""The buses whose voltage a kW moves the most, for a draft scenario. It needs no search, and so no kernel."""

from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.opendss.linearise.meter import Meter, Monitored
from cosim.opendss.linearise.sensitivities import linearise_step
from cosim.opendss.simulator import simulating
from cosim.optimisation.formulation import formulate
from cosim.simulation.system import System


class WeakBuses(NamedTuple):
    weakest: str
    rise_pu_per_kw: float  # there
    elsewhere: str  # the weakest that shares little of its path to the source


def weak_buses(system: System, buses: list[str]) -> WeakBuses:
    """Among `buses`, in the first step of the horizon."""
    with_unit = system.but(storage=[Storage(name="unit", kw=1.0, candidates=buses)])
    formulation = formulate(with_unit, with_unit.horizon[:1])
    names = formulation.table.buses
    with simulating(with_unit.base_case().circuit(formulation.case)) as simulator:
        meter = Meter(simulator, Monitored(np.zeros(0, np.int64), (), has_import=False))
        simulator.advance()
        step = linearise_step(meter, names, reactive=False)
    # The losses of a kW² are R / V², which is the rise for a kW.
    rise = step.imports.quadratic[: len(names), 0]
    weakest = int(rise.argmax())
    elsewhere = int((rise * (1 - step.overlap[: len(names), weakest])).argmax())
    return WeakBuses(names[weakest], float(rise[weakest]), names[elsewhere])
