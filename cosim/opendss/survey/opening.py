"""The feeder's commands as a study runs them: whatever ran in the engine before, they build the same circuit.

Two things outlive `clear`: the seasonal ratings, and the default frequency, which EPRI's OpenDSS even keeps
in the Windows registry. So the circuit gets a frequency of its own, and the default is neither read nor set.
"""

import re
from collections.abc import Collection
from dataclasses import replace

from cosim.errors import InputError
from cosim.io.dss.policy import SOLVING_COMMANDS
from cosim.io.dss.script import Script
from cosim.io.dss.tokens import enclose, join, split
from cosim.opendss.engine import Dss, each, elements, option
from cosim.opendss.protection import TURN_OFF

USUAL_HERTZ = "60"
_NEW_CIRCUIT = re.compile(r"new \W?circuit\.")
_SET_DEFAULT = "set defaultbasefrequency="
_NO_SEASONS = "set seasonrating=no seasonsignal=none"
_COMMANDS_THAT_SOLVE = frozenset([*SOLVING_COMMANDS, "allocateloads"])


def at_own_frequency(script: Script, hertz: float | None = None) -> Script:
    """`script` at `hertz`, or else at the default frequency that it sets before its circuit."""
    start = next(k for k, command in enumerate(script.commands) if _NEW_CIRCUIT.match(command))
    end = start + 1
    while end < len(script.commands) and script.commands[end].startswith("~"):
        end += 1
    value = f"{hertz:.12g}" if hertz else _default_frequency(script.commands[:start])

    lines = []
    for k, (command, origin) in enumerate(zip(script.commands, script.origins, strict=True)):
        if k == start:
            lines.append((_with_frequency(command, value), origin))
        elif not command.startswith(_SET_DEFAULT):
            lines.append((command, origin))
        elif k > start:
            lines.append((command.replace(_SET_DEFAULT, "set basefrequency=", 1), origin))
        if k == end - 1:
            lines += [(f"set basefrequency={value}", origin), (_NO_SEASONS, origin)]
    return _with_lines(script, lines)


def _default_frequency(commands: tuple[str, ...]) -> str:
    """The last default frequency that `commands` set, in hertz as written; else the usual one."""
    for command in reversed(commands):
        if command.startswith(_SET_DEFAULT):
            return command.removeprefix(_SET_DEFAULT)
    return USUAL_HERTZ


def _with_frequency(new_circuit: str, hertz: str) -> str:
    """OpenDSS itself starts the source with `bus1=sourcebus`, so values by position follow that."""
    verb, name, *settings = split(new_circuit)
    own = split(f"frequency={hertz} basefreq={hertz} bus1=sourcebus")
    return join([verb, name, *own, *settings])


def meant_frequency(dss: Dss) -> float | None:
    """Where the source's frequency and the circuit's differ, the one that the script has set; else None.

    Such a circuit is dead, unless the user's OpenDSS happens to have that frequency as its default.
    """
    source = next((dss.Vsources.Frequency() for _ in each(dss.Vsources)), None)
    circuit = float(option(dss, "basefrequency"))
    if source is None or source == dss.Solution.Frequency() or circuit != dss.Solution.Frequency():
        return None
    return circuit if source == float(USUAL_HERTZ) else float(source)


def frequency_note(hertz: float) -> str:
    """Tells the user that the study runs at the `meant_frequency`."""
    return (
        f"The script sets a frequency of {hertz:g} Hz for the source or the circuit, but not for both. "
        f'It is studied as if it began with "Set DefaultBaseFrequency={hertz:g}".'
    )


def check_frequency(dss: Dss, script: Script) -> None:
    """Refuse a circuit that no source drives at the frequency of its solution."""
    sources = [dss.Vsources.Frequency() for _ in each(dss.Vsources)]
    if sources and dss.Solution.Frequency() not in sources:
        raise InputError(
            f"{script.sources[0].name}: the source has a frequency of {sources[0]:g} Hz, but the script "
            f"solves at {dss.Solution.Frequency():g} Hz, so nothing is energised. Give them one frequency."
        )


def without_protection(script: Script, devices: Collection[str]) -> Script:
    """`script` with its fuses, reclosers and relays turned off before each of its own solves.

    `devices`, those that it leaves enabled, are turned on again for a `reset` to their normal states.
    """
    lines = []
    defined: list[str] = []
    for command, origin in zip(script.commands, script.origins, strict=True):
        verb = command.partition(" ")[0]
        if verb in _COMMANDS_THAT_SOLVE:
            lines += [(turn_off, origin) for turn_off in TURN_OFF]
        elif verb == "reset":
            lines += [(f"enable {enclose(device)}", origin) for device in defined]
        elif (name := _defined_by(command)) in devices:
            defined.append(name)
        lines.append((command, origin))
    return _with_lines(script, lines)


def inverter_controls(dss: Dss) -> set[str]:
    """The full names of those that are enabled."""
    return {name for kind in ("invcontrol", "expcontrol") for name in elements(dss, kind)}


def with_sure_bases(script: Script, controls: Collection[str]) -> Script:
    """`script` with the inverter `controls` turned off while it calculates its voltage bases.

    One that has found no inverters yet stands on a bus of its own that nothing feeds. OpenDSS then leaves
    other buses without a base, at random, in about one run in ten.
    """
    lines = []
    defined: list[str] = []
    for command, origin in zip(script.commands, script.origins, strict=True):
        if (name := _defined_by(command)) in controls:
            defined.append(name)
        commands = [command]
        if command.partition(" ")[0] == "calcvoltagebases":
            turn_off = [f"disable {enclose(control)}" for control in defined]
            turn_on = [f"enable {enclose(control)}" for control in defined]
            commands = [*turn_off, command, *turn_on]
        lines += [(each_command, origin) for each_command in commands]
    return _with_lines(script, lines)


def _defined_by(command: str) -> str:
    """The full name of the element that a `new` command defines, in lower case; empty for any other."""
    if not command.startswith("new "):
        return ""
    _verb, element, *_settings = split(command)
    return element.value.lower()


def _with_lines(script: Script, lines: list[tuple[str, str]]) -> Script:
    commands, origins = zip(*lines, strict=True)
    return replace(script, commands=commands, origins=origins)
