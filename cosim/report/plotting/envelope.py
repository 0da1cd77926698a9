"""The lowest and the highest voltage over time, against the band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE, BROKEN_DASHES, GREY, INK, RED
from cosim.report.view import View
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MAX_COLUMNS_FOR_THICK_LINES = 100
_NARROW_RANGE_PU = 0.05  # ticks within it need more than two decimals


def draw_envelope(axes: Axes, view: View) -> list[tuple[Artist, str]]:
    """Draw on `axes`, with x in hours and y in pu. Returns the entries for a legend."""
    entries: list[tuple[Artist, str]] = []
    if "steps_before" in view:
        low, high = _range_by_column(view, view["steps_before"])
        span = axes.stairs(high, view.column_edges, baseline=low, fill=True, color=GREY, alpha=0.28, lw=0)
        entries.append((span, "Range before"))

    low, high = _range_by_column(view, view["steps"])
    width = 1.8 if len(low) <= _MAX_COLUMNS_FOR_THICK_LINES else 1
    for values, colour, label in ((high, RED, "Highest"), (low, BLUE, "Lowest")):
        line = _stair_line(axes, values, view.column_edges, edgecolor=colour, lw=width, zorder=3)
        entries.append((line, f"{label}, after" if view.before else label))

    for index, (bottom, top) in enumerate(view.bands):
        dashes = BROKEN_DASHES[index % len(BROKEN_DASHES)]
        lower_limit = axes.axhline(bottom, color=INK, lw=0.9, ls=dashes)
        axes.axhline(top, color=INK, lw=0.9, ls=dashes)
        entries.append((lower_limit, f"Band {bottom:g} to {top:g}"))

    axes.use_sticky_edges = False
    axes.autoscale_view()
    axes.yaxis.set_major_locator(canvas.round_ticks(most=8))
    axes.yaxis.set_major_formatter("{x:.2f}" if np.ptp(axes.get_ylim()) > _NARROW_RANGE_PU else "{x:.4f}")
    axes.set_ylabel("Voltage (pu)")
    return entries


def _stair_line(axes: Axes, values: Floats, edges: Floats, **style: Any) -> Artist:
    """As `Axes.stairs`, which takes long over many steps, since it searches each for its extremes as for a curve's."""
    from matplotlib.patches import StepPatch

    line = StepPatch(values, edges, baseline=None, fill=False, **style)  # type: ignore[arg-type]
    axes.update_datalim(line.get_path().vertices)
    return axes.add_artist(line)


def _range_by_column(view: View, steps: pd.DataFrame) -> tuple[Floats, Floats]:
    low = np.fmin.reduceat(steps["v_min_pu"].to_numpy(), view.column_starts)
    high = np.fmax.reduceat(steps["v_max_pu"].to_numpy(), view.column_starts)
    return low, high
