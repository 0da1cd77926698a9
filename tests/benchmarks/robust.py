"""How near a robust schedule comes to the best that any one schedule can do on fresh days."""

from cosim.optimisation.dispatch import best_variant
from cosim.optimisation.robust.schedule import robust_schedule
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from tests import ac_flow
from tests.cases import fixed, on_paper_day

FRESH_DAYS = 1000
WEIGHTED_DAYS = 1024
CASES = (
    (fixed(16, 1000), {"pv_deviation": 0.2, "load_deviation": 0.05}),
    (fixed(27, 985), {"pv_deviation": 0.15, "load_deviation": 0.04}),
    (fixed(9, 2000, hours=4), {"pv_deviation": 0.15, "load_deviation": 0.04}),
    (fixed(14, 1500, hours=4), {"pv_deviation": 0.3, "load_deviation": 0.1}),
    (fixed(7, 2500, hours=4), {"pv_deviation": 0.1, "load_deviation": 0.03}),
)


def robust():
    """A parked unit's mean offset above that of the best schedule on another AC flow: on all days, and on 1,000."""
    for seed, (data, errors) in enumerate(CASES):
        system = open_system(on_paper_day(data, uncertainty=errors | {"seed": seed})).as_given()
        (unit,) = system.spec.storage
        with open_workers(1) as workers:
            tables = [robust_schedule(system, workers).table, best_variant([system], workers).solved[0].table]
        ours, plain = (table.kw[:, 0] for table in tables)

        fitted, fitted_weights = ac_flow.weighted_days(system, WEIGHTED_DAYS, seed=3)
        best = ac_flow.best_kw(fitted, unit, weights=fitted_weights)
        scored, weights = ac_flow.weighted_days(system, 4 * WEIGHTED_DAYS, seed=4)
        on_all = [ac_flow.mean_offset(scored, unit.bus, kw, weights) for kw in (best, ours, plain)]

        days = [drawn_day(system, Stream.TESTING, number) for number in range(FRESH_DAYS)]
        fresh = ac_flow.injected_kva(system.spec, days)
        on_fresh = [
            ac_flow.mean_offset(fresh, unit.bus, kw) for kw in (ac_flow.best_kw(fresh, unit), ours, best)
        ]
        yield {
            "Unit": f"{unit.kw:,.0f} kW for {unit.hours:g} h at {unit.bus}",
            "Errors of PV and load": f"{errors['pv_deviation']:.0%}, {errors['load_deviation']:.0%}",
            "All days: best": f"{on_all[0]:.3g}",
            "Robust": f"{on_all[1] / on_all[0] - 1:+.1%}",
            "Plain": f"{on_all[2] / on_all[0] - 1:+.0%}",
            "1,000 days: best": f"{on_fresh[0]:.3g}",
            "Robust on those": f"{on_fresh[1] / on_fresh[0] - 1:+.1%}",
            "The best for all days on those": f"{on_fresh[2] / on_fresh[0] - 1:+.1%}",
        }
