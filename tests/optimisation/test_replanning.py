"""Hourly re-planning on days that take nearly all that the units can give."""

from dataclasses import replace

import numpy as np
import pytest

from cosim.errors import SolveError
from cosim.opendss.simulator import Simulator
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise, measure_idle
from cosim.optimisation.replanning import Replanner, forecast_of
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim_controllers.controls import idle_schedule
from cosim_controllers.surrogate.sensitivity import Sensitivities
from tests.cases import fixed
from tests.opendss.small_feeders import BASES, TRUNK, scenario

WEAK_LINE = (
    "new line.far bus1=b2 bus2=b3 r1=4 x1=4 r0=4 x0=4 c1=0 c0=0\n"
    "new load.l bus1=b3 kv=12.47 kw=2000 pf=0.95\n"
)
LOAD = [0.1, 0.575, 0.575, 0.575, 0.1]


@pytest.fixture(scope="module", params=[1, 2], ids=["hours", "half hours"])
def prepared(request, tmp_path_factory):
    """The system, and its forecast."""
    tables = {
        "load": {"profile": np.repeat(LOAD, request.param).tolist()},
        "storage": [fixed("b3", 1000)],
        "time": {"step_minutes": 60 // request.param, "steps": len(LOAD) * request.param},
        "uncertainty": {"load_deviation": 0.08},
    }
    given = scenario(tmp_path_factory.mktemp("feeder"), TRUNK + WEAK_LINE + BASES, **tables)
    system = open_system(given).as_given()
    return system, forecast_of(linearise(formulate(system, system.horizon)))


def replanned(system, forecast, load_times):
    """The replay of a day with the forecast's load times these, each for an equal part of it."""
    day = system.horizon.with_load_times(np.repeat(load_times, system.spec.steps // len(load_times)))
    formulation = formulate(system, day)
    idle = idle_schedule(formulation.table.controls(system.spec.storage))
    series = replay(system, Replanner(system, forecast, measure_idle(formulation), idle), case=day)
    assert not series.violations
    return series


def test_it_holds_the_band_in_a_heavy_hour_though_the_later_ones_look_lost(prepared):
    eases, stays = (replanned(*prepared, [1, 1.15, later, later, 1]) for later in (1.0, 1.15))
    assert not eases.voltages.offset.any()
    assert stays.voltages.offset.any()
    until_they_part = slice(2 * prepared[0].spec.steps // len(LOAD))
    assert eases.delivered.kw[until_they_part] == pytest.approx(stays.delivered.kw[until_they_part])


def test_the_power_flow_makes_up_for_a_model_that_overrates_the_unit(prepared):
    system, forecast = prepared
    model = forecast.surrogate.model
    overrating = model._replace(monitored=Sensitivities(*(1.1 * table for table in model.monitored)))
    forecast = replace(forecast, surrogate=replace(forecast.surrogate, model=overrating))
    assert not replanned(system, forecast, [1, 1.15, 1, 1, 1]).voltages.offset.any()


def test_real_and_reactive_power_share_the_kva_where_neither_alone_holds_the_band(tmp_path):
    tables = {
        "load": {"profile": [0.1, 0.1, 0.66, 0.1, 0.1]},
        "storage": [fixed("b3", 450, hours=8, reactive=True)],
        "time": {"steps": 5},
        "uncertainty": {},
    }
    system = open_system(scenario(tmp_path, TRUNK + WEAK_LINE + BASES, **tables)).as_given()
    series = replanned(system, forecast_of(linearise(formulate(system, system.horizon))), [1])
    assert not series.voltages.offset.any()
    assert series.delivered.kw[2, 0] + series.delivered.kvar[2, 0] > 1.2 * 450


def with_more(folder, script, **tables):
    """The system with `script` added to its feeder, and its forecast."""
    tables = {"load": {"profile": LOAD}, "time": {"steps": len(LOAD)}, "uncertainty": {}} | tables
    given = scenario(folder, TRUNK + WEAK_LINE + script + BASES, storage=[fixed("b3", 1000)], **tables)
    system = open_system(given).as_given()
    return system, forecast_of(linearise(formulate(system, system.horizon)))


def test_an_overload_that_no_unit_can_relieve_does_not_empty_the_unit(tmp_path):
    side = (
        "new line.side bus1=b1 bus2=side r1=.1 x1=.1 r0=.1 x0=.1 c1=0 c0=0 normamps=1\n"
        "new load.s bus1=side kv=12.47 kw=22 pf=1 status=fixed\n"
    )
    series = replanned(*with_more(tmp_path, side, limits={"overloads": True}), [1])
    assert series.max_loading.min() > 1
    # The line's current falls a little as the voltage rises, and the objective gives some of the band for that.
    assert series.voltages.lowest_pu.min() > 0.945


OWN_CONTROLS = {
    "storage that runs empty": "new storage.own bus1=b3 kv=12.47 kwrated=200 kwhrated=400 %stored=100 "
    "state=discharging dispmode=external\n",
    "a storage controller": "new storage.own bus1=b3 kv=12.47 kwrated=300 kwhrated=600 %stored=100\n"
    "new storagecontroller.k element=line.far terminal=1 modedis=peakshave kwtarget=900 "
    "modecharge=peakshavelow kwtargetlow=400 elementlist=[own]\n",
    "an inverter that averages": "new pvsystem.p bus1=b3 kv=12.47 pmpp=500 kva=900\n"
    "new xycurve.v npts=4 xarray=(.5 .95 1.05 1.5) yarray=(1 1 -1 -1)\n"
    "new invcontrol.i mode=voltvar vvc_curve1=v voltage_curvex_ref=avg avgwindowlen=2h\n",
}


@pytest.mark.parametrize("kind", OWN_CONTROLS)
def test_the_trials_leave_no_trace_in_the_feeders_own_devices(tmp_path, kind):
    system, forecast = with_more(tmp_path, OWN_CONTROLS[kind])
    formulation = formulate(system, system.horizon)
    idle = idle_schedule(formulation.table.controls(system.spec.storage))
    replanner = Replanner(system, forecast, measure_idle(formulation), idle)
    given = []

    def noting(moment):
        given.append(replanner(moment))
        return given[-1]

    tried = replay(system, noting)
    plain = replay(system, lambda moment: given[moment.step])
    assert tried.voltages.lowest_pu == pytest.approx(plain.voltages.lowest_pu, abs=2e-4)
    assert tried.import_kw == pytest.approx(plain.import_kw, abs=5)


def test_a_correction_that_does_not_converge_gives_way_to_the_command_that_did(prepared, monkeypatch):
    system, forecast = prepared
    day = system.horizon.with_load_times(np.full(system.spec.steps, 1.4))
    formulation = formulate(system, day)
    idle = idle_schedule(formulation.table.controls(system.spec.storage))
    replanner = Replanner(system, forecast, measure_idle(formulation), idle)
    advance = Simulator.advance
    solved = {}
    refused = []

    def only_the_first_setpoints(simulator, setpoints):
        if solved.setdefault(simulator.step, setpoints) != setpoints:
            refused.append(simulator.step)
            raise SolveError("no solution")
        advance(simulator, setpoints)

    monkeypatch.setattr(Simulator, "advance", only_the_first_setpoints)
    series = replay(system, replanner, case=day)
    assert refused
    assert not series.violations
