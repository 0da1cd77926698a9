"""How often the feeder's regulators and capacitors operate, in each option."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.sections.compare.base import CompareSection
from cosim.report.sections.feeder.operations import DEFINITION, HEADING, price_sentence


class CompareOperationsSection(CompareSection):
    name = "operations"
    heading = HEADING

    def applies(self) -> bool:
        return super().applies() and any(
            option.view and "operations" in option.view for option in self.options.values()
        )

    def tables(self) -> Iterator[Markup]:
        rows = []
        for option in self.options.values():
            if option.view and "tap_operations" in option.own_summary:
                row = {"option": option.link(), "regulator": 0.0, "capacitor": 0.0}
                if "operations" in option.view:
                    row |= option.view["operations"].groupby("kind")["per_year"].sum().to_dict()
                rows.append(row)
        columns = [
            ListedColumn("Option", "option"),
            ListedColumn("Tap operations (a year)", "regulator", whole),
            ListedColumn("Capacitor operations (a year)", "capacitor", whole),
        ]
        yield listing(pd.DataFrame(rows, dtype=object), columns)  # as strings, the links would be escaped
        yield markup.paragraph(DEFINITION, price_sentence(self.view), css="aside")
