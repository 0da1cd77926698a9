"""A large feeder's matrix is changed in place as its controls act. That must give what stock OpenDSS gives."""

import numpy as np
import pytest

from cosim.opendss import simulator
from cosim.opendss.simulator import Setpoint, simulating
from cosim.simulation.system import open_system
from tests.cases import truck
from tests.opendss.small_feeders import scenario
from tests.stock import stock, voltages_of

SECTIONS = 340  # of three nodes each
LOAD = [0.3, 1.0, 1.0, 0.2, 0.9, 0.9, 0.4, 1.1]
# Idle steps, new powers, a trip and a new bus: each meets the matrix in another state.
TRUCK = [("b9", 0), ("b9", 0), ("b9", 400), ("b9", 400), ("", 0), ("b300", -400), ("b300", 0), ("b300", 0)]
GENERATOR = "new generator.g bus1=b200 kv=12.47 kw=300 pf=1"


def long_feeder(more):
    lines = ["new circuit.long basekv=12.47 bus1=b0 pu=1.0 mvasc3=2000 mvasc1=2000"]
    for k in range(1, SECTIONS + 1):
        if k in (1, 150):
            lines += [
                f"new transformer.t{k} buses=[b{k - 1} b{k}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1",
                f"new regcontrol.r{k} transformer=t{k} winding=2 vreg=123 band=1 ptratio=60 r=2 x=2 maxtapchange=1",
            ]
        else:
            lines.append(f"new line.l{k} bus1=b{k - 1} bus2=b{k} r1=0.012 x1=0.02 r0=0.03 x0=0.05 length=1")
        lines.append(f"new load.d{k} bus1=b{k} kv=12.47 kw=14 pf=0.9")
    return "\n".join(
        [
            *lines,
            "new capacitor.c bus1=b250 kv=12.47 kvar=600",
            "new capcontrol.c capacitor=c element=line.l200 type=kvar onsetting=600 offsetting=-150 ctratio=1",
            more,
            "set voltagebases=[12.47]\ncalcvoltagebases\n",
        ]
    )


@pytest.mark.parametrize(("more", "is_in_place"), [("", True), (GENERATOR, False)])
def test_a_run_equals_its_commands_in_stock_opendss(tmp_path, monkeypatch, more, is_in_place):
    solves = []
    solve = simulator.solve_in_place
    monkeypatch.setattr(simulator, "solve_in_place", lambda dss: solves.append(solve(dss)))
    tables = {"load": {"profile": LOAD}, "storage": [truck("b9", 400, stops=["b9", "b300"])]}
    system = open_system(scenario(tmp_path, long_feeder(more), len(LOAD), **tables))
    circuit = system.circuit(system.horizon)
    points = [(point.bus, str(point.node)) for point in system.network.points]
    dss = stock()
    dss.Text.Commands("\n".join(circuit.opening(str(tmp_path))))
    states = set()
    with simulating(circuit, lambda commands: dss.Text.Commands("\n".join(commands))) as run:
        for bus, kw in TRUCK:
            run.advance({system.spec.storage[0].name: Setpoint(bus, kw, stored_kwh=500)})
            assert np.abs(run.voltage_pu() - voltages_of(dss, points)).max() < 1e-10
            states.update(run.control_state())
    assert len(solves) == (len(LOAD) if is_in_place else 0)
    assert sum("tap=" in state for state in states) > 6
    assert {"open capacitor.c 1", "close capacitor.c 1"} <= states
