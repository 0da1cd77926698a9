import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BASE = ("cosim_controllers", "cosim.errors", "cosim.shipped", "cosim.scenario")
MAY_IMPORT = {
    "controllers/cosim_controllers": ("cosim_controllers",),
    "cosim/scenario": BASE,
    "cosim/opendss": (*BASE, "cosim.opendss", "opendssdirect"),
    "cosim/report": (*BASE, "cosim.report"),
    "cosim/studies": (*BASE, "cosim.opendss", "cosim.report", "cosim.studies", "cosim.control"),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_go_one_way(folder):
    found = {name for path in (ROOT / folder).glob("*.py") for name in imports(path)}
    ours = {
        name for name in found if name.split(".")[0] in ("cosim", "cosim_controllers", "opendssdirect", "dss")
    }
    assert ours
    assert {name for name in ours if not name.startswith(MAY_IMPORT[folder])} == set()


def test_help_loads_neither_numba_nor_the_engine():
    program = "import sys; from cosim.cli.app import app; app(['plan', '--help'], standalone_mode=False)"
    program += "; print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in words
    assert not {"numba", "opendssdirect", "numpy", "matplotlib"} & set(words)
