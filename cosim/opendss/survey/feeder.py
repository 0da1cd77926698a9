"""Looks a feeder over once: its energised buses with their levels and neutrals, its branches, its shapes."""

import cmath
import math
import re
from collections import Counter
from dataclasses import replace

from cosim.errors import InputError
from cosim.io.dss.lengths import stated_units
from cosim.io.dss.script import Script
from cosim.io.dss.shapes import shape_faults
from cosim.io.dss.tokens import enclose
from cosim.io.limits import MAX_NODES
from cosim.opendss.engine import Dss, built, each, elements
from cosim.opendss.network import SQRT3, Branch, Bus, Network
from cosim.opendss.protection import KINDS, Protection, normally_open_notes, read_protection
from cosim.opendss.ratings import read_ratings
from cosim.opendss.shapes import read_followers
from cosim.opendss.survey import opening
from cosim.opendss.survey.bases import corrected_bases
from cosim.opendss.survey.neutrals import LAST_PHASE, is_lopsided_delta, reference_nodes
from cosim.opendss.survey.options import bind_controls, solution_options
from cosim.opendss.survey.wiring import LEAK, Wiring, bus_of, reach, read_wiring
from cosim.opendss.switch_states import capacitor_states, carry_out_switching

LIVE_PU = 0.5  # with no load, a node below this is a neutral or is cut off
NO_LOAD = 1e-6  # as a load multiplier; with none at all, a part that is cut off would float
LEAK_OHM = 1e8  # from a cut-off bus to ground: half a watt a phase, should a switch energise it at 12.47 kV
# In the order of the engine's codes, from 1.
KM_PER_UNIT = {
    "mi": 1.609344,
    "kft": 0.3048,
    "km": 1.0,
    "m": 1e-3,
    "ft": 0.3048e-3,
    "in": 2.54e-5,
    "cm": 1e-5,
    "mm": 1e-6,
}
_REGULATING_CONTROLS = (
    *("regcontrol", "capcontrol", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher", "upfccontrol", "espvlcontrol"),
)


def survey(script: Script) -> Network:
    runnable = opening.at_own_frequency(script)
    with built(runnable) as dss:
        protection = read_protection(dss)
        hertz = opening.meant_frequency(dss)
        mended = opening.at_own_frequency(script, hertz)
        if protection.devices:
            mended = opening.without_protection(mended, set(protection.devices))
        if mended.commands == runnable.commands:
            return _survey(dss, script, runnable, protection)
    if hertz:
        note = (
            f"The script sets a frequency of {hertz:g} Hz for the source or the circuit, but not for both. "
            f'It is studied as if it began with "Set DefaultBaseFrequency={hertz:g}".'
        )
        mended = replace(mended, notes=(*mended.notes, note))
    with built(mended) as dss:
        return _survey(dss, script, mended, protection)


def _survey(dss: Dss, script: Script, runnable: Script, protection: Protection) -> Network:
    """`dss` has run `runnable`. It is changed here, and good for nothing else afterwards."""
    master = script.sources[0].name
    opening.check_frequency(dss, script)
    counts = Counter(name.split(".")[0].lower() for name in dss.Circuit.AllElementNames())
    load_multiplier = dss.Solution.LoadMult()
    controls_act = dss.Solution.ControlMode() >= 0
    followers, assigned_shapes = read_followers(dss)
    capacitors = capacitor_states(dss)
    setup, option_notes = solution_options(dss)
    setup += bind_controls(dss)
    protection_notes = normally_open_notes(dss, protection)
    dss.Text.Command("makebuslist")
    if dss.Circuit.NumNodes() > MAX_NODES:
        raise InputError(f"{master} has {dss.Circuit.NumNodes():,} nodes; the limit is {MAX_NODES:,}.")

    # A change of mode would put these back to their normal states.
    setup += [f"disable {kind}.*" for kind in (*KINDS, "swtcontrol") if counts[kind]]
    setup += _earth_cut_off_buses(dss, _branches(dss, script))
    setup += _solve_without_load(dss, switches_act=controls_act and counts["swtcontrol"] > 0)
    wiring = read_wiring(dss)
    branches = _branches(dss, script)
    _check_solution(master, wiring)

    links = [(branch.start, branch.end) for branch in branches if branch.closed]
    sources = [source.bus for source in wiring.sources]
    source = next((bus for bus in sources if len(reach([bus], links)) > 1), sources[0])
    supplied = set(reach([source], links))
    order = [bus for bus in reach([source, *sources, *wiring.volts], links) if bus in wiring.volts]
    buses, corrected = _buses(dss, wiring, branches, order)
    if corrected:
        setup.append("makebuslist")
    setup += [f"setkvbase bus={enclose(bus)} kvll={kv:.6g}" for bus, kv in corrected.items()]
    live = {name: bus for name, bus in buses.items() if bus.pairs}
    if len(live) < 2 or source not in live:
        raise InputError(f"{master}: {_why_dead(source, live, branches)}")

    notes = [
        *runnable.notes,
        *option_notes,
        *protection_notes,
        *_base_notes(corrected, live),
        *_unserved_notes(wiring, live),
    ]
    is_equivalent = dss.Settings.CktModel() == 1
    if is_equivalent and any(len(bus.nodes) > 1 for bus in live.values() if bus.name != source):
        is_equivalent = False
        setup.append("set cktmodel=multiphase")
        notes.append(
            "The script sets cktmodel=positive, but its buses have several phases, so OpenDSS would count "
            "every power three times. The study uses cktmodel=multiphase."
        )
    own_sources = [each_source.element for each_source in wiring.sources if each_source.bus in supplied]
    other_sources = [each_source.element for each_source in wiring.sources if each_source.bus not in supplied]
    islands = [name for name in live if name not in supplied]
    if islands:
        notes.append(
            f'Buses that the source at "{source}" does not reach, but another source does: {len(islands):,}, '
            f'such as "{islands[0]}". Their voltages count. Their power counts as generation, not as import.'
        )
    if len({bus for bus in sources if bus in supplied}) > 1:
        notes.append(f"The import is the sum over {len(own_sources)} sources: {', '.join(own_sources[:5])}.")

    states_400_amps = re.compile(r"\bnor(m|ma\w*)?\W+400(\.0*)?\b", re.IGNORECASE)
    default_is_meant = any(
        states_400_amps.search(line) and "reactor." not in line.lower() for line in script.commands
    )
    faults = {
        f"{kind}.{name}": fault
        for kind in sorted({name.partition(".")[0] for name in assigned_shapes})
        for name, fault in shape_faults(script, kind).items()
    }
    return Network(
        script=script,
        runnable=runnable,
        setup=tuple(setup),
        capacitor_states=tuple(capacitors),
        controls_act=controls_act,
        buses=live,
        dead_buses=tuple(name for name in buses if name not in live),
        island_buses=frozenset(islands),
        branches=tuple(branches),
        ratings=read_ratings(dss, (branch.name for branch in branches), default_is_meant),
        protection=protection,
        source=source,
        own_sources=tuple(own_sources),
        other_sources=(*other_sources, *elements(dss, "isource")),
        primary_kv=_primary_kv({name: bus for name, bus in live.items() if name in supplied}, branches),
        phases_per_node=3 if is_equivalent else 1,
        load_multiplier=load_multiplier,
        followers=followers,
        shape_faults=tuple(fault for name, fault in faults.items() if name in assigned_shapes),
        counts=dict(counts),
        notes=tuple(notes),
    )


def _earth_cut_off_buses(dss: Dss, branches: list[Branch]) -> list[str]:
    """A part behind a disabled line may have no path to ground, which leaves the matrix singular.

    Returns:
        The commands that were run to give it one.
    """
    sources = [bus_of(dss.CktElement.BusNames()[0]) for _ in each(dss.Vsources)]
    reached = set(reach(sources, [(branch.start, branch.end) for branch in branches if branch.closed]))
    commands = []
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        if name.lower() not in reached:
            dss.Circuit.SetActiveBusi(index)
            nodes = dss.Bus.Nodes().tolist()
            terminal = enclose(".".join([name, *map(str, nodes)]))
            commands.append(
                f"new reactor.{LEAK}{index} phases={len(nodes)} bus1={terminal} r={LEAK_OHM:g} x=0"
            )
    for command in commands:
        dss.Text.Command(command)
    return commands


def _solve_without_load(dss: Dss, switches_act: bool) -> list[str]:
    """Gives the commands for the switching that the script has ordered and no solve has carried out."""
    for kind in (*KINDS, *_REGULATING_CONTROLS):
        dss.Text.Command(f"disable {kind}.*")
    dss.Text.Commands(f"set loadmult={NO_LOAD}\nset controlmode=static")
    dss.Solution.SolveDirect()
    switching = carry_out_switching(dss) if switches_act else []
    if switching:
        dss.Solution.SolveDirect()
    return switching


def _check_solution(master: str, wiring: Wiring) -> None:
    if not wiring.sources:
        raise InputError(f"{master}: every Vsource is disabled, so nothing is energised. Enable the source.")
    for bus, volts in wiring.volts.items():
        if not cmath.isfinite(sum(volts.values())):
            raise InputError(
                f'{master}: OpenDSS cannot solve this circuit even with no load: bus "{bus}" has no finite '
                "voltage. Look for an impedance or a rating of zero."
            )


def _why_dead(source: str, live: dict[str, Bus], branches: list[Branch]) -> str:
    if source not in live:
        return (
            f"the source's own bus \"{source}\" is not energised. Check the source's pu, basekv and "
            "impedances, whether it is open, and whether a Fault stands there."
        )
    leaving = [branch for branch in branches if source in (branch.start, branch.end)]
    if not leaving:
        cause = f'No line or transformer starts at its bus "{source}". Check the first one\'s bus1.'
    elif not any(branch.closed for branch in leaving):
        cause = f"The script leaves {leaving[0].name} open or disabled."
    else:
        cause = f"Check the phases, impedances and ratings of {leaving[0].name}, and look for a Fault."
    return f"no bus but the source is energised. {cause}"


def _branches(dss: Dss, script: Script) -> list[Branch]:
    """Series elements, the disabled ones too."""
    element = dss.CktElement
    units = None
    found = []
    for kind in ("line", "transformer", "autotrans", "reactor", "capacitor"):
        for name in elements(dss, kind, disabled_too=True):
            terminals = element.BusNames()
            start, *ends = map(bus_of, terminals)
            phases = range(1, element.NumPhases() + 1)
            is_open = [
                all(element.IsOpen(t, phase) for phase in phases) for t in range(1, len(terminals) + 1)
            ]
            closed: dict[str, bool] = {}
            for end, end_is_open in zip(ends, is_open[1:], strict=True):
                closed[end] = closed.get(end) or (element.Enabled() and not is_open[0] and not end_is_open)
            km = 0.0
            if kind == "line":
                dss.Lines.Name(name.removeprefix("line."))
                if not dss.Lines.IsSwitch():
                    if units is None and not dss.Lines.Units():
                        units = stated_units(script)
                    km = _km(dss, units or {})
            found += [Branch(name, start, end, km, closed[end]) for end in closed if end != start]
    return found


def _km(dss: Dss, stated: dict[str, str]) -> float:
    """The active line's length. One with no unit counts as 1 km."""
    code = dss.Lines.Units()
    unit = list(KM_PER_UNIT)[code - 1] if code else stated.get(dss.Lines.Name().lower())
    return float(dss.Lines.Length() * KM_PER_UNIT[unit]) if unit else 1.0


def _buses(
    dss: Dss, wiring: Wiring, branches: list[Branch], order: list[str]
) -> tuple[dict[str, Bus], dict[str, float]]:
    """All buses in `order`, and the line-to-line kV of those whose base had to be corrected."""
    bases_kv = {}
    places = {}
    for index, name in enumerate(wiring.volts):
        dss.Circuit.SetActiveBusi(index)
        bases_kv[name] = float(f"{dss.Bus.kVBase() * SQRT3:.6g}")
        places[name] = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
    references = reference_nodes(wiring, branches)
    source_pu = max(dss.Vsources.PU() for _ in each(dss.Vsources)) or 1.0
    listed_kv = list(dss.Settings.VoltageBases())
    corrected = corrected_bases(wiring, references, order, bases_kv, listed_kv, source_pu)
    bases_kv |= {name: float(f"{kv:.6g}") for name, kv in corrected.items()}
    served_to_ground = {
        (customer.bus, node)
        for customer in wiring.customers
        if 0 in customer.nodes
        for node in customer.nodes
    }
    buses = {}
    for name in order:
        volts = wiring.volts[name]
        nodes = _live_nodes(volts, references[name], bases_kv[name])
        half_windings = []
        if references[name] is None and is_lopsided_delta(volts):
            half_volts = abs(volts[1] - volts[2]) / 2
            halves = [node for node in nodes if math.isclose(abs(volts[node]), half_volts, rel_tol=0.05)]
            half_windings = [node for node in halves if (name, node) in served_to_ground]
        buses[name] = Bus(name, nodes, bases_kv[name], references[name], places[name], tuple(half_windings))
    return buses, corrected


def _live_nodes(volts: dict[int, complex], reference: int | None, base_kv: float) -> tuple[int, ...]:
    if not base_kv:
        return ()
    if reference is not None:
        least = LIVE_PU * 1000 * base_kv / SQRT3
        return tuple(node for node in sorted(volts) if abs(volts[node] - volts.get(reference, 0)) > least)
    phases = sorted(node for node in volts if node <= LAST_PHASE)
    if len(phases) < 2:
        phases = sorted(volts)[:3]
    across = max((abs(volts[first] - volts[second]) for first in phases for second in phases), default=0)
    return tuple(phases) if across > LIVE_PU * 1000 * base_kv else ()


def _base_notes(corrected: dict[str, float], live: dict[str, Bus]) -> list[str]:
    counts = Counter(live[name].kv for name in corrected if name in live)
    examples = {live[name].kv: name for name in reversed(corrected) if name in live}
    levels = [f'{kv:g} kV at {counts[kv]:,}, such as "{examples[kv]}"' for kv in sorted(counts, reverse=True)]
    note = (
        "Some buses had no voltage base, or one that does not fit the source or transformer that feeds them. "
        f"These were applied: {'; '.join(levels)}."
    )
    return [note] if levels else []


def _unserved_notes(wiring: Wiring, live: dict[str, Bus]) -> list[str]:
    unserved = [
        customer.element
        for customer in wiring.customers
        if customer.element.startswith("load.")
        and (
            customer.bus not in live
            or len(set(customer.nodes) & set(live[customer.bus].nodes)) < min(customer.phases, 3)
        )
    ]
    note = (
        f"Loads that the script leaves cut off, on one phase or all: {len(unserved):,}, such as "
        f"{', '.join(unserved[:3])}. The voltages of those phases do not count."
    )
    return [note] if unserved else []


def _primary_kv(buses: dict[str, Bus], branches: list[Branch]) -> float:
    """The level above 1 kV with the most lines."""
    lines = Counter(buses[b.start].kv for b in branches if b.name.startswith("line.") and b.start in buses)
    return max({bus.kv for bus in buses.values()}, key=lambda kv: (kv > 1 and lines[kv] > 0, lines[kv], kv))
