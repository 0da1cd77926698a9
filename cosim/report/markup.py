"""Pieces of HTML. Plain text is escaped wherever it is given, so users' names stay text; `Markup` is not."""

import json
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from typing import Any

from markupsafe import Markup

LONG_TABLE_ROWS = 15  # a longer table may break across printed pages

OFFSET_MEANING = Markup(
    "The <em>offset</em> measures how far and how long voltages are outside the band: the sum over buses and "
    "steps of (distance outside ÷ band width)² × the step's length, so its unit is hours (h). "
    "It is 0 when the band holds."
)


def joined(parts: Iterable[str], separator: str = " ") -> Markup:
    """Text and HTML, one after another."""
    return Markup(separator).join(parts)


def element(tag: str, content: str, css: str = "") -> Markup:
    """`content` within `tag`, which has the classes `css`."""
    if css:
        return Markup('<{tag} class="{css}">{content}</{tag}>').format(tag=tag, css=css, content=content)
    return Markup("<{tag}>{content}</{tag}>").format(tag=tag, content=content)


def paragraph(*sentences: str, css: str = "") -> Markup:
    """`css` may be "lead", for what introduces a table, or "aside", for small print."""
    return element("p", joined(sentences), css)


def bullets(items: Iterable[str]) -> Markup:
    return element("ul", joined((element("li", item) for item in items), "\n"))


def definitions(terms: Mapping[str, str]) -> Markup:
    """Each term beside its text."""
    return element(
        "dl", joined((element("dt", term) + element("dd", text) for term, text in terms.items()), "\n")
    )


def figure(svg: str, description: str, caption: Iterable[str] = ()) -> Markup:
    """`description` is read out in place of the drawing; `caption` is the sentences under it."""
    content = Markup('<div class="drawing" role="img" aria-label="{}">{}</div>').format(
        description, Markup(svg)
    )
    if sentences := joined(caption):
        content += element("figcaption", sentences)
    return element("figure", content)


def script_data(data: Mapping[str, Any], name: str = "") -> Markup:
    """`data` as JSON for a script to read, with the id `name`. With no "<" in it, no user's name can end it."""
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    attribute = Markup(' id="{}"').format(name) if name else ""
    return Markup('<script type="application/json"{}>{}</script>').format(attribute, Markup(text))


def script(file: str) -> Markup:
    """A script of `templates/`, written out."""
    text = resources.files("cosim.report").joinpath("templates", file).read_text(encoding="utf-8")
    return element("script", Markup(text))


def card(label: str, value: str, unit: str, before: str = "") -> Markup:
    """A headline figure, with what it was `before` if that is known."""
    content = element("span", label) + element("strong", joined([value, element("small", unit)]))
    if before:
        content = joined([content, element("span", f"before: {before}")])
    return element("div", content, css="card")


def heading_cell(text: str, is_number: bool = False) -> Markup:
    return element("th", text, css="n" if is_number else "")


def cell(text: str, is_number: bool = False) -> Markup:
    return element("td", text, css="n" if is_number else "")


def row(cells: Iterable[Markup], is_marked: bool = False) -> Markup:
    return element("tr", joined(cells, ""), css="marked" if is_marked else "")


def table(headings: Iterable[Markup], rows: Sequence[Markup], may_break: bool = False) -> Markup:
    """From `heading_cell`s and `row`s. For a data frame, `listing` is shorter.

    In print, a short table is kept on one sheet unless it `may_break`.
    """
    content = element("thead", row(headings)) + element("tbody", joined(rows, "\n"))
    is_long = may_break or len(rows) > LONG_TABLE_ROWS
    return element("div", element("table", content), css="table long" if is_long else "table")
