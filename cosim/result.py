"""A study's result as users get it: a folder of files, with its figures and its report."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cosim.errors import InputError
from cosim.results.files import REPORT, RESULT_FORMAT
from cosim.results.folder import ResultFolder
from cosim.results.store import SUMMARY, publish, read_summary, staged, undo_swap

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultFolder):
    """What a study found. Get one from a study, or from `load_result`."""

    # The public API is what this class names. The rest of `ResultFolder` may change.
    summary = ResultFolder.summary
    tables = ResultFolder.tables
    table = ResultFolder.table
    voltages = ResultFolder.voltages
    scenario = ResultFolder.scenario

    def __repr__(self) -> str:
        return f"<Result of {self.summary['study']} in {self.folder}>"

    @property
    def schedule(self) -> pd.DataFrame:
        """What each unit delivered: hour, unit, bus, kw, kvar, soc."""
        return self.table("schedule")

    @property
    def steps(self) -> pd.DataFrame:
        """One row a step: load, PV, import, loss, the extreme voltages and the offset."""
        return self.table("steps")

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
            for name in self.summary["files"]:
                path = self.folder / name
                if path.is_dir():
                    shutil.copytree(path, stage / path.name)
                elif path.exists():
                    shutil.copyfile(path, stage / path.name)
            if not (stage / REPORT).exists():
                write_page(ResultFolder(stage))
            publish(stage, target)
        return Result(target)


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
