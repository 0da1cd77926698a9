"""Sets what a script leaves in the engine so that it cannot change what the scenario's own devices do."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, each, elements, option
from cosim.opendss.network import Bus
from cosim.opendss.protection import KINDS

LEAST_ITERATIONS = 100
LEAST_CONTROL_ITERATIONS = 200  # IEEE 8500 needs more than the default 10
# The controls that take every inverter or battery if their list is empty, and the property with that list.
_LISTS = {"invcontrol": "derlist", "expcontrol": "pvsystemlist", "storagecontroller": "elementlist"}
_POSITIVE_SEQUENCE = 1  # the engine's code for that circuit model


class SolutionOptions(NamedTuple):
    """The commands that set a study's options, and notes on them for the user."""

    commands: list[str]
    notes: list[str]


class CircuitModel(NamedTuple):
    """Whether a study is multiphase or positive-sequence, with the commands and notes that this takes."""

    phases_per_node: int
    commands: list[str]
    notes: list[str]


def solution_options(dss: Dss) -> SolutionOptions:
    """What a study's solves need changed, given the options that the script leaves in `dss`."""
    commands = [
        f"set maxiterations={max(dss.Solution.MaxIterations(), LEAST_ITERATIONS)}",
        f"set maxcontroliter={max(dss.Solution.MaxControlIterations(), LEAST_CONTROL_ITERATIONS)}",
    ]
    # Monitors would keep every step in memory, and meters only cost time.
    for kind, collection in [("monitor", dss.Monitors), ("energymeter", dss.Meters)]:
        if collection.Count():
            commands.append(f"batchedit {kind}..* enabled=no")
    # At the same tolerance Newton's method stops an iteration short, and the import can be 1.5 % out.
    if option(dss, "algorithm") == "newton":
        commands.append("set algorithm=normal")
    notes = []
    if option(dss, "loadmodel") == "admittance":
        commands.append("set loadmodel=powerflow")
        notes.append(
            "The script sets loadmodel=admittance, with which no profile or setpoint has any effect. "
            "The study uses loadmodel=powerflow, so each load follows its own model."
        )
    curves = [dss.Loads.CVRCurve() for _ in each(dss.Loads)]
    if any(curves):
        notes.append(
            "Loads have a cvrcurve, which OpenDSS reads in yearly mode only. The study leaves it out."
        )
    if option(dss, "defaultyearly") != "default" and option(dss, "defaultdaily") == "default":
        notes.append(
            "The script sets defaultyearly, but a study runs in daily mode. Generators and storage that are "
            "dispatched by load level follow defaultdaily: set that to the same shape."
        )
    return SolutionOptions(commands, notes)


def circuit_model(dss: Dss, source: str, live: Mapping[str, Bus]) -> CircuitModel:
    """Positive-sequence if the script says so and each energised bus but `source` has one phase."""
    if dss.Settings.CktModel() != _POSITIVE_SEQUENCE:
        return CircuitModel(phases_per_node=1, commands=[], notes=[])
    if all(len(bus.nodes) <= 1 for bus in live.values() if bus.name != source):
        return CircuitModel(phases_per_node=3, commands=[], notes=[])
    note = (
        "The script sets cktmodel=positive, but its buses have several phases, so OpenDSS would count "
        "every power three times. The study uses cktmodel=multiphase."
    )
    return CircuitModel(phases_per_node=1, commands=["set cktmodel=multiphase"], notes=[note])


def disable_switchgear(kinds_present: Collection[str]) -> list[str]:
    """Commands that turn off protection and switch controls, which a change of mode would reset."""
    return [f"disable {kind}.*" for kind in (*KINDS, "swtcontrol") if kind in kinds_present]


def bind_controls(dss: Dss) -> list[str]:
    """Give each control that has no inverters or batteries yet the feeder's own, or else turn it off.

    It would look for them in the first solve, and so take the scenario's too.

    Returns:
        The commands that were run.
    """
    commands = []
    for kind, members in _LISTS.items():
        for name in list(elements(dss, kind)):
            if not ask(dss, name, members).strip("[] "):
                enabled = "yes" if _has_own_members(dss, kind) else "no"
                command = f"edit {enclose(name)} enabled={enabled}"
                dss.Text.Command(command)
                commands.append(command)
    return commands


def _has_own_members(dss: Dss, kind: str) -> bool:
    """Whether the feeder has an enabled element that a control of this class would take."""
    members: list[str] = []
    if kind != "storagecontroller":
        members += each(dss.PVsystems)
    if kind != "expcontrol":
        members += each(dss.Storages)
    return bool(members)
