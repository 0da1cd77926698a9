"""Named events, from the scenario to their files. The truth is arithmetic, and stock OpenDSS."""

import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.optimisation.outages import events
from cosim.results.folder import ResultFolder
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.studies.outages.event_result import write_events
from cosim.workers import open_workers
from tests.cluster import cluster
from tests.opendss.small_feeders import scenario
from tests.stock import neutrals_of, stock, voltages_of

QUICK = {"particles": 4, "iterations": 2, "polish": False, "workers": 1}
NEAR_KW = 200
FAR_KW = 150
# The far end is unbalanced, and has a one-phase lateral. The loads' power does not depend on their voltage.
FEEDER = """
new circuit.t basekv=12.47 pu=1.0 bus1=s
new linecode.c nphases=3 r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km normamps=300
new line.a bus1=s bus2=near linecode=c length=3 units=km
new line.b bus1=near bus2=far linecode=c length=3 units=km
new line.c bus1=far.2 bus2=end.2 phases=1 r1=0.5 x1=0.5 length=1 units=km
new load.near bus1=near kv=12.47 kw=200 pf=0.95 numcust=20 vminpu=0.5
new load.far bus1=far kv=12.47 kw=90 pf=0.95 numcust=9 vminpu=0.5
new load.end bus1=end.2 phases=1 kv=7.2 kw=60 pf=0.9 numcust=6 vminpu=0.5
set voltagebases=[12.47]
calcvoltagebases
set tolerance=1e-8
"""
FORMER = {"name": "unit", "bus": "far", "kw": 400, "hours": 2, "grid_forming": True}
TRUCK = FORMER | {"bus": "near", "mobile": True, "kwh_per_km": 2}
WORK = {"name": "work", "elements": ["line.b"], "start_hour": 3, "hours": 2}


def study(folder, *outages, storage=(), steps=24, **tables):
    return scenario(folder, FEEDER, steps, outage=list(outages), storage=list(storage), **tables)


def restored(given):
    """The system, and its events from an idle normal dispatch."""
    system = open_system(given).as_given()
    with open_workers(1) as workers:
        return system, events.restore_events(system, replay(system, idle), workers)


def written(folder, *outages, **tables):
    """The events' results, by name."""
    findings = write_events(*restored(study(folder, *outages, **tables)), folder)
    return {
        entry["outage"]: cosim.load_result(folder / "outages" / entry["folder"])
        for entry in findings.summary["outages"]
    }


def stock_steps(result):
    """Each hour, with stock OpenDSS as `replay.dss` leaves it then."""
    dss = stock()
    dss.Basic.DataPath(str(result.folder))
    head, *blocks = (result.folder / "replay.dss").read_text(encoding="utf-8").split("\n! hour ")
    dss.Text.Commands(head)
    for block in blocks:
        hour, commands = block.split("\n", 1)
        dss.Text.Commands(commands)
        yield float(hour), dss


def formers_power(dss):
    """The kW and kvar of every Vsource but the feeder's own."""
    total = np.zeros(2)
    for name in dss.Vsources.AllNames()[1:]:
        dss.Circuit.SetActiveElement(f"vsource.{name}")
        if dss.CktElement.Enabled():
            total -= dss.CktElement.TotalPowers()[:2]
    return total


def assert_stock_opendss_agrees(result):
    voltages = dict(list(result.voltages.groupby("hour")))
    blocks = result.table("blocks")
    hours = []
    for hour, dss in stock_steps(result):
        hours.append(hour)
        rows = voltages[hour]
        found = voltages_of(dss, zip(rows["bus"], rows["phase"], strict=True), neutrals_of(result))
        assert found == pytest.approx(rows["pu"].fillna(0).to_numpy(), abs=1e-5)
        formers = blocks[blocks["hour"] == hour]["former"]
        rows = result.schedule[(result.schedule["hour"] == hour) & result.schedule["unit"].isin(formers)]
        assert formers_power(dss) == pytest.approx(rows[["kw", "kvar"]].sum().to_numpy(), abs=0.01)
    assert hours == result.steps["hour"].tolist()


def test_with_no_storage_what_is_cut_off_stays_dark_and_is_no_voltage_offset(tmp_path):
    result = written(tmp_path, WORK)["work"]
    found = result.summary["outage"]
    energies = [found[key] for key in ("demand_kwh", "unserved_kwh", "unserved_before_kwh")]
    assert energies == pytest.approx([2 * FAR_KW] * 3)
    assert found["customer_hours"] == 2 * 15
    assert result.steps["hour"].tolist() == [3, 4]
    assert result.summary["voltage_offset"] == 0
    assert result.summary["v_min_pu"] > 0.99
    assert set(result.voltages[result.voltages["pu"].isna()]["bus"]) == {"far", "end"}
    assert "nan" not in (result.folder / "voltages.csv").read_text()
    assert result.table("switching").to_numpy().tolist() == [[3, "line.b", "open"], [5, "line.b", "close"]]


def test_the_loss_of_supply_leaves_no_voltage_to_report(tmp_path):
    summary = written(tmp_path, WORK | {"elements": ["source"]})["work"].summary
    assert summary["outage"]["unserved_kwh"] == pytest.approx(2 * (NEAR_KW + FAR_KW))
    assert (summary["v_min_pu"], summary["voltage_offset"], summary["import_kwh"]) == (None, 0, 0)


def test_a_fixed_unit_holds_its_island_for_as_many_ticks_as_its_charge_lasts(tmp_path):
    result = written(tmp_path, WORK, storage=[FORMER])["work"]
    ticks = (0.5 - 0.2) * 800 * 0.95 // (FAR_KW / 4)
    assert result.summary["outage"]["unserved_kwh"] == pytest.approx(FAR_KW * (2 - ticks / 4))
    assert result.summary["followed"]
    schedule = result.schedule
    assert schedule["soc"].to_numpy() == pytest.approx(0.5 - schedule["kw"].cumsum() / 4 / 0.95 / 800)
    steps = result.steps
    assert (steps["import_kw"] + schedule["kw"]).to_numpy() == pytest.approx(
        steps["load_kw"] + steps["loss_kw"], abs=0.01
    )
    assert_stock_opendss_agrees(result)


def test_a_warned_truck_charges_and_waits_in_place_even_before_the_first_hour(tmp_path):
    result = written(tmp_path, WORK | {"start_hour": 0, "hours": 3, "warning_hours": 72}, storage=[TRUCK])[
        "work"
    ]
    assert result.summary["outage"]["unserved_kwh"] == 0
    assert result.summary["followed"]
    assert -12 < result.summary["first_hour"] < 0
    (trip,) = result.table("itinerary").to_dict("records")
    assert (trip["from"], trip["to"], trip["km"]) == ("near", "far", 3)
    assert trip["connect_hour"] <= 0
    schedule = result.schedule
    on_the_road = schedule["hour"].between(trip["leave_hour"], trip["connect_hour"], inclusive="left")
    assert (schedule["bus"] == "").tolist() == on_the_road.tolist()
    gained_kwh = np.minimum(-schedule["kw"] * 0.95, -schedule["kw"] / 0.95).sum() / 4
    assert 800 * schedule["soc"].iloc[-1] == pytest.approx(400 + gained_kwh - 3 * 2)
    assert_stock_opendss_agrees(result)


def test_more_warning_never_serves_less(tmp_path):
    outages = [
        WORK | {"name": f"{hours}", "hours": 4, "warning_hours": hours} for hours in (0, 0.1, 0.5, 1, 3, 500)
    ]
    _, found = restored(study(tmp_path, *outages, storage=[TRUCK]))
    unserved = np.array([event.restoration.unserved_kwh.sum() for event in found])
    assert np.all(np.diff(unserved) <= 1e-6)
    assert unserved[-1] == pytest.approx(FAR_KW * (4 - 0.7 * 800 * 0.95 // (FAR_KW / 4) / 4))


@pytest.mark.parametrize("master", ["ieee13"], indirect=True)
def test_stock_opendss_repeats_an_island_of_a_public_unbalanced_feeder(master, tmp_path):
    given = {
        "feeder": {"master": master},
        "time": {"steps": 2},
        "storage": [FORMER | {"bus": "675", "kw": 2000}],
        "outage": [{"elements": ["line.671692"], "start_hour": 1, "hours": 0.5, "warning_hours": 0.25}],
    }
    write_events(*restored(cosim.build_scenario(given)), tmp_path)
    result = cosim.load_result(tmp_path / "outages" / "outage1")
    assert result.summary["outage"]["unserved_kwh"] == 0
    assert result.summary["outage"]["demand_kwh"] == pytest.approx(0.5 * (843 + 170), rel=0.01)
    assert_stock_opendss_agrees(result)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"kw": 100, "hours": 20}, "but is rated 100.0 kW"),
        ({"kw": 200, "hours": 20}, "kVA for its worst phase"),
        ({"soc_min": 0.4}, "below its soc_min"),
    ],
)
def test_a_restoration_that_the_unit_cannot_follow_is_listed_and_not_clamped(tmp_path, changes, problem):
    _, found = restored(study(tmp_path, WORK | {"hours": 1}, storage=[FORMER]))
    weaker = open_system(study(tmp_path, WORK, storage=[FORMER | changes])).as_given()
    start = found[0].starts["unit"]._replace(kwh=weaker.spec.storage[0].kwh / 2)
    findings = write_events(weaker, [replace(found[0], starts={"unit": start})], tmp_path)
    result = cosim.load_result(tmp_path / "outages" / "work")
    assert not result.summary["followed"]
    assert problem in " ".join(result.table("problems")["problem"])
    assert result.schedule["kw"].min() > FAR_KW
    assert "does not confirm" in findings.notes[0]


def test_an_event_has_the_loads_of_its_own_day(tmp_path):
    load = {"profile": [1.0] * 24 + [0.5] * 24}
    event = WORK | {"start_hour": 24, "warning_hours": 1}
    for name, days in {"weighted": {"weights": [0.5, 0.5]}, "rolling": {"rolling_after": 1}}.items():
        (tmp_path / name).mkdir()
        result = written(tmp_path / name, event, storage=[FORMER], steps=48, load=load, days=days)["work"]
        supply = result.table("supply").set_index("hour")["demand_kw"]
        assert supply[[23, 24]].tolist() == pytest.approx(
            [FAR_KW / (2 if name == "weighted" else 1), FAR_KW / 2]
        )


def test_times_that_the_step_cannot_give_are_widened_with_a_note(tmp_path):
    summary = written(tmp_path, WORK | {"start_hour": 3.2, "step_minutes": 30})["work"].summary
    assert summary["outage"]["unserved_kwh"] == pytest.approx(2.5 * FAR_KW)
    assert "from hour 3 to 5.5" in summary["notes"][0]


def test_names_stay_text_and_become_distinct_folders_that_windows_takes(tmp_path):
    names = ["storm_", "Storm?", "../up", "con", "=1+1", "007", "NA"]
    given = study(tmp_path, *(WORK | {"name": name, "hours": 1} for name in names))
    result = cosim.outage(given, **QUICK)
    assert result.table("outages")["outage"].tolist() == names
    folders = [entry["folder"] for entry in result.summary["outages"]]
    assert folders == ["storm_", "Storm__2", "_up", "con_2", "_1_1", "007", "NA"]
    assert [cosim.load_result(result.folder / "outages" / each).summary["name"] for each in folders] == names


def test_a_new_result_on_a_calendar_replaces_the_events_of_the_last_one(tmp_path):
    (tmp_path / "model").mkdir()
    out = tmp_path / "out"
    time = {"start": "2025-07-01T06:00:00", "timezone": "America/New_York", "steps": 6}
    cosim.outage(study(tmp_path / "model", WORK | {"name": "old"}, time=time), out=out, **QUICK)
    cosim.outage(study(tmp_path / "model", WORK, time=time), out=out, **QUICK)
    assert [path.name for path in (out / "outages").iterdir()] == ["work"]
    event = ResultFolder(out / "outages" / "work")
    assert {path.name for path in event.folder.iterdir()} == set(event.summary["files"])
    assert event.table("supply")["time"][0] == "2025-07-01 09:00:00-04:00"
    assert tomllib.loads((event.folder / "scenario.toml").read_text())["outage"][0]["name"] == "work"
    assert cosim.outage(event.folder / "scenario.toml", **QUICK).summary["outages"] == [
        event.summary["outage"]
    ]


def test_a_users_own_folder_of_outages_is_refused_before_any_work(tmp_path, monkeypatch):
    (tmp_path / "model").mkdir()
    (tmp_path / "out" / "outages").mkdir(parents=True)
    monkeypatch.setattr(events, "restoring", None)
    with pytest.raises(cosim.InputError, match="outages is not part of an earlier result"):
        cosim.outage(study(tmp_path / "model", WORK), out=tmp_path / "out", **QUICK)


def test_a_cluster_restores_the_events_and_gives_the_local_answer(tmp_path, monkeypatch):
    given = study(tmp_path, WORK, WORK | {"name": "supply", "elements": ["source"]})
    local = cosim.outage(given, **QUICK)
    monkeypatch.setattr(events, "restoring", None)  # so that none can run here
    with cluster(tmp_path, 1) as (address, _):
        remote = cosim.outage(given, scheduler=address, **QUICK)
    pd.testing.assert_frame_equal(remote.table("outages"), local.table("outages"))
