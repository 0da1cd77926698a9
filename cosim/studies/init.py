"""`init`: looks a feeder over, says what it found, and drafts a scenario that runs at once."""

import math
import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from cosim.errors import InputError
from cosim.io.limits import MAX_STEPS
from cosim.io.tables.profiles import read_profile
from cosim.opendss.cosimulation import cosimulate
from cosim.opendss.network import Network
from cosim.results.store import disk_error, write_whole
from cosim.scenario.load import build_scenario
from cosim.scenario.schema import Load, Storage, Time
from cosim.shipped import SCENARIOS, built_in_feeders
from cosim.studies import feeder_notes
from cosim.studies.grid import Grid
from cosim.studies.study import Study, open_study
from cosim_controllers.arrays import Floats

PROBED_BUSES = 64
PV_RISE_PU = 0.08  # the most that the example plant may raise its own bus by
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
    found: list[str]
    warnings: list[str]
    scenario: str


def draft(master: str, out: Path) -> Draft:
    """`master` is a path or a built-in feeder's name; `out` is where the scenario will lie."""
    nominal = open_study(
        build_scenario({"feeder": {"master": master}, "time": {"steps": 1}, "load": {"profile": [1.0]}})
    )
    with cosimulate(nominal.circuit()) as run:
        run.advance()
        voltage, flows, loading = run.voltage_pu(), run.flows(), run.loading()
    load_kw = flows.import_kw + flows.pv_kw + flows.generator_kw + flows.storage_kw - flows.loss_kw
    found = _contents(nominal.network)
    low, high = (
        f'{voltage[k]:.4f} pu at bus "{nominal.network.points[k][0]}"'
        for k in (voltage.argmin(), voltage.argmax())
    )
    found.append(
        f"At nominal load: {load_kw:,.0f} kW of load, {flows.loss_kw:,.1f} kW of loss, voltages from {low} to {high}."
    )

    on_own_shapes = nominal.but(load=Load())
    span_hours = feeder_notes.shapes_span_hours(on_own_shapes)
    steps = min(math.ceil(span_hours - 1e-6), MAX_STEPS) if span_hours else None
    if steps:
        found.insert(0, f"{feeder_notes.span_sentence(span_hours)}, so the draft studies all of them.")
    shape_notes = feeder_notes.on_shapes(on_own_shapes.but(time=Time(steps=steps)))
    warnings = [*shape_notes, *_warnings(nominal, voltage, loading), *nominal.network.notes]
    return Draft(found, warnings, _scenario(nominal, master, out, load_kw, found, steps))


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


def _warnings(study: Study, voltage: Floats, loading: Floats) -> list[str]:
    """`voltage` and `loading` are those at nominal load."""
    network = study.network
    outside = np.sum((voltage < study.band.low) | (voltage > study.band.high))
    three_wire = sum(not bus.has_neutral for bus in network.buses.values())
    four_wire = sum(bool(bus.neutral) for bus in network.buses.values())
    protective = len(network.protection.devices)
    dead = ", ".join(network.dead_buses[:3])
    has_coordinates = any(bus.xy for bus in network.buses.values())
    suspicious = {
        f"Voltages outside 0.95-1.05 pu at nominal load: {outside:,}.": outside,
        "Some voltages are far from 1 pu. Check the ratings and loads.": np.abs(voltage - 1).max() > 0.12,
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


def _rounded(kw: float) -> int:
    return max(round(float(f"{kw:.2g}")), 1)


def _scenario(
    study: Study, master: str, out: Path, load_kw: float, found: list[str], steps: int | None
) -> str:
    network, sites = study.network, study.network.sites
    probed = sites[:: -(-len(sites) // PROBED_BUSES)]
    grid = Grid(study.but(storage=[Storage(name="probe", kw=1.0, candidates=probed)]), study.timeline)
    weakness = grid.model.response.signal[0, :, 1, 0]  # R / V²: the rise in pu for a kW there
    weakest = int(weakness.argmax())
    elsewhere = int((weakness * (1 - grid.model.response.overlap[:, weakest])).argmax())
    if master not in built_in_feeders():
        path = Path(study.spec.feeder.master)
        near = path.is_relative_to(out.resolve().parent.parent)
        master = Path(os.path.relpath(path, out.resolve().parent) if near else path).as_posix()
        master = f"./{master}" if master in built_in_feeders() else master
    size_kw = min(max(load_kw, 10.0), PV_RISE_PU / max(weakness[weakest], 1e-12) / 0.4)
    environment = Environment(
        loader=PackageLoader("cosim.studies", "."),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["toml"] = lambda value: tomli_w.dumps({"x": value}).removeprefix("x = ").strip()
    return environment.get_template("scenario.toml.jinja").render(
        found=found,
        master=master,
        steps=steps,
        day={
            column: read_profile(SCENARIOS / "day.csv", column, 60).tolist()
            for column in ("load", "pv", "price")
        },
        own_shapes=any(f.is_load for f in network.followers),
        primary_kv=network.primary_kv,
        weakest=grid.buses[weakest],
        elsewhere=grid.buses[elsewhere],
        kw={share: _rounded(share * size_kw) for share in (0.05, 0.1, 0.15, 0.25, 0.4)},
    )


def write_scenario(text: str, out: Path) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if out.exists():
            raise InputError(f"{out} exists already. Delete it, or choose another --out.")
        write_whole(out, text)
    except OSError as error:
        raise disk_error(error, out) from None
