"""Upgrades of how the PV plants run."""

from cosim.opendss.upgrades.context import UpgradeContext
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import PlantChange, Work


def curtail_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """One work, which lets the dispatch hold back all the scenario's plants; none if it has no plants."""
    plants = context.spec.pv
    if not plants:
        return []
    names = [plant.name for plant in plants]
    work = offer.work(
        context.spec.costs,
        place="curtailment",
        chosen={"plants": names},
        what=f"curtailment of {names[0] if len(names) == 1 else f'the {len(names)} PV plants'}",
        buses=[plant.bus for plant in plants],
        plant_changes=[PlantChange(name, "curtail", True) for name in names],
    )
    return [work]
