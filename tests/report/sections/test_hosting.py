from cosim.report.words import answer
from tests.report.test_page_cases import (
    hosted,
    text_of,
)


def test_hosting_names_each_capacity_and_what_binds():
    none, both = answer(hosted())[:2]
    assert "5,220 kW" in none and "upper voltage limit at bus 9, at 13:00" in none
    assert "5,800 kW" in both and "export limit" in both


def test_hosting_table_names_what_binds_each_bus():
    assert "18 1,791 overload line.17-18, 12:00 29,000,000 none found" in text_of(hosted)
