"""The measured import at the feeder head, held against replays of the feeder as it is today."""

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.simulation.system import open_system
from cosim_controllers import effort
from tests.cases import public_master
from tests.opendss.small_feeders import BASES, LOAD, TRUNK, notes_of, scenario, script, simulated
from tests.stock import replay_error

WITHIN = 0.005
STIFF = "bus1=b1 kv=12.47 pf=0.95 vminpu=0.5 vmaxpu=1.5"
SWINGS_KW = np.random.default_rng(1).uniform(300, 4000, 48)
REGULATED = f"""
new circuit.t basekv=12.47 pu=1.0 bus1=head
new transformer.reg phases=3 buses=[head s] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1
new regcontrol.reg transformer=reg winding=2 vreg=120 band=3 ptratio=60 ctprim=200 r=5 x=8
{TRUNK.split("bus1=s", 1)[1]}
new load.l bus1=b2 kv=12.47 kw=3000 pf=0.9 model=5
new capacitor.c bus1=b2 kv=12.47 kvar=300
new capcontrol.c capacitor=c element=line.b type=kvar onsetting=600 offsetting=200
{BASES}"""


def test_the_head_is_matched_while_taps_and_capacitors_carry_over(tmp_path):
    result = simulated(tmp_path, REGULATED, 48, load={"measured": SWINGS_KW})
    is_missed = np.abs(result.steps["import_kw"] / SWINGS_KW - 1) > WITHIN
    assert not is_missed.any()
    assert "load.measured" not in notes_of(result)
    assert replay_error(result) < 1e-7


@pytest.mark.parametrize(
    "own",
    [
        "set loadmult=0.3 year=4",
        f"new load.m {STIFF} kw=500 status=exempt\nset loadmult=2",
        f"new loadshape.s npts=3 interval=0.5 mult=[1 2 3] qmult=[3 1 2]\nnew load.m {STIFF} kw=300 daily=s",
        f"new loadshape.s npts=2 interval=1 mult=[900 200] useactual=yes\nnew load.m {STIFF} daily=s",
        "new loadshape.s npts=2 interval=1 mult=[1 0.2]\nedit load.l daily=s\n"
        "new pvsystem.p bus1=b1 kv=12.47 kva=900 pmpp=900 daily=s",
        "new storage.s bus1=b1 kv=12.47 kwrated=200 kva=200 kwhrated=500 state=discharging",
    ],
    ids=["loadmult and growth", "exempt", "a finer shape", "useactual", "own PV", "own storage"],
)
def test_the_head_is_matched_whatever_else_the_script_has(tmp_path, own):
    measured_kw = SWINGS_KW[:6]
    time = {"steps": 6, "start_hour": 5}
    result = simulated(tmp_path, script(after=own), time=time, load={"measured": measured_kw})
    assert result.steps["import_kw"].tolist() == pytest.approx(measured_kw, rel=WITHIN)


@pytest.mark.parametrize(
    "own",
    [
        "new storage.s bus1=b1 kv=12.47 kwrated=500 kva=500 kwhrated=2000\nnew storagecontroller.c "
        "element=line.a modedis=time timedischargetrigger=17 modecharge=time timechargetrigger=2",
        "new loadshape.s npts=6 interval=1 mult=[0 0.3 1 0.2 0.9 0.5]\n"
        "new pvsystem.p bus1=b2 kv=12.47 kva=2500 pmpp=2400 daily=s\n"
        "new xycurve.c npts=4 xarray=[0 0.98 1.02 2] yarray=[1 1 0 0]\n"
        "new invcontrol.i mode=voltwatt voltwatt_curve=c",
    ],
    ids=["a battery on a clock", "volt-watt"],
)
def test_the_import_of_a_known_profile_is_matched_under_controls_that_remember(tmp_path, own):
    profile = 0.75 + 0.5 * np.sin(np.arange(48) * np.pi / 12)
    measured_kw = simulated(tmp_path, script(own), 48, load={"profile": profile}).steps["import_kw"]
    result = simulated(tmp_path, script(own), 48, load={"measured": measured_kw})
    assert result.steps["import_kw"].tolist() == pytest.approx(measured_kw, rel=WITHIN)


def test_a_feeder_with_generation_of_its_own_may_export_or_read_zero(tmp_path):
    text = script("new generator.g bus1=b1 kv=12.47 kw=2000 pf=1")
    result = simulated(tmp_path, text, 3, load={"measured": [-800, 0, 900]})
    assert result.steps["import_kw"].tolist() == pytest.approx([-800, 0, 900], rel=WITHIN, abs=0.1)
    assert "not matched" not in notes_of(result)
    assert "reads 0 in 1 step: hour 1" in notes_of(result)


def test_the_scale_spares_the_meters_and_keeps_the_groups_in_proportion(tmp_path):
    text = script(f"new load.metered {STIFF} kw=100\nnew load.grouped {STIFF} kw=1000")
    load = {"meters": {"metered": [700, 100]}, "group": [{"loads": ["grouped"], "profile": [0.5, 2]}]}
    given = scenario(tmp_path, text, 2, load=load | {"measured": [2000, 3000]})
    scale = open_system(given).load_scale
    steps = cosim.simulate(given).steps
    assert steps["import_kw"].tolist() == pytest.approx([2000, 3000], rel=WITHIN)
    assert steps["load_kw"].tolist() == pytest.approx([700, 100] + scale * [3500, 5000], rel=1e-3)


def test_the_scenarios_devices_come_on_top_of_the_measured_import(tmp_path):
    load = {"measured": [1000, 2000]}
    today = simulated(tmp_path, script(), 2, load=load).steps
    with_pv = simulated(
        tmp_path, script(), 2, load=load, pv=[{"bus": "b2", "kw": 400, "profile": [1, 0]}]
    ).steps
    assert with_pv["load_kw"].tolist() == pytest.approx(today["load_kw"], rel=1e-3)
    assert with_pv["import_kw"].tolist() == pytest.approx([600, 2000], rel=0.02)


def test_each_weighted_day_is_matched_from_the_scripts_own_taps(tmp_path):
    result = simulated(tmp_path, REGULATED, 48, load={"measured": SWINGS_KW}, days={"weights": [100, 265]})
    assert result.steps["import_kw"].tolist() == pytest.approx(SWINGS_KW, rel=WITHIN)


def test_steps_that_cannot_be_matched_are_named_with_their_cause(tmp_path):
    load = {
        "measured": [1000, 300, 0, 0, 1000, 1000],
        "meters": {"m": [100, 500, 0, 0, 100, 100]},
        "profile": [1, 1, 1, 1, 0, 1],
    }
    result = simulated(tmp_path, script(f"new load.m {STIFF} kw=500"), 6, load=load)
    notes = notes_of(result)
    assert "not matched in 1 step: hour 1. The meters, the fixed loads and the losses alone exceed" in notes
    assert "reads 0 in 2 steps: hour 2 to hour 3" in notes
    assert "not matched in 1 step: hour 4. There is no load to scale" in notes
    assert result.steps["import_kw"].tolist() == pytest.approx(
        [1000, 500, 0, 0, 100, 1000], rel=WITHIN, abs=1
    )


def test_a_reading_within_a_jump_of_the_import_is_named(tmp_path):
    text = script(
        "edit load.l model=2\nnew capacitor.c bus1=b2 kv=12.47 kvar=3000 states=[0]\n"
        "new capcontrol.c capacitor=c element=line.a type=current ctratio=1 onsetting=100 offsetting=10"
    )
    result = simulated(tmp_path, text, 2, load={"measured": [1000, 2120]})
    assert "not matched in 1 step: hour 1. The import jumps past the reading" in notes_of(result)
    assert result.steps["import_kw"].tolist() == pytest.approx([1000, 2120], rel=0.05)


@pytest.mark.parametrize(
    ("measured", "message"),
    [
        ([2000, 28_000], "cannot import 28,000 kW, the reading at hour 1"),
        ([2.1, 2.9], 'the peak is 2.9 kW, on a feeder with 3,000 kW of load.*unit = "MW"'),
        ([2.1e6, 2.9e6], "No feeder of 12.47 kV carries that"),
    ],
)
def test_an_import_that_cannot_be_this_feeders_is_refused(tmp_path, measured, message):
    weak = TRUNK.replace("length=3", "length=9") + LOAD + BASES
    with pytest.raises(cosim.InputError, match=message):
        simulated(tmp_path, weak, 2, load={"measured": measured})


@pytest.mark.parametrize(
    ("name", "peak_kw", "steps"), [("ieee13", 3600, 500), ("ieee123", 4000, 300), ("ckt5", 7500, 12)]
)
def test_a_real_substations_import_is_matched_in_a_few_solves_a_step(public_data, name, peak_kw, steps):
    if public_master(name) is None:
        pytest.skip("set COSIM_FEEDERS to the Version8/Distrib folder of electricdss-tst")
    demand = pd.read_csv(public_data / "load" / "wpd_demand_train_set0.csv")["demand_MW"][:steps]
    measured_kw = (peak_kw * demand / demand.max()).tolist()
    data = {"feeder": {"master": public_master(name)}, "time": {"step_minutes": 30}}
    with effort.counting() as work:
        result = cosim.simulate(cosim.build_scenario(data | {"load": {"measured": measured_kw}}))
    assert result.steps["import_kw"].tolist() == pytest.approx(measured_kw, rel=WITHIN)
    assert work[effort.SOLVES] < 4 * steps
