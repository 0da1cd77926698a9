"""A year's reliability, by enumeration of single failures (the indices are those of IEEE 1366).

With case c failing λ_c times a year, start hour h having the chance p_h, and load i having N_i customers:

    SAIFI = Σ λ_c p_h N_i [i is interrupted] / Σ N_i
    SAIDI = Σ λ_c p_h N_i (the hours that i is dark, if it is interrupted) / Σ N_i
    CAIDI = SAIDI / SAIFI
    ENS   = Σ λ_c p_h (the kWh that i goes without)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim import progress
from cosim.optimisation.outages.restorer import Restorer, restoring
from cosim.simulation.outages.contingency import Contingency, FailureCase
from cosim.simulation.outages.failure_times import StartHour, failure_spans, start_hours
from cosim.simulation.outages.failures import failure_cases
from cosim.simulation.outages.load_values import customers
from cosim.simulation.outages.restoration import Restoration
from cosim.simulation.outages.starts import UnitStart, unit_starts
from cosim.simulation.replay import Span
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.workers import Workers
from cosim_controllers.arrays import Floats

LABEL = "Restoring each failure"
BATCHES_A_WORKER = 2  # each batch builds the feeder and solves its normal steps again, so there are few
FEWEST_CLUSTER_BATCHES = 16
FEWEST_FOR_PROCESSES = 50_000  # restorations times nodes: less work does not repay starting them
MOST_NOTES = 5  # of those that single restorations give
NO_CUSTOMERS = "No load has any customers (numcust), so SAIFI and SAIDI are 0."


@dataclass(frozen=True)
class FailureYear:
    """What single failures do in a year, with the storage and before it."""

    indices: dict[str, float | None]  # saifi, saidi_hours, caidi_hours (None with no interruption), ens_kwh
    before: dict[str, float | None]
    ens_kwh: Floats  # a year, by `network.loads`
    ens_before_kwh: Floats
    cases: pd.DataFrame  # a row for each case, with its part of each index
    notes: tuple[str, ...]


class _Harm(NamedTuple):
    """What one failure does, or is expected to."""

    interrupted: float  # customers
    customer_hours: float
    unserved_kwh: Floats  # by `network.loads`


class _Start(NamedTuple):
    when: StartHour
    units: Mapping[str, UnitStart]


class _Batch(NamedTuple):
    """Some cases in one span, which share an engine and its power flows."""

    steps: slice
    starts: Sequence[_Start]
    contingencies: Mapping[int, Contingency]  # by the number of the case


class _Studied(NamedTuple):
    """One case in one span. The harms are weighted by the chances of its start hours."""

    case: int
    harm: _Harm
    before: _Harm
    notes: tuple[str, ...]


def year_of_failures(system: System, series: TimeSeries, workers: Workers) -> FailureYear | None:
    """Restore every single failure from every start hour, with the storage and without.

    Args:
        series: The replay of the normal dispatch, which gives the units their charge and place.

    Returns:
        None if nothing can fail.
    """
    cases = failure_cases(system) if system.spec.reliability else []
    if not cases:
        return None
    spans, notes = failure_spans(system)
    studied = _study_all(system, series, cases, spans, workers)
    by_case: list[list[_Studied]] = [[] for _ in cases]
    for each in studied:
        by_case[each.case].append(each)
    harms = [_total([each.harm for each in own]) for own in by_case]
    before = [_total([each.before for each in own]) for own in by_case]

    by_load = customers(system)
    if not by_load.any():
        notes.append(NO_CUSTOMERS)
    notes += _first_notes([note for own in by_case for each in own for note in each.notes])
    per_year = [case.per_year for case in cases]
    parts = _parts_of_indices(harms, per_year, by_load)
    parts_before = _parts_of_indices(before, per_year, by_load)
    return FailureYear(
        indices=_indices(parts),
        before=_indices(parts_before),
        ens_kwh=_total(harms, per_year).unserved_kwh,
        ens_before_kwh=_total(before, per_year).unserved_kwh,
        cases=_described(cases, by_load).join([parts, parts_before.add_suffix("_before")]),
        notes=tuple(notes),
    )


def _study_all(
    system: System, series: TimeSeries, cases: Sequence[FailureCase], spans: Sequence[Span], workers: Workers
) -> list[_Studied]:
    """Every case in every span. Those of one case come in the order of the spans, however the work is spread."""
    starts = [_starts_in(system, series, span) for span in spans]
    size = len(cases) * sum(map(len, starts)) * len(system.network.points)
    is_spread = workers.has_cluster or (workers.count > 1 and size >= FEWEST_FOR_PROCESSES)
    wanted = BATCHES_A_WORKER * workers.count if is_spread else 1
    if workers.has_cluster:
        wanted = max(wanted, FEWEST_CLUSTER_BATCHES)
    per_span = min(ceil(wanted / len(spans)), len(cases))
    batches = [
        _Batch(span.steps, own_starts, {k: cases[k].contingency for k in range(first, len(cases), per_span)})
        for span, own_starts in zip(spans, starts, strict=True)
        for first in range(per_span)
    ]
    study = partial(_study_batch, system)
    found = workers.map(study, batches, LABEL, fewest=2) if is_spread else map(study, batches)
    return [each for batch in found for each in batch]


def _starts_in(system: System, series: TimeSeries, span: Span) -> list[_Start]:
    step_hours = system.spec.step_hours
    return [
        _Start(when, unit_starts(system, series, span.steps.start * step_hours + when.hour))
        for when in start_hours(span, step_hours)
    ]


def _study_batch(system: System, batch: _Batch) -> list[_Studied]:
    by_load = customers(system)
    is_whole = batch.steps == slice(0, len(system.horizon))
    with restoring(system, None if is_whole else system.horizon[batch.steps]) as restorer:
        return [
            _study_case(restorer, number, contingency, batch.starts, by_load)
            for number, contingency in progress.track(LABEL, batch.contingencies.items())
        ]


def _study_case(
    restorer: Restorer, number: int, contingency: Contingency, starts: Sequence[_Start], by_load: Floats
) -> _Studied:
    harms = []
    harms_before = []
    notes: list[str] = []
    for when, units in starts:
        before = restorer.restore(contingency, when.hour, {})
        restoration = restorer.restore(contingency, when.hour, units) if units else before
        harms.append(_harm(restoration, by_load))
        harms_before.append(_harm(before, by_load))
        notes += [*before.notes, *restoration.notes]
    chances = [start.when.chance for start in starts]
    return _Studied(
        number, _total(harms, chances), _total(harms_before, chances), tuple(dict.fromkeys(notes))
    )


def _harm(restoration: Restoration, by_load: Floats) -> _Harm:
    interrupted = by_load * restoration.is_interrupted
    return _Harm(
        float(interrupted.sum()), float(interrupted @ restoration.dark_hours), restoration.unserved_kwh
    )


def _total(harms: Sequence[_Harm], weights: Sequence[float] | None = None) -> _Harm:
    """The sum of `harms`, each times its weight."""
    weighted = list(zip(weights or [1.0] * len(harms), harms, strict=True))
    return _Harm(
        interrupted=sum(weight * harm.interrupted for weight, harm in weighted),
        customer_hours=sum(weight * harm.customer_hours for weight, harm in weighted),
        unserved_kwh=np.sum([weight * harm.unserved_kwh for weight, harm in weighted], axis=0),
    )


def _described(cases: Sequence[FailureCase], by_load: Floats) -> pd.DataFrame:
    """What fails in each case, how often and for how long, and the customers that this cuts off at first."""
    rows = []
    for contingency, per_year, elements in cases:
        loads = [load for block in contingency.cut_off for load in contingency.graph.blocks[block].loads]
        rows.append(
            {
                "elements": " ".join(elements),
                "per_year": per_year,
                "hours": contingency.hours,
                "customers": round(by_load[loads].sum()),
            }
        )
    return pd.DataFrame(rows)


def _parts_of_indices(harms: Sequence[_Harm], per_year: Sequence[float], by_load: Floats) -> pd.DataFrame:
    """What each case adds to the indices that are sums."""
    all_customers = by_load.sum() or 1.0  # with none, none is interrupted
    each_time = pd.DataFrame(
        {
            "saifi": [harm.interrupted / all_customers for harm in harms],
            "saidi_hours": [harm.customer_hours / all_customers for harm in harms],
            "ens_kwh": [harm.unserved_kwh.sum() for harm in harms],
        }
    )
    return each_time.mul(list(per_year), axis="index")


def _indices(parts: pd.DataFrame) -> dict[str, float | None]:
    saifi = float(parts["saifi"].sum())
    saidi_hours = float(parts["saidi_hours"].sum())
    return {
        "saifi": saifi,
        "saidi_hours": saidi_hours,
        "caidi_hours": saidi_hours / saifi if saifi else None,
        "ens_kwh": float(parts["ens_kwh"].sum()),
    }


def _first_notes(notes: Sequence[str]) -> list[str]:
    """Thousands of restorations may each have something to say."""
    distinct = list(dict.fromkeys(notes))
    if len(distinct) <= MOST_NOTES:
        return distinct
    return [*distinct[:MOST_NOTES], f"The year's failures gave {len(distinct) - MOST_NOTES} more such notes."]
