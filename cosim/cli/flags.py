"""The arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class OptimizerChoice(StrEnum):
    psogsa = "psogsa"
    pso = "pso"
    gsa = "gsa"
    exact = "exact"


class EvaluatorChoice(StrEnum):
    fast = "fast"
    opendss = "opendss"


ScenarioFile = Annotated[
    str, typer.Argument(help="A scenario file, or a shipped example's name, such as scene3.")
]
Out = Annotated[
    Path | None, typer.Option(help="The result folder. Default: results/NAME-COMMAND.", show_default=False)
]


def _search_flag(name: str, kind: type, help: str, spelling: str | None = None) -> inspect.Parameter:
    """A flag that is None unless it is given, so that the scenario's own setting stands."""
    spellings = [spelling] if spelling else []
    option = typer.Option(*spellings, help=help, show_default=False, rich_help_panel="Search")
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


SEARCH_FLAGS = (
    _search_flag("seed", int, "The same seed gives the same result. Default: 0."),
    _search_flag("particles", int, "In each layer. Default: 50."),
    _search_flag("iterations", int, "In each layer. Default: 50."),
    _search_flag("optimizer", OptimizerChoice, "exact also gives a lower bound. Default: psogsa."),
    _search_flag(
        "evaluator", EvaluatorChoice, "opendss solves every particle and step, and is slow. Default: fast."
    ),
    _search_flag(
        "polish", bool, "Local search after the swarm. Default: on.", spelling="--polish/--no-polish"
    ),
    _search_flag("time_limit", float, "Seconds that exact may spend on its proof. Default: 60."),
    _search_flag("workers", int, "Threads and processes to use. Default: one a core."),
    _search_flag("scheduler", str, "The address of a dask scheduler, on a network that you trust."),
)


def with_search_flags(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with `SEARCH_FLAGS` after its own flags. It receives them in its `**search`."""

    @functools.wraps(command)
    def extended(**arguments: Any) -> None:
        command(**{name: _plain(value) for name, value in arguments.items()})

    # Typer reads a command's flags from its signature and its annotations.
    own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
    parameters = [*own, *SEARCH_FLAGS]
    extended.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return extended


def _plain(value: Any) -> Any:
    return value.value if isinstance(value, StrEnum) else value
