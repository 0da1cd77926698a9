"""The `cosim` command: arguments in, the API's result out. Heavy modules load only once a command runs."""

from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

import cosim
from cosim.cli.flags import Out, ScenarioFile, with_search_flags
from cosim.cli.running import errors_as_messages, refuse_default_in_feeder, run_command
from cosim.shipped import copy_examples

app = typer.Typer(
    help="Site, size and dispatch fixed and truck-mounted batteries. Every figure comes from OpenDSS.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

Resume = Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint in the result folder.")]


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
@with_search_flags
def paper(
    out: Annotated[
        Path | None, typer.Option(help="The result folder. Default: results/paper.", show_default=False)
    ] = None,
    **search: Any,
) -> None:
    """Plan the four scenes of Feng et al. (2024), and compare them with the paper."""
    run_command(cosim.paper, out=out, **search)


@app.command()
def init(
    master: Annotated[str, typer.Argument(help="The feeder's master DSS script.")],
    out: Annotated[
        Path | None, typer.Option(help="The scenario to write. Default: scenario.toml.", show_default=False)
    ] = None,
) -> None:
    """Look a feeder over, and write a commented scenario that runs at once."""
    from cosim.studies.init import draft, write_scenario

    with errors_as_messages():
        if out is None:
            out = Path("scenario.toml")
            if Path(master).is_file():
                refuse_default_in_feeder(out, Path(master).resolve().parent)
        drafted = draft(master, out)
        write_scenario(drafted.scenario, out)
    typer.echo("\n".join([*drafted.found, *(f"Note: {warning}" for warning in drafted.warnings)]))
    typer.echo(f'Wrote {out}. Replace its EXAMPLE values, or try it as it is: cosim compare "{out}"')


@app.command()
def simulate(
    scenario: ScenarioFile,
    schedule: Annotated[
        Path | None, typer.Option(help="A table with hour, unit and kw. Without it, storage idles.")
    ] = None,
    out: Out = None,
) -> None:
    """Step through time in OpenDSS."""
    run_command(cosim.simulate, scenario=scenario, schedule=schedule, out=out)


@app.command()
@with_search_flags
def dispatch(scenario: ScenarioFile, out: Out = None, resume: Resume = False, **search: Any) -> None:
    """Find the best powers and routes for given buses and sizes."""
    run_command(cosim.dispatch, scenario=scenario, out=out, resume=resume, **search)


@app.command()
@with_search_flags
def plan(scenario: ScenarioFile, out: Out = None, resume: Resume = False, **search: Any) -> None:
    """Choose the buses and sizes that the scenario leaves open."""
    run_command(cosim.plan, scenario=scenario, out=out, resume=resume, **search)


@app.command()
@with_search_flags
def compare(scenario: ScenarioFile, out: Out = None, resume: Resume = False, **search: Any) -> None:
    """Set doing nothing, storage, trucks, each upgrade and the best mix side by side."""
    run_command(cosim.compare, scenario=scenario, out=out, resume=resume, **search)


@app.command()
@with_search_flags
def hosting(
    scenario: ScenarioFile,
    out: Out = None,
    each_bus: Annotated[bool, typer.Option("--each-bus", help="Also for every candidate bus alone.")] = False,
    **search: Any,
) -> None:
    """Find the largest PV that keeps every bus at or below v_max."""
    run_command(cosim.hosting, scenario=scenario, out=out, each_bus=each_bus, **search)


@app.command()
@with_search_flags
def outage(scenario: ScenarioFile, out: Out = None, **search: Any) -> None:
    """Find what the storage keeps alive in outages, and a year's SAIFI and SAIDI."""
    run_command(cosim.outage, scenario=scenario, out=out, **search)


@app.command()
def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("cosim-examples"),
) -> None:
    """Copy out the shipped feeder and the example scenarios."""
    with errors_as_messages():
        copied = copy_examples(folder)
        typer.echo(f"Copied {len(copied)} files to {folder}.")
