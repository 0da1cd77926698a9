"""Runs a study for a command: chooses its folder, prints its answer or its error, and sets the exit status."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

import cosim
from cosim.cli.exit_status import ExitStatus
from cosim.errors import CosimError, InputError


def run_command(study: Callable[..., Any], **arguments: Any) -> NoReturn:
    """Call `study`, a function of the API, with those `arguments` that are not None. Print its result and exit."""
    from cosim.cli import console

    given = {name: value for name, value in arguments.items() if value is not None}
    with errors_as_messages():
        default_out = Path("results", study.__name__)
        if "scenario" in given:
            default_out = Path("results", f"{Path(given['scenario']).stem}-{study.__name__}")
            given["scenario"] = cosim.load_scenario(given["scenario"])
            if "out" not in given:
                refuse_default_in_feeder(default_out, given["scenario"]._script.sources[0].parent)
        given.setdefault("out", default_out)
        with console.progress_bars() as printed:
            result = study(**given)
        console.show(result, printed)
    if not result.summary["finished"]:
        raise typer.Exit(ExitStatus.INTERRUPTED.value)
    if not result.summary["followed"]:
        raise typer.Exit(ExitStatus.NOT_FOLLOWED.value)
    raise typer.Exit(ExitStatus.DONE.value)


@contextmanager
def errors_as_messages() -> Iterator[None]:
    """End the command with one line and an exit status, on any error that is not a fault of ours."""
    try:
        yield
    except CosimError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(str(error), InputError.exit_status)
    except MemoryError:
        _fail("Out of memory. Narrow the candidates and stops.", InputError.exit_status)
    except KeyboardInterrupt as interruption:
        advice = "".join(f" {note}" for note in getattr(interruption, "__notes__", ()))
        _fail(f"interrupted. Earlier results are untouched.{advice}", ExitStatus.INTERRUPTED.value)


def _fail(message: str, status: int) -> NoReturn:
    typer.echo(f"cosim: {message}", err=True)
    raise typer.Exit(status) from None


def refuse_default_in_feeder(path: Path, feeder_folder: Path) -> None:
    """Raise `InputError` if `path`, which the user did not choose, lies in `feeder_folder`."""
    if path.resolve().is_relative_to(feeder_folder):
        raise InputError(f"{path} would lie in the feeder's folder. Say where it should go with --out.")
