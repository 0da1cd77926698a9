"""The series elements between a feeder's buses: their ends, their lengths, and whether they are closed."""

from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial

from cosim.io.dss.lengths import stated_units
from cosim.io.dss.script import Script
from cosim.opendss.engine import Dss, elements
from cosim.opendss.network import Branch
from cosim.opendss.survey.wiring import bus_of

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
UNIT_BY_ENGINE_CODE = {1: "mi", 2: "kft", 3: "km", 4: "m", 5: "ft", 6: "in", 7: "cm", 8: "mm"}
_KM_WITHOUT_UNIT = 1.0  # what a line counts for if its length has no unit
SERIES_KINDS = ("line", "transformer", "autotrans", "reactor", "capacitor")


def read_branches(dss: Dss, script: Script) -> list[Branch]:
    """A branch from each series element's first bus to each of its others; of the disabled elements too.

    Args:
        dss: An engine that holds the feeder.
        script: The feeder, for the units of length that the engine has forgotten.
    """
    script_units = cache(partial(stated_units, script))  # slow, and most feeders never need it
    branches = []
    for kind in SERIES_KINDS:
        for name in elements(dss, kind, disabled_too=True):
            start, *ends = map(bus_of, dss.CktElement.BusNames())
            closed_ends = _closed_ends(dss, ends)
            km = _line_km(dss, name.removeprefix("line."), script_units) if kind == "line" else 0.0
            is_km_assumed = km is None
            km = _KM_WITHOUT_UNIT if km is None else km
            for end in dict.fromkeys(ends):
                if end != start:
                    branches.append(Branch(name, start, end, km, end in closed_ends, is_km_assumed))
    return branches


def closed_links(branches: Iterable[Branch]) -> list[tuple[str, str]]:
    """The two buses of each closed branch."""
    return [(branch.start, branch.end) for branch in branches if branch.closed]


def _closed_ends(dss: Dss, ends: list[str]) -> set[str]:
    """Of the buses at the active element's terminals after its first, those that it joins to the first."""
    element = dss.CktElement
    phases = range(1, element.NumPhases() + 1)

    def is_open(terminal: int) -> bool:
        return all(element.IsOpen(terminal, phase) for phase in phases)

    if not element.Enabled() or is_open(1):
        return set()
    return {end for terminal, end in enumerate(ends, 2) if not is_open(terminal)}


def _line_km(dss: Dss, name: str, script_units: Callable[[], Mapping[str, str]]) -> float | None:
    """None if its length has no unit."""
    dss.Lines.Name(name)
    if dss.Lines.IsSwitch():
        return 0.0
    unit = UNIT_BY_ENGINE_CODE.get(dss.Lines.Units()) or script_units().get(name)
    if unit is None:
        return None
    return float(dss.Lines.Length() * KM_PER_UNIT[unit])
