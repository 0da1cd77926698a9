"""Runs cosim from a checkout with nothing but Python and pip. It keeps its own environment in .venv.

python run.py paper        any cosim command
python run.py test         the tests
python run.py lint         ruff and mypy
python run.py benchmark    the benchmarks
"""

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
PYTHON = HOME / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = {
    "test": [["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]],
    "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"]],
    "benchmark": [["tests.benchmarks"]],
}


def install(extra: str) -> None:
    """Install the project, unless this pyproject.toml has been installed with this extra already."""
    stamp = (
        HOME / f"installed-{extra}-{hashlib.sha256((ROOT / 'pyproject.toml').read_bytes()).hexdigest()[:12]}"
    )
    if not stamp.exists():
        print(f"Installing into {HOME}. This takes a minute or two, once.", file=sys.stderr)
        venv.create(HOME, with_pip=True)
        if subprocess.call(
            [PYTHON, "-m", "pip", "install", "--quiet", "-e", f".[{extra}]" if extra else "."], cwd=ROOT
        ):
            sys.exit("The installation failed; pip's message is above.")
        stamp.touch()


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("feeder-cosim needs Python 3.11 or newer.")
    task = arguments[0] if arguments and arguments[0] in TASKS else ""
    install(task)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the command to answer
    if not task:
        return subprocess.call([PYTHON, "-m", "cosim", *arguments])
    return max(
        abs(subprocess.call([PYTHON, "-m", *command, *arguments[1:]], cwd=ROOT)) for command in TASKS[task]
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
