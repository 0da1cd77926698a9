"""Runs the benchmarks named, or all, and prints their tables: python -m tests.benchmarks [NAME ...]"""

import os
import platform
import sys

from cosim.studies.runner import versions
from cosim.workers import one_thread
from tests.benchmarks import (
    accuracy,
    beside,
    demand_charges,
    feeder_controls,
    meters,
    outages,
    policies,
    quality,
    robust,
    scale,
    sizing,
    speed,
    swarms,
)
from tests.benchmarks.measuring import warm_up

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        speed.evaluations,
        speed.whole_dispatch,
        speed.paper,
        speed.first_commands,
        accuracy.model_error,
        quality.random_days,
        sizing.sizing,
        robust.robust,
        policies.policies,
        quality.best_known,
        feeder_controls.feeder_controls,
        feeder_controls.steering,
        quality.polish_alone,
        quality.optimisers,
        swarms.tuning,
        swarms.swarms,
        scale.growth,
        scale.large_dispatch,
        scale.large_plans,
        scale.comparing,
        scale.year,
        scale.rolling,
        outages.failures,
        demand_charges.demand_charges,
        meters.reading_meters,
        meters.metered_year,
        speed.workers,
        beside.beside,
    )
}


def main(names):
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"The benchmarks are: {', '.join(BENCHMARKS)}")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores; {versions()}")
    warm_up()  # or the first process to be measured would hold the compiler's memory
    for name in names or BENCHMARKS:
        print(f"\n## {name}\n\n{BENCHMARKS[name].__doc__}\n")
        count = 0
        with one_thread():
            for count, row in enumerate(BENCHMARKS[name](), 1):
                if count == 1:
                    print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
                print(f"| {' | '.join(map(str, row.values()))} |", flush=True)
        if not count:
            print("Skipped: it needs COSIM_FEEDERS, or for `beside` COSIM_OTHER. See docs/benchmarks.md.")


if __name__ == "__main__":
    main(sys.argv[1:])
