"""Each element follows its own shape, as its mean over each step."""

import numpy as np
import pytest

from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import BASES, TRUNK, notes_of, scenario, script, simulated
from tests.stock import replay_error

RAMP = "new loadshape.r npts=4 interval=1 mult=[.1 .2 .3 1]\n"
HALF = "new loadshape.h npts=1 interval=24 mult=[.5]\n"
LOAD = "new load.l bus1=b2 kv=12.47 kw=1000 vminpu=0.5 "
PV = "new pvsystem.p bus1=b2 kv=12.47 pmpp=1000 kva=1000 %cutin=0 %cutout=0 "
ELEMENTS = {
    "load": (LOAD, "steps", "load_kw"),
    "pv": (PV, "steps", "pv_kw"),
    "generator": ("new generator.g bus1=b2 kv=12.47 kw=1000 pf=1 ", "steps_detail", "generator_kw"),
    "storage": (
        "new storage.b bus1=b2 kv=12.47 kwrated=1000 kva=1000 kwhrated=1e5 dispmode=follow ",
        "steps_detail",
        "storage_kw",
    ),
}


def run(folder, text, steps=4, **tables):
    return simulated(folder, TRUNK + text + BASES, steps, **tables)


def about(values):
    return pytest.approx(values, rel=2e-3)


@pytest.mark.parametrize("key", ["daily", "yearly", "duty", "dail", "yearl", "dut"])
@pytest.mark.parametrize("kind", ELEMENTS)
def test_any_element_follows_a_shape_of_any_use(tmp_path, kind, key):
    element, table, column = ELEMENTS[kind]
    result = run(tmp_path, f"{RAMP}{element}{key}=r")
    assert result.table(table)[column].tolist() == about([100, 200, 300, 1000])
    assert replay_error(result) < 1e-7


@pytest.mark.parametrize(
    ("steps", "shapes", "first_kw"),
    [(24, "auto", 500), (25, "auto", 100), (25, "daily", 500), (4, "yearly", 100)],
)
def test_of_two_shapes_the_studys_length_or_the_scenario_picks_one(tmp_path, steps, shapes, first_kw):
    result = run(tmp_path, f"{RAMP}{HALF}{LOAD}daily=h yearly=r", steps, feeder={"shapes": shapes})
    assert result.steps["load_kw"][0] == about(first_kw)


def test_a_step_takes_the_mean_of_a_finer_shape_and_a_note_names_the_step_that_shows_it(tmp_path):
    quarters = "new loadshape.q npts=8 minterval=15 mult=[1 0 0 0 .2 .4 .6 .8]\n"
    result = run(tmp_path, f"{quarters}{LOAD}daily=q", 2)
    assert result.steps["load_kw"].tolist() == about([250, 500])
    assert "peaks are smoothed. step_minutes = 15" in notes_of(result)


@pytest.mark.parametrize(
    ("time", "right"),
    [
        ({"start_hour": 2, "steps": 3}, [300, 1000, 100]),
        ({"step_minutes": 120, "start_hour": 2, "steps": 2}, [650, 150]),
        ({"step_minutes": 90, "steps": 2}, [400 / 3, 800 / 3]),
        ({"step_minutes": 30, "start_hour": 2.5, "steps": 4}, [300, 1000, 1000, 100]),
    ],
)
def test_a_shape_is_in_phase_with_the_clock(tmp_path, time, right):
    assert run(tmp_path, f"{RAMP}{LOAD}daily=r", time=time).steps["load_kw"].tolist() == about(right)


def test_a_shape_with_its_own_hours_is_a_straight_line_between_them(tmp_path):
    shape = "new loadshape.u npts=3 interval=0 hour=[0 2 3] mult=[0 1 .2]\n"
    assert run(tmp_path, f"{shape}{LOAD}daily=u", 3).steps["load_kw"].tolist() == about([250, 750, 600])


def test_a_pv_system_follows_its_yearly_temperatures(tmp_path):
    curves = (
        "new xycurve.pt npts=2 xarray=[25 75] yarray=[1 .8]\nnew tshape.t npts=2 interval=1 temp=[25 50]\n"
    )
    result = run(tmp_path, f"{curves}{PV}p-tcurve=pt tyearly=t", 2)
    assert result.steps["pv_kw"].tolist() == about([1000, 900])


def test_the_source_follows_its_yearly_shape(tmp_path):
    shape = "new loadshape.v npts=2 interval=1 mult=[1.03 .98]\nedit vsource.source yearly=v\n"
    assert run(tmp_path, shape, 2).steps["v_max_pu"].tolist() == pytest.approx([1.03, 0.98], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (f"new loadshape.s npts=2 interval=1 mult=[0 800]\n{PV}daily=s", "W/m²"),
        (f"new loadshape.s npts=4 interval=1 mult=[1 .5]\n{LOAD}daily=s", "npts"),
        (f"new loadshape.s\n{LOAD}daily=s", 'loadshape "s"'),
        (f"new loadshape.s npts=3 interval=1 mult=[1 .5 .2]\n{LOAD}daily=s", "starts again every 3 hours"),
    ],
)
def test_a_doubtful_shape_gets_a_note(tmp_path, text, note):
    assert note in notes_of(run(tmp_path, text))


def test_a_profile_of_one_day_repeats_over_a_longer_study(tmp_path):
    day = np.linspace(0.1, 1, 24)
    result = run(tmp_path, LOAD, 50, load={"profile": day})
    assert result.steps["load_kw"].tolist() == about((1000 * np.resize(day, 50)).tolist())


@pytest.mark.parametrize(
    "load",
    [
        f"new loadshape.a npts=1 interval=24 mult=[500] useactual=yes\n{LOAD}pf=1 daily=a",
        f"{HALF}{LOAD}pf=1 daily=h status=exempt",
        f"{HALF}{LOAD}pf=1 yearly=h",
    ],
)
def test_a_drawn_load_error_reaches_every_load_that_varies(tmp_path, load):
    def drawn_offset(text):
        tables = {
            "feeder": {"v_min": 0.999},
            "uncertainty": {"load_deviation": 0.3},
            "time": {"step_minutes": 360},
        }
        system = open_system(scenario(tmp_path, TRUNK + text + BASES, **tables))
        days = [drawn_day(system, Stream.TESTING, number) for number in range(3)]
        drawn = np.mean([replay(system, idle, case=day).voltages.offset.sum() for day in days])
        return drawn / replay(system, idle).voltages.offset.sum()

    right = drawn_offset("new load.l bus1=b2 kv=12.47 kw=500 pf=1")
    assert abs(right - 1) > 0.03
    assert drawn_offset(load) == pytest.approx(right, rel=5e-3)


def test_a_replaced_daily_shape_does_not_come_back_as_the_yearly_one(tmp_path):
    shapes = "new loadshape.spring npts=1 mult=[.5]\nnew loadshape.summer npts=1 mult=[.8]\n"
    text = script(shapes + "edit load.l daily=spring", "batchedit load..* daily=summer")
    assert simulated(tmp_path, text, 48).steps["load_kw"].tolist() == pytest.approx([2400] * 48, rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "note"),
    [
        (
            "new loadshape.k npts=3 interval=0 hour=[1 2 3] mult=[.2 1 .2]\nedit load.l daily=k",
            "peaks are smoothed",
        ),
        (
            "new tshape.t npts=4 interval=1 temp=[25 60]\nnew pvsystem.p bus1=b1 tdaily=t",
            'tshape "t" has npts=4',
        ),
        ("new loadshape.k npts=1 mult=[1]\nedit load.l model=4 cvrcurve=k", "cvrcurve"),
        ("new loadshape.k npts=1 mult=[1]\nset defaultyearly=k", "defaultyearly"),
    ],
)
def test_a_shape_that_is_not_followed_to_the_letter_gets_a_note(tmp_path, lines, note):
    assert note in notes_of(simulated(tmp_path, script(lines), 3))
