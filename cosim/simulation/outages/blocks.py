"""Parts a feeder into load blocks, at its switches, its protection and its ties.

The closed switches of a block graph always form trees, one for each source. Where the feeder has a loop through
closed switches, the blocks on that loop become one, and those switches are never operated.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from cosim.errors import did_you_mean
from cosim.opendss.network import Branch, Network
from cosim.opendss.survey.equipment import Equipment, Switchgear, read_equipment
from cosim.simulation.outages.contingency import BlockGraph, BlockSwitch, LoadBlock
from cosim.simulation.system import System

SOURCE_BLOCK = 0
_GRID = ""  # stands for the source's block among the buses, of which none has this name
_GRAPHS_KEPT = 16


@dataclass(frozen=True)
class Switching:
    """Where a feeder can be opened, and what is open in its normal state. Names have their class."""

    network: Network
    named: frozenset[str]  # the lines that the scenario makes switches
    opened: frozenset[str]  # by the scenario's [switches], whatever the script says
    closed: frozenset[str]  # likewise

    @property
    def equipment(self) -> Equipment:
        return read_equipment(self.network)

    def is_closed(self, branch: Branch) -> bool:
        return branch.name in self.closed or (branch.closed and branch.name not in self.opened)

    @cached_property
    def devices(self) -> dict[str, list[Switchgear]]:
        """By series element, the protection that parts the feeder there.

        A device on one of several secondaries is left out, since an element is only ever opened as a whole.
        """
        devices = defaultdict(list)
        for device in self.equipment.switchgear:
            if apparatus := self.equipment.apparatus.get(device.element):
                buses = len(set(apparatus.buses))
                if buses == 2 or (buses > 2 and device.terminal == 0):
                    devices[device.element].append(device)
        return dict(devices)

    @cached_property
    def switches(self) -> frozenset[str]:
        """The elements that a crew can open, be they protected or not."""
        return self.named.union(self.equipment.switch_lines)

    def can_open(self, element: str) -> bool:
        return element in self.switches or element in self.devices


class Partition(NamedTuple):
    """A block graph, and the switches and protected elements that part no blocks of it."""

    graph: BlockGraph
    meshed: tuple[str, ...]  # on a loop, or between two sources
    bypassed: tuple[str, ...]  # beside an element that cannot be opened, in a bank or in parallel


class _SwitchBank(NamedTuple):
    """Switches that are operated as one, between two buses that stand for their blocks."""

    start: str
    end: str
    branches: list[Branch]


def block_graph(system: System, out_of_service: frozenset[str] = frozenset()) -> BlockGraph:
    """The feeder's load blocks in its normal state.

    Args:
        system: The feeder, and the scenario's own switches.
        out_of_service: Series elements, such as "line.a", that are taken as not there.
    """
    return partition(switching_of(system), out_of_service).graph


def switching_of(system: System) -> Switching:
    """The switches and the normal state that the scenario gives its feeder.

    Raises:
        InputError: It names a line that the feeder lacks, or its normal state differs from day to day.
    """
    spec = system.spec
    listed = spec.switches.lines if spec.switches else []
    named = _lines(system, "switches: lines", listed)
    extra = _lines(system, "reliability: switches", spec.reliability.switches if spec.reliability else [])
    if not (spec.switches and spec.switches.open):
        return Switching(system.network, named | extra, frozenset(), frozenset())
    if len({frozenset(day) for day in spec.switches.open}) > 1:
        raise system.input_error(
            "switches: open differs from day to day, but outages are studied from one normal state. "
            "Give one list for all days."
        )
    opened = _lines(system, "switches: open", spec.switches.open[0])
    return Switching(system.network, named | extra, opened, named - opened)


def _lines(system: System, key: str, names: Sequence[str]) -> frozenset[str]:
    """The full names of the lines `names`, which may have their class or not."""
    if not names:
        return frozenset()
    known = {branch.name for branch in system.network.branches if branch.name.startswith("line.")}
    lines = set()
    for name in names:
        line = f"line.{name}" if f"line.{name}" in known else name
        if line not in known:
            hint = did_you_mean(name.removeprefix("line."), (own.removeprefix("line.") for own in known))
            raise system.input_error(f'{key}: no line "{name}" on this feeder.{hint}')
        lines.add(line)
    return frozenset(lines)


@lru_cache(maxsize=_GRAPHS_KEPT)
def partition(switching: Switching, out_of_service: frozenset[str] = frozenset()) -> Partition:
    """The blocks between the switches of `switching`, without the elements `out_of_service`."""
    network = switching.network
    buses = list(dict.fromkeys([*network.buses, *network.dead_buses, *network.standby_buses]))
    joined = DisjointSet([_GRID, *buses])
    branches = [
        branch
        for branch in network.branches
        if branch.name not in out_of_service and branch.start in joined and branch.end in joined
    ]
    closed = [branch for branch in branches if switching.is_closed(branch)]
    ties = [own for own in branches if not switching.is_closed(own) and own.name.startswith("line.")]
    switches = [branch for branch in closed if switching.can_open(branch.name)]
    fixed = [branch for branch in closed if not switching.can_open(branch.name)]

    first_end: dict[str, str] = {}
    for branch in fixed:
        joined.merge(branch.start, branch.end)
    for branch in switches:  # a transformer's secondaries are switched together
        joined.merge(first_end.setdefault(branch.name, branch.end), branch.end)
    bypassed = _bypassed(joined, switches, fixed)

    source_buses = switching.equipment.source_buses
    feeding = [network.source, *(source_buses[name] for name in network.own_sources)]
    others = [bus for name, bus in source_buses.items() if name not in network.own_sources]
    others = [bus for bus in others if bus in network.buses]
    _merge_loops(joined, _links(switching, joined, switches, feeding), [_GRID, *others, *buses])
    meshed = [
        branch.name
        for branch in switches
        if joined.connected(branch.start, branch.end) and branch.name not in bypassed
    ]

    links = _links(switching, joined, switches, feeding)
    parents = _walk(links, [joined[bus] for bus in (_GRID, *others, *buses)])
    number = {root: k for k, root in enumerate(parents)}
    block_of = {bus: number[joined[bus]] for bus in buses}
    closed_switches = [
        _switch(switching, link.branches, (number[_other_end(link, root)], number[root]), is_closed=True)
        for root, link in parents.items()
        if link
    ]
    open_switches = [
        _switch(switching, link.branches, (number[link.start], number[link.end]), is_closed=False)
        for link in _links(switching, joined, ties, [])
    ]
    blocks = _blocks(network, block_of, len(number), {SOURCE_BLOCK, *(block_of[bus] for bus in others)})
    graph = BlockGraph(blocks, (*closed_switches, *open_switches), block_of)
    return Partition(graph, tuple(dict.fromkeys(meshed)), bypassed)


def _bypassed(joined: DisjointSet, switches: list[Branch], fixed: list[Branch]) -> tuple[str, ...]:
    """Those `switches` that lie between the same two buses as one of the `fixed` branches."""
    inside = [branch for branch in switches if joined.connected(branch.start, branch.end)]
    pairs = {_pair(branch) for branch in fixed} if inside else set()
    return tuple(branch.name for branch in inside if _pair(branch) in pairs)


def _pair(branch: Branch) -> frozenset[str]:
    return frozenset((branch.start, branch.end))


def _links(
    switching: Switching, joined: DisjointSet, branches: Iterable[Branch], feeding: Iterable[str]
) -> list[_SwitchBank]:
    """A breaker to each block with one of the buses `feeding`, and then `branches`, in banks."""
    links = [_SwitchBank(_GRID, root, []) for root in dict.fromkeys(joined[bus] for bus in feeding)]
    between: dict[frozenset[str], list[_SwitchBank]] = defaultdict(list)
    for branch in branches:
        start = joined[branch.start]
        end = joined[branch.end]
        if start == end:
            continue
        beside = between[frozenset((start, end))]
        bank = next((link for link in beside if _is_of_bank(switching, branch, link.branches)), None)
        if bank is None:
            bank = _SwitchBank(start, end, [])
            beside.append(bank)
            links.append(bank)
        bank.branches.append(branch)
    return links


def _is_of_bank(switching: Switching, branch: Branch, bank: list[Branch]) -> bool:
    """Whether `branch` joins the same buses as `bank`, or a phase that it lacks at a bus that they share."""
    if any(other.name == branch.name or _pair(other) == _pair(branch) for other in bank):
        return True
    apparatus = switching.equipment.apparatus
    taken = {node for other in bank for node in apparatus[other.name].nodes[0]}
    shares_bus = all(_pair(other) & _pair(branch) for other in bank)
    return shares_bus and taken.isdisjoint(apparatus[branch.name].nodes[0])


def _other_end(link: _SwitchBank, end: str) -> str:
    return link.start if link.end == end else link.end


def _walk(links: Iterable[_SwitchBank], roots: Iterable[str]) -> dict[str, _SwitchBank | None]:
    """Each block as met, breadth first, from one root after another; with the link by which it was reached."""
    at = defaultdict(list)
    for link in links:
        at[link.start].append(link)
        at[link.end].append(link)
    parents: dict[str, _SwitchBank | None] = {}
    for root in roots:
        if root in parents:
            continue
        parents[root] = None
        waiting = deque([root])
        while waiting:
            block = waiting.popleft()
            for link in at[block]:
                if (other := _other_end(link, block)) not in parents:
                    parents[other] = link
                    waiting.append(other)
    return parents


def _merge_loops(joined: DisjointSet, links: list[_SwitchBank], roots: list[str]) -> None:
    """Join the blocks on each loop of `links`. The source's own block stays apart."""
    parents = _walk(links, [joined[bus] for bus in roots])

    def path_to_root(block: str) -> list[str]:
        path = [block]
        while link := parents[path[-1]]:
            path.append(_other_end(link, path[-1]))
        return path

    for link in links:
        if parents[link.start] is link or parents[link.end] is link:
            continue
        one = path_to_root(link.start)
        other = path_to_root(link.end)
        fork = next(block for block in one if block in other)
        for block in {fork, *set(one).symmetric_difference(other)} - {_GRID}:
            joined.merge(link.end, block)


def _switch(switching: Switching, bank: list[Branch], ends: tuple[int, int], is_closed: bool) -> BlockSwitch:
    names = tuple(dict.fromkeys(branch.name for branch in bank))
    is_automatic = all(any(own.is_automatic for own in switching.devices.get(name, [])) for name in names)
    return BlockSwitch(names, ends, is_closed, is_automatic)


def _blocks(
    network: Network, block_of: Mapping[str, int], count: int, with_source: set[int]
) -> tuple[LoadBlock, ...]:
    buses: list[list[str]] = [[] for _ in range(count)]
    loads: list[list[int]] = [[] for _ in range(count)]
    for bus, block in block_of.items():
        buses[block].append(bus)
    for place, load in enumerate(network.loads):
        loads[block_of[load.bus]].append(place)
    return tuple(LoadBlock(tuple(buses[k]), tuple(loads[k]), k in with_source) for k in range(count))


def supplied_blocks(graph: BlockGraph, sources: Iterable[int]) -> frozenset[int]:
    """The blocks `sources`, and all that closed switches lead to from them, away from the feeder's source."""
    reached = set(sources)
    for switch in graph.switches:  # each comes after the one that feeds it
        if switch.is_closed and switch.ends[0] in reached:
            reached.add(switch.ends[1])
    return frozenset(reached)


def source_blocks(graph: BlockGraph) -> list[int]:
    """The source's own block, and those with another Vsource."""
    return [k for k, block in enumerate(graph.blocks) if block.has_source]
