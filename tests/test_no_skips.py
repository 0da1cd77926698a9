import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
STRICT = ["-p", "tests.no_skips"]
SKIPS_A_TEST = "def test_other():\n    pytest.skip('no feeders')"
SKIPS_A_FILE = "pytest.importorskip('no_such_package')"


@pytest.mark.parametrize(
    ("code", "flags", "status"),
    [
        (SKIPS_A_TEST, [], 0),
        (SKIPS_A_TEST, STRICT, 1),
        (SKIPS_A_FILE, [*STRICT, "--numprocesses=1"], 1),
        ("", STRICT, 0),
    ],
    ids=["allowed", "a test", "a file, on a worker", "none"],
)
def test_a_skip_fails_the_run_only_where_none_is_allowed(tmp_path, code, flags, status):
    (tmp_path / "test_one.py").write_text("def test_one():\n    pass\n")
    (tmp_path / "test_other.py").write_text(f"import pytest\n{code}\n")
    command = [sys.executable, "-m", "pytest", *flags, tmp_path]
    run = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "1 passed" in run.stdout
    assert run.returncode == status
    assert ("allows none" in run.stdout) == bool(status)
