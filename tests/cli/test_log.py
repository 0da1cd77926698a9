import cosim
from cosim import progress
from cosim.cli import log
from tests.report.test_page_cases import day


def logged(reports):
    """The lines for reports of (seconds, label, done, total)."""
    lines = []
    clock = iter([0, *(seconds for seconds, *_ in reports)])
    listener = log.ProgressLog(lines.append, clock.__next__).listen
    for _, *report in reports:
        listener(*report)
    return lines


def test_run_of_a_few_seconds_is_quiet():
    assert logged([(0, "Sizing", 0, 2), (1, "Sizing", 1, 2), (3, "Sizing", 2, 2)]) == []


def test_stage_that_began_in_the_quiet_is_named_with_the_one_inside_it():
    lines = logged([(0, "Options", 0, 9), (1, "Over", 0, 1), (2, "Over", 1, 1), (65, "Replay", 3, 8760)])
    assert lines == ["[0:01:05] Options: 0 of 9 done", "[0:01:05] Replay: 3 of 8,760 done"]


def test_stage_that_lasts_or_comes_again_gets_a_line_only_now_and_then():
    lines = logged([(seconds, "Replay", seconds % 7, 6) for seconds in range(7, 97)])
    assert [line[:9] for line in lines] == ["[0:00:07]", "[0:00:37]", "[0:01:07]"]


def test_progress_goes_to_the_error_stream_when_that_is_no_terminal(cli, monkeypatch):
    def dispatch(**_):
        progress.report("Trying [each] option", 1, 3)
        return day()

    day()
    monkeypatch.setattr(log, "QUIET_SECONDS", 0)
    monkeypatch.setattr(cosim, "dispatch", dispatch)
    run = cli("dispatch", "truck")
    assert run.stderr.endswith("] Trying [each] option: 1 of 3 done\n")
    assert "Trying" not in run.stdout
