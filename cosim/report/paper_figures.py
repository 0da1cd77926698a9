"""The figures that compare the paper's four scenes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from cosim.report import canvas
from cosim.report.canvas import BLUE, GREEN, GREY, INK, ORANGE, legend, panels, title
from cosim.report.choice_figures import bar_rows, numbered_x
from cosim.report.formats import METHODS, STORAGE_KINDS, offset, whole
from cosim.report.map_figures import feeder_map
from cosim.report.schedule_figure import schedule as scene_schedule
from cosim.report.view import View
from cosim.report.voltage_figures import draw_envelope
from cosim.report.words import scene_title
from cosim.results.folder import ResultFolder

SWARMS = {"psogsa": (BLUE, "-"), "pso": (ORANGE, "--"), "gsa": (GREEN, "-.")}


def sites(result: ResultFolder) -> Figure:
    *others, last = result.summary["scenes"]
    remarks = [
        (unit["bus"], f"{unit['name']} in {scene_title(name).lower()}")
        for name in others
        for unit in result.part(name).summary["storage"]
    ]
    return feeder_map(View(result.part(last)), remarks=remarks)


def schedule(result: ResultFolder) -> Figure:
    return scene_schedule(View(result.part("scene3")))


def voltages(result: ResultFolder) -> Figure:
    figure, all_axes = panels([2.0, 2.0], 2, top=0.7, gap=0.65, between=0.35)
    for k, (axes, name) in enumerate(zip(all_axes, result.summary["scenes"], strict=True)):
        view = View(result.part(name))
        entries = draw_envelope(axes, view)
        title(axes, f"{scene_title(name)}: offset {offset(view.summary['voltage_offset'])}")
        canvas.time_axis(axes, view)
        axes.set_xticks(
            axes.get_xticks()[:-1:2], [label.get_text() for label in axes.get_xticklabels()[:-1:2]]
        )
        axes.xaxis.label.set_visible(k >= 2)
        axes.yaxis.label.set_visible(k % 2 == 0)
        axes.tick_params(labelleft=k % 2 == 0)
    limits = np.array([axes.get_ylim() for axes in all_axes])
    for axes in all_axes:
        axes.set_ylim(limits.min(), limits.max())
    legend(all_axes[1], entries, loc="lower right", bbox_to_anchor=(1, 1.17))
    return figure


def ev(result: ResultFolder) -> Figure:
    table = result.table("ev")
    figure, (starts, power) = panels([2.1], 2, between=1.1)
    edges = np.arange(len(table) + 1)
    starts.stairs(table["vehicles_starting"], edges, fill=True, color=canvas.SKY)
    title(starts, "Vehicles that start to charge")
    starts.set_ylabel("Vehicles an hour")
    fleet = power.stairs(table["fleet_kw"], edges, baseline=None, color=GREY, ls="--", lw=1.5)
    station = power.stairs(table["station_kw"], edges, baseline=None, color=BLUE, lw=1.8)
    legend(power, [(fleet, "All vehicles"), (station, "Scaled to the station")], 1, loc="upper left")
    title(power, "Charging load")
    power.set_ylabel("Power (kW)")
    for axes in (starts, power):
        axes.set(xlim=(0, 24), xticks=range(0, 25, 6), xlabel="Time of day (h)", ylim=(0, None))
    return figure


def convergence(result: ResultFolder) -> Figure:
    curves, finals = result.table("convergence"), result.table("convergence_final")
    figure, (progress, ends) = panels([2.8], 2, between=1.1)
    entries: list[tuple[Artist, str]] = []
    for k, (method, (colour, dashes)) in enumerate(SWARMS.items()):
        merits = curves[curves["optimizer"] == method].pivot(
            index="iteration", columns="seed", values="model_merit"
        )
        low, median, high = np.nanquantile(merits, [0.25, 0.5, 0.75], axis=1)
        progress.fill_between(merits.index, low, high, color=colour, alpha=0.16, lw=0)
        entries.append((progress.plot(merits.index, median, color=colour, ls=dashes)[0], METHODS[method]))
        own = finals["voltage_offset"][finals["optimizer"] == method].dropna()
        ends.plot(k + np.linspace(-0.2, 0.2, len(own)), own, "o", color=colour, ms=4.5, alpha=0.8, mew=0)
        ends.plot([k - 0.3, k + 0.3], [own.median()] * 2, color=INK)
    if (curves["model_merit"] > 0).all():
        progress.set_yscale("log")
        progress.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_locator=NullLocator())
        progress.yaxis.set_major_formatter(FuncFormatter(canvas.tick))
    title(progress, "On the model: median and quartiles")
    legend(progress, entries, 1, loc="upper right")
    numbered_x(progress, "Iteration")
    progress.set_ylabel("Merit of the best particle (h)")
    title(ends, "In OpenDSS: each seed, and median")
    ends.set_xticks(range(len(SWARMS)), [METHODS[method] for method in SWARMS])
    ends.set(ylabel="Final voltage offset (h)", ylim=(0, None), xlabel="Optimiser")
    return figure


def hosting(result: ResultFolder) -> Figure:
    table = result.table("hosting")
    names = [f"{scene_title(row.scene)}: {STORAGE_KINDS[row.storage]}" for row in table.itertuples()]
    figure, axes = bar_rows(names, "Hosting capacity at each PV bus (kW)", left=2.5)
    bars = axes.barh(range(len(table)), table["kw_each"], 0.65, color=[GREY, *[BLUE] * (len(table) - 1)])
    axes.bar_label(bars, [whole(kw) for kw in table["kw_each"]], padding=4, fontsize=9)
    axes.margins(x=0.1)
    return figure
