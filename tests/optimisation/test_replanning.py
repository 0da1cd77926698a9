"""Hourly re-planning on days that take nearly all that the units can give."""

from dataclasses import replace

import numpy as np
import pytest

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
