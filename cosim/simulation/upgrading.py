"""Lists the works that an [[upgrade]] allows on a feeder, and builds some of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from cosim.opendss.survey.amending import amended
from cosim.opendss.upgrades.capacitor import capacitor_works
from cosim.opendss.upgrades.context import UpgradeContext
from cosim.opendss.upgrades.plants import curtail_works
from cosim.opendss.upgrades.reconductor import reconductor_works
from cosim.opendss.upgrades.regulator import regulator_works
from cosim.opendss.upgrades.settings import settings_works
from cosim.opendss.upgrades.transformer import TRANSFORMERS, transformer_works
from cosim.opendss.upgrades.volt_var import volt_var_works
from cosim.scenario.schema import Spec
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import BeforeWorks, System, voltage_band
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import PlantChange, Work

_KINDS_ON_BRANCHES = ("regulator", "reconductor", "transformer")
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


def upgraded(system: System, works: Iterable[Work]) -> System:
    """`system` with `works` built, beside any that it has.

    Its loads keep today's meters and scale, and its trucks today's roads.

    Raises:
        ValueError: Two of the works are at one place.
    """
    works = tuple(dict.fromkeys([*system.spec.works, *works]))
    if not works:
        return system
    place, number = Counter(work.place for work in works).most_common(1)[0]
    if number > 1:
        raise ValueError(f'{number} works exclude each other at the place "{place}".')

    today = system.today()
    changes = [change for work in works for change in work.plant_changes]
    before = BeforeWorks(today.network, today.band, _undoing(today, changes))
    system = replace(today.with_plant_changes(changes).but(works=works), before_works=before)
    commands = tuple(command for work in works for command in work.commands)
    if not commands:
        return system
    origins = [work.what for work in works for _ in work.commands]
    rerates = any(work.kind in _KINDS_ON_BRANCHES for work in works)
    network = amended(today.network, commands, origins, rerates)
    return replace(system, network=network, band=voltage_band(system.spec, network, system.label))


def spec_as_built(system: System) -> Spec:
    """The scenario that gives the loads of `system` on a script that has its works in it.

    A measured import is of the feeder as it was. It becomes what the same loads draw on the upgraded one.
    """
    spec = system.spec
    if spec.load.measured is None or not any(work.commands for work in spec.works):
        return spec
    loads_alone = system.but(switches=None, **{table: [] for table in spec.device_tables()})
    import_kw = replay(loads_alone, idle).import_kw.tolist()
    return spec.model_copy(update={"load": spec.load.model_copy(update={"measured": import_kw})})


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


def _undoing(system: System, changes: Sequence[PlantChange]) -> tuple[PlantChange, ...]:
    """The changes that give the plants of `system` their present values again after `changes`."""
    plants = {plant.name: plant for plant in system.spec.pv}
    return tuple(
        change._replace(value=getattr(plants[change.plant], change.key))
        for change in changes
        if change.plant in plants
    )
