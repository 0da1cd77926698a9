"""The droop: its written settings are what it does in OpenDSS, and it is compared like with like."""

from dataclasses import replace

import numpy as np
import pytest

import cosim
from cosim.optimisation.dispatch import settings_of, solve
from cosim.optimisation.droop import design, model
from cosim.optimisation.droop.evolution import Evolution
from cosim.optimisation.droop.law import Curve, UnitSettings
from cosim.optimisation.droop.policy import DroopPolicy
from cosim.optimisation.droop.tables import curve_table, schedule_table
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from tests.cases import fixed, scene1, truck
from tests.opendss.small_feeders import BASES, TRUNK, scenario

SEARCH = {"particles": 6, "iterations": 3}


def designed(given):
    """The system, its forecast day, the schedule for that, and the droop."""
    system = open_system(given).as_given()
    forecast = linearise(formulate(system, system.horizon))
    schedule = solve(forecast, system.spec.storage, replace(settings_of(system), polish_rounds=1)).schedule
    with open_workers(1) as workers:
        return system, forecast, schedule, design.design_droop(forecast, schedule, workers)


@pytest.fixture(scope="module")
def study():
    units = [fixed(31, 700, reactive=True, self_discharge=0.002), truck(9, 900, stops=[17], kwh_per_km=1.5)]
    return designed(cosim.build_scenario(scene1(storage=units, uncertainty={"test_draws": 3}, search=SEARCH)))


def run_with_voltages(system, droop, day):
    """The replay, and each step's final voltages."""
    policy = DroopPolicy(system, droop)
    voltages = []

    def watching(moment):
        commands = policy(moment)
        simulator = moment.simulator
        state = simulator.feeder_state()
        simulator.advance(moment.fleet.preview(moment.step, commands))
        voltages.append(simulator.voltage_pu())
        simulator.go_back(moment.step, state)
        return commands

    return replay(system, watching, case=day), np.array(voltages)


def check_against_tables(system, droop, day):
    """Work each unit's powers out from the two tables alone. Gives the number of steps in which a curve acts."""
    series, voltages = run_with_voltages(system, droop, day)
    buses = np.array([point.bus for point in system.network.points])
    curves = curve_table(droop).set_index(["unit", "bus", "curve"]).sort_index()
    acted = 0
    assert not series.violations
    for unit in system.spec.storage:
        column = series.delivered.names.index(unit.name)
        soc = np.append(unit.soc_start, series.stored_kwh[:, column] / unit.capacity_kwh)
        rows = schedule_table(droop, system.spec.step_hours).query("unit == @unit.name")
        scheduled_soc = np.append(unit.soc_start, rows["soc"])
        assert soc[-1] == pytest.approx(unit.soc_start, abs=1e-4)
        for t, row in enumerate(rows.itertuples()):
            kw = series.delivered.kw[t, column]
            if not row.bus:
                assert kw == 0
                continue
            terminal_pu = voltages[t, buses == row.bus].mean()
            watt = curves.loc[unit.name, row.bus, "volt-watt"]
            extra_kw = np.interp(terminal_pu, watt["voltage_pu"], watt["kw"])
            recovery_kw = row.recovery_kw_per_kwh * (soc[t] - scheduled_soc[t]) * unit.capacity_kwh
            wanted_kw = np.clip(
                np.clip(row.kw + recovery_kw, -unit.kw, unit.kw) + extra_kw, -unit.kw, unit.kw
            )
            assert row.soc_min - 1e-4 < soc[t + 1] < row.soc_max + 1e-4
            is_held_back = (wanted_kw > kw and soc[t + 1] < row.soc_min + 1e-4) or (
                wanted_kw < kw and soc[t + 1] > row.soc_max - 1e-4
            )
            assert is_held_back or kw == pytest.approx(wanted_kw, abs=0.01 * unit.kw)
            acted += extra_kw != 0 and not is_held_back
            if unit.reactive:
                var = curves.loc[unit.name, row.bus, "volt-var"]
                wanted_kvar = row.kvar + np.interp(terminal_pu, var["voltage_pu"], var["kvar"])
                kvar = series.delivered.kvar[t, column]
                kva = unit.kw * unit.kva_per_kw
                is_at_rating = np.hypot(kw, kvar) == pytest.approx(kva, rel=2e-3)
                assert np.hypot(kw, kvar) < 1.001 * kva
                assert kvar == pytest.approx(wanted_kvar, abs=0.01 * kva) or (
                    is_at_rating and abs(wanted_kvar) > abs(kvar)
                )
    return acted


def test_units_do_in_opendss_what_their_tables_say_and_end_at_their_starting_charge(study):
    system, _, _, droop = study
    assert check_against_tables(system, droop, drawn_day(system, Stream.TESTING, 0)) > 1


def test_the_steepest_curves_settle_behind_a_regulator(tmp_path):
    regulated = (
        "new transformer.r buses=[b2 b3] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
        "new regcontrol.r transformer=r winding=2 vreg=120 band=2 ptratio=60\n"
        "new line.far bus1=b3 bus2=b4 r1=4 x1=4 r0=4 x0=4 c1=0 c0=0\n"
        "new load.l bus1=b4 kv=12.47 kw=2000 pf=0.95\n"
    )
    tables = {
        "load": {"profile": [0.2, 0.5, 1.0, 0.9, 0.3, 0.2]},
        "storage": [fixed("b4", 1000, hours=12, reactive=True)],
        "time": {"step_minutes": 240},
        "uncertainty": {"test_draws": 1},
        "search": SEARCH,
    }
    system, _, _, droop = designed(scenario(tmp_path, TRUNK + regulated + BASES, **tables))
    steep = [[Curve(0.98, 0.985, 1e5, 1e5)] * 2]
    droop = replace(droop, settings=[replace(droop.settings[0], curves=steep)])
    assert check_against_tables(system, droop, drawn_day(system, Stream.TESTING, 0)) > 1


def test_the_model_foresees_the_offsets_that_opendss_gives(study):
    system, forecast, schedule, droop = study
    with open_workers(1) as workers:
        days = model.droop_model(forecast, schedule, droop.units, 3, workers)

    def batched(values):
        return np.asarray(values, np.float32)[..., None, None]

    # No support at low voltage, so that there is an offset to foresee.
    weak = [
        replace(own, curves=[[curve._replace(low_pu=0.9) for curve in stop] for stop in own.curves])
        for own in droop.settings
    ]
    weak = [replace(own, kvar=0 * own.kvar) for own in weak]
    foreseen = days.run(
        [UnitSettings(*map(batched, (own.scheduled_kwh, own.kvar, own.recovery)), own.curves) for own in weak]
    )
    policy = DroopPolicy(system, replace(droop, settings=weak))
    offsets = [
        replay(system, policy, case=drawn_day(system, Stream.PLANNING, number)).voltages.offset.sum()
        for number in range(3)
    ]
    assert max(offsets) > 0.01
    assert foreseen.offset[0] == pytest.approx(offsets, rel=0.15, abs=2e-3)


def test_the_droop_is_tuned_on_no_test_day_and_is_dropped_if_opendss_finds_it_worse(study, monkeypatch):
    system, forecast, schedule, droop = study
    streams = set()

    def drawing(system, stream, number):
        streams.add(stream)
        return drawn_day(system, stream, number)

    harmful = [
        replace(own, curves=[[Curve(1.1, 1.1, 1e5, 0)] * len(stop) for stop in own.curves])
        for own in droop.settings
    ]
    monkeypatch.setattr(model, "drawn_day", drawing)
    monkeypatch.setattr(design, "drawn_day", drawing)
    monkeypatch.setattr(design, "tuned", lambda *_: harmful)
    with open_workers(1) as workers:
        flat = design.design_droop(forecast, schedule, workers)
    assert streams == {Stream.PLANNING}
    assert flat.is_flat
    assert not droop.is_flat
    delivered = replay(system, DroopPolicy(system, flat), case=system.horizon).delivered
    assert delivered.kw[:, :2] == pytest.approx(flat.schedule.kw[:, :2], abs=1)


def test_the_evolution_strategy_finds_the_least_of_a_badly_scaled_bowl():
    least = np.linspace(-3, 3, 10)
    scale = np.logspace(0, 2, 10)
    search = Evolution(10, 20)
    rng = np.random.default_rng(0)
    for _ in range(200):
        search.tell(np.sum(((search.ask(rng).T - least) * scale) ** 2, axis=1))
    assert search.best == pytest.approx(least, abs=1e-3)
