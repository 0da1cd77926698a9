"""The page's map, and the data with which its script colours the buses and moves the trucks."""

import base64
from typing import Any

import numpy as np

from cosim.report import canvas
from cosim.report.map_figures import feeder_map
from cosim.report.map_parts import dot_size, to_points
from cosim.report.view import View
from cosim.report.voltages import grade, position
from cosim_controllers.arrays import Floats

COUNTS_PER_PU = 10_000


def _packed(values: np.ndarray, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()


def _counts(voltage_pu: Floats, band: Floats) -> Floats:
    """Rounded, but never from outside the band onto its limit. 0 stands for no voltage."""
    counts, (low, high) = np.round(voltage_pu * COUNTS_PER_PU), np.round(band * COUNTS_PER_PU).T
    counts += (voltage_pu > band[:, 1]) & (counts == high)
    counts -= (voltage_pu < band[:, 0]) & (counts == low)
    return np.clip(np.nan_to_num(counts), 0, 2**16 - 1)


def live_map(view: View) -> tuple[str, dict[str, Any]]:
    """The map as SVG, and its data. Places are in the SVG's own units."""
    figure, layout, frames = canvas.as_plain_text(feeder_map(view, live=True)), view.layout, view.frames
    x, y = to_points(figure.axes[0], layout.xy).T
    steps, voltage_pu = view["steps"].iloc[frames], view.voltages.frames
    return canvas.to_svg(figure), {
        "buses": layout.names,
        "x": x.round(1).tolist(),
        "y": (72 * figure.get_figheight() - y).round(1).tolist(),
        "radius": dot_size(layout) / 2,
        "colours": canvas.GRADES,
        "grades": _packed(grade(position(voltage_pu, layout.band)), "u1"),
        "voltages": _packed(_counts(voltage_pu, layout.band), "<u2"),
        "countsPerPu": COUNTS_PER_PU,
        "first": int(np.searchsorted(frames, view.hardest_step)),
        "captions": [
            f"{view.when(step.hour).capitalize()} · "
            f"{view.pu(step.v_min_pu)} to {view.pu(step.v_max_pu)} pu · "
            + ("out of band" if step.offset > 0 else "in band")
            for step in steps.itertuples()
        ],
        "trucks": [_truck(view, truck) for truck in view.trucks],
    }


def _truck(view: View, truck: dict[str, Any]) -> dict[str, Any]:
    """In each frame, the bus that it was last at and the one that it is next at: the same while connected."""
    schedule, home = view.schedule_of(truck), view.layout.index[truck["bus"]]
    bus = schedule["bus"].map(view.layout.index)
    stretch = np.arange(view.steps) // (view.day_steps if view.day_weights else view.steps)
    last, following = (
        known.fillna(home).to_numpy(int)[view.frames].tolist()
        for known in (bus.groupby(stretch).ffill(), bus.groupby(stretch).bfill())
    )
    return {
        "name": truck["name"],
        "colour": canvas.series_style(view.units.index(truck))["color"],
        "last": last,
        "next": following,
        "driving": bus.isna().to_numpy(int)[view.frames].tolist(),
    }
