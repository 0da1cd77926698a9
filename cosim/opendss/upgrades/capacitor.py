"""A shunt capacitor bank on all the phases of a bus: fixed, or switched by the voltage there."""

from cosim.opendss.network import SQRT3, Bus, Network
from cosim.opendss.upgrades.context import CONTROL_VOLTS, UpgradeContext, terminal
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

USUAL_KVAR = (5, 10, 25, 50, 100, 150, 300, 600, 1200, 1800, 2400, 3600)
SHARES_OF_LOAD = (0.1, 0.2, 0.4)  # the sizes on offer by default, in kvar for each kW of the feeder's loads
# Where in the band a switched bank acts. They lie far apart, since a bank that moves the voltage by more hunts.
ON_IN_BAND = 0.2
OFF_IN_BAND = 0.9


def capacitor_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """A work for each of the offer's buses and sizes."""
    network = context.network
    on_lines = [bus for bus in network.sites if bus not in network.terminals]
    names = offer.candidates if isinstance(offer.candidates, list) else on_lines or network.sites
    sizes = sorted(set(offer.kvar or usual_kvar(network)))
    return [
        _work(context, offer, network.buses[name], kvar) for name in dict.fromkeys(names) for kvar in sizes
    ]


def usual_kvar(network: Network) -> list[float]:
    """The sizes of an offer that names none: the largest usual one within each of `SHARES_OF_LOAD`."""
    load_kw = network.phases_per_node * network.load_multiplier * sum(load.kw for load in network.loads)
    sizes = {
        max((kvar for kvar in USUAL_KVAR if kvar <= share * load_kw), default=USUAL_KVAR[0])
        for share in SHARES_OF_LOAD
    }
    return sorted(map(float, sizes))


def _work(context: UpgradeContext, offer: Upgrade, bus: Bus, kvar: float) -> Work:
    name = context.new_name("capacitor", bus.name)
    connection = _connection(bus, bool(offer.switched))
    commands = [f"new capacitor.{name} {connection} kvar={kvar / context.network.phases_per_node:.10g}"]
    if offer.switched:
        commands += [_control(context, name, bus), *context.control_commands]
    return offer.work(
        context.spec.costs,
        place=f"capacitor at {bus.name}",
        chosen={"bus": bus.name, "kvar": kvar, "switched": bool(offer.switched)},
        what=f"a {kvar:,.10g} kvar {'switched ' if offer.switched else ''}capacitor at bus {bus.name}",
        buses=[bus.name],
        commands=commands,
        price_of_size=kvar * (offer.price_per_kvar or 0.0),
    )


def _connection(bus: Bus, is_switched: bool) -> str:
    """A capacitor's star point is its second terminal."""
    nodes = bus.nodes[:3]
    if bus.neutral is None and len(nodes) == 2 and is_switched:
        # A control reads 0 V across a one-phase delta, so this is two halves in parallel.
        return f"phases=2 conn=delta bus1={terminal(bus.name, [*nodes, nodes[0]])} kv={bus.kv:.8g}"
    if bus.neutral is None:
        phases = 3 if len(nodes) == 3 else 1
        return f"phases={phases} conn=delta bus1={terminal(bus.name, nodes)} kv={bus.kv:.8g}"
    kv = bus.kv / SQRT3 if len(nodes) == 1 else bus.kv
    star_point = f" bus2={terminal(bus.name, [bus.neutral] * len(nodes))}" if bus.neutral else ""
    return f"phases={len(nodes)} conn=wye bus1={terminal(bus.name, nodes)}{star_point} kv={kv:.8g}"


def _control(context: UpgradeContext, name: str, bus: Bus) -> str:
    """It reads the mean of the phases to ground, or on a delta the voltage between the first two."""
    low, high = context.band_at(bus.name)
    on_volts = CONTROL_VOLTS * (low + ON_IN_BAND * (high - low))
    off_volts = CONTROL_VOLTS * (low + OFF_IN_BAND * (high - low))
    ratio = bus.base_volts(bus.pairs[0][1]) / CONTROL_VOLTS
    return (
        f"new capcontrol.{name} capacitor={name} element=capacitor.{name} terminal=1 type=voltage "
        f"ptphase={'avg' if bus.has_neutral else 1} ptratio={ratio:.8g} "
        f"onsetting={on_volts:.6g} offsetting={off_volts:.6g}"
    )
