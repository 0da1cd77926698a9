"""Outages in OpenDSS, against published island flows, physics, and feeders written out for stock OpenDSS."""

from contextlib import ExitStack

import numpy as np
import pytest

import cosim
from cosim.errors import SolveError
from cosim.opendss.islands import flows as flows_module
from cosim.opendss.islands import normal as normal_module
from cosim.opendss.islands.configuration import Configuration, Former, Injection
from cosim.opendss.islands.flows import outage_flows
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import TRUNK, scenario, solved
from tests.stock import stock, voltages_of

BASES = "\nset voltagebases=[12.47 4.16 0.48 0.208]\ncalcvoltagebases\n"
STIFF = "vminpu=0.5 vmaxpu=1.5"
UNITS = [{"name": name, "bus": "b1", "kw": 500, "grid_forming": True} for name in "uv"]


def load(name, bus, kw, more="kv=12.47"):
    return f"new load.{name} bus1={bus} kw={kw} pf=0.95 {STIFF} {more}\n"


def line(name, start, end, km=1, more=""):
    return f"new line.{name} bus1={start} bus2={end} linecode=c length={km} units=km {more}\n"


def lateral(name, start, end, phases=1, more=""):
    return f"new line.{name} phases={phases} bus1={start} bus2={end} r1=0.3 x1=0.4 r0=0.3 x0=0.4 {more}\n"


def regulator(start, end, vreg=124):
    return (
        f"new transformer.r phases=3 buses=[{start} {end}] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.01\n"
        f"new regcontrol.r transformer=r winding=2 vreg={vreg} band=1 ptratio=60\n"
    )


def cut(*lines, close=(), at=None, share=1.0, **more):
    """Some lines opened and closed, and unit "u" forming an island `at` a bus."""
    opened, closed = (frozenset(f"line.{name}" for name in names) for names in (lines, close))
    return Configuration(opened, closed, formers=(Former("u", at, share),) if at else (), **more)


TWO_LOADS = TRUNK + load("near", "b1", 600) + load("far", "b2", 900)
REGULATED = (
    TRUNK + regulator("b2", "b3") + line("c", "b3", "b4") + load("near", "b1", 600) + load("far", "b4", 900)
)


@pytest.fixture
def flows_of(tmp_path):
    """Opens the flows of a script's text, or of a master file."""
    with ExitStack() as stack:

        def opened(feeder, steps=1, log=None, **tables):
            if isinstance(feeder, str):
                built = scenario(tmp_path, feeder + BASES, steps, **{"storage": UNITS, **tables})
            else:
                built = cosim.build_scenario(
                    {"time": {"steps": steps}, "feeder": {"master": feeder}, **tables}
                )
            system = open_system(built)
            circuit = system.circuit(system.horizon)
            if log is not None:
                log += circuit.opening(".")
            return stack.enter_context(outage_flows(circuit, None if log is None else log.extend))

        yield opened


def served(flows, flow):
    return {
        each.name for each, is_on in zip(flows.circuit.network.loads, flow.is_served, strict=True) if is_on
    }


def at_bus(flows, measured, bus):
    return measured.voltage_pu[[point.bus == bus for point in flows.circuit.network.points]]


def figures(flow):
    return [value for part in flow.parts for value in part[2:9]] + list(flow.load_kw)


@pytest.mark.parametrize("master", ["ieee123"], indirect=True)
def test_islands_of_ieee_123_take_the_reference_powers(flows_of, master):
    flows = flows_of(master)
    islands = {}
    for switch, bus, kw, kvar in [
        ("sw5", "101", 320.43, 161.22),
        ("sw3", "47", 754.90, 470.39),
        ("sw4", "160", 1455.53, -12.56),
        ("sw2", "67", 1979.81, 324.76),
    ]:
        flow = flows.solve(0, cut(switch, at=bus))
        _, islands[switch] = flow.parts
        assert islands[switch][2:4] == pytest.approx((kw, kvar), abs=0.05)
        assert flow.is_served.all() and not islands[switch].objection
    assert islands["sw5"].kva_needed == pytest.approx(471, abs=0.5)
    assert islands["sw2"].lowest_pu == pytest.approx(0.9860, abs=1e-4)


@pytest.mark.parametrize("master", ["ieee123"], indirect=True)
def test_fixed_capacitors_count_against_a_formers_kva(flows_of, master):
    flows = flows_of(master, load={"profile": [0.05]})
    (island,) = flows.solve_part(0, cut("sw4", at="67"), "67").parts
    assert (island.kw, island.kvar) == pytest.approx((74, -718), rel=0.03)
    assert island.kva_needed > 700


@pytest.mark.parametrize(("master", "bus"), [("ieee13", "632"), ("ieee37", "702")], indirect=["master"])
def test_a_former_carries_a_whole_feeder_that_has_lost_its_supply(flows_of, master, bus):
    flows = flows_of(master)
    assert not flows.solve(0, Configuration(has_supply=False)).is_served.any()
    measured = flows.measure(0, cut(at=bus, has_supply=False))
    (island,) = measured.flow.parts
    assert measured.flow.is_served.all() and measured.import_kw == 0
    assert island.kw == pytest.approx(measured.flow.load_kw.sum() + measured.loss_kw, rel=1e-3)
    assert at_bus(flows, measured, bus) == pytest.approx(island.former_pu, abs=1e-4)
    assert np.hypot(island.kw, island.kvar) < island.kva_needed < 1.4 * np.hypot(island.kw, island.kvar)
    assert 0.9 < island.lowest_pu < island.highest_pu < 1.06


def test_an_island_equals_the_same_piece_with_a_source_of_its_own(flows_of):
    flows = flows_of(TWO_LOADS)
    piece = TWO_LOADS.replace("bus1=s\n", "bus1=b1 r1=0 x1=1e-4 r0=0 x0=1e-4\n") + "disable line.a" + BASES
    (island,) = flows.solve_part(0, cut("a", at="b1"), "b2").parts
    assert (island.former, island.buses) == ("u", {"b1", "b2"})
    assert (island.kw, island.kvar) == pytest.approx(-np.array(solved(piece).Circuit.TotalPower()), rel=1e-4)


def test_dead_nodes_have_no_voltage_even_in_a_piece_with_no_load(flows_of):
    flows = flows_of(TRUNK + load("near", "b1", 600) + line("c", "b2", "b3"))
    measured = flows.measure(0, cut("b"))
    assert np.isnan(at_bus(flows, measured, "b3")).all() and (at_bus(flows, measured, "b1") > 0.99).all()
    assert measured.flow.parts[0].lowest_pu > 0.99
    assert measured.import_kw == pytest.approx(600 + measured.loss_kw, rel=1e-4)


@pytest.mark.parametrize("nodes", ["2", "1.3", "2.3"])
def test_islands_of_one_and_two_phases_keep_their_angles(flows_of, nodes):
    phases = nodes.split(".")
    text = TRUNK + lateral("c", f"b2.{nodes}", f"b3.{nodes}", len(phases))
    text += load("wye", f"b3.{phases[0]}", 90, "phases=1 kv=7.2")
    if len(phases) == 2:  # 180 degrees apart, it would draw a third more
        text += load("across", f"b3.{nodes}", 60, "phases=1 kv=12.47 conn=delta model=2")
    flow = flows_of(text).solve(0, cut("c", at="b3"))
    assert flow.is_served.all() and not flow.parts[1].objection
    assert flow.parts[1].kw == pytest.approx(90 + 60 * (len(phases) - 1), rel=1e-3)


def test_a_former_needs_the_kva_of_its_worst_phase_on_all_three(flows_of):
    flows = flows_of(TRUNK + load("one", "b2.2", 95, "phases=1 kv=7.2"))
    assert flows.solve(0, cut("b", at="b2")).parts[1].kva_needed == pytest.approx(300, rel=1e-3)


def test_a_one_phase_former_or_tie_leaves_the_other_phases_dead(flows_of):
    text = TRUNK + lateral("c", "b2.1", "b3.1") + lateral("tie", "b1.1", "b3.1", more="enabled=no")
    text += load("three", "b2", 300) + load("a", "b2.1", 50, "phases=1 kv=7.2")
    text += load("b", "b2.2", 50, "phases=1 kv=7.2")
    flows = flows_of(text, pv=[{"bus": "b2", "kw": 100, "profile": [1]}])
    for configuration in cut("b", at="b3"), cut("b", close=["tie"]):
        flow = flows.solve(0, configuration)
        assert served(flows, flow) == {"a"}
        assert flow.parts[-1].objection == 'phase 2 of bus "b2" is dead'
        assert flow.parts[-1].kw == pytest.approx(50, rel=0.01)
        assert list(np.isnan(at_bus(flows, flows.measure(0, configuration), "b2"))) == [False, True, True]


def test_a_phase_lost_on_the_normal_path_darkens_only_its_own_loads(flows_of):
    text = TRUNK + "".join(lateral(f"p{k}", f"b2.{k}", f"b3.{k}") for k in (1, 2, 3))
    flows = flows_of(text + load("three", "b3", 300) + load("a", "b3.1", 50, "phases=1 kv=7.2"))
    flow = flows.solve(0, cut("p2"))
    assert served(flows, flow) == {"a"} and not flow.parts[0].objection
    following = cut("p2", injections=(Injection("v", "b3", 10),))
    assert "lost a phase" in flows.solve(0, following).parts[0].objection


def test_a_former_behind_a_delta_winding_cannot_hold_unbalanced_wye_loads(flows_of):
    text = (
        TRUNK + "new transformer.t buses=[b2 low] conns=[delta wye] kvs=[12.47 0.48] kvas=[1000 1000] xhl=4\n"
    )
    for node, kw in enumerate([120, 80, 60], 1):
        text += load(f"l{node}", f"b2.{node}", kw, "phases=1 kv=7.2 model=2")
    flows = flows_of(text)
    island = flows.solve(0, cut("b", at="low")).parts[1]
    assert island.lowest_pu < 0.85 < 1.1 < island.highest_pu and 'bus "b2" is at' in island.objection
    assert not flows.solve(0, cut("b", at="b2")).parts[1].objection


def test_a_former_on_a_split_phase_secondary_feeds_its_primary_backwards(flows_of):
    text = TRUNK + lateral("c", "b2.3", "b3.3") + load("primary", "b3.3", 10, "phases=1 kv=7.2")
    text += (
        "new transformer.t phases=1 windings=3 buses=[b3.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]"
    )
    text += " xhl=2 xht=2 xlt=1.3\n" + load("home", "x.1.2", 5, "phases=1 kv=0.24 model=2")
    flow = flows_of(text).solve(0, cut("c", at="x"))
    assert flow.is_served.all() and not flow.parts[1].objection
    assert flow.parts[1].kw == pytest.approx(15, rel=0.01)


def test_a_former_on_a_delta_bus_does_not_earth_it(flows_of):
    text = TRUNK + "new transformer.t buses=[b2 d1] conns=[delta delta] kvs=[12.47 4.16] kvas=[1000 1000]\n"
    text += line("c", "d1", "d2") + load("across", "d2.1.2", 95, "phases=1 kv=4.16 conn=delta")
    island = flows_of(text).solve(0, cut("c", at="d2")).parts[1]
    assert island.kw == pytest.approx(95, rel=1e-3)
    assert island.kva_needed == pytest.approx(100 * 3**0.5, rel=1e-3)


def test_a_former_earths_a_neutral_conductor_that_was_cut_with_the_phases(flows_of):
    text = (
        TRUNK + "new transformer.t buses=[b2 x.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300]\n"
    )
    text += "new reactor.earth phases=1 bus1=x.4 r=1 x=0\n" + lateral(
        "c", "x.1.2.3.4", "y.1.2.3.4", 4, "length=0.1"
    )
    flows = flows_of(text + load("one", "y.2.4", 9.5, "phases=1 kv=0.277"))
    island = flows.solve(0, cut("c", at="y")).parts[1]
    assert (island.kw, island.kva_needed, island.lowest_pu) == pytest.approx((9.5, 30, 1), rel=1e-3)


OWN_DEVICES = (
    "new pvsystem.own bus1=b2 kv=12.47 pmpp=200 kva=200 irradiance=0.5 vminpu=0.5\n"
    "new generator.g bus1=b2 kv=12.47 kw=70 pf=1 vminpu=0.5\n"
    "new storage.own bus1=b2 kv=12.47 kwrated=50 kwhrated=500 %idlingkw=0 dispmode=external kw=30 vminpu=0.5\n"
    "new isource.i bus1=b2 amps=1 angle=0\n"
    "new xycurve.vv npts=4 xarray=[0.5 0.95 1.05 1.5] yarray=[1 1 -1 -1]\n"
    "new invcontrol.own mode=voltvar vvc_curve1=vv\n"
)
ISOURCE_KW = 3**0.5 * 12.47
PLANT = {"name": "sun", "bus": "b2", "kw": 300, "profile": [1.0, 0.5], "volt_var": True, "volt_watt": True}


def test_every_device_in_a_dead_zone_is_off(flows_of):
    flows = flows_of(TWO_LOADS + OWN_DEVICES, 2, pv=[PLANT])
    measured = flows.measure(0, cut("b", injections=(Injection("v", "b2", 100),)))
    assert measured.flows[2:] == (0, 0, 0) and set(measured.device_kw.values()) == {0}
    assert measured.import_kw == pytest.approx(600 + measured.loss_kw, rel=1e-4)
    assert flows.measure(0, cut()).flows == pytest.approx(
        (flows.normal(0).parts[0].kw, *flows.measure(0, cut()).flows[1:2], 400, 70 + ISOURCE_KW, 30), rel=0.01
    )


@pytest.mark.parametrize("share", [1.0, 0.3, 0.0])
def test_in_an_island_pv_gives_its_share_generators_run_and_the_scripts_storage_rests(flows_of, share):
    flows = flows_of(TWO_LOADS + OWN_DEVICES, 2, pv=[PLANT])
    assert flows.available_pv(1) == pytest.approx({"b2": 250}, rel=1e-3)
    configuration = cut("b", at="b2", share=share, injections=(Injection("v", "b2", 40, 25),))
    for flow in flows.solve(1, configuration), flows.measure(1, configuration).flow:
        assert flow.parts[1].pv_kw == pytest.approx(250 * share, abs=0.1)
        assert flow.parts[1].kw == pytest.approx(900 - 250 * share - 70 - ISOURCE_KW - 40, abs=0.2)
    assert flows.solve(1, cut("b", at="b2")).parts[1].pv_kw == pytest.approx(250, abs=0.1)


def test_a_charging_station_keeps_its_power_in_an_island(flows_of):
    flows = flows_of(TWO_LOADS, 24, ev_station=[{"bus": "b2", "vehicles": 40, "peak_kw": 200}])
    station_kw = -flows.circuit.case.device_kw["ev_station"][:, 0]
    step = int(station_kw.argmax())
    assert flows.solve(step, cut("b", at="b2")).parts[1].kw == pytest.approx(900 + station_kw[step], rel=1e-4)
    assert flows.measure(step, cut("b")).flows.load_kw == pytest.approx(600, rel=1e-3)


def test_a_regulator_acts_forwards_rests_when_dead_and_is_neutral_backwards(flows_of):
    log = []
    flows = flows_of(REGULATED + line("tie", "s", "b4", more="enabled=no"), log=log)

    def ratio(configuration):
        measured = flows.measure(0, configuration)
        return at_bus(flows, measured, "b3")[0] / at_bus(flows, measured, "b2")[0]

    assert ratio(cut("b", at="b2")) == pytest.approx(124 / 120, abs=0.005)
    assert ratio(cut("a", at="b4")) == pytest.approx(1, abs=1e-3)
    assert ratio(cut("a", close=["tie"])) == pytest.approx(1, abs=1e-3)
    normal_ratio = ratio(cut())
    flows.measure(0, cut("b"))
    dss = stock()
    dss.Text.Commands("\n".join(log))
    dss.Transformers.Name("r")
    dss.Transformers.Wdg(2)
    assert 1.03 < dss.Transformers.Tap() == pytest.approx(normal_ratio, abs=1e-3)


def test_a_capacitor_control_acts_forwards_and_holds_when_its_flow_turns_round(flows_of):
    text = TRUNK + load("near", "b1", 1500) + load("far", "b2", 1500)
    text += "new capacitor.k bus1=b2 kv=12.47 kvar=300\n"
    text += "new capcontrol.k capacitor=k element=line.b type=kvar onsetting=400 offsetting=-100\n"
    flows = flows_of(text)
    unaided_kvar = 3000 * np.tan(np.arccos(0.95))
    relieved = cut("a", at="b1", injections=(Injection("v", "b2", 0, 500),))
    assert flows.solve(0, relieved).parts[1].kvar == pytest.approx(unaided_kvar - 500, abs=25)
    assert flows.solve(0, cut("a", at="b2")).parts[1].kvar == pytest.approx(unaided_kvar - 300, abs=25)
    assert flows.solve(0, cut("a", at="b1")).parts[1].kvar == pytest.approx(unaided_kvar - 300, abs=25)


@pytest.mark.parametrize("how", ["open line.tie 1", "open line.tie 2", "disable line.tie"])
def test_a_tie_feeds_what_is_cut_off_and_is_open_again_afterwards(flows_of, how):
    text = TWO_LOADS + line("tie", "s", "b2", 4)
    flows = flows_of(f"{text}{how}\n")
    flow = flows.solve(0, cut("a", close=["tie"]))
    truth = solved(f"{text}{BASES}open line.a 1\nopen line.a 2")
    assert flow.is_served.all() and flow.parts[0].kw == pytest.approx(
        -truth.Circuit.TotalPower()[0], rel=1e-4
    )
    assert flows.solve(0, cut("b")).parts[0].kw == pytest.approx(600, rel=0.01)


def test_the_switches_that_a_scenario_opens_are_ties(flows_of):
    switches = {"lines": ["b", "tie"], "open": ["b"]}
    flows = flows_of(TWO_LOADS + line("tie", "s", "b2", more="enabled=no"), switches=switches)
    assert served(flows, flows.solve(0, cut("a"))) == {"far"}
    assert served(flows, flows.solve(0, cut("a", close=["b"]))) == {"near", "far"}


BEHIND_A_TIE = TWO_LOADS + line("tie", "b2", "other", more="enabled=no")
SECOND_SOURCE = "new vsource.second bus1=other basekv=12.47\n"


def test_a_second_source_outlasts_the_supply_and_feeds_through_its_tie(flows_of):
    flows = flows_of(BEHIND_A_TIE + SECOND_SOURCE)
    measured = flows.measure(0, cut("a", close=["tie"], has_supply=False))
    (part,) = measured.flow.parts
    assert measured.flow.is_served.all() and part.former is None and not part.objection
    assert measured.import_kw == 0 and measured.flows.generator_kw == pytest.approx(part.kw)


def test_sources_that_normally_run_together_each_keep_their_side(flows_of):
    flows = flows_of(TWO_LOADS + "new vsource.second bus1=b2 basekv=12.47\n")
    assert [part.objection for part in flows.normal(0).parts] == [""]
    assert [part.kw for part in flows.solve(0, cut("b")).parts] == pytest.approx([600, 900], rel=0.01)


@pytest.mark.parametrize("how", ["open line.tie 1", "disable line.tie"])
def test_a_former_behind_an_open_tie_feeds_through_it(flows_of, how):
    unit = {"name": "u", "bus": "other", "kw": 2000, "grid_forming": True}
    text = TWO_LOADS + line("tie", "b2", "other") + how
    flows = flows_of(text, storage=[unit], reliability={})
    flow = flows.solve(0, cut("b", close=["tie"], at="other"))
    assert flow.is_served.all() and flow.parts[1].kw == pytest.approx(900, rel=0.01)
    assert flows.solve(0, cut(at="other")).parts[1].kw == pytest.approx(0, abs=0.01)
    charging = cut(close=["tie"], injections=(Injection("u", "other", -300),))
    assert flows.measure(0, charging).device_kw == pytest.approx({"u": -300}, rel=1e-3)


@pytest.mark.parametrize(
    "configuration",
    [
        cut(at="b2"),
        cut(close=["tie"]),
        Configuration(frozenset({"line.a"}), formers=(Former("u", "b1"), Former("v", "b2"))),
    ],
)
def test_two_sources_in_one_part_are_refused(flows_of, configuration):
    flows = flows_of(BEHIND_A_TIE + SECOND_SOURCE)
    flow = flows.solve(0, configuration)
    assert not flow.is_served.any() and any("are joined" in part.objection for part in flow.parts)
    with pytest.raises(SolveError, match="are joined"):
        flows.measure(0, configuration)


def test_powers_in_a_positive_sequence_circuit_are_those_of_three_phases(flows_of):
    text = "new circuit.t basekv=7.2 phases=1 bus1=s\nset cktmodel=positive\n"
    text += lateral("a", "s", "b1") + lateral("b", "b1", "b2") + load("far", "b2", 300, "phases=1 kv=7.2")
    flows = flows_of(text, pv=[{"bus": "b2", "kw": 200, "profile": [1]}])
    flow = flows.solve(0, cut("b", at="b2", share=0.5, injections=(Injection("v", "b2", 50),)))
    assert flows.normal(0).load_kw == pytest.approx([900], rel=1e-3)
    assert flows.normal(0).parts[0].kw == pytest.approx(700, rel=0.01)
    assert flow.parts[1].kw == pytest.approx(750, rel=1e-3)
    assert flow.parts[1].kva_needed == pytest.approx(np.hypot(750, flow.parts[1].kvar), rel=1e-3)


@pytest.mark.parametrize(("km", "lowest", "highest"), [(5, 1, 1), (12, 1.005, 1.04), (24, None, None)])
def test_a_former_raises_its_voltage_only_if_the_island_needs_it(flows_of, km, lowest, highest):
    flows = flows_of(TRUNK + line("c", "b2", "b3", km) + load("far", "b3", 2600))
    island = flows.solve(0, cut("b", at="b2")).parts[1]
    if lowest is None:
        assert island.former_pu == 1 and 'bus "b3" is at 0.' in island.objection
    else:
        assert lowest <= island.former_pu <= highest and island.lowest_pu >= 0.917 and not island.objection
    measured = flows.measure(0, cut("b", at="b2"))
    assert at_bus(flows, measured, "b2") == pytest.approx(island.former_pu, abs=1e-4)


def test_a_tie_or_an_island_must_keep_within_ratings(flows_of):
    flows = flows_of(TWO_LOADS + line("tie", "s", "b2", more="normamps=60 enabled=no"))
    assert not flows.solve(0, cut("b", close=["tie"])).parts[0].objection
    part = flows.solve(0, cut("a", close=["tie"])).parts[0]
    assert part.objection.startswith("line.tie carries 12")
    assert part.max_loading == pytest.approx(1500 / 0.95 / ISOURCE_KW / 60, rel=0.02)


def test_what_is_normally_outside_range_b_is_served_but_never_pushed_further(flows_of):
    text = TRUNK + line("weak", "b2", "b3", 12) + load("sagging", "b3", 2500) + line("x", "s", "side")
    text += load("side", "side", 400) + line("far", "b3", "side", more="enabled=no")
    text += (
        line("y", "b1", "spur") + load("spur", "spur", 400) + line("near", "side", "spur", more="enabled=no")
    )
    flows = flows_of(text)
    unaided = flows.solve(0, cut("x")).parts[0]
    assert unaided.lowest_pu < 0.9 and not unaided.objection
    assert not flows.solve(0, cut("y", close=["near"])).parts[0].objection
    assert 'bus "b3"' in flows.solve(0, cut("x", close=["near"])).parts[0].objection
    assert 'bus "b3"' in flows.solve(0, cut(injections=(Injection("u", "b1", -400),))).parts[0].objection


def test_a_part_with_no_solution_serves_nobody_and_spoils_no_later_solve(flows_of):
    hunting = regulator("spare", "beyond") + "new regcontrol.rival like=r vreg=116\n"
    flows = flows_of(TWO_LOADS + line("tie", "b2", "spare") + hunting + "open line.tie 1")
    flow = flows.solve(0, cut("b", close=["tie"], at="b2"))
    assert "Control Iterations" in flow.parts[1].objection and served(flows, flow) == {"near"}
    with pytest.raises(SolveError, match="cannot solve the outage at hour 0"):
        flows.measure(0, cut("b", close=["tie"], at="b2"))
    for flow in flows.solve(0, cut("b", at="b2")), flows.measure(0, cut("b", at="b2")).flow:
        assert flow.parts[1].kw == pytest.approx(900, rel=1e-4)


BUSY = (
    REGULATED
    + line("tie", "s", "b4", more="enabled=no")
    + OWN_DEVICES
    + "new capacitor.k bus1=b4 kv=12.47 kvar=300\n"
    + "new capcontrol.k capacitor=k element=line.c type=kvar onsetting=250 offsetting=-100\n"
)
DAY = {"load": {"profile": [0.3, 1.0, 0.6]}, "pv": [PLANT | {"bus": "b4", "profile": [1.0, 0.2, 0.6]}]}
CASES = [
    (step, configuration)
    for step in range(3)
    for configuration in [
        cut("b"),
        cut("a", at="b1", share=0.5),
        cut("a", close=["tie"]),
        cut("c", at="b4", injections=(Injection("v", "b1", -200),)),
        cut(at="b4", has_supply=False, injections=(Injection("v", "b2", 100, 50),)),
        cut(),
    ]
]


def test_no_result_depends_on_the_order_of_the_solves(flows_of):
    forwards, backwards = flows_of(BUSY, 3, **DAY), flows_of(BUSY, 3, **DAY)
    found = {case: backwards.solve(*case) for case in reversed(CASES)}
    for case in CASES:
        assert figures(forwards.solve(*case)) == pytest.approx(figures(found[case]), rel=1e-7, abs=1e-5)


def test_the_normal_state_is_that_of_an_ordinary_simulation(flows_of, tmp_path):
    flows = flows_of(BUSY, 3, **DAY)
    steps = cosim.simulate(scenario(tmp_path, BUSY + BASES, 3, **DAY)).steps
    found = [flows.normal(step).parts[0].kw for step in (2, 1, 0)]
    assert found[::-1] == pytest.approx(list(steps["import_kw"]), abs=0.1)


def test_stock_opendss_repeats_what_is_measured(flows_of):
    log = []
    flows = flows_of(BUSY, 3, log=log, **DAY)
    dss = stock()
    for case in CASES:
        measured = flows.measure(*case)
        assert log.count("solve") == 1 and log[-1] == "solve"
        dss.Text.Commands("\n".join(log))
        log.clear()
        is_live = ~np.isnan(measured.voltage_pu)
        found = voltages_of(dss, [(bus, str(node)) for bus, node, _ in flows.circuit.network.points])
        assert found[is_live] == pytest.approx(measured.voltage_pu[is_live], abs=1e-6)
        assert (found[~is_live] < 1e-3).all()
        assert measured.flows.load_kw == pytest.approx(measured.flow.load_kw.sum(), abs=0.5)
        for whole, alone in zip(measured.flow.parts, flows.solve(*case).parts, strict=True):
            assert (whole.kw, whole.lowest_pu) == pytest.approx((alone.kw, alone.lowest_pu), rel=1e-3)


def test_a_part_is_solved_once_whatever_the_others_do(flows_of):
    flows = flows_of(REGULATED)
    flows.solve(0, cut("b", "c", at="b4"))
    assert flows.solves == 2
    flows.solve(0, cut("b"))
    flows.solve_part(0, cut("a", "c", at="b4"), "b4")
    assert flows.solves == 2


def test_results_that_were_forgotten_come_out_the_same(flows_of, monkeypatch):
    monkeypatch.setattr(flows_module, "VALUES_KEPT", 150)
    monkeypatch.setattr(normal_module, "VALUES_KEPT", 1)
    flows = flows_of(REGULATED, 48, load={"profile": np.linspace(0.2, 1, 48)})
    steps = [30, 5, 47, 23, 30, 5]
    found = [flows.solve(step, cut("b", at="b2")) for step in steps]
    assert figures(found[0]) + figures(found[1]) == pytest.approx(
        figures(found[4]) + figures(found[5]), rel=1e-5
    )
    assert [flow.load_kw[1] for flow in found] == pytest.approx(
        900 * np.linspace(0.2, 1, 48)[steps], rel=1e-3
    )
