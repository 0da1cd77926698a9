"""The `cosim` command: arguments in, the API's result out. Heavy modules load only once a command runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.errors import CosimError, InputError
from cosim.shipped import copy_examples

app = typer.Typer(
    help="Site, size and dispatch fixed and truck-mounted batteries. Every figure comes from OpenDSS.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

INTERRUPTED = 130


class Optimizer(StrEnum):
    psogsa = "psogsa"
    pso = "pso"
    gsa = "gsa"
    exact = "exact"


class Evaluator(StrEnum):
    fast = "fast"
    opendss = "opendss"


def _search(help: str, *names: str) -> Any:
    return typer.Option(*names, help=help, show_default=False, rich_help_panel="Search")


ScenarioFile = Annotated[
    str, typer.Argument(help="A scenario file, or a shipped example's name, such as scene3.")
]
Out = Annotated[
    Path | None, typer.Option(help="The result folder. Default: results/NAME-COMMAND.", show_default=False)
]
Seed = Annotated[int | None, _search("The same seed gives the same result. Default: 0.")]
Particles = Annotated[int | None, _search("In each layer. Default: 50.")]
Iterations = Annotated[int | None, _search("In each layer. Default: 50.")]
Method = Annotated[Optimizer | None, _search("exact also gives a lower bound. Default: psogsa.")]
Scorer = Annotated[
    Evaluator | None, _search("opendss solves every particle and step, and is slow. Default: fast.")
]
Polish = Annotated[bool | None, _search("Local search after the swarm. Default: on.", "--polish/--no-polish")]
TimeLimit = Annotated[float | None, _search("Seconds that exact may spend on its proof. Default: 60.")]
Cores = Annotated[int | None, _search("Threads and processes to use. Default: one a core.")]
Scheduler = Annotated[str | None, _search("The address of a dask scheduler, on a network that you trust.")]


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        yield
    except (CosimError, OSError, MemoryError) as error:
        message = (
            "Out of memory. Narrow the candidates and stops." if isinstance(error, MemoryError) else error
        )
        typer.echo(f"cosim: {message}", err=True)
        raise typer.Exit(getattr(error, "exit_status", InputError.exit_status)) from None
    except KeyboardInterrupt:
        typer.echo("cosim: interrupted. Earlier results are untouched.", err=True)
        raise typer.Exit(INTERRUPTED) from None


def _default_path(path: Path, feeder_folder: Path) -> Path:
    if path.resolve().is_relative_to(feeder_folder):
        raise InputError(f"{path} would lie in the feeder's folder. Say where it should go with --out.")
    return path


def _run(study: Callable[..., Any], context: typer.Context) -> None:
    """Call `study` with the arguments that were given, print its answer, and exit with its status."""
    from cosim.cli import console

    given = {name: value for name, value in context.params.items() if value is not None}
    with _errors_as_messages():
        out = Path("results", study.__name__)
        if "scenario" in given:
            out = out.with_name(f"{Path(given['scenario']).stem}-{out.name}")
            given["scenario"] = cosim.load_scenario(given["scenario"])
            if "out" not in given:
                _default_path(out, given["scenario"]._script.sources[0].parent)
        with console.progress_bars():
            result = study(**{"out": out, **given})
        console.show(result)
    raise typer.Exit(
        INTERRUPTED if not result.summary["finished"] else 0 if result.summary["followed"] else 1
    )


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"feeder-cosim {metadata.version('feeder-cosim')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def paper(
    context: typer.Context,
    out: Annotated[
        Path | None, typer.Option(help="The result folder. Default: results/paper.", show_default=False)
    ] = None,
    seed: Seed = None,
    particles: Particles = None,
    iterations: Iterations = None,
    optimizer: Method = None,
    evaluator: Scorer = None,
    polish: Polish = None,
    time_limit: TimeLimit = None,
    workers: Cores = None,
    scheduler: Scheduler = None,
) -> None:
    """Plan the four scenes of Feng et al. (2024), and compare them with the paper."""
    _run(cosim.paper, context)


@app.command()
def init(
    master: Annotated[str, typer.Argument(help="The feeder's master DSS script.")],
    out: Annotated[
        Path | None, typer.Option(help="The scenario to write. Default: scenario.toml.", show_default=False)
    ] = None,
) -> None:
    """Look a feeder over, and write a commented scenario that runs at once."""
    from cosim.studies.init import draft, write_scenario

    with _errors_as_messages():
        if out is None:
            out = Path("scenario.toml")
            if Path(master).is_file():
                _default_path(out, Path(master).resolve().parent)
        drafted = draft(master, out)
        write_scenario(drafted.scenario, out)
    typer.echo("\n".join([*drafted.found, *(f"Note: {warning}" for warning in drafted.warnings)]))
    typer.echo(f'Wrote {out}. Replace its EXAMPLE values, or try it as it is: cosim plan "{out}"')


@app.command()
def simulate(
    context: typer.Context,
    scenario: ScenarioFile,
    schedule: Annotated[
        Path | None, typer.Option(help="A table with hour, unit and kw. Without it, storage idles.")
    ] = None,
    out: Out = None,
) -> None:
    """Step through time in OpenDSS."""
    _run(cosim.simulate, context)


@app.command()
def dispatch(
    context: typer.Context,
    scenario: ScenarioFile,
    out: Out = None,
    seed: Seed = None,
    particles: Particles = None,
    iterations: Iterations = None,
    optimizer: Method = None,
    evaluator: Scorer = None,
    polish: Polish = None,
    time_limit: TimeLimit = None,
    workers: Cores = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best powers and routes for given buses and sizes."""
    _run(cosim.dispatch, context)


@app.command()
def plan(
    context: typer.Context,
    scenario: ScenarioFile,
    out: Out = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the checkpoint in the result folder.")
    ] = False,
    seed: Seed = None,
    particles: Particles = None,
    iterations: Iterations = None,
    optimizer: Method = None,
    evaluator: Scorer = None,
    polish: Polish = None,
    time_limit: TimeLimit = None,
    workers: Cores = None,
    scheduler: Scheduler = None,
) -> None:
    """Choose the buses and sizes that the scenario leaves open."""
    _run(cosim.plan, context)


@app.command()
def hosting(
    context: typer.Context,
    scenario: ScenarioFile,
    out: Out = None,
    each_bus: Annotated[bool, typer.Option("--each-bus", help="Also for every candidate bus alone.")] = False,
    seed: Seed = None,
    particles: Particles = None,
    iterations: Iterations = None,
    optimizer: Method = None,
    evaluator: Scorer = None,
    polish: Polish = None,
    time_limit: TimeLimit = None,
    workers: Cores = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the largest PV that keeps every bus at or below v_max."""
    _run(cosim.hosting, context)


@app.command()
def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("cosim-examples"),
) -> None:
    """Copy out the shipped feeder and the example scenarios."""
    with _errors_as_messages():
        typer.echo(f"Copied {len(copy_examples(folder))} files to {folder}.")
