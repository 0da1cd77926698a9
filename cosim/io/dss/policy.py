"""What a script may do. Commands and options pass only if they are listed here."""

from enum import Enum

from cosim.errors import InputError, did_you_mean
from cosim.io.dss.tokens import Parameter
from cosim.io.dss.words import (
    CLASSES,
    COMMANDS,
    FOREIGN_COMMANDS,
    FOREIGN_OPTIONS,
    OPTIONS,
    PROPERTIES,
    Words,
    resolve,
    words,
)
from cosim.io.text import MAX_SHOWN_TEXT


class Skip(Enum):
    """Why something is left out, as the start of a note."""

    REPORT = "Skipped {count} show, export, plot or other reporting command{s}"
    SHELL = "Skipped {count} DOScmd command{s}: a script may not run programs"
    OPTION = "Skipped {count} option{s} for reports, plots or the OpenDSS program itself"
    PROPERTY = "Skipped {count} property setting{s} for writing or mapping files"
    TIME = "Skipped {count} setting{s} of the time or solution mode: the study sets its own"
    SOLVE = "Skipped {count} solve{s} outside snapshot mode: the study sets its own time"
    CIRCUIT_EDIT = "Skipped {count} edit{s} of a Circuit, which OpenDSS ignores; its source is Vsource.source"
    CLEARED = "Left out {count} circuit{s} that the script clears before it builds another"
    COORDINATES = "Skipped {count} missing file{s} of bus coordinates"
    FOLDER = "Skipped {count} change{s} to a folder that isn't there"


SELECTING_COMMANDS = words("select enable disable open close")
SOLVING_COMMANDS = words(
    "solve _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect _solvepflow"
)
BUILDING_COMMANDS = words(
    "reset init calcvoltagebases setkvbase buildy allocateloads makebuslist makeposseq reduce interpolate "
    "rotate reconductor setloadandgenkv setbusxy reprocessbuses remove"
)
TIME_COMMANDS = words("next finishtimestep updatestorage cleanup")
# `estimate` is `allocateloads` and an export.
_SYNONYMS = {
    "m": "more",
    "~": "more",
    "clearall": "clear",
    "solveall": "solve",
    "estimate": "allocateloads",
}

TIME_OPTIONS = words("mode hour sec stepsize h number time random harmonics")
CIRCUIT_OPTIONS = words(
    "year frequency tolerance maxiterations miniterations maxcontroliter algorithm controlmode loadmodel "
    "loadmult genmult normvminpu normvmaxpu emergvminpu emergvmaxpu %mean %stddev ldcurve %growth %normal "
    "allowduplicates zonelock voltagebases trapezoidal defaultdaily defaultyearly loadshapeclass "
    "allocationfactors cfactors numallociterations cktmodel pricesignal pricecurve basefrequency "
    "defaultbasefrequency earthmodel neglectloady longlinecorrection keeplist reduceoption keepload zmag "
    "seasonrating seasonsignal"
)

_PROGRAM_PROPERTIES = words("usermodel shaftmodel dynadll")
# OpenDSS tells actions apart by their first letter. The others save to a file.
_HARMLESS_ACTIONS = {
    "loadshape": "n",
    "tshape": "",
    "priceshape": "",
    "monitor": "cprt",
    "energymeter": "acrt",
}


def command_name(written: str) -> str:
    """The full name of a command."""
    name = _full_name(written, COMMANDS + FOREIGN_COMMANDS, "command")
    return _SYNONYMS.get(name, name)


def class_name(written: str) -> str:
    """The name of a class, which OpenDSS doesn't let a script shorten."""
    name = written.lower()
    if name not in CLASSES and name != "circuit":
        raise _unknown(written, (*CLASSES, "circuit"), "element class")
    return name


def named_options(parameters: list[Parameter]) -> list[Parameter]:
    """The parameters of `set` or `solve`, each under its full name."""
    return _named(parameters, OPTIONS + FOREIGN_OPTIONS, "option")


def named_properties(kind: str, parameters: list[Parameter]) -> list[Parameter]:
    """Properties under their full names, if the class has any that need a check; else as they are."""
    known = PROPERTIES.get(kind)
    if known is None:
        return parameters
    # An element with a dynamic equation also takes that equation's variables.
    return _named(parameters, known, f"{kind} property", open_ended="dynamiceq" in known)


def is_allowed(kind: str, setting: Parameter) -> bool:
    """Whether a property, under its full name, may reach the engine. One that loads a program is an error."""
    name = setting.name.lower()
    value = setting.value.lower()
    if name in _PROGRAM_PROPERTIES and value != "none":
        raise InputError(
            f'{name} loads the program "{setting.value}", which a script may not do. '
            "Remove it, and use one of OpenDSS's built-in models."
        )
    if name == "action" and kind in _HARMLESS_ACTIONS:
        return value[0] in _HARMLESS_ACTIONS[kind]
    if name in ("debugtrace", "memorymapping"):
        return value.startswith(("n", "f"))  # no, or false
    return True


def _named(parameters: list[Parameter], known: Words, what: str, open_ended: bool = False) -> list[Parameter]:
    """`parameters` under their full names. If `open_ended`, a name that is not `known` stays as it is."""
    named = []
    index = -1
    for name, value, quote in parameters:
        if not name:  # a value alone belongs to the word after the last one used
            index += 1
            if index == len(known):
                shown = value[:MAX_SHOWN_TEXT]
                raise InputError(f'no {what} is left for the value "{shown}". Write it as name=value.')
            name = known[index]
        elif open_ended and name.isascii() and not resolve(name, known):
            index = -1
        else:
            name = _full_name(name, known, what)
            index = known.index(name)
        named.append(Parameter(name, value, quote))
    return named


def _full_name(written: str, known: Words, what: str) -> str:
    if name := resolve(written, known):
        return name
    raise _unknown(written, known, what)


def _unknown(written: str, known: Words, what: str) -> InputError:
    written = written[:MAX_SHOWN_TEXT]
    remedy = (
        did_you_mean(written.lower(), known) or ' Correct it, or start the line with "!" to leave it out.'
    )
    return InputError(f'unknown {what} "{written}".{remedy}')
