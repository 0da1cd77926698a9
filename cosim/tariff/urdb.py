"""Rates from OpenEI's Utility Rate Database (URDB)."""

from pathlib import Path
from typing import Any


def read_urdb(path: Path) -> dict[str, Any]:
    """The rate in a JSON file, in the form that `tariff.urdb` holds."""
    raise NotImplementedError
