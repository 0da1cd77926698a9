"""The feeders and example scenarios that come with the package."""

import shutil
from pathlib import Path

from cosim.errors import InputError

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries both folders inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent
FEEDERS = _ROOT / "feeders"
SCENARIOS = _ROOT / "scenarios"


def built_in_feeders() -> dict[str, Path]:
    """The master script of each shipped feeder, by the feeder's name."""
    return {master.parent.name: master for master in sorted(FEEDERS.glob("*/master.dss"))}


def copy_examples(folder: Path) -> list[Path]:
    """Copy both folders into `folder`, as writable files. Nothing is overwritten.

    Returns:
        The path of each copy, also of those that were there already.
    """
    sources = [path for root in (FEEDERS, SCENARIOS) for path in sorted(root.rglob("*")) if path.is_file()]
    targets = [folder / path.relative_to(_ROOT) for path in sources]
    for source, target in zip(sources, targets, strict=True):
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(f"{target} exists and differs from the shipped file. Choose another folder.")
    for source, target in zip(sources, targets, strict=True):
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
    return targets
