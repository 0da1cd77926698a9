"""A plan's checkpoint: the scores of the sitings tried so far, as JSON."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

from cosim.errors import InputError
from cosim.results.store import write_whole
from cosim.simulation.system import System
from cosim_controllers.planning.choices import Score
from cosim_controllers.planning.siting import CAREFUL, QUICK, Scores, no_scores

CHECKPOINT_FORMAT = 1
EVERY_SECONDS = 2.0


def fingerprint(system: System, hold_years: int = 0) -> str:
    """Of everything that the scores depend on. Not of paths, nor of keys at their defaults."""
    script = system.network.script
    load = system.spec.load
    spec = system.spec.model_copy(update={"load": load.model_copy(update={"meters": None})})
    inputs = spec.model_dump(exclude={"feeder": {"master"}}, exclude_defaults=True, warnings=False)
    digest = hashlib.sha256(json.dumps([inputs, script.commands], sort_keys=True, default=str).encode())
    if load.meters is not None:
        for name, kw in load.meters.items():
            digest.update(json.dumps(name).encode() + kw.to_numpy(float).tobytes())
    for content in script.files.values():
        digest.update(content)
    if hold_years:
        digest.update(f"held for {hold_years} years".encode())
    return digest.hexdigest()


@contextmanager
def reading_checkpoint(
    path: Path, inputs: str, made_from: str = "scenario, feeder or search settings"
) -> Iterator[dict[str, Any]]:
    """Gives the contents of the checkpoint at `path`. Whatever the block cannot make sense of counts as damage.

    Raises:
        InputError: The file is damaged, has another format, or lacks these `inputs`. `made_from` says what they are.
    """
    restart = "Leave out --resume to start again."
    try:
        data = json.loads(path.read_text(encoding="utf-8"))
        if data["format"] != CHECKPOINT_FORMAT:
            raise InputError(f"{path} has format {data['format']}, which this version cannot read. {restart}")
        if data["inputs"] != inputs:
            raise InputError(f"{path} was made from another {made_from}. {restart}")
        yield data
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged. {restart}") from None


@dataclass
class Checkpoint:
    path: Path
    inputs: str
    saved_at: float = field(default=-EVERY_SECONDS)

    def load(self) -> Scores:
        """Raises an `InputError` unless the file is whole, and was made from the same inputs."""
        with reading_checkpoint(self.path, self.inputs) as data:
            of_fewer_units = [key for key in data if key.startswith((f"{QUICK} ", f"{CAREFUL} "))]
            return {
                stage: {
                    tuple(map(int, siting)): Score(float(offset), float(cost))
                    for siting, offset, cost in data[stage]
                }
                for stage in (QUICK, CAREFUL, *of_fewer_units)
            }

    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self.saved_at >= EVERY_SECONDS

    def save(self, scores: Scores) -> None:
        """Replace the file, whole or not at all."""
        # Numbers go as text, which keeps every digit and also carries the infinity of a failed siting.
        rows = {
            stage: [[siting, *map(repr, score)] for siting, score in own.items()]
            for stage, own in scores.items()
        }
        head = {
            "format": CHECKPOINT_FORMAT,
            "version": metadata.version("feeder-cosim"),
            "inputs": self.inputs,
        }
        write_whole(self.path, json.dumps(head | rows))
        self.saved_at = time.monotonic()


def known_scores(checkpoint: Checkpoint | None, resume: bool) -> Scores:
    """Those that a search starts with: none, unless it is to `resume` from a checkpoint that exists."""
    return checkpoint.load() if checkpoint and resume and checkpoint.path.exists() else no_scores()
