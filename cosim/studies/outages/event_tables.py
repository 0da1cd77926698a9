"""A named event's replay as the tables of a result."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.opendss.islands.configuration import Configuration
from cosim.scenario.outages import SOURCE
from cosim.simulation.outages.contingency import BlockGraph
from cosim.simulation.outages.event_replay import EventReplay, RestoredEvent, Tick
from cosim.simulation.outages.load_values import customers
from cosim.simulation.outages.ticks import ticks_covering
from cosim.simulation.system import System
from cosim.studies.tables import POWER_DECIMALS, SCHEDULE_COLUMNS
from cosim_controllers.objective import voltage_offset


def event_tables(system: System, event: RestoredEvent, replay: EventReplay) -> dict[str, pd.DataFrame]:
    """By file name. The itinerary and the problems are left out if they have no rows."""
    graph = event.contingency.graph
    ticks = replay.ticks
    buses = [(number, bus) for number, block in enumerate(graph.blocks) for bus in block.buses]
    states = [row for tick in ticks for row in _block_states(event, tick)]
    tables = {
        "steps": pd.DataFrame([_step(system, tick) for tick in ticks]),
        "steps_detail": pd.DataFrame([_detail(system, event, tick) for tick in ticks]),
        "schedule": _schedule(system, replay),
        "supply": _supply(system, replay),
        "blocks": pd.DataFrame(states, columns=["hour", "block", "state", "former"]),
        "block_buses": pd.DataFrame(buses, columns=["block", "bus"]),
        "switching": _switching(event),
    }
    optional = {
        "itinerary": _itinerary(system, event),
        "problems": [each._asdict() for each in replay.problems],
    }
    return tables | {name: pd.DataFrame(rows) for name, rows in optional.items() if rows}


def _step(system: System, tick: Tick) -> dict[str, float]:
    """Its voltages are those of the monitored points that are live."""
    band = system.band
    measured = tick.measured
    voltage_pu = measured.voltage_pu[band.points]
    is_live = ~np.isnan(voltage_pu)
    live_pu = voltage_pu[is_live]
    weight = band.weight[is_live] * tick.period.hours / system.spec.step_hours
    return {
        "hour": tick.period.hour,
        "load_kw": measured.flows.load_kw,
        "pv_kw": measured.flows.pv_kw,
        "import_kw": measured.import_kw,
        "loss_kw": measured.loss_kw,
        "v_min_pu": live_pu.min() if is_live.any() else np.nan,
        "v_max_pu": live_pu.max() if is_live.any() else np.nan,
        "offset": float(voltage_offset(live_pu, band.low[is_live], band.high[is_live], weight)),
    }


def _detail(system: System, event: RestoredEvent, tick: Tick) -> dict[str, float]:
    step = event.steps.start + tick.period.step
    measured = tick.measured
    loading = measured.loading
    stations = zip(system.spec.ev_station, system.horizon.device_kw["ev_station"][step], strict=True)
    live_kw = [
        kw for station, kw in stations if any(station.bus in part.buses for part in measured.flow.parts)
    ]
    return {
        "hour": tick.period.hour,
        "weight": 1.0,
        "price": system.horizon.price[step],
        "export_price": system.horizon.export_price[step],
        "ev_kw": 0.0 - sum(live_kw),
        "storage_kw": measured.flows.storage_kw,
        "generator_kw": measured.flows.generator_kw,
        "curtailed_kw": tick.curtailed_kw,
        "max_loading": loading.max() if len(loading) else np.nan,
    }


def _schedule(system: System, replay: EventReplay) -> pd.DataFrame:
    rows = []
    for tick in replay.ticks:
        for unit in system.spec.storage:
            output = tick.units[unit.name]
            kw = round(output.kw, POWER_DECIMALS) + 0.0  # never a negative zero
            kvar = round(output.kvar, POWER_DECIMALS) + 0.0
            rows.append(
                (tick.period.hour, unit.name, output.bus, kw, kvar, output.stored_kwh / unit.capacity_kwh)
            )
    return pd.DataFrame(rows, columns=SCHEDULE_COLUMNS)


def _supply(system: System, replay: EventReplay) -> pd.DataFrame:
    """Of the loads that the event cuts off."""
    counts = customers(system)
    rows = [
        {
            "hour": tick.period.hour,
            "demand_kw": tick.demand_kw.sum(),
            "served_kw": np.where(tick.is_dark, 0.0, tick.demand_kw).sum(),
            "served_before_kw": np.where(tick.is_dark_before, 0.0, tick.demand_kw).sum(),
            "customers_dark": counts[tick.is_dark].sum(),
        }
        for tick in replay.ticks
    ]
    return pd.DataFrame(rows)


def _block_states(event: RestoredEvent, tick: Tick) -> list[tuple[float, int, str, str]]:
    graph = event.contingency.graph
    on_own_path = _on_own_path(graph, tick.period.configuration)
    if not event.has_begun(tick.period):
        on_own_path = set(range(len(graph.blocks)))
    rows = []
    for number, block in enumerate(graph.blocks):
        if not block.buses:
            continue
        part = next(
            (part for part in tick.measured.flow.parts if not part.buses.isdisjoint(block.buses)), None
        )
        if part is None:
            rows.append((tick.period.hour, number, "dark", ""))
        elif part.former is not None:
            rows.append((tick.period.hour, number, "island", part.former))
        else:
            rows.append((tick.period.hour, number, "grid" if number in on_own_path else "tie", ""))
    return rows


def _on_own_path(graph: BlockGraph, configuration: Configuration) -> set[int]:
    """The blocks that a source reaches with every tie open."""
    neighbours: dict[int, list[int]] = {number: [] for number in range(len(graph.blocks))}
    for switch in graph.switches:
        if switch.is_closed and configuration.opened.isdisjoint(switch.elements):
            first, second = switch.ends
            neighbours[first].append(second)
            neighbours[second].append(first)
    waiting = [number for number, block in enumerate(graph.blocks) if number and block.has_source]
    if configuration.has_supply:
        waiting.append(0)
    reached = set(waiting)
    while waiting:
        found = set(neighbours[waiting.pop()]) - reached
        reached |= found
        waiting += found
    return reached


def _switching(event: RestoredEvent) -> pd.DataFrame:
    """From the normal state and back to it. At any one time, all is opened before anything is closed."""
    moments = [(period.hour, period.configuration) for period in event.restoration.periods]
    moments.append((event.start_hour + event.contingency.hours, Configuration()))
    rows = []
    last = Configuration()
    for hour, now in moments:
        opened = (_opened(now) - _opened(last)) | (last.closed - now.closed)
        closed = (_opened(last) - _opened(now)) | (now.closed - last.closed)
        rows += [(hour, element, "open") for element in sorted(opened)]
        rows += [(hour, element, "close") for element in sorted(closed)]
        last = now
    return pd.DataFrame(rows, columns=["hour", "element", "action"])


def _opened(configuration: Configuration) -> frozenset[str]:
    return configuration.opened if configuration.has_supply else configuration.opened | {SOURCE}


def _itinerary(system: System, event: RestoredEvent) -> list[dict[str, Any]]:
    hookup_hours = system.spec.roads.hookup_minutes / 60
    rows = []
    for hour, unit, move in sorted(event.restoration.drives, key=lambda drive: drive.hour):
        origin, *via, destination = move.via
        ticks = max(ticks_covering(move.hours + hookup_hours, event.tick_hours), 1)
        rows.append(
            {
                "unit": unit,
                "leave_hour": hour,
                "from": origin,
                "to": destination,
                "via": " > ".join(via),
                "km": move.km,
                "drive_minutes": 60 * move.hours,
                "arrive_hour": hour + move.hours,
                "connect_hour": hour + ticks * event.tick_hours,
            }
        )
    return rows
