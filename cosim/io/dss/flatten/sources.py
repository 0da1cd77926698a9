"""A script's files on disk: the line being read, the redirects that led to it, and the current folder."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError
from cosim.io.dss.flatten.files import find, find_moved, is_absolute
from cosim.io.dss.tokens import Parameter, numbered_lines
from cosim.io.limits import MAX_FILE_BYTES, MAX_REDIRECT_DEPTH, MEGABYTE
from cosim.io.text import decode, read_bytes

# A few small files that each redirect twice to the next can stand for any amount of work. So files that
# are read again have a budget of their own, in lines.
MAX_REPEATED_LINES = 500_000
_LINES_PER_OPENING = 200  # what it costs to open a file, however short
_CHARACTERS_PER_LINE = 100  # so that one very long line counts as many


@dataclass(frozen=True)
class _OpenFile:
    real_path: Path
    label: str  # its path from the master's folder
    lines: Iterator[tuple[int, str]]
    folder_after: Path  # `redirect` returns to the folder it came from; `compile` stays in the file's


class SourceFiles:
    """Finds and reads the files of one master script, within the limits on their size and nesting."""

    def __init__(self, master: Path) -> None:
        self._master = master
        self._home = Path(os.path.abspath(master)).parent  # noqa: PTH100 - links keep their place
        self._folder = self._home
        self._open_files: list[_OpenFile] = []
        self._file_label = ""
        self._line_number = 0
        self._contents: dict[Path, bytes] = {}
        self._bytes_read = 0
        self._repeated_lines = 0
        self._moved_notes: dict[str, str] = {}  # by the path as it was written

    @property
    def origin(self) -> str:
        """The current line, such as "sub/Lines.dss, line 12"."""
        return f"{self._file_label}, line {self._line_number}"

    @property
    def place(self) -> str:
        """The current line, with its file's path as the user would give it."""
        path = os.path.normpath(self._master.parent / self._file_label)
        return f"{path}, line {self._line_number}"

    def lines(self) -> Iterator[str]:
        """The master's lines. After a call of `redirect`, those of the file that it names come next."""
        self._open(self._home / self._master.name, folder_after=self._home)
        while self._open_files:
            file = self._open_files[-1]
            numbered = next(file.lines, None)
            if numbered is None:
                self._open_files.pop()
                self._folder = file.folder_after
            else:
                self._file_label = file.label
                self._line_number, line = numbered
                yield line

    def redirect(self, verb: str, parameters: list[Parameter]) -> None:
        """Carry out a `redirect` or a `compile`."""
        if not parameters:
            return
        written = parameters[0].value
        path = self._find(Path.is_file, written, written + ".dss")
        if path is None:
            may_have_spaces = len(parameters) > 1 and not parameters[0].quote
            hint = " A name with spaces needs quotes." if may_have_spaces else ""
            raise self._missing(written, hint)
        if path.resolve() in (file.real_path for file in self._open_files):
            chain = " -> ".join([*(file.label for file in self._open_files), self._label(path)])
            raise InputError(f"the script redirects to itself ({chain}). Remove this {verb}.")
        if len(self._open_files) > MAX_REDIRECT_DEPTH:
            raise InputError(f"redirects nest more than {MAX_REDIRECT_DEPTH} deep. Redirect from the master.")
        self._open(path, folder_after=path.parent if verb == "compile" else self._folder)

    def change_folder(self, written: str) -> bool:
        """Make a folder the current one. False, and no change, if there is no such folder."""
        folder = self._find(Path.is_dir, written)
        if folder is None:
            return False
        self._folder = folder
        return True

    def has_file(self, written: str) -> bool:
        """Whether the file that the script names can be found."""
        return self._find(Path.is_file, written) is not None

    def file(self, written: str) -> Path:
        """The file that the script names. An error if it can't be found."""
        path = self._find(Path.is_file, written)
        if path is None:
            raise self._missing(written)
        return path

    def read(self, path: Path) -> bytes:
        """A file's content. Each reading counts towards the limit on the size of all files together."""
        real_path = path.resolve()
        if real_path not in self._contents:
            self._contents[real_path] = read_bytes(path)
        self._bytes_read += len(self._contents[real_path])
        if self._bytes_read > MAX_FILE_BYTES:
            raise InputError(
                f"the feeder's files add up to more than {MAX_FILE_BYTES // MEGABYTE} MB. "
                "Leave out what the study doesn't need, such as unused load shapes."
            )
        return self._contents[real_path]

    def files_read(self) -> tuple[Path, ...]:
        """Every file that was read, the master first."""
        return tuple(self._contents)

    def notes(self) -> list[str]:
        """One note on the files that were found elsewhere than the script says, if there are any."""
        if not self._moved_notes:
            return []
        note, *others = self._moved_notes.values()
        if others:
            note += f" {len(others)} more found in the same way."
        return [note]

    def _open(self, path: Path, folder_after: Path) -> None:
        real_path = path.resolve()
        is_repeated = real_path in self._contents
        text = decode(self.read(path))
        if is_repeated:
            lines = max(text.count("\n"), len(text) // _CHARACTERS_PER_LINE)
            self._repeated_lines += _LINES_PER_OPENING + lines
        if self._repeated_lines > MAX_REPEATED_LINES:
            raise InputError(
                f"redirects read the same files too often (the limit is {MAX_REPEATED_LINES:,} lines read "
                "again). Name the script that builds the feeder once."
            )
        self._open_files.append(_OpenFile(real_path, self._label(path), numbered_lines(text), folder_after))
        self._folder = path.parent

    def _find(self, wanted: Callable[[Path], bool], *spellings: str) -> Path | None:
        for written in spellings:
            if path := find(written, self._folder, wanted):
                return path
        for written in spellings:
            if path := find_moved(written, (self._folder, self._home, self._home.parent), wanted):
                note = f'Used "{self._label(path)}" for "{written}", which isn\'t here ({self.origin}).'
                self._moved_notes.setdefault(written, note)
                return path
        return None

    def _missing(self, written: str, hint: str = "") -> InputError:
        if is_absolute(written):
            return InputError(
                f'no file "{written}", nor one like it in or beside {self._home}. '
                f"Copy it there, or correct the path.{hint}"
            )
        return InputError(f'no file "{written}" in {self._folder}. Copy it there, or correct the name.{hint}')

    def _label(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self._home)).as_posix()
        except ValueError:  # on another drive
            return str(path)
