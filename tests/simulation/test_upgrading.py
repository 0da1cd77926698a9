import pickle
from contextlib import ExitStack

import numpy as np
import pytest

import cosim
from cosim.shipped import built_in_feeders
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.upgrading import upgraded
from cosim.studies.runner import Outcome, run_study
from cosim.workers import Workers
from tests.stock import neutrals_of, replay_error, stock, voltages_of
from tests.upgrading import LINE, LOAD, check_survey, offered, system_of, written

WIRES = [
    {"kind": "capacitor", "switched": True, "kvar": [150]},
    {"kind": "regulator"},
    {"kind": "reconductor"},
    {"kind": "transformer"},
    {"kind": "settings"},
]


def one_of_each(system):
    works = offered(system)
    kinds = dict.fromkeys(work.kind for work in works)
    of_kinds = [[work for work in works if work.kind == kind] for kind in kinds]
    return [own[len(own) // 3] for own in of_kinds]


def result_of(system, folder):
    folder.mkdir()
    run_study("simulate", lambda system, _: Outcome(system), system, Workers(1, ExitStack()), folder)
    return cosim.load_result(folder)


def check_files(master, tmp_path):
    system = system_of(master, *WIRES)
    works = one_of_each(system)
    built = upgraded(system, works)
    check_survey(built.network)
    result = result_of(built, tmp_path / "result")
    assert [entry["what"] for entry in result.summary["upgrades"]] == [work.what for work in works]
    assert replay_error(result) < 1e-6

    rows = result.voltages
    dss = stock(built_in_feeders().get(master, master))
    dss.Text.Commands([f'redirect "{result.folder / "upgrades.dss"}"', "solve"])
    found = voltages_of(dss, zip(rows["bus"], rows["phase"], strict=True), neutrals_of(result))
    assert found == pytest.approx(rows["pu"].to_numpy(), abs=1e-4)

    again = system_of(result.folder / "feeder" / "master.dss")
    assert again.network.sites == system.network.sites
    assert replay(again, idle).voltages.offset.sum() == pytest.approx(result.summary["voltage_offset"])


def test_upgrades_dss_gives_the_replays_voltages_on_the_33_bus_feeder(tmp_path):
    check_files("ieee33", tmp_path)


@pytest.mark.parametrize("master", ["ieee13", "ieee37", "ieee123"], indirect=True)
def test_upgrades_dss_gives_the_replays_voltages_on_a_public_feeder(master, tmp_path):
    check_files(master, tmp_path)


def test_a_results_scenario_runs_again_with_its_works_and_the_loads_that_were_measured(tmp_path):
    plant = {"bus": 18, "kw": 1500, "profile": [0.0, 1.0], "power_factor": 0.95}
    tables = {"time": {"steps": 2}, "load": {"measured": [3900, 1000]}, "pv": [plant]}
    system = system_of("ieee33", *WIRES, {"kind": "volt_var"}, **tables)
    built = upgraded(system, one_of_each(system))
    assert replay(built, idle).load_kw == pytest.approx(replay(system, idle).load_kw, rel=1e-4)

    result = result_of(built, tmp_path / "first")
    again = cosim.simulate(result.folder / "scenario.toml", out=tmp_path / "again")
    assert again.voltages["pu"].to_numpy() == pytest.approx(result.voltages["pu"].to_numpy(), abs=1e-4)


def test_a_feeder_from_an_earlier_result_takes_a_second_capacitor_at_the_same_bus(tmp_path):
    offer = {"kind": "capacitor", "candidates": ["b"], "kvar": [300]}
    (first,) = offered(system_of(written(tmp_path, LINE + LOAD), offer))
    system = system_of(written(tmp_path, f"{LINE}{LOAD}{first.commands[0]}\n"), offer)
    assert upgraded(system, offered(system)).network.counts["capacitor"] == 2


def test_works_need_no_voltage_bases_in_the_script(tmp_path):
    lowest = []
    for ending in ["", "set voltagebases=[12.47]\ncalcvoltagebases\n"]:
        system = system_of(written(tmp_path, LINE + LOAD, ending), *WIRES)
        lowest.append(replay(upgraded(system, one_of_each(system)), idle).voltages.lowest_pu)
    assert np.allclose(*lowest)


def test_today_undoes_the_works_and_keeps_later_changes():
    plant = {"bus": 18, "kw": 1500, "profile": [1.0], "power_factor": 0.9}
    system = system_of("ieee33", {"kind": "regulator"}, {"kind": "curtail"}, {"kind": "volt_var"}, pv=[plant])
    built = pickle.loads(pickle.dumps(upgraded(system, one_of_each(system))))
    assert (built.spec.pv[0].curtail, built.spec.pv[0].volt_var) == (True, True)
    assert system.today() is system
    assert built.today().spec == system.spec
    assert built.today().network.buses == system.network.buses
    assert built.but(pv=[]).today().spec.pv == []


def test_two_works_at_one_place_exclude_each_other():
    system = system_of("ieee33", {"kind": "capacitor", "candidates": [18], "kvar": [300, 600]})
    with pytest.raises(ValueError, match="exclude each other"):
        upgraded(system, offered(system))
