"""`init`: looks a feeder over, says what it found, and drafts a scenario that runs at once."""

import math
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from cosim.errors import InputError
from cosim.io.limits import MAX_STEPS
from cosim.io.tables.profiles import read_profile
from cosim.opendss.network import JUMPER_KM, Network
from cosim.opendss.simulator import simulating
from cosim.opendss.upgrades.capacitor import usual_kvar
from cosim.optimisation.weak_buses import weak_buses
from cosim.results.store import disk_error, write_whole
from cosim.scenario.load import build_scenario
from cosim.scenario.loads import Load
from cosim.scenario.time import Time
from cosim.shipped import SCENARIOS, built_in_feeders
from cosim.simulation import feeder_notes
from cosim.simulation.system import System, open_system
from cosim_controllers.arrays import Floats

COMPARED_BUSES = 64
LISTED_BUSES = 70  # seven lines of the draft
PV_RISE_PU = 0.08  # the most that the example plant may raise its own bus by
SIZE_SHARES = (0.1, 0.15, 0.25, 0.4)  # of the feeder's load, for the example's units and, last, its plant
LEAST_SIZE_KW = 10.0
LARGEST_TRUCK_KW = 1000  # for two hours, about what one trailer carries
LOW_VOLTAGE_KV = 1.0
USD_PER_KWH = [0.04] * 7 + [0.05] * 9 + [0.1] * 5 + [0.05] * 3  # by the hour, with an evening peak
FAR_PU = 0.12
_KINDS = {
    "load": "loads",
    "pvsystem": "PV systems",
    "generator": "generators",
    "storage": "storage units",
    "capacitor": "capacitors",
    "regcontrol": "regulator controls",
    "capcontrol": "capacitor controls",
    "invcontrol": "inverter controls",
    "storagecontroller": "storage controllers",
}


@dataclass(frozen=True)
class Draft:
    """What `init` has to say of a feeder, and the scenario that it proposes."""

    found: list[str]
    warnings: list[str]
    scenario: str  # as TOML
    size_kw: float  # of which the example's plant and units are shares: the load, or less on a weak feeder


def draft(master: str, out: Path) -> Draft:
    """`master` is a path or a built-in feeder's name; `out` is where the scenario will lie."""
    nominal = open_system(
        build_scenario({"feeder": {"master": master}, "time": {"steps": 1}, "load": {"profile": [1.0]}})
    )
    with simulating(nominal.circuit(nominal.horizon)) as simulator:
        simulator.advance()
        voltage = simulator.voltage_pu()
        flows = simulator.flows()
        loading = simulator.loading()

    def at_point(point: int) -> str:
        return f'{voltage[point]:.4f} pu at bus "{nominal.network.points[point].bus}"'

    found = _contents(nominal.network)
    found.append(
        f"At nominal load: {flows.load_kw:,.0f} kW of load, {flows.loss_kw:,.1f} kW of loss, "
        f"voltages from {at_point(int(voltage.argmin()))} to {at_point(int(voltage.argmax()))}."
    )

    on_own_shapes = nominal.but(load=Load())
    span_hours = feeder_notes.shapes_span_hours(on_own_shapes)
    steps = min(math.ceil(span_hours - 1e-6), MAX_STEPS) if span_hours else None
    if steps:
        found.insert(0, f"{feeder_notes.span_sentence(span_hours)}, so the draft studies all of them.")
    shape_notes = feeder_notes.on_shapes(on_own_shapes.but(time=Time(steps=steps)))
    warnings = [*shape_notes, *_warnings(nominal, voltage, loading), *nominal.network.notes]
    buses = _open_sites(nominal.network)
    weak = weak_buses(nominal, buses[:: math.ceil(len(buses) / COMPARED_BUSES)])
    size_kw = max(flows.load_kw, LEAST_SIZE_KW)
    if weak.rise_pu_per_kw > 0:
        size_kw = min(size_kw, PV_RISE_PU / weak.rise_pu_per_kw / max(SIZE_SHARES))
    scenario = _template().render(
        found=found,
        master=_as_seen_from(out, master, nominal),
        steps=steps,
        day={column: read_profile(SCENARIOS / "day.csv", column, 60).tolist() for column in ("load", "pv")},
        price=USD_PER_KWH,
        weakest=weak.weakest,
        elsewhere=weak.elsewhere,
        candidates=_candidates(nominal, [weak.weakest, weak.elsewhere]),
        kw={share: rounded(share * size_kw) for share in SIZE_SHARES},
        largest_truck_kw=LARGEST_TRUCK_KW,
        **_equipment(nominal.network, loading),
    )
    return Draft(found, warnings, scenario, size_kw)


def _contents(network: Network) -> list[str]:
    levels = sorted(Counter(bus.kv for bus in network.buses.values()).items(), reverse=True)
    elements = [
        f"{name}: {network.counts[kind]:,}" for kind, name in _KINDS.items() if kind in network.counts
    ]
    return [
        f"{len(network.buses):,} energised buses with {len(network.points):,} phase voltages.",
        f'The source is at bus "{network.source}".',
        "Levels, with their buses: " + ", ".join(f"{kv:g} kV ({count:,})" for kv, count in levels) + ".",
        f"{len(network.sites):,} candidate buses, on the {network.buses[network.sites[0]].kv:g} kV level.",
        f"Elements: {', '.join(elements) or 'no loads'}.",
    ]


def _warnings(system: System, voltage: Floats, loading: Floats) -> list[str]:
    """`voltage` and `loading` are those at nominal load."""
    network = system.network
    outside = np.sum((voltage < system.band.low) | (voltage > system.band.high))
    three_wire = sum(not bus.has_neutral for bus in network.buses.values())
    four_wire = sum(bool(bus.neutral) for bus in network.buses.values())
    protective = len(network.protection.devices)
    dead = ", ".join(network.dead_buses[:3])
    has_coordinates = any(bus.xy for bus in network.buses.values())
    suspicious = {
        f"Voltages outside 0.95-1.05 pu at nominal load: {outside:,}.": outside,
        "Some voltages are far from 1 pu. Check the ratings and loads.": np.abs(voltage - 1).max() > FAR_PU,
        f"Buses that are not energised, and left out: {len(network.dead_buses):,}, such as {dead}.": dead,
        f"Buses with no neutral, whose voltages are line to line: {three_wire:,}.": three_wire,
        f"Buses with a neutral conductor, whose voltages are phase to neutral: {four_wire:,}.": four_wire,
        f"Lines and transformers overloaded at nominal load: {np.sum(loading > 1):,}.": np.any(loading > 1),
        f"Fuses, reclosers and relays, which stay as the script leaves them: {protective:,}.": protective,
        f"A load profile will multiply loadmult={network.load_multiplier:g}.": network.load_multiplier != 1,
        "The script turns its controls off, so taps and capacitors will not move.": not network.controls_act,
        "The script has Fault elements, which stay in the circuit.": "fault" in network.counts,
        "No bus has coordinates, so the map will be schematic.": not has_coordinates,
    }
    return [text for text, applies in suspicious.items() if applies]


def rounded(kw: float) -> int:
    """To two significant figures, and at least 1."""
    return max(round(float(f"{kw:.2g}")), 1)


def _open_sites(network: Network) -> list[str]:
    """The default sites with a load, or on a line and at no regulator; all of them if there are none such."""
    sites = set(network.sites)
    on_line = set()
    at_regulator = set(network.terminals)
    for branch in network.branches:
        ends = {branch.start, branch.end}
        if branch.km >= JUMPER_KM:
            on_line |= ends
        elif branch.name.startswith("transformer.") and ends <= sites:
            at_regulator |= ends
    usable = (on_line - at_regulator) | {load.bus for load in network.loads}
    return [bus for bus in network.sites if bus in usable] or network.sites


def _candidates(system: System, weak: list[str]) -> list[str]:
    """The fixed unit's: none if all the default sites will do, else the `weak` ones and a spread of the rest."""
    buses = _open_sites(system.network)
    if buses == system.network.sites:
        return []
    return system.in_order([*buses[:: math.ceil(len(buses) / LISTED_BUSES)], *weak])


def _equipment(network: Network, loading: Floats) -> dict[str, Any]:
    """What decides the draft's profile and upgrades. `loading` is that of the rated branches at nominal load."""
    overloaded = [name for name, share in zip(network.rated, loading, strict=True) if share > 1]
    lines = [branch for branch in network.branches if branch.km > 0 and branch.end in network.buses]
    return {
        "own_shapes": any(follower.is_load for follower in network.followers),
        "primary_kv": network.primary_kv,
        "is_low_voltage": network.primary_kv <= LOW_VOLTAGE_KV,
        "kvar": [round(kvar) for kvar in usual_kvar(network)],
        "has_lines": any(network.buses[line.end].kv == network.primary_kv for line in lines),
        "has_overloaded_transformer": any(name.startswith("transformer.") for name in overloaded),
        "has_regulators": network.controls_act and "regcontrol" in network.counts,
        "has_capacitor_controls": network.controls_act and "capcontrol" in network.counts,
    }


def _as_seen_from(out: Path, master: str, system: System) -> str:
    """How a scenario at `out` names the feeder."""
    if master in built_in_feeders():
        return master
    path = Path(system.spec.feeder.master)
    near = path.is_relative_to(out.resolve().parent.parent)
    master = Path(os.path.relpath(path, out.resolve().parent) if near else path).as_posix()
    return f"./{master}" if master in built_in_feeders() else master


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("cosim.studies", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["toml"] = lambda value: tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
    return environment.get_template("scenario.toml.jinja")


def write_scenario(text: str, out: Path) -> None:
    """Write a draft to `out`, which must not exist."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if out.exists():
            raise InputError(f"{out} exists already. Delete it, or choose another --out.")
        write_whole(out, text)
    except OSError as error:
        raise disk_error(error, out) from None
