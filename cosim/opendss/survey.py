"""Looks a feeder over once: its energised buses, their voltage levels and neutrals, its branches."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np

from cosim.errors import InputError
from cosim.opendss.engine import Dss, built, each
from cosim.opendss.network import SQRT3, Branch, Bus, Network
from cosim.scenario.limits import MAX_NODES
from cosim.scenario.script import Script

LIVE_PU = 0.5  # with no load, a node below this is a neutral or is cut off
KM_PER_UNIT = {1: 1.609344, 2: 0.3048, 3: 1.0, 4: 1e-3, 5: 0.3048e-3, 6: 2.54e-5, 7: 1e-5, 8: 1e-6}
DEFAULT_AMPS = (400, 600)  # what OpenDSS gives a line that has no rating


def survey(script: Script) -> Network:
    with built(script) as dss:
        return _survey(dss, script)


def _survey(dss: Dss, script: Script) -> Network:
    notes, multiplier = list(script.notes), dss.Solution.LoadMult()
    counts = Counter(name.split(".")[0].lower() for name in dss.Circuit.AllElementNames())
    setup = [
        f"set maxiterations={max(dss.Solution.MaxIterations(), 100)}",
        f"set maxcontroliter={max(dss.Solution.MaxControlIterations(), 200)}",
        # Monitors would keep every step in memory, and meters only cost time.
        *(f"batchedit {kind}..* enabled=no" for kind in ("monitor", "energymeter") if counts[kind]),
    ]
    dss.Text.Command("makebuslist")
    if dss.Circuit.NumNodes() > MAX_NODES:
        raise InputError(
            f"{script.sources[0].name} has {dss.Circuit.NumNodes():,} nodes; the limit is {MAX_NODES:,}."
        )
    branches = _branches(dss, script)
    source = _bus_of(next(dss.CktElement.BusNames()[0] for _ in each(dss.Vsources)))
    order = _walk(source, [branch for branch in branches if branch.closed])
    bases = {name: _kv_base(dss, name) for name in dss.Circuit.AllBusNames()}
    if not all(bases.get(name, 1) for name in order):
        levels = sorted(
            {*dss.Settings.VoltageBases()} if any(bases.values()) else _rated_levels(dss), reverse=True
        )
        setup += [f"set voltagebases=[{' '.join(f'{kv:.6g}' for kv in levels)}]", "calcvoltagebases"]
        dss.Text.Commands("\n".join(setup[-2:]))
        notes.append(f"Some buses had no voltage base, so these were applied: {setup[-2].split('=')[1]} kV.")
    dss.Text.Commands("set loadmult=0\nset controlmode=off")
    dss.Solution.SolveDirect()
    buses = _buses(dss, branches)
    live = {
        name: buses[name] for name in dict.fromkeys([*order, *buses]) if name in buses and buses[name].pairs
    }
    if len(live) < 2:
        raise InputError(
            f"{script.sources[0].name}: no bus but the source is energised. Check the first line's bus1."
        )
    lines = Counter(live[b.start].kv for b in branches if b.name.startswith("line.") and b.start in live)
    primary = max({bus.kv for bus in live.values()}, key=lambda kv: (kv > 1 and lines[kv] > 0, lines[kv], kv))
    dead = tuple(name for name in buses if name not in live)
    text = "\n".join(script.commands).lower()
    return Network(
        script=script,
        setup=tuple(setup),
        buses=live,
        dead_buses=dead,
        branches=tuple(branches),
        source=source,
        primary_kv=primary,
        load_multiplier=multiplier,
        shapes=frozenset(re.findall(r"\b(daily|yearly) *=", text)),
        load_shapes=any(dss.Loads.Yearly() or dss.Loads.Daily() for _ in each(dss.Loads)),
        counts=dict(counts),
        notes=tuple(notes),
    )


def _bus_of(terminal: str) -> str:
    return terminal.split(".")[0].lower()


def _kv_base(dss: Dss, name: str) -> float:
    dss.Circuit.SetActiveBus(name)
    return float(dss.Bus.kVBase())


def _rated_levels(dss: Dss) -> set[float]:
    """Line-to-line voltages from the sources' and the windings' ratings."""
    levels = {
        dss.Vsources.BasekV() * (SQRT3 if dss.Vsources.Phases() == 1 else 1) for _ in each(dss.Vsources)
    }
    for _ in each(dss.Transformers):
        for winding, nodes in enumerate(_terminals(dss), 1):
            dss.Transformers.Wdg(winding)
            to_ground = dss.CktElement.NumPhases() == 1 and not set(nodes) <= {1, 2, 3}
            levels.add(dss.Transformers.kV() * (SQRT3 if to_ground else 1))
    return {kv for kv in levels if not any(kv < other < 1.03 * kv for other in levels)}


def _terminals(dss: Dss) -> list[list[int]]:
    return np.reshape(dss.CktElement.NodeOrder(), (dss.CktElement.NumTerminals(), -1)).tolist()


def _branches(dss: Dss, script: Script) -> list[Branch]:
    """Series elements, the disabled ones too. A line without a unit of length counts as 1 km."""
    element, found = dss.CktElement, []
    stated = re.compile(r"norma\w*\W+400(\.0*)?\b", re.IGNORECASE)
    default_is_meant = any(stated.search(line) and "reactor." not in line.lower() for line in script.commands)
    for kind in ("line", "transformer", "autotrans", "reactor", "capacitor"):
        dss.Circuit.SetActiveClass(kind)
        for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else []:
            dss.Circuit.SetActiveElement(f"{kind}.{name}")
            terminals, count = element.BusNames(), element.NumPhases()
            start, *ends = map(_bus_of, terminals)
            opened = any(all(element.IsOpen(t, p + 1) for p in range(count)) for t in (1, len(terminals)))
            closed, km, rated = element.Enabled() and not opened, 0.0, kind == "transformer"
            if kind == "line":
                dss.Lines.Name(name)
                unit, amps = KM_PER_UNIT.get(dss.Lines.Units()), (element.NormalAmps(), element.EmergAmps())
                km = 0.0 if dss.Lines.IsSwitch() else dss.Lines.Length() * unit if unit else 1.0
                rated = amps[0] > 0 and (amps != DEFAULT_AMPS or default_is_meant)
            phases = tuple(map(int, terminals[0].split(".")[1:][:count])) or tuple(range(1, count + 1))
            others = [end for end in dict.fromkeys(ends) if end != start]
            found += [
                Branch(f"{kind}.{name}".lower(), start, end, km, closed, rated, phases) for end in others
            ]
    return found


def _neighbours(branches: Iterable[Branch]) -> dict[str, list[str]]:
    beside = defaultdict(list)
    for branch in branches:
        beside[branch.start].append(branch.end)
        beside[branch.end].append(branch.start)
    return beside


def _reach(starts: list[str], beside: dict[str, list[str]]) -> list[str]:
    seen: dict[str, None] = {}
    while starts:
        bus = starts.pop()
        if bus not in seen:
            seen[bus] = None
            starts += beside[bus][::-1]
    return list(seen)


def _walk(source: str, branches: list[Branch]) -> list[str]:
    """Depth first, so that buses near in the list are near on the feeder."""
    return _reach([source], _neighbours(branches))


def _with_neutral(dss: Dss, branches: list[Branch]) -> set[str]:
    """Buses that are wired, without a transformer between, to a source or to an earthed winding."""
    earthed = [_bus_of(dss.CktElement.BusNames()[0]) for _ in each(dss.Vsources)]
    wired = set()  # (bus, node) that lines and reactors touch: a star point among them is earthed or carried
    for kind in (dss.Lines, dss.Reactors):
        for _ in each(kind):
            for bus, nodes in zip(dss.CktElement.BusNames(), _terminals(dss), strict=True):
                wired |= {(_bus_of(bus), node) for node in nodes if node > 3}
    for _ in each(dss.Transformers):
        single = dss.CktElement.NumPhases() == 1
        for winding, (bus, nodes) in enumerate(
            zip(dss.CktElement.BusNames(), _terminals(dss), strict=True), 1
        ):
            dss.Transformers.Wdg(winding)
            ends = nodes if single else [] if dss.Transformers.IsDelta() else nodes[-1:]
            through_impedance = dss.Transformers.Rneut() >= 0
            if any(node == 0 or through_impedance or (_bus_of(bus), node) in wired for node in ends):
                earthed.append(_bus_of(bus))
    galvanic = [branch for branch in branches if branch.closed and not branch.name.startswith("transformer.")]
    return set(_reach(earthed, _neighbours(galvanic)))


def _buses(dss: Dss, branches: list[Branch]) -> dict[str, Bus]:
    with_neutral, buses = _with_neutral(dss, branches), {}
    for index, name in enumerate(dss.Circuit.AllBusNames()):
        dss.Circuit.SetActiveBusi(index)
        base = dss.Bus.kVBase() * 1000 or np.inf
        pu = dict(zip(dss.Bus.Nodes().tolist(), dss.Bus.Voltages().view(complex) / base, strict=True))
        phases = sorted(node for node in pu if node <= 3)
        across = [abs(pu[a] - pu[b]) / SQRT3 for a in phases for b in phases if a < b]
        size = [abs(pu[node]) for node in phases]
        # A centre-tapped or corner-earthed delta has an earth, but only its line voltages are alike.
        lopsided = len(phases) == 3 and max(size) > 1.4 * min(size) and max(across) < 1.2 * min(across)
        has_neutral = name in with_neutral and not lopsided
        if has_neutral:
            nodes = [node for node in sorted(pu) if abs(pu[node]) > LIVE_PU]
        else:
            nodes = phases if across and max(across) > LIVE_PU else []
        xy = (dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None
        buses[name.lower()] = Bus(
            name.lower(), tuple(nodes), float(f"{base * SQRT3 / 1000:.6g}"), has_neutral, xy
        )
    return buses
