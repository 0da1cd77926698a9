"""Meters and groups: what each load draws in OpenDSS, and what is said of those that do not fit."""

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.opendss.simulator import simulating
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import BASES, TRUNK, notes_of, scenario, simulated
from tests.stock import replay_error

STIFF = "bus1=b1 kv=12.47 vminpu=0.5 vmaxpu=1.5"
SHAPE = "new loadshape.own npts=2 interval=1 mult=[0.9 0.7]\n"


def feeder(*loads, before="", after=""):
    """Each of `loads` is a name and properties."""
    lines = [f"new load.{load} {STIFF}\n" for load in loads]
    return TRUNK + SHAPE + before + "".join(lines) + BASES + after


MIXED_USE = feeder(
    "Res1 kw=100 pf=0.8",
    "res2 kw=200 pf=1 daily=own",
    "shop kw=300 kvar=-100 class=2 daily=own",
    "mill kw=400 pf=1 daily=own",
    "pump kw=500 pf=1",
)


def drawn(folder, text, steps=2, **load):
    """By load, its kW + j kvar in each step, as the engine has it."""
    system = open_system(scenario(folder, text, steps, load=load))
    powers = {load.name: [] for load in system.network.loads}
    with simulating(system.circuit(system.horizon)) as run:
        for _ in range(steps):
            run.advance()
            for name, own in powers.items():
                run.dss.Circuit.SetActiveElement(f"load.{name}")
                own.append(complex(*run.dss.CktElement.TotalPowers()[:2]))
    return powers


def test_a_group_with_only_a_value_leaves_its_loads_as_they_were(tmp_path):
    groups = [{"loads": ["res2", "pump"], "lost_load_per_kwh": 50}]
    assert drawn(tmp_path, MIXED_USE, group=groups) == drawn(tmp_path, MIXED_USE)


def near(powers):
    return pytest.approx(powers, rel=1e-3, abs=0.05)


@pytest.mark.parametrize(
    ("profile", "mill", "pump"), [(None, [360, 280], [500, 500]), ([0.1, 0.2], [40, 80], [50, 100])]
)
def test_a_load_follows_its_meter_else_its_group_else_the_profile_else_its_shape(
    tmp_path, profile, mill, pump
):
    groups = [{"loads": ["Load.RES*"], "profile": [0.5, 0.25]}, {"class": 2, "profile": [2, 0]}]
    powers = drawn(tmp_path, MIXED_USE, meters={"LOAD.res1": [40, -20]}, group=groups, profile=profile)
    assert powers["res1"] == near([40 + 30j, -20 - 15j])
    assert powers["res2"] == near([100, 50])
    assert powers["shop"] == near([600 - 200j, 0])
    assert powers["mill"] == near(mill)
    assert powers["pump"] == near(pump)


@pytest.mark.parametrize(
    "properties",
    [
        "kw=100 pf=0.8",
        "kw=100 pf=0.8 status=fixed",
        "kw=0 pf=0.8",
        "kva=100 pf=0.8",
        "xfkva=500 allocationfactor=0.3 pf=0.8",
        "kwh=30000 pf=0.8",
        "kw=100 pf=0.8 daily=actual",
        "kw=100 kvar=75 yearly=own growth=steep",
        "kw=100 kvar=75 model=6",
    ],
)
def test_a_metered_load_draws_its_reading_whatever_the_script_does_to_its_size(tmp_path, properties):
    shapes = (
        "new loadshape.actual npts=2 interval=1 mult=[800 400] useactual=yes\n"
        "new growthshape.steep npts=1 year=[1] mult=[1.3]\n"
    )
    text = feeder(
        f"a {properties}", "b kw=100 pf=1", before=shapes, after="set loadmult=0.5 year=3 %growth=10"
    )
    powers = drawn(tmp_path, text, meters={"a": [40, 80]})
    assert powers["a"] == near([40 + 30j, 80 + 60j])
    assert powers["b"] == near([60.5, 60.5])


def test_a_meter_on_a_positive_sequence_circuit_is_the_power_of_all_three_phases(tmp_path):
    text = (
        "new circuit.p basekv=7.2 phases=1 bus1=s\nnew line.a phases=1 bus1=s bus2=b r1=0.1 x1=0.1\n"
        "new load.a phases=1 bus1=b kv=7.2 kw=100\nnew load.b phases=1 bus1=b kv=7.2 kw=100\n"
        "set cktmodel=positive voltagebases=[12.47]\ncalcvoltagebases\n"
    )
    result = simulated(tmp_path, text, load={"meters": {"a": [90]}})
    assert result.steps["load_kw"].tolist() == near([90 + 300])


def test_what_the_script_or_the_meters_leave_out_is_noted(tmp_path):
    text = feeder(
        "a kw=100 status=fixed",
        "b kw=0 pf=0.9",
        "c kw=100 model=2",
        "d kw=100 status=fixed",
        "e kw=0",
        "house kw=5",
    )
    meters = dict.fromkeys(["a", "b", "c", "huose"], (50,))
    groups = [{"loads": ["d", "e"], "profile": [0.5]}, {"loads": ["a"], "profile": [0.5]}]
    result = simulated(tmp_path, text, load={"meters": meters, "group": groups})
    for phrase in [
        'no enabled load matches 1 meter, left out of the study: "huose". Did you mean "house"?',
        'takes the place of status=fixed in the scripts for "a"',
        'give 0 kW to "b". Each follows its meter at the power factor that OpenDSS has for it: 0.9',
        'kW of 1 metered load depend on voltage: "c"',
        'load.group 1: its profile does not reach "d"',
        'load.group 1: the scripts give 0 kW to "e"',
        "load.group 2: each of its loads has a meter",
    ]:
        assert phrase in notes_of(result)
    assert result.steps["load_kw"].tolist() == pytest.approx([3 * 50 + 100 + 5], rel=0.005)


def test_meters_far_from_their_loads_size_are_noted(tmp_path):
    result = simulated(tmp_path, MIXED_USE, load={"meters": {"pump": [0.4]}})
    assert "the peak is 0.4 kW, where the scripts give these loads 500 kW. Check the unit" in notes_of(result)


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (
            {"meters": {"m1": [1], "m2": [1]}},
            'no meter has the name of a load.*"m1", "m2"; the loads are "res1"',
        ),
        ({"meters": {"pump": [450_000]}}, "No feeder of 12.47 kV carries that"),
        ({"meters": {"pump": [1], "Load.PUMP": [2]}}, '2 meters stand for the load "pump"'),
        ({"meters": {"pump": [1], "mill": [1, 2]}}, "the lists differ in length"),
        ({"meters": {"pump": [1, 2]}}, "load.meters has 2"),
        ({"meters": {"pump": ["1"]}}, '"pump" has values that are not numbers'),
        ({"meters": pd.DataFrame({"pump": [np.nan]})}, 'value 1 of "pump" is NaN'),
        ({"meters": [1]}, "a list of kW under the name of each load"),
        ({"group": [{"loads": ["res*", "shpo"], "profile": [1]}]}, 'no load matches "shpo".*mean "shop"'),
        ({"group": [{"class": 3, "profile": [1]}]}, "no load has class 3. The loads' classes are: 1, 2"),
        ({"group": [{"profile": [1]}]}, "give either loads"),
        ({"group": [{"class": 2, "loads": ["shop"], "profile": [1]}]}, "give either loads"),
        (
            {"group": [{"class": 2, "profile": [1]}, {"loads": ["?hop"], "profile": [1]}]},
            'group 2: group 1 also has "shop"',
        ),
    ],
)
def test_meters_and_groups_that_cannot_be_meant_are_refused(tmp_path, load, message):
    with pytest.raises(cosim.InputError, match=message):
        simulated(tmp_path, MIXED_USE, load=load)


@pytest.mark.parametrize("steps", [5, 60], ids=["in the script", "in files"])
def test_meters_keep_their_steps_from_any_start_and_stock_opendss_repeats_them(tmp_path, steps):
    kw = np.random.default_rng(0).uniform(-100, 900, (steps, 2))
    load = {"meters": pd.DataFrame(kw, columns=["a", "b"])}
    time = {"steps": steps, "start_hour": 31}
    result = simulated(tmp_path, feeder("a kw=500", "b kw=500"), time=time, load=load)
    assert result.steps["load_kw"].tolist() == pytest.approx(kw.sum(axis=1), abs=0.5)
    assert replay_error(result) < 1e-7


@pytest.mark.parametrize("master", ["ieee13", "ieee123"], indirect=True)
def test_meters_of_half_the_nominal_power_give_the_voltages_of_that_profile(master):
    data = {"feeder": {"master": master}, "time": {"steps": 1}}
    by_profile = cosim.build_scenario(data | {"load": {"profile": [0.5]}})
    network = open_system(by_profile).network
    meters = {load.name: [0.5 * load.kw] for load in network.loads if not load.is_fixed}
    by_meters = cosim.simulate(cosim.build_scenario(data | {"load": {"meters": meters}}))
    assert by_meters.voltages["pu"].tolist() == pytest.approx(
        cosim.simulate(by_profile).voltages["pu"], abs=1e-5
    )
