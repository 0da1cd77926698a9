"""Random feeders with a utility's habits, against snapshots in which every load and plant is set by hand."""

import numpy as np
import pytest

import cosim
from tests.opendss.random_feeders import CONSTANT_POWER, random_feeder
from tests.opendss.small_feeders import scenario, solved
from tests.stock import replay_error

STEPS = 3


def snapshot(feeder, loads):
    """Voltages by (bus, phase), the import and the highest loading, with `loads` as (terminal, kW, kvar)."""
    lines = [
        f"new load.k{k} {terminal} kw={kw} kvar={kvar} {CONSTANT_POWER}"
        for k, (terminal, kw, kvar) in enumerate(loads)
    ]
    dss = solved("\n".join([*feeder.plain, *lines, "set tolerance=1e-6 maxiterations=100"]))
    volts = dict(
        zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True)
    )
    voltages = {}
    for bus, phases in feeder.phases.items():
        neutral = volts.get(f"{bus}.{feeder.neutrals.get(bus)}", 0)
        for phase in phases:
            voltages[bus, str(phase)] = (
                abs(volts[f"{bus}.{phase}"] - neutral) * 3**0.5 / feeder.kv[bus] / 1000
            )
    loadings = []
    for branch, ratings in feeder.amps.items():
        dss.Circuit.SetActiveElement(branch)
        amps = np.reshape(dss.CktElement.CurrentsMagAng()[::2], (len(ratings), -1))
        loadings += list(amps[:, : dss.CktElement.NumPhases()].max(axis=1) / ratings)
    dss.Circuit.SetActiveElement("vsource.source")
    return voltages, -dss.CktElement.TotalPowers()[0], max(loadings)


@pytest.mark.parametrize("seed", range(40))
def test_a_random_feeder_gives_what_snapshots_set_by_hand_give(tmp_path, seed):
    feeder = random_feeder(seed)
    minutes = feeder.pick([15, 60, 90])
    start_hour = feeder.pick([0, 9, 21])
    plant_bus = feeder.pick(list(feeder.kv))
    unit_bus = feeder.pick(list(feeder.kv))
    plant_kw = 20 * feeder.kv[plant_bus]
    unit_kw = 20 * feeder.kv[unit_bus]
    sun = feeder.rng.random(STEPS)
    discharge_kw = unit_kw * feeder.rng.uniform(-1, 1, STEPS)
    tables = {
        "time": {"step_minutes": minutes, "start_hour": start_hour},
        "pv": [{"bus": plant_bus, "kw": plant_kw, "profile": sun}],
        "storage": [{"name": "unit", "bus": unit_bus, "kw": unit_kw, "hours": 20}],
    }
    given = scenario(tmp_path, "\n".join(feeder.written), **tables)
    result = cosim.simulate(given, controller=lambda seen: {"unit": discharge_kw[seen.step]})

    for step, (_, rows) in enumerate(result.voltages.groupby("hour")):
        start = 60 * start_hour + step * minutes
        loads = [
            (feeder.terminal(plant_bus), -plant_kw * sun[step], 0),
            (feeder.terminal(unit_bus), -discharge_kw[step], 0),
        ]
        for customer in feeder.customers:
            share = customer.mean(start, start + minutes)
            loads.append((customer.terminal, share * customer.kw, share * customer.kvar))
        voltages, import_kw, loading = snapshot(feeder, loads)
        assert rows.set_index(["bus", "phase"])["pu"].to_dict() == pytest.approx(voltages, abs=1e-4)
        assert result.steps["import_kw"][step] == pytest.approx(import_kw, abs=0.5)
        assert result.table("steps_detail")["max_loading"][step] == pytest.approx(loading, rel=2e-3)
    assert result.summary["followed"]
    assert replay_error(result) < 1e-6


@pytest.mark.parametrize("seed", range(100, 110))
def test_the_draft_for_a_random_feeder_runs(cli, tmp_path, seed):
    (tmp_path / "feeder").mkdir()
    (tmp_path / "feeder/master.dss").write_text("\n".join(random_feeder(seed).written))
    assert cli("init", "feeder/master.dss", "--out", "s.toml").exit_code == 0
    summary = cosim.dispatch("s.toml", particles=4, iterations=2, polish=False).summary
    assert summary["followed"]
    assert summary["voltage_offset"] <= summary["before"]["voltage_offset"] + 1e-6
