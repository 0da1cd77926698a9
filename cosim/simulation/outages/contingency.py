"""The feeder as load blocks between switches, and an outage in those terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

MOMENTARY_HOURS = 5 / 60  # an interruption counts if it lasts longer (IEEE 1366)


class LoadBlock(NamedTuple):
    """Buses with no switch between them, which have supply or lack it together."""

    buses: tuple[str, ...]
    loads: tuple[int, ...]  # by their place in `network.loads`
    has_source: bool  # whether a Vsource of the script stands in it


class BlockSwitch(NamedTuple):
    """What joins two blocks, or parts them."""

    elements: tuple[str, ...]  # such as "line.sw1"; several where each phase has its own
    ends: tuple[int, int]  # blocks; of a closed one, the one nearer to the source first
    is_closed: bool  # normally; an open one is a tie
    is_automatic: bool  # whether it needs no crew, as a recloser or a relay's breaker


@dataclass(frozen=True, eq=False)
class BlockGraph:
    """The feeder's source has a block of its own, with no buses, behind an automatic breaker with no elements."""

    blocks: tuple[LoadBlock, ...]  # the first is the feeder's source
    switches: tuple[BlockSwitch, ...]  # the first is its breaker
    block_of: Mapping[str, int]  # by bus, the dead ones too


@dataclass(frozen=True)
class Contingency:
    """An outage, whenever it starts."""

    graph: BlockGraph  # elements that are out of service are no switches of it, and split their blocks
    out_of_service: frozenset[str]  # a named event's elements
    faulted: frozenset[int]  # blocks that stay dark to the end; block 0 if the supply is lost
    tripped: frozenset[int]  # switches that protection has opened
    cut_off: frozenset[int]  # the blocks that lose supply at the start
    hours: float  # to the end of the repair
    switching_hours: float  # until switches that are not automatic can be operated, less any warning
    warning_hours: float = 0.0
    truck_delay_hours: float = 0.0  # before which no truck forms an island, even where it stands


class FailureCase(NamedTuple):
    """The single failures that cut off the same blocks for the same time."""

    contingency: Contingency
    per_year: float
    elements: tuple[str, ...]
