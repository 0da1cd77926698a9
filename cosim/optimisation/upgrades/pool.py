"""The works on offer: which may stand together, which are alike, and all choices where they are few."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from cosim.optimisation.upgrades.runs import Choice
from cosim.simulation.system import System
from cosim.simulation.upgrading import works_on_offer
from cosim.upgrades.offer import Upgrade
from cosim.upgrades.work import Work

NEARBY_PLACES = 4
GOLDEN = 0.6180339887  # its multiples spread evenly, and in step with no pattern in a list


class WorkPool:
    """All the works of `offers` on `system`, and `others` that the choices to start from have."""

    def __init__(self, system: System, offers: Sequence[Upgrade], others: Iterable[Work] = ()) -> None:
        self.by_offer = {offer.name: works_on_offer(system, offer) for offer in offers}
        self.works = [work for works in self.by_offer.values() for work in works]
        self._most = {offer.name: offer.count for offer in offers if offer.count}
        self._order = {work: k for k, work in enumerate(dict.fromkeys([*self.works, *others]))}
        self._at_place: dict[str, list[Work]] = defaultdict(list)
        self._at_bus: dict[tuple[str, str], list[Work]] = defaultdict(list)
        for work in self.works:
            self._at_place[work.place].append(work)
            for bus in work.buses:
                self._at_bus[work.name, bus].append(work)
        self._adjacent: dict[str, list[str]] = defaultdict(list)
        for branch in system.network.branches:
            if branch.closed:
                self._adjacent[branch.start].append(branch.end)
                self._adjacent[branch.end].append(branch.start)

    def choice(self, works: Iterable[Work]) -> Choice:
        """`works` in the one order that a choice has."""
        return tuple(sorted(set(works), key=self._order.__getitem__))

    def that_fit(self, choice: Choice, works: Iterable[Work]) -> list[Work]:
        """Those of `works` of which any one may join `choice`."""
        places = {work.place for work in choice}
        counts = Counter(work.name for work in choice)
        full = {name for name, most in self._most.items() if counts[name] >= most}
        return [work for work in dict.fromkeys(works) if work.place not in places and work.name not in full]

    def in_turn(self, choice: Choice, works: Iterable[Work]) -> list[Work]:
        """Those of `works` that may join `choice` one after another."""
        places = {work.place for work in choice}
        counts = Counter(work.name for work in choice)
        taken = []
        for work in works:
            if work.place not in places and counts[work.name] != self._most.get(work.name):
                taken.append(work)
                places.add(work.place)
                counts[work.name] += 1
        return taken

    def at_place_of(self, work: Work) -> list[Work]:
        """The works that exclude `work`, and itself."""
        return self._at_place[work.place]

    def alike(self, work: Work) -> list[Work]:
        """The other sizes or settings of `work`, and the most similar work at each of the nearest places."""
        own = self.at_place_of(work)
        rank = [other for other in own if other.name == work.name].index(work) if work in own else 0
        similar = [works[min(rank, len(works) - 1)] for works in islice(self._nearby(work), NEARBY_PLACES)]
        return [other for other in [*own, *similar] if other != work]

    def listed(self, most: int) -> list[Choice] | None:
        """Every choice, the empty one first; None if there are more than `most`."""
        choices: list[Choice] = [()]
        for choice in choices:  # which grows meanwhile
            later = self.works[self._order[choice[-1]] + 1 :] if choice else self.works
            choices += [(*choice, work) for work in self.that_fit(choice, later)]
            if len(choices) > most:
                return None
        return choices

    def _nearby(self, work: Work) -> Iterator[list[Work]]:
        """The works of its offer at one place after another, by the number of branches from it."""
        places = {work.place}
        reached = set(work.buses)
        waiting = deque(work.buses)
        while waiting:
            bus = waiting.popleft()
            for other in self._at_bus.get((work.name, bus), []):
                if other.place not in places:
                    places.add(other.place)
                    yield [each for each in self._at_place[other.place] if each.name == work.name]
            new = [far for far in dict.fromkeys(self._adjacent[bus]) if far not in reached]
            reached.update(new)
            waiting += new


def spread_over(works: Sequence[Work], count: int, turn: int) -> list[Work]:
    """About `count` of `works`, from all along the list. Each `turn` has others."""
    if len(works) <= count:
        return list(works)
    numbers = range(turn * count, (turn + 1) * count)
    return [works[k] for k in sorted({int(number * GOLDEN % 1 * len(works)) for number in numbers})]
