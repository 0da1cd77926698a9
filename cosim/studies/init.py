"""`init`: looks a feeder over, says what it found, and drafts a scenario that runs at once."""

import os
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined

from cosim.errors import InputError
from cosim.opendss.cosimulation import cosimulate
from cosim.report.store import disk_error, write_whole
from cosim.scenario.load import build_scenario
from cosim.scenario.profiles import read_profile
from cosim.scenario.schema import Storage
from cosim.shipped import SCENARIOS, built_in_feeders
from cosim.studies.grid import Grid
from cosim.studies.study import Study, open_study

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
    study = open_study(
        build_scenario({"feeder": {"master": master}, "time": {"steps": 1}, "load": {"profile": [1.0]}})
    )
    network = study.network
    with cosimulate(study.circuit()) as run:
        run.advance()
        voltage, flows, loading = run.voltage_pu(), run.flows(), run.loading()
        controls_are_off = run.dss.Solution.ControlMode() < 0
    load_kw = flows.import_kw + flows.pv_kw + flows.generator_kw + flows.storage_kw - flows.loss_kw
    levels = sorted(Counter(bus.kv for bus in network.buses.values()).items(), reverse=True)
    low, high = (
        f'{voltage[k]:.4f} pu at bus "{network.points[k][0]}"' for k in (voltage.argmin(), voltage.argmax())
    )
    found = [
        f"{len(network.buses):,} energised buses with {len(network.points):,} phase voltages.",
        f'The source is at bus "{network.source}".',
        "Levels, with their buses: " + ", ".join(f"{kv:g} kV ({count:,})" for kv, count in levels) + ".",
        f"{len(network.sites):,} candidate buses, on the {network.buses[network.sites[0]].kv:g} kV level.",
        "Elements: "
        + (
            ", ".join(
                f"{name}: {network.counts[kind]:,}" for kind, name in _KINDS.items() if kind in network.counts
            )
            or "no loads"
        )
        + ".",
        f"At nominal load: {load_kw:,.0f} kW of load, {flows.loss_kw:,.1f} kW of loss, voltages from {low} to {high}.",
    ]
    outside = np.sum((voltage < study.band.low) | (voltage > study.band.high))
    three_wire = sum(not bus.has_neutral for bus in network.buses.values())
    dead = ", ".join(network.dead_buses[:3])
    suspicious = {
        f"Voltages outside 0.95-1.05 pu at nominal load: {outside:,}.": outside,
        "Some voltages are far from 1 pu. Check the script's voltagebases.": np.abs(voltage - 1).max() > 0.12,
        f"Buses that are not energised, and left out: {len(network.dead_buses):,}, such as {dead}.": network.dead_buses,
        f"Buses with no neutral, whose voltages are line to line: {three_wire:,}.": three_wire,
        f"Lines and transformers overloaded at nominal load: {np.sum(loading > 1):,}.": np.any(loading > 1),
        f"A load profile will multiply loadmult={network.load_multiplier:g}.": network.load_multiplier != 1,
        "The script turns its controls off, so taps and capacitors will not move.": controls_are_off,
        "The script has Fault elements, which stay in the circuit.": "fault" in network.counts,
        "No bus has coordinates, so the map will be schematic.": not any(
            bus.xy for bus in network.buses.values()
        ),
    }
    warnings = [*(text for text, applies in suspicious.items() if applies), *network.notes]
    return Draft(found, warnings, _scenario(study, master, out, load_kw, found))


def _rounded(kw: float) -> int:
    return max(round(float(f"{kw:.2g}")), 1)


def _scenario(study: Study, master: str, out: Path, load_kw: float, found: list[str]) -> str:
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
        day={
            column: read_profile(SCENARIOS / "day.csv", column, 60).tolist()
            for column in ("load", "pv", "price")
        },
        own_shapes=bool(network.load_shapes),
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
