"""Builds works on a system, and gives the scenario that runs it again."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from cosim.opendss.survey.amending import amended
from cosim.scenario.schema import Spec
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay
from cosim.simulation.system import BeforeWorks, System, voltage_band
from cosim.upgrades.work import PlantChange, Work

_KINDS_ON_BRANCHES = ("regulator", "reconductor", "transformer")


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


def _undoing(system: System, changes: Sequence[PlantChange]) -> tuple[PlantChange, ...]:
    """The changes that give the plants of `system` their present values again after `changes`."""
    plants = {plant.name: plant for plant in system.spec.pv}
    return tuple(
        change._replace(value=getattr(plants[change.plant], change.key))
        for change in changes
        if change.plant in plants
    )
