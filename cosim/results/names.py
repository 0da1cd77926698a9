"""Users' names as the names of folders."""

import re
from collections.abc import Sequence

LONGEST_FOLDER_NAME = 40
_WINDOWS_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


def folder_name(name: str, taken: Sequence[str]) -> str:
    """A name that any file system takes, and tells from those `taken`: `name` itself where it can be."""
    plain = re.sub(r"[^\w\- ]+", "_", name)[:LONGEST_FOLDER_NAME].strip() or "_"
    folder = plain
    number = 1
    while folder.casefold() in map(str.casefold, taken) or _WINDOWS_DEVICES.fullmatch(folder.casefold()):
        number += 1
        folder = f"{plain}_{number}"
    return folder
