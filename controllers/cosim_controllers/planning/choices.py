"""What the upper layer chooses, and how it scores a choice."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

SITE = "bus"
LEVELS = 500  # a size is one of this many steps up its range, so that repeated sitings can be looked up
NEARLY_TOP = 0.98 * LEVELS  # only noise tells a size above this from the top

# A number for each of a plan's choices. The swarm keeps to whole levels; the sizing that follows goes between them.
Siting = tuple[float, ...]


class Choice(NamedTuple):
    """One thing to choose about a device: its site, or one of its sizes."""

    device: int
    key: str  # of the device: SITE, or the name of a size
    options: int  # candidate buses or levels; 1 where it is given

    @property
    def is_site(self) -> bool:
        return self.key == SITE


class Score(NamedTuple):
    offset: float
    cost: float  # weighted, a year


@dataclass(frozen=True)
class SitingSpace:
    """Says what each number of a siting means."""

    choices: tuple[Choice, ...]

    @cached_property
    def sites(self) -> list[int]:
        """Where in a siting each device's site stands."""
        return [k for k, choice in enumerate(self.choices) if choice.is_site]

    @cached_property
    def free_sizes(self) -> list[int]:
        """Where in a siting the sizes stand that are not given."""
        return [k for k, choice in enumerate(self.choices) if not choice.is_site and choice.options > 1]

    def by_device(self, siting: Siting) -> list[dict[str, float]]:
        """Each device's numbers in `siting`, by key."""
        numbers: list[dict[str, float]] = [{} for _ in self.sites]
        for choice, number in zip(self.choices, siting, strict=True):
            numbers[choice.device][choice.key] = number
        return numbers

    def joined(self, by_device: Sequence[Mapping[str, float]]) -> Siting:
        """The inverse of `by_device`."""
        return tuple(by_device[choice.device][choice.key] for choice in self.choices)

    def sites_of(self, siting: Siting) -> tuple[int, ...]:
        """Each device's bus, by its number among the candidates."""
        return tuple(int(siting[k]) for k in self.sites)

    def changed(self, siting: Siting, numbers: Mapping[int, float]) -> Siting:
        """`siting` with some `numbers` replaced, by their position. A size just under its top goes there."""
        result = [numbers.get(k, number) for k, number in enumerate(siting)]
        for k in self.free_sizes:
            if result[k] > NEARLY_TOP:
                result[k] = LEVELS
        return tuple(result)

    def largest_at(self, sites: Sequence[int]) -> Siting:
        """With the devices at `sites`, and every size at the top of its range."""
        tops = tuple(choice.options - 1 for choice in self.choices)
        return self.changed(tops, dict(zip(self.sites, sites, strict=True)))


def non_dominated(scores: Sequence[Score]) -> list[int]:
    """Indices of the scores that no other beats in both offset and cost, from the least offset up."""
    kept: list[int] = []
    for k in sorted(range(len(scores)), key=scores.__getitem__):
        if not kept or scores[k].cost < scores[kept[-1]].cost:
            kept.append(k)
    return kept
