"""A data frame as the page shows it: headed, with units, rounded, and cut to a readable length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import MISSING, is_missing, offset, whole
from cosim.report.view import View

MAX_ROWS = 40


@dataclass(frozen=True)
class ListedColumn:
    """The frame's column `key` under `heading`. One with a `show` for its values is set right, as numbers are."""

    heading: str
    key: str
    show: Callable[[Any], str] | None = None

    def heading_cell(self) -> Markup:
        unit_below = self.heading.replace(" (", "\n(")
        return markup.heading_cell(unit_below, is_number=self.show is not None)

    def text(self, value: Any) -> str:
        """A `value` as it is shown. `Markup`, such as a link, stays as it is."""
        if isinstance(value, Markup):
            return value
        return MISSING if is_missing(value) else (self.show or str)(value)

    def cell(self, value: Any) -> Markup:
        return markup.cell(self.text(value), is_number=self.show is not None)


def listing(
    table: pd.DataFrame,
    columns: Sequence[ListedColumn],
    file: str = "",
    marked: str = "",
    most: int = MAX_ROWS,
) -> Markup:
    """The first `most` rows of `table`, and a pointer to `file` for the rest. An empty column is left out.

    `marked` names a column that is true in the rows to highlight.
    """
    records = table.head(most).to_dict("records")
    shown = [
        column for column in columns if not all(is_missing(record.get(column.key)) for record in records)
    ]
    rows = [
        markup.row([column.cell(record[column.key]) for column in shown], is_marked=bool(record.get(marked)))
        for record in records
    ]
    html = markup.table([column.heading_cell() for column in shown], rows)
    if len(table) > len(rows):
        rest = f"The first {len(rows)} of {whole(len(table))} rows. The rest are in {file}."
        html += markup.paragraph(rest, css="aside")
    return html


OFFSET_COLUMN = ListedColumn("Offset (h)", "voltage_offset", offset)


def voltage_columns(view: View) -> list[ListedColumn]:
    """The lowest and the highest voltage."""
    return [
        ListedColumn("Lowest (pu)", "v_min_pu", view.pu),
        ListedColumn("Highest (pu)", "v_max_pu", view.pu),
    ]


def yearly_column(view: View, heading: str, key: str) -> ListedColumn:
    """Money a year, in the study's currency."""
    return ListedColumn(f"{heading} ({view.currency} a year)", key, whole)
