"""What a study's choice is worth over the years: its cash flow, when to buy it, and how long it holds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim import progress
from cosim.errors import SolveError
from cosim.finance.cash_flow import Running, break_even_per_kwh, cash_flow, measures, net_present_value
from cosim.finance.returns import rates_of_return
from cosim.scenario.schema import Spec
from cosim.simulation.metrics import ageing_of, lives_of
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.simulation.yearly_cost import bought
from cosim.studies.later_years import NOT_SOLVED, DoingNothing, InYear, Rerun, first_failing_year, measured

if TYPE_CHECKING:
    from cosim.optimisation.outages.lost_load import Avoided

# A faster yearly rise seldom lasts for a whole horizon.
LIKELY_RISE = 0.1
LIKELY_PV_RISE = 0.25
YEAR_COLUMNS = (
    "holds",
    "converged",
    "voltage_offset",
    "steps_out_of_band",
    "v_min_pu",
    "v_max_pu",
    "max_loading",
)
NOTABLE_LOAD = 1e-3  # of the loads' energy: well above the solver's tolerance
NO_CASH_FLOW = "There is no cash flow, since OpenDSS does not converge with nothing done."
NOTHING_BOUGHT = "Nothing is bought, so there is no value of lost load at which it breaks even."
NOTHING_AVOIDED = "What is bought avoids no lost load, so no value of lost load changes what it is worth."
PAYS_WITHOUT = "What is bought pays even if lost load is worth nothing."


@dataclass
class Appraisal:
    """Its parts of a result."""

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    break_even_per_kwh: float | None = None  # the value of lost load at which the NPV is 0
    break_even_note: str | None = None  # why that is None or 0


def appraise(
    system: System,
    series: TimeSeries,
    nothing: DoingNothing,
    rerun: Rerun | None,
    avoided: Mapping[int, "Avoided"] | None = None,
    meets_share: bool = True,
) -> Appraisal:
    """The cash flow if `system` has storage or works, and with growth the later years.

    Args:
        series: Today's replay of `system`.
        rerun: Gives its later years. None if there are none to be had: today's savings then stay.
        avoided: The lost load, by the years of growth behind it. None if no outages were studied.
        meets_share: False if it fails today's test of a `hold_share`.
    """
    spec = system.spec
    appraisal = Appraisal()
    today = measured(system, series)
    years = {0: today._replace(holds=today.holds and meets_share)}
    needed_year: int | None = 0
    if spec.has_growth:
        if rerun:
            last = appraisal.summary["holds_until_year"] = _replay_years(spec, rerun, years)
            if last is not None and (failure := years.get(last + 1, NOT_SOLVED).failure):
                appraisal.summary["later_failure"] = {**failure, "year": last + 1}
        needed_year = first_failing_year(lambda year: nothing.in_year(year).holds, _years_to_try(spec))
        appraisal.summary["needed_in_year"] = needed_year
    savings = _savings(years, nothing)
    if spec.has_growth:
        appraisal.tables["years"] = _years_table(years, nothing, savings)
        appraisal.notes += _growth_notes(spec, years, savings) if rerun else []
    if spec.storage:
        appraisal.summary["ageing"] = _ageing_records(spec, series)
    assets = bought(spec, lives_of(spec, series))
    if not assets:
        appraisal.break_even_note = NOTHING_BOUGHT
        return appraisal
    if 0 not in savings:
        appraisal.summary["finance"] = None
        appraisal.notes.append(NO_CASH_FLOW)
        appraisal.break_even_note = NO_CASH_FLOW
        return appraisal

    rate = spec.costs.interest_rate
    is_needed = needed_year is not None and needed_year <= spec.costs.years
    latest = needed_year if needed_year and is_needed else 0
    lost_load = {year: each.value for year, each in avoided.items()} if avoided else None
    flows = {year: cash_flow(assets, savings, spec.costs, year, lost_load) for year in (latest, 0)}
    if avoided:
        appraisal.break_even_per_kwh, appraisal.break_even_note = _break_even(spec, flows, avoided)
    buy_year = max(flows, key=lambda year: net_present_value(flows[year], rate))
    table = flows[buy_year]
    appraisal.tables["cash_flow"] = table
    appraisal.summary["finance"] = measures(table, rate, buy_year)
    appraisal.notes += _return_notes(table)
    if share := _share_from_less_load(series, nothing.series(0)):
        appraisal.summary["saves_by_less_load"] = True
        appraisal.notes.append(
            f"The loads draw {100 * share:.2g} % less energy, since their voltage is lower. That is most of the energy "
            "saved. It rests on the scripts' load models, and it is energy that is not sold either."
        )
    if spec.has_growth:
        appraisal.summary["buy_year"] = (
            buy_year if is_needed or appraisal.summary["finance"]["npv"] > 0 else None
        )
    return appraisal


def _break_even(
    spec: Spec, flows: Mapping[int, pd.DataFrame], avoided: Mapping[int, "Avoided"]
) -> tuple[float | None, str | None]:
    """The least value of lost load at which one of `flows`, by their years of purchase, pays; and any note on it."""
    kwh = {year: each.kwh for year, each in avoided.items()}
    values = [break_even_per_kwh(table, kwh, spec.costs, buy_year) for buy_year, table in flows.items()]
    least = min((value for value in values if value is not None), default=None)
    if least is None:
        return None, NOTHING_AVOIDED
    return least, PAYS_WITHOUT if least == 0 else None


def _share_from_less_load(series: TimeSeries, before: TimeSeries) -> float:
    """The share by which the loads' energy falls, if that is most of the fall in the import; else 0."""
    less_load = float(series.weight @ (before.load_kw - series.load_kw))
    less_import = float(series.weight @ (before.import_kw - series.import_kw))
    load = float(series.weight @ before.load_kw)
    if min(less_import, load) <= 0 or less_load < max(less_import / 2, NOTABLE_LOAD * load):
        return 0.0
    return less_load / load


def input_notes(spec: Spec) -> Iterator[str]:
    """On rises that look too fast, and on units that run with less than their rated energy."""
    costs = spec.costs
    rises = {
        "costs.escalation": (costs.escalation, LIKELY_RISE),
        "costs.equipment_escalation": (costs.equipment_escalation, LIKELY_RISE),
        "load.growth": (spec.load.growth, LIKELY_RISE),
        **{f'The growth of pv "{plant.name}"': (plant.growth, LIKELY_PV_RISE) for plant in spec.pv},
    }
    for key, (rise, likely) in rises.items():
        if abs(rise) > likely:
            yield (
                f"{key} is {100 * rise:g} % a year, which makes {(1 + rise) ** costs.years:,.3g} times today's in "
                f"{costs.years:g} years. For {rise:g} %, write {rise / 100:g}."
            )
    for unit in spec.storage:
        if unit.end_of_life_capacity < 1:
            yield (
                f'"{unit.name}" runs with {100 * unit.end_of_life_capacity:g} % of its rated kWh, as at the end of '
                "its life. Its size and price are those of a new unit."
            )


def _years_to_try(spec: Spec) -> list[int]:
    """Today, the year to which an option must hold, and the horizon."""
    return sorted({0, spec.hold_years, math.floor(spec.costs.years)})


def _replay_years(spec: Spec, rerun: Rerun, years: dict[int, InYear]) -> int | None:
    """Add to `years` those that the savings and the bisection need. Gives the last year up to which it holds."""

    def holds(year: int) -> bool:
        if year not in years:
            progress.report("Replaying later years", len(years) - 1, most)
            try:
                years[year] = rerun(year)
            except SolveError:
                years[year] = NOT_SOLVED
        return years[year].holds

    halfway = math.floor(spec.costs.years / 2)  # savings are seldom linear in the load
    tried = sorted({*_years_to_try(spec), halfway})
    most = len(tried) + tried[-1].bit_length()
    for year in tried:
        holds(year)
    failing = first_failing_year(holds, tried)
    progress.report("Replaying later years", most, most)
    if failing is None:
        return tried[-1]
    return failing - 1 if failing else None


def _savings(years: dict[int, InYear], nothing: DoingNothing) -> dict[int, Running]:
    """Of the years in which both the option and doing nothing were solved."""
    savings = {}
    for year, after in years.items():
        before = nothing.in_year(year).running
        if before and after.running:
            savings[year] = before.less(after.running)
    return savings


def _years_table(
    years: dict[int, InYear], nothing: DoingNothing, savings: dict[int, Running]
) -> pd.DataFrame:
    rows = []
    for year in sorted({*years, *nothing.years}):
        row: dict[str, Any] = {"year": year}
        for suffix, found in (("_before", nothing.years.get(year)), ("", years.get(year))):
            if found:
                cells = {"holds": found.holds, "converged": bool(found.figures), **found.figures}
                row |= {key + suffix: value for key, value in cells.items()}
        rows.append(row | {"saving": sum(savings[year]) if year in savings else np.nan})
    return pd.DataFrame(
        rows, columns=["year", *YEAR_COLUMNS, *(f"{key}_before" for key in YEAR_COLUMNS), "saving"]
    )


def _growth_notes(spec: Spec, years: dict[int, InYear], savings: dict[int, Running]) -> Iterator[str]:
    if savings and bought(spec):
        yield (
            f"The savings are those of replays after {_listed(sorted(savings))} years of growth. "
            "Between these they are interpolated."
        )
        if unscored := sorted(set(years) - set(savings)):
            yield (
                f"OpenDSS does not converge after {_listed(unscored)} years of growth, with or without what is "
                f"bought, so those years are not scored. After year {max(savings)} the savings stay as they are."
            )
    if spec.ev_station and spec.load.growth:
        yield "The scenario's EV stations do not grow."


def _listed(years: list[int]) -> str:
    *others, last = map(str, years)
    return f"{', '.join(others)} and {last}" if others else last


def _return_notes(table: pd.DataFrame) -> Iterator[str]:
    net = table["net"].to_numpy()
    rates = rates_of_return(table["year"].to_numpy(), net)
    if len(rates) > 1:
        yield (
            f"The cash flow has {len(rates)} internal rates of return: "
            f"{', '.join(f'{100 * rate:.1f} %' for rate in sorted(rates))}. "
            "The one nearest to 0 is given. Go by the net present value."
        )
    total = np.cumsum(net)
    if np.sum((total[:-1] >= 0) & (total[1:] < 0)) + (total[0] < 0) > 1:
        yield "After its payback, the sum of the cash flow falls below 0 again."


def _ageing_records(spec: Spec, series: TimeSeries) -> list[dict[str, Any]]:
    ageing = ageing_of(spec, series)
    return [
        {
            "name": unit.name,
            **ageing[unit.name]._asdict(),
            "life_years": ageing[unit.name].life_years,
            "end_of_life_kwh": unit.capacity_kwh,
            "wear_per_kwh": unit.wear_per_kwh(spec.costs),
        }
        for unit in spec.storage
    ]
