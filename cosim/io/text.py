"""Files as Windows saves and names them: encodings, line ends, paths, and text that stays text."""

import codecs
import locale
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from cosim.errors import InputError
from cosim.io.limits import MAX_FILE_BYTES, MEGABYTE

MAX_SHOWN_TEXT = 80  # the characters of a script's word or value that a message repeats
MAX_SHOWN_CELL = 40  # and of a table's cell or heading

_MARKS = (  # UTF-32 first: its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096  # how far a file without a mark is searched for signs of UTF-16
_UTF16_ZERO_SHARE = 1 / 8  # in UTF-16 each ASCII character has a zero byte; other text has none
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLE = re.compile("[\xad\u200b\u200e\u200f\u2060\ufeff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "'")  # the apostrophe too, so that the escape can be undone


def read_bytes(path: Path) -> bytes:
    """A file's content, or an error that says why it can't be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)  # a pipe states no size
            if len(data) <= MAX_FILE_BYTES:
                return data
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: no such file. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path}: can't be read ({error.strerror}). If another program has it open, close it there."
        ) from None
    raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // MEGABYTE} MB. Use a smaller file.")


def read_text(path: Path) -> str:
    """A text file's content, whatever its encoding, with \\n as the line end."""
    return decode(read_bytes(path))


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or a Windows code page, without its mark and with \\n as the line end."""
    text = _characters(data).lstrip("\ufeff").rstrip("\x1a\x00")  # DOS programs end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _characters(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    head = data[:_SAMPLE_BYTES].rstrip(b"\0")
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if even_zeros + odd_zeros > _UTF16_ZERO_SHARE * len(head):
        return data.decode("utf-16-be" if even_zeros > odd_zeros else "utf-16-le", "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    # A file doesn't say which code page it is in; this computer's own is the best guess.
    for encoding in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(encoding)
    return data.decode("latin-1")


def plain_spaces(text: str) -> str:
    """`text` as it looks: no-break and other spaces become plain ones, and invisible characters go."""
    return text if text.isascii() else _WIDE_SPACES.sub(" ", _INVISIBLE.sub("", text))


def find_path(folder: Path, written: str) -> Path | None:
    """The file or folder that Windows would open for `written`, seen from `folder`; None if there is none."""
    try:
        if os.path.exists(folder / written):  # noqa: PTH110 - Path.exists raises on an overlong name
            return folder / written
        wanted = Path(os.path.normpath(written.replace("\\", "/")))
        below_anchor = wanted.parts[1:] if wanted.anchor else wanted.parts
        return _descend(folder / wanted.anchor, list(below_anchor))
    except (OSError, ValueError):
        return None


def _descend(here: Path, parts: list[str]) -> Path | None:
    """The path `parts` below `here`. Each is tried as written, then in any spelling that Windows takes for it."""
    if not parts:
        return here
    name, *below = parts
    if (here / name).exists() and (found := _descend(here / name, below)):
        return found
    if not here.is_dir():
        return None
    for entry in sorted(here.iterdir()):
        is_alike = entry.name != name and _fold(entry.name) == _fold(name)
        if is_alike and (found := _descend(entry, below)):
            return found
    return None


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", plain_spaces(name)).casefold().rstrip(". ")


def as_text_cell(text: str) -> str:
    """What to write to a CSV so that a spreadsheet won't take `text` for a formula."""
    return f"'{text}" if _needs_escape(text) else text


def from_text_cell(cell: str) -> str:
    """The inverse of `as_text_cell`."""
    return cell[1:] if cell.startswith("'") and _needs_escape(cell[1:]) else cell


def _needs_escape(text: str) -> bool:
    return text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
