import numpy as np
import pytest

from cosim_controllers.controls import Schedule
from cosim_controllers.problem import evaluate
from cosim_controllers.surrogate.prediction import predict
from tests.cases import lower_layer
from tests.opendss.stepping.feeders import VOLTAGE, half_day, short_feeder

CAPACITOR = 1  # its number among the stepping controls, after the regulator
OVERRIDE = "type=kvar onsetting=5000 offsetting=-5000 terminal=2 voltoverride=yes vmin=118.5 vmax=121"
FORESEEN = {
    "voltage": (VOLTAGE, ""),
    "lowest phase": (f"{VOLTAGE} ptphase=min delay=45 delayoff=10", ""),
    "delta": (f"{VOLTAGE} ptratio=104.3 ptphase=3", "conn=delta"),
    "ungrounded star": (VOLTAGE, "bus2=b.4.4.4"),
    "steps": ("type=voltage terminal=2 onsetting=119 offsetting=120.5", "numsteps=3"),
    "kvar": ("type=kvar onsetting=450 offsetting=0", ""),
    "kvar through the regulator": ("element=transformer.reg type=kvar onsetting=850 offsetting=380", ""),
    "current": ("type=current ctratio=10 ctphase=avg onsetting=5.5 offsetting=3", ""),
    "power factor": ("element=line.l1 type=pf onsetting=0.83 offsetting=-0.999", ""),
    "override": (OVERRIDE, ""),
    "override at another bus": (f"{OVERRIDE} vbus=a vmin=120.3 vmax=122", ""),
}


def replays(scenario):
    """A surrogate, and those of some random schedules that OpenDSS can solve, with what it measured."""
    search, _ = lower_layer(scenario)
    rng = np.random.default_rng(0)
    runs = []
    for _ in range(6):
        power = rng.uniform(search.controls.low, search.controls.high)
        schedule = evaluate(search.problem, Schedule(power, search.controls.idle_point.copy())).schedule
        if replayed := search.replay(schedule):
            runs.append((schedule, replayed.measured))
    assert len(runs) > 2
    return search.surrogate, runs


@pytest.mark.parametrize("kind", FORESEEN)
def test_the_model_switches_a_capacitor_as_opendss_does(tmp_path, kind):
    # A current is not the sum of what a unit's kvar and a capacitor's each do to it, as the model takes it to be.
    surrogate, runs = replays(half_day(short_feeder(tmp_path, *FORESEEN[kind]), reactive=kind != "current"))
    measured = np.array([found.taps[:, CAPACITOR] for _, found in runs])
    predicted = np.array([predict(surrogate.model, schedule).taps[1:, CAPACITOR] for schedule, _ in runs])
    is_switched = measured != surrogate.base_case.taps[:, CAPACITOR]
    assert is_switched.mean() > 0.1
    assert np.mean(predicted[is_switched] == measured[is_switched]) > 0.85
    assert np.mean(predicted == measured) > 0.93
    assert np.median([surrogate.error_pu(*run) for run in runs]) < 0.002  # the capacitor is worth 0.01


@pytest.mark.parametrize(
    "control",
    [
        "type=time onsetting=4 offsetting=9",
        "element=load.b type=kvar onsetting=500 offsetting=300",
        "type=time onsetting=4 offsetting=9\nNew CapControl.rival like=bank",
    ],
)
def test_a_capacitor_that_is_not_foreseen_is_held_to_the_replay(tmp_path, control):
    surrogate, runs = replays(half_day(short_feeder(tmp_path, control)))
    for schedule, measured in runs:
        assert set(measured.taps[:, CAPACITOR]) == {0, 1}
        assert (
            predict(surrogate.model, schedule).taps[1:, CAPACITOR].tolist()
            == measured.taps[:, CAPACITOR].tolist()
        )


def test_a_corrected_model_gives_the_taps_of_its_replay(tmp_path):
    surrogate, runs = replays(half_day(short_feeder(tmp_path, *FORESEEN["power factor"])))
    for schedule, measured in runs:
        corrected = surrogate.corrected(schedule, measured)
        assert predict(corrected.model, schedule).taps[1:] == pytest.approx(measured.taps)
        assert corrected.error_pu(schedule, measured) < 1e-5
