"""What the figures share: colours, panels, the time axis, and export.

Panels are placed in inches rather than by a layout engine, which would draw every figure twice.
"""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cosim.report.formats import clock
from cosim.report.view import View
from cosim.report.voltages import GRADE_EDGES

WIDTH = 9.0  # inches
INK, GREY, PALE = "#1f2933", "#7b8794", "#e4e7eb"
# Okabe and Ito's colours for colour-blind readers, the green darkened to part it from the pink in grey too.
BLUE, ORANGE, GREEN, PINK = "#0072b2", "#e69f00", "#006b4f", "#cc79a7"
SKY, RED, YELLOW = "#56b4e9", "#d55e00", "#f0e442"
SERIES = (GREEN, PINK, BLUE, ORANGE, SKY, RED, INK, YELLOW)
DASHES = ("-", "--", ":", "-.")
# Pale inside the band and dark outside, so that a violation shows in grey print. The last is "no band".
_LOW, _HIGH = ("#08306b", "#2171b5", "#bdd7ea", "#deebf5"), ("#fdebd3", "#fbd0a0", "#d94801", "#7f2704")
GRADES = (*_LOW, "#f4f4f2", *_HIGH, "#ffffff")
GRADE_MAP = ListedColormap(GRADES)
WIDE_FONTS = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "PingFang SC", "Noto Sans CJK SC")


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
    """A figure with rows of panels of these heights, in reading order. Every length is in inches."""
    height = top + sum(heights) + gap * (len(heights) - 1) + bottom
    figure, width = Figure((WIDTH, height)), (WIDTH - left - right - between * (columns - 1)) / columns
    for row, own in enumerate(heights):
        y = height - top - sum(heights[: row + 1]) - gap * row
        for x in left + (width + between) * np.arange(columns):
            axes = figure.add_axes((x / WIDTH, y / height, width / WIDTH, own / height), axisbelow=True)
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(GREY)
            axes.tick_params(color=GREY, labelsize=9)
            axes.grid(axis="y", color=PALE)
            axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            axes.yaxis.set_major_formatter(FuncFormatter(tick))
            axes.yaxis.set_label_coords(-0.68 / width, 0.5)
            axes.xaxis.set_label_coords(0.5, -0.32 / own)
    return figure, figure.axes


def tick(value: float, _: Any = None) -> str:
    return f"{round(value, 12) + 0.0:,.10g}"


def short(name: str, most: int = 20) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


def series_style(k: int) -> dict[str, Any]:
    return {"color": SERIES[k % len(SERIES)], "linestyle": DASHES[(k + k // len(SERIES)) % len(DASHES)]}


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize=10, fontweight="bold", y=1)


def legend(axes: Axes, entries: Sequence[tuple[Artist, str]], columns: int = 6, **placement: Any) -> None:
    """By default above the panel. Labels go in afterwards, as matplotlib drops one that starts with "_"."""
    handles = [handle for handle, _ in entries]
    placement = placement or {"loc": "lower right", "bbox_to_anchor": (1, 1)}
    style: dict[str, Any] = {
        "frameon": False,
        "fontsize": 9,
        "borderaxespad": 0,
        "columnspacing": 1.2,
        "handletextpad": 0.5,
    }
    box = axes.legend(handles, ["x"] * len(entries), ncols=columns, **style, **placement)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)


def time_axis(axes: Axes, view: View, labelled: bool = True) -> None:
    """x is in hours from the study's start."""
    hours = view.steps * view.step_hours
    if view.steps <= view.day_steps:
        every = next(size for size in (0.25, 0.5, 1, 2, 3) if hours / size <= 8)
        ticks = np.arange(0, hours + 1e-9, every)
        labels, name = [view.when(hour) for hour in ticks], "Time of day (h:min)"
    elif hours <= 4 * 24:
        ticks = np.arange(0, hours, 6.0)
        labels = [
            clock(view.start_hour + hour) if hour % 24 else f"day {hour // 24 + 1:.0f}" for hour in ticks
        ]
        name = "Day, and time of day (h:min)"
    else:
        days = np.unique(
            np.maximum(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(1, hours / 24), 1)
        )
        ticks = 24 * (days[days <= hours / 24] - 1)
        labels, name = [f"{hour / 24 + 1:.0f}" for hour in ticks], "Time (day of the study)"
    axes.set_xticks(ticks, labels if labelled else [])
    axes.set(xlim=(0, hours), xlabel=name if labelled else "")
    if 24 < hours <= 14 * 24:
        axes.vlines(np.arange(24, hours, 24), 0, 1, GREY, lw=0.6, transform=axes.get_xaxis_transform())


def voltage_key(axes: Axes, view: View) -> None:
    """The colours of the voltage grades, in a strip to the right of `axes`."""
    box, grades = axes.get_position(), len(GRADES) - 1
    height = min(box.height, 2.6 / axes.figure.bbox_inches.height)  # type: ignore[union-attr]
    key = axes.figure.add_axes(
        (box.x1 + 0.15 / WIDTH, box.y0 + (box.height - height) / 2, 0.16 / WIDTH, height)
    )
    key.pcolormesh(np.arange(grades)[:, None], cmap=GRADE_MAP, vmin=-0.5, vmax=grades + 0.5)
    (low, high), shares = view.bands[0], (GRADE_EDGES + 1) / 2
    if len(view.bands) == 1:
        labels, name = (
            [f"{low + share * (high - low):.4g}" for share in shares],
            "Voltage (pu); dark is out of band",
        )
    else:
        labels, name = [f"{100 * share:.0f}" for share in shares], "Place in the bus's band (%)"
    key.set_xticks([])
    key.set_yticks(np.arange(1, grades), labels, fontsize=9)
    key.yaxis.tick_right()
    key.yaxis.set_label_position("right")
    key.set_ylabel(name, fontsize=9)


def as_plain_text(figure: Figure) -> Figure:
    """Users' names are not formulas, and may need a font with more scripts than matplotlib's own."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        if not text.get_text().isascii():
            installed = fontManager.get_font_names()
            text.set_fontfamily([*text.get_fontfamily(), *(font for font in WIDE_FONTS if font in installed)])
    return figure


@contextmanager
def _exporting() -> Iterator[None]:
    """Text stays text in SVG, so the browser supplies the glyphs that matplotlib lacks."""
    settings: Any = {
        "svg.fonttype": "none",
        "svg.hashsalt": "cosim",
        "svg.image_inline": True,
        "savefig.bbox": None,
    }
    with warnings.catch_warnings(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def to_svg(figure: Figure) -> str:
    """An <svg> element for a page, without the numbered ids that would clash with another figure's."""
    text = io.StringIO()
    with _exporting():
        figure.savefig(
            text, format="svg", dpi=144, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    svg = text.getvalue()
    return re.sub(r'<g id="[\w.]+_\d+"', "<g", svg[svg.index("<svg") :])


def to_png(figure: Figure, path: Path) -> None:
    with _exporting():
        figure.savefig(path, dpi=150, pil_kwargs={"compress_level": 3})
