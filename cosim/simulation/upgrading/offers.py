"""Lists the works that an [[upgrade]] allows on a feeder."""

from collections.abc import Callable

import numpy as np

from cosim.opendss.upgrades.capacitor import capacitor_works
from cosim.opendss.upgrades.context import UpgradeContext
from cosim.opendss.upgrades.plants import curtail_works
from cosim.opendss.upgrades.reconductor import reconductor_works
from cosim.opendss.upgrades.regulator import regulator_works
from cosim.opendss.upgrades.settings import settings_works
from cosim.opendss.upgrades.transformer import TRANSFORMERS, transformer_works
from cosim.opendss.upgrades.volt_var import volt_var_works
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

_WORKS_OF_KIND: dict[str, Callable[[UpgradeContext, Upgrade], list[Work]]] = {
    "capacitor": capacitor_works,
    "regulator": regulator_works,
    "reconductor": reconductor_works,
    "settings": settings_works,
    "volt_var": volt_var_works,
    "curtail": curtail_works,
}


def works_on_offer(system: System, offer: Upgrade) -> list[Work]:
    """Every single piece of `offer` that can be chosen on the feeder as it is today; empty if there is none.

    Works at one place stand together, in the order of their size or set point.
    """
    today = system.today()
    if offer.kind == "transformer":
        return transformer_works(_context(today), offer, _overloaded(today))
    return _WORKS_OF_KIND[offer.kind](_context(today), offer)


def _context(system: System) -> UpgradeContext:
    band = system.band
    limits = zip(band.points.tolist(), band.low.tolist(), band.high.tolist(), strict=True)
    bands = {system.network.points[point].bus: (low, high) for point, low, high in limits}
    return UpgradeContext(system.spec, system.network, bands)


def _overloaded(system: System) -> list[str]:
    """The branches that pass their rating with nothing bought, today or after `compare.hold_years`."""
    rated = system.network.rated
    if not any(name.startswith(TRANSFORMERS) for name in rated):
        return []
    base_case = system.base_case().but(switches=None)
    years = {0, system.spec.hold_years}
    peaks = np.max([replay(base_case.in_year(year), idle).branch_peaks.loading for year in years], axis=0)
    return [name for name, peak in zip(rated, peaks, strict=True) if peak > 1]
