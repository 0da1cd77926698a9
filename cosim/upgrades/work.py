"""One piece of an upgrade as it is chosen, such as one capacitor of one size at one bus."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


class PlantChange(NamedTuple):
    """A key of one of the scenario's [[pv]] plants, and the value that it takes."""

    plant: str  # its name
    key: str
    value: Any


@dataclass(frozen=True)
class Work:
    """One thing that can be built, with its price and the commands that build it."""

    name: str  # of its [[upgrade]]
    kind: str
    place: str  # works with the same place exclude each other
    chosen: dict[str, Any] = field(hash=False)  # such as {"bus": "30", "kvar": 600.0}
    what: str  # such as "a 600 kvar capacitor at bus 30"
    buses: tuple[str, ...]  # where a map shows it
    price: float
    life_years: float
    maintenance: float  # the share of its price that is spent each year
    commands: tuple[str, ...] = ()  # for OpenDSS, after the feeder's own
    plant_changes: tuple[PlantChange, ...] = ()

    def as_summary(self) -> dict[str, Any]:
        """Its entry in the `upgrades` of summary.json."""
        return {
            "name": self.name,
            "kind": self.kind,
            **self.chosen,
            "what": self.what,
            "buses": list(self.buses),
            "price": self.price,
        }
