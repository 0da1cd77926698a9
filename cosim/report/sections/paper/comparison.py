"""Our Table 1 beside the paper's, and why some of our sizes are as large as allowed."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import MISSING, is_missing, listed, number, offset, percent, whole
from cosim.report.section import ConsoleTable
from cosim.report.sections.paper.base import PaperSection, scene_title
from cosim.report.view import View


class PaperComparisonSection(PaperSection):
    name = "comparison"
    heading = "Our Table 1 beside the paper's"

    def body(self) -> Iterator[Markup]:
        headings = [markup.heading_cell(text) for text in ("Scene", "Source", "Fixed unit", "Truck")]
        for text in (f"Cost ({self.scenes['scene1'].currency})", "Offset", "PV absorbed", "Voltages (pu)"):
            headings.append(markup.heading_cell(text, is_number=True))
        yield markup.table(headings, [self._row(row) for row in self.view["comparison"].itertuples()])
        yield markup.paragraph(
            "Compare the trends, not the digits. The paper gives no profiles, energy ratings or efficiencies,",
            Markup('so ours are <a href="#assumptions">assumed</a>, and nothing was tuned to its figures.'),
            "Our cost is the yearly total with all energy bought; the paper does not state the scope of its own.",
            css="aside",
        )

    def _row(self, row: Any) -> Markup:
        def site(bus: str, kw: float) -> str:
            return MISSING if is_missing(kw) else f"{number(kw)} kW, bus {bus}"

        is_ours = row.source == "ours"
        scene = self.scenes[row.scene]
        voltages = f"{scene.pu(row.v_min_pu)} to {scene.pu(row.v_max_pu)}" if is_ours else MISSING
        cells = [
            markup.cell(scene_title(row.scene) if is_ours else ""),
            markup.cell(row.source),
            markup.cell(site(row.fixed_bus, row.fixed_kw)),
            markup.cell(site(row.truck_bus, row.truck_kw)),
            markup.cell(whole(row.cost), is_number=True),
            markup.cell(offset(row.voltage_offset), is_number=True),
            markup.cell(percent(row.pv_absorption), is_number=True),
            markup.cell(voltages, is_number=True),
        ]
        return markup.row(cells, is_marked=is_ours)

    def console_tables(self) -> Iterator[ConsoleTable]:
        yield ConsoleTable(
            title="Table 1: ours, replayed in OpenDSS, beside the paper's",
            caption="Our cost is the yearly total, purchases included. The paper's is of unstated scope.",
            headings=[
                "Scene",
                "",
                "Fixed\nbus / kW",
                "Truck\nbus / kW",
                "Cost,\nM CNY",
                "Offset",
                "PV\nabsorbed",
            ],
            rows=[_console_row(row) for row in self.view["comparison"].itertuples()],
        )


def _console_row(row: Any) -> list[str]:
    def site(bus: str, kw: float) -> str:
        return f"{bus} / {kw:,.0f}" if bus else MISSING

    return [
        row.scene.removeprefix("scene"),
        row.source,
        site(row.fixed_bus, row.fixed_kw),
        site(row.truck_bus, row.truck_kw),
        f"{row.cost / 1e6:.3f}",
        f"{row.voltage_offset:.4f}",
        f"{row.pv_absorption:.1%}",
    ]


class PaperSizesSection(PaperSection):
    name = "sizes"
    heading = "Sizes at their upper limits"

    def applies(self) -> bool:
        return super().applies() and bool(self._capped())

    def _capped(self) -> dict[str, View]:
        return {name: scene for name, scene in self.scenes.items() if scene.summary.get("at_upper_limit")}

    def body(self) -> Iterator[Markup]:
        yield markup.bullets(" ".join(_why_capped(name, scene)) for name, scene in self._capped().items())


def _why_capped(name: str, scene: View) -> Iterator[str]:
    units = scene.summary["at_upper_limit"]
    verb = "units are" if len(units) > 1 else "unit is"
    yield f"{scene_title(name)}: the {listed(units)} {verb} as large as allowed."
    if scene.summary["voltage_offset"] > 0:
        yield "The band does not hold even so, and the offset ranks before cost."
    cost = scene.summary["cost"]
    if scene.before and cost["total"] < scene.before["cost"]["total"]:
        spent = cost["total"] - cost["purchase"]
        saved = scene.before["cost"]["purchase"] - cost["purchase"]
        yield (
            f"At the paper's prices the storage pays for itself: it costs {whole(spent)} {scene.currency} a year "
            f"and saves {whole(saved)} in energy."
        )
