"""A plant's power factor and curves, held against the standard's figures in stock OpenDSS."""

import numpy as np
import pytest

import cosim
from cosim_controllers.controls import idle_schedule
from tests.cases import fixed, lower_layer, on_paper_day, scene1
from tests.opendss.small_feeders import BASES, TRUNK, notes_of, scenario, script, simulated
from tests.stock import neutrals_of, replay_error, stock, voltages_of

BOTH = {"volt_var": True, "volt_watt": True}
SUN = [0.0, 0.5, 1.0, 0.7]


def plant(bus="b2", kw=9000, profile=SUN, **keys):
    return {"bus": bus, "kw": kw, "profile": profile, **keys}


def by_the_standard(offered_kw, pu, kw, kva):
    kvar = kva * np.interp(pu, [0.92, 0.98, 1.02, 1.08], [0.44, 0, 0, -0.44])
    limit_kw = kw * np.interp(pu, [1.06, 1.10], [1, 0.2])
    return np.minimum(np.minimum(offered_kw, limit_kw), np.sqrt(kva**2 - kvar**2)), kvar


def replayed(result, bus, element="pvsystem.cosim1_pv1"):
    """By step: the mean voltage of `bus`, and the element's kW and kvar, from replay.dss in stock OpenDSS."""
    dss = stock()
    dss.Basic.DataPath(str(result.folder))
    head, *blocks = (result.folder / "replay.dss").read_text(encoding="utf-8").split("\n! hour ")
    dss.Text.Commands(head)
    points = [(bus, phase) for phase in result.voltages.query("bus == @bus")["phase"].unique()]
    rows = []
    for block in blocks:
        dss.Text.Commands(block.split("\n", 1)[1])
        pu = voltages_of(dss, points, neutrals_of(result)).mean()
        dss.Circuit.SetActiveElement(element)
        rows.append([pu, *-np.array(dss.CktElement.TotalPowers()[:2])])
    return np.array(rows).T


def assert_on_the_curves(result, bus, kw, profile=SUN, kva_per_kw=1.0):
    pu, given_kw, given_kvar = replayed(result, bus)
    due_kw, due_kvar = by_the_standard(kw * np.array(profile), pu, kw, kva_per_kw * kw)
    assert given_kvar == pytest.approx(due_kvar, abs=2e-3 * kw)
    assert given_kw == pytest.approx(due_kw, abs=2e-3 * kw)
    assert np.abs(given_kvar).max() > 0.03 * kw
    assert result.summary["followed"]
    assert replay_error(result) < 1e-4
    return pu


DELTA = """
new transformer.d buses=[b2 d] conns=[delta delta] kvs=[12.47 4.8] kvas=[5000 5000] xhl=3 taps=[1 1.06]
new line.two phases=2 bus1=d.3.2 bus2=e.3.2 r1=0.3 x1=0.3 r0=0.3 x0=0.3 length=1
"""
NEUTRAL = """
new transformer.n buses=[b2 n.1.2.3.4] conns=[delta wye] kvs=[12.47 4.8] kvas=[5000 5000] xhl=3 taps=[1 1.06]
new reactor.earth phases=1 bus1=n.4 r=2 x=0
new load.stray phases=1 bus1=n.1 kv=2.77 kw=100
new line.drop phases=2 bus1=n.4.2 bus2=m.4.2 r1=0.3 x1=0.3 r0=0.3 x0=0.3 length=1
new load.m phases=1 bus1=m.2.4 kv=2.77 kw=10
"""
POSITIVE_SEQUENCE = """
new circuit.t phases=1 basekv=7.2 bus1=s.1
set cktmodel=positive
new line.a phases=1 bus1=s.1 bus2=b2.1 r1=1.8 x1=2.4 r0=1.8 x0=2.4 length=1
"""
TWO_LEVELS = "set voltagebases=[12.47 4.8]\ncalcvoltagebases\n"
CONNECTIONS = {
    "three-phase wye": (script(), "b2", 12000),
    "one phase": (script("new line.c phases=1 bus1=b2.3 bus2=c.3 length=1"), "c", 3000),
    "two phases": (script("new line.c phases=2 bus1=b2.3.1 bus2=c.3.1 length=1"), "c", 6000),
    "three-phase delta": (script(DELTA, TWO_LEVELS), "d", 4000),
    "between two lines": (script(DELTA, TWO_LEVELS), "e", 1500),
    "three phases and a neutral": (script(NEUTRAL, TWO_LEVELS), "n", 4000),
    "one phase and a neutral": (script(NEUTRAL, TWO_LEVELS), "m", 800),
    "positive sequence": (POSITIVE_SEQUENCE + BASES, "b2", 9000),
}


@pytest.mark.parametrize("connection", CONNECTIONS)
def test_plant_settles_on_both_curves_however_it_is_connected(tmp_path, connection):
    text, bus, kw = CONNECTIONS[connection]
    assert_on_the_curves(simulated(tmp_path, text, 4, pv=[plant(bus, kw, **BOTH)]), bus, kw)


@pytest.mark.parametrize(
    ("master", "bus", "kw"),
    [("ieee13", "611", 1500), ("ieee37", "741", 4000), ("ieee123", "114", 2000)],
    indirect=["master"],
)
def test_large_plant_at_a_weak_bus_settles_beside_the_regulators(master, bus, kw):
    tables = {"feeder": {"master": master}, "time": {"steps": 4}, "pv": [plant(bus, kw, **BOTH)]}
    assert_on_the_curves(cosim.simulate(cosim.build_scenario(tables)), bus, kw)


def test_plant_too_large_for_the_first_relaxation_settles_with_a_shorter_one():
    sun = scene1()["pv"][0]["profile"]
    result = cosim.simulate(on_paper_day(pv=[plant("18", 6000, sun, kva_per_kw=1.2, **BOTH)]))
    assert assert_on_the_curves(result, "18", 6000, sun, 1.2).max() > 1.06
    assert "deltaq_factor=0.1" in (result.folder / "replay.dss").read_text()
    assert "retry" not in notes_of(result)


@pytest.mark.parametrize(("pu", "share"), [(0.9, 0.44), (0.95, 0.22), (1.0, 0), (1.05, -0.22), (1.1, -0.44)])
def test_volt_var_has_the_standards_points_at_a_stiff_bus(tmp_path, pu, share):
    text = script(after=f"edit vsource.source pu={pu} mvasc3=1e6 mvasc1=1e6")
    result = simulated(tmp_path, text, pv=[plant("s", 100, [0.5], volt_var=True, kva_per_kw=1.5)])
    assert replayed(result, "s")[2] == pytest.approx([150 * share], abs=0.1)


def test_own_points_replace_the_standards(tmp_path):
    curves = {"volt_var": [[1.0, 0], [1.04, -0.2]], "volt_watt": [[1.01, 1], [1.05, 0]]}
    result = simulated(tmp_path, script(), 4, pv=[plant(**curves)])
    pu, kw, kvar = replayed(result, "b2")
    assert kvar == pytest.approx(np.interp(pu, [1, 1.04], [0, -1800]), abs=10)
    assert kw[2] == pytest.approx(np.interp(pu[2], [1.01, 1.05], [9000, 0]), abs=10)


@pytest.mark.parametrize(("keys", "sign"), [({}, -1), ({"kvar_direction": "inject"}, 1)])
def test_power_factor_absorbs_unless_told_to_inject(tmp_path, keys, sign):
    result = simulated(tmp_path, script(), 4, pv=[plant(kw=4000, power_factor=0.8, **keys)])
    _, kw, kvar = replayed(result, "b2")
    assert kw == pytest.approx(4000 * np.array(SUN), abs=2)
    assert kvar == pytest.approx(sign * 0.75 * kw, abs=2)
    assert result.summary["followed"]
    assert result.summary["curtailed_kwh"] == pytest.approx(0, abs=1)
    assert f"{'injects' if sign > 0 else 'absorbs'} 0.75 kvar for each kW" in notes_of(result)


def test_power_lost_to_the_rating_is_curtailed_and_priced(tmp_path):
    pv = [plant(kw=1000, power_factor=0.8, kva_per_kw=1)]
    result = simulated(tmp_path, script(), 4, pv=pv, costs={"curtailment_per_kwh": 0.05})
    assert result.summary["curtailed_kwh"] == pytest.approx(200, rel=2e-3)
    assert result.summary["cost"]["operation"] == pytest.approx(0.05 * 200 * 8760 / 4, rel=2e-3)


def test_what_volt_watt_holds_back_and_what_is_given_make_up_the_sun(tmp_path):
    result = simulated(tmp_path, script(), 4, pv=[plant(kw=14000, volt_watt=True)])
    assert result.summary["curtailed_kwh"] > 1000
    given_kwh = replayed(result, "b2")[1].sum()
    assert result.summary["curtailed_kwh"] == pytest.approx(14000 * sum(SUN) - given_kwh, abs=10)


def test_control_leaves_the_feeders_plants_alone_and_theirs_leaves_ours(tmp_path):
    theirs = "new pvsystem.theirs bus1=b2 kv=12.47 pmpp=500 kva=600\n"
    control = (
        "new xycurve.up npts=2 xarray=[.5 1.5] yarray=[.5 .5]\n"
        "new invcontrol.all mode=voltvar vvc_curve1=up refreactivepower=varmax varchangetolerance=1e-4\n"
    )
    for text, their_kvar in [(theirs, 0), (theirs + control, 300)]:
        result = simulated(tmp_path, script(text), 4, pv=[plant(**BOTH)])
        assert_on_the_curves(result, "b2", 9000)
        assert replayed(result, "b2", "pvsystem.theirs")[2] == pytest.approx(their_kvar, abs=2)


def test_controls_that_the_script_turns_off_stay_off(tmp_path):
    capacitor = (
        "new capacitor.c bus1=b2 kv=12.47 kvar=600\n"
        "new capcontrol.c capacitor=c element=line.b terminal=2 type=voltage ptratio=60 on=100 off=110\n"
    )
    result = simulated(tmp_path, script(capacitor, "set controlmode=off"), 4, pv=[plant(**BOTH)])
    assert_on_the_curves(result, "b2", 9000)
    assert replayed(result, "b2", "capacitor.c")[2].min() > 500


def test_dispatch_holds_the_band_beside_the_curves_and_withholds_its_bound(tmp_path):
    tables = {"pv": [plant(kw=12000, curtail=True, **BOTH)], "storage": [fixed("b2", 500)]}
    feeder = {"v_min": 0.9, "v_max": 1.03}
    study = scenario(tmp_path, script(), 4, feeder=feeder, search={"optimizer": "exact"}, **tables)
    result = cosim.dispatch(study, workers=1)
    assert result.summary["before"]["v_max_pu"] > 1.04
    assert 1.029 < result.summary["v_max_pu"] <= 1.03
    assert result.summary["followed"]
    assert replay_error(result) < 1e-4
    assert 'inverters of "pv1"' in result.summary["search"]["bound_meaning"]


def test_volt_var_raises_the_hosting_capacity_of_a_bus(tmp_path):
    def capacity_kw(**keys):
        tables = {"pv": [plant(kw=3000, profile=[1.0], **keys)], "hosting": {"buses": ["b2"]}}
        return cosim.hosting(scenario(tmp_path, TRUNK + BASES, **tables), workers=1).table("hosting")["kw"]

    assert np.all(capacity_kw(volt_var=True) > 1.2 * capacity_kw())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_factor": -0.9}, "takes no sign. 0.9 absorbs"),
        ({"power_factor": 90}, "power_factor"),
        ({"power_factor": 0.9, "volt_var": True}, "Keep one"),
        ({"kvar_direction": "inject"}, "needs a power_factor"),
        ({"kva_per_kw": 0}, "kva_per_kw"),
        ({"volt_var": "yes"}, "must be true, false, or two or more points"),
        ({"volt_var": [[0.92, 44], [1.08, -44]]}, "a share from -1 to 1"),
        ({"volt_var": [[0.92, -0.44], [1.08, 0.44]]}, "must not rise"),
        ({"volt_watt": [[1.06, 1], [1.06, 0]]}, "above the one before"),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        on_paper_day(pv=[plant("18", profile=[1.0] * 24, **keys)])


def test_response_model_foresees_the_volt_var_curves_answer(tmp_path):
    tables = {"pv": [plant(kw=12000, profile=[0.9], volt_var=True, kva_per_kw=1.3, curtail=True)]}
    search, _ = lower_layer(scenario(tmp_path, script(), feeder={"v_max": 1.03}, **tables))
    idle = idle_schedule(search.controls)
    replayed = search.replay(idle._replace(power=idle.power - 1000))
    fall_pu = search.surrogate.base_case.monitored.max() - replayed.measured.monitored.max()
    assert fall_pu > 0.003
    assert replayed.model_error_pu < 0.1 * fall_pu


@pytest.mark.parametrize(("master", "bus"), [("ieee123", "66")], indirect=["master"])
def test_curtailment_holds_the_band_where_the_curves_and_the_taps_both_move(master, bus):
    pv = [plant(bus, 3920, scene1()["pv"][0]["profile"], curtail=True, **BOTH)]
    feeder = {"master": master, "v_min": 0.85, "monitor": [bus]}
    summary = cosim.dispatch(on_paper_day(feeder=feeder, pv=pv), workers=1).summary
    assert summary["before"]["v_max_pu"] > 1.07
    assert summary["steps_out_of_band"] == 0
