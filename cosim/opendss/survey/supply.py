"""Which source is the feeder's own, what it reaches, and what other sources feed."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.errors import InputError
from cosim.opendss.engine import Dss, elements
from cosim.opendss.network import Branch, Bus
from cosim.opendss.survey.bases import LOW_VOLTAGE_KV
from cosim.opendss.survey.branches import closed_links
from cosim.opendss.survey.wiring import Wiring, reach

_SOURCES_SHOWN = 5  # in a note


@dataclass(frozen=True)
class Supply:
    """A feeder's sources, and the buses that closed branches join to its own."""

    source: str  # the bus of the first Vsource that leads anywhere
    supplied: frozenset[str]  # the buses joined to it
    walk: list[str]  # all buses, as met on a walk from it, then from the other sources, then the rest
    own_sources: tuple[str, ...]  # the Vsources at supplied buses
    own_source_buses: frozenset[str]
    other_sources: tuple[str, ...]  # the other Vsources, and the Isources

    def islands(self, live: Mapping[str, Bus]) -> list[str]:
        """Those of the energised buses `live` that only another source reaches."""
        return [name for name in live if name not in self.supplied]

    def primary_kv(self, live: Mapping[str, Bus], branches: list[Branch]) -> float:
        """Among supplied buses, the line-to-line level with the most lines; above low voltage if any is."""
        bus_kv = {name: bus.kv for name, bus in live.items() if name in self.supplied}
        lines_at = Counter(
            bus_kv[branch.start]
            for branch in branches
            if branch.name.startswith("line.") and branch.start in bus_kv
        )
        levels = [kv for kv in lines_at if kv > LOW_VOLTAGE_KV] or set(bus_kv.values())
        return max(levels, key=lambda kv: (lines_at[kv], kv))

    def notes(self, live: Mapping[str, Bus]) -> list[str]:
        """Sentences for the user on islands, and on an import through several sources."""
        notes = []
        if islands := self.islands(live):
            notes.append(
                f'Buses that the source at "{self.source}" does not reach, but another source does: '
                f'{len(islands):,}, such as "{islands[0]}". Their voltages count. Their power counts as '
                "generation, not as import."
            )
        if len(self.own_source_buses) > 1:
            shown = ", ".join(self.own_sources[:_SOURCES_SHOWN])
            notes.append(f"The import is the sum over {len(self.own_sources)} sources: {shown}.")
        return notes


def find_supply(dss: Dss, wiring: Wiring, branches: list[Branch]) -> Supply:
    """Walk the closed branches from the sources, of which `wiring` must have at least one."""
    links = closed_links(branches)
    source_buses = [vsource.bus for vsource in wiring.sources]
    linked = {bus for link in links for bus in link}
    source = next((bus for bus in source_buses if bus in linked), source_buses[0])
    supplied = frozenset(reach([source], links))
    walk = reach([source, *source_buses, *wiring.volts], links)
    own = [vsource for vsource in wiring.sources if vsource.bus in supplied]
    others = [vsource.element for vsource in wiring.sources if vsource.bus not in supplied]
    return Supply(
        source=source,
        supplied=supplied,
        walk=[bus for bus in walk if bus in wiring.volts],
        own_sources=tuple(vsource.element for vsource in own),
        own_source_buses=frozenset(vsource.bus for vsource in own),
        other_sources=(*others, *elements(dss, "isource")),
    )


def check_energised(master: str, source: str, live: Mapping[str, Bus], branches: list[Branch]) -> None:
    """Refuse a feeder unless the bus `source` and another are among the energised buses `live`."""
    if source not in live:
        raise InputError(
            f"{master}: the source's own bus \"{source}\" is not energised. Check the source's pu, basekv "
            "and impedances, whether it is open, and whether a Fault stands there."
        )
    if len(live) > 1:
        return
    leaving = [branch for branch in branches if source in (branch.start, branch.end)]
    if not leaving:
        cause = f'No line or transformer starts at its bus "{source}". Check the first one\'s bus1.'
    elif not any(branch.closed for branch in leaving):
        cause = f"The script leaves {leaving[0].name} open or disabled."
    else:
        cause = f"Check the phases, impedances and ratings of {leaving[0].name}, and look for a Fault."
    raise InputError(f"{master}: no bus but the source is energised. {cause}")
