"""The studies, as functions. The command line calls these and adds nothing but printing."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from pydantic import ValidationError

from cosim.control import Controller
from cosim.errors import InputError, did_you_mean
from cosim.result import Result, temporary_result
from cosim.results.files import USUAL_FILES
from cosim.results.store import CHECKPOINT, UNFINISHED, publish, read_summary, staged
from cosim.scenario.explain import explain
from cosim.scenario.load import Scenario, load_scenario
from cosim.scenario.schema import Search
from cosim.studies.study import open_study
from cosim.studies.workers import Workers, open_workers

PathLike = str | os.PathLike[str]


class SearchOptions(TypedDict, total=False):
    """Keyword arguments of every search. All but the last two override the scenario's [search] table."""

    seed: int
    particles: int
    iterations: int
    optimizer: Literal["psogsa", "pso", "gsa", "exact"]
    evaluator: Literal["fast", "opendss"]
    polish: bool
    time_limit: float
    workers: int
    """Threads and processes on this machine. By default, one for each core."""
    scheduler: str
    """The address of a dask.distributed scheduler."""


def simulate(
    scenario: Scenario | PathLike,
    *,
    schedule: PathLike | None = None,
    controller: Controller | None = None,
    out: PathLike | None = None,
) -> Result:
    """Step through time in OpenDSS, with the storage idle, on a schedule file, or under a controller.

    What cannot be followed is cut to what can: see `result.summary["followed"]` and the table "problems".
    """
    from cosim.studies.simulate import simulate

    if schedule is not None and controller is not None:
        raise InputError("Give either a schedule or a controller, not both.")
    loaded, file = _loaded(scenario), None if schedule is None else Path(schedule)
    if file and out is not None and file.resolve() == Path(out, "schedule.csv").resolve():
        raise InputError(
            f"The result would replace {file}, the schedule that it replays. Choose another --out."
        )
    return _produce(
        loaded, out, {}, lambda folder, *_: simulate(open_study(loaded), folder, file, controller)
    )


def dispatch(
    scenario: Scenario | PathLike, *, out: PathLike | None = None, **options: Unpack[SearchOptions]
) -> Result:
    """Find the best powers and routes for the scenario's buses and sizes."""
    from cosim.studies.dispatch import dispatch

    loaded = _loaded(scenario)
    return _produce(
        loaded,
        out,
        options,
        lambda folder, workers, search: dispatch(open_study(loaded, **search), folder, workers),
    )


def plan(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    **options: Unpack[SearchOptions],
) -> Result:
    """Choose the buses and sizes that the scenario leaves open, and dispatch the winner.

    With `out`, the search keeps a checkpoint there, which `resume` continues. Ctrl-C gives the best plan so
    far, with `result.summary["finished"]` false.
    """
    from cosim.studies.plan import plan

    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    loaded, checkpoint = _loaded(scenario), None if out is None else Path(out, CHECKPOINT)

    def work(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
        plan(open_study(loaded, **search), folder, workers, checkpoint, resume)

    result = _produce(loaded, out, options, work)
    if checkpoint and result.summary["finished"]:
        checkpoint.unlink(missing_ok=True)
    return result


def hosting(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    each_bus: bool = False,
    **options: Unpack[SearchOptions],
) -> Result:
    """Find the largest PV that keeps every bus at or below its upper limit, without and with the storage."""
    from cosim.studies.hosting import hosting

    loaded = _loaded(scenario)

    def work(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
        hosting(open_study(loaded, **search), folder, workers, each_bus)

    return _produce(loaded, out, options, work)


def paper(*, out: PathLike | None = None, **options: Unpack[SearchOptions]) -> Result:
    """Plan the four scenes of Feng et al. (2024) and compare them. Each is a result in `result.folder`."""
    from cosim.studies.paper import paper

    return _produce(None, out, options, paper)


def _loaded(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def _search(options: Any) -> dict[str, Any]:
    for name in options.keys() - SearchOptions.__annotations__.keys():
        raise TypeError(
            f'Unexpected keyword argument "{name}".{did_you_mean(name, SearchOptions.__annotations__)}'
        )
    given = {
        key: value.item() if hasattr(value, "item") else value
        for key, value in options.items()
        if key in Search.model_fields
    }
    try:
        return Search.model_validate(given).model_dump(include=set(given))
    except ValidationError as error:
        raise InputError(explain(error, Search, given)) from None


def _guard_feeder(scenario: Scenario, out: Path) -> None:
    """Results stay out of the feeder's folder. A folder under it will do where the scenario lies there too."""
    home, target = scenario._script.sources[0].parent, out.resolve()
    if read_summary(target) and home == target / "feeder":  # a result's own copy of its feeder
        return
    has_scripts = any(source.parent == target for source in scenario._script.sources)
    if has_scripts or (target.is_relative_to(home) and not scenario._folder.is_relative_to(home)):
        raise InputError(
            f"{out} lies in the feeder's folder, which is never written to. Choose another --out."
        )


def _produce(
    scenario: Scenario | None,
    out: PathLike | None,
    options: Any,
    work: Callable[[Path, Workers, dict[str, Any]], None],
) -> Result:
    """Do `work` in a folder of its own, and only then put the result in its place."""
    search = _search(options)
    with open_workers(options.get("workers"), options.get("scheduler")) as workers:
        if out is None:
            result = temporary_result()
            work(result.folder, workers, search)
            return result
        from cosim.report.page import write_page

        target = Path(out)
        if scenario:
            _guard_feeder(scenario, target)
        with staged(target, USUAL_FILES) as stage:
            work(stage, workers, search)
            result, earlier = Result(stage), read_summary(target)
            write_page(result)
            if not result.summary["finished"] and earlier and earlier.get("finished"):
                target /= UNFINISHED
            publish(stage, target)
        return Result(target)
