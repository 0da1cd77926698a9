"""Which of the paper's claims held."""

from collections.abc import Iterator

from markupsafe import Markup

from cosim.report import markup
from cosim.report.sections.paper.base import PaperSection


class PaperClaimsSection(PaperSection):
    name = "claims"
    heading = "The paper's claims, tested on this run"
    keep_together = False

    def findings(self) -> Iterator[str]:
        held = self.view["claims"]["held"]
        yield f"{held.sum()} of the {len(held)} claims tested held on our assumptions."

    def tables(self) -> Iterator[Markup]:
        rows = []
        for row in self.view["claims"].sort_values("held", ascending=False, kind="stable").itertuples():
            if row.held:
                verdict = markup.element("td", "✓ Held", css="held")
            else:
                verdict = markup.element("td", "✗ Not held", css="failed")
            rows.append(markup.row([verdict, markup.cell(row.claim), markup.cell(row.evidence)]))
        yield markup.table(map(markup.heading_cell, ("Verdict", "Claim", "Evidence")), rows)

    def console_lines(self) -> Iterator[str]:
        for row in self.view["claims"].itertuples():
            yield f"{'Held' if row.held else 'Did not hold'}: {row.claim} {row.evidence}"
