import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings
from typer.testing import CliRunner

from cosim.cli.app import app

# The tests run on every core already, so a study starts processes only where a test asks for workers.
os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)  # the compiler and pandas leave a large heap, which is slow to go through often

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """A long test that starts late would leave the other cores waiting for it."""
    items.sort(key=lambda item: item.get_closest_marker("early") is None)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command line in an empty folder. An exception that it lets out fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


@pytest.fixture
def master(request):
    """A public feeder's master script, by the name that the test is parametrised with."""
    from tests.cases import public_master  # which loads OpenDSS, and the controllers' tests need none

    path = public_master(request.param)
    if path is None:
        pytest.skip("set COSIM_FEEDERS to the Version8/Distrib folder of electricdss-tst")
    return path


@pytest.fixture
def public_data():
    """The folder of public loads, meters, prices, roads, tariffs and weather."""
    if not os.environ.get("COSIM_DATA"):
        pytest.skip("set COSIM_DATA to a folder with the public data that docs/architecture.md lists")
    return Path(os.environ["COSIM_DATA"])
