"""Every live bus is measured, on its right base, and across what its customers are connected."""

import numpy as np
import pytest

import cosim
from cosim.io.dss.script import read_script
from cosim.opendss.survey.feeder import survey
from tests.opendss.small_feeders import BASES, LOAD, TRUNK, notes_of, scenario, simulated, solved
from tests.stock import replay_error, voltages_of

LOWER_LEVEL = """
new transformer.t buses=[b1 m] kvs=[12.47 {kv}] kvas=[2000 2000] xhl=6
new load.m bus1=m kv={kv} kw=900 vminpu=0.5
"""
FOUR_WIRES = """
new circuit.t basekv=69 bus1=s
new transformer.t buses=[s a.1.2.3.4] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] xhl=5
new reactor.station phases=1 bus1=a.4 bus2=a.0 r=5 x=0
new wiredata.w gmr=0.02 diam=0.7 rac=0.3 runits=mi radunits=in gmrunits=ft
new linegeometry.g nconds=4 nphases=4 units=ft
~ cond=1 wire=w x=-3 h=30 cond=2 wire=w x=0 h=30 cond=3 wire=w x=3 h=30 cond=4 wire=w x=0 h=25
new line.a bus1=a.1.2.3.4 bus2=b.1.2.3.4 geometry=g length=4 units=mi
new reactor.pole phases=1 bus1=b.4 bus2=b.0 r=100 x=0
new line.phase phases=1 bus1=b.1 bus2=c.1 r1=1 x1=1 r0=1 x0=1
new line.neutral phases=1 bus1=b.4 bus2=c.2 r1=1 x1=1 r0=1 x0=1
new load.b phases=1 bus1=b.2.4 kv=7.2 kw=100 vminpu=0.5
new load.c phases=1 bus1=c.1.2 kv=7.2 kw=700 vminpu=0.5
set voltagebases=[69 12.47]
calcv
"""


@pytest.mark.parametrize("kv", [0.4, 4.16, 11, 24.9])
@pytest.mark.parametrize(
    "order",
    [
        "{level}\nset voltagebases=[12.47]\ncalcv",
        "set voltagebases=[12.47 {kv}]\ncalcv\n{level}",
        "{level}",
        "{level}\ncalcv",
        "{level}\nmakebuslist\nsetkvbase bus=m kvll={kv}",
        "{level}\nset voltagebases=[12.47 {kv}]",
    ],
)
def test_a_bus_gets_its_levels_base_however_the_script_leaves_it(tmp_path, order, kv):
    level = LOWER_LEVEL.format(kv=kv)
    result = simulated(tmp_path, TRUNK + LOAD + order.format(level=level, kv=kv))
    dss = solved(f"{TRUNK}{LOAD}{level}\nset voltagebases=[12.47 {kv}]\ncalcv")
    rows = result.voltages
    assert sorted(rows["bus"] + "." + rows["phase"]) == sorted(dss.Circuit.AllNodeNames())
    assert np.abs(voltages_of(dss, rows[["bus", "phase"]].to_numpy()) - rows["pu"]).max() < 2e-5
    assert replay_error(result) < 1e-6


def test_a_base_that_the_script_sets_by_hand_is_kept(tmp_path):
    text = TRUNK + LOAD + BASES
    plain = simulated(tmp_path, text).summary["v_min_pu"]
    result = simulated(tmp_path, text + "setkvbase bus=b2 kvll=12")
    assert result.voltages.query("bus == 'b2'")["pu"].min() == pytest.approx(plain * 12.47 / 12, abs=1e-5)
    assert not notes_of(result)


def test_with_a_neutral_conductor_voltages_are_what_the_loads_see(tmp_path):
    dss = solved(FOUR_WIRES)
    result = simulated(tmp_path, FOUR_WIRES)
    pu = result.voltages.set_index(["bus", "phase"])["pu"]
    assert list(pu["c"].index) == ["1"]
    for bus, phase in [("b", "2"), ("c", "1")]:
        dss.Circuit.SetActiveElement(f"load.{bus}")
        hot, neutral = np.array(dss.CktElement.Voltages()).view(complex)
        assert abs(abs(hot - neutral) - abs(hot)) > 30
        assert pu[bus, phase] == pytest.approx(abs(hot - neutral) / (12470 / 3**0.5), abs=5e-5)


def test_a_unit_on_a_four_wire_bus_lies_between_phase_and_neutral(tmp_path):
    tables = {"storage": [{"name": "u", "bus": "c", "kw": 300, "hours": 10}]}
    result = cosim.simulate(scenario(tmp_path, FOUR_WIRES, **tables), controller=lambda seen: {"u": 300})
    dss = solved(FOUR_WIRES + "new load.u phases=1 bus1=c.1.2 kv=7.2 kw=-300 kvar=0 vminpu=0.5")
    right = voltages_of(dss, [("c", "1")], {"c": 2})
    assert result.voltages.query("bus == 'c'")["pu"].tolist() == pytest.approx(right.tolist(), abs=5e-5)


def test_a_listed_level_gives_way_where_winding_and_customers_agree_on_another(tmp_path):
    level = LOWER_LEVEL.format(kv=0.415)
    result = simulated(tmp_path, f"{TRUNK}{level}set voltagebases=[12.47 0.38]\ncalcv")
    right = min(solved(f"{TRUNK}{level}set voltagebases=[12.47 0.415]\ncalcv").Circuit.AllBusMagPu())
    assert result.summary["v_min_pu"] == pytest.approx(right, abs=2e-5)
    assert "0.415 kV" in notes_of(result)


@pytest.mark.parametrize("service", ["phases=3 bus1=lv bus2=house", "phases=2 bus1=lv.1.2 bus2=house.1.2"])
def test_a_customer_on_half_of_a_centre_tapped_delta_is_measured(tmp_path, service):
    text = f"""{TRUNK}
        new transformer.lighter phases=1 windings=3 buses=[b1.1.0 lv.1.0 lv.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
        new transformer.kicker phases=1 buses=[b1.2.0 lv.2.3] kvs=[7.2 .24] kvas=[25 25]
        new line.service {service} r1=.04 x1=.01 r0=.04 x0=.01 c1=0 c0=0
        new load.house phases=1 bus1=house.1 kv=.12 kw=15 vminpu=.5
        set voltagebases=[12.47 .24 .208]
        calcv"""
    dss = solved(text)
    dss.Circuit.SetActiveElement("load.house")
    right = dss.CktElement.VoltagesMagAng()[0] / 120
    result = simulated(tmp_path, text)
    assert result.summary["v_min_pu"] == pytest.approx(right, abs=1e-3)
    assert replay_error(result) < 1e-6


@pytest.mark.parametrize("control", ["invcontrol.i mode=voltvar vvc_curve1=v", "expcontrol.e"])
def test_an_inverter_control_with_no_inverters_yet_never_costs_a_bus_its_base(tmp_path, control):
    """Stock OpenDSS loses bases in about one run in ten."""
    curve = "new xycurve.v npts=2 xarray=[.5 1.5] yarray=[1 -1]"
    (tmp_path / "master.dss").write_text(f"{TRUNK}{LOAD}{curve}\nnew {control}{BASES}")
    flat = read_script(tmp_path / "master.dss")
    assert {survey(flat).notes for _ in range(100)} == {()}
