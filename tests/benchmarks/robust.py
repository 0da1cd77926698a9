"""How near a robust schedule comes to the best that any one schedule can do on fresh days."""

from cosim.optimisation.dispatch import best_variant
from cosim.optimisation.robust.schedule import robust_schedule
from cosim.simulation.cases import Stream, drawn_day
from cosim.simulation.system import open_system
from cosim.workers import open_workers
from tests import ac_flow
from tests.cases import fixed, on_paper_day

FRESH_DAYS = 1000
CASES = (
    (fixed(16, 1000), {"pv_deviation": 0.2, "load_deviation": 0.05}),
    (fixed(27, 985), {"pv_deviation": 0.15, "load_deviation": 0.04}),
    (fixed(9, 2000, hours=4), {"pv_deviation": 0.15, "load_deviation": 0.04}),
    (fixed(14, 1500, hours=4), {"pv_deviation": 0.3, "load_deviation": 0.1}),
    (fixed(7, 2500, hours=4), {"pv_deviation": 0.1, "load_deviation": 0.03}),
)


def robust():
    """A parked unit's mean offset on fresh days, against the best schedule for those very days on another AC flow."""
    for seed, (data, errors) in enumerate(CASES):
        system = open_system(on_paper_day(data, uncertainty=errors | {"seed": seed})).as_given()
        (unit,) = system.spec.storage
        injected, other_days = (
            ac_flow.injected_kva(system.spec, [drawn_day(system, stream, k) for k in range(FRESH_DAYS)])
            for stream in (Stream.TESTING, Stream.CHECKING)
        )
        with open_workers(1) as workers:
            tables = [robust_schedule(system, workers).table, best_variant([system], workers).solved[0].table]
        schedules = [ac_flow.best_kw(days, unit) for days in (injected, other_days)]
        schedules += [table.kw[:, 0] for table in tables]
        best, other, ours, plain = (
            ac_flow.hourly_offsets(injected, unit.bus, kw).sum(axis=0).mean() for kw in schedules
        )
        yield {
            "Unit": f"{unit.kw:,.0f} kW for {unit.hours:g} h at {unit.bus}",
            "Errors of PV and load": f"{errors['pv_deviation']:.0%}, {errors['load_deviation']:.0%}",
            "Best mean offset": f"{best:.3g}",
            "Robust, above it": f"{ours / best - 1:+.1%}",
            "Best for other days, above it": f"{other / best - 1:+.1%}",
            "Plain, above it": f"{plain / best - 1:+.0%}",
        }
