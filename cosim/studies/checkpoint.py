"""A plan's checkpoint: the scores of the sitings tried so far, as JSON."""

import hashlib
import json
import time
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path

from cosim.errors import InputError
from cosim.results.store import write_whole
from cosim.studies.study import Study
from cosim_controllers.siting import Score, Scores

CHECKPOINT_FORMAT = 1
EVERY_SECONDS = 2.0


def fingerprint(study: Study) -> str:
    """Of everything that the scores depend on. Not of paths, nor of keys at their defaults."""
    script = study.network.script
    inputs = study.spec.model_dump(exclude={"feeder": {"master"}}, exclude_defaults=True, warnings=False)
    digest = hashlib.sha256(json.dumps([inputs, script.commands], sort_keys=True).encode())
    for content in script.files.values():
        digest.update(content)
    return digest.hexdigest()


@dataclass
class Checkpoint:
    path: Path
    inputs: str
    saved_at: float = field(default=-EVERY_SECONDS)

    def load(self) -> Scores:
        restart = "Leave out --resume to start again."
        try:
            data = json.loads(self.path.read_text(encoding="utf-8"))
            if data["format"] != CHECKPOINT_FORMAT:
                raise InputError(
                    f"{self.path} has format {data['format']}, which this version cannot read. {restart}"
                )
            if data["inputs"] != self.inputs:
                raise InputError(
                    f"{self.path} was made from another scenario, feeder or search settings. {restart}"
                )
            return {
                stage: {
                    tuple(map(int, siting)): Score(float(offset), float(cost))
                    for siting, offset, cost in data[stage]
                }
                for stage in ("quick", "careful")
            }
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.path} is damaged. {restart}") from None

    def is_due(self) -> bool:
        return time.monotonic() - self.saved_at >= EVERY_SECONDS

    def save(self, scores: Scores) -> None:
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
