import numpy as np
import pytest

from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import expand
from tests.controllers import toy_feeder


@pytest.mark.parametrize("homes", [[3], [1, 3], [0, 2, 3]])
def test_the_kernel_equals_its_numpy_statement(homes):
    model, controls, _ = toy_feeder.problem(homes, truck=0)
    schedule = toy_feeder.random_schedule(controls, 0)
    steps = np.arange(toy_feeder.STEPS)
    monitored = expand(model.monitored, model.overlap, steps, schedule.point)
    moved = monitored.movement(schedule.power)
    excess = np.maximum(np.maximum(moved - model.upper, model.lower - moved), 0)
    imported = expand(model.imports, model.overlap, steps, schedule.point).movement(schedule.power)

    prediction = predict(model, schedule)
    assert prediction.offsets.sum() > 0
    assert prediction.offsets == pytest.approx(np.sum(excess**2, axis=1), rel=1e-4, abs=1e-8)
    assert prediction.import_kw == pytest.approx(model.base_import_kw + imported.ravel())
    nudged = monitored.movement(schedule.power + np.eye(len(homes))[0] * 1e-3)
    assert (nudged - moved) / 1e-3 == pytest.approx(monitored.gradient(schedule.power)[:, 0], abs=1e-8)


def test_the_model_is_near_the_flow_and_a_corrected_one_gives_its_replay():
    surrogate = toy_feeder.surrogate()
    schedule = toy_feeder.random_schedule(toy_feeder.controls([1, 3], truck=0), 3)
    measured = toy_feeder.network(schedule)
    assert 1e-6 < surrogate.error_pu(schedule, measured) < 1e-3

    prediction = predict(surrogate.corrected(schedule, measured).model, schedule)
    assert prediction.offsets == pytest.approx(measured.offsets(toy_feeder.LIMITS), rel=1e-4, abs=1e-9)
    assert prediction.import_kw == pytest.approx(measured.import_kw)
