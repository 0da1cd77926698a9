from typing import Any

import typer
from typer.testing import CliRunner

from cosim.cli.flags import Out, ScenarioFile, with_search_flags


def test_new_command_gets_the_search_flags_as_plain_values():
    app = typer.Typer()
    received = {}

    @app.command()
    @with_search_flags
    def compare(scenario: ScenarioFile, out: Out = None, **search: Any) -> None:
        received.update(search, scenario=scenario)

    CliRunner().invoke(app, ["truck", "--optimizer", "gsa", "--no-polish", "--time-limit", "2.5"])
    given = {name: value for name, value in received.items() if value is not None}
    assert given == {"scenario": "truck", "optimizer": "gsa", "polish": False, "time_limit": 2.5}
    assert type(given["optimizer"]) is str
