"""What is ours, and what is the paper's."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import METHODS, whole
from cosim.report.sections.paper.base import PaperSection


class PaperAssumptionsSection(PaperSection):
    name = "assumptions"
    heading = "Our assumptions"

    def body(self) -> Iterator[Markup]:
        search = self.summary["search"]
        polish = "with a local polish" if search["polish"] else "without a local polish"
        yield markup.bullets(self.summary["assumptions"])
        yield markup.paragraph(
            f"The scenes were planned with {METHODS[search['optimizer']]}, seed {search['seed']}, {polish}.",
            f"The run took {whole(search['seconds'])} s.",
        )

    def console_lines(self) -> Iterator[str]:
        yield ""
        yield "The paper does not give these inputs; they are our assumptions:"
        for assumption in self.summary["assumptions"]:
            yield f"- {assumption}"


class PaperCreditSection(PaperSection):
    name = "credit"
    heading = "Credit"

    def body(self) -> Iterator[Markup]:
        yield markup.paragraph(
            "The method, the scenes and the rows marked “paper” are from",
            "Feng L., Ni J., Yu Z., Zhang K., Zhao Q. and Wang S. (2024),",
            Markup("<cite>Frontiers in Energy Research</cite> 12:1351324,"),
            "doi:10.3389/fenrg.2024.1351324, under the CC BY licence.",
            "The claims are in our words. This is an independent implementation.",
        )
