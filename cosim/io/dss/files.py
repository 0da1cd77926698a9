"""Find the files that a script names, and keep its data files under names that are safe anywhere."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from pathlib import Path, PureWindowsPath

from cosim.io.dss.tokens import Parameter, join, split
from cosim.io.text import decode, find_path

_FILE_PROPERTIES = ("csvfile", "pqcsvfile", "sngfile", "dblfile")
_BINARY = ("sngfile", "dblfile")
_FREE_TEXT = ("userdata", "shaftdata", "dynadata")
COORDINATE_COMMANDS = ("buscoords", "latlongcoords")


def find(written: str, folder: Path, wanted: Callable[[Path], bool]) -> Path | None:
    """What `written` names, seen from `folder`, if it is of the `wanted` sort."""
    path = find_path(folder, written)
    return path if path and wanted(path) else None


def find_moved(written: str, folders: tuple[Path, ...], wanted: Callable[[Path], bool]) -> Path | None:
    """For an absolute path from another computer, the match in `folders` with the most trailing parts."""
    found = (find(tail, folder, wanted) for tail in _tails(written) for folder in folders)
    return next(filter(None, found), None)


def is_absolute(written: str) -> bool:
    """Whether a path starts at a drive, a network share or the root."""
    return bool(PureWindowsPath(written).anchor)


def _tails(written: str) -> Iterator[str]:
    parts = PureWindowsPath(written).parts[1:][-32:] if is_absolute(written) else ()
    return ("/".join(parts[start:]) for start in range(len(parts)))


def rename_file(parameter: Parameter, rename: Callable[[str, bool], str]) -> Parameter:
    """A parameter with the data file that it names, if any, replaced by `rename(written, is_binary)`."""
    name, value, quote = parameter
    if name in _FILE_PROPERTIES:
        return Parameter(name, rename(value, name in _BINARY), '"')
    if "=" not in value or name in _FREE_TEXT or not (array := split(value)):
        return parameter
    key = array[0].name.lower()
    # OpenDSS compares these two only as far as the shorter word goes.
    key = next((word for word in _BINARY if key and (word.startswith(key) or key.startswith(word))), key)
    if key != "file" and key not in _BINARY:
        return parameter
    source = Parameter(key, rename(array[0].value, key in _BINARY), '"')
    return Parameter(name, join([source, *array[1:]]), "(" if quote in "\"'" else quote)


def safe_name(number: int, path: Path) -> str:
    """A short ASCII name, such as data1_shape.csv, that no file system or parser treats specially."""
    name = unicodedata.normalize("NFKD", path.name).encode("ascii", "ignore").decode().lower()
    name = re.sub(r"[^a-z0-9.-]+", "_", re.sub(r"^data\d+_", "", name))
    return f"data{number}_{name[-60:].rstrip('.')}"


def as_engine_text(data: bytes) -> bytes:
    """A text data file as UTF-8. It ends with one line end, since OpenDSS can lose a last line without."""
    return (decode(data).rstrip(" \t\n\x1a") + "\n").encode()
