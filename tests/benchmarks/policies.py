"""How near the policies without foresight come to it."""

import cosim
from cosim.optimisation.dispatch import best_variant
from cosim.simulation.system import open_system
from cosim.studies.risk import FORESIGHT, prepare, try_fresh_days
from cosim.workers import open_workers
from tests.cases import fixed

# Each is just large enough for foresight to hold the band on about 95 days in 100.
CASES = {
    "Two units of 1,300 kW": [fixed(14, 1300), fixed(31, 1300)],
    "One of 1,050 kW, reactive": [fixed(12, 1050, reactive=True)],
    "Two of 400 kW, reactive": [fixed(14, 400, reactive=True), fixed(31, 400, reactive=True)],
}


def policies():
    """The fresh days of the uncertainty example on which each strategy holds the band; its mean offset; its cost."""
    example = cosim.load_scenario("uncertainty").to_dict()
    errors = {key: example["uncertainty"][key] for key in ("pv_deviation", "load_deviation", "test_draws")}
    with open_workers(1) as workers:
        for name, units in CASES.items():
            scenario = cosim.build_scenario(example | {"storage": units, "uncertainty": errors})
            system = open_system(scenario).as_given()
            strategies, _ = prepare(system, best_variant([system], workers).solved[0], workers)
            days = try_fresh_days(system, strategies, workers)
            least_cost = days.loc[days["strategy"] == FORESIGHT, "cost"].mean()
            yield {"Storage": name} | {
                strategy: f"{(own['offset'] == 0).mean():.0%}; {own['offset'].mean():.4f}; "
                f"{own['cost'].mean() / least_cost - 1:+.1%}"
                for strategy, own in days.groupby("strategy", sort=False)
            }
