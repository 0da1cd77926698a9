"""What a feeder is made of, as plain values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cosim.io.dss.script import Script
from cosim.opendss.loads import FeederLoad
from cosim.opendss.protection import Protection
from cosim.opendss.ratings import Ratings
from cosim.opendss.shapes import Follower
from cosim.opendss.stepping.controls import ControlName
from cosim_controllers.arrays import Floats, Ints

SQRT3 = 3**0.5
GROUND = 0  # its node number at every bus
JUMPER_KM = 0.005  # a line shorter than this only joins two pieces of equipment
UPGRADE_PREFIX = "cosim_upgrade"  # begins the name of each element and bus that an upgrade adds


class VoltagePoint(NamedTuple):
    """A voltage that is reported: at `bus`, from `node` to the node `other`."""

    bus: str
    node: int
    other: int


@dataclass(frozen=True)
class Bus:
    """A bus, as it is with no load."""

    name: str
    nodes: tuple[int, ...]  # the energised phases; none on a dead bus
    kv: float  # the line-to-line base
    neutral: int | None  # the node of its neutral conductor, or 0 for ground; None if it has neither
    xy: tuple[float, float] | None
    half_windings: tuple[int, ...] = ()  # the nodes of a centre-tapped delta that serve customers to ground

    @property
    def has_neutral(self) -> bool:
        return self.neutral is not None

    @property
    def is_internal(self) -> bool:
        """Whether it lies inside an upgrade, as a new regulator's input does. It serves nobody."""
        return self.name.startswith(UPGRADE_PREFIX)

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The nodes across which voltage is read. A device connects across the first three. Node 0 is ground."""
        if self.neutral is not None:
            return [(node, self.neutral) for node in self.nodes]
        line_to_line = list(pairwise(self.nodes))
        if len(self.nodes) > 2:
            line_to_line.append((self.nodes[-1], self.nodes[0]))
        return line_to_line + [(node, GROUND) for node in self.half_windings]

    def terminal(self, nodes: Sequence[int]) -> str:
        """Its name with `nodes`, as a word of a command."""
        terminal = ".".join([self.name, *map(str, nodes)])
        if re.fullmatch(r"[\w.\-+#&]+", terminal):
            return terminal
        return f"'{terminal}'" if '"' in terminal else f'"{terminal}"'

    def base_volts(self, other: int) -> float:
        """The voltage of 1 pu between a phase and the node `other`."""
        if self.has_neutral:
            return 1000 * self.kv / SQRT3
        if other == GROUND:  # across half a winding
            return 1000 * self.kv / 2
        return 1000 * self.kv


@dataclass(frozen=True)
class Branch:
    """A series element between the buses `start` and `end`. Only a line that is no switch has a length."""

    name: str  # with its class, as in "line.632671"
    start: str
    end: str
    km: float
    closed: bool
    is_km_assumed: bool = False  # where the script gives its length no unit


@dataclass(frozen=True, eq=False)
class Network:
    """All that the survey finds out about a feeder."""

    script: Script  # as it was read
    runnable: Script  # as a study runs it
    setup: tuple[str, ...]  # what a study runs after that
    capacitor_states: tuple[str, ...]  # commands that put them back as the script leaves them
    controls_act: bool
    has_twins: bool  # whether several elements share a name
    stepping: tuple[ControlName, ...]  # the regulators and capacitors that can act, as a run has them
    buses: dict[str, Bus]  # the energised ones, in the order of a walk from the source
    dead_buses: tuple[str, ...]
    standby_buses: dict[str, Bus]  # not energised, but closing a tie would make them so
    island_buses: frozenset[str]  # energised, but not from the feeder's source
    branches: tuple[Branch, ...]
    ratings: Ratings
    protection: Protection
    source: str  # its bus
    own_sources: tuple[str, ...]  # the Vsources through which the feeder imports
    other_sources: tuple[str, ...]  # the Isources, and the islands' Vsources
    primary_kv: float  # line to line
    phases_per_node: int  # 3 in a positive-sequence circuit, where OpenDSS counts each power three times
    load_multiplier: float  # the script's own
    loads: tuple[FeederLoad, ...]
    followers: tuple[Follower, ...]  # the elements with shapes
    shape_faults: tuple[str, ...]  # a sentence for each assigned shape whose data does not fit its length
    counts: dict[str, int]  # of elements, by class
    notes: tuple[str, ...]

    def bus(self, name: str) -> Bus:
        """An energised bus, or a standby bus as it would be when energised."""
        return self.buses[name] if name in self.buses else self.standby_buses[name]

    @cached_property
    def sites(self) -> list[str]:
        """Where storage goes by default: the three-phase primary buses but the source, else any bus."""
        supplied = [bus for bus in self.buses.values() if bus.name not in self.island_buses]
        others = [bus for bus in supplied if bus.name != self.source and not bus.is_internal] or supplied
        primary = [bus for bus in others if bus.kv == self.primary_kv]
        three_phase = [bus for bus in primary if len(bus.nodes) == 3]
        return [bus.name for bus in three_phase or primary or others]

    @cached_property
    def terminals(self) -> frozenset[str]:
        """Buses that are only a terminal of equipment: a regulator's output, or a transformer's with no line."""
        outputs = set()
        at_transformer = set()
        on_line = set()
        for branch in self.branches:
            ends = {branch.start, branch.end}
            if branch.name.startswith(("transformer.", "autotrans.")):
                at_transformer |= ends
                if ends <= self.buses.keys() and self.buses[branch.start].kv == self.buses[branch.end].kv:
                    outputs.add(branch.end)
            elif branch.km >= JUMPER_KM:
                on_line |= ends
        return frozenset((outputs | (at_transformer - on_line)) - {load.bus for load in self.loads})

    @cached_property
    def points(self) -> list[VoltagePoint]:
        """Every voltage that is reported, in the order of `buses`."""
        return [
            VoltagePoint(bus.name, node, other) for bus in self.buses.values() for node, other in bus.pairs
        ]

    @cached_property
    def phase_names(self) -> list[str]:
        """For each point, such as "1" to neutral or "1-2" between lines."""
        return [
            str(node) if self.buses[bus].has_neutral else f"{node}-{other}"
            for bus, node, other in self.points
        ]

    @cached_property
    def base_volts(self) -> Floats:
        """The voltage of 1 pu at each point."""
        return np.array([self.buses[bus].base_volts(other) for bus, _, other in self.points])

    @property
    def rated(self) -> list[str]:
        """The names of the branches that have a rating."""
        return self.ratings.branches


def node_indices(node_order: list[str], points: Sequence[tuple[str, int, int]]) -> Ints:
    """Where each point's two nodes stand in the engine's voltage vector, whose entry 0 is ground.

    Args:
        node_order: The engine's nodes, such as "671.1", in the order of its admittance matrix.
        points: Each as a bus, a node and the other node.

    Returns:
        Shape (2, points): the nodes, then the other nodes. One that the engine lacks counts as ground.
    """
    index = _numbered(tuple(node_order))
    pairs = [(index.get(f"{bus}.{node}", 0), index.get(f"{bus}.{other}", 0)) for bus, node, other in points]
    return np.array(pairs, np.int64).reshape(-1, 2).T.copy()


@lru_cache(maxsize=1)  # the order seldom changes from one step to the next
def _numbered(node_order: tuple[str, ...]) -> dict[str, int]:
    return {name.lower(): k for k, name in enumerate(node_order, 1)}
