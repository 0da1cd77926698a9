"""`plan`: both layers. Chooses the buses and sizes that the scenario leaves open."""

from dataclasses import replace
from pathlib import Path

from cosim import progress
from cosim.studies.alternatives import Alternatives
from cosim.studies.checkpoint import Checkpoint, fingerprint
from cosim.studies.conclude import Findings
from cosim.studies.dispatch import best_option, finish
from cosim.studies.grid import Grid, settings_of
from cosim.studies.long_sizing import grow_to_hold
from cosim.studies.plan_bound import bound_sitings
from cosim.studies.planning_days import planning_days, tolerance_shares
from cosim.studies.sitings import Sitings, Tally
from cosim.studies.sizing import size_to_edge
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study
from cosim.studies.switches import switch_options
from cosim.studies.workers import Workers
from cosim_controllers.siting import Planner, Score, Siting


def plan(
    study: Study, folder: Path, workers: Workers, checkpoint: Path | None = None, resume: bool = False
) -> None:
    findings = Findings("plan")
    if not study.spec.storage:
        raise study.fail("there is no [[storage]] to plan. Add a unit, or use `cosim simulate`.")
    saved = Checkpoint(checkpoint, fingerprint(study)) if checkpoint else None
    known = saved.load() if saved and resume and saved.path.exists() else None
    options = switch_options(study, workers, findings)
    days, picked = planning_days(options[0])
    share = len(days[0][0]) / study.spec.steps if study.is_rolling else 1.0
    shares = tolerance_shares(options[0]) if study.spec.days.weights else [share] * len(days)
    grids = [Grid(options[0], day, share=own) for (day, _), own in zip(days, shares, strict=True)]
    for grid in grids:
        grid.model = grid.measure(workers.threads)
    sitings = Sitings(options[0], grids, [own for _, own in days], settings_of(study))
    tally = Tally(solves=sum(grid.solves for grid in grids))
    planner = _planner(sitings, workers, tally, saved, share)
    planner.known = known or planner.known
    found = Alternatives(sitings, planner, workers, tally)
    winner = _search(found, saved, findings)

    chosen = [option.but(storage=sitings.units(winner)) for option in options]
    findings.tables |= found.tables(winner)
    findings.extra["at_upper_limit"] = sitings.at_upper_limit(winner)
    findings.search["sitings"] = len(planner.scores["quick"])
    findings.evaluations += tally.evaluations
    findings.solves += tally.solves
    if picked is not None and findings.finished:
        findings.tables["days"] = picked.assign(voltage_offset=[day.offset for day in found.replays[winner]])
        figures = found.figures(winner)
        costs = {key: figures[key] for key in ("cost_total", "cost_weighted")}
        findings.extra["estimate"] = {"voltage_offset": figures["voltage_offset"] / share, **costs}
    planned = [replace(day, evaluations=0, solves=0) for day in found.replays[winner]]  # already counted
    final, solved = _final_dispatch(chosen, planned, findings, workers)
    if study.spec.search.optimizer == "exact" and findings.finished:
        on_planning_days = solved and not study.spec.uncertainty
        bound_sitings(
            sitings, planner, found.score(winner, solved if on_planning_days else None).offset, findings
        )
    finish(final, solved, folder, findings, workers)


def _planner(
    sitings: Sitings, workers: Workers, tally: Tally, saved: Checkpoint | None, share: float
) -> Planner:
    def on_progress(label: str, done: int, total: int) -> None:
        if saved and saved.is_due():
            saved.save(planner.known)
        progress.report(label, done, total)

    settings = sitings.settings
    fast = settings.evaluator == "fast"

    def quick(batch: list[Siting]) -> list[Score]:
        scores = workers.threads(sitings.quick, batch) if fast else workers.map(sitings.in_opendss, batch)
        return [tally.take(score) for score in scores]

    def careful(batch: list[Siting]) -> list[Score]:
        return [tally.take(score) for score in workers.threads(sitings.careful, batch)]

    planner = Planner(
        sitings.counts,
        quick=quick,
        careful=careful if fast and settings.polish else None,
        allowed=sitings.allowed,
        given=sitings.given(),
        settings=settings,
        tolerance=sitings.study.spec.search.offset_tolerance * share,
        cost_scale=sitings.cost_scale,
        on_progress=on_progress,
    )
    return planner


def _search(found: Alternatives, saved: Checkpoint | None, findings: Findings) -> Siting:
    """Search, replay and size, and give the plan to report. After Ctrl-C, replay only the best so far."""
    planner = found.planner
    try:
        try:
            planner.search()
        finally:
            if saved:
                saved.save(planner.known)
        found.replay_leaders()
        return _sized(found, findings) if planner.settings.polish else found.ranked()[0]
    except KeyboardInterrupt:
        planner.scores = planner.known
        if not planner.leaders(1):
            raise
        findings.finished = False
        findings.notes.append(
            "The search was interrupted. This is its best plan so far; --resume continues it."
        )
        if not found.replays:
            found.replay(planner.leaders(1), thorough=False)
        return found.ranked()[0]


def _sized(found: Alternatives, findings: Findings) -> Siting:
    findings.notes += size_to_edge(found)
    winner = found.ranked()[0]
    if found.sitings.study.is_rolling:
        winner, notes = grow_to_hold(found, winner)
        findings.notes += notes
    return winner


def _final_dispatch(
    options: list[Study], planned: list[Solved], findings: Findings, workers: Workers
) -> tuple[Study, list[Solved] | None]:
    """The study to report, and its schedules; None where they are to be found day by day."""
    study, spec = options[0], options[0].spec
    finished = findings.finished
    other_days = study.is_rolling or spec.uncertainty is not None
    if other_days and not finished:  # a quick look at the first day
        study = study.within(study.timeline[: spec.day_steps])
        return study, [
            solve(Grid(study, study.timeline), spec.storage, replace(settings_of(study), effort=0))
        ]
    if study.is_rolling:
        return study, None
    if other_days:
        return best_option(options, workers)
    if not finished or (len(options) == 1 and spec.search.optimizer != "exact"):
        return study, planned
    option, solved = best_option(options, workers)
    # A plan sized to the edge has few schedules that hold, and a search from the start may find none of them.
    if _offset(study, planned) <= spec.search.offset_tolerance < _offset(option, solved):
        findings.evaluations += sum(day.evaluations for day in solved)
        findings.solves += sum(day.solves for day in solved)
        return study, planned
    return option, solved


def _offset(study: Study, solved: list[Solved]) -> float:
    return sum(share * day.offset for (_, share), day in zip(study.spans, solved, strict=True))
