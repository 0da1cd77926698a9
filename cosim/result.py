"""A study's result: a folder of files, read on demand."""

import json
import os
import shutil
import tempfile
import tomllib
import weakref
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow.parquet as pq

from cosim.errors import InputError, did_you_mean
from cosim.io.text import from_text_cell, read_text
from cosim.results.files import REPORT, RESULT_FORMAT
from cosim.results.store import SUMMARY, publish, read_summary, staged, undo_swap
from cosim.scenario.load import Scenario, load_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TEXT_COLUMNS = (
    "unit",
    "bus",
    "phase",
    "from",
    "to",
    "via",
    "element",
    "site",
    "binding_place",
    "open",
    "problem",
)


class Result:
    """What a study found. Get one from a study, or from `load_result`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """Where its files are. A study without `out` keeps them in a temporary folder."""

    def __repr__(self) -> str:
        return f"<Result of {self.summary['study']} in {self.folder}>"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return dict(json.loads(read_text(self.folder / SUMMARY)))

    @property
    def schedule(self) -> pd.DataFrame:
        """What each unit delivered: hour, unit, bus, kw, kvar, soc."""
        return self.table("schedule")

    @property
    def steps(self) -> pd.DataFrame:
        """One row a step: load, PV, import, loss, the extreme voltages and the offset."""
        return self.table("steps")

    @property
    def voltages(self) -> pd.DataFrame:
        """Every voltage: hour, bus, phase, pu."""
        return self.table("voltages")

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was run, with the choices filled in."""
        return load_scenario(self.folder / "scenario.toml")

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return [Path(name).stem for name in self.summary["files"] if name.endswith((".csv", ".parquet"))]

    def table(self, name: str) -> pd.DataFrame:
        """One of the result's tables, such as `"tradeoff"` or `"itinerary"`."""
        if name not in self.tables:
            known = did_you_mean(name, self.tables) or f" It has: {', '.join(self.tables)}."
            raise InputError(f'This result has no table "{name}".{known}')
        if f"{name}.parquet" in self.summary["files"]:
            return pd.read_parquet(self.folder / f"{name}.parquet")
        path = self.folder / f"{name}.csv"
        try:
            header = pd.read_csv(path, nrows=0).columns
            text = [column for column in header if column in _TEXT_COLUMNS or column.endswith("_bus")]
            blanks = {column: [""] for column in header if column not in text}
            table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values=blanks)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {path}: {error}. Run the study again.") from None
        for column in text:
            table[column] = table[column].map({cell: from_text_cell(cell) for cell in table[column].unique()})
        return table.rename(columns=from_text_cell)

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        from cosim.report.figures import figure_names

        return figure_names(self)

    def figure(self, name: str) -> "Figure":
        """A figure of the report, such as `"envelope"` or `"map"`, to show, change or save."""
        from cosim.report.figures import draw

        return draw(self, name)

    def save(self, folder: str | os.PathLike[str]) -> "Result":
        """Write the files and the report to `folder`, and give the result there."""
        from cosim.report.page import write_page

        target = Path(folder)
        with staged(target, self.summary["files"]) as stage:
            for path in (self.folder / name for name in self.summary["files"]):
                if path.exists():
                    (shutil.copytree if path.is_dir() else shutil.copyfile)(path, stage / path.name)
            if not (stage / REPORT).exists():
                write_page(Result(stage))
            publish(stage, target)
        return Result(target)

    def _part(self, name: str) -> "Result":
        """A result within this one, such as a scene of `paper`."""
        return Result(self.folder / name)

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        """`scenario.toml` as it stands, without opening the feeder."""
        return tomllib.loads(read_text(self.folder / "scenario.toml"))

    @cached_property
    def _network(self) -> dict[str, Any]:
        return dict(json.loads(read_text(self.folder / "network.json")))

    def _voltage_blocks(self) -> Iterator[pd.DataFrame]:
        """`voltages` in runs of whole steps. After the first, a run has only `pu`, in the same order."""
        if "voltages.parquet" not in self.summary["files"]:
            yield self.voltages
            return
        with pq.ParquetFile(self.folder / "voltages.parquet") as file:
            for group in range(file.num_row_groups):
                yield file.read_row_group(group, columns=["pu"] if group else None).to_pandas()


def temporary_result() -> Result:
    """An empty folder that is deleted along with its result."""
    result = Result(Path(tempfile.mkdtemp(prefix="cosim-result-")))
    weakref.finalize(result, shutil.rmtree, result.folder, ignore_errors=True)
    return result


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder that a study wrote."""
    if not Path(folder, SUMMARY).exists():
        undo_swap(Path(folder))
    summary = read_summary(Path(folder))
    if summary is None:
        raise InputError(f"{folder} holds no result: its {SUMMARY} is missing or is not one of ours.")
    if summary["format"] != RESULT_FORMAT:
        raise InputError(
            f"{folder} has result format {summary['format']}, newer than this version reads. Upgrade cosim."
        )
    return Result(Path(folder))
