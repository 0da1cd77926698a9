"""A quick estimate, on arrays, of the yearly value of the lost load that some units avoid.

Each former grows nested islands over the blocks that are dark with no storage. In each period it takes the largest
that the kW and kVA of the units in it can carry, and from each start

    value served = the value of those islands' load × min(1, the units' energy / the energy that they need)

with the best limit on the islands' size. A truck goes to the most useful of a few stops, and serves once it is
there. No power flow is solved for a siting, so it knows no voltage, rating or unbalance: the leaders that it finds
are restored in OpenDSS.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cosim.devices.storage import Storage
from cosim.opendss.islands.flows import outage_flows
from cosim.optimisation.outages.dark_spells import DarkSpell, SampledPowers, dark_zones
from cosim.optimisation.outages.restorer import restoring
from cosim.simulation.outages.contingency import BlockGraph, Contingency
from cosim.simulation.outages.failure_times import failure_spans, start_hours
from cosim.simulation.outages.failures import contingency_of, failure_cases
from cosim.simulation.system import System
from cosim_controllers.arrays import Floats, Ints

LOSSES = 0.01  # of an island's power
MOST_STARTS = 48  # of a failure
STRIDES = (1, 5, 7, 11, 13)  # between the starts that are kept: each comes round to every hour of the day
MOST_PERIODS = 96
STOPS_TRIED = 3  # by a truck in each outage, besides its home
TRUCK_OUTAGES = 40  # trucks are sent only to this many, the costliest
SAME_HOUR = 1e-9


class _Starts(NamedTuple):
    """When an outage may start. It wraps round the end of the span that each start is in."""

    hour: Floats  # since the study began
    chance: Floats
    first_step: Ints  # of the span
    span_steps: Ints

    def steps(self, after_hours: Floats, step_hours: float) -> Ints:
        """By start, and by each of `after_hours`."""
        steps = np.floor((self.hour[:, None] + after_hours) / step_hours + SAME_HOUR).astype(np.int64)
        first = self.first_step[:, None]
        return first + (steps - first) % self.span_steps[:, None]


class _TruckStation(NamedTuple):
    """Where a truck may form an island."""

    bus: str
    live_bus: str | None  # where it could charge meanwhile


@dataclass
class _Exposure:
    """A failure case or a named event."""

    contingency: Contingency
    per_year: float
    starts: _Starts
    known_steps: Ints  # by start: when it becomes known
    spells: list[DarkSpell]  # the latest first
    has_trucks: bool = True
    visits: dict[tuple[str, ...], list[_TruckStation]] = field(default_factory=dict)  # by a truck's stops

    @property
    def value(self) -> float:
        return self.per_year * sum(spell.value for spell in self.spells)


class _Stationed(NamedTuple):
    """A unit at its place in an outage."""

    unit: Storage
    block: int
    kwh: Floats  # that it can deliver, by start
    ready_hours: float = 0.0  # after the start
    round_trip_hours: float = np.inf  # to where it can charge, and back


class LostLoadEstimate:
    """Made once, with OpenDSS. `value` then depends on its arguments alone, and may run in several threads."""

    def __init__(self, system: System, values_per_kwh: Floats) -> None:
        """For any choice among the units of `system`. `values_per_kwh` are by `network.loads`."""
        self._system = system
        self._exposures = [each for each in _exposures(system, values_per_kwh) if each.spells]
        for exposure in sorted(self._exposures, key=lambda each: -each.value)[TRUCK_OUTAGES:]:
            exposure.has_trucks = False

    @property
    def most_value(self) -> float:
        """Roughly what ample storage everywhere would avoid in a year."""
        return sum(exposure.value for exposure in self._exposures)

    def blocks_of(self, bus: str) -> tuple[int, ...]:
        """Its block in each outage. To a fixed unit, buses with the same are worth the same."""
        return tuple(exposure.contingency.graph.block_of[bus] for exposure in self._exposures)

    def value(self, units: Sequence[Storage], stored_kwh: Floats) -> float:
        """In the currency, a year.

        Args:
            units: With their buses and sizes.
            stored_kwh: By unit, and by step of the study, at its start.
        """
        if not any(unit.grid_forming for unit in units):
            return 0.0
        stops = [tuple(self._system.stops(unit)) if unit.mobile else () for unit in units]
        return sum(
            exposure.per_year * self._served(exposure, units, stops, stored_kwh[:, exposure.known_steps])
            for exposure in self._exposures
        )

    def _served(
        self, exposure: _Exposure, units: Sequence[Storage], stops: Sequence[tuple[str, ...]], kwh: Floats
    ) -> float:
        """The value served each time. The fixed units come first, and then each truck goes where it adds most."""
        stationed = [
            self._at(exposure, unit, kwh[k], _TruckStation(unit.bus or "", None))
            for k, unit in enumerate(units)
            if not unit.mobile
        ]
        best = _value_served(exposure, stationed)
        trucks = [k for k, unit in enumerate(units) if unit.mobile and exposure.has_trucks]
        for k in sorted(trucks, key=lambda k: not units[k].grid_forming):
            others = stationed
            for visit in _visits(exposure, stops[k], units[k].bus or ""):
                with_truck = [*others, self._at(exposure, units[k], kwh[k], visit)]
                if (value := _value_served(exposure, with_truck)) > best:
                    best = value
                    stationed = with_truck
        return best

    def _at(self, exposure: _Exposure, unit: Storage, kwh: Floats, visit: _TruckStation) -> _Stationed:
        """`unit` charges in what its trip from home leaves of the warning."""
        contingency = exposure.contingency
        hour = float(exposure.starts.hour[0])
        trip_hours, km = self._trip(unit.bus or "", visit.bus, hour)
        charged_kwh = max(contingency.warning_hours - trip_hours, 0) * unit.size_kw * unit.charge_efficiency
        kwh = np.minimum(kwh + charged_kwh, unit.soc_max * unit.capacity_kwh) - km * unit.kwh_per_km
        usable_kwh = np.maximum(kwh - unit.soc_min * unit.capacity_kwh, 0) * unit.discharge_efficiency
        block = contingency.graph.block_of[visit.bus]
        if not unit.mobile:
            return _Stationed(unit, block, usable_kwh)
        ready_hours = max(trip_hours - contingency.warning_hours, contingency.truck_delay_hours)
        round_trip_hours = 2 * self._trip(visit.bus, visit.live_bus, hour)[0] if visit.live_bus else np.inf
        return _Stationed(unit, block, usable_kwh, ready_hours, round_trip_hours)

    def _trip(self, origin: str, destination: str, hour: float) -> tuple[float, float]:
        """Its hours, with connecting, and its km."""
        if origin == destination:
            return 0.0, 0.0
        spec = self._system.spec
        move = self._system.roads.move(origin, destination, spec.time.clock_hour + hour, spec.step_hours)
        return move.hours + spec.roads.hookup_minutes / 60, move.km


def _visits(exposure: _Exposure, stops: tuple[str, ...], home: str) -> list[_TruckStation]:
    """A truck's home, and its first stop in each of the most promising dark zones."""
    contingency = exposure.contingency
    block_of = contingency.graph.block_of
    spell = exposure.spells[0]
    if stops not in exposure.visits:
        by_zone: dict[int, _TruckStation] = {}
        live_bus = None
        for bus in stops:  # in the feeder's order, so the last live one is near
            if block_of[bus] in spell.zones.zone_of:
                by_zone.setdefault(spell.zones.zone_of[block_of[bus]], _TruckStation(bus, live_bus))
            elif block_of[bus] not in contingency.faulted:
                live_bus = bus
        visits = [by_zone[zone] for zone in sorted(by_zone, key=spell.promise)[:STOPS_TRIED]]
        exposure.visits[stops] = [_TruckStation(bus, near or live_bus) for bus, near in visits]
    visits = exposure.visits[stops]
    return visits if any(visit.bus == home for visit in visits) else [*visits, _TruckStation(home, None)]


def _value_served(exposure: _Exposure, stationed: Sequence[_Stationed]) -> float:
    """The last spell is the longest, and has the first call on the units' energy."""
    left = list(stationed)
    total = 0.0
    for spell in exposure.spells:
        zone_of = spell.zones.zone_of
        free = [k for k, each in enumerate(left) if each.block in zone_of]
        taken: set[int] = set()
        for former in [k for k in free if left[k].unit.grid_forming]:
            if former not in free:
                continue
            pool = [former, *(k for k in free if k != former)]
            island = _best_island(spell, [left[k] for k in pool], taken, exposure.starts.chance)
            total += island.value
            taken |= island.zones
            for k in pool:
                if zone_of[left[k].block] in island.zones:
                    free.remove(k)
                    left[k] = left[k]._replace(kwh=left[k].kwh * island.share_left)
    return total


class _IslandService(NamedTuple):
    value: float  # the mean over the starts
    zones: set[int]
    share_left: Floats  # of its units' energy, by start


def _best_island(
    spell: DarkSpell, pool: Sequence[_Stationed], taken: set[int], chance: Floats
) -> _IslandService:
    """Round the first of `pool`, clear of the zones that are `taken`. The others help once it reaches them."""
    zone_of = spell.zones.zone_of
    former = pool[0]
    islands = spell.islands(zone_of[former.block])
    count = min((islands.joins[zone] for zone in taken if zone in islands.joins), default=len(islands.kw))
    if not count:
        return _IslandService(0.0, set(), np.ones(len(chance)))
    rated_kw = np.zeros((count, 1, len(spell.hours)))
    rated_kva = np.zeros(rated_kw.shape)
    kwh = np.zeros((count, len(chance)))
    for each in pool:
        first = islands.joins.get(zone_of[each.block], count)
        kw = each.unit.size_kw * (spell.edges[1:] > each.ready_hours) / (1 + LOSSES)
        rated_kw[first:] += kw
        rated_kva[first:] += kw * each.unit.kva_per_kw
        kwh[first:] += each.kwh / (1 + LOSSES)
    fits = (islands.kw[:count] <= rated_kw) & (islands.kva[:count] <= rated_kva)
    hours = np.clip(spell.edges[1:] - former.ready_hours, 0, spell.hours)
    needed_kwh = np.maximum.accumulate(islands.kw[:count] * fits) @ hours
    whole_value = np.maximum.accumulate(islands.value_per_hour[:count] * fits) @ hours
    share = np.divide(kwh, needed_kwh, out=np.ones(kwh.shape), where=needed_kwh > kwh)
    if np.isfinite(former.round_trip_hours) and hours.any():
        share = _with_shuttling(share, needed_kwh, float(hours.sum()), former)
    values = whole_value * share
    best = int(np.argmax(values @ chance))
    spent = np.divide(
        needed_kwh[best], kwh[best], out=np.ones(len(chance)), where=kwh[best] > needed_kwh[best]
    )
    zones = {zone for zone, first in islands.joins.items() if first <= best}
    return _IslandService(float(values.max(axis=0) @ chance), zones, 1 - spent)


def _with_shuttling(share: Floats, needed_kwh: Floats, hours: float, truck: _Stationed) -> Floats:
    """The `share` of `hours` that is served, where an empty truck goes to charge and comes back, again and again."""
    unit = truck.unit
    full_kwh = (unit.soc_max - unit.soc_min) * unit.capacity_kwh
    away_hours = truck.round_trip_hours + full_kwh / (unit.size_kw * unit.charge_efficiency)
    delivered_kwh = full_kwh * unit.discharge_efficiency
    duty = delivered_kwh / (delivered_kwh + away_hours * needed_kwh / hours)
    return share + duty * np.maximum(1 - share - truck.round_trip_hours / hours, 0)


def _exposures(system: System, values_per_kwh: Floats) -> Iterator[_Exposure]:
    step_hours = system.spec.step_hours
    outages = list(_outages(system))
    periods = [list(_periods(contingency, starts, step_hours)) for contingency, _, starts in outages]
    sampled = np.unique([step for own in periods for _, _, steps in own for step in np.unique(steps)])
    graphs = {contingency.graph for contingency, _, _ in outages}
    powers = _block_powers(system.base_case(), graphs, sampled.tolist(), values_per_kwh)
    most_kw = sum(unit.largest().size_kw for unit in system.spec.storage)
    with restoring(system.base_case()) as restorer:
        for (contingency, per_year, starts), own in zip(outages, periods, strict=True):
            graph = contingency.graph
            spells = []
            for has_crew, edges, steps in own:
                samples = np.searchsorted(sampled, steps)
                unserved = []
                if has_crew and not all(switch.is_closed for switch in graph.switches):
                    hardest = powers[graph].kw.sum(axis=0)[samples].max(axis=1).argmax()
                    dark_hours = restorer.restore(contingency, float(starts.hour[hardest]), {}).dark_hours
                    is_dark = dark_hours > edges[0] + SAME_HOUR
                    unserved = [k for k in contingency.cut_off if is_dark[list(graph.blocks[k].loads)].any()]
                zones = dark_zones(contingency, has_crew, unserved)
                spells.append(DarkSpell(zones, powers[graph], edges, samples, most_kw))
            known_steps = starts.steps(np.array([-contingency.warning_hours]), step_hours)[:, 0]
            yield _Exposure(
                contingency, per_year, starts, known_steps, [each for each in spells if each.value]
            )


def _outages(system: System) -> Iterator[tuple[Contingency, float, _Starts]]:
    """Each with how often it happens in a year."""
    spec = system.spec
    if spec.reliability and (cases := failure_cases(system)):
        rows = [
            (steps.start * spec.step_hours + start.hour, start.chance, steps.start, steps.stop - steps.start)
            for span in failure_spans(system)[0]
            for steps in [span.steps]
            for start in start_hours(span, spec.step_hours)
        ]
        stride = next((stride for stride in STRIDES if len(rows) <= stride * MOST_STARTS), STRIDES[-1])
        starts = _Starts(*map(np.array, zip(*rows[::stride], strict=True)))
        starts = starts._replace(chance=starts.chance / starts.chance.sum())
        yield from ((case.contingency, case.per_year, starts) for case in cases)
    span_steps = spec.steps if spec.days.weights is None else spec.day_steps
    for outage in spec.outage:
        first_step = int(outage.start_hour / spec.step_hours + SAME_HOUR) // span_steps * span_steps
        starts = _Starts(*(np.array([each]) for each in (outage.start_hour, 1.0, first_step, span_steps)))
        yield contingency_of(system, outage), outage.per_year, starts


def _periods(
    contingency: Contingency, starts: _Starts, step_hours: float
) -> Iterator[tuple[bool, Floats, Ints]]:
    """After switching and then before it: whether a crew is there, the periods' edges, and their steps by start."""
    switching_hours = min(contingency.switching_hours, contingency.hours)
    step_ends = np.arange(-(starts.hour[0] % step_hours), contingency.hours, step_hours)
    for has_crew, begin, end in ((True, switching_hours, contingency.hours), (False, 0.0, switching_hours)):
        if end > begin:
            inner = step_ends[(step_ends > begin + SAME_HOUR) & (step_ends < end - SAME_HOUR)]
            edges = np.array([begin, *inner, end])
            if len(inner) >= MOST_PERIODS:
                edges = np.linspace(begin, end, MOST_PERIODS + 1)
            yield has_crew, edges, starts.steps((edges[:-1] + edges[1:]) / 2, step_hours)


def _block_powers(
    system: System, graphs: set[BlockGraph], steps: Sequence[int], values_per_kwh: Floats
) -> dict[BlockGraph, SampledPowers]:
    """By block and by each of `steps`, in the normal state."""
    if not graphs:
        return {}
    with outage_flows(system.circuit(system.horizon)) as flows:
        load_kw = np.array([flows.normal(step).load_kw for step in steps]).T
        pv_by_step = [flows.available_pv(step) for step in steps]
    kvar_per_kw = np.array([load.kvar_per_kw for load in system.network.loads])
    found = {}
    for graph in graphs:
        powers = SampledPowers(*np.zeros((len(SampledPowers._fields), len(graph.blocks), len(steps))))
        for number, block in enumerate(graph.blocks):
            loads = list(block.loads)
            powers.kw[number] = load_kw[loads].sum(axis=0)
            powers.kvar[number] = kvar_per_kw[loads] @ load_kw[loads]
            powers.value_per_hour[number] = values_per_kwh[loads] @ load_kw[loads]
        for sample, by_bus in enumerate(pv_by_step):
            for bus, kw in by_bus.items():
                powers.pv_kw[graph.block_of[bus], sample] += kw
        found[graph] = powers
    return found
