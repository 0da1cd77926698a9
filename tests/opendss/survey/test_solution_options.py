"""Nothing that a script sets changes what the scenario's devices deliver, or outlives the study."""

import pytest

import cosim
from tests.opendss.small_feeders import BASES, LOAD, TRUNK, scenario, script, simulated, solved
from tests.stock import replay_error, stock

DEVICES = {
    "pv": [{"bus": "b1", "kw": 1000, "profile": [0.5, 1]}],
    "ev_station": [{"bus": "b1", "peak_kw": 1000}],
    "storage": [{"name": "unit", "bus": "b2", "kw": 400, "hours": 10}],
}
DISCHARGE_KW = [-300, 200]
VOLT_WATT = (
    "new xycurve.w npts=2 xarray=[.5 1.5] yarray=[0 0]\nnew invcontrol.i mode=voltwatt voltwatt_curve=w\n"
)
SEASONS = """
new xycurve.season npts=4 xarray=[0 1.99 2 24] yarray=[0 0 1 1]
edit line.b normamps=50 seasons=2 ratings=[100 200]
set seasonrating=yes seasonsignal=season
"""


@pytest.mark.parametrize(
    "option",
    [
        "set year=10 %growth=5",
        "set loadmult=0.3 genmult=0.3",
        "set loadmodel=admittance",
        "set cktmodel=positive",
        "solve\nmakeposseq\ncalcv",
        "set mode=dutycycle",
        "set mode=yearly hour=100 stepsize=1s number=5",
        "solve\nset mode=faultstudy",
        "set algorithm=newton controlmode=time",
        "set mode=m1 random=uniform",
        "new loadshape.h npts=1 mult=[.5]\nset defaultdaily=h defaultyearly=h loadshapeclass=daily",
        VOLT_WATT,
        "new storage.own bus1=b1 kv=12.47 kwrated=0.01 kva=0.01\nnew storagecontroller.c element=line.a kwtarget=10",
    ],
)
def test_the_scenarios_devices_deliver_what_they_are_told(tmp_path, option):
    given = scenario(tmp_path, TRUNK + BASES + option, 2, **DEVICES)
    result = cosim.simulate(given, controller=lambda seen: {"unit": DISCHARGE_KW[seen.step]})
    station_kw = result.table("steps_detail")["ev_kw"]
    assert station_kw.min() > 100
    assert (result.steps["import_kw"] - result.steps["loss_kw"]).tolist() == pytest.approx(
        (station_kw - [500, 1000] - DISCHARGE_KW).tolist(), abs=0.5
    )
    assert replay_error(result) < 1e-6


def test_growth_still_reaches_the_feeders_own_loads(tmp_path):
    result = simulated(tmp_path, script(after="set %growth=10 year=3"))
    assert result.steps["load_kw"][0] == pytest.approx(3000 * 1.1**2, rel=1e-3)


def test_a_plant_that_opendss_holds_back_is_reported(tmp_path):
    weak = TRUNK.replace("pu=1.0", "pu=1.6") + BASES
    result = simulated(tmp_path, weak, pv=[{"name": "roof", "bus": "b2", "kw": 100, "profile": [1.0]}])
    assert not result.summary["followed"]
    assert result.table("problems")["unit"].tolist() == ["roof"]


def test_the_rating_of_the_season_in_force_holds(tmp_path):
    dss = solved(script())
    dss.Circuit.SetActiveElement("line.b")
    amps = max(dss.CktElement.CurrentsMagAng()[::2])
    loading = simulated(tmp_path, script(SEASONS), 4).table("steps_detail")["max_loading"]
    assert loading.tolist() == pytest.approx([amps / 100] * 2 + [amps / 200] * 2, rel=1e-3)


def test_seasons_and_frequency_do_not_outlive_a_study(tmp_path):
    later = script(SEASONS.replace("set seasonrating=yes seasonsignal=season", "set seasonsignal=season"))
    first = simulated(tmp_path, later).summary
    simulated(tmp_path, "set defaultbasefrequency=50\n" + script(SEASONS))
    again = simulated(tmp_path, later).summary
    assert [again[key] for key in ("max_loading", "v_min_pu")] == [first["max_loading"], first["v_min_pu"]]
    assert first["max_loading"] > 3


@pytest.mark.parametrize("hertz", [50, 60])
def test_the_replay_neither_needs_nor_changes_the_default_frequency(tmp_path, hertz):
    text = f"set defaultbasefrequency={hertz}\n" + script("new capacitor.c bus1=b2 kv=12.47 cuf=20")
    right = min(solved(text).Circuit.AllBusMagPu())
    result = simulated(tmp_path, text)
    assert result.summary["v_min_pu"] == pytest.approx(right, abs=2e-5)

    dss = stock()
    dss.Text.Command(f"set defaultbasefrequency={110 - hertz}")
    dss.Text.Commands((result.folder / "replay.dss").read_text(encoding="utf-8"))
    assert min(dss.Circuit.AllBusMagPu()) == pytest.approx(right, abs=2e-5)
    dss.Text.Command("get defaultbasefrequency")
    assert float(dss.Text.Result()) == 110 - hertz


@pytest.mark.parametrize(
    "source",
    [
        "new isource.i bus1=b2 amps=20",
        "new vsource.v bus1=m basekv=12.47\nnew line.m bus1=m bus2=n linecode=c\nnew load.n bus1=n kv=12.47 kw=300",
    ],
)
def test_import_is_what_passes_the_feeders_own_source(tmp_path, source):
    dss = solved(script(source))
    dss.Circuit.SetActiveElement("vsource.source")
    result = simulated(tmp_path, script(source))
    assert result.steps["import_kw"][0] == pytest.approx(-dss.CktElement.TotalPowers()[0], rel=1e-4)
    assert result.steps["load_kw"][0] == pytest.approx(3300 if "load.n" in source else 3000, rel=1e-3)


@pytest.mark.parametrize("kind", ["transformer", "autotrans"])
def test_a_winding_is_loaded_by_its_own_current(tmp_path, kind):
    connections = "[series wye]" if kind == "autotrans" else "[wye wye]"
    text = script(
        f"new {kind}.t buses=[b1 m] conns={connections} kvs=[12.47 4.16] kvas=[500 500] normhkva=500\n"
        "new load.m bus1=m kv=4.16 kw=600 pf=1 vminpu=0.5"
    )
    result = simulated(tmp_path, text)
    pu = result.voltages.query("bus == 'm'")["pu"].mean()
    assert result.summary["max_loading"] == pytest.approx(600 / pu / 500, rel=2e-3)


def test_the_far_end_of_a_cable_counts(tmp_path):
    cable = "new line.c bus1=b2 bus2=b3 r1=.1 x1=.1 c1=4000 c0=4000 length=5 normamps=20\n"
    text = script(cable + "new load.m bus1=b3 kv=12.47 kw=0 kvar=1000 vminpu=0.5")
    dss = solved(text)
    dss.Circuit.SetActiveElement("line.c")
    near, far = dss.CktElement.CurrentsMagAng()[::6]
    assert far > 3 * near
    assert simulated(tmp_path, text).summary["max_loading"] == pytest.approx(far / 20, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (script(after="open line.a 1"), "leaves line.a open"),
        (script(after="disable vsource.source"), "Vsource is disabled"),
        (TRUNK.replace("bus1=s bus2", "bus1=x bus2") + LOAD + BASES, "No line or transformer starts at"),
        (script("new fault.f bus1=s phases=3 r=1e-6"), "Fault"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, text, cause):
    with pytest.raises(cosim.InputError, match=cause):
        simulated(tmp_path, text)


def test_a_unit_of_length_before_the_impedances_still_gives_the_road_its_length(tmp_path):
    spur = "new line.c bus1=b2 bus2=b3 units=ft length=100 r1=1e-4 x1=1e-4"
    tables = {"storage": [{"name": "t", "bus": "b2", "kw": 10, "mobile": True}]}
    result = cosim.simulate(
        scenario(tmp_path, script(spur), 3, **tables),
        controller=lambda seen: {"t": cosim.Action(move_to="b3")},
    )
    assert result.summary["driven_km"] == pytest.approx(0.03048, rel=1e-3)
