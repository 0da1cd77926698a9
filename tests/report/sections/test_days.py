from tests.report.test_page_cases import (
    odd_fleet,
    said,
)


def test_weighted_days_are_called_a_mean():
    assert "mean of 2 weighted days" in said(odd_fleet())
