"""Chooses which units to buy, where some have a `kw_range` from 0: backward elimination over sets of units.

The cost jumps at 0 kW, by a site's price and a truck's monthly cost, so no search over sizes can find it. Each set
of units is planned by itself, and the sets are then compared:

    minimise    yearly cost
    subject to  offset <= the tolerance, or if no plan reaches that, nearly the least offset of any
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cosim.devices.storage import Storage
from cosim.errors import SolveError
from cosim.optimisation.planning.alternatives import Alternatives
from cosim.optimisation.planning.best_size import BestSize
from cosim.optimisation.planning.long_sizing import grow_to_hold
from cosim.optimisation.planning.outage_leaders import ESTIMATE_MAY_MISS, most_hopeful, restored_leader
from cosim.optimisation.planning.screening import may_pay
from cosim.optimisation.planning.search import INTERRUPTED, Planned, PlanSearch
from cosim.optimisation.planning.shared_peaks import PEAKS_CORRECTED, shares_peaks
from cosim.optimisation.planning.sitings import Sitings
from cosim.optimisation.planning.sizing import size_to_edge
from cosim.simulation.yearly_cost import capital
from cosim_controllers.planning.choices import Siting

SMALLEST_KW = 5.0  # a search starts here,
SMALLEST_SHARE = 0.01  # or at this share of the range if that is less
MOST_LEFT_OUT = 3  # of a larger fleet, only this many of the smallest units are tried for leaving out

# Shares of the standing cost of a plan's units.
UNIT_MUST_SAVE = 0.02  # less is within the searches' scatter, and the plan with fewer units is taken
SIZING_MAY_SAVE = 0.1  # a set that is further behind than this is not sized

SLIVER = 0.03  # of a plan's power: its set is not sized if it can do without so small a unit

# Where no plan holds, shares of the offset.
WORTH_BUYING = 0.1  # storage that takes off less is bought only if it pays
# Of the least offset, or of what storage takes off if that is less: nothing is spent on this.
NEARLY_LEAST = 0.02

Names = frozenset[str]


class _Finalist(NamedTuple):
    alternatives: Alternatives
    siting: Siting
    cost: float  # weighted, a year, with what its units must save
    notes: list[str]
    fails_on_other_days: bool = False  # of a long study

    def rank(self) -> tuple[bool, float]:
        return self.fails_on_other_days, self.cost


def select_units(search: PlanSearch) -> Planned:
    """The best set of units, perhaps none, with their buses and sizes. After Ctrl-C, the best so far."""
    selection = _Selection(search)
    try:
        return selection.run()
    except KeyboardInterrupt:
        if not selection.break_off():
            raise
        return selection.so_far()


@dataclass
class _Selection:
    search: PlanSearch
    sets: dict[Names, Alternatives] = field(default_factory=dict)  # those with a plan that has been replayed
    _sitings: dict[Names, Sitings] = field(default_factory=dict)
    _running: Alternatives | None = None

    def run(self) -> Planned:
        required = self._required
        self._search(required)
        finalists = []
        if self._holds(self.sets[required]):
            finalists.append(self._finished(self.sets[required], self._tolerance, is_needed=True))
        is_needed = not finalists or finalists[0].fails_on_other_days

        names = frozenset(unit.name for unit in self._units)
        # The screening tries a few buses and sizes, and an island may pay at just one.
        if not (is_needed or required or self.search.outages):
            names = frozenset(name for name in names if self._may_pay(name))
        self._eliminate(names)

        allowed = self._allowed()
        finished = [finalist.alternatives for finalist in finalists]
        waiting = [
            each for each in self.sets.values() if each not in finished and self._is_contender(each, allowed)
        ]
        for each in sorted(waiting, key=lambda each: self._hoped_cost(each, allowed)):
            if not finalists or (False, self._hoped_cost(each, allowed)) < min(
                map(_Finalist.rank, finalists)
            ):
                finalists.append(self._finished(each, allowed, is_needed))
        best = min(finalists, key=_Finalist.rank)
        notes = [*best.notes, *self._notes(best, allowed)]
        return Planned(best.siting, best.alternatives, True, notes, self._others(best.alternatives))

    def break_off(self) -> bool:
        """Keeps what an interrupted search has found. Says whether any plan with storage is known."""
        if self._running:
            self._running.break_off()
            self._keep(self._running)
        return any(self.sets)

    def so_far(self) -> Planned:
        allowed = self._allowed()
        near = [each for each in self.sets.values() if self._offset(each) <= allowed]
        best = min(near, key=lambda each: each.score(_cheapest(each, allowed)).cost)
        return Planned(_cheapest(best, allowed), best, False, [INTERRUPTED], self._others(best))

    # The searches

    @property
    def _units(self) -> list[Storage]:
        return self.search.system.spec.storage

    @property
    def _required(self) -> Names:
        return frozenset(unit.name for unit in self._units if not unit.is_optional)

    @property
    def _tolerance(self) -> float:
        return self._sitings[self._required].tolerance

    def _sitings_of(self, names: Names) -> Sitings:
        if names not in self._sitings:
            units = [_above_zero(unit) for unit in self._units if unit.name in names]
            self._sitings[names] = self.search.sitings(units)
        return self._sitings[names]

    def _may_pay(self, name: str) -> bool:
        cost_without = self.sets[frozenset()].score(()).cost
        return may_pay(self._sitings_of(frozenset([name])), cost_without, self.search.workers)

    def _search(self, names: Names, parent: Alternatives | None = None) -> None:
        """Plans one set of units. It starts from the best plan of `parent`, which has these units and more."""
        if names in self.sets:
            return
        sitings = self._sitings_of(names)
        self._running = self.search.prepared(sitings, _starts(sitings, parent) if parent and names else [])
        if names:
            self.search.find_leaders(self._running)
        else:
            self._running.replay([()], thorough=True)
        if not self._running.replays:
            raise SolveError(
                "OpenDSS converged on none of the plans tried. Try smaller units or other buses."
            )
        self._keep(self._running)
        self._running = None

    def _keep(self, alternatives: Alternatives) -> None:
        if alternatives.replays:
            self.sets[frozenset(unit.name for unit in alternatives.sitings.system.spec.storage)] = (
                alternatives
            )

    def _eliminate(self, names: Names) -> None:
        """Plans `names`, then leaves out one unit after another while that may give a better plan."""
        self._search(names)
        while names != self._required:
            parent = self.sets[names]
            smaller = [names - {name} for name in self._expendable(parent)]
            for each in smaller:
                self._search(each, parent)
            allowed = self._allowed()
            hoped = {
                each: self._hoped_cost(self.sets[each], allowed)
                for each in smaller
                if self._offset(self.sets[each]) <= allowed
            }
            if not hoped:
                return
            names = min(hoped, key=hoped.__getitem__)
            if self._offset(parent) <= allowed and hoped[names] > self._cost(
                parent, _cheapest(parent, allowed)
            ):
                return

    def _expendable(self, alternatives: Alternatives) -> list[str]:
        """The smallest optional units of the best plan; of units that differ only in name, one."""
        offered = {unit.name: unit for unit in self._units}
        names: list[str] = []
        for unit in sorted(alternatives.sitings.units(alternatives.ranked()[0]), key=lambda unit: unit.kwh):
            own = offered[unit.name]
            if own.is_optional and not any(
                own.model_copy(update={"name": name}) == offered[name] for name in names
            ):
                names.append(unit.name)
        return names[:MOST_LEFT_OUT]

    # The comparison

    def _offset(self, alternatives: Alternatives) -> float:
        return min(alternatives.score(siting).offset for siting in alternatives.replays)

    def _holds(self, alternatives: Alternatives) -> bool:
        return self._offset(alternatives) <= self._tolerance

    def _allowed(self) -> float:
        """The most offset that a plan may have and still be chosen for its cost."""
        least = min(map(self._offset, self.sets.values()))
        if least <= self._tolerance:
            return self._tolerance
        without = self._offset(self.sets[self._required])
        if without - least < WORTH_BUYING * without:
            return without
        return least + NEARLY_LEAST * min(least, without - least)

    def _is_contender(self, alternatives: Alternatives, allowed: float) -> bool:
        if self._offset(alternatives) > allowed:
            return False
        units = alternatives.sitings.units(_cheapest(alternatives, allowed))
        names = frozenset(unit.name for unit in units)
        sliver_kw = SLIVER * sum(unit.size_kw for unit in units)
        without = [self.sets.get(names - {unit.name}) for unit in units if unit.size_kw < sliver_kw]
        return not any(other and self._offset(other) <= allowed for other in without)

    def _cost(self, alternatives: Alternatives, siting: Siting) -> float:
        return alternatives.score(siting).cost + self._handicap(alternatives, siting)

    def _handicap(self, alternatives: Alternatives, siting: Siting) -> float:
        optional = len(alternatives.sitings.space.sites) - len(self._required)
        return UNIT_MUST_SAVE * optional * alternatives.sitings.units_cost(siting)

    def _hoped_cost(self, alternatives: Alternatives, allowed: float) -> float:
        """The least that sizing could make of a set's plans, and restoring their outages in OpenDSS."""
        sitings = alternatives.sitings

        def hoped(siting: Siting) -> float:
            cost = self._cost(alternatives, siting) - SIZING_MAY_SAVE * sitings.units_cost(siting)
            if sitings.outages:
                value = sitings.avoided(siting, alternatives.replays[siting])
                cost -= ESTIMATE_MAY_MISS * sitings.outages.weight * value
            return cost

        cheapest = _cheapest(alternatives, allowed)
        if sitings.outages and (hopeful := most_hopeful(alternatives, allowed)):
            siting, cost = hopeful
            return min(hoped(cheapest), cost + self._handicap(alternatives, siting))
        return hoped(cheapest)

    def _finished(self, alternatives: Alternatives, allowed: float, is_needed: bool) -> _Finalist:
        """Sizes a set's best plan. `is_needed` says whether the band may set the sizes."""
        sitings = alternatives.sitings
        polish = sitings.settings.polish
        must_hold = allowed == self._tolerance
        is_at_edge = is_needed and must_hold
        notes = size_to_edge(alternatives) if polish and is_at_edge and sitings.space.sites else []
        has_outages = bool(sitings.outages and sitings.space.sites)
        siting = restored_leader(alternatives, allowed) if has_outages else _cheapest(alternatives, allowed)
        best_size = BestSize(alternatives, allowed)
        if polish and sitings.space.free_sizes and (has_outages or shares_peaks(sitings) or not is_at_edge):
            siting = best_size.search(siting)
        fails = False
        if polish and must_hold and sitings.system.is_rolling:
            grown = grow_to_hold(alternatives, siting, checks_largest=True)
            siting = grown.plan
            notes += grown.notes
            fails = grown.fails
        cost = best_size.cost(siting) + self._handicap(alternatives, siting)
        return _Finalist(alternatives, siting, cost, notes, fails)

    def _others(self, chosen: Alternatives) -> tuple[Alternatives, ...]:
        return tuple(each for each in self.sets.values() if each is not chosen)

    def _notes(self, best: _Finalist, allowed: float) -> Iterator[str]:
        if shares_peaks(best.alternatives.sitings) and any(self.sets):
            yield PEAKS_CORRECTED
        if allowed == self._tolerance:
            return
        closest = min(self.sets.values(), key=self._offset)
        siting = min(closest.replays, key=closest.score)
        least = closest.score(siting).offset
        chosen = best.alternatives.score(best.siting).offset
        if least < chosen:
            spec = closest.sitings.spec_of(siting)
            units = " and ".join(f"{unit.size_kw:,.0f} kW at bus {unit.bus}" for unit in spec.storage)
            yield (
                f"No plan that was tried holds. The closest, {units} for {capital(spec):,.0f} "
                f"{spec.tariff.currency}, would cut the offset on the planning days only from {chosen:.4g} to "
                f"{least:.4g}, and was passed over for its cost."
            )


def _above_zero(unit: Storage) -> Storage:
    """The unit as it is searched, once it is to be bought."""
    if not (unit.is_optional and unit.kw_range):
        return unit
    highest = unit.kw_range[1]
    return unit.model_copy(update={"kw_range": [min(SMALLEST_KW, SMALLEST_SHARE * highest), highest]})


def _starts(sitings: Sitings, parent: Alternatives) -> Sequence[Siting]:
    """The units of `sitings` at their buses in the best plan of `parent`: at their sizes there, and at the largest."""
    names = [unit.name for unit in parent.sitings.system.spec.storage]
    numbers = dict(zip(names, parent.sitings.space.by_device(parent.ranked()[0]), strict=True))
    siting = sitings.space.joined([numbers[unit.name] for unit in sitings.system.spec.storage])
    return [siting, sitings.space.largest_at(sitings.space.sites_of(siting))]


def _cheapest(alternatives: Alternatives, allowed: float) -> Siting:
    """Of the plans with at most this offset. There must be one."""
    within = [siting for siting in alternatives.replays if alternatives.score(siting).offset <= allowed]
    return min(within, key=lambda siting: alternatives.score(siting).cost)
