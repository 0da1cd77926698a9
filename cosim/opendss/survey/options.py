"""Sets what a script leaves in the engine so that it cannot change what the scenario's own devices do."""

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, each, elements, option

LEAST_ITERATIONS = 100
LEAST_CONTROL_ITERATIONS = 200  # IEEE 8500 needs more than the default 10
# The controls that take every inverter or battery if their list is empty, and the property with that list.
_LISTS = {"invcontrol": "derlist", "expcontrol": "pvsystemlist", "storagecontroller": "elementlist"}


def solution_options(dss: Dss) -> tuple[list[str], list[str]]:
    """The commands for a study's solves, and notes on them."""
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
    return commands, notes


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
                own = [*each(dss.PVsystems)] if kind != "storagecontroller" else []
                own += each(dss.Storages) if kind != "expcontrol" else []
                commands.append(f"edit {enclose(name)} enabled={'yes' if own else 'no'}")
                dss.Text.Command(commands[-1])
    return commands
