"""How hard each battery is cycled, and how long it then lasts."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from cosim.report.formats import number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.section import ReportSection


class AgeingSection(ReportSection):
    name = "ageing"
    heading = "Ageing"
    needs = ("steps",)
    follows = "baselines"
    keep_together = True

    def applies(self) -> bool:
        return super().applies() and bool(self.summary.get("ageing"))

    def caveats(self) -> Iterator[str]:
        for unit in self.summary["ageing"]:
            if unit["life_years"] < unit["calendar_life_years"]:
                yield (
                    f'At {whole(unit["cycles_per_year"])} full cycles a year, "{unit["name"]}" wears out in '
                    f"{number(unit['life_years'])} years, before its calendar life of "
                    f"{number(unit['calendar_life_years'])}."
                )

    def introduction(self) -> Iterator[str]:
        yield "Cycles are a rainflow count of the replayed state of charge, scaled to a year."
        if any(unit["wear_per_kwh"] for unit in self.summary["ageing"]):
            yield (
                "A unit lasts the shorter of its calendar life and its cycle life. The price of wear guides a "
                "dispatch; the costs count it once, as the replacement."
            )
        else:
            yield "No wear is priced: that takes a unit with a price and a cycle_life."

    def tables(self) -> Iterator[Markup]:
        table = pd.DataFrame(self.summary["ageing"])
        table["wear_per_kwh"] = table["wear_per_kwh"].where(table["wear_per_kwh"] > 0)
        columns = [
            ListedColumn("Unit", "name"),
            ListedColumn("Full cycles (a year)", "cycles_per_year", whole),
            ListedColumn("Calendar life (years)", "calendar_life_years", number),
            ListedColumn("Cycle life (years)", "cycle_life_years", number),
            ListedColumn("Life (years)", "life_years", number),
            ListedColumn("Capacity at its end (kWh)", "end_of_life_kwh", number),
            ListedColumn(f"Wear ({self.view.currency} a kWh)", "wear_per_kwh", number),
        ]
        yield listing(table, columns)
