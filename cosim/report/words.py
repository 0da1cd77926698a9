"""A result's answer in plain sentences."""

from cosim.report.contents import Contents
from cosim.results.folder import ResultFolder


def answer(result: ResultFolder) -> list[str]:
    """The sentences that open the page of `result`, in ASCII: warnings, findings, and what qualifies them."""
    return Contents(result).answer()
