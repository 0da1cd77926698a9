"""Checks a scenario's outages against its feeder, and says what was found and what was assumed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import fsum, isclose
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from cosim.opendss.network import JUMPER_KM, Branch
from cosim.opendss.survey.equipment import read_equipment
from cosim.scenario.outages import Outage
from cosim.simulation.loads.assignment import counted, listed
from cosim.simulation.outages.blocks import Switching, partition, switching_of
from cosim.simulation.outages.contingency import Contingency
from cosim.simulation.outages.failures import (
    SAME_HOUR,
    contingency_of,
    failure_cases,
    failures,
    in_service,
    lacks_lengths,
    span_of,
)
from cosim.simulation.outages.load_values import customers, values_per_kwh
from cosim.simulation.system import System

SAME_LENGTH = 1e-4  # as a share: 0.33333 minutes divide a step
MOST_EVENT_STEPS = 10_000  # a year of hours fits


def check_outages(system: System) -> None:
    """Raise an `InputError` for the first thing that is wrong with [reliability] or an [[outage]]."""
    spec = system.spec
    if not spec.has_outages:
        return
    if spec.switches and not spec.switches.open and spec.steps > spec.day_steps:
        raise system.input_error(
            "switches: the search may open other lines on each day, but outages are studied from one normal "
            "state. Give open, with one list for all days."
        )
    switching_of(system)
    values_per_kwh(system)
    _check_customers(system)
    for name, count in Counter(outage.name.casefold() for outage in spec.outage).items():
        if count > 1:
            raise system.input_error(
                f'{count} outages are named "{name}", in capitals or not. Give each a name of its own.'
            )
    for outage in spec.outage:
        _check_times(system, outage)
        _check_phases(system, outage, contingency_of(system, outage))
    if not failure_cases(system) and not spec.outage:
        raise system.input_error(f"reliability: nothing can fail. {_why_nothing_fails(system)}")


def _check_customers(system: System) -> None:
    for load in system.network.loads:
        if load.customers < 0:
            raise system.input_error(f"{load.element} has numcust={load.customers}. It must be 0 or more.")
    if not any(load.bus in system.network.buses for load in system.network.loads):
        raise system.input_error("the feeder has no load with supply, so no outage interrupts anybody.")
    if failures(system) and not customers(system).any():
        raise system.input_error(
            "reliability: every load has numcust=0, and the indices are for each customer. Set numcust."
        )


def _check_times(system: System, outage: Outage) -> None:
    where = f'outage "{outage.name}"'
    first, last = span_of(system, outage)
    end = outage.start_hour + outage.hours
    if end > last + SAME_HOUR:
        span = "the study" if system.spec.days.weights is None else "its weighted day"
        raise system.input_error(
            f"{where}: it lasts from hour {outage.start_hour:g} to {end:g}, but {span} runs from hour "
            f"{first:g} to {last:g}. Change start_hour or hours, or study a longer time."
        )
    if outage.step_minutes is not None:
        step_minutes = system.spec.time.step_minutes
        parts = step_minutes / outage.step_minutes
        if not isclose(parts, round(parts), rel_tol=SAME_LENGTH):
            raise system.input_error(
                f"{where}: step_minutes = {outage.step_minutes:g} does not divide the study's step of "
                f"{step_minutes:g} minutes. Choose a length that does, or leave it out."
            )
        if (steps := 60 * outage.hours / outage.step_minutes) > MOST_EVENT_STEPS:
            raise system.input_error(
                f"{where}: step_minutes = {outage.step_minutes:g} cuts it into {steps:,.0f} steps, and at most "
                f"{MOST_EVENT_STEPS:,} can be restored. Choose a longer step, or leave it out."
            )


def _check_phases(system: System, outage: Outage, contingency: Contingency) -> None:
    """Refuse an event that takes some phases of a bus and leaves it others: blocks go dark as a whole."""
    switching = switching_of(system)
    closed = [branch for branch in system.network.branches if switching.is_closed(branch)]
    left = [branch for branch in closed if branch.name not in contingency.out_of_service]
    buses = DisjointSet(bus for branch in closed for bus in (branch.start, branch.end))
    for branch in left:
        buses.merge(branch.start, branch.end)
    bridged = [
        branch
        for branch in closed
        if branch.name in contingency.out_of_service and buses.connected(branch.start, branch.end)
    ]
    if not bridged:
        return
    nodes = DisjointSet(node for pair in _conductors(switching, closed) for node in pair)
    for start, end in _conductors(switching, left):
        nodes.merge(start, end)
    for branch in bridged:
        if not all(nodes.connected(start, end) for start, end in _conductors(switching, [branch])):
            bank = [other.name for other in left if {other.start, other.end} == {branch.start, branch.end}]
            remedy = f"Name {listed(bank)} too." if bank else "Name the elements of its other phases too."
            raise system.input_error(
                f'outage "{outage.name}": without {branch.name}, bus "{branch.end}" keeps only some of its '
                f"phases, and load is cut off in whole blocks. {remedy}"
            )


def _conductors(
    switching: Switching, branches: Iterable[Branch]
) -> Iterator[tuple[tuple[str, int], tuple[str, int]]]:
    """The bus and node at both ends of each phase of `branches`."""
    for branch in branches:
        apparatus = switching.equipment.apparatus[branch.name]
        far_nodes = apparatus.nodes[apparatus.buses.index(branch.end)]
        for near, far in zip(apparatus.nodes[0], far_nodes, strict=True):
            yield (branch.start, near), (branch.end, far)


def _why_nothing_fails(system: System) -> str:
    if reasons := list(_unused_rate_notes(system)):
        return " ".join(reasons)
    return (
        "No energised element has a rate above 0, and OpenDSS's default rates are never used. Set "
        "failures_per_km and repair_hours, give elements a faultrate in the script, or add an [[outage]]."
    )


def what_was_found(system: System) -> dict[str, Any]:
    """The protection, switches and ties that the study uses, and its counts, as JSON.

    The breaker at the source, which every feeder has, is not listed.
    """
    switching = switching_of(system)
    graph = partition(switching).graph
    ties = _ties(switching)
    cases = failure_cases(system)
    lines = {branch.name for branch in system.network.branches}
    return {
        "protection": [
            {"device": device.name, "element": device.element, "terminal": device.terminal + 1}
            for devices in switching.devices.values()
            for device in devices
        ],
        "switches": sorted((switching.switches & lines).difference(ties)),
        "ties": ties,
        "blocks": sum(not system.network.buses.keys().isdisjoint(block.buses) for block in graph.blocks),
        "failing_elements": sum(len(case.elements) for case in cases),
        "failures_per_year": fsum(case.per_year for case in cases),
        "cases": len(cases),
        "customers": int(customers(system).sum()),
    }


def _ties(switching: Switching) -> list[str]:
    open_ones = [branch.name for branch in switching.network.branches if not switching.is_closed(branch)]
    return [name for name in open_ones if name.startswith("line.")]


def outage_notes(system: System) -> list[str]:
    """Sentences for the user on what the study of outages found, assumed or left out."""
    notes = [_found_note(system), *_switch_notes(system)]
    if reliability := system.spec.reliability:
        notes += [*_unused_rate_notes(system), *_default_notes(system)]
        if not failures(system) and not reliability.failures_per_km:
            notes.append("No element has a failure rate, so there are no reliability indices.")
    if all(load.customers == 1 for load in system.network.loads):
        notes.append("No load has a numcust other than 1, so each load counts as one customer.")
    values = values_per_kwh(system)
    if values is not None and not values.all():
        worthless = [load.name for load, value in zip(system.network.loads, values, strict=True) if not value]
        notes.append(f"Loads with no lost_load_per_kwh above 0 count for no money: {listed(worthless)}.")
    for outage in system.spec.outage:
        notes += _event_notes(system, outage)
    notes += _note(
        "These outages overlap in time, but each is studied alone, with all the storage: {}. For one event, "
        "put their elements in one [[outage]].",
        _overlapping(system.spec.outage),
    )
    return notes


def _overlapping(outages: Sequence[Outage]) -> list[str]:
    """The names of the events that share some time with another."""

    def shared_hours(one: Outage, other: Outage) -> float:
        end = min(one.start_hour + one.hours, other.start_hour + other.hours)
        return end - max(one.start_hour, other.start_hour)

    return [
        one.name
        for one in outages
        if any(other is not one and shared_hours(one, other) > SAME_HOUR for other in outages)
    ]


def _found_note(system: System) -> str:
    found = what_was_found(system)
    kinds = Counter(own["device"].partition(".")[0] for own in found["protection"])
    switches = len(found["switches"])
    parts = [
        "a breaker at the source",
        *(counted(count, kind) for kind, count in kinds.items()),
        f"{switches:,} {'switch' if switches == 1 else 'switches'}",
    ]
    return (
        f"Outages: the feeder has {', '.join(parts)} and {counted(len(found['ties']), 'tie')}, which make "
        f"{counted(found['blocks'], 'load block')}."
    )


def _note(text: str, names: Sequence[str]) -> list[str]:
    """`text` with the first few `names` in place of its braces; nothing if there are none."""
    return [text.format(listed(names))] if names else []


def _switch_notes(system: System) -> Iterator[str]:
    switching = switching_of(system)
    graph, meshed, bypassed = partition(switching)
    yield from _note(
        "These lie on a loop of closed lines, and are not operated unless an outage opens it: {}.", meshed
    )
    half_protected = [
        name
        for switch in graph.switches
        if switch.is_closed and not all(name in switching.devices for name in switch.elements)
        for name in switch.elements
        if name in switching.devices
    ]
    yield from _note("These part no blocks, since an element beside them cannot be opened: {}.", bypassed)
    yield from _note(
        "The protection of {} clears no fault beyond it, since an element beside it has none.", half_protected
    )
    yield from _note(
        "Protection that does not part the feeder in two makes no block: {}.",
        [
            own.name
            for own in switching.equipment.switchgear
            if own not in switching.devices.get(own.element, [])
        ],
    )
    yield from _note(
        "These switches are closed and lead to no load and no other line, so they are no ties: {}. For a tie, "
        "join the line to its far bus in the script, and open it.",
        _stubs(switching),
    )
    useful = {name for switch in graph.switches for name in switch.elements}
    yield from _note(
        "These ties join no two blocks, so they can restore load only where an [[outage]] splits one: {}. "
        "Name more lines under reliability.switches.",
        [name for name in _ties(switching) if name not in useful],
    )


def _stubs(switching: Switching) -> list[str]:
    """The closed switches to a bus that has no load and no other element: how some scripts draw an open tie."""
    network = switching.network
    at_bus = Counter(bus for own in switching.equipment.apparatus.values() for bus in own.buses)
    at_bus.update([*(load.bus for load in network.loads), *switching.equipment.source_buses.values()])
    return [
        branch.name
        for branch in network.branches
        if branch.name in switching.switches
        and switching.is_closed(branch)
        and min(at_bus[branch.start], at_bus[branch.end]) == 1
    ]


def _unused_rate_notes(system: System) -> Iterator[str]:
    """On the elements that do not fail although the user may think so."""
    equipment = read_equipment(system.network)
    serving = in_service(system)
    rated = {
        name: own.failure
        for name, own in equipment.apparatus.items()
        if own.failure and "faultrate" in own.failure.given
    }
    yield from _note(
        "OpenDSS does not pass a line code's faultrate on to its lines, and nor does this study: {}. "
        "Give it on the lines, or set failures_per_km.",
        equipment.rated_line_codes,
    )
    yield from _note(
        "These have a faultrate, but are open or dead, and so do not fail: {}.",
        [name for name, data in rated.items() if data.faultrate and name not in serving],
    )
    yield from _note(
        "These have a faultrate but no pctperm, which OpenDSS takes as 0 for them, so they do not fail: {}. "
        "Give them pctperm=100.",
        [
            name
            for name, own in rated.items()
            if own.faultrate and not (own.pctperm or "pctperm" in own.given)
        ],
    )
    if system.spec.reliability and system.spec.reliability.failures_per_km:
        unrated = {name: branch for name, branch in serving.items() if branch and name not in rated}
        if lacks_lengths(system):
            treatment = "No line's length has a unit, so failures_per_km counts each of these as 1 km: {}."
        else:
            treatment = "failures_per_km leaves out the lines whose length has no unit: {}."
        yield from _note(
            f"{treatment} Give them units= or a faultrate in the script.",
            [name for name, branch in unrated.items() if branch.is_km_assumed],
        )
        yield from _note(
            "failures_per_km leaves out the lines with switch=yes, although these have a length: {}. "
            "To have them fail, name them under reliability.switches instead.",
            [name for name in unrated if equipment.switch_km.get(name, 0.0) >= JUMPER_KM],
        )


def _default_notes(system: System) -> Iterator[str]:
    """On the failing elements for which a value of OpenDSS's stands in."""
    equipment = read_equipment(system.network)
    has_repair_hours = bool(system.spec.reliability and system.spec.reliability.repair_hours)
    by_pctperm = defaultdict(list)
    by_repair = defaultdict(list)
    switches = []
    for failure in failures(system):
        data = equipment.apparatus[failure.element].failure
        if data is None or "faultrate" not in data.given:
            continue
        if "pctperm" not in data.given:
            by_pctperm[data.pctperm].append(failure.element)
        if "repair" not in data.given and not has_repair_hours:
            by_repair[data.repair].append(failure.element)
        if failure.element in equipment.switch_lines and data.length < JUMPER_KM:
            switches.append(failure.element)
    for pctperm, names in by_pctperm.items():
        yield f"The script gives no pctperm for {listed(names)}. As in OpenDSS, {pctperm:g} % of their faults last."
    for hours, names in by_repair.items():
        yield f"Neither repair nor repair_hours is given for {listed(names)}. As in OpenDSS, it takes {hours:g} h."
    yield from _note(
        "As in OpenDSS, the faultrate of a switch is for each unit of its length, which switch=yes sets to "
        "0.001. So these hardly ever fail: {}.",
        switches,
    )


def _event_notes(system: System, outage: Outage) -> Iterator[str]:
    contingency = contingency_of(system, outage)
    if not any(contingency.graph.blocks[block].loads for block in contingency.cut_off):
        yield f'Outage "{outage.name}" cuts off no load.'
