"""The upgrades that were built on the feeder, in an option of `compare`."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from cosim.report.formats import capitalised, listed, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection

MAX_NAMED_UPGRADES = 4  # in the answer


class UpgradesSection(ReportSection):
    name = "upgrades"
    heading = "The upgrades"
    needs = ("steps",)

    def applies(self) -> bool:
        return super().applies() and bool(self.summary.get("upgrades"))

    def title(self) -> str:
        return f"{'Storage and upgrades' if self.view.units else 'Upgrades'}: {self.summary['name']}"

    def findings(self) -> Iterator[str]:
        upgrades = self.summary["upgrades"]
        what = listed((work["what"] for work in upgrades), most=MAX_NAMED_UPGRADES)
        price = f"{whole(sum(work['price'] for work in upgrades))} {self.view.currency}"
        verdict = "the feeder holds today" if self.summary["holds"] else "the feeder does not hold"
        storage = " and the storage" if self.view.units else ""
        yield f"The upgrade is {what}, for {price}. With that{storage}, {verdict}."

    def tables(self) -> Iterator[Markup]:
        table = pd.DataFrame(self.summary["upgrades"])
        columns = [
            ListedColumn("Upgrade", "name"),
            ListedColumn("What", "what"),
            ListedColumn(f"Price ({self.view.currency})", "price", whole),
        ]
        yield listing(table.assign(what=table["what"].map(capitalised)), columns, "summary.json")
