"""The dead buses that closing a tie would energise, each with the phases and the base that it would have."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence

from cosim.opendss.engine import Dss
from cosim.opendss.network import GROUND, Branch, Bus
from cosim.opendss.survey.equipment import phase_nodes
from cosim.opendss.survey.wiring import Wiring, bus_of


def standby_buses(
    dss: Dss, wiring: Wiring, branches: Sequence[Branch], live: Mapping[str, Bus]
) -> dict[str, Bus]:
    """Walk out from the energised buses `live`, over lines and over closed three-phase transformers."""
    between: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for branch in branches:
        can_conduct = branch.closed or branch.name.startswith("line.")
        if can_conduct and not (branch.start in live and branch.end in live):
            between[branch.start][branch.end].append(branch.name)
            between[branch.end][branch.start].append(branch.name)
    found: dict[str, Bus] = {}
    waiting = deque(live[name] for name in between if name in live)
    while waiting:
        near = waiting.popleft()
        for far, names in between[near.name].items():
            if far in live or far in found:
                continue
            bus = _beyond_transformer(wiring, near, far, names[0]) or _beyond_lines(dss, near, far, names)
            if bus.pairs:
                xy = _place(dss, far) if far in wiring.volts else None
                found[far] = Bus(far, bus.nodes, bus.kv, bus.neutral, xy)
                waiting.append(found[far])
    return found


def _beyond_transformer(wiring: Wiring, near: Bus, far: str, element: str) -> Bus | None:
    """None unless `element` is a transformer that changes the voltage. No nodes unless it has three phases."""
    windings = next((own for own in wiring.windings if own[0].element == element), [])
    if len({winding.kv for winding in windings}) < 2:
        return None
    winding = next(winding for winding in windings if winding.bus == far)
    nodes = winding.nodes[:3] if winding.phases == len(near.nodes) == 3 else ()
    return Bus(far, tuple(sorted(nodes)), winding.kv, None if winding.is_delta else winding.nodes[-1], None)


def _beyond_lines(dss: Dss, near: Bus, far: str, names: Sequence[str]) -> Bus:
    """The bus `far`, with the nodes that the elements `names` join to those of `near`."""
    joined: dict[int, int] = {}
    for name in names:
        dss.Circuit.SetActiveElement(name)
        phases = dss.CktElement.NumPhases()
        nodes = {bus_of(terminal): phase_nodes(terminal, phases) for terminal in dss.CktElement.BusNames()}
        joined.update(zip(nodes[near.name], nodes[far], strict=True))
    phases_there = sorted(joined[node] for node in near.nodes if node in joined)
    neutral = None if near.neutral is None else joined.get(near.neutral, GROUND)
    return Bus(far, tuple(phases_there), near.kv, neutral, None)


def _place(dss: Dss, bus: str) -> tuple[float, float] | None:
    dss.Circuit.SetActiveBus(bus)
    return (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
