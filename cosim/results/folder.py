"""Reads a result folder, each file on demand."""

import json
import tomllib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from cosim.errors import InputError, did_you_mean
from cosim.io.text import from_text_cell, read_text
from cosim.results.store import SUMMARY
from cosim.scenario.load import Scenario, load_scenario

# These hold names, which stay text even where they look like numbers. So do columns that end in "_bus".
_TEXT_COLUMNS = (
    "unit",
    "device",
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
    "option",
    "what",
    "outage",
    "elements",
    "former",
)
OPTIONS_FOLDER = "options"  # of a `compare` result
OUTAGES_FOLDER = "outages"  # of a result with named events


class ResultFolder:
    """The files that a study wrote to `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        """Where its files are. A study without `out` keeps them in a temporary folder."""

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return dict(json.loads(read_text(self.folder / SUMMARY)))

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
        return _read_csv(self.folder / f"{name}.csv")

    @property
    def voltages(self) -> pd.DataFrame:
        """Every voltage: hour, bus, phase, pu."""
        return self.table("voltages")

    @property
    def scenario(self) -> Scenario:
        """The scenario as it was run, with the choices filled in."""
        return load_scenario(self.folder / "scenario.toml")

    @cached_property
    def inputs(self) -> dict[str, Any]:
        """`scenario.toml` as it stands, without opening the feeder."""
        return tomllib.loads(read_text(self.folder / "scenario.toml"))

    @cached_property
    def network(self) -> dict[str, Any]:
        """The contents of `network.json`: the source, the buses and the branches."""
        return dict(json.loads(read_text(self.folder / "network.json")))

    def part(self, name: str) -> "ResultFolder":
        """The result in the subfolder `name`, such as a scene of `paper`."""
        return ResultFolder(self.folder / name)

    def option_results(self) -> dict[str, "ResultFolder"]:
        """The result of each option of `compare` that has one, by the option's name."""
        return {
            option["option"]: self.part(f"{OPTIONS_FOLDER}/{option['folder']}")
            for option in self.summary["options"]
            if option["folder"]
        }


def voltage_blocks(result: ResultFolder) -> Iterator[pd.DataFrame]:
    """`result.voltages` in runs of whole steps. After the first, a run has only `pu`, in the same order."""
    if "voltages.parquet" not in result.summary["files"]:
        yield result.voltages
        return
    with pq.ParquetFile(result.folder / "voltages.parquet") as file:
        for group in range(file.num_row_groups):
            columns = None if group == 0 else ["pu"]
            yield file.read_row_group(group, columns=columns).to_pandas()


def _read_csv(path: Path) -> pd.DataFrame:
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
