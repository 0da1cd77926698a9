"""How near `plan` comes to the cheapest plan that holds the band, found without it by bisection."""

import tempfile
from functools import partial

import numpy as np

import cosim
from cosim.optimisation.formulation import formulate
from cosim.optimisation.network_models import linearise
from cosim.simulation.cases import own_cases
from cosim.simulation.system import open_system
from cosim.simulation.yearly_cost import capital
from cosim.workers import open_workers
from tests.cases import drafted, fixed, new_search, public_master, scene1, truck

SEEDS = 5
COSTS = {"storage_per_kw": 400, "storage_per_kwh": 350}
LOWEST_KW = 100
HIGHEST_KW = 3000
# A dispatch that misses by less than this offset is tried again on other seeds.
NARROW_MISS = 1e-4
DISPATCH_SEEDS = 5


def holds(data, units):
    """Whether a dispatch of these units keeps to the band and the limits in OpenDSS, on every day."""
    system = open_system(cosim.build_scenario(data | {"storage": units})).as_given()
    return all(_day_holds(linearise(formulate(system, day))) for day in own_cases(system).members)


def _day_holds(case):
    for seed in range(DISPATCH_SEEDS):
        offset = new_search(case, seed=seed).run().offset
        if not 0 < offset < NARROW_MISS:
            break
    return offset == 0


def price(data, units):
    return capital(cosim.build_scenario(data | {"storage": units})._spec)


def cheapest(data, families, precision=1.001):
    """The least capital that holds, and its units. Each family gives units for a size in kW.

    A family that fails at the best capital so far cannot beat it, and needs no bisection.
    """
    least = np.inf
    best = None
    for units_of in families:
        failed = LOWEST_KW
        held = min(HIGHEST_KW, least / price(data, units_of(1)))
        if not holds(data, units_of(held)):
            continue
        while held > failed * precision:
            middle = np.sqrt(failed * held)
            if holds(data, units_of(middle)):
                held = middle
            else:
                failed = middle
        best = units_of(held)
        least = price(data, best)
    return least, best


def one_unit(bus, hours, kw):
    return [fixed(bus, kw, hours=hours)]


def two_units(buses, share, kw):
    return [fixed(buses[0], share * kw, hours=4), fixed(buses[1], (1 - share) * kw, hours=4)]


def one_truck(bus, stops, kw):
    return [truck(bus, kw, hours=4, stops=stops)]


def _ieee123(master):
    """What `init` drafts, with 2,800 kW of PV at bus 66, and energy at 0.16 in its dear hours and else 0.08."""
    data = drafted(master)
    prices = data["tariff"]["price"]
    data["tariff"]["price"] = [0.16 if price == max(prices) else 0.08 for price in prices]
    data["pv"][0] |= {"bus": "66", "kw": 2800}
    return data | {"costs": COSTS}


def _three_days(data):
    """The day as it is, a lightly loaded one with less sun, and a heavily loaded one."""

    def scaled(profile, factors):
        return np.outer(factors, profile).ravel().tolist()

    return data | {
        "load": {"profile": scaled(data["load"]["profile"], (1, 0.7, 1.05))},
        "pv": [plant | {"profile": scaled(plant["profile"], (1, 0.9, 0.8))} for plant in data["pv"]],
        "days": {"weights": [0.5, 0.25, 0.25]},
    }


def cases():
    """By name: a scenario, the units to plan, and the families that the reference tries."""
    open_unit = {"kw_range": [LOWEST_KW, HIGHEST_KW], "hours": 4}
    found = {}
    if master := public_master("ieee123"):
        data = _ieee123(master)
        # Every bus is tried. Starting at the plant's own saves bisections.
        sites = open_system(cosim.build_scenario(data)).network.sites
        families = [partial(one_unit, bus, 4) for bus in sorted(sites, key=lambda bus: bus != "66")]
        found["IEEE 123, any bus"] = data, [open_unit], families
        families = [partial(one_unit, "66", hours) for hours in np.arange(2, 10.1, 0.25)]
        found["IEEE 123, kW and kWh"] = data, [open_unit | {"bus": "66", "hours": [2, 10]}], families

    data = scene1(costs=COSTS, tariff={"price": 0.1})
    families = [partial(two_units, (14, 31), share) for share in np.arange(0.2, 0.85, 0.025)]
    found["33-bus, two units"] = data, [open_unit | {"bus": bus} for bus in (14, 31)], families

    homes = [8, 14, 30]
    stops = [7, 12, 16, 29, 32]
    families = [partial(one_truck, bus, stops) for bus in homes]
    units = [open_unit | {"mobile": True, "candidates": homes, "stops": stops}]
    found["33-bus, a truck"] = data, units, families

    buses = [6, 7, 8, 9, 10, 12, 26, 28, 30]
    families = [partial(one_unit, bus, 4) for bus in buses]
    units = [open_unit | {"candidates": buses}]
    found["33-bus, three days"] = _three_days(data), units, families
    found["33-bus, export limit"] = data | {"limits": {"export_kw": 1600}}, units, families
    return found


def planned(data, seed):
    """A plan's capital, and whether it keeps to the band and to the limit on export."""
    with tempfile.TemporaryDirectory() as folder:
        summary = cosim.plan(cosim.build_scenario(data), out=folder, seed=seed, workers=1).summary
    within_limit = summary["peak_export_kw"] <= data.get("limits", {}).get("export_kw", np.inf)
    return summary["capital"], summary["voltage_offset"] == 0 and within_limit


def sizing():
    """The capital of `plan` on each seed, over the least that bisection finds to hold the band in OpenDSS."""
    for name, (data, units, families) in cases().items():
        least, best = cheapest(data, families)
        with open_workers() as workers:
            plans = workers.map(partial(planned, data | {"storage": units}), range(SEEDS))
        capitals, held = np.array(plans).T
        above = capitals / least - 1
        yield {
            "Case": name,
            "Cheapest by bisection": ", ".join(
                f"{unit['kw']:,.0f} kW for {unit['hours']:g} h at {unit['bus']}" for unit in best
            ),
            "Seeds": SEEDS,
            "Band held": int(held.sum()),
            "Median above it": f"{np.median(above):+.1%}",
            "Worst": f"{above.max():+.1%}",
        }
