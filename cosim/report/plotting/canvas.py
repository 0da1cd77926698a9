"""Panels, titles, legends and axes.

Panels are placed in inches rather than by a layout engine, which would draw every figure twice.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.report.formats import clock
from cosim.report.plotting.colours import GRADES, GREY, PALE
from cosim.report.plotting.date_ticks import date_ticks, midnights
from cosim.report.view import View
from cosim.report.voltages import GRADE_EDGES
from cosim.scenario.dates import StudyDates
from cosim_controllers.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

POINTS_PER_INCH = 72

# In inches.
WIDTH = 9.0
KEY_WIDTH = 0.16  # of a strip of colours
KEY_GAP = 0.15
_MAX_KEY_HEIGHT = 2.6
_Y_LABEL_GAP = 0.68  # clears tick labels of seven digits
_X_LABEL_GAP = 0.32
_BAR_ROW_HEIGHT = 0.33

_MAX_TIME_INTERVALS = 8
_TICK_HOURS = (0.25, 0.5, 1, 2, 3)  # the choices within a day
_TICK_HOURS_OVER_DAYS = 6.0
_MAX_DAYS_WITH_CLOCK = 4
_DATE_LABEL_INCHES = 0.55
_MAX_DAYS_WITH_DIVIDERS = 14
_ROUNDING_HOURS = 1e-9


def panels(
    heights: Sequence[float],
    columns: int = 1,
    *,
    left: float = 0.95,
    right: float = 0.3,
    top: float = 0.4,
    bottom: float = 0.6,
    gap: float = 0.5,
    between: float = 0.95,
) -> tuple[Figure, list[Axes]]:
    """A figure with rows of panels of these `heights`, and its panels in reading order.

    Every length is in inches: the four margins, the `gap` between rows, and the room `between` columns.
    """
    from matplotlib.figure import Figure

    height = top + sum(heights) + gap * (len(heights) - 1) + bottom
    panel_width = (WIDTH - left - right - between * (columns - 1)) / columns
    figure = Figure((WIDTH, height))
    for row, panel_height in enumerate(heights):
        y = height - top - sum(heights[: row + 1]) - gap * row
        for x in left + (panel_width + between) * np.arange(columns):
            box = (x / WIDTH, y / height, panel_width / WIDTH, panel_height / height)
            axes = figure.add_axes(box, axisbelow=True)
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(GREY)
            axes.tick_params(color=GREY, labelsize=9)
            axes.grid(axis="y", color=PALE)
            axes.yaxis.set_major_locator(round_ticks(most=5))
            axes.yaxis.set_major_formatter(tick_label)
            place_y_label(axes)
            axes.xaxis.set_label_coords(0.5, -_X_LABEL_GAP / panel_height)
    return figure, figure.axes


def place_y_label(axes: Axes) -> None:
    """At the same distance from every panel, however wide that is."""
    axes.yaxis.set_label_coords(-_Y_LABEL_GAP / _width_inches(axes), 0.5)


def _width_inches(axes: Axes) -> float:
    return float(axes.get_position().width * WIDTH)


def bar_rows(names: Sequence[str], label: str, left: float = 1.3) -> tuple[Figure, Axes]:
    """A panel with a row for each name, from the top. `label` names the x axis; `left` is a margin in inches."""
    figure, (axes,) = panels([_BAR_ROW_HEIGHT * len(names)], left=left, top=0.1)
    named_rows(axes, names)
    axes.grid(axis="x", color=PALE)
    numbered_x(axes, label)
    return figure, axes


def named_rows(axes: Axes, names: Sequence[str], **text_style: Any) -> None:
    """Make y count rows from the top, from 0, and name them."""
    axes.set_yticks(range(len(names)), names, **text_style)
    axes.set_ylim(bottom=len(names) - 0.4, top=-0.6)
    axes.grid(False)


def round_ticks(most: int, integer: bool = False) -> MaxNLocator:
    """Ticks at round numbers, with at `most` so many intervals."""
    from matplotlib.ticker import MaxNLocator

    return MaxNLocator(most, integer=integer, steps=[1, 2, 5, 10])


def tick_label(value: float, _position: Any = None) -> str:
    """With thousands separated, and without rounding noise or a negative zero."""
    return f"{round(value, 12) + 0.0:,.10g}"


def numbered_x(axes: Axes, label: str) -> None:
    """Give the x axis round numbers and a `label`."""
    axes.xaxis.set_major_locator(round_ticks(most=6))
    axes.xaxis.set_major_formatter(tick_label)
    axes.set_xlabel(label)


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=10, fontweight="bold", y=1)


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 6, **placement: Any) -> None:
    """A legend of artists with their labels. Without matplotlib's `placement` options, it is above the panel."""
    placement = placement or {"loc": "lower right", "bbox_to_anchor": (1, 1)}
    # Labels go in afterwards, as matplotlib drops one that starts with "_".
    box = axes.legend(
        [artist for artist, _ in entries],
        ["x"] * len(entries),
        ncols=columns,
        frameon=False,
        fontsize=9,
        borderaxespad=0,
        columnspacing=1.2,
        handletextpad=0.5,
        **placement,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)


def legend_line(**style: Any) -> Artist:
    """A line or marker in matplotlib's `style` that is drawn only in a legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], **style)


def time_axis(axes: Axes, view: View, labelled: bool = True) -> None:
    """Mark x, which is in hours from the study's start, with times of day, days or dates."""
    hours = view.steps * view.step_hours
    ticks: Mapping[float, str]
    if view.dates:
        ticks = date_ticks(view.dates, hours, most=int(_width_inches(axes) / _DATE_LABEL_INCHES))
        name = _calendar_name(view.dates)
    elif view.steps <= view.day_steps:
        ticks = _ticks_within_a_day(view)
        name = "Time of day (h:min)"
    elif hours <= 24 * _MAX_DAYS_WITH_CLOCK:
        ticks = _ticks_over_a_few_days(view)
        name = "Day, and time of day (h:min)"
    else:
        ticks = _ticks_by_day(view)
        name = "Time (day of the study)"
    axes.set_xticks(list(ticks), list(ticks.values()) if labelled else [])
    axes.set(xlim=(0, hours), xlabel=name if labelled else "")
    if 24 < hours <= 24 * _MAX_DAYS_WITH_DIVIDERS:
        days = view.dates.hours_to(midnights(view.dates, hours)) if view.dates else _round_hours(view, 24)
        inside = days[(days > 0) & (days < hours)]
        axes.vlines(inside, 0, 1, GREY, lw=0.6, transform=axes.get_xaxis_transform())


def _calendar_name(dates: StudyDates) -> str:
    zone = f" ({dates.start.tz})" if dates.has_zone else ""
    return f"From {dates.start:%Y-%m-%d}{zone}"


def _round_hours(view: View, every: float) -> Floats:
    """The hours from the view's start, up to its end, at which the study's hour is a multiple of `every`."""
    return np.arange(-view.first_hour % every, view.steps * view.step_hours + _ROUNDING_HOURS, every)


def _ticks_within_a_day(view: View) -> Mapping[float, str]:
    hours = view.steps * view.step_hours
    every = next(size for size in _TICK_HOURS if hours / size <= _MAX_TIME_INTERVALS)
    return {hour: view.when(hour) for hour in _round_hours(view, every).tolist() or [0.0]}


def _ticks_over_a_few_days(view: View) -> Mapping[float, str]:
    ticks = {}
    hours = _round_hours(view, _TICK_HOURS_OVER_DAYS)
    for hour in hours[hours < view.steps * view.step_hours - _ROUNDING_HOURS].tolist():
        in_study = round(view.first_hour + hour)
        if in_study % 24:
            ticks[hour] = clock(view.start_hour + in_study)
        else:
            ticks[hour] = f"day {in_study // 24 + 1}"
    return ticks


def _ticks_by_day(view: View) -> Mapping[float, str]:
    first = math.ceil(view.first_hour / 24) + 1
    last = (view.first_hour + view.steps * view.step_hours) / 24
    round_days = round_ticks(_MAX_TIME_INTERVALS, integer=True).tick_values(first, last)
    marked = np.unique(np.maximum(round_days, first))
    return {24 * (day - 1) - view.first_hour: f"{day:.0f}" for day in marked[marked <= last]}


def grade_colours() -> Colormap:
    """Maps a voltage grade to its colour."""
    from matplotlib.colors import ListedColormap

    return ListedColormap(GRADES)


def voltage_key(axes: Axes, view: View) -> None:
    """The colours of the voltage grades, in a strip to the right of `axes`."""
    box = axes.get_position()
    height = min(box.height, _MAX_KEY_HEIGHT / axes.figure.bbox_inches.height)  # type: ignore[union-attr]
    bottom = box.y0 + (box.height - height) / 2
    key = axes.figure.add_axes((box.x1 + KEY_GAP / WIDTH, bottom, KEY_WIDTH / WIDTH, height))
    grades = len(GRADE_EDGES) + 1
    key.pcolormesh(np.arange(grades)[:, None], cmap=grade_colours(), vmin=-0.5, vmax=grades + 0.5)
    shares_of_band = (GRADE_EDGES + 1) / 2
    if len(view.bands) == 1:
        ((low, high),) = view.bands
        labels = [f"{low + share * (high - low):.4g}" for share in shares_of_band]
        name = "Voltage (pu)" if view.is_event else "Voltage (pu); dark is out of band"
    else:
        labels = [f"{100 * share:.0f}" for share in shares_of_band]
        name = "Place in the bus's band (%)"
    key.set_xticks([])
    key.set_yticks(np.arange(1, grades), labels, fontsize=9)
    key.yaxis.tick_right()
    key.yaxis.set_label_position("right")
    key.set_ylabel(name, fontsize=9)
