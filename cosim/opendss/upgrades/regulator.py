"""A step voltage regulator between a line and the bus at its far end.

The line is moved to a new, internal bus, so the far bus keeps its name and its loads. Each phase has a one-phase
unit with a control of its own: wye where the bus has a neutral, else open delta. A control holds the far bus
with no line-drop compensation, and keeps doing so under reverse flow, as it must where PV causes that flow.
"""

from collections.abc import Iterator, Sequence

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, built
from cosim.opendss.network import GROUND, Branch, Bus
from cosim.opendss.upgrades.context import CONTROL_VOLTS, UpgradeContext, terminal
from cosim.opendss.upgrades.lines import line_name, offered_lines
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

SET_POINTS_IN_BAND = (0.3, 0.5, 0.7, 0.9)  # as shares of the way from its foot to its top
BANDWIDTH_VOLTS = 2.0
DELAY_SECONDS = 45  # longer than OpenDSS's default, so that the regulators upstream act first
BASE_AMPS = (
    600  # to which the impedance refers. A regulator is taken to be sized for its line, so it is unrated
)
# Nearly ideal, as in the IEEE test feeders; ±10 % in 32 steps.
_UNIT = "phases=1 windings=2 xhl=0.01 %loadloss=0.00001 maxtap=1.1 mintap=0.9 numtaps=32"
_JUMPER = "phases=1 r=1e-5 x=1e-5"


def regulator_works(context: UpgradeContext, offer: Upgrade) -> list[Work]:
    """A work for each of the offer's lines and each set point."""
    network = context.network
    order = {name: position for position, name in enumerate(network.buses)}
    works = []
    with built(network.runnable) as dss:
        dss.Text.Command("makebuslist")
        for line in offered_lines(context.spec, network, offer):
            far_terminal = 2 if order[line.end] > order[line.start] else 1
            bus = network.buses[line.end if far_terminal == 2 else line.start]
            nodes = _nodes_at(dss, line, far_terminal)
            if pairs := _regulated_pairs(bus, nodes):
                wiring = list(_wiring(context, line, far_terminal, bus, nodes, pairs))
                for pu in _set_points(*context.band_at(bus.name)):
                    works.append(_work(context, offer, line, bus, pairs, wiring, pu))
    return works


def _set_points(low: float, high: float) -> list[float]:
    """Those whose bandwidth lies inside the band; the band's middle if it is too narrow for any."""
    margin = BANDWIDTH_VOLTS / 2 / CONTROL_VOLTS
    points = [round(low + share * (high - low), 4) for share in SET_POINTS_IN_BAND]
    return [pu for pu in points if low + margin <= pu <= high - margin] or [round((low + high) / 2, 4)]


def _nodes_at(dss: Dss, line: Branch, number: int) -> list[int]:
    dss.Circuit.SetActiveElement(line.name)
    return list(dss.CktElement.NodeOrder().reshape(2, -1)[number - 1].tolist())


def _regulated_pairs(bus: Bus, nodes: Sequence[int]) -> list[tuple[int, int]]:
    """The nodes across which each unit stands. In an open delta the second phase is common to both."""
    phases = [node for node in bus.nodes[:3] if node in nodes]
    if bus.neutral is not None:
        return [(node, bus.neutral if bus.neutral in nodes else GROUND) for node in phases]
    if len(phases) < 2:
        return []
    return [(node, phases[1]) for node in phases if node != phases[1]]


def _unit_name(context: UpgradeContext, line: Branch, node: int) -> str:
    return context.new_name(f"regulator{node}", line_name(line))


def _wiring(
    context: UpgradeContext,
    line: Branch,
    far_terminal: int,
    bus: Bus,
    nodes: Sequence[int],
    pairs: Sequence[tuple[int, int]],
) -> Iterator[str]:
    """The commands that put the units in, and join the line's other conductors straight through."""
    inner = context.new_name("input", line_name(line))
    yield f"edit {enclose(line.name)} bus{far_terminal}={terminal(inner, nodes)}"
    for pair in pairs:
        kv = bus.base_volts(pair[1]) / 1000
        rating = f"kv={kv:.8g} kva={kv * BASE_AMPS:.6g}"
        yield (
            f"new transformer.{_unit_name(context, line, pair[0])} {_UNIT} "
            f"wdg=1 bus={terminal(inner, pair)} {rating} wdg=2 bus={terminal(bus.name, pair)} {rating} "
            "normhkva=0 emerghkva=0"
        )
    for node in sorted(set(nodes) - {GROUND} - {node for node, _ in pairs}):
        ends = f"bus1={terminal(inner, [node])} bus2={terminal(bus.name, [node])}"
        yield f"new reactor.{_unit_name(context, line, node)} {_JUMPER} {ends}"
    yield "makebuslist"
    yield f"setkvbase bus={inner} kvll={bus.kv:.8g}"
    if bus.xy:
        yield f"setbusxy bus={inner} x={bus.xy[0]} y={bus.xy[1]}"
    yield "init"  # the nodes are numbered anew, so an earlier solution is no first guess


def _work(
    context: UpgradeContext,
    offer: Upgrade,
    line: Branch,
    bus: Bus,
    pairs: Sequence[tuple[int, int]],
    wiring: Sequence[str],
    pu: float,
) -> Work:
    controls = []
    for node, other in pairs:
        name = _unit_name(context, line, node)
        controls.append(
            f"new regcontrol.{name} transformer={name} winding=2 vreg={CONTROL_VOLTS * pu:.6g} "
            f"band={BANDWIDTH_VOLTS:g} ptratio={bus.base_volts(other) / CONTROL_VOLTS:.8g} delay={DELAY_SECONDS}"
        )
    return offer.work(
        context.spec.costs,
        place=f"regulator on {line.name}",
        chosen={"line": line_name(line), "bus": bus.name, "set_point_pu": pu},
        what=f"a regulator on line {line_name(line)} at bus {bus.name}, set to {pu:g} pu",
        buses=[bus.name],
        commands=[*wiring, *controls, *context.control_commands],
    )
