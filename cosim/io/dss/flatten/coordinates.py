"""Rewrite the lines of a file of bus coordinates that OpenDSS would misread without a word."""

import re

from cosim.io.dss.tokens import enclose, split
from cosim.io.tables.cells import parse_number

_PLAIN = re.compile(r"[\w.-]+(?:(?: *, *|[ \t]+)-?[\d.]+){2}[ \t]*", re.ASCII)
_SEMICOLONS = re.compile(r"(?!\s*(?:!|//))([^;]+);([^;]*);([^;]*)(?:;.*)?")
_COLUMNS = 3  # bus, x and y


def as_engine_coordinates(data: bytes) -> bytes:
    """UTF-8 lines of bus, x and y. Each keeps its line number, which the engine's errors give."""
    return "\n".join(map(_line, data.decode().split("\n"))).encode()


def _line(line: str) -> str:
    if _PLAIN.fullmatch(line):
        return line
    if semicolons := _SEMICOLONS.fullmatch(line):
        cells = [cell.strip().strip('"') for cell in semicolons.groups()]
    else:
        cells = [parameter.value for parameter in split(line)[:_COLUMNS]]
    if len(cells) < _COLUMNS or any(cell.lower() in ("", "nan") for cell in cells):
        return ""  # a bus without a place, which OpenDSS would put at 0
    bus, x, y = cells
    bus = bus.replace("\xa0", " ").strip()
    decimal_comma = semicolons is not None
    return f"{enclose(bus)}, {_coordinate(x, decimal_comma)}, {_coordinate(y, decimal_comma)}"


def _coordinate(cell: str, decimal_comma: bool) -> str:
    """A number in the engine's spelling. Anything else is left for the engine to work out or refuse."""
    number = parse_number(cell)
    if number is None:
        return enclose(cell)
    if number.point is None or (decimal_comma and "." not in cell):
        return repr(number.comma)
    return repr(number.point)
