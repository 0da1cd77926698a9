"""Find the files that a script names, and keep its data files under names that are safe anywhere."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from cosim.io.dss.tokens import Parameter, join, split
from cosim.io.text import decode, find_path

_FILE_PROPERTIES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_BINARY = ("sngfile", "dblfile")
_FREE_TEXT = ("userdata", "shaftdata", "dynadata")
COORDINATE_COMMANDS = ("buscoords", "latlongcoords")
SAFE_NAME_START = "data"
_SAFE_NAME_CHARACTERS = 60  # of a file's own name; the last are kept, for the sake of its extension
_MOST_TRAILING_PARTS = 32  # of a path from another computer; each is another search of the disk


def find(written: str, folder: Path, wanted: Callable[[Path], bool]) -> Path | None:
    """What `written` names, seen from `folder`, if it is of the `wanted` sort."""
    path = find_path(folder, written)
    return path if path and wanted(path) else None


def find_moved(written: str, folders: tuple[Path, ...], wanted: Callable[[Path], bool]) -> Path | None:
    """For an absolute path from another computer, the match in `folders` with the most trailing parts."""
    for tail in _tails(written):
        for folder in folders:
            if path := find(tail, folder, wanted):
                return path
    return None


def is_absolute(written: str) -> bool:
    """Whether a path starts at a drive, a network share or the root."""
    return bool(PureWindowsPath(written).anchor)


def _tails(written: str) -> list[str]:
    """The relative paths with which an absolute one ends, the longest first."""
    if not is_absolute(written):
        return []
    _anchor, *parts = PureWindowsPath(written).parts
    parts = parts[-_MOST_TRAILING_PARTS:]
    return ["/".join(parts[start:]) for start in range(len(parts))]


def rename_file(parameter: Parameter, rename: Callable[[str, bool], str]) -> Parameter:
    """A parameter with the data file that it names, if any, replaced by `rename(written, is_binary)`."""
    name, value, quote = parameter
    if name in _FILE_PROPERTIES:
        return Parameter(name, rename(value, name in _BINARY), '"')
    if "=" not in value or name in _FREE_TEXT:
        return parameter
    array = split(value)  # such as (file=shape.csv column=2)
    if not array:
        return parameter
    file, *options = array
    key = _file_key(file.name.lower())
    if key is None:
        return parameter
    renamed = Parameter(key, rename(file.value, key in _BINARY), '"')
    if quote in ("", '"', "'"):
        quote = "("
    return Parameter(name, join([renamed, *options]), quote)


def _file_key(written: str) -> str | None:
    """The full word by which an array names its file; None if `written` is no such word."""
    if written == "file":
        return written
    for word in _BINARY:
        # OpenDSS compares these only as far as the shorter word goes.
        if written and (word.startswith(written) or written.startswith(word)):
            return word
    return None


def safe_name(number: int, path: Path) -> str:
    """A short ASCII name, such as data1_shape.csv, that no file system or parser treats specially."""
    name = unicodedata.normalize("NFKD", path.name).encode("ascii", "ignore").decode().lower()
    name = re.sub(rf"^{SAFE_NAME_START}\d+_", "", name)
    name = re.sub(r"[^a-z0-9.-]+", "_", name)
    return f"{SAFE_NAME_START}{number}_{name[-_SAFE_NAME_CHARACTERS:].rstrip('.')}"


def as_engine_text(data: bytes) -> bytes:
    """A text data file as UTF-8. It ends with one line end, since OpenDSS can lose a last line without."""
    return (decode(data).rstrip(" \t\n\x1a") + "\n").encode()
