"""The trucks' connection points, and what being mobile is worth against the same units parked."""

from collections.abc import Iterator

import pandas as pd
from markupsafe import Markup

from cosim.report.formats import count, listed, offset, whole
from cosim.report.listing import OFFSET_COLUMN, ListedColumn, listing, yearly_column
from cosim.report.section import ReportSection


class MobilitySection(ReportSection):
    name = "mobility"
    heading = "What being mobile is worth"
    follows = "runners_up"
    keep_together = True

    def applies(self) -> bool:
        return bool(self.summary.get("mobility"))

    def introduction(self) -> Iterator[str]:
        mobility = self.summary["mobility"]
        parked = mobility["parked"]
        places = listed(f'"{name}" at bus {bus}' for name, bus in parked["buses"].items())
        if parked["holds"]:
            verdict = "the feeder holds too" if self.summary["holds"] else "the feeder holds"
        else:
            verdict = (
                f"the feeder does not hold, and the offset is {offset(parked['voltage_offset'])} h "
                f"against {offset(self.summary['voltage_offset'])} h"
            )
        yield f"With {places} parked for good, {verdict}."
        saving = mobility["yearly_saving"]
        yield f"Being mobile {'saves' if saving >= 0 else 'costs'} {whole(abs(saving))} {self.view.currency} a year."
        yield "A parked truck keeps its monthly cost, and has one connection point."
        for unit in self.summary["storage"]:
            if stops := unit.get("stops"):
                yield f'"{unit["name"]}" has {count(len(stops), "connection point")}: {listed(stops)}.'

    def tables(self) -> Iterator[Markup]:
        mobility = self.summary["mobility"]
        rows = [
            {**mobility["mobile"], "trucks": "Mobile", "holds": self.summary["holds"]},
            {**mobility["parked"], "trucks": "Parked"},
        ]
        columns = [
            ListedColumn("Trucks", "trucks"),
            ListedColumn("Holds", "holds", lambda holds: "yes" if holds else "no"),
            OFFSET_COLUMN,
            ListedColumn("Steps out of band", "steps_out_of_band", whole),
            yearly_column(self.view, "Cost", "yearly_cost"),
        ]
        yield listing(pd.DataFrame(rows), columns)
