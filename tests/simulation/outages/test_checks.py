"""Named events as contingencies, what is refused, and units behind a tie."""

import pytest

import cosim
from cosim.errors import InputError
from cosim.simulation.outages.checks import check_outages, outage_notes
from cosim.simulation.outages.failures import contingency_of
from cosim.simulation.system import open_system
from tests.opendss.small_feeders import scenario, script
from tests.outage_cases import AMPLE_BATTERY, textbook

BANK = "".join(f"new line.p{k} phases=1 bus1=b2.{k} bus2=b3.{k}\n" for k in (1, 2, 3))


def event(*elements, **keys):
    return {"elements": list(elements), "start_hour": 2, "hours": 3, **keys}


def checked(folder, lines, *events, **tables):
    system = open_system(scenario(folder, script(lines + "\n"), steps=24, outage=list(events), **tables))
    check_outages(system)
    return system


def dark_buses(system):
    contingency = contingency_of(system, system.spec.outage[0])
    return {bus for block in contingency.cut_off for bus in contingency.graph.blocks[block].buses}


@pytest.mark.parametrize(
    ("lines", "elements", "dark"),
    [
        ("", ["Line.B"], {"b2"}),
        ("", ["source"], {"s", "b1", "b2"}),
        ("", ["vsource.source"], {"s", "b1", "b2"}),
        (BANK, ["line.p1", "line.p2", "line.p3"], {"b3"}),
        ("new line.c like=b bus1=b1 bus2=b2", ["line.b"], set()),
        ("new line.c bus1=s bus2=b2 switch=yes", ["line.a"], set()),
        ("new line.c bus1=s bus2=b2 switch=yes", ["line.a", "line.c"], {"b1", "b2"}),
        ("new line.c bus1=b1 bus2=x switch=yes\nnew line.d bus1=x bus2=b2", ["line.a"], {"b1", "b2", "x"}),
        ("new vsource.v bus1=b2 basekv=12.47", ["line.a"], set()),
        ("new line.c bus1=b2 bus2=x\nopen line.c 1", ["line.b"], {"b2"}),
    ],
)
def test_an_event_cuts_off_what_has_no_other_closed_path(tmp_path, lines, elements, dark):
    system = checked(tmp_path, lines, event(*elements))
    assert dark_buses(system) == dark
    assert any("cuts off no load" in note for note in outage_notes(system)) == ("b2" not in dark)


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([event("line.bb")], 'no element "line.bb".*Did you mean "line.b"'),
        ([event("b")], 'Did you mean "line.b"'),
        ([event("load.l")], "does not join two buses"),
        ([event("fuse.f")], 'Name "line.b", which it opens'),
        ([event("line.p1")], 'keeps only some of its phases.*"line.p2", "line.p3"'),
        ([event("line.a", start_hour=22)], "from hour 22 to 25, but the study runs from hour 0 to 24"),
        ([event("line.a", step_minutes=25)], "does not divide"),
        ([event("line.a", step_minutes=120)], "does not divide"),
        ([event("line.a", step_minutes=0.001)], "into 180,000 steps"),
        ([event("line.a", name="Storm"), event("line.b", name="storm")], '2 outages are named "storm"'),
    ],
)
def test_a_bad_event_is_refused(tmp_path, events, message):
    with pytest.raises(InputError, match=message):
        checked(tmp_path, BANK + "new fuse.f line.b", *events)


@pytest.mark.parametrize(("start_hour", "is_noted"), [(4, True), (5, False)])
def test_events_that_overlap_are_said_to_be_studied_alone(tmp_path, start_hour, is_noted):
    system = checked(tmp_path, "", event("line.a"), event("line.b", start_hour=start_hour))
    assert any("studied alone" in note for note in outage_notes(system)) == is_noted


def test_an_event_lies_within_one_weighted_day(tmp_path):
    events = [event("line.a", start_hour=22)]
    system = open_system(scenario(tmp_path, script(), steps=48, outage=events, days={"weights": [0.5, 0.5]}))
    with pytest.raises(InputError, match="its weighted day"):
        check_outages(system)


@pytest.mark.parametrize(("warning", "waits", "prepares"), [(0, 1, 0), (0.25, 0.75, 0.25), (48, 0, 48)])
def test_warning_shortens_the_switching_and_may_precede_the_study(tmp_path, warning, waits, prepares):
    system = checked(tmp_path, "", event("line.b", warning_hours=warning, switching_minutes=60))
    contingency = contingency_of(system, system.spec.outage[0])
    assert (contingency.switching_hours, contingency.warning_hours) == (waits, prepares)


def test_standby_buses_have_the_phases_and_base_that_their_tie_brings(tmp_path):
    lines = """new line.one phases=1 bus1=b1.2 bus2=x.2 enabled=no
    new line.three bus1=y bus2=b2
    new transformer.t buses=[y lv] kvs=[12.47 0.48] conns=[wye delta]
    open line.three 2"""
    standby = checked(tmp_path, lines, event("line.a")).network.standby_buses
    assert {bus.name: (bus.nodes, bus.kv, bus.neutral) for bus in standby.values()} == {
        "x": ((2,), 12.47, 0),
        "y": ((1, 2, 3), 12.47, 0),
        "lv": ((1, 2, 3), 0.48, None),
    }


def test_a_unit_behind_a_tie_idles_whatever_it_is_asked(tmp_path):
    result = cosim.simulate(
        textbook(tmp_path, "battery", reliability=None), controller=lambda _: {"battery": 50}
    )
    assert not result.schedule.kw.any()
    assert not result.summary["followed"]


def test_the_dispatch_leaves_a_unit_behind_a_tie_idle(tmp_path):
    storage = [AMPLE_BATTERY, {"name": "live", "bus": "n2", "kw": 100}]
    tables = {"tariff": {"price": [0.1] * 12 + [0.3] * 12}, "search": {"particles": 4, "iterations": 2}}
    result = cosim.dispatch(
        textbook(tmp_path, "battery", reliability=None, storage=storage, **tables), workers=1
    )
    most_kw = result.schedule.kw.abs().groupby(result.schedule.unit).max()
    assert most_kw["battery"] == 0 < most_kw["live"]


@pytest.mark.parametrize("change", [{"grid_forming": False}, {"mobile": True}, {"candidates": "all"}])
def test_no_other_unit_may_stand_behind_a_tie(tmp_path, change):
    with pytest.raises(InputError, match=r"not energised.*grid_forming"):
        open_system(textbook(tmp_path, "battery", storage=[AMPLE_BATTERY | change]))
