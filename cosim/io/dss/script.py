"""A feeder as one flat script that is safe to run and needs none of the files that it was read from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cosim.errors import InputError
from cosim.io.dss.flatten.coordinates import as_engine_coordinates
from cosim.io.dss.flatten.files import COORDINATE_COMMANDS, SAFE_NAME_START, rename_file
from cosim.io.dss.flatten.reader import ScriptReader
from cosim.io.dss.tokens import join, split


@dataclass(frozen=True)
class Script:
    """A feeder as a list of engine commands, to be run after `clear` with `engine_files` in the data path."""

    commands: tuple[str, ...]
    origins: tuple[str, ...]  # for each command, such as "sub/Lines.dss, line 12"
    files: Mapping[str, bytes]  # the data files, by the names that the commands use
    notes: tuple[str, ...]  # what was skipped or found elsewhere, for the user
    sources: tuple[Path, ...]  # every file that was read, the master first

    @cached_property
    def engine_files(self) -> dict[str, bytes]:
        """`files`, with bus coordinates respelled. `files` stay as read, since checkpoints hold their hash."""
        files = dict(self.files)
        for command in self.commands:
            if command.partition(" ")[0] in COORDINATE_COMMANDS:
                _verb, file, *_ = split(command)
                files[file.value] = as_engine_coordinates(self.files[file.value])
        return files

    def commands_in(self, folder: str) -> list[str]:
        """The commands, with each data file's name pointing into `folder`."""
        if not folder or not self.files:
            return list(self.commands)

        def moved(name: str, _binary: bool = False) -> str:
            return f"{folder.removesuffix('/')}/{name}" if name in self.files else name

        def repoint(command: str) -> str:
            verb, *parameters = split(command)
            if verb.value in COORDINATE_COMMANDS:
                file, *others = parameters
                return join([verb, file._replace(value=moved(file.value)), *others])
            return join([verb, *(rename_file(parameter, moved) for parameter in parameters)])

        quoted_file = f'"{SAFE_NAME_START}'
        return [repoint(command) if quoted_file in command else command for command in self.commands]


def read_script(master: Path) -> Script:
    """The last circuit that `master` builds, with its redirects followed and its data files read.

    Raises:
        InputError: A file is missing, a line is wrong or may not be run, or no circuit is defined.
    """
    reader = ScriptReader(master)
    circuit = reader.read()
    if circuit is None:
        raise InputError(
            f'{master}: defines no circuit. Name the feeder\'s master script: the one with "New Circuit".'
        )
    return Script(
        commands=tuple(circuit.commands),
        origins=tuple(circuit.origins),
        files=circuit.files,
        notes=reader.notes(),
        sources=reader.files_read(),
    )
