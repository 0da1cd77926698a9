"""Runs a study: asks it for a policy, replays that, compares it with the base case, and writes the files.

`simulate` comes through here too, so whatever needs a solver is imported only where it is used.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim import progress
from cosim.errors import SolveError
from cosim.io.tables.schedule import ScheduleTable
from cosim.opendss.versions import versions
from cosim.results import files
from cosim.scenario.dates import dates_of
from cosim.simulation import feeder_notes, verdict
from cosim.simulation.controlled import Controlled
from cosim.simulation.demand_charges import at_base_tiers
from cosim.simulation.metrics import bill_of, figures_of
from cosim.simulation.policies import Policy, idle
from cosim.simulation.replay import replay
from cosim.simulation.system import System
from cosim.simulation.time_series import TimeSeries
from cosim.simulation.upgrading import spec_as_built
from cosim.simulation.yearly_cost import capital, default_price_notes
from cosim.studies import appraisal, later_years, tables
from cosim.studies.findings import Findings
from cosim.studies.inputs import inputs_as_read
from cosim.studies.later_years import DoingNothing
from cosim.workers import Workers
from cosim_controllers import effort

if TYPE_CHECKING:
    from cosim.optimisation.outages.lost_load import Avoided

NO_POWER_KW = 1e-6
NOT_DISPATCHED_AGAIN = (
    "A given schedule or controller cannot be dispatched again for later years. Every year has today's savings, "
    "and how long it holds under growth is not known. `cosim dispatch` finds both."
)
NOT_FINISHED = "The search was interrupted, so no later year is dispatched: every year has today's savings."
ON_REPRESENTATIVE_DAYS = (
    "Later years are dispatched on representative days, and on the days that are the hardest with nothing done. "
    "Their savings are today's, from the whole study, plus the change on the representative days."
)
STUDIES_OF_OUTAGES = ("outage", "plan")
NO_OUTAGES = (
    "The scenario's outages are not studied here, and no lost load is counted. `cosim outage`, `plan` and `compare` "
    "study them."
)
OUTAGES_NOT_FINISHED = "The search was interrupted, so no outage is restored, and no lost load is counted."
SHARE_NOT_TESTED = (
    "uncertainty.hold_share is not tested for a controller, a hosting capacity or an interrupted search."
)
AUTOTRANSFORMERS_NOT_COUNTED = "The taps of an AutoTrans are not counted or priced among the tap operations."
NO_REPRESENTATIVE_DAYS = "Later years have no representative days, and every year has today's savings."


def _nothing_more(figures: dict[str, Any]) -> Findings:
    return Findings()


@dataclass(frozen=True)
class Outcome:
    """What a study has found."""

    system: System  # with every choice made
    policy: Policy = idle
    findings: Findings = field(default_factory=Findings)
    finished: bool = True
    # Gets the final replay's figures, and adds more.
    review: Callable[[dict[str, Any]], Findings] = _nothing_more
    schedules: Sequence[ScheduleTable] = ()  # those that `policy` follows, if a dispatch has found them
    # Gives the replay with every control at 0, where the review needs that anyway. It may raise `SolveError`.
    left_idle: Callable[[], TimeSeries] | None = None


Study = Callable[[System, Workers], Outcome]


def run_study(
    name: str,
    study: Study,
    system: System,
    workers: Workers,
    folder: Path,
    nothing: DoingNothing | None = None,
    with_outages: bool = False,
) -> None:
    """Write the result of `study`, all but its page, into the empty `folder`.

    Args:
        name: The command's.
        nothing: Doing nothing on this feeder, if other studies share its replays.
        with_outages: Whether the scenario's outages are studied, even if this command alone would not.
    """
    started = time.perf_counter()
    with_outages = system.spec.has_outages and (with_outages or name in STUDIES_OF_OUTAGES)
    if with_outages:
        from cosim.simulation.outages.checks import check_outages

        check_outages(system)
    progress.announce(_input_notes(system))
    with effort.counting() as work:
        outcome = study(at_base_tiers(system), workers)
        series = replay(outcome.system, outcome.policy, folder)
    system = outcome.system
    figures = figures_of(system.spec, series)
    findings = Findings(search={"optimizer": None, "evaluator": "opendss", "seed": None})
    findings |= Findings(tables={"bills": bill_of(system.spec, series).months})
    findings |= outcome.findings
    findings |= outcome.review(figures)
    findings |= _share_findings(outcome, workers)
    counts = {kind: work[kind] for kind in (effort.EVALUATIONS, effort.SOLVES)}
    findings |= Findings(search={**counts, "seconds": time.perf_counter() - started})
    nothing = nothing or DoingNothing(system, _as_doing_nothing(outcome, series))
    findings |= _base_case_findings(system, nothing)
    findings |= _operation_findings(system, series, nothing.series(0) if findings.summary["before"] else None)
    avoided = None
    if with_outages and outcome.finished:
        from cosim.studies.outages.ride_through import ride_through_findings
        from cosim.studies.outages.worth import outage_findings

        restored, avoided = outage_findings(
            system, series, workers, folder, nothing, findings.summary["before"]
        )
        findings |= restored
        if name == "outage":
            findings |= ride_through_findings(system, series)
    elif system.spec.has_outages:
        findings |= Findings(notes=[OUTAGES_NOT_FINISHED if with_outages else NO_OUTAGES])
    if "hosting" not in findings.summary:  # its PV is of a size that nobody has asked for
        findings |= _money_findings(outcome, series, nothing, workers, findings.summary, avoided)
    inputs = inputs_as_read(system.inputs, series.hours)
    findings |= Findings({"inputs": inputs.records}, tables=inputs.tables)

    dates = dates_of(system.spec.time)
    for table_name, table in {**tables.replay_tables(system, series), **findings.tables}.items():
        files.write_table(folder / f"{table_name}.csv", dates.added_to(table) if dates else table)
    files.write_scenario(folder, spec_as_built(system), system.network.script)
    files.write_json(folder / "network.json", tables.network_data(system))
    files.write_summary(folder, _summary(name, outcome, series, figures, findings))


def _input_notes(system: System) -> list[str]:
    """Those on the scenario's files and its tariff, which need no study."""
    spec = system.spec
    return [
        *system.input_notes,
        *spec.billing().notes,
        *default_price_notes(spec),
        *appraisal.input_notes(spec),
    ]


def _share_findings(outcome: Outcome, workers: Workers) -> Findings:
    """The test of a `hold_share` on fresh days."""
    if not outcome.system.spec.hold_share:
        return Findings()
    if (
        not outcome.finished
        or "hosting" in outcome.findings.summary
        or isinstance(outcome.policy, Controlled)
    ):
        return Findings(notes=[SHARE_NOT_TESTED])
    from cosim.optimisation.robust.shares import share_on_fresh_days

    return Findings({"hold_share": share_on_fresh_days(outcome.system, outcome.policy, workers)})


def _as_doing_nothing(outcome: Outcome, series: TimeSeries) -> TimeSeries | None:
    """A replay of the study's in which the feeder is as it is today: the final one, `series`, or the idle one."""
    spec = outcome.system.spec
    if spec.works or spec.switches:
        return None
    if not _has_acted(series):
        return series
    try:
        left_idle = outcome.left_idle() if outcome.left_idle else None
    except SolveError:
        return None
    return None if left_idle is None or _has_acted(left_idle) else left_idle


def _has_acted(series: TimeSeries) -> bool:
    powers = np.abs([series.delivered.kw, series.delivered.kvar])
    return bool(series.departures or np.any(powers > NO_POWER_KW))


def _money_findings(
    outcome: Outcome,
    series: TimeSeries,
    nothing: DoingNothing,
    workers: Workers,
    summary: Mapping[str, Any],
    avoided: Mapping[int, "Avoided"] | None,
) -> Findings:
    """Where lost load is `avoided`, the `lost_load` of the `summary` so far gains its break-even value."""
    system = outcome.system
    spec = system.spec
    if not (spec.storage or spec.works or spec.has_growth or avoided):
        return Findings()
    rerun, notes = _rerun_of(outcome, series, nothing, workers) if spec.has_growth else (None, [])
    meets_share = summary["hold_share"]["met"] if "hold_share" in summary else True
    found = appraisal.appraise(system, series, nothing, rerun, avoided, meets_share)
    if avoided:
        found.summary["lost_load"] = summary["lost_load"] | {
            "break_even_per_kwh": found.break_even_per_kwh,
            "break_even_note": found.break_even_note,
        }
    return Findings(found.summary, tables=found.tables, notes=[*found.notes, *notes])


def _rerun_of(
    outcome: Outcome, series: TimeSeries, nothing: DoingNothing, workers: Workers
) -> tuple[later_years.Rerun | None, list[str]]:
    """How the outcome is run in later years, if it can be, and the notes on that."""
    system = outcome.system
    spec = system.spec
    if not outcome.finished:
        return None, [NOT_FINISHED]
    has_controls = bool(spec.storage) or any(plant.curtail for plant in spec.pv)
    if outcome.policy is idle or not has_controls:
        is_nothing = not (spec.storage or spec.works or spec.switches)
        return nothing.in_year if is_nothing else partial(later_years.left_idle, system), []
    if outcome.schedules:
        return partial(later_years.dispatched_again, system, outcome.schedules, workers), []
    from cosim.optimisation.rolling import RollingHorizon

    if not isinstance(outcome.policy, RollingHorizon):
        return None, [NOT_DISPATCHED_AGAIN]
    try:
        days = later_years.OnRepresentativeDays(
            system, later_years.measured(system, series), nothing, workers
        )
    except SolveError as error:
        return None, [f"{NO_REPRESENTATIVE_DAYS} {error}"]
    return days, [ON_REPRESENTATIVE_DAYS]


def _base_case_findings(system: System, nothing: DoingNothing) -> Findings:
    """The figures with nothing bought, no control acting and the switches as built; None if that is the study."""
    spec = system.spec
    left_out = [installed.device.left_out_as for installed in spec.scheduled]
    if spec.switches:
        left_out.insert(len(spec.storage), "switching")
    if spec.works:
        left_out.append("upgrades")
    left_out = list(dict.fromkeys(filter(None, left_out)))
    if not left_out:
        return Findings({"before": None})
    base_case = nothing.system
    try:
        series = nothing.series(0)
    except SolveError as error:
        return Findings({"before": None}, notes=[f"There is no comparison with the feeder as it is. {error}"])
    summary = {
        "before": figures_of(base_case.spec, series) | _verdict(base_case, series),
        "before_without": left_out,
    }
    before = {
        "steps_before": tables.steps_table(series),
        "bills_before": bill_of(base_case.spec, series).months,
    }
    return Findings(summary, tables=before)


def _operation_findings(system: System, series: TimeSeries, before: TimeSeries | None) -> Findings:
    """The operations of each regulator and capacitor. `before` is the base case, where there is one."""
    notes = (
        [AUTOTRANSFORMERS_NOT_COUNTED] if {"autotrans", "regcontrol"} <= system.network.counts.keys() else []
    )
    if not (series.operations or (before and before.operations)):
        return Findings(notes=notes)
    return Findings(tables={"operations": tables.operations_table(series, before)}, notes=notes)


def _verdict(system: System, series: TimeSeries) -> dict[str, Any]:
    return {"holds": verdict.holds(system.spec, series), "failure": verdict.failure(system, series)}


def _summary(
    name: str, outcome: Outcome, series: TimeSeries, figures: dict[str, Any], findings: Findings
) -> dict[str, Any]:
    system = outcome.system
    spec = system.spec
    scope = feeder_notes.scope(system)
    notes = [
        *scope,
        *_input_notes(system),
        *feeder_notes.on_shapes(system),
        *feeder_notes.on_protection(system, series),
        *findings.notes,
        *series.notes,
        *system.network.notes,
    ]
    return {
        "study": name,
        "name": Path(system.label).stem,
        "finished": outcome.finished,
        "followed": not series.violations,
        "currency": spec.tariff.currency,
        "steps": spec.steps,
        "step_minutes": spec.time.step_minutes,
        **figures,
        **_verdict(system, series),
        "capital": capital(spec),
        **({"upgrades": [work.as_summary() for work in spec.works]} if spec.works else {}),
        "storage": [
            {"name": unit.name, "bus": unit.bus, "kw": unit.kw, "kwh": unit.kwh, "mobile": unit.mobile}
            | unit.stops_in_summary()
            for unit in spec.storage
        ],
        "search": dict(findings.search),
        **findings.summary,
        **({"scope": " ".join(scope)} if scope else {}),
        "notes": list(dict.fromkeys(notes)),
        "versions": versions(),
    }
