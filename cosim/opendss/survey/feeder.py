"""Looks a feeder over once: its energised buses with their levels and neutrals, its branches, its shapes."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

from cosim.errors import InputError
from cosim.io.dss.script import Script
from cosim.io.dss.shapes import shape_faults
from cosim.io.limits import MAX_NODES
from cosim.opendss.engine import Dss, built
from cosim.opendss.loads import FeederLoad, read_loads
from cosim.opendss.network import Network
from cosim.opendss.protection import Protection, normally_open_notes, read_protection
from cosim.opendss.ratings import read_ratings, states_default_amps
from cosim.opendss.shapes import read_followers
from cosim.opendss.stepping.controls import SteppingControls
from cosim.opendss.survey import opening
from cosim.opendss.survey.branches import read_branches
from cosim.opendss.survey.buses import read_buses, unserved_load_notes
from cosim.opendss.survey.no_load import check_solution, solve_without_load
from cosim.opendss.survey.options import bind_controls, circuit_model, disable_switchgear, solution_options
from cosim.opendss.survey.standby import standby_buses
from cosim.opendss.survey.supply import check_energised, find_supply
from cosim.opendss.survey.wiring import read_wiring
from cosim.opendss.switch_states import capacitor_states

LIVE_PU = 0.5  # with no load, a node below this is a neutral or is cut off
_CONTROLS_OFF = -1  # the engine's code for that control mode


@dataclass(frozen=True)
class _AsScripted:
    """What the script leaves in the engine, read before the survey changes it."""

    counts: dict[str, int]  # of elements, by class
    twins: tuple[str, ...]  # the names that several elements have
    load_multiplier: float
    loads: tuple[FeederLoad, ...]
    controls_act: bool


def survey(script: Script) -> Network:
    """Build the feeder in OpenDSS, solve it with no load, and read what a study needs to know of it.

    Args:
        script: The feeder, as it was read.

    Returns:
        Its buses, branches, ratings and sources, with the commands that prepare it for a study.

    Raises:
        InputError: OpenDSS cannot build or solve the circuit, or nothing in it is energised.
    """
    runnable = opening.at_own_frequency(script)
    with built(runnable) as dss:
        protection = read_protection(dss)
        hertz = opening.meant_frequency(dss)
        mended = opening.at_own_frequency(script, hertz)
        if protection.devices:
            mended = opening.without_protection(mended, set(protection.devices))
        if controls := opening.inverter_controls(dss):
            mended = opening.with_sure_bases(mended, controls)
        if mended.commands == runnable.commands:
            return _survey(dss, script, runnable, protection)
    if hertz:
        mended = replace(mended, notes=(*mended.notes, opening.frequency_note(hertz)))
    with built(mended) as dss:
        return _survey(dss, script, mended, protection)


def _survey(dss: Dss, script: Script, runnable: Script, protection: Protection) -> Network:
    """`dss` has run `runnable`. It is changed here, and good for nothing else afterwards."""
    master = script.sources[0].name
    opening.check_frequency(dss, script)

    scripted = _as_scripted(dss)
    followers, assigned_shapes = read_followers(dss)
    capacitors = capacitor_states(dss)
    stepping = SteppingControls(dss).names
    options = solution_options(dss)
    binding = bind_controls(dss)
    protection_notes = normally_open_notes(dss, protection)
    _check_size(dss, master)

    switches_act = scripted.controls_act and "swtcontrol" in scripted.counts
    earthing_and_switching = solve_without_load(dss, script, switches_act)
    wiring = read_wiring(dss)
    branches = read_branches(dss, script)
    check_solution(master, wiring)

    supply = find_supply(dss, wiring, branches)
    buses = read_buses(dss, wiring, branches, supply.walk, LIVE_PU)
    check_energised(master, supply.source, buses.live, branches)
    model = circuit_model(dss, supply.source, buses.live)

    return Network(
        script=script,
        runnable=runnable,
        setup=(
            *options.commands,
            *binding,
            *disable_switchgear(scripted.counts),
            *earthing_and_switching,
            *buses.base_commands(),
            *model.commands,
        ),
        capacitor_states=tuple(capacitors),
        controls_act=scripted.controls_act,
        stepping=stepping,
        buses=buses.live,
        dead_buses=buses.dead,
        standby_buses=standby_buses(dss, wiring, branches, buses.live),
        island_buses=frozenset(supply.islands(buses.live)),
        branches=tuple(branches),
        ratings=read_ratings(dss, (branch.name for branch in branches), states_default_amps(script)),
        protection=protection,
        source=supply.source,
        own_sources=supply.own_sources,
        other_sources=supply.other_sources,
        primary_kv=supply.primary_kv(buses.live, branches),
        phases_per_node=model.phases_per_node,
        load_multiplier=scripted.load_multiplier,
        loads=scripted.loads,
        followers=followers,
        shape_faults=_faults_of_shapes(script, assigned_shapes),
        counts=scripted.counts,
        has_twins=bool(scripted.twins),
        notes=(
            *runnable.notes,
            *options.notes,
            *protection_notes,
            *_twin_notes(scripted.twins),
            *buses.base_notes(),
            *unserved_load_notes(wiring, buses.live),
            *model.notes,
            *supply.notes(buses.live),
        ),
    )


def _as_scripted(dss: Dss) -> _AsScripted:
    names = [name.lower() for name in dss.Circuit.AllElementNames()]
    counts = Counter(name.partition(".")[0] for name in names)
    return _AsScripted(
        counts=dict(counts),
        twins=tuple(name for name, count in Counter(names).items() if count > 1),
        load_multiplier=dss.Solution.LoadMult(),
        loads=read_loads(dss),
        controls_act=dss.Solution.ControlMode() != _CONTROLS_OFF,
    )


def _twin_notes(twins: tuple[str, ...]) -> list[str]:
    if not twins:
        return []
    return [
        f"With allowduplicates, several elements share a name, such as {twins[0]}. All are in the power flow, but "
        "ratings, profiles and the map go by name, and may reach only the first. Give each a name of its own."
    ]


def _check_size(dss: Dss, master: str) -> None:
    dss.Text.Command("makebuslist")
    if dss.Circuit.NumNodes() > MAX_NODES:
        raise InputError(f"{master} has {dss.Circuit.NumNodes():,} nodes; the limit is {MAX_NODES:,}.")


def _faults_of_shapes(script: Script, shapes: Collection[str]) -> tuple[str, ...]:
    """A sentence for each of `shapes`, such as "loadshape.a", whose data does not fit its length."""
    kinds = sorted({shape.partition(".")[0] for shape in shapes})
    return tuple(
        fault
        for kind in kinds
        for name, fault in shape_faults(script, kind).items()
        if f"{kind}.{name}" in shapes
    )
