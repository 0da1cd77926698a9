import subprocess
import sys

import pytest

from cosim.report.words import answer
from tests.report.test_page_cases import (
    amended,
    day,
    hosted,
    one_step,
    paper,
    planned,
    said,
)


def test_unfinished_and_unfollowed_results_say_so_first():
    problems = [{"hour": 7, "unit": "fixed", "problem": "is empty"}]
    lines = answer(amended(day(), {"problems": problems}, finished=False, followed=False))
    assert lines[0].startswith("Unfinished")
    assert 'not be followed in 1 step, first at 07:00: "fixed" is empty' in lines[1]


@pytest.mark.parametrize("case", [day, one_step, planned, hosted, paper])
def test_answer_is_short_and_ascii(case):
    assert said(case()).isascii()
    assert len(answer(case())) <= 10


def test_words_do_not_load_matplotlib():
    code = """
import sys
from cosim import load_result
from cosim.cli.console import show
from cosim.report.words import answer

for folder in sys.argv[1:]:
    assert answer(load_result(folder))
    show(load_result(folder))
sys.exit("matplotlib" in sys.modules)
"""
    folders = [case().folder for case in (planned, hosted, paper)]
    assert subprocess.run([sys.executable, "-c", code, *folders], check=False).returncode == 0
