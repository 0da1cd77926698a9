"""A year's reliability, as a study reports it."""

from cosim.optimisation.outages.year import FailureYear
from cosim.studies.findings import Findings


def reliability_findings(year: FailureYear) -> Findings:
    """The indices with the storage, and the table of failures with the most energy not served first."""
    failures = year.cases.sort_values("ens_kwh", ascending=False, kind="stable", ignore_index=True)
    return Findings({"reliability": year.indices}, tables={"failures": failures}, notes=year.notes)
