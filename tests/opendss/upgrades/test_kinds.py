"""Each kind of upgrade, as stock OpenDSS solves it."""

import numpy as np
import pytest

import cosim
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.upgrading import upgraded
from tests.stock import voltages_of
from tests.upgrading import LINE, LOAD, check_survey, offered, solved_with, system_of, written

LENGTH = "r1=0.6 x1=0.5 r0=1.2 x0=1.4 length=10 units=km"
DELTA = (
    "new transformer.t buses=[a d] conns=[delta delta] kvs=[12.47 12.47] kvas=[9000 9000] xhl=1\n"
    f"new line.db bus1=d bus2=m {LENGTH}\n"
)
# By name: the feeder, the line that feeds bus b, and the voltages to read there with their neutral.
WIRINGS = {
    "wye": (LINE + LOAD, "ab", ["1", "2", "3"], None),
    "written backwards": (f"new line.ab bus1=b bus2=a {LENGTH}\n{LOAD}", "ab", ["1", "2", "3"], None),
    "two phases": (
        f"new line.ab phases=2 bus1=a.3.1 bus2=b.3.1 {LENGTH}\n"
        "new load.b phases=2 bus1=b.1.3 kv=12.47 kw=700 vminpu=0.7\n",
        "ab",
        ["1", "3"],
        None,
    ),
    "one phase": (
        f"new line.ab phases=1 bus1=a.2 bus2=b.2 {LENGTH}\nnew load.b phases=1 bus1=b.2 kv=7.2 kw=400\n",
        "ab",
        ["2"],
        None,
    ),
    "four wires": (
        f"new line.ab phases=4 bus1=a.1.2.3.0 bus2=b.1.2.3.4 {LENGTH}\n"
        "new load.b bus1=b.1.2.3.4 kv=12.47 kw=1500 vminpu=0.7\n",
        "ab",
        ["1", "2", "3"],
        {"b": 4},
    ),
    "delta": (
        f"{DELTA}new line.mb bus1=m bus2=b length=1 units=km\nnew load.b bus1=b conn=delta kv=12.47 kw=1200\n",
        "mb",
        ["1-2", "2-3"],
        None,
    ),
    "one phase of a delta": (
        f"{DELTA}new line.mb phases=2 bus1=m.2.3 bus2=b.2.3 length=1 units=km\n"
        "new load.b phases=1 bus1=b.2.3 conn=delta kv=12.47 kw=600\n",
        "mb",
        ["2-3"],
        None,
    ),
}


def at_b(dss, phases=("1", "2", "3"), neutrals=None):
    return voltages_of(dss, [("b", phase) for phase in phases], neutrals)


def kvar_of(dss, element):
    dss.Circuit.SetActiveElement(element)
    return -sum(dss.CktElement.Powers()[1::2])


@pytest.mark.parametrize("wiring", WIRINGS)
@pytest.mark.parametrize("switched", [False, True])
def test_a_capacitor_gives_its_kvar_times_the_squared_voltage(tmp_path, wiring, switched):
    text, _, phases, neutrals = WIRINGS[wiring]
    master = written(tmp_path, text)
    offer = {"kind": "capacitor", "candidates": ["b"], "kvar": [90], "switched": switched}
    dss = solved_with(master, *offered(system_of(master, offer)))
    expected = 90 * np.mean(at_b(dss, phases, neutrals) ** 2)
    assert kvar_of(dss, f"capacitor.{dss.Capacitors.AllNames()[0]}") == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("wiring", ["wye", "one phase", "delta", "one phase of a delta"])
@pytest.mark.parametrize("controls", ["static", "off"])
def test_a_switched_capacitor_is_off_at_a_high_voltage_and_on_at_a_low_one(tmp_path, wiring, controls):
    master = written(
        tmp_path, f"{WIRINGS[wiring][0]}edit vsource.source pu=1.045\nset controlmode={controls}\n"
    )
    offer = {"kind": "capacitor", "candidates": ["b"], "kvar": [90], "switched": True}
    system = system_of(master, offer, time={"steps": 2}, load={"profile": [0.01, 2.5]})
    before = replay(system, idle).voltages
    after = replay(upgraded(system, offered(system)), idle).voltages
    assert after.highest_pu[0] == pytest.approx(before.highest_pu[0], abs=1e-5)
    assert after.offset[1] < 0.99 * before.offset[1]


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_regulator_holds_the_far_bus_and_adds_no_violation_or_site(tmp_path, wiring):
    text, line, phases, neutrals = WIRINGS[wiring]
    master = written(tmp_path, text, ending="set voltagebases=[12.47]\ncalcvoltagebases\nsolve\n")
    system = system_of(master, {"kind": "regulator", "lines": [line]})
    work = offered(system)[1]
    assert work.chosen == {"line": line, "bus": "b", "set_point_pu": 1.0}
    assert at_b(solved_with(master), phases, neutrals).max() < 0.98
    assert at_b(solved_with(master, work), phases, neutrals) == pytest.approx(1.0, abs=1 / 120)

    built = upgraded(system, [work])
    check_survey(built.network)
    assert {name: built.network.buses[name] for name in system.network.buses} == system.network.buses
    assert {built.network.points[k] for k in built.band.points} == set(system.network.points)
    assert built.network.sites == system.network.sites
    assert built.network.rated == system.network.rated
    assert built.network.notes == system.network.notes


def test_a_regulator_lowers_the_far_bus_under_reverse_flow(tmp_path):
    plant = {"bus": "b", "kw": 4000, "profile": [1.0]}
    system = system_of(written(tmp_path, LINE + LOAD), {"kind": "regulator"}, pv=[plant])
    assert replay(system, idle).voltages.highest_pu[0] > 1.06
    series = replay(upgraded(system, offered(system)[1:2]), idle)
    assert series.import_kw[0] < 0
    assert series.voltages.highest_pu[0] < 1.01


GEOMETRY = (
    "new wiredata.w gmr=0.0045 radius=0.2 rac=1.12 runits=mi radunits=in gmrunits=ft normamps=230\n"
    "new linegeometry.g nconds=4 nphases=3 reduce=yes\n"
    + "".join(
        f"~ cond={k} wire=w x={x} h={h} units=ft\n" for k, x, h in [(1, -4, 28), (2, -1, 28), (3, 3, 28)]
    )
    + "~ cond=4 wire=w x=0 h=24 units=ft\n"
)
MATRICES = "rmatrix=[1.3|.2 1.3|.2 .2 1.3] xmatrix=[1.4|.5 1.4|.4 .5 1.4]"
TWO_MILES = {
    "sequence": "new line.ab bus1=a bus2=b r1=0.2 x1=0.2 r0=0.4 x0=0.6 length=10.56 units=kft\n",
    "matrix, with the unit first": f"new line.ab bus1=a bus2=b units=mi length=2 {MATRICES}\n",
    "line code in another unit": (
        f"new linecode.c nphases=3 units=mi {MATRICES}\n"
        "new line.ab bus1=a bus2=b linecode=c length=10560 units=ft\n"
    ),
    "geometry": f"{GEOMETRY}new line.ab bus1=a bus2=b geometry=g length=3218.688 units=m\n",
}
CONDUCTOR = {"kind": "reconductor", "r_ohm_per_km": 0.1, "x_ohm_per_km": 0.3, "price_per_km": 1000}


def line_matrices(dss):
    """The series impedance and the shunt admittance of line ab."""
    dss.Circuit.SetActiveElement("line.ab")
    size = dss.CktElement.NumConductors()
    matrix = np.array(dss.CktElement.YPrim()).view(complex).reshape(2 * size, -1)
    return np.linalg.inv(-matrix[:size, size:]), matrix[:size, :size] + matrix[:size, size:]


@pytest.mark.parametrize("definition", TWO_MILES)
def test_new_conductors_have_the_offers_impedance_rating_and_price(tmp_path, definition):
    master = written(tmp_path, TWO_MILES[definition] + LOAD)
    system = system_of(master, CONDUCTOR | {"amps": 700})
    (work,) = offered(system)
    km = 2 * 1.609344
    assert work.price == pytest.approx(1000 * km)

    old_series, old_shunt = line_matrices(solved_with(master))
    series, shunt = line_matrices(solved_with(master, work))
    rotation = np.exp(-2j * np.pi / 3 * np.arange(3))
    assert rotation.conj() @ series @ rotation / 3 == pytest.approx((0.1 + 0.3j) * km)
    assert series[0, 1:] == pytest.approx(old_series[0, 1:])
    assert shunt.imag == pytest.approx(old_shunt.imag, abs=1e-9)
    network = upgraded(system, [work]).network
    assert {conductor.normal_amps for conductor in network.ratings.conductors} == {700}
    assert network.branches[0].km == pytest.approx(km)


@pytest.mark.parametrize("wiring", ["wye", "two phases", "one phase", "four wires"])
def test_new_conductors_change_only_the_phases_own_resistance_in_a_script_that_never_solves(tmp_path, wiring):
    text, _, phases, _ = WIRINGS[wiring]
    master = written(tmp_path, text, ending="")
    works = offered(system_of(master, {"kind": "reconductor", "r_ohm_per_km": 0.1}))
    old_series, _ = line_matrices(solved_with(master))
    series, _ = line_matrices(solved_with(master, *works))
    change = np.diag([(0.1 - 0.6) * 10 if row < len(phases) else 0 for row in range(len(series))])
    assert series - old_series == pytest.approx(change, abs=1e-6)


def test_a_one_phase_line_keeps_the_return_path_of_the_feeders_other_lines(tmp_path):
    wires = "~ cond=1 wire=w x=0 h=28 units=ft\n~ cond=2 wire=w x=0 h=24 units=ft\n"
    lateral = "new line.ab phases=1 bus1=a.1 bus2=b.1 geometry=one length=2 units=km\n"
    geometry = f"{GEOMETRY}new linegeometry.one nconds=2 nphases=1 reduce=yes\n{wires}"
    master = written(tmp_path, f"{geometry}{lateral}new line.ac bus1=a bus2=c {LENGTH}\n")
    series, _ = line_matrices(solved_with(master, *offered(system_of(master, CONDUCTOR | {"lines": ["ab"]}))))
    assert series[0, 0] == pytest.approx(2 * (0.1 + 0.3j + 0.2 + 0.3j))


def test_a_conductor_of_400_amps_leaves_the_other_lines_unrated(tmp_path):
    master = written(tmp_path, f"{LINE}{LOAD}new line.bc bus1=b bus2=c\n")
    system = system_of(master, CONDUCTOR | {"amps": 400, "lines": ["Line.AB"]})
    assert upgraded(system, offered(system)).network.rated == ["line.ab"]


def test_a_conductor_that_is_no_better_is_not_offered(tmp_path):
    master = written(tmp_path, f"{LINE}~ normamps=300\n{LOAD}")
    same = {"kind": "reconductor", "r_ohm_per_km": 0.6, "x_ohm_per_km": 0.5}
    assert offered(system_of(master, same | {"amps": 300})) == []
    assert len(offered(system_of(master, same | {"amps": 500}))) == 1


def test_a_length_without_a_unit_is_said():
    system = system_of("ieee33", CONDUCTOR | {"lines": ["2-3"]})
    assert "no unit as 1 km each" in system.input_notes[0]
    assert "taken as 1 km" in offered(system)[0].what


@pytest.mark.parametrize(("setting", "cause"), [("switch=yes", "is a switch"), ("enabled=no", "is open")])
def test_a_switch_or_an_open_line_cannot_be_reconductored(tmp_path, setting, cause):
    master = written(tmp_path, f"{LINE}{LOAD}new line.bc bus1=b bus2=c {setting}\n")
    with pytest.raises(cosim.InputError, match=cause):
        system_of(master, CONDUCTOR | {"lines": ["bc"]})


def service(name, kva, kw):
    return (
        f"new transformer.{name} buses=[a {name}] kvs=[12.47 0.48] kvas=[{kva} {kva}] xhl=5 %loadloss=1\n"
        f"new load.{name} bus1={name} kv=0.48 kw={kw} pf=0.9 vminpu=0.7\n"
    )


def test_only_an_overloaded_transformer_is_replaced_and_as_if_the_script_had_the_larger_one(tmp_path):
    offer = {"kind": "transformer", "kva": [300, 500, 1000], "price": 100, "price_per_kva": 2}
    system = system_of(written(tmp_path, service("full", 500, 600) + service("light", 500, 100)), offer)
    (work,) = offered(system)
    assert (work.chosen, work.price) == ({"transformer": "full", "kva": 1000}, 2100)
    found = replay(upgraded(system, [work]), idle)
    expected = replay(
        system_of(written(tmp_path, service("full", 1000, 600) + service("light", 500, 100))), idle
    )
    assert found.branch_peaks.loading == pytest.approx(expected.branch_peaks.loading)
    assert found.voltages.lowest_pu == pytest.approx(expected.voltages.lowest_pu)


def test_a_transformer_that_growth_overloads_in_time_is_on_offer(tmp_path):
    master = written(tmp_path, service("t", 500, 400))
    tables = {"load": {"growth": 0.05}}
    assert offered(system_of(master, {"kind": "transformer"}, compare={"hold_years": 1}, **tables)) == []
    later = system_of(master, {"kind": "transformer"}, compare={"hold_years": 10}, **tables)
    assert [work.chosen["kva"] for work in offered(later)] == [750, 1000, 1500]


def test_the_phases_of_a_regulator_bank_take_each_new_set_point_together(tmp_path):
    bank = "".join(
        f"new transformer.r{k} phases=1 buses=[m.{k} b.{k}] kvs=[7.2 7.2] kvas=[2000 2000] xhl=0.01\n"
        f"new regcontrol.r{k} transformer=r{k} winding=2 vreg=120 band=2 ptratio=60\n"
        for k in (1, 2, 3)
    )
    master = written(tmp_path, f"new line.am bus1=a bus2=m length=1\n{bank}{LOAD}")
    works = offered(system_of(master, {"kind": "settings"}))
    assert [work.chosen["set_point_pu"] for work in works] == [0.97, 0.985, 1.015, 1.03, 1.04]
    assert len({work.place for work in works}) == 1
    for work in works:
        assert at_b(solved_with(master, work)) == pytest.approx(work.chosen["set_point_pu"], abs=1 / 120)


@pytest.mark.parametrize("control", ["type=voltage on=100 off=105", "type=kvar on=5000 off=4000"])
def test_new_settings_switch_on_a_capacitor_that_stays_off_today(tmp_path, control):
    capacitor = (
        "new capacitor.c bus1=b kv=12.47 kvar=300\n"
        f"new capcontrol.c capacitor=c element=line.ab terminal=2 {control}\n"
    )
    master = written(tmp_path, LINE + LOAD + capacitor)
    assert kvar_of(solved_with(master), "capacitor.c") == pytest.approx(0, abs=1e-3)
    for work in offered(system_of(master, {"kind": "settings"})):
        assert kvar_of(solved_with(master, work), "capacitor.c") > 250


@pytest.mark.parametrize("wiring", ["wye", "delta"])
def test_the_feeders_own_plant_follows_the_standards_curve(tmp_path, wiring):
    text, _, phases, _ = WIRINGS[wiring]
    plant = f"new pvsystem.roof bus1=b kv=12.47 conn={wiring} kva=3500 pmpp=3500 vmaxpu=1.3\n"
    master = written(tmp_path, text + plant)
    (work,) = offered(system_of(master, {"kind": "volt_var"}))
    dss = solved_with(master, work)
    pu = at_b(dss, phases).mean()
    assert pu > 1.025
    assert kvar_of(dss, "pvsystem.roof") == pytest.approx(-0.44 * 3500 * (pu - 1.02) / 0.06, abs=5)


def test_many_plants_come_in_groups_but_for_those_with_a_control(tmp_path):
    plants = "".join(f"new pvsystem.p{k} bus1=b kv=12.47 kva=100 pmpp=100\n" for k in range(31))
    control = "new expcontrol.e pvsystemlist=[p0]\n"
    works = offered(
        system_of(written(tmp_path, LINE + LOAD + plants + control), {"kind": "volt_var", "price": 7})
    )
    assert [work.price for work in works] == [21] * 10
    assert [name for work in works for name in work.chosen["plants"]] == [
        f"pvsystem.p{k}" for k in range(1, 31)
    ]


def test_it_is_said_that_the_feeders_own_plants_cannot_be_curtailed(tmp_path):
    system = system_of(written(tmp_path, f"{LINE}new pvsystem.p bus1=b kv=12.47\n"), {"kind": "curtail"})
    assert offered(system) == []
    assert "cannot curtail the PVSystems" in system.input_notes[0]
