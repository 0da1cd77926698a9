"""`plan`: both layers. Chooses the buses and sizes that the scenario leaves open."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controllers.economics import YearlyCost
from controllers.siting import MAX_ENUMERATED, Planner, Score, Siting, non_dominated
from cosim.errors import SolveError
from cosim.studies import progress
from cosim.studies.checkpoint import Checkpoint, fingerprint
from cosim.studies.conclude import Findings
from cosim.studies.dispatch import Solved, best_option, finish, solve
from cosim.studies.grid import Grid, settings_of
from cosim.studies.measures import capital, yearly_cost
from cosim.studies.planning_days import planning_days
from cosim.studies.sitings import Sitings
from cosim.studies.study import Study
from cosim.studies.switches import switch_options
from cosim.studies.workers import Workers

FINALISTS, FRONT_SIZE, RUNNERS_UP = 2, 10, 2
HEAVY_VOLTAGES = 15_000
Replays = dict[Siting, list[Solved]]


def plan(
    study: Study, folder: Path, workers: Workers, checkpoint: Path | None = None, resume: bool = False
) -> None:
    started, findings = time.perf_counter(), Findings("plan")
    if not study.spec.storage:
        raise study.fail("there is no [[storage]] to plan. Add a unit, or use `cosim simulate`.")
    saved = Checkpoint(checkpoint, fingerprint(study)) if checkpoint else None
    scores = saved.load() if saved and resume and saved.path.exists() else None
    options = switch_options(study, workers)
    study = options[0]
    days, picked = planning_days(study)
    share = len(days[0][0]) / study.spec.steps if study.is_rolling else 1.0
    grids = [Grid(study, day, share=share) for day, _ in days]
    for grid in grids:
        grid.model = grid.measure(workers.threads)
    sitings = Sitings(
        study,
        grids,
        [own for _, own in days],
        settings_of(study),
    )
    planner = _planner(sitings, workers, saved, share)
    planner.scores = scores or planner.scores
    try:
        try:
            planner.search()
        finally:
            if saved:
                saved.save(planner.all_scores())
        replays = _replay_leaders(sitings, planner, workers)
    except KeyboardInterrupt:
        planner.scores = planner.all_scores()
        if not planner.leaders(1):
            raise
        findings.extra["finished"] = False
        findings.notes.append(
            "The search was interrupted. This is its best plan so far; --resume continues it."
        )
        replays = _replay(sitings, planner.leaders(1), workers, thorough=False)
    if not replays:
        raise SolveError("OpenDSS converged on none of the plans tried. Try smaller units or other buses.")
    results = {siting: sitings.score(sitings.units(siting), solved) for siting, solved in replays.items()}
    winner = min(results, key=lambda siting: planner.key(results[siting]))
    findings.tables |= _alternatives(sitings, planner, replays, winner)
    findings.search |= _effort(sitings, planner, replays, winner)
    chosen, solved = [option.but(storage=sitings.units(winner)) for option in options], replays[winner]
    findings.extra["at_upper_limit"] = _at_upper_limit(study, winner, sitings.counts)
    study = chosen[0]
    if not findings.extra.get("finished", True):
        study, solved = _first_look(study, sitings, solved)
    elif picked is not None:
        findings.tables["days"] = picked.assign(voltage_offset=[day.offset for day in solved])
        row = _figures(sitings, winner, solved)
        findings.extra["estimate"] = {
            "voltage_offset": row["voltage_offset"] / share,
            **{key: row[key] for key in ("cost_total", "cost_weighted")},
        }
        solved = None  # type: ignore[assignment]
    elif len(chosen) > 1 or study.spec.uncertainty or study.spec.search.optimizer == "exact":
        study, solved = best_option(chosen, workers)
    if study.spec.search.optimizer == "exact" and findings.extra.get("finished", True):
        _bound_all_sitings(sitings, planner, results[winner], findings)
    finish(study, solved, folder, findings, workers, started)


def _first_look(study: Study, sitings: Sitings, solved: list[Solved]) -> tuple[Study, list[Solved]]:
    """A quick answer after Ctrl-C. A long study is cut to its first day."""
    if not study.is_rolling and not study.spec.uncertainty:
        return study, solved
    study = study.within(study.timeline[: study.spec.day_steps])
    return study, [
        solve(Grid(study, study.timeline), study.spec.storage, replace(sitings.settings, effort=0))
    ]


def _planner(sitings: Sitings, workers: Workers, saved: Checkpoint | None, share: float) -> Planner:
    def on_progress(label: str, done: int, total: int) -> None:
        if saved and saved.is_due():
            saved.save(planner.all_scores())
        progress.report(label, done, total)

    def on_threads(score: Callable[[Siting], Score], batch: list[Siting]) -> list[Score]:
        return workers.threads(score, batch)

    settings = sitings.settings
    fast = settings.evaluator == "fast"
    planner = Planner(
        sitings.counts,
        quick=partial(on_threads, sitings.quick) if fast else partial(workers.map, sitings.in_opendss),
        careful=partial(on_threads, sitings.careful) if fast and settings.polish else None,
        allowed=sitings.allowed,
        given=sitings.given(),
        settings=settings,
        tolerance=sitings.study.spec.search.offset_tolerance * share,
        cost_scale=sitings.cost_scale,
        on_progress=on_progress,
    )
    return planner


def _replay(sitings: Sitings, batch: list[Siting], workers: Workers, thorough: bool) -> Replays:
    label = "Dispatching the finalists" if thorough else "Replaying the alternatives"
    # A short replay does not repay sending the model to another process.
    heavy = (
        len(sitings.study.network.points) * sum(len(grid.timeline) for grid in sitings.grids) > HEAVY_VOLTAGES
    )
    found = workers.map(
        partial(sitings.replayed, thorough=thorough), batch, label, fewest=2 if heavy else 10**9
    )
    return {siting: solved for siting, solved in zip(batch, found, strict=True) if solved}


def _replay_leaders(sitings: Sitings, planner: Planner, workers: Workers) -> Replays:
    """The finalists, the front and the runners-up. Whichever leads in OpenDSS gets the full search."""
    finalists, front = planner.leaders(FINALISTS), planner.front()
    others = [
        front[k]
        for k in np.unique(np.linspace(0, len(front) - 1, min(len(front), FRONT_SIZE)).round().astype(int))
    ]
    for unit in range(len(sitings.candidates) if finalists else 0):
        others += planner.runners_up(finalists[0], unit, RUNNERS_UP)
    replays = _replay(sitings, finalists, workers, thorough=True)
    replays |= _replay(
        sitings, [siting for siting in dict.fromkeys(others) if siting not in finalists], workers, False
    )

    def key(siting: Siting, found: Replays) -> tuple[bool, float]:
        return planner.key(sitings.score(sitings.units(siting), found[siting]))

    leader = min(replays, key=partial(key, found=replays), default=None)
    if leader is not None and leader not in finalists:
        again = _replay(sitings, [leader], workers, thorough=True)
        if again and key(leader, again) < key(leader, replays):
            replays |= again
    return replays


def _figures(sitings: Sitings, siting: Siting, solved: list[Solved]) -> dict[str, Any]:
    """One row of the tables of alternatives."""
    units, spec = sitings.units(siting), sitings.study.spec
    by_day = [
        yearly_cost(
            spec,
            units,
            grid.timeline,
            np.ones(len(day.import_kw)),
            day.import_kw,
            day.schedule.curtail_kw.sum(axis=1),
            day.km,
        )
        for grid, day in zip(sitings.grids, solved, strict=True)
    ]
    cost = YearlyCost(*np.dot(sitings.shares, by_day))
    return {
        "voltage_offset": sitings.over_days([day.voltage_offset for day in solved]),
        "cost_total": cost.total,
        "cost_weighted": cost.weighted(spec.costs.weights),
        "capital": capital(spec, units),
        **{f"{unit.name}_{key}": getattr(unit, key) for unit in units for key in ("bus", "kw", "kwh")},
    }


def _alternatives(
    sitings: Sitings, planner: Planner, replays: Replays, winner: Siting
) -> dict[str, pd.DataFrame]:
    rows = {
        siting: {"chosen": siting == winner, **_figures(sitings, siting, days)}
        for siting, days in replays.items()
    }
    scores = {siting: Score(row["voltage_offset"], row["cost_weighted"]) for siting, row in rows.items()}
    order = sorted(scores, key=lambda siting: (siting != winner, planner.key(scores[siting])))
    front = {order[k] for k in non_dominated([scores[siting] for siting in order])}
    runners = []
    for u, unit in enumerate(sitings.study.spec.storage):
        by_bus = list({siting[3 * u]: siting for siting in reversed(order)}.values())
        for place, siting in enumerate(sorted(by_bus, key=order.index)[: RUNNERS_UP + 1], 1):
            runners.append(
                {
                    "unit": unit.name,
                    "rank": place,
                    "bus": sitings.candidates[u][siting[3 * u]],
                    **rows[siting],
                }
            )
    tradeoff = [
        {"non_dominated": siting in front, **rows[siting]} for siting in sorted(order, key=scores.__getitem__)
    ]
    return {"tradeoff": pd.DataFrame(tradeoff), "runners_up": pd.DataFrame(runners)}


def _effort(sitings: Sitings, planner: Planner, replays: Replays, winner: Siting) -> dict[str, Any]:
    settings, steps = sitings.settings, sum(len(grid.timeline) for grid in sitings.grids)
    dispatches = sum(map(len, planner.scores.values())) + len(replays)
    evaluations = dispatches * len(sitings.grids) * settings.particles * settings.iterations
    solves = steps + sum(day.solves for siting, days in replays.items() if siting != winner for day in days)
    if settings.evaluator == "opendss":
        solves += len(planner.scores["quick"]) * steps * settings.particles * settings.iterations
    return {"sitings": len(planner.scores["quick"]), "evaluations": evaluations, "opendss_solves": solves}


def _at_upper_limit(study: Study, winner: Siting, counts: list[int]) -> list[str]:
    units = enumerate(study.spec.storage)
    return [unit.name for u, unit in units if unit.kw_range and winner[3 * u + 1] == counts[3 * u + 1] - 1]


def _bound_all_sitings(sitings: Sitings, planner: Planner, best: Score, findings: Findings) -> None:
    """Bound the offset over every siting. A larger unit can do all that a smaller one can, so the largest serve."""
    search, settings = findings.search, sitings.settings
    search["lower_bound"], search["gap"], search["proven"] = 0.0, best.offset, best.offset == 0
    search["bound_meaning"] = (
        "No siting has a lower offset on the response model, corrected for that siting by OpenDSS."
    )
    if not planner.enumerated:
        findings.notes.append(
            f"There are more than {MAX_ENUMERATED:,} choices of buses, too many to enumerate, so the swarm chose. "
            "The winner's dispatch is exact, but there is no bound over sitings above 0. Narrow the candidates."
        )
        return
    every = list(planner.at_largest())
    findings.notes.append(
        f"All {len(every):,} choices of buses were tried at the largest sizes; local search set the sizes."
    )
    if best.offset == 0 or sitings.study.is_rolling or sitings.study.spec.uncertainty:
        return
    deadline, bounds = time.monotonic() + settings.time_limit, []
    for siting in progress.track("Bounding every siting", every):
        if time.monotonic() > deadline:
            findings.notes.append(
                f"Only {len(bounds):,} of them could be bounded within the time limit, so the bound over all is 0."
            )
            return
        units, left = (
            sitings.units(siting),
            replace(settings, effort=0, time_limit=deadline - time.monotonic()),
        )
        starts = sitings.on_model(units)
        proofs = [
            solve(grid, units, left, [day.course], enough=best.offset).proof
            for grid, day in zip(sitings.grids, starts, strict=True)
        ]
        bounds.append(float(np.dot(sitings.shares, [proof.offset if proof else 0 for proof in proofs])))
    search["lower_bound"] = min(*bounds, best.offset)
    search["gap"] = best.offset - search["lower_bound"]
    search["proven"] = search["gap"] <= 2e-3 * best.offset + 2e-5
