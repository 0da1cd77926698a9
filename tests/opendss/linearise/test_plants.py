"""The response model's inverters, held against OpenDSS across their corners and before any correction."""

import numpy as np
import pytest

import cosim
from cosim_controllers.controls import Schedule
from cosim_controllers.surrogate.feedback import folded_model, folded_points
from cosim_controllers.surrogate.prediction import predict
from cosim_controllers.surrogate.sensitivity import MAX_GROUPS
from tests.best_in_opendss import Grid, best_known
from tests.cases import drafted, fixed, lower_layer, on_paper_day, scene1
from tests.opendss.small_feeders import scenario, script
from tests.opendss.test_any_feeder import MIXED
from tests.opendss.test_inverters import BOTH, CONNECTIONS

SUN = [0.0, 0.0, 0.3, 0.4, 0.7, 0.8, 1.0, 1.0]
SIGNS = np.array([1.0, -1.0] * 4)
NEAR_VAR = {"volt_var": [[0.96, 0.1], [0.98, 0], [1.01, 0], [1.03, -0.1]]}
NEAR_WATT = {"volt_watt": [[1.03, 1], [1.07, 0.2]]}
TIGHT_BAND = {"v_min": 0.99, "v_max": 1.01}  # so that every voltage has a column


def searched(folder, text, bus="b2", unit_kw=2500, **tables):
    storage = [fixed(bus, unit_kw, hours=20)]
    return lower_layer(scenario(folder, text, len(SUN), feeder=TIGHT_BAND, storage=storage, **tables))[0]


def swinging(search, curtailed_share=0.0):
    """The unit gives and draws its whole rating in turn."""
    controls = search.controls
    power = curtailed_share * controls.low
    unit = controls.stores["control"][0]
    power[:, unit] = np.resize(SIGNS, len(power)) * controls.high[:, unit]
    return Schedule(power, controls.idle_point.copy())


def assert_foreseen(search, schedule, share=0.04):
    """The model misses the voltages and the import by less than `share` of what the schedule moves them by."""
    replayed = search.replay(schedule)
    measured = replayed.measured
    base = search.surrogate.base_case
    assert replayed.model_error_pu < share * np.abs(measured.monitored - base.monitored).max()
    miss_kw = predict(search.surrogate.model, schedule).import_kw - measured.import_kw
    assert np.abs(miss_kw).max() < share * np.abs(measured.import_kw - base.import_kw).max()
    return measured


@pytest.mark.parametrize(
    "keys",
    [NEAR_VAR, NEAR_WATT, NEAR_VAR | NEAR_WATT | {"kva_per_kw": 1.2}, {"power_factor": 0.98}],
    ids=["volt-var", "volt-watt", "both", "power factor"],
)
@pytest.mark.parametrize("curtailed_share", [0.0, 0.3])
def test_model_foresees_a_plant_across_its_corners(tmp_path, keys, curtailed_share):
    pv = [{"bus": "b2", "kw": 14000, "profile": SUN, "curtail": True, **keys}]
    search = searched(tmp_path, script(), pv=pv)
    measured = assert_foreseen(search, swinging(search, curtailed_share))
    assert measured.plant_pu.min() < 0.96
    assert measured.plant_pu.max() > 1.03


@pytest.mark.parametrize("connection", ["between two lines", "one phase and a neutral", "positive sequence"])
def test_model_foresees_a_plant_however_it_is_connected(tmp_path, connection):
    text, bus, kw = CONNECTIONS[connection]
    search = searched(tmp_path, text, bus, kw / 4, pv=[{"bus": bus, "kw": kw, "profile": SUN, **BOTH}])
    assert_foreseen(search, swinging(search))


THEIRS = f"""
new loadshape.sun npts=8 interval=1 mult=[{" ".join(map(str, SUN))}]
new pvsystem.theirs bus1=b2 kv=12.47 pmpp=13000 kva=13500 daily=sun vminpu=0.5 vmaxpu=1.5 {{plant}}
new xycurve.var npts=4 xarray=[0.92 0.98 1.02 1.08] yarray=[0.5 0 0 -0.5]
new xycurve.watt npts=3 xarray=[0.5 1.03 1.13] yarray=[1 1 0]
new invcontrol.theirs {{control}} varchangetolerance=1e-4 activepchangetolerance=1e-4
~ voltagechangetolerance=1e-5 deltaq_factor=0.2 deltap_factor=0.2
set maxcontroliter=500
"""
VOLT_VAR = "mode=voltvar vvc_curve1=var"
VOLT_WATT = "mode=voltwatt voltwatt_curve=watt"
BOTH_CURVES = "combimode=vv_vw vvc_curve1=var voltwatt_curve=watt"


@pytest.mark.parametrize(
    ("plant", "control"),
    [
        ("", VOLT_VAR),
        ("conn=delta kvarmaxabs=6000 varfollowinverter=yes", f"{VOLT_VAR} refreactivepower=varmax"),
        ("varfollowinverter=yes %cutin=35 %cutout=35", VOLT_VAR),
        ("wattpriority=yes", f"{VOLT_VAR} refreactivepower=varmax"),
        ("pf=-0.98", VOLT_WATT),
        ("%pmpp=90", f"{VOLT_WATT} voltwattyaxis=pavailablepu"),
        ("phases=1 bus1=b2.1 kv=7.2 pmpp=4000 kva=4000", f"{BOTH_CURVES} voltwattyaxis=kvaratingpu"),
    ],
)
def test_model_foresees_the_feeders_own_inverter_controls(tmp_path, plant, control):
    search = searched(tmp_path, script(after=THEIRS.format(plant=plant, control=control)))
    assert search.surrogate.model.inverters.shape == (len(SUN), 1)
    assert_foreseen(search, swinging(search))


@pytest.mark.parametrize(
    "control", ["mode=dynamicreaccurr", f"{VOLT_VAR} hysteresis_offset=-0.01", f"{VOLT_VAR} enabled=no"]
)
def test_control_that_is_no_plain_curve_is_left_to_the_replays(tmp_path, control):
    search = searched(tmp_path, script(THEIRS.format(plant="", control=control)))
    assert search.surrogate.model.inverters.size == 0


def test_many_plants_are_foreseen_in_a_few_groups():
    paper = scene1()
    hours = slice(8, 16)
    pv = [
        {"bus": str(bus), "kw": 450, "profile": paper["pv"][0]["profile"][hours], **BOTH}
        for bus in range(4, 34, 2)
    ]
    tables = {
        "time": {"steps": 8},
        "load": {"profile": paper["load"]["profile"][hours]},
        "tariff": {},
        "ev_station": [],
    }
    search, _ = lower_layer(on_paper_day(fixed("17", 800, hours=20), pv=pv, **tables))
    assert search.surrogate.model.inverters.shape == (8, MAX_GROUPS)
    assert_foreseen(search, swinging(search))


def test_inverters_settle_between_the_regulators_moves():
    data = drafted(MIXED, 2)
    data["pv"][0] |= {"volt_var": [[0.95, 0.44], [1.05, -0.44]], "volt_watt": True}
    data["storage"] = [data["storage"][0] | {"hours": 20}]
    search, _ = lower_layer(cosim.build_scenario(data))
    schedule = swinging(search)
    taps = search.replay(schedule).measured.taps
    assert np.abs(taps - search.surrogate.base_case.taps).max() > 0.5
    assert np.mean(np.abs(predict(search.surrogate.model, schedule).taps[1:] - taps) < 0.5) > 0.9


@pytest.fixture(scope="module")
def two_plants(tmp_path_factory):
    """A search, and a schedule under which the plant beside the unit is now curtailed and now held by volt-watt."""
    pv = [
        {"bus": "b2", "kw": 16000, "profile": SUN, "curtail": True, **BOTH},
        {"bus": "b1", "kw": 6000, "profile": SUN, "curtail": True, "power_factor": 0.95},
    ]
    search = searched(tmp_path_factory.mktemp("feeder"), script(), pv=pv)
    return search, swinging(search, 0.1)


def test_corrected_model_gives_what_opendss_gave(two_plants):
    search, schedule = two_plants
    measured = search.replay(schedule).measured
    corrected = search.surrogate.corrected(schedule, measured)
    prediction = predict(corrected.model, schedule)
    assert corrected.error_pu(schedule, measured) < 1e-6
    assert prediction.terminal_pu == pytest.approx(measured.plant_pu, abs=1e-6)
    assert prediction.import_kw == pytest.approx(measured.import_kw, abs=0.1)


def test_linear_feedback_has_the_models_values_and_slopes(two_plants):
    search, schedule = two_plants
    model = search.surrogate.model
    folded = folded_model(model, schedule)
    controls = np.arange(schedule.power.shape[1])
    point = folded_points(model, controls, schedule.point)
    assert folded.inverters.size == 0
    here = predict(model, schedule)
    assert predict(folded, Schedule(schedule.power, point)).offsets == pytest.approx(here.offsets, rel=1e-4)
    for control in controls:
        power = schedule.power - 10 * (controls == control) * (schedule.power != 0)
        whole = predict(model, Schedule(power, schedule.point))
        linear = predict(folded, Schedule(power, point))
        assert linear.import_kw - here.import_kw == pytest.approx(whole.import_kw - here.import_kw, abs=0.1)
        assert linear.offsets - here.offsets == pytest.approx(
            whole.offsets - here.offsets, rel=0.03, abs=1e-5
        )


def test_dispatch_beside_volt_watt_comes_as_near_as_a_search_in_opendss(tmp_path):
    pv = [{"bus": "b2", "kw": 16000, "profile": [0.0, 0.75, 0.85, 1.0, 0.9, 0.0], "volt_watt": True}]
    study = scenario(tmp_path, script(), 6, pv=pv, storage=[fixed("b2", 4000)], feeder={"v_min": 0.85})
    search, _ = lower_layer(study)
    reference = best_known(study, [Grid(14, 14, 1), Grid(56, 2, 1)])
    assert 0 < search.run().offset < 1.002 * reference.offset
