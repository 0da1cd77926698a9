"""IEEE 1547's volt-var curve for PV plants: the scenario's, and the PVSystems of the feeder's own script."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from cosim.devices.inverter import VOLT_VAR
from cosim.devices.pv import Pv
from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, built, elements
from cosim.opendss.inverters import new_curve
from cosim.opendss.network import GROUND, Bus
from cosim.opendss.survey.wiring import bus_of
from cosim.opendss.upgrades.context import UpgradeContext, terminal
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import PlantChange, Work

MOST_CHOICES = 12  # with more plants, neighbours are chosen together
MOST_KVAR_PER_KVA = max(share for _, share in VOLT_VAR)
# Each control iteration goes this share of the way to the curve: little enough for many plants that act at once.
RELAXATION = 0.2
KVAR_TOLERANCE = 1e-3  # of a plant's most


class _Retrofit(NamedTuple):
    """What makes one plant follow the curve."""

    plant: str
    bus: str
    commands: tuple[str, ...] = ()
    changes: tuple[PlantChange, ...] = ()


def volt_var_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """A work for each plant that follows no curve yet, or for each group of them if they are many."""
    retrofits = [_of_scenario(plant) for plant in context.spec.pv if not plant.volt_var]
    if "pvsystem" in context.network.counts:
        with built(context.network.runnable) as dss:
            retrofits += _of_feeder(dss, context)
    order = {name: position for position, name in enumerate(context.network.buses)}
    retrofits.sort(key=lambda retrofit: order[retrofit.bus])
    size = math.ceil(len(retrofits) / MOST_CHOICES) if offer.count is None else 1
    starts = range(0, len(retrofits), max(size, 1))
    return [_work(context, offer, retrofits[first : first + size]) for first in starts]


def _of_scenario(plant: Pv) -> _Retrofit:
    """The curve takes the place of a fixed power factor. The inverter keeps the rating that this gave it."""
    keys: dict[str, object] = {"volt_var": True}
    if plant.power_factor != 1:
        kva_per_kw = plant.kva_per_kw or 1 / plant.power_factor
        keys |= {"power_factor": 1.0, "kvar_direction": "absorb", "kva_per_kw": kva_per_kw}
    changes = tuple(PlantChange(plant.name, key, value) for key, value in keys.items())
    return _Retrofit(plant.name, plant.bus, changes=changes)


def _of_feeder(dss: Dss, context: UpgradeContext) -> Iterator[_Retrofit]:
    dss.Text.Command("makebuslist")
    names = list(elements(dss, "pvsystem"))
    controlled = _under_control(dss, names) if context.network.controls_act else set()
    for name in names:
        dss.Circuit.SetActiveElement(name)
        bus = context.network.buses.get(bus_of(dss.CktElement.BusNames()[0]))
        if bus and name not in controlled:
            yield _Retrofit(name, bus.name, commands=_control_of(dss, context, name, bus))


def _under_control(dss: Dss, pv_systems: list[str]) -> set[str]:
    """Those that have an inverter control already. One that lists none takes them all."""
    controlled = set()
    for kind, key in [("invcontrol", "derlist"), ("expcontrol", "pvsystemlist")]:
        for control in list(elements(dss, kind)):
            listed = [name.strip() for name in ask(dss, control, key).lower().strip("[] ").split(",")]
            members = [name if "." in name else f"pvsystem.{name}" for name in listed if name]
            controlled.update(members or pv_systems)
    return controlled


def _control_of(dss: Dss, context: UpgradeContext, element: str, bus: Bus) -> tuple[str, ...]:
    """For the active element. Reactive power has priority, as the standard asks."""
    name = context.new_name("volt_var", element.partition(".")[2])
    sensing = _sensing(dss, bus)
    kvar = MOST_KVAR_PER_KVA * float(ask(dss, element, "kva"))
    return (
        f"edit {enclose(element)} kvarmax={kvar:.10g} kvarmaxabs={kvar:.10g} pf=1 wattpriority=no pfpriority=no",
        new_curve(name, VOLT_VAR, 1 / MOST_KVAR_PER_KVA),
        f"new invcontrol.{name} derlist=[{enclose(element)}] mode=voltvar vvc_curve1={name} "
        f"refreactivepower=varmax voltage_curvex_ref=rated deltaq_factor={RELAXATION:g} "
        f"varchangetolerance={KVAR_TOLERANCE:g} eventlog=no{sensing}",
    )


def _sensing(dss: Dss, bus: Bus) -> str:
    """A control reads voltages to ground. Where they mean nothing, these properties have it read the bus's own.

    `monbus` takes a node's place on its bus for its number.
    """
    own_nodes = set(dss.CktElement.NodeOrder().tolist())
    pairs = [pair for pair in bus.pairs if GROUND not in pair and own_nodes.issuperset(pair)]
    if not pairs:
        return ""
    split_names = (node.lower().rpartition(".") for node in dss.Circuit.YNodeOrder())
    nodes = [int(node) for name, _, node in split_names if name == bus.name]
    terminals = " ".join(terminal(bus.name, [nodes.index(node) + 1 for node in pair]) for pair in pairs)
    bases = " ".join(f"{bus.base_volts(other):.8g}" for _, other in pairs)
    return f" monbus=[{terminals}] monbusesvbase=[{bases}]"


def _work(context: UpgradeContext, offer: Upgrade, group: list[_Retrofit]) -> Work:
    names = [retrofit.plant for retrofit in group]
    commands = [command for retrofit in group for command in retrofit.commands]
    which = names[0] if len(names) == 1 else f"{len(names):,} plants from {names[0]} to {names[-1]}"
    return offer.work(
        context.spec.costs,
        place=f"inverter of {names[0]}",
        chosen={"plants": names},
        what=f"volt-var on {which}",
        buses=[retrofit.bus for retrofit in group],
        commands=[*commands, *context.control_commands] if commands else [],
        plant_changes=[change for retrofit in group for change in retrofit.changes],
        price_of_size=(len(group) - 1) * (offer.price or 0.0),  # the price is of each plant
    )
