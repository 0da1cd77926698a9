"""Runs options here or on a cluster, and keeps those that are done, so that a comparison can be resumed."""

import io
import json
import shutil
import zipfile
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from cosim import progress
from cosim.optimisation.planning.checkpoint import CHECKPOINT_FORMAT, fingerprint, reading_checkpoint
from cosim.optimisation.upgrades.trial import WorksTrial
from cosim.results.store import CHECKPOINT, read_summary, write_whole
from cosim.simulation.system import System
from cosim.simulation.upgrading import works_on_offer
from cosim.studies.compare.options import Option, Searched, run_elsewhere, run_option
from cosim.studies.later_years import DoingNothing
from cosim.upgrades.work import Work
from cosim.workers import Workers

KEPT_FOLDER = ".checkpoint"  # beside checkpoint.json: the results of the options that are done


class OptionRunner:
    """Its checkpoint lies in the folder `home`. With `resume`, it takes up the one that is there."""

    def __init__(
        self, system: System, workers: Workers, nothing: DoingNothing, home: Path, resume: bool
    ) -> None:
        self._system = system
        self._workers = workers
        self._nothing = nothing
        self._path = home / CHECKPOINT
        self._kept = home / KEPT_FOLDER
        self._inputs = f"compare {fingerprint(system)}"
        self._done: dict[str, Searched] = {}  # by folder
        if resume and self._path.exists():
            self._done = self._load()
        else:
            shutil.rmtree(self._kept, ignore_errors=True)
        self._kept.mkdir(exist_ok=True)
        self._save()

    def folder_of(self, option: Option) -> Path:
        """Where its result lies, once it has been run."""
        return self._kept / option.folder

    def run(self, options: Sequence[Option], label: str) -> list[Searched]:
        """Run those of `options` that are not done yet. `label` names the progress bar."""
        waiting = [option for option in options if option.folder not in self._done]
        if self._workers.has_cluster:
            answers = self._workers.on_cluster(partial(run_elsewhere, self._system), waiting, label)
            for option, (searched, packed) in zip(waiting, answers, strict=True):
                with zipfile.ZipFile(io.BytesIO(packed)) as archive:
                    archive.extractall(self._emptied(option))
                self._keep(option, searched)
        else:
            for option in progress.track(label, waiting):
                scores = self._kept / f"{option.folder}.json"
                folder = self._emptied(option)
                self._keep(
                    option, run_option(self._system, option, self._workers, folder, scores, self._nothing)
                )
        return [self._done[option.folder] for option in options]

    def _emptied(self, option: Option) -> Path:
        folder = self.folder_of(option)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        return folder

    def _keep(self, option: Option, searched: Searched) -> None:
        self._done[option.folder] = searched
        self._save()

    def _save(self) -> None:
        done = {
            folder: {"error": searched.error, "trials": [_trial_row(trial) for trial in searched.trials]}
            for folder, searched in self._done.items()
        }
        write_whole(
            self._path, json.dumps({"format": CHECKPOINT_FORMAT, "inputs": self._inputs, "options": done})
        )

    def _load(self) -> dict[str, Searched]:
        """An option whose files are gone is run again."""
        with reading_checkpoint(
            self._path, self._inputs, "command, scenario, feeder or search settings"
        ) as data:
            return {
                folder: Searched(tuple(map(self._trial, saved["trials"])), saved["error"])
                for folder, saved in data["options"].items()
                if saved["error"] or read_summary(self._kept / folder)
            }

    def _trial(self, row: list[Any]) -> WorksTrial:
        works, offset, yearly_cost = row
        return WorksTrial(tuple(self._on_offer[key] for key in works), float(offset), float(yearly_cost))

    @cached_property
    def _on_offer(self) -> dict[str, Work]:
        offers = self._system.spec.upgrade
        return {_key(work): work for offer in offers for work in works_on_offer(self._system, offer)}


def remove_checkpoint(home: Path) -> None:
    """Delete what an `OptionRunner` has kept in `home`."""
    (home / CHECKPOINT).unlink(missing_ok=True)
    shutil.rmtree(home / KEPT_FOLDER, ignore_errors=True)


def _key(work: Work) -> str:
    """A checkpoint only names works. Their commands are never read from it."""
    return json.dumps([work.name, work.place, work.chosen], sort_keys=True)


def _trial_row(trial: WorksTrial) -> list[Any]:
    return [[_key(work) for work in trial.works], repr(float(trial.offset)), repr(float(trial.yearly_cost))]
