"""What the script leaves open stays open, protection never acts, and a state can be restored."""

from dataclasses import replace

import numpy as np
import pytest

import cosim
from cosim.opendss.simulator import simulating
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import notes_of, scenario, script, simulated, solved
from tests.stock import replay_error

TIE = "new line.tie bus1=s bus2=b2 linecode=c length=1 units=km\n"
OPEN_TIES = {
    "fuse": "new fuse.x monitoredobj=line.tie ratedcurrent=600\nopen line.tie 1",
    "fuse that is open": "new fuse.x monitoredobj=line.tie ratedcurrent=600 state=[open open open]",
    "recloser": "new recloser.x monitoredobj=line.tie phasetrip=600 groundtrip=600\nopen line.tie 1",
    "recloser, far end": "new recloser.x monitoredobj=line.tie phasetrip=600 groundtrip=600\nopen line.tie 2",
    "recloser that is open": "new recloser.x monitoredobj=line.tie phasetrip=600 normal=closed state=open",
    "relay": "new relay.x monitoredobj=line.tie phasetrip=600\nopen line.tie 1",
    "relay that is open": "new relay.x monitoredobj=line.tie phasetrip=600 normal=closed state=open",
    "switch told to open": "new swtcontrol.x switchedobj=line.tie switchedterm=1 action=open",
    "switch that is open": "new swtcontrol.x switchedobj=line.tie switchedterm=1 state=open",
    "switch": "new swtcontrol.x switchedobj=line.tie switchedterm=1 normal=closed\nopen line.tie 1",
}
CAPACITOR = """
new capacitor.c bus1=b2 kv=12.47 kvar=1200 numsteps={steps}
new capcontrol.c capacitor=c element=line.b terminal=2 type=voltage ptratio=60 onsetting={on} offsetting={off}
"""
REGULATOR = """
new transformer.r buses=[b2 b3] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1 wdg=2 mintap={} maxtap={} numtaps={}
new regcontrol.r transformer=r winding=2 vreg=120 band=2 ptratio=60
new load.m bus1=b3 kv=12.47 kw=100
"""


def lowest_pu(text):
    return min(solved(text).Circuit.AllBusMagPu())


@pytest.mark.parametrize("ending", ["", "solve"])
@pytest.mark.parametrize("control", OPEN_TIES)
def test_an_open_tie_stays_open(tmp_path, control, ending):
    result = simulated(tmp_path, script(TIE + OPEN_TIES[control], ending), steps=2)
    assert result.steps["v_min_pu"].tolist() == pytest.approx([lowest_pu(script())] * 2, abs=2e-5)
    assert replay_error(result) < 1e-7


def test_one_open_phase_stays_open(tmp_path):
    opened = "\nopen line.tie 1 2"
    result = simulated(tmp_path, script(TIE + "new fuse.x monitoredobj=line.tie ratedcurrent=600" + opened))
    assert result.summary["v_min_pu"] == pytest.approx(lowest_pu(script(TIE + opened)), abs=2e-5)


@pytest.mark.parametrize("off", ["open capacitor.c 1", "edit capacitor.c states=[0]"])
def test_a_capacitor_that_is_off_stays_off_within_its_band(tmp_path, off):
    result = simulated(tmp_path, script(CAPACITOR.format(steps=1, on=100, off=140), off), steps=2)
    assert result.steps["v_min_pu"].tolist() == pytest.approx([lowest_pu(script())] * 2, abs=2e-5)


def test_a_capacitor_that_the_scripts_solve_switched_off_stays_off(tmp_path):
    at_no_load = "set loadmult=0.01\nsolve\nset loadmult=1"
    result = simulated(tmp_path, script(CAPACITOR.format(steps=1, on=100, off=121), at_no_load))
    assert result.summary["v_min_pu"] == pytest.approx(lowest_pu(script()), abs=2e-5)


@pytest.mark.parametrize(
    "device",
    [
        "fuse.x monitoredobj=line.b ratedcurrent={amps}",
        "recloser.x monitoredobj=line.b phasetrip={amps} groundtrip=600",
        "relay.x monitoredobj=line.b phasecurve=a phasetrip={amps} shots=1",
    ],
)
@pytest.mark.parametrize("amps", [30, 60, 100, 140, 200])
def test_protection_never_acts_and_a_note_says_where_stock_opendss_trips(tmp_path, device, amps):
    text = script("new " + device.format(amps=amps), "solve")
    dss = solved(text)
    dss.Circuit.SetActiveElement("line.b")
    trips = dss.CktElement.IsOpen(1, 0)
    result = simulated(tmp_path, text)
    assert result.summary["v_min_pu"] == pytest.approx(lowest_pu(script()), abs=2e-5)
    assert ("would have operated" in notes_of(result)) == trips


def test_hosting_is_not_cut_short_by_a_fuse_and_names_it(tmp_path):
    plant = [{"bus": "b2", "kw": 1000, "profile": [1.0]}]
    fuse = "new fuse.x monitoredobj=line.b ratedcurrent=80"
    plain = cosim.hosting(scenario(tmp_path, script(), pv=plant))
    fused = cosim.hosting(scenario(tmp_path, script(fuse), pv=plant))
    assert fused.summary["hosting_scale"] == pytest.approx(plain.summary["hosting_scale"])
    assert "fuse.x would have operated" in notes_of(fused)


@pytest.mark.parametrize(
    "control",
    [
        REGULATOR.format(0.9, 1.1, 32),
        REGULATOR.format(0.9, 1.1, 15),
        REGULATOR.format(0.95, 1.12, 17),
        REGULATOR.format(0.85, 1.05, 19),
        CAPACITOR.format(steps=3, on=115, off=121),
    ],
)
def test_a_restored_state_goes_on_as_the_run_would_have(tmp_path, control):
    system = open_system(scenario(tmp_path, script(control), steps=4, load={"profile": [0.01, 1, 0.9, 0.9]}))
    with simulating(system.circuit(system.horizon)) as run:
        run.advance()
        run.advance()
        state = run.feeder_state()
        run.advance()
        unbroken = run.voltage_pu()
    with simulating(system.circuit(replace(system.horizon[2:], feeder_state=state))) as run:
        run.advance()
        assert np.abs(run.voltage_pu() - unbroken).max() < 2e-5


@pytest.mark.parametrize("load", ["", "new load.d bus1=d kv=12.47 kw=100 conn=delta"])
def test_a_part_that_floats_behind_a_disabled_switch_changes_nothing(tmp_path, load):
    cut_off = (
        "new line.s bus1=b2 bus2=c switch=yes enabled=no\nnew line.d bus1=c bus2=d r1=.1 x1=.1 c1=0 c0=0\n"
    )
    given = scenario(tmp_path, script(cut_off + load), 2, storage=[{"bus": "b2", "kw": 100}])
    result = cosim.dispatch(given)
    right = min(solved(script()).Circuit.AllBusMagPu())
    assert result.summary["before"]["v_min_pu"] == pytest.approx(right, abs=2e-5)
    assert ("cut off, on one phase or all: 1, such as load.d" in notes_of(result)) == bool(load)


@pytest.mark.parametrize(
    "ending",
    [
        "new fuse.f monitoredobj=line.t ratedcurrent=900 normal=[open open open]\nsolve\nreset controls",
        "new fuse.f monitoredobj=line.t ratedcurrent=900\nopen line.t 1\nsolve\nreset",
        "new fuse.f monitoredobj=line.t enabled=no\nnew fuse.g monitoredobj=line.a ratedcurrent=900\n"
        "open line.t 1\nsolve\nreset",
    ],
)
def test_a_reset_after_a_solve_puts_protection_to_its_normal_state(tmp_path, ending):
    text = script("new line.t bus1=s bus2=b2 linecode=c length=1 units=km", ending)
    right = min(solved(text).Circuit.AllBusMagPu())
    assert simulated(tmp_path, text).summary["v_min_pu"] == pytest.approx(right, abs=2e-5)


def test_a_normally_open_device_that_is_left_closed_gets_a_note(tmp_path):
    text = script("new recloser.r monitoredobj=line.a normal=open state=closed phasetrip=900")
    assert "recloser.r is normally open" in notes_of(simulated(tmp_path, text))
