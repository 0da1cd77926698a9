from pathlib import Path

import pytest

import cosim
from tests.report.test_page_cases import amended, day

PROBLEMS = [{"hour": 7, "unit": "fixed", "problem": "is empty"}]


def test_study_gets_only_the_flags_that_were_given_and_a_default_folder(cli, monkeypatch):
    calls = []

    def plan(scenario, **options):
        calls.append(options)
        return day()

    monkeypatch.setattr(cosim, "plan", plan)
    assert cli("plan", "scene3", "--seed", 4).exit_code == 0
    assert calls == [{"out": Path("results", "scene3-plan"), "resume": False, "seed": 4}]


@pytest.mark.parametrize(
    ("summary", "status", "text"),
    [({"followed": False}, 1, 'hour 7: "fixed" is empty'), ({"finished": False}, 130, "Unfinished")],
)
def test_exit_status_says_how_the_study_ended(cli, monkeypatch, summary, status, text):
    result = amended(day(), {"problems": PROBLEMS}, **summary)
    monkeypatch.setattr(cosim, "dispatch", lambda **_: result)
    run = cli("dispatch", "truck")
    assert run.exit_code == status
    assert text in run.output


@pytest.mark.parametrize(
    ("error", "status", "text"),
    [
        (cosim.InputError("No such bus."), 2, "cosim: No such bus."),
        (cosim.SolveError("No solution."), 3, "cosim: No solution."),
        (MemoryError(), 2, "cosim: Out of memory."),
        (KeyboardInterrupt(), 130, "cosim: interrupted."),
    ],
)
def test_error_ends_the_command_with_one_line(cli, monkeypatch, error, status, text):
    def dispatch(**_):
        raise error

    monkeypatch.setattr(cosim, "dispatch", dispatch)
    run = cli("dispatch", "truck")
    assert run.exit_code == status
    assert run.output.strip().startswith(text)
