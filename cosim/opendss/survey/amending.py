"""Brings a survey up to date after upgrades, in a fraction of the time that a new one takes.

Upgrades leave every bus of the feeder with its phases, base and neutral, which are the costly things to find out.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from cosim.io.dss.script import Script
from cosim.opendss.engine import Dss, built
from cosim.opendss.network import GROUND, UPGRADE_PREFIX, Branch, Bus, Network
from cosim.opendss.ratings import read_ratings, states_default_amps
from cosim.opendss.stepping.controls import SteppingControls
from cosim.opendss.survey.branches import read_branches
from cosim.opendss.survey.feeder import survey
from cosim.opendss.survey.no_load import NO_LOAD
from cosim.opendss.switch_states import capacitor_states


def amended(network: Network, commands: Sequence[str], origins: Sequence[str], rerates: bool) -> Network:
    """`network` after the `commands` of some upgrades.

    Args:
        network: The survey of the feeder without them.
        commands: They may add shunt elements and controls, edit elements, and put a regulator before a bus.
        origins: For each command, what a message calls it.
        rerates: Whether they may change a branch's ends or rating.
    """
    script = _extended(network.script, commands, origins)
    if not network.controls_act:  # turning them on changes what a study must set up
        return survey(script)
    runnable = _extended(network.runnable, commands, origins)
    with built(runnable) as dss:
        counts = Counter(name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames())
        states = tuple(capacitor_states(dss))
        network = replace(
            network,
            script=script,
            runnable=runnable,
            counts=dict(counts),
            capacitor_states=states,
            stepping=SteppingControls(dss).names,
        )
        if not rerates:
            return network
        dss.Text.Commands([*network.setup, f"set loadmult={NO_LOAD}"])
        dss.Solution.SolveDirect()
        branches = read_branches(dss, script)
        ratings = read_ratings(dss, (branch.name for branch in branches), states_default_amps(script))
        buses = _with_new_buses(dss, network, branches)
    return replace(network, branches=tuple(branches), ratings=ratings, buses=buses)


def _extended(script: Script, commands: Sequence[str], origins: Sequence[str]) -> Script:
    return replace(script, commands=(*script.commands, *commands), origins=(*script.origins, *origins))


def _with_new_buses(dss: Dss, network: Network, branches: Sequence[Branch]) -> dict[str, Bus]:
    """A new regulator's input is like the bus that it feeds, on the nodes that it has, and comes just before it."""
    known = {*network.buses, *network.dead_buses}
    inputs = {
        branch.start: branch.end
        for branch in branches
        if branch.name.startswith(f"transformer.{UPGRADE_PREFIX}") and branch.start not in known
    }
    buses = {}
    for bus in network.buses.values():
        for name in [start for start, end in inputs.items() if end == bus.name]:
            dss.Circuit.SetActiveBus(name)
            own = dss.Bus.Nodes().tolist()
            buses[name] = replace(
                bus,
                name=name,
                nodes=tuple(node for node in bus.nodes if node in own),
                neutral=GROUND if bus.neutral and bus.neutral not in own else bus.neutral,
                half_windings=(),
            )
        buses[bus.name] = bus
    return buses
