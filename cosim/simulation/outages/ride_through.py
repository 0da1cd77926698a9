"""How long a grid-forming unit carries its island alone, from each step of the study."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cosim import progress
from cosim.devices.storage import Storage
from cosim.opendss.islands.configuration import Configuration, Former, PartFlow
from cosim.opendss.islands.flows import OutageFlows, outage_flows
from cosim.scenario.outages import SOURCE
from cosim.simulation.outages.blocks import block_graph
from cosim.simulation.outages.starts import unit_starts
from cosim.simulation.replay import spans_of
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim_controllers.arrays import Floats

LONGEST_HOURS = 168.0  # that is tried
PV_HALVINGS = 6  # in the search for the most PV that an island can take


class UnitIsland(NamedTuple):
    """The least part of the feeder that can be cut out round a unit and has load."""

    buses: frozenset[str]
    switched: Configuration  # that cuts it out, with no former yet


class RideThrough(NamedTuple):
    """By the step in which the outage starts."""

    island: UnitIsland
    peak_kw: float  # the most that the island asks of the unit
    lasts_hours: Floats  # up to `LONGEST_HOURS`
    objection: str  # the first reason, other than energy, for which it cannot be carried in some step


def island_of(system: System, bus: str) -> UnitIsland | None:
    """The load block of `bus`, split by the named outages too; with no load, joined to the nearest that has some."""
    named = frozenset(element for outage in system.spec.outage for element in outage.elements) - {SOURCE}
    graph = block_graph(system, named)
    paths = deque([([graph.block_of[bus]], frozenset[str]())])  # blocks, and the ties between them
    seen = {0, graph.block_of[bus]}
    while paths:
        blocks, ties = paths.popleft()
        if graph.blocks[blocks[-1]].loads:
            buses = frozenset(bus for block in blocks for bus in graph.blocks[block].buses)
            return UnitIsland(buses, _cut_out(system, buses, ties))
        for switch in graph.switches:
            if blocks[-1] in switch.ends:
                for other in set(switch.ends) - seen:
                    seen.add(other)
                    paths.append(([*blocks, other], ties if switch.is_closed else ties | {*switch.elements}))
    return None


def _cut_out(system: System, buses: frozenset[str], ties: frozenset[str]) -> Configuration:
    network = system.network
    opened = frozenset(
        branch.name
        for branch in network.branches
        if branch.closed and (branch.start in buses) != (branch.end in buses)
    )
    return Configuration(opened, ties, has_supply=network.source not in buses)


def ride_through(system: System, series: TimeSeries, unit: Storage, island: UnitIsland) -> RideThrough:
    """From the charge and place that the normal replay `series` gives `unit`. A truck that is away lasts no time."""
    spec = system.spec
    lasts_hours = np.zeros(spec.steps)
    peak_kw = 0.0
    objection = ""
    starts = [unit_starts(system, series, hour)[unit.name] for hour in series.hours.tolist()]
    start_kwh = np.array([start.kwh for start in starts])
    is_there = np.array([start.bus in island.buses and not start.ready_hours for start in starts])
    for span in spans_of(system):
        case = series.case[span.steps]
        for bus in {start.bus for start in starts[span.steps]} & island.buses:
            with outage_flows(system.circuit(case)) as flows:
                steps = progress.track(f"Islanding {unit.name}", range(len(case)))
                carried = [_carried(flows, step, unit, bus, island) for step in steps]
            kw = np.array([np.nan if part.objection else part.kw for part in carried])
            lasting = lasting_hours(unit, start_kwh[span.steps], kw, spec.step_hours)
            is_here = is_there[span.steps] & np.array([start.bus == bus for start in starts[span.steps]])
            lasts_hours[span.steps][is_here] = lasting[is_here]
            peak_kw = float(np.nanmax([peak_kw, *(part.kw for part in carried)]))
            objection = objection or next((part.objection for part in carried if part.objection), "")
    return RideThrough(island, peak_kw, lasts_hours, objection)


def _carried(flows: OutageFlows, step: int, unit: Storage, bus: str, island: UnitIsland) -> PartFlow:
    """The island with as much of its PV as the unit and the voltages allow."""

    def solved(pv_share: float) -> PartFlow:
        configuration = replace(island.switched, formers=(Former(unit.name, bus, pv_share),))
        (part,) = flows.solve_part(step, configuration, bus).parts
        return part._replace(objection=part.objection or _beyond_rating(unit, part))

    best = solved(1.0)
    if not (best.objection and best.pv_kw > 0):
        return best
    low = 0.0
    high = 1.0
    for _ in range(PV_HALVINGS):
        middle = (low + high) / 2
        part = solved(middle)
        if part.objection and part.kw < 0:
            high = middle
        else:
            low = middle
            best = best if part.objection else part
    return best


def _beyond_rating(unit: Storage, part: PartFlow) -> str:
    if abs(part.kw) > unit.size_kw:
        return f"it would need {abs(part.kw):,.0f} kW, and has {unit.size_kw:,.0f}"
    kva = unit.size_kw * unit.kva_per_kw
    if part.kva_needed > kva:
        return f"its worst phase would need a unit of {part.kva_needed:,.0f} kVA, and it has {kva:,.0f}"
    return ""


def lasting_hours(unit: Storage, start_kwh: Floats, kw: Floats, step_hours: float) -> Floats:
    """The hours until `unit` is at `soc_min`, or cannot carry the island, from the start of each step.

    Args:
        start_kwh: Its charge at the start of each step.
        kw: What the island asks of it in each step, which repeat; NaN where it cannot be carried. A surplus
            charges it until it is full, and is then curtailed.
    """
    least_kwh = unit.soc_min * unit.capacity_kwh
    most_kwh = unit.soc_max * unit.capacity_kwh
    retention = (1 - unit.self_discharge) ** step_hours
    spent_kwh = step_hours * unit.spent_kw(kw)
    hours = np.full(len(kw), LONGEST_HOURS)
    going = np.arange(len(kw))  # the starts from which it has lasted so far
    kwh = start_kwh
    for elapsed in range(int(np.ceil(LONGEST_HOURS / step_hours))):
        spent = spent_kwh[(going + elapsed) % len(kw)]
        left_kwh = np.maximum(kwh * retention - least_kwh, 0)
        goes_on = spent <= left_kwh
        share = np.nan_to_num(left_kwh[~goes_on] / spent[~goes_on])
        hours[going[~goes_on]] = np.minimum((elapsed + share) * step_hours, LONGEST_HOURS)
        kwh = np.minimum(kwh * retention - spent, most_kwh)[goes_on]
        going = going[goes_on]
    return hours
