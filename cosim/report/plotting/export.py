"""Turns a finished figure into SVG or PNG."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CJK_FONTS = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "PingFang SC", "Noto Sans CJK SC")


def as_plain_text(figure: Figure) -> Figure:
    """`figure`, made safe for users' names: they are not formulas, and may need a font with more scripts."""
    from matplotlib.font_manager import fontManager
    from matplotlib.text import Text

    for text in figure.findobj(Text):
        text.set_parse_math(False)
        if not text.get_text().isascii():
            installed = fontManager.get_font_names()
            text.set_fontfamily([*text.get_fontfamily(), *(font for font in CJK_FONTS if font in installed)])
    return figure


@contextmanager
def _exporting() -> Iterator[None]:
    """Text stays text in SVG, so the browser supplies the glyphs that matplotlib lacks."""
    import matplotlib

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
    no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
    with _exporting():
        figure.savefig(text, format="svg", dpi=144, metadata=no_metadata)
    svg = text.getvalue()
    return re.sub(r'<g id="[\w.]+_\d+"', "<g", svg[svg.index("<svg") :])


def to_png(figure: Figure, path: Path) -> None:
    """Write `figure` to the file `path`."""
    with _exporting():
        figure.savefig(path, dpi=150, pil_kwargs={"compress_level": 3})
