"""Writes `compare.xlsx`: the options, their equipment, their cash flows, operations and outages, for a spreadsheet."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell
from openpyxl.styles import Alignment, Font, PatternFill

from cosim.results.files import WORKBOOK
from cosim.results.folder import ResultFolder

# Excel's formats.
_TEXT = "@"
_GENERAL = "General"
_MONEY = "#,##0;[Red]-#,##0"
_WHOLE = "#,##0"
_TENTHS = "#,##0.0"
_HUNDREDTHS = "#,##0.00"
_INDEX = "0.0000"
_PERCENT = "0.0%"

# In characters.
_NARROWEST = 13
_WIDEST = 70
_LONGEST_TEXT_CELL = 255  # Excel shows a longer one in the text format as ####

_LINE_POINTS = 15
_HEADING_LINES = 3
_HEADING_FILL = PatternFill("solid", fgColor="EEF5FA")


class SheetColumn(NamedTuple):
    key: str
    heading: str
    format: str


_OUTAGE_COLUMNS = (
    SheetColumn("option", "Option", _TEXT),
    SheetColumn("outage", "Outage", _TEXT),
    SheetColumn("per_year", "Times a year", _GENERAL),
    SheetColumn("demand_kwh", "Demand (kWh)", _TENTHS),
    SheetColumn("unserved_kwh", "Unserved (kWh)", _TENTHS),
    SheetColumn("unserved_before_kwh", "Unserved without storage (kWh)", _TENTHS),
    SheetColumn("customer_hours", "Customer hours", _TENTHS),
)
_OPERATION_COLUMNS = (
    SheetColumn("option", "Option", _TEXT),
    SheetColumn("device", "Device", _TEXT),
    SheetColumn("kind", "Kind", _TEXT),
    SheetColumn("operations", "Operations in the study", _TENTHS),
    SheetColumn("per_year", "Operations a year", _WHOLE),
    SheetColumn("per_year_before", "With nothing done (a year)", _WHOLE),
)


def write_workbook(folder: Path) -> None:
    """Write `WORKBOOK` into `folder`, from the summary and the tables of the `compare` result there."""
    result = ResultFolder(folder)
    currency = result.summary["currency"]
    book = Workbook()
    book.remove(book.active)
    _add_sheet(book, "Options", _option_columns(currency), _options(result))
    _add_sheet(book, "Equipment", _equipment_columns(currency), _equipment(result))
    if "cash_flows" in result.tables:
        flows = result.table("cash_flows")
        _add_sheet(book, "Cash flows", _cash_columns(flows, currency), flows.to_dict("records"))
    if operations := list(_operations(result)):
        _add_sheet(book, "Operations", _OPERATION_COLUMNS, operations)
    if reliability := list(_reliability(result)):
        _add_sheet(book, "Reliability", _reliability_columns(currency), reliability)
    if outages := list(_outages(result)):
        _add_sheet(book, "Outages", _OUTAGE_COLUMNS, outages)
    notes = [{"note": note} for note in [_basis(result), *result.summary["notes"]]]
    _add_sheet(book, "Notes", [SheetColumn("note", "Note", _TEXT)], notes)
    book.save(folder / WORKBOOK)


def _option_columns(currency: str) -> list[SheetColumn]:
    return [
        SheetColumn("option", "Option", _TEXT),
        SheetColumn("verdict", "Verdict", _TEXT),
        SheetColumn("holds", "Holds", _GENERAL),
        SheetColumn("voltage_offset", "Voltage offset (h)", _GENERAL),
        SheetColumn("steps_out_of_band", "Steps out of band", _WHOLE),
        SheetColumn("max_loading", "Highest loading", _PERCENT),
        SheetColumn("capital", f"Capital ({currency})", _MONEY),
        SheetColumn("npv", f"NPV ({currency})", _MONEY),
        SheetColumn("payback_years", "Payback (years)", _TENTHS),
        SheetColumn("buy_year", "Buy in year", _GENERAL),
        SheetColumn("holds_until_year", "Holds until year", _GENERAL),
        SheetColumn("deferral_value", f"Deferral value ({currency})", _MONEY),
        SheetColumn("worst_at", "Fails worst at", _TEXT),
        SheetColumn("what", "What", _TEXT),
    ]


def _options(result: ResultFolder) -> Iterable[dict[str, Any]]:
    summary = result.summary
    words = {"closest": "closest", "runner_up": "runner-up", "recommended": "recommended"}
    verdicts = {summary.get(key): word for key, word in words.items()}
    for option in summary["options"]:
        failure = option["failure"] or {}
        place = failure.get("element") or failure.get("bus")
        yield option | {"verdict": verdicts.get(option["option"]), "worst_at": place}


def _equipment_columns(currency: str) -> list[SheetColumn]:
    return [
        SheetColumn("option", "Option", _TEXT),
        SheetColumn("name", "Name", _TEXT),
        SheetColumn("kind", "Kind", _TEXT),
        SheetColumn("bus", "Bus", _TEXT),
        SheetColumn("line", "Line", _TEXT),
        SheetColumn("kw", "Power (kW)", _TENTHS),
        SheetColumn("kwh", "Energy (kWh)", _TENTHS),
        SheetColumn("kvar", "Size (kvar)", _WHOLE),
        SheetColumn("kva", "Size (kVA)", _WHOLE),
        SheetColumn("price", f"Price of the upgrade ({currency})", _MONEY),
        SheetColumn("what", "What", _TEXT),
    ]


def _equipment(result: ResultFolder) -> Iterable[dict[str, Any]]:
    for name, own in result.option_results().items():
        for unit in own.summary["storage"]:
            yield unit | {"option": name, "kind": "truck" if unit["mobile"] else "fixed battery"}
        for work in own.summary.get("upgrades", []):
            yield work | {"option": name}


def _operations(result: ResultFolder) -> Iterable[dict[str, Any]]:
    for name, own in result.option_results().items():
        if "operations" in own.tables:
            yield from own.table("operations").assign(option=name).to_dict("records")


def _reliability_columns(currency: str) -> list[SheetColumn]:
    return [
        SheetColumn("option", "Option", _TEXT),
        SheetColumn("saifi", "SAIFI (a year)", _INDEX),
        SheetColumn("saidi_hours", "SAIDI (h a year)", _INDEX),
        SheetColumn("caidi_hours", "CAIDI (h)", _INDEX),
        SheetColumn("ens_kwh", "Not served in failures (kWh a year)", _TENTHS),
        SheetColumn("avoided_kwh", "Lost load avoided (kWh a year)", _TENTHS),
        SheetColumn("avoided_value", f"Its value ({currency} a year)", _MONEY),
        SheetColumn("break_even_per_kwh", f"Break-even value ({currency}/kWh)", _HUNDREDTHS),
    ]


def _reliability(result: ResultFolder) -> Iterable[dict[str, Any]]:
    for name, own in result.option_results().items():
        if "lost_load" in own.summary:
            yield {"option": name, **(own.summary.get("reliability") or {}), **own.summary["lost_load"]}


def _outages(result: ResultFolder) -> Iterable[dict[str, Any]]:
    for name, own in result.option_results().items():
        for outage in own.summary.get("outages", []):
            yield outage | {"option": name}


def _cash_columns(flows: pd.DataFrame, currency: str) -> list[SheetColumn]:
    amounts = [key for key in flows if key not in ("option", "year")]
    return [
        SheetColumn("option", "Option", _TEXT),
        SheetColumn("year", "Year", _GENERAL),
        *(SheetColumn(key, f"{key.replace('_', ' ').capitalize()} ({currency})", _MONEY) for key in amounts),
    ]


def _basis(result: ResultFolder) -> str:
    costs = result.inputs["costs"]
    return (
        "Every amount is a difference from doing nothing, real and before tax. In the cash flows, savings are "
        f"positive and costs negative. The NPV is over {costs['years']:g} years at {100 * costs['interest_rate']:g}%."
    )


def _add_sheet(
    book: Workbook, title: str, columns: Sequence[SheetColumn], records: Iterable[dict[str, Any]]
) -> None:
    sheet = book.create_sheet(title)
    rows = [[record.get(column.key) for column in columns] for record in records]
    for index, column in enumerate(columns):
        heading = sheet.cell(1, index + 1)
        _put(heading, column.heading, _TEXT)
        heading.font = Font(bold=True)
        heading.fill = _HEADING_FILL
        width = _NARROWEST
        if column.format == _TEXT:
            longest = max((len(str(row[index] or "")) for row in rows), default=0)
            width = min(max(longest + 2, _NARROWEST), _WIDEST)
        else:
            heading.alignment = Alignment(horizontal="right", vertical="top", wrap_text=True)
        sheet.column_dimensions[heading.column_letter].width = width
        for row_number, row in enumerate(rows, start=2):
            _put(sheet.cell(row_number, index + 1), row[index], column.format)
    if len(columns) > 1:
        sheet.row_dimensions[1].height = _HEADING_LINES * _LINE_POINTS
        sheet.freeze_panes = "B2"
        sheet.auto_filter.ref = sheet.dimensions
    sheet.print_title_rows = "1:1"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0  # as many sheets of paper down as it takes, and one across
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put(cell: Cell, value: Any, number_format: str) -> None:
    """Text stays text, also after the user edits the cell: "1-2" is no date, and "=x" no formula."""
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return
    if number_format != _TEXT:
        cell.value = value
        cell.number_format = number_format
        cell.alignment = Alignment(horizontal="right", vertical="top")
        return
    text = ILLEGAL_CHARACTERS_RE.sub(" ", str(value))
    cell.value = text
    cell.data_type = "s"
    cell.number_format = _TEXT if len(text) <= _LONGEST_TEXT_CELL else _GENERAL
    cell.alignment = Alignment(vertical="top", wrap_text=True)
    cell.quotePrefix = True
