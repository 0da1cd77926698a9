"""The versions that a result records."""

import platform
from importlib import metadata

from cosim.opendss.simulator import engine_version


def versions() -> dict[str, str]:
    """Of everything that a result depends on, by name."""
    packages = {
        "cosim": "feeder-cosim",
        "opendssdirect": "opendssdirect.py",
        "numpy": "numpy",
        "numba": "numba",
        "highs": "highspy",
    }
    found = {name: metadata.version(package) for name, package in packages.items()}
    return {**found, "opendss": engine_version(), "python": platform.python_version()}
