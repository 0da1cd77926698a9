"""Solves a feeder with no load and no regulation, so that its voltages show only how it is wired."""

import cmath

from cosim.errors import InputError
from cosim.io.dss.script import Script
from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, each
from cosim.opendss.protection import KINDS
from cosim.opendss.survey.branches import closed_links, read_branches
from cosim.opendss.survey.wiring import LEAK, Wiring, bus_of, reach
from cosim.opendss.switch_states import carry_out_switching

NO_LOAD = 1e-6  # as a load multiplier; with none at all, a part that is cut off would float
LEAK_OHM = 1e8  # from a cut-off bus to ground: half a watt a phase, should a switch energise it at 12.47 kV
REGULATING_CONTROLS = (
    "regcontrol",
    "capcontrol",
    "invcontrol",
    "expcontrol",
    "storagecontroller",
    "gendispatcher",
    "upfccontrol",
    "espvlcontrol",
)


def solve_without_load(dss: Dss, script: Script, switches_act: bool) -> list[str]:
    """Leave the engine with the solution at no load, and with its protection and regulation off.

    Args:
        dss: An engine that holds the feeder.
        script: The feeder.
        switches_act: Whether to carry out the switching that the script has ordered and no solve has done.

    Returns:
        The commands that a study must repeat: those that earth cut-off buses, and that switching.
    """
    earthing = _earth_cut_off_buses(dss, script)
    for kind in (*KINDS, *REGULATING_CONTROLS):
        dss.Text.Command(f"disable {kind}.*")
    dss.Text.Commands(f"set loadmult={NO_LOAD}\nset controlmode=static")
    dss.Solution.SolveDirect()
    switching = carry_out_switching(dss) if switches_act else []
    if switching:
        dss.Solution.SolveDirect()
    return earthing + switching


def check_solution(master: str, wiring: Wiring) -> None:
    """Refuse a circuit with no source, or with a voltage that is not finite. `master` names its script."""
    if not wiring.sources:
        raise InputError(f"{master}: every Vsource is disabled, so nothing is energised. Enable the source.")
    for bus, volts in wiring.volts.items():
        if not cmath.isfinite(sum(volts.values())):
            raise InputError(
                f'{master}: OpenDSS cannot solve this circuit even with no load: bus "{bus}" has no finite '
                "voltage. Look for an impedance or a rating of zero."
            )


def _earth_cut_off_buses(dss: Dss, script: Script) -> list[str]:
    """A part behind a disabled line may have no path to ground, which leaves the matrix singular.

    Returns:
        The commands that were run to give it one.
    """
    links = closed_links(read_branches(dss, script))
    sources = [bus_of(dss.CktElement.BusNames()[0]) for _ in each(dss.Vsources)]
    reached = set(reach(sources, links))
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
