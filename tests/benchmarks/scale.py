"""Time and memory against nodes, steps and units. Each figure comes from a process of its own."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import cosim
from cosim.studies.grid import Grid, settings_of
from cosim.studies.recording import idle, record
from cosim.studies.rolling import Rolling
from cosim.studies.solving import solve
from cosim.studies.study import open_study
from tests.benchmarks.measuring import isolated, seconds, side_by_side
from tests.cases import dispatcher, drafted, fixed, public_master, scene1, truck
from tests.stock import stock


def _masters(*names):
    return {name: master for name in names if (master := public_master(name))}


def _bare_loop(master, loads):
    """Stock OpenDSS, with the controls acting: set the load, solve, read the voltages."""
    dss = stock(master)
    dss.Text.Commands("set maxiterations=100 maxcontroliter=200\nset mode=yearly number=1 stepsize=1h")
    dss.Text.Command("batchedit energymeter..* enabled=no")  # as in a study: they would only slow the loop
    for load in loads:
        dss.Solution.LoadMult(load)
        dss.Solution.Solve()
        dss.Circuit.AllBusMagPu()


def _repeated(data, days):
    for table, key in [
        (data["load"], "profile"),
        (data["tariff"], "price"),
        *((plant, "profile") for plant in data["pv"]),
    ]:
        table[key] = table[key] * days
    return data | {"days": {"rolling_after": days}}


def _dispatch(data):
    dispatcher(cosim.build_scenario(data))[0].run()


def growth():
    """One dispatch, model included."""
    pair = [fixed(29, 700), truck(22, 600)]
    six = [fixed(bus, 250) for bus in (14, 18, 29)] + [truck(bus, 200) for bus in (9, 22, 33)]
    cases = [
        ("33-bus", _repeated(scene1(storage=units), days))
        for units, days in [(pair[:1], 1), (pair, 1), (six, 1), (pair, 10)]
    ]
    cases += [(name, drafted(master, 2)) for name, master in _masters("ieee123", "ckt5", "ieee8500").items()]
    for name, data in cases:
        study = open_study(cosim.build_scenario(data))
        spent, peak = isolated(_dispatch, data)
        sizes = {
            "Nodes": f"{len(study.network.points):,}",
            "Steps": study.spec.steps,
            "Units": len(data["storage"]),
        }
        yield {"Feeder": name, **sizes, "Seconds": f"{spent:.2f}", "Peak MiB": f"{peak:.0f}"}


def _plan(data):
    with tempfile.TemporaryDirectory() as folder:
        summary = cosim.plan(cosim.build_scenario(data), out=folder).summary
    assert summary["voltage_offset"] < summary["before"]["voltage_offset"]


def large_plans():
    """A full `plan` of what `init` drafts, with twice the PV, in plain hourly steps of IEEE 8500."""
    masters, day = _masters("ieee8500", "ckt5"), scene1()["load"]["profile"]
    for name, master in masters.items():
        step = (
            seconds(_bare_loop, masters["ieee8500"], day * 3) - seconds(_bare_loop, masters["ieee8500"], [])
        ) / 72
        spent, peak = isolated(_plan, drafted(master, 2))
        figures = {"Plain step, ms": f"{1000 * step:.0f}", "In plain steps": f"{spent / step:,.0f}"}
        yield {"Feeder": name, "Seconds": f"{spent:.0f}", **figures, "Peak MiB": f"{peak:.0f}"}


def _year_of(master, steps):
    """ckt5 has yearly shapes of its own; IEEE 123 gets the study day's load again and again."""
    loads = [1.0] * steps if "ckt5" in master.name else np.resize(scene1()["load"]["profile"], steps).tolist()
    data = {"feeder": {"master": master}, "time": {"steps": steps}}
    return cosim.build_scenario(data if "ckt5" in master.name else data | {"load": {"profile": loads}}), loads


def _step_through(scenario):
    with tempfile.TemporaryDirectory() as folder:
        record(open_study(scenario), idle, Path(folder))


def _simulate(scenario):
    with tempfile.TemporaryDirectory() as folder:
        cosim.simulate(scenario, out=folder)


def year():
    """`simulate` over 8,760 hours, against a bare loop."""
    for name, master in _masters("ieee123", "ckt5").items():
        (scenario, loads), tenth = _year_of(master, 8760), _year_of(master, 876)[0]
        works = {"bare": partial(_bare_loop, master, loads), "stepping": partial(_step_through, scenario)}
        times = side_by_side(3 if name == "ieee123" else 1, **works)
        (spent, peak), (_, small_peak) = isolated(_simulate, scenario), isolated(_simulate, tenth)
        yield {
            "Feeder": name,
            "Bare loop, s": f"{times['bare']:.1f}",
            "Stepping and streaming": f"{times['stepping'] / times['bare']:.2f}",
            "With all files and the report": f"{spent / times['bare']:.2f}",
            "Peak MiB, 876 steps": f"{small_peak:.0f}",
            "8,760 steps": f"{peak:.0f}",
        }


def _sized_year(days):
    data = cosim.load_scenario("year").to_dict()
    data["storage"] = [fixed(14, 1000), truck(2, 900, stops=data["storage"][1]["stops"])]
    study = open_study(cosim.build_scenario(data))
    return study.within(study.timeline[: 24 * days])


def _roll(days):
    study = _sized_year(days)
    with tempfile.TemporaryDirectory() as folder:
        record(study, Rolling(study), Path(folder))


def _single_days(stride):
    study = _sized_year(365)
    for day in range(0, 365, stride):
        solve(Grid(study, study.timeline[24 * day : 24 * day + 24]), study.spec.storage, settings_of(study))


def rolling():
    """The example year with a fixed unit and a truck. Every fifth day is timed alone, for the 365 single days."""
    (whole, peak), (_, small_peak), (singles, _) = (
        isolated(_roll, 365),
        isolated(_roll, 36),
        isolated(_single_days, 5),
    )
    yield {
        "Rolling, s": f"{whole:.0f}",
        "365 single days, s": f"{5 * singles:.0f}",
        "Ratio": f"{whole / (5 * singles):.2f}",
        "Peak MiB, 36 days": f"{small_peak:.0f}",
        "365 days": f"{peak:.0f}",
    }
