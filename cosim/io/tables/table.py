"""The one reader of users' tables: a file in, named columns of text or numbers out."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError, did_you_mean
from cosim.io.tables.cells import Number, parse_number
from cosim.io.tables.headers import fold, matches, split_header, split_unit
from cosim.io.tables.sheets import SAMPLE_ROWS, Grid, read_grids


@dataclass(frozen=True)
class Table:
    """Rows of data under their headings. A column with no heading is called "column 1", "column 2", ..."""

    place: str  # the file, and the sheet, as messages name them
    columns: list[str]
    cells: list[list[str]]  # one list a column
    row_numbers: list[int]
    header_row: int | None
    delimiter: str
    units: list[str]  # from a row of units below the header; empty where it has none

    def __len__(self) -> int:
        return len(self.row_numbers)

    def has(self, column: str) -> bool:
        return bool(matches(column, self.columns))

    def where(self, index: int) -> str:
        """The file and row of the data row `index`, to open a message with."""
        return f"{self.place}, row {self.row_numbers[index]}"

    def text(self, column: str) -> list[str]:
        """A column's cells, trimmed; an empty cell is ""."""
        return list(map(str, self.cells[self.position(column)]))

    def unit(self, column: str) -> str:
        """A column's unit, folded: the one in its heading, else the one below it, else empty."""
        at = self.position(column)
        return split_unit(self.columns[at])[1] or fold(self.units[at].strip("()[]"))

    def numbers(self, column: str, blank: float | None = None) -> NDArray[np.float64]:
        """A column as finite numbers. An empty cell is an error unless `blank` stands in for it."""
        at = self.position(column)
        cells = self.cells[at]
        name = split_unit(self.columns[at])[0]
        unit = self.unit(column)
        if unit != "%" and (clean := _clean_numbers(cells)) is not None:
            return clean
        parsed = [_parse(cell, (name, unit)) for cell in cells]
        undecided = any(n and None not in n and n.point != n.comma for n in parsed)
        mark = self._decimal_mark(cells, parsed) if undecided else None
        values = np.empty(len(cells))
        for index, (cell, number) in enumerate(zip(cells, parsed, strict=True)):
            value = _choose(number, mark) if number else None if cell else blank
            if value is None or (cell and not math.isfinite(value)):
                raise InputError(f'{self.where(index)}, column "{self.columns[at]}": {_fault(cell, number)}')
            values[index] = value
        plain = np.array([bool(n and not n.percent) for n in parsed], dtype=bool)
        if unit == "%" and np.any(np.abs(values[plain]) > 2):  # smaller ones are fractions already
            values[plain] /= 100
        return values

    def position(self, column: str) -> int:
        """Where `column` is among `columns`; an error if it is missing or there twice."""
        found = matches(column, self.columns)
        if len(found) == 1:
            return found[0]
        place = f"{self.place}, row {self.header_row}" if self.header_row else self.place
        if found:
            names = listed(self.columns[at] for at in found)
            raise InputError(f'{place}: several columns fit "{column}": {names}. Rename all but one.')
        if not self.header_row:
            raise InputError(f'{place}: no column "{column}", since no row names the columns. Add a header.')
        hint = did_you_mean(column.lower(), [name.lower() for name in self.columns])
        raise InputError(f'{place}: no column "{column}" among {listed(self.columns)}.{hint}')

    def _decimal_mark(self, cells: list[str], parsed: list[Number | None]) -> str | None:
        """The mark that settles 1.234 and 1,234: shown by the column, else the table, else the delimiter."""
        if shown := _marks(parsed):
            return shown.pop() if len(shown) == 1 else None
        shown = _marks(parse_number(cell) for column in self.cells for cell in column[:SAMPLE_ROWS])
        usual = "," if self.delimiter == ";" else "."
        if shown == {","} or (shown == {"."} and usual == "."):
            return shown.pop()
        # Without a sign, the usual mark may be taken as decimal, but the other is not taken as grouping.
        if any((n := parse_number(cell)) and n.point != n.comma and usual not in cell for cell in cells):
            return "." if shown == {"."} and not any("," in cell for cell in cells) else None
        hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)  # 950 beside 1.200
        return None if hundreds and self.delimiter != "," else usual


def read_table(path: Path, required: Sequence[str], sheet: str | None = None) -> Table:
    """The table in a CSV, TSV or xlsx file that has the `required` columns.

    In a workbook it is on `sheet`, or else on the one sheet that has those columns.
    """
    grids = read_grids(path)
    if sheet is not None:
        grids = [_named_sheet(grids, sheet, path)]
    grids = [grid for grid in grids if not grid.hidden] or grids
    grids = [grid for grid in grids if any(map(any, grid.rows))]
    if not grids:
        raise InputError(f"{path}: " + (f'sheet "{sheet}" is empty.' if sheet else "the file is empty."))
    tables = [(grid, _table(grid, required)) for grid in grids]
    fitting = [(grid, table) for grid, table in tables if all(map(table.has, required))]
    fitting = [pair for pair in fitting if _holds_numbers(pair[1])] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the table may be on the sheets {listed(str(grid.sheet) for grid, _ in fitting)}. "
            "Choose one with `sheet`, or save that sheet alone."
        )
    table = fitting[0][1] if fitting else max((table for _, table in tables), key=len)
    if len(required) == 1 and not table.header_row and len(table.columns) == 1:
        return replace(table, columns=list(required))  # a bare column can only be the one asked for
    for column in required:
        table.position(column)
    return table


def listed(names: Iterable[str]) -> str:
    """Names in quotes for a message, cut short if they are many or long."""
    quoted = [f'"{name[:40]}"' for name in names]
    return ", ".join(quoted[:12]) + (", ..." if len(quoted) > 12 else "")


def _named_sheet(grids: list[Grid], sheet: str, path: Path) -> Grid:
    names = [grid.sheet for grid in grids if grid.sheet is not None]
    if not names:
        raise InputError(f'{path}: a text file has no sheet "{sheet}". Leave `sheet` out.')
    found = matches(sheet, names)
    if len(found) != 1:
        raise InputError(f'{path}: no sheet "{sheet}" among {listed(names)}.{did_you_mean(sheet, names)}')
    return grids[found[0]]


def _table(grid: Grid, required: Sequence[str]) -> Table:
    header, unit_row, rows = split_header([row for row in enumerate(grid.rows, 1) if any(row[1])], required)
    header_row, names = header or (None, [])
    if header and grid.delimiter:
        for number, cells in rows:
            if any(cells[len(names) :]):
                raise InputError(
                    f"{grid.place}, row {number}: more cells than the {len(names)} of the header in row "
                    f"{header_row}. Name every column, and put quotes around a cell that holds the delimiter."
                )
    width = len(names) if header else max((len(cells) for _, cells in rows[:SAMPLE_ROWS]), default=0)
    columns = []
    content = []
    units = []
    for at in range(width):
        name = names[at] if header else ""
        column = [cells[at] if at < len(cells) else "" for _, cells in rows]
        if name or any(column):
            columns.append(str(name) or f"column {at + 1}")
            content.append(column)
            units.append(unit_row[at] if at < len(unit_row) else "")
    row_numbers = [number for number, _ in rows]
    return Table(grid.place, columns, content, row_numbers, header_row, grid.delimiter, units)


def _holds_numbers(table: Table) -> bool:
    return any(parse_number(cell) for column in table.cells for cell in column[:SAMPLE_ROWS])


def _clean_numbers(cells: list[str]) -> NDArray[np.float64] | None:
    """The fast way, for a column of plain numbers whose point can't be a thousands separator."""
    text = "\n".join(cells)
    doubtful = re.search(r"\.\d{3}(?!\d)", text) and not re.search(r"\.(?!\d{3}(?!\d))|\b0\.", text)
    if doubtful or re.search(r"[^0-9.eE+\n-]", text):
        return None
    try:
        values = np.array(list(map(float, cells)))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def _parse(cell: str, units: tuple[str, str]) -> Number | None:
    """A cell's number. It may repeat its heading's unit, as "5 kW" under "kw"."""
    if number := parse_number(cell):
        return number
    digits, _, unit = cell.rpartition(" ")
    return parse_number(digits) if digits and fold(unit) and fold(unit) in (*units, "pu", "p.u.") else None


def _marks(numbers: Iterable[Number | None]) -> set[str]:
    return {"," if n.point is None else "." for n in numbers if n and None in n}


def _choose(number: Number, mark: str | None) -> float | None:
    if number.comma is None or number.point == number.comma:
        return number.point
    if number.point is None or mark == ",":
        return number.comma
    return number.point if mark == "." else None


def _fault(cell: str, number: Number | None) -> str:
    if not cell:
        return "the cell is empty. Fill in a number."
    if number and number.point and number.comma and number.point != number.comma:
        return (
            f'"{cell}" may mean {number.point:g} or {number.comma:g}. '
            "Save the column without thousands separators, or with another number of decimals, or as .xlsx."
        )
    return f'"{cell[:40]}" is not a number. Put a number in its place.'
