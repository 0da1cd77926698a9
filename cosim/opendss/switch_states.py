"""What is open and what is closed, as commands that make it so in another run."""

from cosim.io.dss.tokens import enclose
from cosim.opendss.engine import Dss, ask, each, elements

MOST_ACTIONS = 1000  # a switch acts once, so this only guards against a loop


def positions(dss: Dss, element: str) -> list[str]:
    """A command for each terminal of `element`, or for each conductor where they differ."""
    dss.Circuit.SetActiveElement(element)
    commands = []
    for terminal in range(1, dss.CktElement.NumTerminals() + 1):
        conductors = range(1, dss.CktElement.NumPhases() + 1)
        verbs = ["open" if dss.CktElement.IsOpen(terminal, number) else "close" for number in conductors]
        if len(set(verbs)) == 1:
            commands.append(f"{verbs[0]} {enclose(element)} {terminal}")
        else:
            commands += [f"{verb} {enclose(element)} {terminal} {k}" for k, verb in enumerate(verbs, 1)]
    return commands


def capacitor_states(dss: Dss) -> list[str]:
    """Commands that restore the steps in service and the terminals of each capacitor that has a control."""
    commands = []
    for name in dict.fromkeys(dss.CapControls.Capacitor() for _ in each(dss.CapControls)):
        dss.Capacitors.Name(name)
        steps = " ".join(map(str, dss.Capacitors.States()))
        commands.append(f"edit {enclose(f'capacitor.{name}')} states=[{steps}]")
        commands += positions(dss, f"capacitor.{name}")
    return commands


def tap_positions(dss: Dss) -> list[str]:
    """Commands that restore the regulators' taps.

    They give ratios, since `tapnum` is off by half a tap where mid-range is no tap position.
    """
    tapped = [(dss.RegControls.Transformer(), dss.RegControls.TapWinding()) for _ in each(dss.RegControls)]
    commands = []
    for name, winding in dict.fromkeys(tapped):
        is_transformer = dss.Circuit.SetActiveElement(f"transformer.{name}") >= 0
        element = f"transformer.{name}" if is_transformer else f"autotrans.{name}"
        ratios = ask(dss, element, "taps").strip("[]").split(",")
        ratio = ratios[winding - 1].strip()
        commands.append(f"edit {enclose(element)} wdg={winding} tap={ratio}")
    return commands


def carry_out_switching(dss: Dss) -> list[str]:
    """Let each SwtControl do what it was told, as it would in the next solve. The other controls must be off.

    Returns:
        The commands that do the same.
    """
    switched = list(dict.fromkeys(ask(dss, name, "switchedobj") for name in elements(dss, "swtcontrol")))
    before = {command for element in switched for command in positions(dss, element)}
    dss.Solution.SampleControlDevices()
    for _ in range(MOST_ACTIONS):
        if dss.CtrlQueue.QueueSize():
            dss.Solution.DoControlActions()
    return [command for element in switched for command in positions(dss, element) if command not in before]
