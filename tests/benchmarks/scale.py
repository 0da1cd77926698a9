"""Time and memory against nodes, steps and units. Each figure comes from a process of its own."""

import tempfile
import time
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np

import cosim
from cosim.optimisation.dispatch import solve
from cosim.optimisation.rolling import RollingHorizon
from cosim.simulation.metrics import figures_of
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.workers import one_thread
from tests.benchmarks.measuring import clocks, isolated, side_by_side
from tests.cases import as_drafted, drafted, fixed, lower_layer, public_master, scene1, truck
from tests.stock import stock

PLAN_CORES = 2
EVENING = slice(17, 22)  # the hours
HEAVY_EVENING = 1.4  # times the draft's load, which makes the evening the day's peak
SEASONS_FIRST_DAYS = (14, 104, 195, 287)  # the middle of January, April, July and October
PLAIN_HOUR_TURNS = 2
YEAR_STEPS = 8760
YEAR_TURNS = {"ieee123": 3, "ckt5": 2}
SPARE_OFFERS = [  # of the kinds that a draft leaves out where the feeder has no use for them
    {"kind": "transformer", "kva": [300, 500], "price": 12300, "price_per_kva": 16.6},
    {"kind": "settings", "price": 500},
    {"kind": "volt_var", "price": 500},
    {"kind": "curtail"},
]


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
    lower_layer(cosim.build_scenario(data))[0].run()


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
        system = open_system(cosim.build_scenario(data))
        spent, peak = isolated(_dispatch, data)
        sizes = {
            "Nodes": f"{len(system.network.points):,}",
            "Steps": system.spec.steps,
            "Units": len(data["storage"]),
        }
        yield {"Feeder": name, **sizes, "Seconds": f"{spent:.2f}", "Peak MiB": f"{peak:.0f}"}


def _plan(data, folder):
    cosim.plan(cosim.build_scenario(data), out=folder, workers=PLAN_CORES)


def _timed_plan(data):
    """Its seconds, its peak MiB and its summary."""
    with tempfile.TemporaryDirectory() as folder:
        return *isolated(_plan, data, folder), cosim.load_result(folder).summary


def _core_seconds(work, *arguments):
    started = time.process_time()
    work(*arguments)
    return time.process_time() - started


def _plain_step_seconds(master):
    """One hourly step of the bare loop on this feeder, without the time to read its scripts."""
    loads = scene1()["load"]["profile"] * 3
    times = side_by_side(2, steps=partial(_bare_loop, master, loads), reading=partial(_bare_loop, master, []))
    return (times["steps"] - times["reading"]) / len(loads)


def _with_heavy_evening(data):
    profile = np.array(data["load"]["profile"])
    profile[EVENING] *= HEAVY_EVENING
    return data | {"load": {"profile": profile.tolist()}}


def large_dispatch(feeders=("ieee8500",)):
    """A whole `dispatch` of two units on one core, with no page, in plain steps of the same feeder."""
    for name, master in _masters(*feeders).items():
        data = drafted(master, 2)
        loads = scene1()["load"]["profile"] * 3
        with_reading = _core_seconds(_bare_loop, master, loads)
        step_seconds = (with_reading - _core_seconds(_bare_loop, master, [])) / len(loads)
        for day, day_data in {"the draft's": data, "heavy evening": _with_heavy_evening(data)}.items():
            scenario = cosim.build_scenario(day_data)
            started = time.process_time()
            summary = cosim.dispatch(scenario, workers=1).summary
            spent = time.process_time() - started
            yield {
                "Feeder": name,
                "Day": day,
                "Plain step, ms": f"{1000 * step_seconds:.3g}",
                "The dispatch, in plain steps": f"{spent / step_seconds:,.0f}",
                "Offset": f"{summary['voltage_offset']:.4f}",
            }


def large_plans(feeders=("ieee8500", "ckt5")):
    """A full `plan`, in the plain steps of the same feeder that as many cores could solve in that time."""
    for name, master in _masters(*feeders).items():
        step_seconds = _plain_step_seconds(master)
        spent, peak, summary = _timed_plan(drafted(master, 2))
        yield {
            "Feeder": name,
            f"Seconds on {PLAN_CORES} cores": f"{spent:.0f}",
            "Its plain step on one, ms": f"{1000 * step_seconds:.3g}",
            "By the clock, in plain steps": f"{spent / step_seconds:,.0f}",
            "Core-seconds, in plain steps": f"{PLAN_CORES * spent / step_seconds:,.0f}",
            "Peak MiB": f"{peak:.0f}",
            "Offset": f"{summary['voltage_offset']:.4g}",
            "With no storage": f"{summary['before']['voltage_offset']:.4g}",
        }


def comparing(feeders=("ieee123",)):
    """A `compare` with all seven kinds of upgrade on offer, against a `plan` of the same scenario."""
    for name, master in _masters(*feeders).items():
        data = as_drafted(master, 2)
        drafted_kinds = {offer["kind"] for offer in data["upgrade"]}
        data["upgrade"] += [offer for offer in SPARE_OFFERS if offer["kind"] not in drafted_kinds]
        plan_seconds, _, _ = _timed_plan(data)
        compare_seconds, peak = isolated(_compare, data)
        yield {
            "Feeder": name,
            "Kinds of upgrade": len({offer["kind"] for offer in data["upgrade"]}),
            "plan, s": f"{plan_seconds:.0f}",
            "compare, s": f"{compare_seconds:.0f}",
            "Ratio": f"{compare_seconds / plan_seconds:.2f}",
            "Peak MiB": f"{peak:.0f}",
        }


def _compare(data):
    with tempfile.TemporaryDirectory() as folder:
        cosim.compare(cosim.build_scenario(data), out=folder, workers=PLAN_CORES)


def _year_of(master, steps):
    """ckt5 has yearly shapes of its own; IEEE 123 gets the study day's load again and again."""
    loads = [1.0] * steps if "ckt5" in master.name else np.resize(scene1()["load"]["profile"], steps).tolist()
    data = {"feeder": {"master": master}, "time": {"steps": steps}}
    return cosim.build_scenario(data if "ckt5" in master.name else data | {"load": {"profile": loads}}), loads


def _simulate(scenario):
    with tempfile.TemporaryDirectory() as folder:
        cosim.simulate(scenario, out=folder)


def year(feeders=("ieee123", "ckt5")):
    """A year's `simulate` with all its files and the report, against a bare loop."""
    for name, master in _masters(*feeders).items():
        scenario, loads = _year_of(master, YEAR_STEPS)
        tenth, _ = _year_of(master, YEAR_STEPS // 10)
        works = [partial(_bare_loop, master, loads), partial(_simulate, scenario)]
        turns = [[clocks(work) for work in works] for _ in range(YEAR_TURNS[name])]
        bare, whole = np.min(turns, axis=0)
        by_clock, by_cores, by_main_thread = whole / bare
        _, peak = isolated(_simulate, scenario)
        _, small_peak = isolated(_simulate, tenth)
        yield {
            "Feeder": name,
            "Bare loop, core-seconds": f"{bare[1]:.1f}",
            "`simulate` over it, by the clock": f"{by_clock:.2f}",
            "In core-seconds": f"{by_cores:.2f}",
            "Those of the main thread": f"{by_main_thread:.2f}",
            "Peak MiB": f"{peak:.0f}",
            "With a tenth of the steps": f"{small_peak:.0f}",
        }


def _sized_year():
    data = cosim.load_scenario("year").to_dict()
    data["storage"] = [fixed(14, 1000), truck(2, 900, stops=data["storage"][1]["stops"])]
    return open_system(cosim.build_scenario(data))


def _solve_in_full(case, settings, idle_point, starts, spot_check):
    return solve(case, case.formulation.system.spec.storage, settings, idle_point=idle_point)


def _roll(system, with_shortcuts=True):
    """Core-seconds and figures. With no shortcuts, each step is linearised and each window has the whole polish."""
    with ExitStack() as stack:
        if not with_shortcuts:
            stack.enter_context(patch("cosim.optimisation.rolling.solve_window", _solve_in_full))
            stack.enter_context(patch("cosim.optimisation.windows.models.KnownSteps", lambda: None))
        started = time.process_time()
        series = replay(system, RollingHorizon(system))
        return time.process_time() - started, figures_of(system.spec, series)


def _plain_hour(system):
    """In core-seconds, from one bare loop over the year's loads."""
    return (
        _core_seconds(_bare_loop, system.network.script.sources[0], system.horizon.load) / system.spec.steps
    )


def rolling(days=7, first_days=SEASONS_FIRST_DAYS, whole_year=True):
    """The example year with a fixed unit and a truck, and a week of each season with and without the shortcuts."""
    system = _sized_year()
    _roll(system.within(system.horizon[:48]))  # loads the kernels
    parts = {
        f"{first + 1} to {first + days}": system.within(system.horizon[24 * first : 24 * (first + days)])
        for first in first_days
    }
    with one_thread():
        for name, part in (parts | {"all": system} if whole_year else parts).items():
            # The machine's speed drifts, so the bare loop runs just before and just after.
            before = [_plain_hour(system) for _ in range(PLAIN_HOUR_TURNS)]
            spent, figures = _roll(part)
            plain_hour = np.median([*before, *(_plain_hour(system) for _ in range(PLAIN_HOUR_TURNS))])
            row = {
                "Days": name,
                "Plain hour, ms": f"{1000 * plain_hour:.3f}",
                "Plain hours, for 365 days": f"{spent / plain_hour * 8760 / part.spec.steps:,.0f}",
                "Offset": f"{figures['voltage_offset']:.6f}",
                "Time over that with no shortcuts": "",
                "Offset with none": "",
                "Cost over that with none": "",
            }
            if part is not system:
                spent_in_full, in_full = _roll(part, with_shortcuts=False)
                row["Time over that with no shortcuts"] = f"{spent / spent_in_full:.2f}"
                row["Offset with none"] = f"{in_full['voltage_offset']:.6f}"
                row["Cost over that with none"] = f"{figures['cost']['total'] / in_full['cost']['total']:.5f}"
            yield row
