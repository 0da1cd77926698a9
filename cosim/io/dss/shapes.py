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
_INTEGER_LIMIT = 2**31  # the engine counts in 32 bits


@dataclass(frozen=True)
class _ShapeArray:
    """The values that one property gives to a shape."""

    written_as: str  # the property
    origin: str
    count: int
    room: int | None  # the shape's length when they were given; None if `npts` is a formula
    gap: int | None = None  # the position, from 1, of the first value that a text file lacks


@dataclass(frozen=True)
class _ShapeState:
    """A shape, as far as the script has been followed."""

    origin: str
    npts: int | None = 0  # as stated; None if it is a formula
    length: int | None = 0  # as the engine holds it
    has_hours: bool = False  # whether each value in a file comes with its hour
    arrays: dict[str, _ShapeArray] = field(default_factory=dict)  # by "mult", "qmult" and "hour"


def shape_faults(script: Script, kind: str = "loadshape") -> dict[str, str]:
    """The shapes of a class that have no data, data before `npts`, fewer values than `npts`, or a gap in a file.

    More values than `npts` are no fault: that is how a script takes the first day of a longer file.

    Args:
        script: The flat script, with its data files.
        kind: The class of shape, such as "loadshape" or "tshape".

    Returns:
        By the shape's name in lower case: the file and line, the cause and the remedy.
    """
    shapes: dict[str, _ShapeState] = {}
    for edit in edits(script, {kind: PROPERTIES[kind]}):
        shapes.setdefault(edit.name, _ShapeState(edit.origin))
        for key, value in edit.settings:
            shape = shapes[edit.name]
            if key != "like":
                shapes[edit.name] = _with_property(shape, key, value, edit.origin, script)
            elif value.lower() in shapes:
                shapes[edit.name] = replace(shapes[value.lower()], origin=shape.origin)
            else:  # the engine's built-in shape
                shapes[edit.name] = replace(shape, npts=None, length=None)
    faults = {name: _fault(f'{kind} "{name}"', shape) for name, shape in shapes.items()}
    return {name: fault for name, fault in faults.items() if fault}


def _with_property(shape: _ShapeState, key: str, value: str, origin: str, script: Script) -> _ShapeState:
    if key == "npts":
        number = _number(value)
        npts = None if number is None else round(number)
        return replace(shape, npts=npts, length=npts)
    if key in _INTERVALS:
        return replace(shape, has_hours=_number(value) == 0)
    if key in _FILE_PROPERTIES:
        return _with_file(shape, key, script.files[value], origin)
    if key in _ARRAYS:
        return _with_array(shape, key, value, origin, script)
    return shape


def _with_file(shape: _ShapeState, key: str, content: bytes, origin: str) -> _ShapeState:
    """`shape` after a property such as `csvfile`, which fills an array for each column of its file."""
    columns = ["mult"]
    if key == "pqcsvfile":
        columns.append("qmult")
    if shape.has_hours:
        columns.append("hour")
    count = _count_in_file(content, key)
    gap = None
    if key in _BYTES_PER_VALUE:
        count //= len(columns)
    else:
        gap = _first_gap(content, column=len(columns))
    array = _ShapeArray(key, origin, count, shape.length, gap)
    filled = replace(shape, arrays=shape.arrays | dict.fromkeys(columns, array))
    return _shortened(filled, count)


def _with_array(shape: _ShapeState, key: str, value: str, origin: str, script: Script) -> _ShapeState:
    """`shape` after a property such as `mult`, which lists its values or names a file of them."""
    parameters = split(value) if "=" in value else []
    is_from_file = bool(parameters) and parameters[0].value in script.files
    if is_from_file:
        file, *options = parameters
        count = _count_in_array_file(file, options, script)
        gap = _gap_in_array_file(file, options, script)
    else:
        count = len(_ITEM.findall(value))
        gap = None
    array = _ShapeArray(key, origin, count, shape.length, gap)
    filled = replace(
        shape, arrays=shape.arrays | {_ARRAYS[key]: array}, has_hours=shape.has_hours or key == "hour"
    )
    if is_from_file and _ARRAYS[key] == "mult":
        return _shortened(filled, count)
    return filled


def _shortened(shape: _ShapeState, count: int) -> _ShapeState:
    if shape.length is None:
        return shape
    return replace(shape, length=min(shape.length, count))


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if abs(number) < _INTEGER_LIMIT else None


def _count_in_array_file(file: Parameter, options: list[Parameter], script: Script) -> int:
    count = _count_in_file(script.files[file.value], file.name)
    if file.name == "file" and _has_header(options):
        return max(count - 1, 0)
    return count


def _has_header(options: list[Parameter]) -> bool:
    return any(answer.startswith(("y", "Y", "t", "T")) for answer in _option_values(options, "header"))


def _option_values(options: list[Parameter], name: str) -> list[str]:
    """The values given for the option `name`, which may be abbreviated."""
    return [option.value for option in options if option.name and name.startswith(option.name.lower())]


def _gap_in_array_file(file: Parameter, options: list[Parameter], script: Script) -> int | None:
    if file.name != "file":  # a binary file has no gaps
        return None
    content = script.files[file.value]
    if _has_header(options):
        _header, _, content = content.partition(b"\n")
    column = 1
    if stated := _option_values(options, "column"):
        column = max(round(_number(stated[-1]) or 1), 1)
    return _first_gap(content, column)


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


def _fault(subject: str, shape: _ShapeState) -> str | None:
    for data in shape.arrays.values():
        if cause := _mismatch(data, shape.npts):
            return f"{data.origin}: {subject} {cause}"
    if "mult" not in shape.arrays and shape.npts is not None:
        return f"{shape.origin}: {subject} has no values. Give it npts, and then its values."
    return None


def _mismatch(data: _ShapeArray, npts: int | None) -> str | None:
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
