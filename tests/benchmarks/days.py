"""The random days that the benchmarks share: PV, a fixed unit and a truck, on random buses at random sizes."""

import cosim
from cosim.simulation.system import open_system
from tests.cases import drafted, fixed, public_master, random_day, scene1, truck

# Constants are chosen on the days from the first seed on, and every comparison is made on those from the second.
FIRST_TUNING_SEED = 1000
FIRST_TEST_SEED = 2000


def random_days_on(feeder, count, first_seed=FIRST_TEST_SEED):
    """`count` scenarios as dicts, on "33-bus" or a public feeder. There are none if that feeder is missing."""
    if feeder == "33-bus":
        data = scene1(storage=[fixed(2, 800), truck(2, 700)])
    elif master := public_master(feeder):
        data = drafted(master, pv_scale=2)
    else:
        return []
    sites = open_system(cosim.build_scenario(data)).network.sites
    return [random_day(data, seed, sites) for seed in range(first_seed, first_seed + count)]


def idle_offset(search):
    """The offset in OpenDSS of a lower_layer's day with no storage."""
    return float(search.surrogate.base_case.offsets(search.surrogate.limits).sum())
