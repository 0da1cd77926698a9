"""How much PV the feeder hosts, and what binds it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from cosim.report import markup
from cosim.report.formats import STORAGE_KINDS, is_missing, number, whole
from cosim.report.listing import ListedColumn, listing
from cosim.report.plotting import canvas, map_parts
from cosim.report.plotting.colours import INK, RED
from cosim.report.plotting.map_labels import draw_labels
from cosim.report.section import ReportSection

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure

_MAX_LABELLED_BUSES = 8
_MAX_VECTOR_DOTS = 500  # more would swell the page
_TOP_COLOUR_QUANTILE = 0.8  # buses by the substation take so much that they would leave the rest one colour

# In inches.
_MAX_HEIGHT_OF_ALL_MAPS = 8.4
_MAX_HEIGHT_OF_ONE_MAP = 6.0


class HostingSection(ReportSection):
    name = "hosting"
    heading = "Hosting capacity"
    needs = ("steps", "hosting")

    @property
    def together(self) -> list[dict[str, Any]]:
        """The capacity of all the scenario's PV, for each kind of storage."""
        return self.summary["hosting"]

    @property
    def alone(self) -> pd.DataFrame:
        """The capacity of each bus alone, if that was asked for. In the table these rows follow `together`."""
        return self.view["hosting"].iloc[len(self.together) :]

    def title(self) -> str:
        return f"PV hosting capacity: {self.summary['name']}"

    def findings(self) -> Iterator[str]:
        for row in self.together:
            yield (
                f"With {STORAGE_KINDS[row['storage']]} the feeder hosts {number(row['kw'])} kW of PV, "
                f"{row['scale']:.3f} times the scenario's, limited by {self._binding(row)}."
            )

    def _binding(self, row: dict[str, Any]) -> str:
        """What stops a capacity from being larger."""
        place = row.get("binding_place")
        causes = {
            "voltage": f"the upper voltage limit at bus {place}",
            "overload": f"the rating of {place}",
            "export": "the export limit",
        }
        if row["limit"] in causes:
            return f"{causes[row['limit']]}, at {self.view.when(row['hour'])}"
        if row["limit"] == "convergence":
            return "OpenDSS failing to converge"
        return "nothing within the sizes tried"

    def cards(self) -> Iterator[Markup]:
        for row in self.together:
            yield markup.card(f"With {STORAGE_KINDS[row['storage']]}", number(row["kw"]), "kW of PV")

    def figures(self) -> dict[str, Callable[[], Figure]]:
        return {"hosting": self._draw}

    def body(self) -> Iterator[Markup]:
        yield self._table_together()
        caption = [
            "A capacity is the largest PV, with no curtailment, that keeps every monitored bus at or below its "
            "upper limit and within any other limit that the scenario sets.",
            "OpenDSS confirms it; the binding place and time are those at 1% more.",
        ]
        yield self.figure_html(
            "hosting", "Hosting capacity on the feeder map, for each kind of storage", caption
        )
        if len(self.alone):
            yield markup.paragraph(
                "Each bus alone, with none of the scenario's other PV, from the weakest.", css="lead"
            )
            yield self._table_alone()

    def _table_together(self) -> Markup:
        columns = [
            ListedColumn("Storage", "storage"),
            ListedColumn("All PV together (kW)", "kw", number),
            ListedColumn("Times the scenario's", "scale", "{:.3f}".format),
            ListedColumn("Limit", "limit"),
            ListedColumn("Binding bus or element", "binding_place"),
            ListedColumn("At", "hour", self.view.when),
        ]
        return listing(self.view["hosting"].head(len(self.together)), columns)

    def _table_alone(self) -> Markup:
        """A row for each bus, with two columns for each kind of storage."""
        kinds = [row["storage"] for row in self.together]
        separator = "\n" if len(kinds) > 1 else ": "

        def cause(row: Any) -> str:
            if is_missing(row.hour):
                return row.limit
            place = f"bus {row.binding_place}" if row.limit == "voltage" else row.binding_place
            return f"{row.limit}{separator}{place}, {self.view.when(row.hour)}"

        table = self.alone.drop_duplicates(["site", "storage"])
        table = table.assign(cause=[cause(row) for row in table.itertuples()])
        wide = table.pivot(index="site", columns="storage")
        wide.columns = [f"{kind} {key}" for key, kind in wide.columns]
        columns = [ListedColumn("Bus", "site")]
        for kind in kinds:
            columns.append(ListedColumn(f"{STORAGE_KINDS[kind].capitalize()} (kW)", f"{kind} kw", number))
            columns.append(ListedColumn("What binds", f"{kind} cause"))
        return listing(wide.sort_values(f"{kinds[0]} kw").reset_index(), columns, "hosting.csv")

    def _draw(self) -> Figure:
        """One map for each kind of storage: what binds the PV together, and each bus's capacity alone."""
        layout = self.view.layout
        maps = len(self.together)
        height = map_parts.map_height(layout, min(_MAX_HEIGHT_OF_ALL_MAPS / maps, _MAX_HEIGHT_OF_ONE_MAP))
        right = map_parts.RIGHT + 0.25
        figure, panels = canvas.panels(
            [height] * maps, left=map_parts.LEFT, right=right, gap=0.25, top=0.3, bottom=0.35
        )
        for axes, row in zip(panels, self.together, strict=True):
            notes: dict[str, list[str]] = defaultdict(list)
            entries = self._draw_together(axes, row, notes)
            alone = self.alone[self.alone["storage"] == row["storage"]]
            if len(alone):
                dots = self._draw_alone(axes, alone, notes)
            draw_labels(axes, layout, notes)
        canvas.legend(panels[-1], entries, **map_parts.LEGEND_BELOW)
        if len(self.alone):
            self._draw_key(figure, dots)
        return figure

    def _draw_together(
        self, axes: Axes, row: dict[str, Any], notes: dict[str, list[str]]
    ) -> list[tuple[Artist, str]]:
        """The scenario's PV at its capacity, and the bus that binds. Adds to `notes`, and returns the legend."""
        view = self.view
        storage = STORAGE_KINDS[row["storage"]]
        canvas.title(axes, f"With {storage}: {number(row['kw'])} kW for the scenario's PV together")
        markers = [map_parts.SOURCE, map_parts.PV]
        if "fixed" in row["storage"]:
            markers.append(map_parts.FIXED)
        if "mobile" in row["storage"]:
            markers.append(map_parts.TRUCK)
        sites = [site for site in map_parts.sites_of(view) if site.marker in markers]
        entries = map_parts.draw_feeder(axes, view.layout, sites)
        for plant in view.inputs.get("pv", []):
            kw = plant["kw"] * row["scale"] / self.summary["hosting_scale"]
            notes[plant["bus"]].append(f"{whole(kw)} kW together")
        if row["limit"] == "voltage":
            ring: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "none", "mec": RED, "mew": 1.8}
            axes.plot(*view.layout.at(row["binding_place"]), ms=24, zorder=6, **ring)
            notes[row["binding_place"]].append(f"binds at {view.when(row['hour'])}")
            entries.append((canvas.legend_line(ms=9, **ring), "Binding bus"))
        return entries

    def _draw_alone(self, axes: Axes, rows: pd.DataFrame, notes: dict[str, list[str]]) -> PathCollection:
        """A dot for each row, coloured by its capacity. Adds to `notes` if they are few."""
        layout = self.view.layout
        are_few = len(rows) <= _MAX_LABELLED_BUSES
        if are_few:
            for row in rows.itertuples():
                notes[row.site].append(f"{whole(row.kw)} kW alone")
        x, y = np.transpose([layout.at(bus) for bus in rows["site"]])
        least_size = 9 if are_few else 5
        return axes.scatter(
            x,
            y,
            s=max(map_parts.dot_size(layout), least_size) ** 2,
            c=rows["kw"],
            cmap="cividis",
            vmin=self.alone["kw"].min(),
            vmax=self._top_colour_kw(),
            edgecolors=INK,
            linewidths=0.3,
            zorder=4,
            rasterized=len(rows) > _MAX_VECTOR_DOTS,
        )

    def _top_colour_kw(self) -> float:
        if self.alone["site"].nunique() <= _MAX_LABELLED_BUSES:
            return self.alone["kw"].max()
        return self.alone["kw"].quantile(_TOP_COLOUR_QUANTILE)

    def _draw_key(self, figure: Figure, dots: PathCollection) -> None:
        from matplotlib.ticker import FuncFormatter

        left = 1 - (map_parts.RIGHT + canvas.KEY_GAP) / canvas.WIDTH
        key = figure.add_axes((left, 0.25, canvas.KEY_WIDTH / canvas.WIDTH, 0.5))
        extend = "max" if self._top_colour_kw() < self.alone["kw"].max() else "neither"
        figure.colorbar(
            dots,
            key,
            extend=extend,
            format=FuncFormatter(canvas.tick_label),
            label="PV at that bus alone (kW)",
        )
