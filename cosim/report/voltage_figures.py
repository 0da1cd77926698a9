"""Voltages over time: their envelope, and bus by bus."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cosim.report import canvas
from cosim.report.canvas import BLUE, GREY, INK, RED, legend, panels, short, time_axis
from cosim.report.view import View
from cosim.report.voltages import furthest, grade, position

MAX_ROWS, MAX_NAMED_ROWS = 200, 40


def draw_envelope(axes: Axes, view: View) -> list[tuple[Artist, str]]:
    entries: list[tuple[Artist, str]] = []
    for name in filter(view.__contains__, ("steps_before", "steps")):
        low = np.fmin.reduceat(view[name]["v_min_pu"].to_numpy(), view.column_starts)
        high = np.fmax.reduceat(view[name]["v_max_pu"].to_numpy(), view.column_starts)
        if name == "steps_before":
            span = axes.stairs(high, view.column_edges, baseline=low, fill=True, color=GREY, alpha=0.28, lw=0)
            entries.append((span, "Range before"))
            continue
        for values, colour, label in ((high, RED, "Highest"), (low, BLUE, "Lowest")):
            width = 1.8 if len(values) <= 100 else 1
            line = axes.stairs(values, view.column_edges, baseline=None, color=colour, lw=width, zorder=3)
            entries.append((line, label + ", after" * bool(view.before)))
    for k, (bottom, top) in enumerate(view.bands):
        dashes = canvas.DASHES[1 + k % 3]
        limits = [axes.axhline(limit, color=INK, lw=0.9, ls=dashes) for limit in (bottom, top)]
        entries.append((limits[0], f"Band {bottom:g} to {top:g}"))
    axes.use_sticky_edges = False
    axes.autoscale_view()
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter("{x:.2f}" if np.ptp(axes.get_ylim()) > 0.05 else "{x:.4f}")
    axes.set_ylabel("Voltage (pu)")
    return entries


def envelope(view: View) -> Figure:
    figure, (axes,) = panels([2.7], top=0.35 + 0.2 * ((len(view.bands) + 2) // 5))
    legend(axes, draw_envelope(axes, view), 5)
    time_axis(axes, view)
    return figure


def buses_per_row(view: View) -> int:
    return -(-int(np.isfinite(view.layout.band[:, 0]).sum()) // MAX_ROWS)


def heatmap(view: View) -> Figure:
    """A cell shows the voltage in it that is furthest from the middle of its band."""
    layout, voltages = view.layout, view.voltages
    monitored = np.flatnonzero(np.isfinite(layout.band[:, 0]))
    starts = np.arange(0, len(monitored), buses_per_row(view))
    low, high = (position(each, layout.band)[:, monitored] for each in (voltages.lowest, voltages.highest))
    strain = np.nan_to_num(np.fmax(-low, high)).max(axis=0)
    worst = [start + own.argmax() for start, own in zip(starts, np.split(strain, starts[1:]), strict=True)]
    low, high = np.fmin.reduceat(low, starts, axis=1), np.fmax.reduceat(high, starts, axis=1)
    names = [short(layout.names[bus], 16) for bus in monitored[worst]]
    margin = 0.065 * max(map(len, names)) + 0.25
    height = float(np.clip(0.115 * len(starts), 2.4, 4.4))
    # Within a day a bus can be both too high and too low, and one cell cannot show both.
    is_split = view.column_steps >= view.day_steps > 1
    cells = {"Highest": high, "Lowest": low} if is_split else {"": furthest(low, high)}
    spacing = {"left": max(margin + 0.3, 0.95), "right": 1.0, "top": 0.1 + 0.2 * is_split, "between": 0.2}
    figure, all_axes = panels([height], len(cells), **spacing)
    extent = (0, len(low) * view.column_steps * view.step_hours, len(starts) - 0.5, -0.5)
    for axes, (heading, positions) in zip(all_axes, cells.items(), strict=True):
        axes.imshow(canvas.GRADE_MAP(grade(positions).T), aspect="auto", interpolation="none", extent=extent)
        axes.set_yticks([])
        axes.grid(False)
        canvas.title(axes, heading)
        time_axis(axes, view)
    every = 1 if len(starts) <= MAX_NAMED_ROWS else -(-len(starts) // 20)
    axes, first = all_axes[0], int(strain[worst].argmax()) % every  # so that the worst bus of all is named
    axes.set_yticks(range(first, len(starts), every), names[first::every], fontsize=7.5)
    axes.yaxis.set_label_coords(-margin / (axes.get_position().width * canvas.WIDTH), 0.5)
    axes.set_ylabel("Bus (main line, then laterals)")
    canvas.voltage_key(all_axes[-1], view)
    return figure
