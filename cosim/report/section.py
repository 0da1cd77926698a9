"""What a section of the report can give. A subclass in any file under `sections/` is found by itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from markupsafe import Markup

from cosim.report import markup
from cosim.report.plotting.export import as_plain_text, to_svg
from cosim.report.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAIN_FIGURES = ("envelope", "supply")  # a brief page has these, the map, and the schedule of any storage


@dataclass(frozen=True)
class ConsoleTable:
    title: str
    caption: str
    headings: list[str]
    rows: list[list[str]]
    text_columns: tuple[str, ...] = ()  # the headings of those that are set left


class ReportSection:
    """One topic of the report. Set `name` and `needs`, and override only what the topic has."""

    name = ""
    """Its id on the page. A class without one is only a base for others."""
    heading = ""
    """Without one it has no part of its own on the page, but may still add to the answer."""
    needs: tuple[str, ...] = ()
    """The tables that a result must have for it to apply."""
    follows = ""
    """The name of a section in `order.py` to come after. By default a new section leads."""
    keep_together = False
    """Whether it is printed on one sheet."""

    answer_on_console = True
    """False if its console lines stand in for the whole answer."""
    saves_figures = False
    """Whether the report's figures are also written as PNG files."""

    def __init__(self, view: View, is_brief: bool = False) -> None:
        self._is_brief = is_brief
        self.view = view
        self.summary = view.summary
        self._drawn: dict[str, Figure] = {}

    def applies(self) -> bool:
        """Whether the result has this section. If not, nothing else is asked of it."""
        return all(table in self.view for table in self.needs)

    # The answer, which opens the page and is printed on the console. Its sentences keep to ASCII.

    def warnings(self) -> Iterable[str]:
        """Sentences that come before all else."""
        return ()

    def findings(self) -> Iterable[str]:
        """Sentences of the answer itself."""
        return ()

    def caveats(self) -> Iterable[str]:
        """Sentences that qualify the answer."""
        return ()

    def stands_for(self) -> Iterable[str]:
        """The names of sections that stay out of the answer, as this one's own part of the page speaks for them."""
        return ()

    # The top of the page

    def title(self) -> str:
        """The page's title. The first section that gives one decides."""
        return ""

    def subtitle(self) -> str:
        """The line under the title. The first section that gives one decides."""
        return ""

    def answer_box(self) -> Markup:
        """HTML that takes the place of the findings. The first section that gives some decides."""
        return Markup()

    def cards(self) -> Iterable[Markup]:
        """Headline figures, each from `markup.card`."""
        return ()

    def below_cards(self) -> Iterable[Markup]:
        """HTML that belongs with the answer."""
        return ()

    def footnotes(self) -> Iterable[str]:
        """Small print that explains the answer's terms."""
        return ()

    # Its own part of the page

    def introduction(self) -> Iterable[str]:
        """Sentences under the heading."""
        return ()

    def figures(self) -> Mapping[str, Callable[[], Figure]]:
        """The function that draws each figure, by the name that `Result.figure` takes."""
        return {}

    def tables(self) -> Iterable[Markup]:
        """Each from `listing` or `markup.table`."""
        return ()

    def body(self) -> Iterable[Markup]:
        """The HTML under the heading. Override it to give captions, or another order."""
        if sentences := list(self.introduction()):
            yield markup.paragraph(*sentences, css="lead")
        for name in self.figures():
            yield self.figure_html(name, description=self.heading)
        yield from self.tables()

    def html(self) -> Markup:
        """The heading and the body, or nothing."""
        if not self.heading:
            return Markup()
        body = list(filter(None, self.body()))
        if not body:
            return Markup()
        content = markup.joined([markup.element("h2", self.heading), *body], "\n")
        css = Markup(' class="whole"') if self.keep_together else ""
        return Markup('<section id="{}"{}>\n{}\n</section>').format(self.name, css, content)

    def subfolders(self) -> Iterable[str]:
        """Results within this one that get pages of their own."""
        return ()

    def brief_subfolders(self) -> Iterable[str]:
        """Those of `subfolders` whose pages have only the main figures."""
        return ()

    # The console, besides the answer

    def console_tables(self) -> Iterable[ConsoleTable]:
        """Printed before the answer."""
        return ()

    def console_lines(self) -> Iterable[str]:
        """Printed after the answer."""
        return ()

    def console_errors(self) -> Iterable[str]:
        """Printed last, on the error stream."""
        return ()

    # For subclasses to call

    def figure(self, name: str) -> Figure:
        """One of `figures`, drawn once."""
        if name not in self._drawn:
            draw = self.figures()[name]
            self._drawn[name] = as_plain_text(draw())
        return self._drawn[name]

    def figure_html(self, name: str, description: str, caption: Iterable[str] = ()) -> Markup:
        """One of `figures` for the page, with a `description` to be read out and the sentences of its `caption`."""
        if self._is_brief and name not in MAIN_FIGURES and not (name == "schedule" and self.view.units):
            return Markup()
        return markup.figure(to_svg(self.figure(name)), description, caption)
