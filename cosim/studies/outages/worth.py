"""A result's outages: restores them after the final replay, and finds the lost load that its purchase avoids."""

import math
from pathlib import Path
from typing import Any

from cosim.errors import SolveError
from cosim.optimisation.outages.lost_load import Avoided, RestoredYear, avoided, restore_year
from cosim.simulation.outages.checks import outage_notes, what_was_found
from cosim.simulation.outages.load_values import values_per_kwh
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.studies.findings import Findings
from cosim.studies.later_years import DoingNothing
from cosim.studies.outages.event_result import write_events
from cosim.studies.outages.reliability import reliability_findings
from cosim.workers import Workers

NO_VALUE = (
    "Lost load has no value in money here, so it moves no choice and its column of the cash flow is 0. "
    "Set reliability.lost_load_per_kwh."
)
WITH_WORKS = (
    'The lost load avoided, and the reliability "before", are against the feeder as it is today. The "before" columns '
    "of outages.csv and failures.csv have the upgrades, and no storage."
)


def outage_findings(
    system: System,
    series: TimeSeries,
    workers: Workers,
    folder: Path,
    nothing: DoingNothing,
    before: dict[str, Any] | None,
) -> tuple[Findings, dict[int, Avoided]]:
    """Restore every outage of `system`, and write the events' own results into `folder`.

    Args:
        series: The replay of its normal dispatch.
        nothing: Doing nothing on today's feeder.
        before: The summary's figures for that, if it has any.

    Returns:
        The findings, and the lost load avoided in a year, by the years of growth behind it.
    """
    spec = system.spec
    restored = restore_year(system, series, workers)
    findings = Findings({"outage_model": what_was_found(system)}, notes=outage_notes(system))
    if restored.events:
        findings |= write_events(system, list(restored.events), folder)
    if restored.failures:
        findings |= reliability_findings(restored.failures)

    baseline = _baseline(system, restored, nothing, workers, year=0)
    if baseline.failures:
        findings |= Findings({"before": {**(before or {}), "reliability": baseline.failures.before}})
    by_year = {0: avoided(system, baseline.lost_before_kwh, restored.lost_kwh)}
    has_value = values_per_kwh(system) is not None
    lost_load = {"avoided_kwh": by_year[0].kwh, "avoided_value": by_year[0].value if has_value else None}
    notes = []
    if spec.works:
        notes.append(WITH_WORKS)
    if spec.storage or spec.works:
        notes += [] if has_value else [NO_VALUE]
        if spec.has_growth:
            by_year |= _in_later_years(system, series, nothing, workers)
            notes.append(_growth_note(sorted(by_year)))
    return findings | Findings({"lost_load": lost_load}, notes=notes), by_year


def _baseline(
    system: System, restored: RestoredYear, nothing: DoingNothing, workers: Workers, year: int
) -> RestoredYear:
    """The restorations whose "before" is doing nothing after `year` years: those of `system`, unless it has works."""
    if not system.spec.works:
        nothing.restored.setdefault(year, restored)
        return restored
    if year not in nothing.restored:
        nothing.restored[year] = restore_year(nothing.system.in_year(year), nothing.series(year), workers)
    return nothing.restored[year]


def _in_later_years(
    system: System, series: TimeSeries, nothing: DoingNothing, workers: Workers
) -> dict[int, Avoided]:
    """Halfway and at the horizon, as far as OpenDSS converges. The units keep today's normal dispatch."""
    horizon = system.spec.costs.years
    by_year = {}
    for year in sorted({math.floor(horizon / 2), math.floor(horizon)} - {0}):
        try:
            restored = restore_year(system.in_year(year), series, workers)
            baseline = _baseline(system, restored, nothing, workers, year)
        except SolveError:
            break
        by_year[year] = avoided(system, baseline.lost_before_kwh, restored.lost_kwh)
    return by_year


def _growth_note(years: list[int]) -> str:
    later = " and ".join(map(str, years[1:]))
    if not later:
        return "No later year's outages were restored, so every year avoids today's lost load."
    return (
        f"The outages were restored again after {later} years of growth, from today's normal dispatch. The lost load "
        "avoided is interpolated between those years, and stays as it is after the last."
    )
