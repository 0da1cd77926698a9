"""The flat commands of one circuit, and how a line that defines or edits an element adds to them."""

import re
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError
from cosim.io.dss import policy
from cosim.io.dss.flatten.active import ActiveElement, ElementName
from cosim.io.dss.flatten.files import as_engine_text, rename_file, safe_name
from cosim.io.dss.flatten.skipped import SkipTally
from cosim.io.dss.flatten.sources import SourceFiles
from cosim.io.dss.flatten.variables import ScriptVariables
from cosim.io.dss.policy import Skip
from cosim.io.dss.tokens import Parameter, PlainNew, join, split

_MAY_COPY = re.compile("lik", re.I)  # `like` or its abbreviation


class KeptCommand(NamedTuple):
    """A command for the engine, with the file and line that it came from."""

    text: str
    origin: str


class _DataFile(NamedTuple):
    real_path: Path
    is_binary: bool


class FlatCircuit:
    """What is kept of the lines between one `clear` and the next.

    Args:
        sources: The script's files, which tell the current line.
        skipped: Where to count what is left out.
        carried_over: A command from before the `clear` whose effect outlives it.
    """

    def __init__(
        self, sources: SourceFiles, skipped: SkipTally, carried_over: KeptCommand | None = None
    ) -> None:
        self.commands: list[str] = []
        self.origins: list[str] = []
        self.files: dict[str, bytes] = {}  # the data files, by the names that the commands use
        self.variables = ScriptVariables()
        self._sources = sources
        self._skipped = skipped
        self._file_names: dict[_DataFile, str] = {}
        self._active = ActiveElement()
        self._is_defining = False  # whether the last command kept was part of the active element's `new`
        if carried_over:
            self.commands.append(carried_over.text)
            self.origins.append(carried_over.origin)

    def keep(self, verb: str, parameters: list[Parameter]) -> None:
        """Keep a command as it is, and take in the data files that it names."""
        renamed = [rename_file(parameter, self._take_file) for parameter in parameters]
        self._append(join([Parameter("", verb), *renamed]))

    def keep_coordinates(self, verb: str, written: str) -> None:
        """Keep a command that reads bus coordinates from the file `written`."""
        name = self._take_file(written, is_binary=False)
        self.keep(verb, [Parameter("", name, '"')])

    def define_plain(self, new: PlainNew) -> None:
        """Keep a `new` that needs no check, mostly without splitting it."""
        self._append(new.command, is_defining=True)
        self._active.define(new.kind, new.name)
        if _MAY_COPY.search(new.command):
            _verb, _element, *settings = split(new.command)
            self._follow_like(settings)

    def element(self, verb: str, parameters: list[Parameter]) -> ElementName:
        """The element that a command names first. Its class defaults to the last one."""
        first = self.variables.fill(parameters[0]) if parameters else Parameter("", "")
        kind, dot, name = first.value.partition(".")
        if not dot:
            kind = self._active.default_kind
            name = first.value
        is_object = "object".startswith(first.name.lower()[: len("object")])
        if not (kind and name and is_object):
            raise InputError(f'{verb} needs an element first. Write it as in "{verb} Line.name".')
        return ElementName(policy.class_name(kind), self.variables.fill(Parameter("", name)).value)

    def edit(self, verb: str, element: ElementName, parameters: list[Parameter]) -> None:
        """Keep a `new`, an `edit` or a `batchedit`. `parameters` are those after the element's name."""
        settings = self._allowed_settings(element.kind, parameters)
        command = join([Parameter("", verb), Parameter("", element.full_name), *settings])
        self._append(command, is_defining=verb == "new")
        if verb == "batchedit":
            self._active.select_last(element.kind)
            return
        if verb == "edit":
            self._active.select(element.kind, element.name)
        elif element.kind == "circuit":
            self._active.define("vsource", "source")
        else:
            self._active.define(element.kind, element.name)
        if self._active.is_defined():
            self._follow_like(settings)

    def select(self, verb: str, parameters: list[Parameter]) -> None:
        """Keep a command that names an element and edits no property, such as `open` or `disable`."""
        element = self.element(verb, parameters)
        self.keep(verb, [Parameter("", element.full_name), *self.variables.fill_all(parameters[1:])])
        if verb in ("enable", "disable"):
            self._active.switch(element.kind, element.name)
        elif element.kind != "circuit":
            self._active.select(element.kind, element.name)

    def set_object(self, written: str) -> None:
        """Keep a `set object=`."""
        element = self.element("edit", [Parameter("", written)])
        self._active.select(element.kind, element.name)
        self.keep("set", [Parameter("object", element.full_name)])

    def set_class(self, kind: str) -> None:
        """Follow a `set class=`."""
        self._active.set_default_kind(kind)

    def assign(self, parameters: list[Parameter]) -> None:
        """Keep a line such as `Load.a.kw=5`, `a.kw=5` or `kw=5`."""
        first, *others = parameters
        *element, property_name = first.name.split(".", maxsplit=2)
        if element:
            self.set_object(".".join(element))  # unlike `edit`, this fails if there is no such element
        elif self._active.select_touched():
            self._is_defining = False
        self.continue_element([first._replace(name=property_name), *others])

    def continue_element(self, parameters: list[Parameter]) -> None:
        """Keep a `~`, which sets more properties of the active element."""
        if not parameters:
            return
        active = self._active
        if not active.kind:
            raise InputError('this line continues an element, but none comes before it. Start it with "New".')
        if active.lost_at:
            raise InputError(
                f'this line continues an element, but "{active.lost_at}" leaves it unclear which. '
                'Name it, as in "Edit Line.name".'
            )
        settings = self._allowed_settings(active.kind, parameters)
        if active.is_defined() and not self._is_defining:
            # Naming the element keeps the line from reaching another class, whose properties are unchecked.
            self._append(join([Parameter("", "edit"), Parameter("", active.element.full_name), *settings]))
        elif settings:
            if not self._is_defining:
                self._activate_class()
            self._append("~ " + join(settings), is_defining=True)
        self._follow_like(settings)

    def follow(self, verb: str, parameters: list[Parameter]) -> None:
        """Follow the effect on the active element of a command, kept or not, that isn't meant to have one."""
        before = self._active.element
        arguments = [self.variables.lookup(parameter.value) for parameter in parameters[:2]]
        self._active.follow(verb, *arguments)
        if self._active.element != before:
            self._is_defining = False

    def _follow_like(self, settings: list[Parameter]) -> None:
        for setting in settings:
            if setting.name.lower() in ("lik", "like"):
                self._active.follow_like(setting.value)

    def _activate_class(self) -> None:
        """Prepare a `~` after a name that the script never defined. It reaches another of that class."""
        if self._active.class_is_empty():  # OpenDSS would crash
            raise InputError(
                f"this line continues a {self._active.kind}, but none is defined before it. "
                'Define one with "New".'
            )
        self.keep("edit", [Parameter("", self._active.element.full_name)])

    def _allowed_settings(self, kind: str, parameters: list[Parameter]) -> list[Parameter]:
        allowed = []
        for setting in policy.named_properties(kind, self.variables.fill_all(parameters)):
            if policy.is_allowed(kind, setting):
                allowed.append(rename_file(setting, self._take_file))
            else:
                self._skipped.add(Skip.PROPERTY, self._sources.origin)
        return allowed

    def _take_file(self, written: str, is_binary: bool) -> str:
        """Take a data file into the script, and give its name there."""
        path = self._sources.file(written)
        file = _DataFile(path.resolve(), is_binary)
        if file not in self._file_names:
            data = self._sources.read(path)
            name = safe_name(len(self._file_names) + 1, path)
            self._file_names[file] = name
            self.files[name] = data if is_binary else as_engine_text(data)
        return self._file_names[file]

    def _append(self, command: str, is_defining: bool = False) -> None:
        self.commands.append(command)
        self.origins.append(self._sources.origin)
        self._is_defining = is_defining
