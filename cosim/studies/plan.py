"""`plan`: both layers. Chooses the buses and sizes that the scenario leaves open."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from cosim.studies import progress
from cosim.studies.alternatives import Alternatives
from cosim.studies.checkpoint import Checkpoint, fingerprint
from cosim.studies.conclude import Findings
from cosim.studies.dispatch import best_option, finish
from cosim.studies.grid import Grid, settings_of
from cosim.studies.plan_bound import bound_sitings
from cosim.studies.planning_days import planning_days
from cosim.studies.sitings import Sitings
from cosim.studies.solving import Solved, solve
from cosim.studies.study import Study
from cosim.studies.switches import switch_options
from cosim.studies.workers import Workers
from cosim_controllers.siting import Planner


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
    grids = [Grid(options[0], day, share=share) for day, _ in days]
    for grid in grids:
        grid.model = grid.measure(workers.threads)
    sitings = Sitings(options[0], grids, [own for _, own in days], settings_of(study))
    planner = _planner(sitings, workers, saved)
    planner.known = known or planner.known
    found = Alternatives(sitings, planner, workers)
    _search(found, saved, findings)

    winner = found.ranked()[0]
    chosen = [option.but(storage=sitings.units(winner)) for option in options]
    findings.tables |= found.tables()
    findings.extra["at_upper_limit"] = sitings.at_upper_limit(winner)
    _count_effort(found, findings)
    if picked is not None and findings.finished:
        findings.tables["days"] = picked.assign(voltage_offset=[day.offset for day in found.replays[winner]])
        figures = found.figures(winner)
        costs = {key: figures[key] for key in ("cost_total", "cost_weighted")}
        findings.extra["estimate"] = {"voltage_offset": figures["voltage_offset"] / share, **costs}
    final, solved = _final_dispatch(chosen, found.replays[winner], findings.finished, workers)
    if study.spec.search.optimizer == "exact" and findings.finished:
        on_planning_days = solved and not study.spec.uncertainty
        bound_sitings(
            sitings, planner, found.score(winner, solved if on_planning_days else None).offset, findings
        )
    finish(final, solved, folder, findings, workers)


def _planner(sitings: Sitings, workers: Workers, saved: Checkpoint | None) -> Planner:
    def on_progress(label: str, done: int, total: int) -> None:
        if saved and saved.is_due():
            saved.save(planner.known)
        progress.report(label, done, total)

    settings = sitings.settings
    fast = settings.evaluator == "fast"
    planner = Planner(
        sitings.counts,
        quick=partial(workers.threads, sitings.quick) if fast else partial(workers.map, sitings.in_opendss),
        careful=partial(workers.threads, sitings.careful) if fast and settings.polish else None,
        allowed=sitings.allowed,
        given=sitings.given(),
        settings=settings,
        tolerance=sitings.grids[0].goal.tolerance,
        cost_scale=sitings.cost_scale,
        on_progress=on_progress,
    )
    return planner


def _search(found: Alternatives, saved: Checkpoint | None, findings: Findings) -> None:
    """Search and replay; after Ctrl-C, replay only the best so far."""
    planner = found.planner
    try:
        try:
            planner.search()
        finally:
            if saved:
                saved.save(planner.known)
        found.replay_leaders()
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


def _count_effort(found: Alternatives, findings: Findings) -> None:
    sitings, settings, scores = found.sitings, found.sitings.settings, found.planner.scores
    steps, swarm = sum(len(grid.timeline) for grid in sitings.grids), settings.particles * settings.iterations
    counted_later = sum(day.solves for day in found.replays[found.ranked()[0]])
    findings.search["sitings"] = len(scores["quick"])
    findings.evaluations += (sum(map(len, scores.values())) + len(found.replays)) * len(sitings.grids) * swarm
    findings.solves += steps + found.solves - counted_later
    findings.solves += len(scores["quick"]) * steps * swarm * (settings.evaluator == "opendss")


def _final_dispatch(
    options: list[Study], planned: list[Solved], finished: bool, workers: Workers
) -> tuple[Study, list[Solved] | None]:
    """The study to report, and its schedules; None where they are to be found day by day."""
    study, spec = options[0], options[0].spec
    other_days = study.is_rolling or spec.uncertainty is not None
    if other_days and not finished:  # a quick look at the first day
        study = study.within(study.timeline[: spec.day_steps])
        return study, [
            solve(Grid(study, study.timeline), spec.storage, replace(settings_of(study), effort=0))
        ]
    if study.is_rolling:
        return study, None
    if other_days or (finished and (len(options) > 1 or spec.search.optimizer == "exact")):
        return best_option(options, workers)
    return study, planned
