"""Checks the scenario's switchable lines against the feeder, and finds the load blocks between them."""

from typing import NamedTuple

import scipy

from cosim.errors import did_you_mean
from cosim.opendss.network import Branch
from cosim.scenario.schema import Switches
from cosim.simulation.system import System
from cosim_controllers.planning.reconfiguration import Opened, SwitchEnds, opened_by


class SwitchGraph(NamedTuple):
    ends: SwitchEnds
    as_built: Opened  # a radial state, as near as may be to the feeder's own


def check_switches(system: System) -> SwitchGraph:
    """Raises an `InputError` unless the lines exist, can make the feeder radial, and do so where `open` is given."""
    switches = system.spec.switches
    if switches is None:
        return SwitchGraph([], frozenset())
    lines = _switchable_lines(system, switches)
    blocks = _load_blocks(system, lines)
    ends = [(blocks[line.start], blocks[line.end]) for line in lines]
    for opened in switches.open or []:
        _check_radial(system, switches, ends, opened)
    closed_first = sorted(range(len(lines)), key=lambda k: not lines[k].closed)
    return SwitchGraph(ends, opened_by(closed_first, ends))


def _switchable_lines(system: System, switches: Switches) -> list[Branch]:
    lines = {
        branch.name.removeprefix("line."): branch
        for branch in system.network.branches
        if branch.name.startswith("line.")
    }
    for name in switches.lines:
        if name not in lines:
            hint = did_you_mean(name.removeprefix("line."), lines)
            raise system.input_error(f'switches: no line "{name}" on this feeder.{hint}')
        if switches.lines.count(name) > 1:
            raise system.input_error(f'switches: line "{name}" is listed twice.')
    return [lines[name] for name in switches.lines]


def _load_blocks(system: System, switchable: list[Branch]) -> "scipy.cluster.hierarchy.DisjointSet":
    """The buses, joined by the closed branches that are not switchable."""
    branches = system.network.branches
    blocks = scipy.cluster.hierarchy.DisjointSet(
        bus for branch in branches for bus in (branch.start, branch.end)
    )
    joined = set()
    for branch in branches:
        pair = frozenset([branch.start, branch.end])  # a bank of single-phase elements is no loop
        if branch.closed and branch not in switchable and pair not in joined:
            joined.add(pair)
            if not blocks.merge(branch.start, branch.end):
                raise system.input_error(
                    f"switches: the feeder cannot be radial, since {branch.name} closes a loop that has no "
                    "switchable line. Add one of that loop's lines."
                )
    return blocks


def _check_radial(system: System, switches: Switches, ends: SwitchEnds, opened: list[str]) -> None:
    for name in opened:
        if name not in switches.lines:
            hint = did_you_mean(name, switches.lines)
            raise system.input_error(f'switches: open: "{name}" is not among the lines.{hint}')
    wanted = {k for k, name in enumerate(switches.lines) if name in opened}
    radial = opened_by(sorted(range(len(ends)), key=wanted.__contains__), ends)
    if radial != wanted:
        first = min(radial ^ wanted)
        cause = "closes a loop" if first in radial else "is open and cuts buses off"
        raise system.input_error(
            f'switches: open: the feeder is not radial: line "{switches.lines[first]}" {cause}.'
        )
