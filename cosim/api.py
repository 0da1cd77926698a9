"""The studies, as functions. The command line calls these and adds nothing but printing."""

import os
import tempfile
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from pydantic import ValidationError

from cosim.control import Controller
from cosim.errors import InputError, did_you_mean
from cosim.result import Result, temporary_result
from cosim.results.files import OUTAGE_FILES, USUAL_FILES
from cosim.results.store import CHECKPOINT, DAYS_CHECKPOINT, UNFINISHED, publish, read_summary, staged
from cosim.scenario.explain import explain
from cosim.scenario.load import Scenario, load_scenario
from cosim.scenario.schema import Search
from cosim.simulation.system import open_system
from cosim.studies.runner import Study, run_study
from cosim.workers import Workers, open_workers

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

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        schedule: The path of a table with `hour`, `unit` and `kw`, and perhaps `bus` and `kvar`.
        controller: Gets an `Observation` in each step, and returns an `Action` or kW by unit name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.

    Returns:
        What OpenDSS gave: voltages in pu, powers in kW, and costs in the tariff's currency a year.
    """
    from cosim.studies.simulate import simulate

    if schedule is not None and controller is not None:
        raise InputError("Give either a schedule or a controller, not both.")
    loaded = _loaded(scenario)
    file = None if schedule is None else Path(schedule)
    if file and out is not None and file.resolve() == Path(out, "schedule.csv").resolve():
        raise InputError(
            f"The result would replace {file}, the schedule that it replays. Choose another --out."
        )
    return _run("simulate", partial(simulate, schedule=file, controller=controller), loaded, out, {})


def dispatch(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    **options: Unpack[SearchOptions],
) -> Result:
    """Find the best powers and routes for the scenario's buses and sizes.

    With `out`, a study that is dispatched day by day keeps a checkpoint there, which `resume` continues.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.
        resume: Whether to go on from the checkpoint in `out`.
        options: See `SearchOptions`.

    Returns:
        The replay of the best schedule found, with the table "baselines" to set it against.
    """
    from cosim.studies.dispatch import dispatch

    return _run_resumably("dispatch", dispatch, scenario, out, resume, options)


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

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.
        resume: Whether to go on from the checkpoint in `out`.
        options: See `SearchOptions`.

    Returns:
        The replay of the winner. `summary["storage"]` has each unit's bus, kW and kWh.
    """
    from cosim.studies.plan import plan

    checkpoint = None if out is None else Path(out, CHECKPOINT)
    study = partial(plan, checkpoint=checkpoint, resume=resume)
    result = _run_resumably("plan", study, scenario, out, resume, options)
    if checkpoint and result.summary["finished"]:
        checkpoint.unlink(missing_ok=True)
    return result


def compare(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    resume: bool = False,
    **options: Unpack[SearchOptions],
) -> Result:
    """Set doing nothing, storage, trucks, each [[upgrade]] and the best mix side by side.

    With `out`, the options that are done are kept there until the end, and `resume` goes on from them.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.
        resume: Whether to go on from the checkpoint in `out`.
        options: See `SearchOptions`.

    Returns:
        The table "options", and in `summary["recommended"]` the name of the one with the highest net present value
        among those that hold, or None. Each option is a result in a folder under `options`.
    """
    from cosim.studies.compare.option_runner import remove_checkpoint
    from cosim.studies.compare.study import compare

    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    loaded = _loaded(scenario)

    with tempfile.TemporaryDirectory(prefix="cosim-options-") if out is None else nullcontext(out) as home:

        def work(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
            compare(open_system(loaded, **search), workers, folder, Path(home), resume)

        try:
            result = _produce(loaded, out, options, work)
        except KeyboardInterrupt as interruption:
            if out is not None:
                interruption.add_note("--resume goes on from the options that are done.")
            raise
        remove_checkpoint(Path(home))
    return result


def hosting(
    scenario: Scenario | PathLike,
    *,
    out: PathLike | None = None,
    each_bus: bool = False,
    **options: Unpack[SearchOptions],
) -> Result:
    """Find the largest PV that keeps every bus at or below its upper limit, without and with the storage.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.
        each_bus: Whether to find it for every candidate bus alone, too.
        options: See `SearchOptions`.

    Returns:
        The replay at that size. The table "hosting" has each capacity in kW, and what limits it.
    """
    from cosim.studies.hosting import hosting

    return _run("hosting", partial(hosting, each_bus=each_bus), scenario, out, options)


def outage(
    scenario: Scenario | PathLike, *, out: PathLike | None = None, **options: Unpack[SearchOptions]
) -> Result:
    """Study each [[outage]], and with [reliability] every single failure of a year, with and without the storage.

    Args:
        scenario: A `Scenario`, the path of a scenario file, or a shipped example's name.
        out: The result folder. Without it, the files lie in a temporary one for as long as the result lives.
        options: See `SearchOptions`. They are for the normal dispatch, from which the outages start.

    Returns:
        The replay of the normal dispatch, with the table "outages" and the indices in `summary["reliability"]`.
        Each event is a result in a folder under `outages`.
    """
    from cosim.studies.outages.study import outage

    return _run("outage", outage, scenario, out, options)


def paper(*, out: PathLike | None = None, **options: Unpack[SearchOptions]) -> Result:
    """Plan the four scenes of Feng et al. (2024) and compare them. Each is a result in `result.folder`."""
    from cosim.studies.paper import paper

    return _produce(None, out, options, paper)


def _run(
    name: str, study: Study, scenario: Scenario | PathLike, out: PathLike | None, options: Any
) -> Result:
    """Run the study of the command `name`."""
    loaded = _loaded(scenario)

    def work(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
        run_study(name, study, open_system(loaded, **search), workers, folder)

    return _produce(loaded, out, options, work, searches=name != "simulate")


def _run_resumably(
    name: str, study: Study, scenario: Scenario | PathLike, out: PathLike | None, resume: bool, options: Any
) -> Result:
    """As `_run`, with a checkpoint in `out` of the days that a rolling dispatch has done."""
    from cosim.optimisation.windows.checkpoint import keeping_windows

    if resume and out is None:
        raise InputError("resume needs `out`, the folder that holds the checkpoint.")
    loaded = _loaded(scenario)
    checkpoint = None if out is None else Path(out, DAYS_CHECKPOINT)

    def work(folder: Path, workers: Workers, search: dict[str, Any]) -> None:
        system = open_system(loaded, **search)
        with keeping_windows(system, checkpoint, resume):
            run_study(name, study, system, workers, folder)

    result = _produce(loaded, out, options, work)
    if checkpoint and result.summary["finished"]:
        checkpoint.unlink(missing_ok=True)
    return result


def _loaded(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def _search(options: Any) -> dict[str, Any]:
    known = SearchOptions.__annotations__
    for name in options:
        if name not in known:
            raise TypeError(f'Unexpected keyword argument "{name}".{did_you_mean(name, known)}')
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
    home = scenario._script.sources[0].parent
    target = out.resolve()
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
    searches: bool = True,
) -> Result:
    """Do `work` in a folder of its own, and only then put the result in its place."""
    search = _search(options)
    with open_workers(options.get("workers"), options.get("scheduler"), searches) as workers:
        if out is None:
            result = temporary_result()
            work(result.folder, workers, search)
            return result
        from cosim.report.page import write_page

        target = Path(out)
        if scenario:
            _guard_feeder(scenario, target)
        expected = USUAL_FILES + OUTAGE_FILES if scenario and scenario._spec.has_outages else USUAL_FILES
        with staged(target, expected) as stage:
            work(stage, workers, search)
            result = Result(stage)
            earlier = read_summary(target)
            write_page(result)
            if not result.summary["finished"] and earlier and earlier.get("finished"):
                target /= UNFINISHED
            publish(stage, target)
        return Result(target)
