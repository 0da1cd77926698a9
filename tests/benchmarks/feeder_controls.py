"""Dispatch on feeders whose own controls act, against a search that has OpenDSS itself in its loop."""

import time
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import cosim
from cosim.optimisation.dispatch import settings_of, solve
from cosim.simulation.system import open_system
from tests.benchmarks.days import FIRST_TEST_SEED
from tests.best_in_opendss import best_known, plain_run
from tests.cases import DATA, as_drafted, drafted, fixed, linearised, public_master, random_day, scene1

SEEDS = 5
STEERED_DAYS = 8
STEERED_STOPS = 12


class ControlledDay(NamedTuple):
    """A feeder with PV and one parked unit of two hours."""

    feeder: str  # a public one; or, on the 33-bus feeder, "capacitors", "volt_var" or "volt_watt"
    plants: dict  # kW by bus
    bus: str
    kw: float


DAYS = (
    ControlledDay("ieee13", {"675": 8000}, "675", 800),
    ControlledDay("ieee13", {"675": 4000, "611": 900}, "671", 900),
    ControlledDay("ieee37", {"736": 2000}, "736", 500),
    ControlledDay("ieee37", {"741": 2500}, "738", 700),
    ControlledDay("ieee123", {"66": 3500}, "66", 700),
    ControlledDay("ieee123", {"83": 3500}, "76", 900),
    ControlledDay("capacitors", {"9": 3400, "28": 3400}, "16", 700),
    ControlledDay("capacitors", {"17": 2000, "32": 2500}, "31", 900),
    ControlledDay("volt_var", {"9": 4500, "28": 4500}, "14", 500),
    ControlledDay("volt_var", {"18": 3000, "33": 2500}, "17", 700),
    ControlledDay("volt_watt", {"9": 3500, "28": 3500}, "14", 900),
    ControlledDay("volt_watt", {"18": 2500, "33": 2500}, "17", 1000),
)


def scenario_of(day, seed):
    """`day`, with the load and sun of the random day `seed`. None if its feeder is missing."""
    inverter = {}
    if day.feeder == "capacitors":
        data = scene1(feeder={"master": str(DATA / "switched_capacitors" / "master.dss")})
    elif day.feeder in ("volt_var", "volt_watt"):
        data = scene1()
        inverter = {day.feeder: True}
    elif master := public_master(day.feeder):
        drafted = as_drafted(master)
        data = {table: drafted[table] for table in ("format", "feeder", "time", "load", "pv")}
        data["tariff"] = scene1()["tariff"]
    else:
        return None
    data = random_day(data | {"storage": []}, seed, [day.bus])
    sun = data["pv"][0]["profile"]
    plants = [{"bus": bus, "kw": kw, "profile": sun, **inverter} for bus, kw in day.plants.items()]
    return cosim.build_scenario(data | {"pv": plants, "storage": [fixed(day.bus, day.kw)]})


def reported_scenarios():
    """Each of `DAYS` whose feeder is at hand, with its scenario."""
    for number, day in enumerate(DAYS):
        if scenario := scenario_of(day, FIRST_TEST_SEED + number):
            yield day, scenario


def offsets_by_seed(scenario, seeds=SEEDS, **changes):
    """Those of the default dispatch, or of one with some settings changed, in OpenDSS."""
    case = linearised(scenario)
    system = case.formulation.system
    settings = replace(settings_of(system), **changes)
    return [solve(case, system.spec.storage, replace(settings, seed=seed)).offset for seed in range(seeds)]


def feeder_controls():
    """Each seed's offset over the best known: the least of the seeds' and of the reference's."""
    for day, scenario in reported_scenarios():
        reference = best_known(scenario)
        idle = plain_run(open_system(scenario).as_given(), np.zeros(len(reference.kw)))
        offsets = offsets_by_seed(scenario)
        held = offsets_by_seed(scenario, tap_sequences=False)
        best = min(reference.offset, *offsets, *held)
        yield {
            "Feeder": day.feeder,
            "PV, kW": ", ".join(f"{kw:,} at {bus}" for bus, kw in day.plants.items()),
            "Unit, kW": f"{day.kw:,} at {day.bus}",
            "Idle": f"{idle.offset:.4g}",
            "Reference": f"{reference.offset:.4g}",
            "Reference over the best known": f"{reference.offset / best:.3f}",
            "Median seed": f"{np.median(offsets) / best:.3f}",
            "Worst seed": f"{max(offsets) / best:.3f}",
            "Worst with no search over tap sequences": f"{max(held) / best:.3f}",
        }


def _large_day(master, number):
    """The draft's units on a random day. Every second day has reactive power, and every fourth curtailment."""
    data = drafted(master, 2)
    rng = np.random.default_rng(FIRST_TEST_SEED + number)
    load = np.roll(data["load"]["profile"], rng.integers(-1, 2)) * rng.uniform(0.85, 1.1)
    data["load"] = {"profile": (load * rng.normal(1, 0.03, len(load))).tolist()}
    (plant,) = data["pv"]
    sun = np.array(plant["profile"]) * rng.uniform(0.8, 1, len(load))
    data["pv"] = [
        plant
        | {"kw": plant["kw"] * rng.uniform(0.65, 1.1), "profile": sun.tolist(), "curtail": number % 4 == 2}
    ]
    at_bus, on_truck = (unit | {"reactive": number % 2 == 1} for unit in data["storage"])
    sites = open_system(cosim.build_scenario(data)).network.sites
    stops = dict.fromkeys([at_bus["bus"], on_truck["bus"], *rng.choice(list(sites), STEERED_STOPS).tolist()])
    return data | {"storage": [at_bus, on_truck | {"stops": list(stops)}]}


def steering(feeder="ieee8500"):
    """The search with steered replays, beside the one that replays each proposal as it stands."""
    master = public_master(feeder)
    for number in range(STEERED_DAYS if master else 0):
        data = _large_day(master, number)
        case = linearised(cosim.build_scenario(data))
        system = case.formulation.system

        def timed(case=case, system=system):
            started = time.process_time()
            return solve(case, system.spec.storage, settings_of(system)).offset, time.process_time() - started

        offset, seconds = timed()
        with patch("cosim.optimisation.network_models.needs_steering", return_value=False):
            plain_offset, plain_seconds = timed()
        also = "reactive power" if data["storage"][0]["reactive"] else ""
        yield {
            "Day": number + 1,
            "Also has": "curtailment" if data["pv"][0]["curtail"] else also,
            "Idle": f"{case.surrogate.base_case.offsets(case.surrogate.limits).sum():.3g}",
            "Steered": f"{offset:.3g}",
            "Over the search with no steering": f"{offset / plain_offset:.2f}",
            "Its time over that": f"{seconds / plain_seconds:.2f}",
        }
