"""What a feeder is made of, as plain values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.scenario.script import Script
from cosim_controllers.arrays import Floats, Ints

SQRT3 = 3**0.5


@dataclass(frozen=True)
class Bus:
    name: str
    nodes: tuple[int, ...]  # the energised phases; none on a dead bus
    kv: float  # the line-to-line base
    has_neutral: bool
    xy: tuple[float, float] | None

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The nodes across which voltage is read and a device connects. Node 0 is ground."""
        if self.has_neutral:
            return [(node, 0) for node in self.nodes]
        ring = list(zip(self.nodes, self.nodes[1:] + self.nodes[:1], strict=True))
        return ring if len(ring) > 2 else ring[: len(ring) - 1]

    @property
    def base_volts(self) -> float:
        """Across each of `pairs`."""
        return 1000 * self.kv / (SQRT3 if self.has_neutral else 1)


@dataclass(frozen=True)
class Branch:
    name: str  # with its class, as in "line.632671"
    start: str
    end: str
    km: float
    closed: bool
    rated: bool
    phases: tuple[int, ...]


@dataclass(frozen=True)
class Network:
    script: Script
    setup: tuple[str, ...]  # what a study runs after the script
    buses: dict[str, Bus]  # the energised ones, in the order of a walk from the source
    dead_buses: tuple[str, ...]
    branches: tuple[Branch, ...]
    source: str
    primary_kv: float
    load_multiplier: float  # the script's own
    shapes: frozenset[str]  # "daily" and "yearly", if the scripts assign such shapes
    load_shapes: bool  # whether any load has one
    counts: dict[str, int]  # of elements, by class
    notes: tuple[str, ...]

    @cached_property
    def sites(self) -> list[str]:
        """Where storage goes by default: the three-phase primary buses but the source, else any bus."""
        others = [bus for bus in self.buses.values() if bus.name != self.source]
        primary = [bus for bus in others if bus.kv == self.primary_kv]
        return [bus.name for bus in [bus for bus in primary if len(bus.nodes) == 3] or primary or others]

    @cached_property
    def points(self) -> list[tuple[str, int, int]]:
        """Every voltage that is reported, as (bus, node, other node)."""
        return [(bus.name, *pair) for bus in self.buses.values() for pair in bus.pairs]

    @cached_property
    def phase_names(self) -> list[str]:
        return [f"{node}-{other}" if other else str(node) for _, node, other in self.points]

    @cached_property
    def base_volts(self) -> Floats:
        return np.array([self.buses[bus].base_volts for bus, _, _ in self.points])

    @cached_property
    def rated(self) -> list[str]:
        return list(dict.fromkeys(branch.name for branch in self.branches if branch.rated))


def node_indices(node_order: list[str], points: list[tuple[str, int, int]]) -> Ints:
    """(2, points): where each point's two nodes stand in the engine's voltage vector, whose entry 0 is ground."""
    index = {name.lower(): k for k, name in enumerate(node_order, 1)}
    pairs = [(index.get(f"{bus}.{node}", 0), index.get(f"{bus}.{other}", 0)) for bus, node, other in points]
    return np.array(pairs, np.int64).reshape(-1, 2).T.copy()
