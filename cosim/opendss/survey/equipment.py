"""What only a study of outages needs of a feeder: its switchgear, and the failure rates that its script gives.

The engine's export of an element holds just the properties that were set, however the script set them. That
tells a given rate from a default of the same value.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from cosim.opendss.engine import Dss, ask, built, elements
from cosim.opendss.network import Network
from cosim.opendss.survey.branches import KM_PER_UNIT, SERIES_KINDS, UNIT_BY_ENGINE_CODE
from cosim.opendss.survey.wiring import bus_of

_FAILURE_KEY = re.compile(r'"(faultrate|pctperm|repair)"\s*:', re.IGNORECASE)
_NETWORKS_KEPT = 4  # a feeder as it is, and with the upgrades in hand


class Switchgear(NamedTuple):
    """An enabled fuse, recloser or relay, at the place where it opens."""

    name: str  # such as "fuse.f1"
    element: str  # its switched element
    terminal: int  # from 0

    @property
    def is_automatic(self) -> bool:
        """Whether it can be opened and closed without a crew."""
        return not self.name.startswith("fuse.")


class FailureData(NamedTuple):
    """An element's properties as OpenDSS has them. Those that are not in `given` are its defaults."""

    given: frozenset[str]  # of "faultrate", "pctperm" and "repair"
    faultrate: float  # a year; of a line, for each unit of `length`
    pctperm: float
    repair: float  # hours
    length: float  # of a line, in its own unit; else 1


class Apparatus(NamedTuple):
    """A line, transformer, reactor or capacitor."""

    buses: tuple[str, ...]  # by terminal
    nodes: tuple[tuple[int, ...], ...]  # by terminal, one for each phase
    is_enabled: bool
    failure: FailureData | None  # None if the script gives none of it


@dataclass(frozen=True)
class Equipment:
    """All names are in lower case, and have their class."""

    apparatus: Mapping[str, Apparatus]
    switchgear: tuple[Switchgear, ...]
    switch_lines: tuple[str, ...]  # those with `switch=yes` or a SwtControl
    switch_km: Mapping[str, float]  # of the lines with `switch=yes` whose length has a unit
    source_buses: Mapping[str, str]  # by enabled Vsource
    rated_line_codes: tuple[str, ...]  # with a `faultrate`, which OpenDSS does not pass on to their lines
    other_elements: frozenset[str]  # loads, controls and so on


@lru_cache(maxsize=_NETWORKS_KEPT)
def read_equipment(network: Network) -> Equipment:
    """Build the feeder of `network` once more, and read its switchgear and failure data."""
    with built(network.runnable) as dss:
        apparatus = {
            name: _apparatus(dss, name)
            for kind in SERIES_KINDS
            for name in elements(dss, kind, disabled_too=True)
        }
        switches, switch_km = _switch_lines(dss)
        controlled = [ask(dss, name, "switchedobj").lower() for name in list(elements(dss, "swtcontrol"))]
        return Equipment(
            apparatus=apparatus,
            switchgear=tuple(_switchgear(dss, device) for device in network.protection.devices),
            switch_lines=tuple(dict.fromkeys([*switches, *controlled])),
            switch_km=switch_km,
            source_buses={name: bus_of(dss.CktElement.BusNames()[0]) for name in elements(dss, "vsource")},
            rated_line_codes=_rated_line_codes(dss),
            other_elements=frozenset(map(str.lower, dss.Circuit.AllElementNames())).difference(apparatus),
        )


def phase_nodes(terminal: str, phases: int) -> tuple[int, ...]:
    """The node of each phase of a terminal such as "a.3.1". Those that it leaves out count up from 1."""
    written = [int(word) for word in terminal.split(".")[1:] if word.isdecimal()]
    return (*written, *range(len(written) + 1, phases + 1))[:phases]


def _apparatus(dss: Dss, name: str) -> Apparatus:
    """`name` is the active element."""
    element = dss.CktElement
    terminals = element.BusNames()
    phases = element.NumPhases()
    return Apparatus(
        buses=tuple(map(bus_of, terminals)),
        nodes=tuple(phase_nodes(terminal, phases) for terminal in terminals),
        is_enabled=element.Enabled(),
        failure=_failure_data(dss, name),
    )


def _given(dss: Dss) -> frozenset[str]:
    """The failure properties that the script has set on the active object."""
    return frozenset(key.lower() for key in _FAILURE_KEY.findall(dss.Element.ToJSON()))


def _failure_data(dss: Dss, name: str) -> FailureData | None:
    given = _given(dss)
    if not given:
        return None
    return FailureData(
        given=given,
        faultrate=float(ask(dss, name, "faultrate")),
        pctperm=float(ask(dss, name, "pctperm")),
        repair=float(ask(dss, name, "repair")),
        length=float(ask(dss, name, "length")) if name.startswith("line.") else 1.0,
    )


def _switch_lines(dss: Dss) -> tuple[list[str], dict[str, float]]:
    """The lines with `switch=yes`, and the km of those whose length has a unit."""
    switches = []
    km = {}
    for name in elements(dss, "line", disabled_too=True):
        dss.Lines.Name(name.removeprefix("line."))
        if dss.Lines.IsSwitch():
            switches.append(name)
            if unit := UNIT_BY_ENGINE_CODE.get(dss.Lines.Units()):
                km[name] = float(dss.Lines.Length() * KM_PER_UNIT[unit])
    return switches, km


def _switchgear(dss: Dss, device: str) -> Switchgear:
    element = ask(dss, device, "switchedobj").lower()
    return Switchgear(device, element, int(ask(dss, device, "switchedterm")) - 1)


def _rated_line_codes(dss: Dss) -> tuple[str, ...]:
    rated = []
    for name in dss.LineCodes.AllNames() if dss.LineCodes.Count() else []:
        if float(ask(dss, f"linecode.{name}", "faultrate")) and "faultrate" in _given(dss):
            rated.append(f"linecode.{name}".lower())
    return tuple(rated)
