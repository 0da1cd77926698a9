"""The most that storage could serve by its power and energy alone, for the gap of a narrowed search."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.optimisation.outages.restoring.feeder import OutageFeeder
from cosim.optimisation.outages.restoring.pickups import VOLTAGE_RELIEF
from cosim.optimisation.outages.restoring.slots import OutageSlot
from cosim.optimisation.outages.restoring.ties import TieSearch
from cosim.optimisation.outages.restoring.units import Responder
from cosim_controllers.arrays import Floats


def most_value(
    feeder: OutageFeeder,
    ties: Mapping[bool, TieSearch],
    slots: Sequence[OutageSlot],
    units: Sequence[Responder],
) -> float:
    """A bound on the value served beyond the live feeder.

    Ties are taken to serve all that they reach, and the units any share of any other block, with no losses.
    """
    has_warning = slots[0].is_warning
    total_kwh = sum(
        max((unit.max_kwh if has_warning else 0.0) - unit.min_kwh, unit.start.kwh - unit.min_kwh, 0.0)
        for unit in units
    )
    by_ties = by_power = 0.0
    values = []
    needs_kwh = []
    for slot in slots:
        if slot.is_warning:
            continue
        zones = feeder.stages[slot.has_crews].zones.keys()
        fed = ties[slot.has_crews].whole.blocks
        by_ties += slot.hours * feeder.value(slot.step, zones & fed)
        dark = sorted(zones - fed) if any(unit.storage.grid_forming for unit in units) else []
        powers = feeder.powers(slot.step)
        values.append(slot.hours * powers.value[dark])
        needs_kwh.append(slot.hours * VOLTAGE_RELIEF * np.maximum(powers.load_kw[dark], 0))
        free_kw = powers.pv_kw[dark].sum() - np.minimum(powers.load_kw[dark], 0).sum()
        by_power += _best_share(
            values[-1], needs_kwh[-1], slot.hours * (free_kw + sum(unit.kw for unit in units))
        )
        charging_kw = sum(
            unit.kw
            for unit in units
            if fed and (unit.storage.mobile or feeder.graph.block_of[unit.start.bus] in fed)
        )
        total_kwh += slot.hours * (free_kw + charging_kw)
    return by_ties + min(by_power, _best_share(np.concatenate(values), np.concatenate(needs_kwh), total_kwh))


def _best_share(values: Floats, needs_kwh: Floats, kwh: float) -> float:
    """The most of `values` that `kwh` can serve, if each can be served in part."""
    needs_kwh = np.maximum(needs_kwh, 1e-12)
    order = np.argsort(-values / needs_kwh)
    return float(np.interp(kwh, np.cumsum([0, *needs_kwh[order]]), np.cumsum([0, *values[order]])))
