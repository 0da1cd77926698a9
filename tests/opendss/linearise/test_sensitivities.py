import numpy as np
import pytest

import cosim
from cosim.opendss.linearise.meter import Meter
from cosim.opendss.linearise.sensitivities import linearise_step
from cosim.opendss.simulator import Setpoint, simulating
from cosim_controllers.dispatch.particles import decoded
from cosim_controllers.dispatch.swarm_search import initial_swarm
from cosim_controllers.surrogate.prediction import predict
from tests.cases import drafted, fixed, lower_layer
from tests.opendss.test_any_feeder import DELTA, MIXED, bare


@pytest.mark.parametrize(("master", "bus"), [(MIXED, "c"), (MIXED, "single"), (DELTA, "end")])
def test_one_factorisation_gives_what_probing_solves_give(master, bus):
    search, case = lower_layer(
        bare(master, time={"steps": 1}, storage=[fixed(bus, 100, reactive=True)], limits={"overloads": True})
    )
    system = case.formulation.system
    is_voltage = search.surrogate.limits.is_voltage
    with simulating(system.circuit(system.horizon)) as run:
        run.dss.Text.Command("set tolerance=1e-10")
        meter = Meter(run, case.formulation.monitored)
        run.advance()
        run.dss.Text.Commands("set mode=snap\nset controlmode=off")

        def measure(kw, kvar):
            run.step = 0
            run.advance({"storage1": Setpoint(bus, kw, kvar, stored_kwh=100)})
            return meter.read()

        base = measure(0, 0)
        step = linearise_step(meter, [bus], True)
        for point, setpoint in enumerate([(80, 0), (0, 80)]):
            voltages, imports, errors = (
                80 * table.linear[point] + 80**2 * table.quadratic[point]
                for table in (step.monitored, step.imports, step.errors)
            )
            found = measure(*setpoint)
            moved = (found.monitored - base.monitored)[is_voltage]
            assert voltages[is_voltage] == pytest.approx(moved, abs=1e-4)
            assert base.import_kw + imports.item() == pytest.approx(
                found.import_kw.item(), rel=2e-4, abs=0.02
            )
            assert base.regulator_error + errors == pytest.approx(found.regulator_error, rel=2e-4, abs=0.02)
            assert np.abs(moved).max() > 1e-3


def tap_agreement(scenario):
    """Over random schedules: the share of steps with moved taps, and of those the share predicted right."""
    search, _ = lower_layer(scenario)
    moved, right = [], []
    for genes in initial_swarm(search.problem, "pso", 12, 1, 0).position[1:]:
        schedule = decoded(search.controls, genes)[0]
        reading = search.replay(schedule).measured
        moved += np.any(np.abs(reading.taps - search.surrogate.base_case.taps) > 0.5, axis=1).tolist()
        right += np.all(
            np.abs(reading.taps - predict(search.surrogate.model, schedule)[2][1:]) < 0.5, axis=1
        ).tolist()
    return np.mean(moved), np.array(right)[moved].mean()


@pytest.mark.parametrize("master", [MIXED, DELTA])
def test_the_fast_evaluator_moves_the_taps_as_opendss_does(master):
    moved, right = tap_agreement(cosim.build_scenario(drafted(master, 2)))
    assert moved > 0.1
    assert right > 0.85


@pytest.mark.parametrize("master", ["ieee13", "ieee37", "ieee123"], indirect=True)
def test_the_fast_evaluator_moves_a_public_feeders_taps_as_opendss_does(master):
    moved, right = tap_agreement(cosim.build_scenario(drafted(master, 2)))
    assert moved > 0.1
    assert right > 0.85
