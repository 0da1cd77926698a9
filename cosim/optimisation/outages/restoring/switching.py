"""What can be switched in each stage of an outage, and the radial parts that this can make."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from cosim.opendss.islands.configuration import Configuration
from cosim.simulation.outages.contingency import Contingency

BREAKER = 0  # among the switches


class BlockTree(NamedTuple):
    """Some load blocks, and the closed switches that join them."""

    blocks: frozenset[int] = frozenset()
    switches: frozenset[int] = frozenset()

    def joined(self, *others: "BlockTree") -> "BlockTree":
        return BlockTree(
            self.blocks.union(*(other.blocks for other in others)),
            self.switches.union(*(other.switches for other in others)),
        )


class SwitchingStage:
    """Before the crews have switched, or after. A zone is a part that no switch can then divide.

    Attributes:
        live: What has its normal path to a source.
        zones: By block, for those that are neither live nor tied to the fault.
    """

    def __init__(self, contingency: Contingency, has_crews: bool) -> None:
        self.contingency = contingency
        graph = contingency.graph
        self._operable: list[list[tuple[int, int]]] = [[] for _ in graph.blocks]
        self._held: list[list[tuple[int, int]]] = [[] for _ in graph.blocks]
        for number, switch in enumerate(graph.switches):
            is_operable = has_crews or switch.is_automatic
            if is_operable or (switch.is_closed and number not in contingency.tripped):
                links = self._operable if is_operable else self._held
                links[switch.ends[0]].append((number, switch.ends[1]))
                links[switch.ends[1]].append((number, switch.ends[0]))
        for links_of_block in self._operable:
            links_of_block.sort(key=lambda link: not graph.switches[link[0]].is_closed)
        self.zones: dict[int, BlockTree] = {}
        seen: set[int] = set()
        for block in range(len(graph.blocks)):
            if block not in seen:
                zone = self._zone_of(block)
                seen |= zone.blocks
                if not zone.blocks & contingency.faulted:
                    self.zones.update(dict.fromkeys(zone.blocks, zone))
        self.live = self._live_part()
        self.zones = {block: zone for block, zone in self.zones.items() if block not in self.live.blocks}

    def _zone_of(self, block: int) -> BlockTree:
        blocks = {block}
        switches = set()
        waiting = [block]
        while waiting:
            for switch, other in self._held[waiting.pop()]:
                switches.add(switch)
                if other not in blocks:
                    blocks.add(other)
                    waiting.append(other)
        return BlockTree(frozenset(blocks), frozenset(switches))

    def _live_part(self) -> BlockTree:
        graph = self.contingency.graph
        waiting = [k for k in self.zones if k == 0 or graph.blocks[k].has_source]
        blocks = set(waiting)
        switches = set()
        while waiting:
            block = waiting.pop()
            for switch, other in (*self._held[block], *self._operable[block]):
                if graph.switches[switch].is_closed and other in self.zones:
                    switches.add(switch)
                    if other not in blocks:
                        blocks.add(other)
                        waiting.append(other)
        return BlockTree(frozenset(blocks), frozenset(switches))

    def _links(self, blocks: Iterable[int], taken: Collection[int]) -> Iterator[BlockTree]:
        """Each zone beside `blocks` that is not `taken`, with the switch that leads to it."""
        for block in sorted(blocks):
            for switch, other in self._operable[block]:
                if other in self.zones and other not in taken:
                    zone = self.zones[other]
                    yield BlockTree(zone.blocks, zone.switches | {switch})

    def branches(self, part: BlockTree, useful: Collection[int]) -> Iterator[BlockTree]:
        """Each way to reach one more zone with a `useful` block from `part`, through zones that have none."""
        for first in self._links(part.blocks, part.blocks):
            taken = {*part.blocks, *first.blocks}
            waiting = [(first, first)]
            for path, end in waiting:
                if not end.blocks.isdisjoint(useful):
                    yield path
                    continue
                for link in self._links(end.blocks, taken):
                    taken |= link.blocks
                    waiting.append((path.joined(link), link))

    def spanning(self, part: BlockTree, useful: Collection[int]) -> BlockTree:
        """`part` with every `useful` block that it can reach, through as few ties as may be."""
        while branches := list(self.branches(part, useful)):
            fewest = min(map(self.ties_in, branches))
            for branch in branches:
                if self.ties_in(branch) == fewest and branch.blocks.isdisjoint(part.blocks):
                    part = part.joined(branch)
                    if fewest:
                        break
        return part

    def ties_in(self, part: BlockTree) -> int:
        """How many of its switches are normally open."""
        return sum(not self.contingency.graph.switches[number].is_closed for number in part.switches)

    def trees(
        self,
        root: BlockTree,
        useful: Collection[int],
        fits: Callable[[BlockTree], bool],
        narrow: Callable[[list[BlockTree]], list[BlockTree]],
    ) -> tuple[list[BlockTree], bool]:
        """The radial parts that grow from `root` and end in `useful` blocks, and whether those are all.

        Args:
            fits: Whether a part is worth keeping and growing.
            narrow: Those to keep of the parts that have grown equally often.
        """
        found: list[BlockTree] = []
        is_complete = True
        level = [root]
        seen = {root}
        while level := list(filter(fits, level)):
            kept = narrow(level)
            is_complete &= len(kept) == len(level)
            found += kept
            grown = (part.joined(branch) for part in kept for branch in self.branches(part, useful))
            level = [part for part in dict.fromkeys(grown) if part not in seen]
            seen.update(level)
        return found, is_complete


def configuration_of(
    contingency: Contingency, energised: BlockTree, opened: Iterable[int] = ()
) -> Configuration:
    """The switching that energises just `energised`. The switches `opened` are open too, unless it needs them."""
    switches = contingency.graph.switches
    edge = [k for k, switch in enumerate(switches) if not energised.blocks.isdisjoint(switch.ends)]
    to_open = [switches[k] for k in {*edge, *opened} - energised.switches if switches[k].is_closed]
    to_close = [switches[k] for k in energised.switches if not switches[k].is_closed]
    return Configuration(
        opened=contingency.out_of_service.union(*(switch.elements for switch in to_open)),
        closed=frozenset(element for switch in to_close for element in switch.elements),
        has_supply=BREAKER in energised.switches,
    )
