"""What the sections of the page of `compare` share: the options, each with its own result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import quote

from markupsafe import Markup

from cosim.report.formats import whole
from cosim.report.section import ReportSection
from cosim.report.view import View
from cosim.results.files import REPORT
from cosim.results.folder import OPTIONS_FOLDER

NOTHING = "nothing"  # the option that is the feeder today


@dataclass(frozen=True)
class ShownOption:
    """An entry of the summary's `options`, whose keys `option[key]` gives, with its own result if it has one."""

    row: dict[str, Any]
    view: View | None

    def __getitem__(self, key: str) -> Any:
        return self.row[key]

    @property
    def name(self) -> str:
        return self.row["option"]

    @property
    def is_nothing(self) -> bool:
        return self.name == NOTHING

    @property
    def subfolder(self) -> str:
        return f"{OPTIONS_FOLDER}/{self.row['folder']}"

    @property
    def own_summary(self) -> dict[str, Any]:
        return self.view.summary if self.view else {}

    @property
    def title(self) -> str:
        """What a sentence calls it."""
        return "doing nothing" if self.is_nothing else f'"{self.name}"'

    def link(self) -> Markup:
        """Its name, which leads to its own page."""
        if not self.view:
            return Markup.escape(self.name)
        return Markup('<a href="{}">{}</a>').format(quote(f"{self.subfolder}/{REPORT}"), self.name)


class CompareSection(ReportSection):
    def applies(self) -> bool:
        return self.summary["study"] == "compare"

    @cached_property
    def options(self) -> dict[str, ShownOption]:
        """By name, in the order of `options.csv`."""
        views = {name: View(result) for name, result in self.view.result.option_results().items()}
        return {row["option"]: ShownOption(row, views.get(row["option"])) for row in self.summary["options"]}

    @cached_property
    def today(self) -> View:
        """The result of doing nothing."""
        return View(self.view.result.part(self.options[NOTHING].subfolder))

    def named_as(self, key: str) -> ShownOption | None:
        """The option that the summary names under `key`: "recommended", "runner_up" or "closest"."""
        return self.options.get(self.summary.get(key, ""))

    @property
    def leading(self) -> ShownOption:
        """The recommended option, or if none holds the closest."""
        return self.named_as("recommended") or self.named_as("closest") or self.options[NOTHING]

    def money(self, amount: float) -> str:
        return f"{whole(amount)} {self.view.currency}"
