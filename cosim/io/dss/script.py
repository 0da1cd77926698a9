"""Read a folder of DSS scripts into one flat script that is safe to run and needs none of the files."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from cosim.errors import InputError
from cosim.io.dss import policy
from cosim.io.dss.active import Active
from cosim.io.dss.coordinates import as_engine_coordinates
from cosim.io.dss.files import (
    COORDINATE_COMMANDS,
    as_engine_text,
    find,
    find_moved,
    is_absolute,
    rename_file,
    safe_name,
)
from cosim.io.dss.policy import Skip
from cosim.io.dss.tokens import Parameter, join, numbered_lines, plain_new, split
from cosim.io.dss.variables import Variables
from cosim.io.dss.words import CLASSES, PROPERTIES
from cosim.io.limits import MAX_FILE_BYTES, MAX_REDIRECT_DEPTH
from cosim.io.text import decode, read_bytes

# A few small files that each redirect twice to the next can stand for any amount of work. So files that
# are read again have a budget of their own, in lines; opening one counts as 200 lines.
MAX_REPEATED_LINES = 500_000
_UNCHECKED_CLASSES = frozenset(CLASSES) - PROPERTIES.keys()
_MAY_COPY = re.compile("lik", re.I)  # `like` or its abbreviation


@dataclass(frozen=True)
class Script:
    """A feeder as a list of engine commands, to be run after `clear` with `files` in the data path."""

    commands: tuple[str, ...]
    origins: tuple[str, ...]  # for each command, such as "sub/Lines.dss, line 12"
    files: Mapping[str, bytes]  # the data files, by the names that the commands use
    notes: tuple[str, ...]  # what was skipped or found elsewhere, for the user
    sources: tuple[Path, ...]  # every file that was read, the master first

    def commands_in(self, folder: str) -> list[str]:
        """The commands, with each data file's name pointing into `folder`."""
        if not folder or not self.files:
            return list(self.commands)

        def moved(name: str, _binary: bool = False) -> str:
            return f"{folder.removesuffix('/')}/{name}" if name in self.files else name

        def repoint(command: str) -> str:
            verb, *rest = split(command)
            if verb.value in COORDINATE_COMMANDS:
                return join([verb, rest[0]._replace(value=moved(rest[0].value)), *rest[1:]])
            return join([verb, *(rename_file(parameter, moved) for parameter in rest)])

        return [repoint(command) if '"data' in command else command for command in self.commands]


def read_script(master: Path) -> Script:
    """The last circuit that `master` builds, with its redirects followed and its data files read."""
    reader = _Reader(master)
    reader.run()
    circuit = reader.built
    if circuit is None:
        raise InputError(
            f'{master}: defines no circuit. Name the feeder\'s master script: the one with "New Circuit".'
        )
    return Script(
        tuple(circuit.commands), tuple(circuit.origins), circuit.files, reader.notes(), tuple(reader.contents)
    )


@dataclass
class _Section:
    """What lies between one `clear` and the next."""

    commands: list[str] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    file_names: dict[tuple[Path, bool], str] = field(default_factory=dict)
    variables: Variables = field(default_factory=Variables)
    snapshot: bool = True
    active: Active = field(default_factory=Active)
    defining: bool = False  # whether the last command kept was part of that element's `new`


@dataclass(frozen=True)
class _OpenFile:
    real_path: Path
    label: str
    lines: Iterator[tuple[int, str]]
    folder_after: Path  # `redirect` returns to the folder it came from; `compile` stays in the file's


class _Reader:
    """Follows a script as OpenDSS would, keeping the commands that the policy allows."""

    def __init__(self, master: Path) -> None:
        self.master = master
        self.home = self.folder = Path(os.path.abspath(master)).parent  # noqa: PTH100 - links keep their place
        self.stack: list[_OpenFile] = []
        self.origin = ""
        self.contents: dict[Path, bytes] = {}
        self.size = self.repeated_lines = 0
        self.section = _Section()
        self.built: _Section | None = None
        self.frequency: tuple[str, str] | None = None  # command and origin; it outlives `clear`
        self.skipped: Counter[Skip] = Counter()
        self.first_skipped: dict[Skip, str] = {}
        self.moved: dict[str, str] = {}

    def run(self) -> None:
        self._open(self.home / self.master.name, self.home)
        while self.stack:
            file = self.stack[-1]
            number, line = next(file.lines, (0, ""))
            if not number:
                self.folder = self.stack.pop().folder_after
                continue
            self.origin = f"{file.label}, line {number}"
            try:
                self._line(line)
            except InputError as error:
                place = os.path.normpath(self.master.parent / file.label)
                raise InputError(f"{place}, line {number}: {error}") from None

    def notes(self) -> tuple[str, ...]:
        notes = [
            f"{reason.value.format(count=count, s='s' * (count > 1))} "
            f"({'first: ' * (count > 1)}{self.first_skipped[reason]})."
            for reason, count in self.skipped.items()
        ]
        if self.moved:
            first, *others = self.moved.values()
            notes.append(first + (f" {len(others)} more found in the same way." if others else ""))
        return tuple(notes)

    def _line(self, line: str) -> None:
        if (plain := plain_new(line)) and (kind := plain[1].lower()) in _UNCHECKED_CLASSES:
            self._keep(plain[0], defining=True)
            self.section.active.define(kind, plain[2])
            if _MAY_COPY.search(plain[0]):
                self._follow_like(split(plain[0])[2:])
        elif parameters := split(line):
            if parameters[0].name:
                self._assign(parameters)
            else:
                verb = policy.command_name(self.section.variables.lookup(parameters[0].value))
                self._command(verb, parameters[1:])

    def _command(self, verb: str, parameters: list[Parameter]) -> None:
        if verb in ("new", "edit", "batchedit"):
            self._edit(verb, *self._element(verb, parameters), parameters[1:])
        elif verb == "more":
            self._continue(parameters)
        elif verb in ("redirect", "compile"):
            self._redirect(verb, self._filled(parameters))
        elif verb == "set" or verb in policy.SOLVING_COMMANDS:
            self._set_and_solve(verb, self._filled(parameters))
        elif verb in policy.SELECTING_COMMANDS:
            self._select(verb, parameters)
        elif verb in policy.BUILDING_COMMANDS:
            self._pass(verb, self._filled(parameters))
            self._follow(verb, parameters)
        elif verb in COORDINATE_COMMANDS:
            self._coordinates(verb, self._filled(parameters))
        elif verb == "cd":
            self._change_folder(self._filled(parameters)[0].value if parameters else ".")
        elif verb == "var":
            self.section.variables.define(parameters)
        elif verb == "clear":
            self._clear()
        elif verb in policy.TIME_COMMANDS:
            self._skip(Skip.TIME)
        else:
            self._skip(Skip.SHELL if verb == "doscmd" else Skip.REPORT)
            self._follow(verb, parameters)

    def _follow(self, verb: str, parameters: list[Parameter]) -> None:
        active = self.section.active
        before = (active.kind, active.name)
        active.follow(verb, [self.section.variables.lookup(each.value) for each in parameters[:2]])
        if (active.kind, active.name) != before:
            self.section.defining = False

    def _follow_like(self, settings: list[Parameter]) -> None:
        """OpenDSS looks up the element that `like` copies, so the next `~` edits that one."""
        for name, value, _ in settings:
            if name.lower() in ("lik", "like"):
                self.section.active.name = value

    def _clear(self) -> None:
        self.section = _Section()
        if self.frequency:
            self.section.commands.append(self.frequency[0])
            self.section.origins.append(self.frequency[1])

    def _element(self, verb: str, parameters: list[Parameter]) -> tuple[str, str]:
        """Class and name of the element that a command names first. The class defaults to the last one."""
        first = self.section.variables.fill(parameters[0]) if parameters else Parameter("", "")
        kind, dot, name = first.value.partition(".")
        if not dot:
            kind, name = self.section.active.default_kind, kind
        if not (kind and name and "object".startswith(first.name.lower()[:6])):
            raise InputError(f'{verb} needs an element first. Write it as in "{verb} Line.name".')
        return policy.class_name(kind), self.section.variables.fill(Parameter("", name)).value

    def _select(self, verb: str, parameters: list[Parameter]) -> None:
        kind, name = self._element(verb, parameters)
        self._pass(verb, [Parameter("", f"{kind}.{name}"), *self._filled(parameters[1:])])
        if verb in ("enable", "disable"):
            self.section.active.switch(kind, name)
        elif kind != "circuit":
            self.section.active.select(kind, name)

    def _set_object(self, written: str) -> None:
        kind, name = self._element("edit", [Parameter("", written)])
        self.section.active.select(kind, name)
        self._pass("set", [Parameter("object", f"{kind}.{name}")])

    def _assign(self, parameters: list[Parameter]) -> None:
        """A line such as `Load.a.kw=5`, `a.kw=5` or `kw=5`."""
        *element, name = parameters[0].name.split(".", 2)
        settings = [parameters[0]._replace(name=name), *parameters[1:]]
        if element:
            self._set_object(".".join(element))  # unlike `edit`, this fails if there is no such element
        elif self.section.active.select_touched():
            self.section.defining = False
        self._continue(settings)

    def _continue(self, parameters: list[Parameter]) -> None:
        if not parameters:
            return
        active = self.section.active
        if not active.kind:
            raise InputError('this line continues an element, but none comes before it. Start it with "New".')
        if active.lost_at:
            raise InputError(
                f'this line continues an element, but "{active.lost_at}" leaves it unclear which. '
                'Name it, as in "Edit Line.name".'
            )
        settings = self._settings(active.kind, parameters)
        if active.is_defined() and not self.section.defining:
            # Naming the element keeps the line from reaching another class, whose properties are unchecked.
            self._keep(
                join([Parameter("", "edit"), Parameter("", f"{active.kind}.{active.name}"), *settings])
            )
        elif settings:
            if not self.section.defining:
                self._activate_class()
            self._keep("~ " + join(settings), defining=True)
        self._follow_like(settings)

    def _activate_class(self) -> None:
        """Prepare a `~` after a name that the script never defined. It reaches another of that class."""
        active = self.section.active
        if active.class_is_empty():  # OpenDSS would crash
            raise InputError(
                f'this line continues a {active.kind}, but none is defined before it. Define one with "New".'
            )
        self._pass("edit", [Parameter("", f"{active.kind}.{active.name}")])

    def _edit(self, verb: str, kind: str, name: str, parameters: list[Parameter]) -> None:
        if kind == "circuit" and verb != "new":
            self._skip(Skip.CIRCUIT_EDIT)
            return
        head = [Parameter("", verb), Parameter("", f"{kind}.{name}")]
        settings = self._settings(kind, parameters)
        self._keep(join([*head, *settings]), defining=verb == "new")
        active = self.section.active
        if verb == "batchedit":
            active.select_last(kind)
        elif verb == "edit":
            active.select(kind, name)
        elif kind == "circuit":
            active.define("vsource", "source")
        else:
            active.define(kind, name)
        if verb != "batchedit" and active.is_defined():
            self._follow_like(settings)
        if kind == "circuit":
            if self.built is self.section:
                raise InputError('a second circuit starts here. Put "Clear" before it, or remove one.')
            if self.built:
                self._skip(Skip.CLEARED)
            self.built = self.section

    def _settings(self, kind: str, parameters: list[Parameter]) -> list[Parameter]:
        kept = []
        for setting in policy.named_properties(kind, self._filled(parameters)):
            if policy.is_allowed(kind, setting):
                kept.append(rename_file(setting, self._data_file))
            else:
                self._skip(Skip.PROPERTY)
        return kept

    def _set_and_solve(self, verb: str, parameters: list[Parameter]) -> None:
        for option in policy.named_options(parameters):
            if option.name == "mode":
                self._follow("reset", [])  # a change of mode resets the meters
            if option.name == "frequency" and not self.section.snapshot:  # a step of a harmonic scan
                self._skip(Skip.TIME)
            elif option.name in policy.CIRCUIT_OPTIONS:
                self._pass("set", [option])
                if option.name == "defaultbasefrequency":
                    self.frequency = self.section.commands[-1], self.origin
            elif option.name == "datapath":
                self._change_folder(option.value)
            elif option.name in ("class", "type") and option.value.lower() in CLASSES:
                self.section.active.default_kind = option.value.lower()
            elif option.name in ("object", "element"):
                self._set_object(option.value)
            elif option.name == "mode" and option.value[0] in "sS":
                self.section.snapshot = True
            else:
                self.section.snapshot &= option.name != "mode"
                self._skip(Skip.TIME if option.name in policy.TIME_OPTIONS else Skip.OPTION)
        if verb != "set" and self.section.snapshot:
            self._keep(verb)
        elif verb != "set":
            self._skip(Skip.SOLVE)
            self._follow("sample", [])

    def _redirect(self, verb: str, parameters: list[Parameter]) -> None:
        if not parameters:
            return
        written = parameters[0].value
        path = self._find(Path.is_file, written, written + ".dss")
        if path is None:
            unquoted = len(parameters) > 1 and not parameters[0].quote
            raise self._missing(written, " A name with spaces needs quotes." * unquoted)
        if path.resolve() in (file.real_path for file in self.stack):
            chain = " -> ".join([*(file.label for file in self.stack), self._label(path)])
            raise InputError(f"the script redirects to itself ({chain}). Remove this {verb}.")
        if len(self.stack) > MAX_REDIRECT_DEPTH:
            raise InputError(f"redirects nest more than {MAX_REDIRECT_DEPTH} deep. Redirect from the master.")
        self._open(path, path.parent if verb == "compile" else self.folder)

    def _open(self, path: Path, folder_after: Path) -> None:
        real = path.resolve()
        repeated = real in self.contents
        text = decode(self._read(path))
        if repeated:
            self.repeated_lines += 200 + max(text.count("\n"), len(text) // 100)
        if self.repeated_lines > MAX_REPEATED_LINES:
            raise InputError(
                f"redirects read the same files too often (the limit is {MAX_REPEATED_LINES:,} lines read "
                "again). Name the script that builds the feeder once."
            )
        self.stack.append(_OpenFile(real, self._label(path), numbered_lines(text), folder_after))
        self.folder = path.parent

    def _change_folder(self, written: str) -> None:
        if folder := self._find(Path.is_dir, written):
            self.folder = folder
        else:
            self._skip(Skip.FOLDER)

    def _coordinates(self, verb: str, parameters: list[Parameter]) -> None:
        if parameters and self._find(Path.is_file, parameters[0].value):
            name = self._data_file(parameters[0].value, False)
            self.section.files[name] = as_engine_coordinates(self.section.files[name])
            self._pass(verb, [Parameter("", name, '"')])
        else:
            self._skip(Skip.COORDINATES)

    def _data_file(self, written: str, binary: bool) -> str:
        """Take a data file into the script, and give its name there."""
        path = self._find(Path.is_file, written)
        if path is None:
            raise self._missing(written)
        names, key = self.section.file_names, (path.resolve(), binary)
        if key not in names:
            data = self._read(path)
            names[key] = safe_name(len(names) + 1, path)
            self.section.files[names[key]] = data if binary else as_engine_text(data)
        return names[key]

    def _find(self, wanted: Callable[[Path], bool], *spellings: str) -> Path | None:
        for written in spellings:
            if path := find(written, self.folder, wanted):
                return path
        for written in spellings:
            if path := find_moved(written, (self.folder, self.home, self.home.parent), wanted):
                note = f'Used "{self._label(path)}" for "{written}", which isn\'t here ({self.origin}).'
                self.moved.setdefault(written, note)
                return path
        return None

    def _missing(self, written: str, hint: str = "") -> InputError:
        if is_absolute(written):
            return InputError(
                f'no file "{written}", nor one like it in or beside {self.home}. '
                f"Copy it there, or correct the path.{hint}"
            )
        return InputError(f'no file "{written}" in {self.folder}. Copy it there, or correct the name.{hint}')

    def _read(self, path: Path) -> bytes:
        real = path.resolve()
        if real not in self.contents:
            self.contents[real] = read_bytes(path)
        self.size += len(self.contents[real])
        if self.size > MAX_FILE_BYTES:
            raise InputError(
                f"the feeder's files add up to more than {MAX_FILE_BYTES // 2**20} MB. "
                "Leave out what the study doesn't need, such as unused load shapes."
            )
        return self.contents[real]

    def _label(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self.home)).as_posix()
        except ValueError:  # on another drive
            return str(path)

    def _filled(self, parameters: list[Parameter]) -> list[Parameter]:
        return [self.section.variables.fill(parameter) for parameter in parameters]

    def _pass(self, verb: str, parameters: list[Parameter]) -> None:
        self._keep(join([Parameter("", verb), *(rename_file(each, self._data_file) for each in parameters)]))

    def _keep(self, command: str, defining: bool = False) -> None:
        self.section.commands.append(command)
        self.section.origins.append(self.origin)
        self.section.defining = defining

    def _skip(self, reason: Skip) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, self.origin)
