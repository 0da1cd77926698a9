"""Each file's series as the study took it, and its mean day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from cosim.report.formats import clock, short
from cosim.report.plotting import canvas
from cosim.report.plotting.colours import BLUE
from cosim.report.plotting.schedule import draw_series, zero_line
from cosim.report.view import View
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROW_INCHES = 0.8
_MEAN_DAY_INCHES = 1.6
_BETWEEN_INCHES = 0.3
_TITLE_CHARACTERS = 60
_MEAN_DAY_TICKS = (0, 12, 24)


class InputSeries(NamedTuple):
    title: str
    unit: str
    values: Floats  # one for each step


def has_mean_day(view: View) -> bool:
    """Whether the study has several days, and several steps in each."""
    return view.steps >= 2 * view.day_steps > 2


def inputs_figure(view: View, series: Sequence[InputSeries]) -> Figure:
    """A row for each of `series`. Every panel shows 0, so that a dropout or a wrong sign stands out."""
    columns = 2 if has_mean_day(view) else 1
    figure, all_axes = canvas.panels([_ROW_INCHES] * len(series), columns, gap=0.42, top=0.3)
    for row, each in enumerate(series):
        axes, *beside = all_axes[row * columns : (row + 1) * columns]
        is_last = row == len(series) - 1
        axes.use_sticky_edges = False
        draw_series(axes, view, each.values, BLUE)
        zero_line(axes)
        axes.yaxis.set_major_locator(canvas.round_ticks(most=3))
        axes.set_ylabel(short(each.unit, most=12))
        canvas.title(axes, short(each.title, _TITLE_CHARACTERS))
        for day_axes in beside:
            _widen(axes, day_axes)
            _draw_mean_day(day_axes, view, each.values, labelled=is_last)
            day_axes.set_yticks(axes.get_yticks(), [])
            day_axes.set_ylim(axes.get_ylim())
            canvas.title(day_axes, "" if row else "Mean day")
        canvas.time_axis(axes, view, labelled=is_last)
    return figure


def mean_day(view: View, values: Floats) -> Floats:
    """The mean of `values`, one for each step, in each step of a day from midnight on the local clock."""
    hours = np.arange(view.steps) * view.step_hours
    if view.dates:
        clocks = view.dates.at(hours).tz_localize(None)
        hour_of_day = np.asarray((clocks - clocks.normalize()) / pd.Timedelta(hours=1))
    else:
        hour_of_day = view.start_hour + hours
    step_of_day = np.round(hour_of_day / view.step_hours).astype(int) % view.day_steps
    return pd.Series(values).groupby(step_of_day).mean().reindex(range(view.day_steps)).to_numpy()


def _draw_mean_day(axes: Axes, view: View, values: Floats, labelled: bool) -> None:
    edges = np.linspace(0, 24, view.day_steps + 1)
    axes.stairs(mean_day(view, values), edges, baseline=None, color=BLUE, lw=1.5)
    zero_line(axes)
    labels = [clock(hour, is_end=hour > 0) for hour in _MEAN_DAY_TICKS]
    axes.set_xticks(_MEAN_DAY_TICKS, labels if labelled else [])
    axes.set(xlim=(0, 24), xlabel="Time of day" if labelled else "")


def _widen(left: Axes, right: Axes) -> None:
    """Of two panels side by side, give the `left` one all the room that a mean day does not need."""
    box = left.get_position()
    day_width = _MEAN_DAY_INCHES / canvas.WIDTH
    day_x = right.get_position().x1 - day_width
    width = day_x - _BETWEEN_INCHES / canvas.WIDTH - box.x0
    left.set_position((box.x0, box.y0, width, box.height))
    right.set_position((day_x, box.y0, day_width, box.height))
    canvas.place_y_label(left)
