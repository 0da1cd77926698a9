"""Small radial feeders with failure rates, whose reliability is known from elsewhere."""

import numpy as np

import cosim
from cosim.optimisation.outages.year import year_of_failures
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from tests.stock import stock

KV = 33
ONE_HOUR = {"time": {"steps": 1}}
HEAD = [
    "clear",
    f"new circuit.c basekv={KV} bus1=m0 r1=0 x1=0.01 r0=0 x0=0.01",
    "new linecode.c nphases=3 r1=0.01 x1=0.02 r0=0.03 x0=0.06 c1=0 c0=0 units=km normamps=2000",
]
TAIL = [f"set voltagebases=[{KV}]", "calcvoltagebases"]
NEVER_TRIPS = {
    "fuse": "ratedcurrent=5000",
    "recloser": "phasetrip=5000 groundtrip=5000",
    "relay": "phasetrip=5000 groundtrip=5000",
}


def line(name, start, end, km=1.0, per_km=0.0, repair_hours=1.0, permanent_percent=100):
    return (
        f"new line.{name} bus1={start} bus2={end} linecode=c length={km} units=km "
        f"faultrate={per_km} pctperm={permanent_percent} repair={repair_hours}"
    )


def switch(name, start, end):
    return (
        f"new line.{name} bus1={start} bus2={end} switch=yes r1=0.001 x1=0.001 r0=0.001 x0=0.001 faultrate=0"
    )


def load(bus, kw, customers):
    return f"new load.{bus} bus1={bus} kv={KV} kw={kw} pf=1 numcust={customers}"


def device(kind, on_line):
    return f"new {kind}.{on_line} monitoredobj=line.{on_line} monitoredterm=1 {NEVER_TRIPS[kind]}"


def written(folder, commands):
    master = folder / "master.dss"
    master.write_text("\n".join([*HEAD, *commands, *TAIL]) + "\n", encoding="utf-8")
    return master


def textbook(has_fuses=False, has_switches=False, has_tie=False):
    """The radial feeder of Billinton and Allan. Behind its tie lies the bus "far"."""
    commands = []
    sections = zip((2, 1, 3, 2), (1, 3, 2, 1), (5000, 4000, 3000, 2000), (1000, 800, 700, 500), strict=True)
    for k, (main_km, lateral_km, kw, customers) in enumerate(sections, 1):
        start = f"m{k - 1}"
        if has_switches and k > 1:
            commands.append(switch(f"switch{k}", start, f"s{k}"))
            start = f"s{k}"
        commands.append(line(f"main{k}", start, f"m{k}", main_km, 0.1, 4))
        commands.append(line(f"lateral{k}", f"m{k}", f"p{k}", lateral_km, 0.2, 2))
        commands.append(load(f"p{k}", kw, customers))
        if has_fuses:
            commands.append(device("fuse", f"lateral{k}"))
    commands.append(device("relay", "main1"))
    if has_tie:
        commands += [switch("tie", "m4", "far"), "open line.tie 1"]
    return commands


def random_radial(seed, buses=12):
    """A tree behind a relay, with fuses and reclosers on some lines, and a load at every bus."""
    rng = np.random.default_rng(seed)
    commands = []
    for k in range(1, buses + 1):
        parent = rng.integers(1, k) if k > 1 else 0
        km, per_km, repair_hours = rng.uniform([0.2, 0.02, 0.5], [3, 0.3, 6]).round(2)
        commands.append(line(f"l{k}", f"m{parent}", f"m{k}", km, per_km, repair_hours, rng.integers(20, 101)))
        commands.append(load(f"m{k}", rng.integers(10, 300), rng.integers(1, 200)))
        if k == 1 or rng.random() < 0.4:
            commands.append(device("relay" if k == 1 else rng.choice(["fuse", "recloser"]), f"l{k}"))
    return commands


def relcalc(master, first_line):
    """SAIFI and SAIDI from OpenDSS's own calculation."""
    dss = stock(master)
    dss.Text.Commands(f"new energymeter.head element=line.{first_line}\nsolve\nrelcalc")
    dss.Meters.First()
    return dss.Meters.SAIFI(), dss.Meters.SAIDI()


def scenario_of(master, **tables):
    """One hour, unless `tables` say otherwise."""
    return cosim.build_scenario({"feeder": {"master": master}, "reliability": {}} | ONE_HOUR | tables)


def year_of(master, policy=idle, workers=1, **tables):
    system = open_system(scenario_of(master, **tables)).as_given()
    with open_workers(workers) as pool:
        return year_of_failures(system, replay(system, policy), pool)
