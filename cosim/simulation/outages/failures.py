"""A year's single failures and the scenario's named events, as contingencies on the block graph."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from math import fsum
from typing import NamedTuple

from cosim.errors import did_you_mean
from cosim.opendss.network import Branch
from cosim.opendss.survey.equipment import FailureData, read_equipment
from cosim.scenario.outages import MOST_HOURS, SOURCE, Outage, Reliability
from cosim.simulation.outages.blocks import (
    SOURCE_BLOCK,
    Switching,
    block_graph,
    partition,
    source_blocks,
    supplied_blocks,
    switching_of,
)
from cosim.simulation.outages.contingency import MOMENTARY_HOURS, BlockGraph, Contingency, FailureCase
from cosim.simulation.system import System

LEAST_TRUCK_DELAY_HOURS = MOMENTARY_HOURS + 1 / 3600  # so that what a truck ends counts as an interruption
SAME_HOUR = 1e-9


class Failure(NamedTuple):
    """How often one element fails for good, and how long its repair takes."""

    element: str
    per_year: float
    hours: float


def failures(system: System) -> list[Failure]:
    """Each energised element that the script or [reliability] gives a rate above zero.

    Raises:
        InputError: A rate or a repair time in the script cannot be right, or a repair time is missing.
    """
    reliability = system.spec.reliability
    if reliability is None:
        return []
    apparatus = read_equipment(system.network).apparatus
    assumes_km = lacks_lengths(system)
    found = []
    for name, branch in in_service(system).items():
        data = apparatus[name].failure
        if data and "faultrate" in data.given:
            per_year = _scripted_rate(system, name, data)
        elif branch and (assumes_km or not branch.is_km_assumed):
            per_year = (reliability.failures_per_km or 0.0) * branch.km
        else:
            continue
        if per_year > 0:
            found.append(Failure(name, per_year, _repair_hours(system, reliability, name, data)))
    return found


def lacks_lengths(system: System) -> bool:
    """Whether no line has a unit of length, as on test feeders that give only impedances."""
    return all(branch.is_km_assumed for branch in system.network.branches if branch.km)


def in_service(system: System) -> dict[str, Branch | None]:
    """The elements that are closed and energised in the normal state, each with a branch; None of a shunt."""
    network = system.network
    switching = switching_of(system)
    graph = partition(switching).graph
    live = supplied_blocks(graph, source_blocks(graph))
    closed = {branch.name: branch for branch in network.branches if switching.is_closed(branch)}
    return {
        name: closed.get(name)
        for name, own in switching.equipment.apparatus.items()
        if (name in closed or (own.is_enabled and len(set(own.buses)) == 1))
        and graph.block_of.get(own.buses[0]) in live
    }


def _scripted_rate(system: System, name: str, data: FailureData) -> float:
    if not (0 <= data.faultrate < float("inf") and 0 <= data.pctperm <= 100):
        raise system.input_error(
            f"reliability: the script gives {name} faultrate={data.faultrate:g} and pctperm={data.pctperm:g}. "
            "A faultrate must be 0 or more, and pctperm from 0 to 100."
        )
    return data.faultrate * data.pctperm / 100 * data.length


def _repair_hours(system: System, reliability: Reliability, name: str, data: FailureData | None) -> float:
    if reliability.repair_hours and not (data and "repair" in data.given):
        return reliability.repair_hours
    if data is None or not 0 < data.repair <= MOST_HOURS:
        raise system.input_error(
            f"reliability: {name} can fail, but has no repair time above 0 and up to {MOST_HOURS:,} hours. "
            "Give it repair= in the script, or leave that out and set repair_hours."
        )
    return data.repair


def failure_cases(system: System) -> list[FailureCase]:
    """The failures of [reliability], joined where they fault and cut off the same blocks for the same time.

    Raises:
        InputError: The feeder has a loop through switches or protection, or its failure data is wrong.
    """
    reliability = system.spec.reliability
    failing = failures(system)
    if reliability is None or not failing:
        return []
    switching = switching_of(system)
    graph, meshed, _ = partition(switching)
    if meshed:
        raise system.input_error(
            f"reliability: {meshed[0]} is closed, and lies on a loop or between two sources. The rules for "
            "failures cannot treat a meshed part with switches or protection in it. Open that loop at a tie."
        )
    zones = _Zones(switching, graph)
    alike = defaultdict(list)
    for failure in failing:
        if place := zones.fault_at(failure.element):
            alike[place, failure.hours].append(failure)

    @cache
    def cut_off(head: int) -> frozenset[int]:
        return supplied_blocks(graph, [head])

    cases = []
    for (place, hours), members in sorted(alike.items()):
        breaker = zones.feeding.get(place.head)
        contingency = Contingency(
            graph=graph,
            out_of_service=frozenset(),
            faulted=frozenset([place.block]),
            tripped=frozenset([] if breaker is None else [breaker]),
            cut_off=cut_off(place.head),
            hours=hours,
            switching_hours=reliability.switching_minutes / 60,
            truck_delay_hours=max(system.spec.roads.hookup_minutes / 60, LEAST_TRUCK_DELAY_HOURS),
        )
        per_year = fsum(member.per_year for member in members)
        cases.append(FailureCase(contingency, per_year, tuple(member.element for member in members)))
    return cases


class _FaultPlace(NamedTuple):
    block: int  # that has the fault
    head: int  # the first block behind the device that clears it


class _Zones:
    """Finds the protection that is nearest upstream of a fault."""

    def __init__(self, switching: Switching, graph: BlockGraph) -> None:
        self._switching = switching
        self._graph = graph
        closed = {k: switch for k, switch in enumerate(graph.switches) if switch.is_closed}
        self.feeding = {switch.ends[1]: k for k, switch in closed.items()}  # by block, its switch
        self._ends = {name: switch.ends for switch in closed.values() for name in switch.elements}
        self._heads = {block: block for block in source_blocks(graph)}
        for switch in closed.values():
            near, far = switch.ends
            is_protected = all(name in switching.devices for name in switch.elements)
            self._heads[far] = far if is_protected else self._heads.get(near, near)

    def fault_at(self, element: str) -> _FaultPlace | None:
        """None for a shunt element with protection of its own, whose failure interrupts nobody."""
        equipment = self._switching.equipment
        buses = equipment.apparatus[element].buses
        block_of = self._graph.block_of
        if element not in self._ends:
            if len(set(buses)) == 1 and any(device.element == element for device in equipment.switchgear):
                return None
            return _FaultPlace(block_of[buses[0]], self._heads[block_of[buses[0]]])
        near, far = self._ends[element]
        devices = self._switching.devices.get(element, [])
        if any(block_of[buses[device.terminal]] == near for device in devices):
            return _FaultPlace(far, far)
        # A device at the far terminal has the element before it.
        return _FaultPlace(far if element in self._switching.switches else near, self._heads[near])


def contingency_of(system: System, outage: Outage) -> Contingency:
    """A named event. Its warning may reach back before the start of the study, which repeats.

    Raises:
        InputError: One of its elements is unknown, or is not in series.
    """
    elements = frozenset(_elements(system, outage))
    out_of_service = elements - {SOURCE}
    graph = block_graph(system, out_of_service)
    faulted = frozenset([SOURCE_BLOCK] if SOURCE in elements else [])
    normal = block_graph(system)
    had_supply = supplied_blocks(normal, source_blocks(normal))
    has_supply = supplied_blocks(graph, set(source_blocks(graph)) - faulted)
    cut_off = frozenset(
        k
        for k, block in enumerate(graph.blocks)
        if block.buses and k not in has_supply and normal.block_of[block.buses[0]] in had_supply
    )
    minutes = outage.switching_minutes
    if minutes is None:
        minutes = system.spec.reliability.switching_minutes if system.spec.reliability else 0.0
    return Contingency(
        graph=graph,
        out_of_service=out_of_service,
        faulted=faulted,
        tripped=frozenset(),
        cut_off=cut_off,
        hours=outage.hours,
        switching_hours=max(minutes / 60 - outage.warning_hours, 0.0),
        warning_hours=outage.warning_hours,
    )


def span_of(system: System, outage: Outage) -> tuple[float, float]:
    """The first and last hour of the study; with weighted days, of the day on which `outage` starts."""
    spec = system.spec
    if spec.days.weights is None:
        return 0.0, spec.steps * spec.step_hours
    day_hours = spec.day_steps * spec.step_hours
    day = min((outage.start_hour + SAME_HOUR) // day_hours, spec.steps // spec.day_steps - 1)
    return day * day_hours, (day + 1) * day_hours


def _elements(system: System, outage: Outage) -> Iterator[str]:
    network = system.network
    equipment = read_equipment(network)
    series = {branch.name for branch in network.branches}
    where = f'outage "{outage.name}": elements'
    for name in outage.elements:
        if name == SOURCE or (name,) == network.own_sources:
            yield SOURCE
        elif name in series:
            yield name
        elif name in equipment.apparatus or name in equipment.other_elements:
            switched = [device.element for device in equipment.switchgear if device.name == name]
            remedy = (
                f'"{switched[0]}", which it opens' if switched else f'a line, a transformer or "{SOURCE}"'
            )
            raise system.input_error(f'{where}: "{name}" does not join two buses. Name {remedy}.')
        else:
            with_class = sorted(own for own in series if own.partition(".")[2] == name)
            hint = (
                f' Did you mean "{with_class[0]}"?' if with_class else did_you_mean(name, [*series, SOURCE])
            )
            if not hint and "." not in name:
                hint = f' Give its class too, as in "{min(series)}".'
            raise system.input_error(f'{where}: no element "{name}" on this feeder.{hint}')
