"""`hosting`: the largest PV that keeps every bus at or below its upper limit, and any other limit that is set."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.optimisation.hosting.capacity import Capacity, alone_at, hosting_capacity
from cosim.optimisation.hosting.trials import scaled
from cosim.optimisation.trucks.stops import with_chosen_stops
from cosim.simulation.policies import following, idle
from cosim.simulation.switches import check_switches
from cosim.simulation.system import System
from cosim.studies.runner import Findings, Outcome
from cosim.workers import Workers

TOGETHER = "all PV"  # the site of the scenario's own plants
COLUMNS = ["site", "storage", "scale", "kw", "limit", "binding_place", "hour"]
DAY_BY_DAY = (
    "Every capacity holds on every day. Each day, the units start and end at home and at their starting "
    "charge; carrying energy over from one day to the next might host a little more."
)


class _SiteCapacities(NamedTuple):
    rows: list[dict[str, Any]]  # one for each variant of the storage
    with_all_storage: Capacity


def hosting(system: System, workers: Workers, each_bus: bool = False) -> Outcome:
    """The outcome is the system with its PV at its capacity. `each_bus` adds that of every candidate bus alone."""
    (system,) = with_chosen_stops([system.as_given()], workers, planning=False)
    spec = system.spec
    check_switches(system)
    if not any(max(plant.profile) > 0 for plant in spec.pv):
        raise system.input_error(
            "there is no PV to scale. Add a [[pv]] with a profile that is above 0 in some step."
        )
    buses = (
        system.network.sites if each_bus or spec.hosting.buses == "all" else list(spec.hosting.buses or [])
    )
    together, *alone = workers.map(
        partial(_capacities, system), [TOGETHER, *buses], "Finding hosting capacities"
    )

    capacity = together.with_all_storage
    notes = [DAY_BY_DAY] if system.is_rolling and spec.storage else []
    if not capacity.scale:
        notes.append(
            f"The capacity is 0: even without the scenario's PV, the {capacity.beyond.limit} limit is passed at "
            f'"{capacity.beyond.place}". Check v_max, or narrow feeder.monitor.'
        )
    findings = Findings(
        summary={"hosting_scale": capacity.scale, "hosting": together.rows},
        search=spec.search.model_dump(include={"optimizer", "evaluator", "seed"}),
        tables={
            "hosting": pd.DataFrame(
                [row for site in [together, *alone] for row in site.rows], columns=COLUMNS
            )
        },
        notes=notes,
    )
    system = scaled(system, capacity.scale)
    return Outcome(system, following(system, capacity.held.schedules) if capacity.held else idle, findings)


def storage_variants(system: System) -> dict[str, System]:
    """The system with no storage, with its fixed units, and with its trucks too, as far as these differ."""
    units = system.spec.storage
    fixed = [unit for unit in units if not unit.mobile]
    variants = {"none": system.but(storage=[])}
    if fixed:
        variants["fixed"] = system.but(storage=fixed)
    if len(fixed) < len(units):
        variants["fixed and mobile" if fixed else "mobile"] = system
    return variants


def capacity_row(system: System, site: str, storage: str, capacity: Capacity) -> dict[str, Any]:
    """A row of `hosting.csv`, for the capacity of the PV of `system`."""
    kw = capacity.scale * sum(plant.kw for plant in system.spec.pv)
    row = {"site": site, "storage": storage, "scale": capacity.scale, "kw": kw}
    beyond = capacity.beyond
    if beyond.holds:
        return row | {"limit": "none found"}
    return row | {"limit": beyond.limit, "binding_place": beyond.place, "hour": beyond.hour}


def _capacities(system: System, site: str) -> _SiteCapacities:
    """Each variant's search starts from what the one before found."""
    if site != TOGETHER:
        system = alone_at(system, site)
    rows = []
    guess = 1.0
    binding_day = 0
    for storage, variant in storage_variants(system).items():
        capacity = hosting_capacity(variant, guess, binding_day)
        rows.append(capacity_row(system, site, storage, capacity))
        guess = capacity.scale or 1.0
        binding_day = int(np.nan_to_num(capacity.beyond.hour) // 24)
    return _SiteCapacities(rows, capacity)
