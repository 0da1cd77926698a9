"""The lines that a regulator or a new conductor may be put on."""

from collections.abc import Iterator

from cosim.errors import did_you_mean
from cosim.opendss.network import Branch, Network
from cosim.scenario.schema import Spec
from cosim.upgrades.offer import Upgrade

LINE = "line."


def line_name(branch: Branch) -> str:
    """Its name as a scenario writes it, without the class."""
    return branch.name.removeprefix(LINE)


def offered_lines(spec: Spec, network: Network, offer: Upgrade) -> list[Branch]:
    """The offer's `lines`, or else the energised primary lines that are no switches."""
    lines = _lines_of(network)
    if offer.lines:
        return [lines[name] for name in dict.fromkeys(offer.lines)]
    switched = spec.switches.lines if spec.switches and offer.kind == "regulator" else []
    return [
        line
        for name, line in lines.items()
        if _is_energised(network, line)
        and line.km > 0
        and name not in switched
        and not (offer.kind == "regulator" and _has_new_regulator(network, line))
        and line.end not in network.island_buses
        and network.buses[line.end].kv == network.primary_kv
    ]


def line_faults(network: Network, offer: Upgrade) -> Iterator[str]:
    """A sentence for each of the offer's `lines` that cannot take it."""
    lines = _lines_of(network)
    for name in offer.lines or []:
        if name not in lines:
            yield f'no line "{name}" on this feeder.{did_you_mean(name, lines)}'
        elif not _is_energised(network, lines[name]):
            yield f'line "{name}" is open or not energised. Choose one that carries current.'
        elif offer.kind == "reconductor" and lines[name].km == 0:
            yield f'line "{name}" is a switch, so it has no conductor to replace. Leave it out.'


def _lines_of(network: Network) -> dict[str, Branch]:
    return {line_name(branch): branch for branch in network.branches if branch.name.startswith(LINE)}


def _has_new_regulator(network: Network, line: Branch) -> bool:
    """As it may on a feeder that came out of an earlier result."""
    return network.buses[line.start].is_internal or network.buses[line.end].is_internal


def _is_energised(network: Network, line: Branch) -> bool:
    return line.closed and line.start in network.buses and line.end in network.buses
