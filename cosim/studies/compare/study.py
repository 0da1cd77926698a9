"""Runs every option, and writes them side by side."""

import shutil
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.finance.cash_flow import COLUMNS, LOST_LOAD
from cosim.results import files
from cosim.results.folder import OPTIONS_FOLDER, ResultFolder
from cosim.results.workbook import WORKBOOK, write_workbook
from cosim.scenario.outages import Reliability
from cosim.scenario.schema import Spec
from cosim.simulation.outages.checks import check_outages
from cosim.simulation.switches import check_switches
from cosim.simulation.system import System
from cosim.studies.compare.mix import best_mix
from cosim.studies.compare.option_runner import OptionRunner
from cosim.studies.compare.options import MIX, single_options
from cosim.studies.compare.sensitivity import break_even, deferred_upgrade, value_of_deferral
from cosim.studies.compare.standing import Standing, best_of, runner_up
from cosim.studies.later_years import NOT_SOLVED, DoingNothing, first_failing_year
from cosim.studies.runner import versions
from cosim.workers import Workers

EQUAL_WEIGHTS = [0.25] * 4
IF_PRESENT = ("lost_load", "reliability", "robust", "hold_share")  # copied from an option's own summary


def compare(system: System, workers: Workers, folder: Path, home: Path, resume: bool = False) -> None:
    """Write the comparison, all but its pages, into the empty `folder`.

    Args:
        home: Where its checkpoint is kept as it goes. The caller removes that.
        resume: Whether to go on from that checkpoint.
    """
    started = time.perf_counter()
    given = system.spec
    if not (given.storage or given.upgrade):
        raise system.input_error("there is nothing to compare. Add a [[storage]] or an [[upgrade]].")
    check_switches(system)
    system = system.but(
        # Only a dispatch uses these two, so storage would be credited with what they do.
        switches=None,
        reliability=_with_named_switches(given),
        pv=[plant.model_copy(update={"curtail": False}) for plant in given.pv],
        costs=given.costs.model_copy(update={"weights": EQUAL_WEIGHTS}),
        search=given.search.model_copy(update={"offset_tolerance": 0.0}),
    )
    if given.has_outages:
        check_outages(system)
    nothing = DoingNothing(system)
    year = _planning_year(nothing, given.hold_years)
    as_planned = system
    if year < given.hold_years:
        as_planned = system.but(compare=given.compare.model_copy(update={"hold_years": year}))
    runner = OptionRunner(as_planned, workers, nothing, home, resume)
    options = single_options(as_planned)
    searches = runner.run(options, "Comparing the options")
    notes = list(_setting_notes(given))
    if year < given.hold_years:
        notes.append(
            f"With nothing done, OpenDSS does not converge after {year + 1} years of growth. So the options are "
            f"chosen for year {year}, and then held to the {given.hold_years} years that are asked for. "
            "Lower compare.hold_years, or the growth."
        )
    standings = []
    for option, searched in zip(options, searches, strict=True):
        if searched.error:
            notes.append(f'The option "{option.name}" is left out. {searched.error}')
        else:
            standings.append(Standing(option, ResultFolder(runner.folder_of(option)), system.spec))
    mix = best_mix(system, runner, standings, searches)
    standings.append(replace(mix, option=replace(mix.option, name=MIX, folder=MIX)))

    for standing in standings:
        shutil.copytree(standing.result.folder, folder / OPTIONS_FOLDER / standing.option.folder)
    best = best_of(standings)
    rows = _rows(standings)
    files.write_table(folder / "options.csv", _options_table(rows))
    files.write_table(folder / "cash_flows.csv", _cash_flows(standings))
    if best.holds and "cash_flow" in best.result.tables:
        shutil.copyfile(best.result.folder / "cash_flow.csv", folder / "cash_flow.csv")
    files.write_scenario(folder, given, system.network.script)
    summary = {
        "study": "compare",
        "name": Path(system.label).stem,
        "finished": True,
        "followed": all(standing.summary["followed"] for standing in standings),
        "currency": given.tariff.currency,
        **_verdict(best, standings),
        "options": [row | _beyond_the_table(standing) for row, standing in zip(rows, standings, strict=True)],
        "search": {**system.spec.search.model_dump(), "seconds": time.perf_counter() - started},
        "notes": list(dict.fromkeys([*notes, *standings[0].summary["notes"], *best.summary["notes"]])),
        "versions": versions(),
    }
    files.write_summary(folder, summary, also=[WORKBOOK])
    write_workbook(folder)


def _with_named_switches(spec: Spec) -> Reliability | None:
    """The lines of [switches] still part the load blocks in an outage, though no dispatch may operate them."""
    if not (spec.has_outages and spec.switches):
        return spec.reliability
    reliability = spec.reliability or Reliability(switching_minutes=0)
    return reliability.model_copy(update={"switches": [*reliability.switches, *spec.switches.lines]})


def _planning_year(nothing: DoingNothing, hold_years: int) -> int:
    """`hold_years`, or the last year before it in which doing nothing has a power flow for a search to start from."""

    def converges(year: int) -> bool:
        return not year or nothing.in_year(year) is not NOT_SOLVED

    failing = first_failing_year(converges, [0, hold_years])
    return failing - 1 if failing else hold_years


def _setting_notes(spec: Spec) -> Iterator[str]:
    if spec.costs.weights != EQUAL_WEIGHTS:
        yield "costs.weights is not used: in a net present value, all money counts alike."
    if spec.search.offset_tolerance:
        yield "search.offset_tolerance is not used: an option holds only with no step out of band."
    if spec.switches:
        yield (
            "[switches] is not used: every option has its lines open or closed as the feeder's scripts set them. "
            "`cosim dispatch` shows what switching alone can do."
        )
    if any(plant.curtail for plant in spec.pv):
        yield (
            "A plant's curtail = true is not used: curtailment is an option of its own, and is tried only as an "
            '[[upgrade]] with kind = "curtail".'
        )


def _verdict(best: Standing, standings: Sequence[Standing]) -> dict[str, Any]:
    second = runner_up(best, standings)
    upgrade = deferred_upgrade(standings)
    return {
        "recommended": best.option.name if best.holds else None,
        "runner_up": second and second.option.name,
        "closest": None if best.holds else best.option.name,
        "hold_years": best.spec.hold_years,
        "finance": best.finance if best.holds else None,
        "break_even": break_even(standings),
        "deferred_upgrade": upgrade and upgrade.option.name,
        **({"lost_load": best.summary["lost_load"]} if best.spec.has_outages else {}),
        **({"hold_share": best.summary["hold_share"]} if best.spec.hold_share else {}),
    }


def _rows(standings: Sequence[Standing]) -> list[dict[str, Any]]:
    """Of `options.csv`. The first standing is that of doing nothing."""
    upgrade = deferred_upgrade(standings)
    return [
        {
            "option": standing.option.name,
            "holds": standing.holds,
            **{key: standing.summary[key] for key in ("voltage_offset", "steps_out_of_band", "max_loading")},
            "capital": standing.capital,
            "npv": standing.npv,
            "payback_years": standing.finance["payback_years"],
            "buy_year": standing.buy_year,
            "holds_until_year": standing.holds_until_year,
            "what": standing.what,
            "deferral_value": value_of_deferral(standing, upgrade, nothing=standings[0]),
            **({"share_held": standing.summary["hold_share"]["found"]} if standing.spec.hold_share else {}),
        }
        for standing in standings
    ]


def _options_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """A column that is all None would be written as text."""
    numbers = ("max_loading", "payback_years", "buy_year", "holds_until_year", "deferral_value")
    return pd.DataFrame(rows).astype(dict.fromkeys(numbers, float))


def _beyond_the_table(standing: Standing) -> dict[str, Any]:
    return {
        "folder": standing.option.folder,
        "has_storage": standing.has_storage,
        "failure": standing.failure,
        **{key: standing.summary[key] for key in IF_PRESENT if key in standing.summary},
    }


def _cash_flows(standings: Sequence[Standing]) -> pd.DataFrame:
    lost_load = [LOST_LOAD] if standings[0].spec.has_outages else []
    columns = ["option", "year", *COLUMNS, *lost_load, "net"]
    tables = [
        standing.result.table("cash_flow").assign(option=standing.option.name)[columns]
        for standing in standings
        if "cash_flow" in standing.result.tables
    ]
    return pd.concat(tables) if tables else pd.DataFrame(columns=columns)
