import pytest
from openpyxl import load_workbook

from tests.report.sections.test_compare import ODD_NAME, cured


def columns_of(sheet):
    """Each column's cells, by its heading."""
    book = load_workbook(cured().folder / "compare.xlsx")
    return {heading.value: cells for heading, *cells in book[sheet].iter_cols()}


def values(cells):
    return [cell.value for cell in cells]


def test_users_names_stay_text():
    names = columns_of("Options")["Option"]
    buses = columns_of("Equipment")["Bus"]
    assert values(names) == ["nothing", ODD_NAME, "1-2", "mix"]
    assert values(buses) == ["30", "7", "30"]
    assert {(cell.data_type, cell.number_format) for cell in [*names, *buses]} == {("s", "@")}


def test_options_have_the_tables_numbers_and_the_verdict():
    columns = columns_of("Options")
    assert values(columns["NPV (USD)"]) == pytest.approx(list(cured().table("options")["npv"]))
    assert values(columns["Holds"]) == [False, True, True, True]
    assert values(columns["Verdict"]) == [None, "recommended", "runner-up", None]


def test_cash_flows_discount_to_the_options_npv():
    columns = columns_of("Cash flows")
    rows = zip(*(values(columns[heading]) for heading in ("Option", "Year", "Net (USD)")), strict=True)
    npv = sum(net / 1.08**year for option, year, net in rows if option == "1-2")
    assert npv == pytest.approx(columns_of("Options")["NPV (USD)"][2].value)
