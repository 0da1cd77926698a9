"""The one reader of users' tables: a file in, named columns of text or numbers out."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cosim.errors import InputError, did_you_mean
from cosim.io.tables.cells import SAMPLE_ROWS, Number, parse_number
from cosim.io.tables.decimals import decimal_mark, plain_numbers
from cosim.io.tables.headers import SheetRow, fold, matches, split_header, split_unit
from cosim.io.tables.sheets import Sheet, read_sheets
from cosim.io.text import MAX_SHOWN_CELL

_MOST_LISTED = 12  # names in one message
_LARGEST_FRACTION = 2  # under a heading in %, numbers that all stay within this are fractions already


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
        """Whether a heading fits `column`, apart from case, spaces and a unit."""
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
        return split_unit(self.columns[at]).unit or fold(self.units[at].strip("()[]"))

    def numbers(self, column: str, blank: float | None = None) -> NDArray[np.float64]:
        """A column as finite numbers. An empty cell is an error unless `blank` stands in for it."""
        at = self.position(column)
        cells = self.cells[at]
        heading = self.columns[at]
        unit = self.unit(column)
        if unit != "%" and (plain := plain_numbers(cells)) is not None:
            return plain
        cell_units = (split_unit(heading).name, unit, "pu", "p.u.")
        numbers = [_parse(cell, cell_units) for cell in cells]
        mark = None
        if any(number and number.is_ambiguous for number in numbers):
            mark = decimal_mark(cells, numbers, self.cells, self.delimiter)
        values = np.empty(len(cells))
        for row, (cell, number) in enumerate(zip(cells, numbers, strict=True)):
            value = _finite_value(number, mark) if cell else blank
            if value is None:
                raise InputError(f'{self.where(row)}, column "{heading}": {_why_no_number(cell, number)}')
            values[row] = value
        if unit == "%":
            lacks_sign = np.array([number is not None and not number.percent for number in numbers], bool)
            if np.any(np.abs(values[lacks_sign]) > _LARGEST_FRACTION):
                values[lacks_sign] /= 100
        return values

    def rows(self, kept: Sequence[int]) -> "Table":
        """The table with only the data rows at the indices `kept`."""
        cells = [[column[row] for row in kept] for column in self.cells]
        return replace(self, cells=cells, row_numbers=[self.row_numbers[row] for row in kept])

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


def read_table(path: Path, required: Sequence[str], sheet: str | None = None) -> Table:
    """The table in a CSV, TSV or xlsx file that has the `required` columns.

    In a workbook it is on `sheet`, or else on the one sheet that has those columns.
    """
    sheets = read_sheets(path)
    if sheet is not None:
        sheets = [_named_sheet(sheets, sheet, path)]
    visible = [each for each in sheets if not each.is_hidden] or sheets
    filled = [each for each in visible if any(map(any, each.rows))]
    if not filled:
        subject = f'sheet "{sheet}"' if sheet else "the file"
        raise InputError(f"{path}: {subject} is empty.")
    table = _likeliest_table(filled, required, path)
    if len(required) == 1 and not table.header_row and len(table.columns) == 1:
        return replace(table, columns=list(required))  # a bare column can only be the one asked for
    for column in required:
        table.position(column)
    return table


def listed(names: Iterable[str]) -> str:
    """Names in quotes for a message, cut short if they are many or long."""
    quoted = [f'"{name[:MAX_SHOWN_CELL]}"' for name in names]
    if len(quoted) > _MOST_LISTED:
        quoted = [*quoted[:_MOST_LISTED], "..."]
    return ", ".join(quoted)


def _named_sheet(sheets: list[Sheet], title: str, path: Path) -> Sheet:
    titles = [sheet.title for sheet in sheets if sheet.title is not None]
    if not titles:
        raise InputError(f'{path}: a text file has no sheet "{title}". Leave `sheet` out.')
    found = matches(title, titles)
    if len(found) != 1:
        raise InputError(f'{path}: no sheet "{title}" among {listed(titles)}.{did_you_mean(title, titles)}')
    return sheets[found[0]]


def _likeliest_table(sheets: list[Sheet], required: Sequence[str], path: Path) -> Table:
    """The one table with the `required` columns. If none has them, the longest, for a message to name."""
    tables = [table_in(sheet, required) for sheet in sheets]
    fitting = [at for at, table in enumerate(tables) if all(map(table.has, required))]
    fitting = [at for at in fitting if _holds_numbers(tables[at])] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{path}: the table may be on the sheets {listed(str(sheets[at].title) for at in fitting)}. "
            "Choose one with `sheet`, or save that sheet alone."
        )
    if fitting:
        return tables[fitting[0]]
    return max(tables, key=len)


def table_in(sheet: Sheet, required: Sequence[str]) -> Table:
    """The table among a sheet's rows. Its header is the row with the `required` headings, if there is one."""
    filled = [SheetRow(number, cells) for number, cells in enumerate(sheet.rows, 1) if any(cells)]
    header, unit_row, rows = split_header(filled, required)
    if header is None:
        width = max((len(row.cells) for row in rows[:SAMPLE_ROWS]), default=0)
        names = [""] * width
    else:
        names = header.cells
        if sheet.delimiter:
            _check_width(sheet, header, rows)
    data = [row.cells for row in rows]
    columns = []
    cells = []
    units = []
    for at, name in enumerate(names):
        column = [row[at] if at < len(row) else "" for row in data]
        if name or any(column):
            columns.append(str(name) or f"column {at + 1}")
            cells.append(column)
            units.append(unit_row[at] if at < len(unit_row) else "")
    return Table(
        place=sheet.place,
        columns=columns,
        cells=cells,
        row_numbers=[row.number for row in rows],
        header_row=header.number if header else None,
        delimiter=sheet.delimiter,
        units=units,
    )


def _check_width(sheet: Sheet, header: SheetRow, rows: list[SheetRow]) -> None:
    width = len(header.cells)
    for row in rows:
        if len(row.cells) > width and any(row.cells[width:]):
            raise InputError(
                f"{sheet.place}, row {row.number}: more cells than the {width} of the header in row "
                f"{header.number}. Name every column, and put quotes around a cell that holds the delimiter."
            )


def _holds_numbers(table: Table) -> bool:
    return any(parse_number(cell) for column in table.cells for cell in column[:SAMPLE_ROWS])


def _parse(cell: str, units: tuple[str, ...]) -> Number | None:
    """A cell's number. One of the folded `units` may follow it, as in "5 kW" under "kw"."""
    if number := parse_number(cell):
        return number
    digits, _, written_unit = cell.rpartition(" ")
    unit = fold(written_unit)
    if digits and unit and unit in units:
        return parse_number(digits)
    return None


def _finite_value(number: Number | None, mark: str | None) -> float | None:
    value = number.value(mark) if number else None
    if value is None or not math.isfinite(value):
        return None
    return value


def _why_no_number(cell: str, number: Number | None) -> str:
    if not cell:
        return "the cell is empty. Fill in a number."
    if number and number.point and number.comma and number.point != number.comma:
        return (
            f'"{cell}" may mean {number.point:g} or {number.comma:g}. '
            "Save the column without thousands separators, or with another number of decimals, or as .xlsx."
        )
    return f'"{cell[:MAX_SHOWN_CELL]}" is not a number. Put a number in its place.'
