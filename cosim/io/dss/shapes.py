"""Load shapes whose data does not fit their `npts`, which OpenDSS accepts without a word.

OpenDSS reads at most `npts` values, taking `npts` as it stands when the data is given. With none yet, it
reads nothing. If the data runs out, a file of multipliers shortens the shape, an array in the script is
padded with zeros, and a file for `qmult` or `hour` leaves the rest to whatever was in memory. An empty
line or cell in a file counts as a value of 0.
"""

import re
from dataclasses import dataclass, field, replace

from cosim.io.dss.edits import edits
from cosim.io.dss.script import Script
from cosim.io.dss.tokens import Parameter, split
from cosim.io.dss.words import PROPERTIES

_BYTES_PER_VALUE = {"sngfile": 4, "dblfile": 8}
_FILE_PROPERTIES = ("csvfile", "pqcsvfile", *_BYTES_PER_VALUE)
_ARRAYS = {"mult": "mult", "pmult": "mult", "temp": "mult", "qmult": "qmult", "hour": "hour"}
_INTERVALS = ("interval", "minterval", "sinterval")
_ITEM = re.compile(r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,]+|,(?=\s*,)""")
_NO_VALUE = re.compile(r"|[+-]?(nan|inf)|sep=.?", re.I)


@dataclass(frozen=True)
class _Data:
    """The values that one property gives to a shape."""

    written_as: str  # the property
    origin: str
    count: int
    room: int | None  # the shape's length when they were given; None if `npts` is a formula
    gap: int | None = None  # the position, from 1, of the first value that a text file lacks


@dataclass
class _Shape:
    """A shape, as far as the script has been followed."""

    origin: str
    npts: int | None = 0  # as stated; None if it is a formula
    length: int | None = 0  # as the engine holds it
    has_hours: bool = False  # whether each value in a file comes with its hour
    arrays: dict[str, _Data] = field(default_factory=dict)  # by "mult", "qmult" and "hour"


def shape_faults(script: Script, kind: str = "loadshape") -> dict[str, str]:
    """The shapes of a class that have no data, data before `npts`, fewer values than `npts`, or a gap in a file.

    More values than `npts` are no fault: that is how a script takes the first day of a longer file.

    Returns:
        By the shape's name in lower case: the file and line, the cause and the remedy.
    """
    shapes: dict[str, _Shape] = {}
    for _, name, settings, origin in edits(script, {kind: PROPERTIES[kind]}):
        shape = shapes.setdefault(name, _Shape(origin))
        for key, value in settings:
            if key == "like" and (other := shapes.get(value.lower())):
                shape = shapes[name] = replace(other, origin=shape.origin, arrays=dict(other.arrays))
            elif key == "like":  # the engine's built-in shape
                shape.npts = shape.length = None
            else:
                _set(shape, key, value, origin, script)
    faults = {name: _fault(f'{kind} "{name}"', shape) for name, shape in shapes.items()}
    return {name: fault for name, fault in faults.items() if fault}


def _set(shape: _Shape, key: str, value: str, origin: str, script: Script) -> None:
    if key == "npts":
        number = _number(value)
        shape.npts = shape.length = None if number is None else round(number)
    elif key in _INTERVALS:
        shape.has_hours = _number(value) == 0
    elif key in _FILE_PROPERTIES:
        count = _count_in_file(script.files[value], key)
        if shape.has_hours and key in _BYTES_PER_VALUE:
            count //= 2
        last_column = (2 if key == "pqcsvfile" else 1) + int(shape.has_hours)
        gap = None if key in _BYTES_PER_VALUE else _first_gap(script.files[value], last_column)
        data = _Data(key, origin, count, shape.length, gap)
        shape.arrays["mult"] = data
        if key == "pqcsvfile":
            shape.arrays["qmult"] = data
        if shape.has_hours:
            shape.arrays["hour"] = data
        _shorten(shape, count)
    elif key in _ARRAYS:
        count, from_file = _count_in_array(value, script)
        shape.arrays[_ARRAYS[key]] = _Data(key, origin, count, shape.length, _gap_in_array(value, script))
        shape.has_hours |= key == "hour"
        if from_file and _ARRAYS[key] == "mult":
            _shorten(shape, count)


def _shorten(shape: _Shape, count: int) -> None:
    if shape.length is not None:
        shape.length = min(shape.length, count)


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if abs(number) < 2**31 else None


def _count_in_array(value: str, script: Script) -> tuple[int, bool]:
    """The number of values in an array, and whether it takes them from a file."""
    parameters = split(value) if "=" in value else []
    if not parameters or parameters[0].value not in script.files:
        return len(_ITEM.findall(value)), False
    source, *options = parameters
    count = _count_in_file(script.files[source.value], source.name)
    if source.name == "file" and _has_header(options):
        return max(count - 1, 0), True
    return count, True


def _has_header(options: list[Parameter]) -> bool:
    return any(
        name and "header".startswith(name.lower()) and answer[0] in "yYtT" for name, answer, _ in options
    )


def _gap_in_array(value: str, script: Script) -> int | None:
    parameters = split(value) if "=" in value else []
    if not parameters or parameters[0].name != "file" or parameters[0].value not in script.files:
        return None
    source, *options = parameters
    content = script.files[source.value]
    if _has_header(options):
        content = content.partition(b"\n")[2]
    columns = [_number(text) for name, text, _ in options if name and "column".startswith(name.lower())]
    return _first_gap(content, max(round(columns[-1] or 1), 1) if columns else 1)


def _first_gap(content: bytes, column: int) -> int | None:
    """The first line, from 1, that has no value in a column."""
    for number, line in enumerate(content.decode().splitlines(), 1):
        cells = re.split(r"\s*,\s*|\s+", line.strip())
        if len(cells) < column or _NO_VALUE.fullmatch(cells[column - 1]):
            return number
    return None


def _count_in_file(content: bytes, key: str) -> int:
    if key in _BYTES_PER_VALUE:
        return len(content) // _BYTES_PER_VALUE[key]
    return content.count(b"\n") if content.strip() else 0


def _fault(subject: str, shape: _Shape) -> str | None:
    for data in shape.arrays.values():
        if cause := _mismatch(data, shape.npts):
            return f"{data.origin}: {subject} {cause}"
    if "mult" not in shape.arrays and shape.npts is not None:
        return f"{shape.origin}: {subject} has no values. Give it npts, and then its values."
    return None


def _mismatch(data: _Data, npts: int | None) -> str | None:
    """What is wrong with one array, and the remedy, to follow the shape's name."""
    key = data.written_as
    values = f"{data.count:,} value{'' if data.count == 1 else 's'}"
    if data.room == 0 and data.count:
        return (
            f"has no npts before {key}, so OpenDSS reads none of its {values}. "
            f"Write npts={data.count} before {key}."
        )
    if npts is None or data.room is None:
        return None
    if data.count == 0:
        return f"has no values in {key}. Fill them in."
    if data.count < npts:
        return (
            f"has npts={npts} but only {values} in {key}, so OpenDSS cuts it short or pads it. "
            f"Add the missing values (in a file, one to a line), or write npts={data.count}."
        )
    if data.gap and data.gap <= npts:
        return (
            f"has no number for value {data.gap:,} in the file for {key}, and OpenDSS would take 0 or NaN. "
            "Fill it in, or delete the line."
        )
    if data.room < npts:
        return (
            f"had {data.room:,} points when {key} was given, so OpenDSS reads no more than that. "
            f"Write npts={npts} just before {key}."
        )
    return None
