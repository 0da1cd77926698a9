"""Scenarios and feeders that tests and benchmarks share."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import cosim
from cosim.optimisation.dispatch import settings_of
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.simulation.system import open_system
from cosim.studies.init import draft, rounded

DATA = Path(__file__).parent / "data"
PUBLIC_FEEDERS = {
    "ieee13": "IEEETestCases/13Bus/IEEE13Nodeckt.dss",
    "ieee37": "IEEETestCases/37Bus/ieee37.dss",
    "ieee123": "IEEETestCases/123Bus/IEEE123Master.dss",
    "ieee8500": "IEEETestCases/8500-Node/Master.dss",
    "ckt5": "EPRITestCircuits/ckt5/Master_ckt5.dss",
}


def public_master(name):
    """The master script, or None unless COSIM_FEEDERS names the Version8/Distrib folder of electricdss-tst."""
    folder = os.environ.get("COSIM_FEEDERS")
    return Path(folder, PUBLIC_FEEDERS[name]).resolve() if folder else None


def fixed(bus, kw, **more):
    return {"bus": bus, "kw": kw, **more}


def truck(bus, kw, **more):
    return {"bus": bus, "kw": kw, "mobile": True, **more}


# Found by dynamic programming on an AC power flow independent of OpenDSS, then a continuous descent.
BEST_KNOWN = {
    "paper's scene 2": ([fixed(27, 984.9)], 0.078679),
    "best single unit": ([fixed(16, 1000)], 0.047724),
    "paper's scene 3, parked": ([fixed(29, 733.9), fixed(22, 609.6)], 0.105429),
    "paper's scene 3, moving": ([fixed(29, 733.9), truck(22, 609.6)], 0.001718),
    "two large units": ([fixed(14, 1000), fixed(31, 900)], 0.0),
}


def scene1(**changes):
    """The paper's day with no storage, as a dict, with some tables replaced."""
    return cosim.load_scenario("scene1").to_dict() | changes


def in_six_steps(data):
    """An hourly day's scenario with only every fourth hour, for tests that do not depend on its shape."""
    return data | {
        "time": {"step_minutes": 240},
        "load": data["load"] | {"profile": data["load"]["profile"][::4]},
        "tariff": data["tariff"] | {"price": data["tariff"]["price"][::4]},
        "pv": [plant | {"profile": plant["profile"][::4]} for plant in data["pv"]],
    }


def on_paper_day(*units, **changes):
    return cosim.build_scenario(scene1(storage=list(units), **changes))


@cache
def _drafted(master):
    return draft(str(master), Path(master.anchor, "scenario.toml"))


def as_drafted(master, pv_scale=1.0):
    """What `cosim init` writes for a feeder, as a dict, cut to its first day."""
    import tomllib

    data = tomllib.loads(_drafted(master).scenario)
    data["feeder"]["master"] = str(master)
    data["time"].pop("steps", None)
    data["pv"][0]["kw"] *= pv_scale
    return data


def drafted(master, pv_scale=1.0):
    """The draft's day, plant and buses, for the paper's question: two units that must be bought, at its prices."""
    data = as_drafted(master, pv_scale)

    def sizes(kw, least, most):
        kw, least, most = (rounded(share * _drafted(master).size_kw) for share in (kw, least, most))
        return {"kw": kw, "kw_range": [least, most], "candidates": "all"}

    at_bus, on_truck = data["storage"]
    return {table: data[table] for table in ("format", "feeder", "time", "load", "pv")} | {
        "tariff": {"price": scene1()["tariff"]["price"]},
        "storage": [
            {"name": "fixed", "bus": at_bus["bus"], **sizes(0.15, 0.1, 0.25)},
            {"name": "truck", "mobile": True, "bus": on_truck["bus"], **sizes(0.1, 0.05, 0.15)},
        ],
    }


def linearised(scenario, **search):
    """A scenario's whole horizon, ready to be searched."""
    system = open_system(scenario, **search).as_given()
    return linearise(formulate(system, system.horizon))


def lower_layer(scenario, **search):
    """A search for a scenario's schedule that has yet to run, and its linearised case."""
    case = linearised(scenario, **search)
    return new_search(case), case


def new_search(case, **settings):
    """Another search of a linearised case, with some settings changed."""
    system = case.formulation.system
    return case.search(system.spec.storage, replace(settings_of(system), **settings))


def random_day(data, seed, sites):
    """`data` on another day, with its PV and storage on other buses and at other sizes."""
    rng = np.random.default_rng(seed)

    def varied(profile, noise):
        shifted = np.roll(profile, rng.integers(-1, 2)) * rng.uniform(0.85, 1.1)
        return shifted * (1 + noise * rng.standard_normal(len(profile)))

    def moved(item):
        return {**item, "bus": str(rng.choice(sites)), "kw": round(item["kw"] * rng.uniform(0.6, 1.2), 1)}

    sun = np.clip(varied(data["pv"][0]["profile"], 0.06), 0, 1)
    return data | {
        "load": {"profile": varied(load, 0.03)} if (load := data["load"].get("profile")) else {},
        "pv": [{**moved(plant), "profile": sun} for plant in data["pv"]],
        "storage": [moved(unit) for unit in data["storage"]],
    }
