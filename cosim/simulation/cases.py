"""Sets of cases: the scenario's own, a long study's representative days, and random days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from cosim.devices.device import DayErrors
from cosim.scenario.case import Case, by_table, clock_of
from cosim.scenario.schema import Uncertainty
from cosim.simulation.demand_charges import rest_of_bill, with_own_charges
from cosim.simulation.policies import idle
from cosim.simulation.replay import replay, spans_of
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.tariff.rate import Rate
from cosim_controllers.arrays import Floats
from cosim_controllers.days import correlated_normal, representative

METER_SECTIONS = 12  # the clustering sees the meters summed over this many parts of the feeder


class Stream(IntEnum):
    """Of random days. No plan is tested on a day that it has seen."""

    PLANNING = 0
    TESTING = 1
    CHECKING = 2  # for a last look at a plan, which may still change it


@dataclass(frozen=True)
class Cases:
    """Cases of one length, each with a schedule of its own."""

    members: tuple[Case, ...]
    weights: tuple[float, ...]  # they sum to 1
    quantile: float | None = None  # of equally likely cases, in place of their mean offset
    # What a year's bill has beyond the members' own costs, where they are days of a longer study.
    rest_of_bill: float = 0.0
    later_year: int = 0  # if not 0, the second half of the members is the first half grown to this year

    @property
    def distinct_years(self) -> tuple[int, ...]:
        """The years of growth that the members are from."""
        return (0, self.later_year) if self.later_year else (0,)

    @property
    def member_years(self) -> list[int]:
        """Each member's year."""
        return np.repeat(self.distinct_years, len(self.members) // len(self.distinct_years)).tolist()

    def followed_by(self, later: "Cases", year: int) -> "Cases":
        """These cases and `later`, which are the same ones grown to `year`. Each year has half the weight."""
        return Cases(
            members=self.members + later.members,
            weights=tuple(weight / 2 for weight in self.weights + later.weights),
            quantile=self.quantile,
            rest_of_bill=(self.rest_of_bill + later.rest_of_bill) / 2,
            later_year=year,
        )

    def mean(self, values: Sequence[float]) -> float:
        """Of a value for each case."""
        return float(np.dot(self.weights, values))

    def offset(self, offsets: Sequence[float]) -> float:
        """The set's offset, from each case's. Of two years it is the worse one's, so that a plan holds in both."""
        years = len(self.distinct_years)
        by_year = np.reshape(offsets, (years, -1))
        if self.quantile is not None:
            return float(np.quantile(by_year, self.quantile, axis=1, method="inverted_cdf").max())
        weights = years * np.reshape(self.weights, (years, -1))
        return float(max(map(np.dot, weights, by_year)))


def own_cases(system: System) -> Cases:
    """The whole horizon, or each weighted day.

    Weighted days share an offset tolerance in proportion to their offsets in the base case. With equal shares
    an easy day would spend, to save money, the offset that a hard day cannot avoid.
    """
    spans = spans_of(system)
    days = [span.steps for span in spans]
    weights = [span.weight for span in spans]
    is_energy_only = system.spec.billing().rate == Rate()
    if len(spans) == 1 or (is_energy_only and not system.spec.search.offset_tolerance):
        return Cases(tuple(system.horizon[day] for day in days), tuple(weights))
    base = replay(system.base_case(), idle)
    cases = _days_as_cases(system, base, days, weights)
    if not system.spec.search.offset_tolerance:
        return cases
    offsets = [float(base.voltages.offset[day].sum()) for day in days]
    if not any(offsets):
        return cases
    shared = [
        replace(case, tolerance_share=offset / cases.mean(offsets))
        for case, offset in zip(cases.members, offsets, strict=True)
    ]
    return replace(cases, members=tuple(shared))


def _days_as_cases(system: System, base: TimeSeries, days: list[slice], weights: list[float]) -> Cases:
    members = with_own_charges(system.horizon, base, days, weights)
    return Cases(
        tuple(members), tuple(weights), rest_of_bill=rest_of_bill(system, base, members, days, weights)
    )


def days_of(system: System) -> list[Case]:
    """The horizon cut into days. The last may be shorter."""
    size = system.spec.day_steps
    return [system.horizon[first : first + size] for first in range(0, system.spec.steps, size)]


class Draw(NamedTuple):
    """What makes one random day. The errors are standard normal, by step."""

    sky: Floats
    demand: Floats
    rng: np.random.Generator  # for whatever else is drawn


def drawn_day(system: System, stream: Stream, number: int) -> Case:
    """A random day around the scenario's own. All plants see the same sky, and all loads the same error."""
    return day_of(system, _draw(system, stream, number))


def stratified_days(system: System, count: int) -> list[Case]:
    """Planning days that cover the errors evenly: a Latin hypercube in each step.

    Each step's errors are replaced, in their order, by the means of `count` equally likely slices of the normal
    distribution. That keeps their correlation in time, and takes most of the chance out of a mean over the days.
    """
    draws = [_draw(system, Stream.PLANNING, number) for number in range(count)]
    sky = _stratified(np.array([draw.sky for draw in draws]))
    demand = np.array([draw.demand for draw in draws])
    by_chance = np.sum(demand * sky, axis=0) / np.sum(sky**2, axis=0)  # the two errors are independent
    demand = _stratified(demand - by_chance * sky)
    return [day_of(system, Draw(sky[k], demand[k], draw.rng)) for k, draw in enumerate(draws)]


def _stratified(errors: Floats) -> Floats:
    """`errors` is (days, steps)."""
    count = len(errors)
    edges = scipy.special.ndtri(np.linspace(0, 1, count + 1))
    density = np.exp(-(edges**2) / 2) / np.sqrt(2 * np.pi)
    slice_means: Floats = -count * np.diff(density)
    return slice_means[errors.argsort(axis=0).argsort(axis=0)]


def _draw(system: System, stream: Stream, number: int) -> Draw:
    spec = system.spec
    uncertainty = spec.uncertainty or Uncertainty()
    clock = clock_of(spec)
    rng = np.random.default_rng([uncertainty.seed, int(stream), number])
    correlation = uncertainty.correlation**clock.step_hours
    sky = correlated_normal(clock.steps, correlation, rng)
    demand = correlated_normal(clock.steps, correlation, rng)
    return Draw(sky, demand, rng)


def day_of(system: System, draw: Draw) -> Case:
    """The scenario's own day with the errors of `draw`."""
    spec = system.spec
    uncertainty = spec.uncertainty or Uncertainty()
    clock = clock_of(spec)
    errors = DayErrors(draw.sky, uncertainty.pv_deviation, draw.rng)
    return replace(
        system.horizon.with_load_times(np.maximum(1 + uncertainty.load_deviation * draw.demand, 0)),
        device_kw=by_table(
            spec, lambda installed: installed.device.drawn_kw(clock, installed.number, errors)
        ),
    )


def drawn_cases(system: System, uncertainty: Uncertainty) -> Cases:
    """The random days that a plan is made on."""
    count = uncertainty.plan_draws
    days = tuple(drawn_day(system, Stream.PLANNING, number) for number in range(count))
    return Cases(days, (1 / count,) * count, uncertainty.quantile)


def _load_parts_kw(system: System) -> list[Floats]:
    """Where on the feeder the load is, by step: in each group, and in each section of the metered loads."""
    series = system.horizon.loads
    parts = [
        sum(load.kw for load in members) * series.scaled(series.group_pu[:, column])
        for column, members in enumerate(system.assignment.groups)
    ]
    metered = system.assignment.metered
    place = {bus: k for k, bus in enumerate(system.network.buses)}
    along_feeder = sorted(metered, key=lambda column: place.get(metered[column].bus, len(place)))
    for columns in np.array_split(np.array(along_feeder, int), METER_SECTIONS):
        if len(columns):
            parts.append(series.meter_kw[:, columns].sum(axis=1, dtype=float))
    return parts


def representative_cases(system: System) -> tuple[Cases, pd.DataFrame]:
    """Days that stand for a long study, and a table that says why each was picked."""
    spec = system.spec
    count = spec.steps // spec.day_steps
    series = replay(system.base_case(), idle)

    def by_day(values: np.ndarray) -> np.ndarray:
        return values[: count * spec.day_steps].reshape(count, spec.day_steps)

    lowest_pu = by_day(series.voltages.lowest_pu).min(axis=1)
    highest_pu = by_day(series.voltages.highest_pu).max(axis=1)
    reasons = {int(lowest_pu.argmin()): "lowest voltage"}
    highest_day = int(highest_pu.argmax())
    reasons[highest_day] = "lowest and highest voltage" if highest_day in reasons else "highest voltage"
    if series.case.peaks:
        reasons.setdefault(int(by_day(series.import_kw).max(axis=1).argmax()), "highest import")
    if any(unit.is_optional for unit in spec.storage):  # buying nothing must be seen to fail, if it does
        for day, reason in _days_beyond_limits(system, series):
            if day < count:
                reasons.setdefault(day, reason)
    profiles = [
        series.load_kw,
        series.pv_kw,
        series.case.price,
        series.voltages.lowest_pu,
        series.voltages.highest_pu,
    ]
    features = np.hstack([values / (values.std() or 1) for values in map(by_day, profiles)])
    if parts := [by_day(kw) for kw in _load_parts_kw(system)]:  # together they weigh as one profile
        spread = np.sqrt(sum(part.var() for part in parts))
        features = np.hstack([features, np.hstack(parts) / (spread or 1)])
    picked, stands_for = representative(features, list(reasons), spec.days.representative)
    table = pd.DataFrame(
        {
            "day": picked + 1,
            "stands_for_days": stands_for,
            "reason": [reasons.get(day, "typical") for day in picked],
            "v_min_pu": lowest_pu[picked],
            "v_max_pu": highest_pu[picked],
        }
    )
    return picked_cases(system, table, series), table


def _days_beyond_limits(system: System, base: TimeSeries) -> Iterator[tuple[int, str]]:
    """The worst day, from 0, for each limit of [limits] that the `base` case passes, with the reason."""
    spec = system.spec
    if spec.limits.overloads and base.max_loading.max() > 1:
        yield int(base.max_loading.argmax()) // spec.day_steps, "highest loading"
    if spec.limits.export_kw is not None and -base.import_kw.min() > spec.limits.export_kw:
        yield int(base.import_kw.argmin()) // spec.day_steps, "highest export"


def picked_cases(system: System, picked: pd.DataFrame, base: TimeSeries | None = None) -> Cases:
    """The days of `picked`, a table from `representative_cases`. `base` is the system's base case, if it is at hand."""
    spec = system.spec
    days = [slice((day - 1) * spec.day_steps, day * spec.day_steps) for day in picked["day"].tolist()]
    weights = picked["stands_for_days"] / (spec.steps // spec.day_steps)
    cases = _days_as_cases(system, base or replay(system.base_case(), idle), days, weights.tolist())
    members = tuple(replace(day, tolerance_share=spec.day_steps / spec.steps) for day in cases.members)
    return replace(cases, members=members)
