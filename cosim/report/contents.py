"""Finds the sections, and gathers what those that apply to a result have to say."""

import importlib
import inspect
import pkgutil
from collections.abc import Iterator

from cosim.report import sections
from cosim.report.event import EVENT_STUDY, EventView
from cosim.report.order import ANSWER_ORDER, EVENT_PAGE, FIGURE_ORDER, PAGE_ORDER, order_for, rank
from cosim.report.section import ReportSection
from cosim.report.view import View
from cosim.results.folder import ResultFolder


def section_classes() -> Iterator[type[ReportSection]]:
    """Every named `ReportSection` that a file under `sections/` defines."""
    for found in pkgutil.walk_packages(sections.__path__, prefix=f"{sections.__name__}."):
        module = importlib.import_module(found.name)
        for _, member in inspect.getmembers(module, inspect.isclass):
            if member.__module__ == found.name and issubclass(member, ReportSection) and member.name:
                yield member


class Contents:
    """The sections that apply to `result`, in the order of the page and in that of the answer."""

    def __init__(self, result: ResultFolder, is_brief: bool = False) -> None:
        study = result.summary["study"]
        is_event = study == EVENT_STUDY
        view = EventView(result) if is_event else View(result)
        classes = [each for each in section_classes() if not is_event or each.name in EVENT_PAGE]
        candidates = [section_class(view, is_brief) for section_class in classes]
        applying = [section for section in candidates if section.applies()]
        spoken_for = {name for section in applying for name in section.stands_for()}
        answering = [section for section in applying if section.name not in spoken_for]
        page_order = order_for(study, PAGE_ORDER)
        answer_order = order_for(study, ANSWER_ORDER)
        self.on_page = sorted(applying, key=lambda each: rank(page_order, each.name, each.follows))
        self.in_answer = sorted(answering, key=lambda each: rank(answer_order, each.name, each.follows))

    def warnings(self) -> list[str]:
        return [sentence for section in self.in_answer for sentence in section.warnings()]

    def findings(self) -> list[str]:
        return [sentence for section in self.in_answer for sentence in section.findings()]

    def caveats(self) -> list[str]:
        return [sentence for section in self.in_answer for sentence in section.caveats()]

    def answer(self) -> list[str]:
        """The warnings, the findings, and what qualifies them."""
        return [*self.warnings(), *self.findings(), *self.caveats()]

    def figure_owners(self) -> dict[str, ReportSection]:
        """The section that draws each figure, by the figure's name."""
        owners = {name: section for section in self.on_page for name in section.figures()}
        return {name: owners[name] for name in sorted(owners, key=lambda name: rank(FIGURE_ORDER, name))}
