"""Decides for each line of a script what becomes of it: it is kept, carried out here, or left out."""

from pathlib import Path

from cosim.errors import InputError
from cosim.io.dss import policy
from cosim.io.dss.flatten.circuit import FlatCircuit, KeptCommand
from cosim.io.dss.flatten.files import COORDINATE_COMMANDS
from cosim.io.dss.flatten.skipped import SkipTally
from cosim.io.dss.flatten.sources import SourceFiles
from cosim.io.dss.policy import Skip
from cosim.io.dss.tokens import Parameter, plain_new, split
from cosim.io.dss.words import CLASSES, PROPERTIES

_UNCHECKED_CLASSES = frozenset(CLASSES) - PROPERTIES.keys()


class ScriptReader:
    """Follows the script `master` as OpenDSS would, keeping the commands that the policy allows."""

    def __init__(self, master: Path) -> None:
        self._sources = SourceFiles(master)
        self._skipped = SkipTally()
        self._circuit = FlatCircuit(self._sources, self._skipped)
        self._last_built: FlatCircuit | None = None  # the last one that has a `new circuit`
        self._default_frequency: KeptCommand | None = None  # it outlives `clear`
        self._is_snapshot = True  # the solution mode

    def read(self) -> FlatCircuit | None:
        """Read to the end. Gives the last circuit that the script builds, or None if it builds none."""
        for line in self._sources.lines():
            try:
                self._line(line)
            except InputError as error:
                raise InputError(f"{self._sources.place}: {error}") from None
        return self._last_built

    def notes(self) -> tuple[str, ...]:
        """Sentences for the user on what was skipped, or found elsewhere than the script says."""
        return (*self._skipped.notes(), *self._sources.notes())

    def files_read(self) -> tuple[Path, ...]:
        """Every file that was read, the master first."""
        return self._sources.files_read()

    def _line(self, line: str) -> None:
        new = plain_new(line)
        if new and new.kind in _UNCHECKED_CLASSES:
            self._circuit.define_plain(new)
            return
        parameters = split(line)
        if not parameters:
            return
        first, *others = parameters
        if first.name:
            self._circuit.assign(parameters)
        else:
            verb = policy.command_name(self._circuit.variables.lookup(first.value))
            self._command(verb, others)

    def _command(self, verb: str, parameters: list[Parameter]) -> None:
        circuit = self._circuit
        filled = circuit.variables.fill_all
        if verb in ("new", "edit", "batchedit"):
            self._edit(verb, parameters)
        elif verb == "more":
            circuit.continue_element(parameters)
        elif verb in ("redirect", "compile"):
            self._sources.redirect(verb, filled(parameters))
        elif verb == "set":
            self._set_options(filled(parameters))
        elif verb in policy.SOLVING_COMMANDS:
            self._set_options(filled(parameters))
            self._solve(verb)
        elif verb in policy.SELECTING_COMMANDS:
            circuit.select(verb, parameters)
        elif verb in policy.BUILDING_COMMANDS:
            circuit.keep(verb, filled(parameters))
            circuit.follow(verb, parameters)
        elif verb in COORDINATE_COMMANDS:
            self._coordinates(verb, filled(parameters))
        elif verb == "cd":
            self._change_folder(filled(parameters)[0].value if parameters else ".")
        elif verb == "var":
            circuit.variables.define(parameters)
        elif verb == "clear":
            self._circuit = FlatCircuit(self._sources, self._skipped, self._default_frequency)
            self._is_snapshot = True
        elif verb in policy.TIME_COMMANDS:
            self._skip(Skip.TIME)
        else:
            self._skip(Skip.SHELL if verb == "doscmd" else Skip.REPORT)
            circuit.follow(verb, parameters)

    def _edit(self, verb: str, parameters: list[Parameter]) -> None:
        element = self._circuit.element(verb, parameters)
        if element.kind == "circuit" and verb != "new":
            self._skip(Skip.CIRCUIT_EDIT)
            return
        self._circuit.edit(verb, element, parameters[1:])
        if element.kind == "circuit":
            self._start_circuit()

    def _start_circuit(self) -> None:
        if self._last_built is self._circuit:
            raise InputError('a second circuit starts here. Put "Clear" before it, or remove one.')
        if self._last_built is not None:
            self._skip(Skip.CLEARED)
        self._last_built = self._circuit

    def _set_options(self, parameters: list[Parameter]) -> None:
        for option in policy.named_options(parameters):
            if option.name == "mode":
                self._set_mode(option.value)
            elif option.name == "frequency" and not self._is_snapshot:  # a step of a harmonic scan
                self._skip(Skip.TIME)
            elif option.name in policy.CIRCUIT_OPTIONS:
                self._circuit.keep("set", [option])
                if option.name == "defaultbasefrequency":
                    self._default_frequency = KeptCommand(self._circuit.commands[-1], self._sources.origin)
            elif option.name == "datapath":
                self._change_folder(option.value)
            elif option.name in ("class", "type") and option.value.lower() in CLASSES:
                self._circuit.set_class(option.value.lower())
            elif option.name in ("object", "element"):
                self._circuit.set_object(option.value)
            elif option.name in policy.TIME_OPTIONS:
                self._skip(Skip.TIME)
            else:
                self._skip(Skip.OPTION)

    def _set_mode(self, mode: str) -> None:
        self._circuit.follow("reset", [])  # a change of mode resets the meters
        self._is_snapshot = mode.startswith(("s", "S"))
        if not self._is_snapshot:
            self._skip(Skip.TIME)

    def _solve(self, verb: str) -> None:
        if self._is_snapshot:
            self._circuit.keep(verb, [])
        else:
            self._skip(Skip.SOLVE)
            self._circuit.follow("sample", [])

    def _change_folder(self, written: str) -> None:
        if not self._sources.change_folder(written):
            self._skip(Skip.FOLDER)

    def _coordinates(self, verb: str, parameters: list[Parameter]) -> None:
        if parameters and self._sources.has_file(parameters[0].value):
            self._circuit.keep_coordinates(verb, parameters[0].value)
        else:
            self._skip(Skip.COORDINATES)

    def _skip(self, reason: Skip) -> None:
        self._skipped.add(reason, self._sources.origin)
