"""Writes `report.html`: one file that needs no network."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from cosim.report.contents import Contents
from cosim.report.plotting.export import to_png
from cosim.results.files import REPORT
from cosim.results.folder import ResultFolder

FIGURES_FOLDER = "figures"


def write_page(result: ResultFolder, is_brief: bool = False) -> None:
    """Write the page into the folder of `result`, with any further pages and PNG files that its sections ask for.

    A page that `is_brief` has every sentence and table, but only the main figures, as figures take most of the time.
    """
    contents = Contents(result, is_brief)
    for section in contents.on_page:
        for name in section.subfolders():
            write_page(result.part(name), is_brief=name in section.brief_subfolders())
    if any(section.saves_figures for section in contents.on_page):
        _save_figures(contents, result.folder / FIGURES_FOLDER)
    page = _template().render(
        title=_title(contents, result.summary),
        subtitle=_subtitle(contents),
        warnings=contents.warnings(),
        findings=contents.findings(),
        answer_box=next(filter(None, (section.answer_box() for section in contents.in_answer)), ""),
        caveats=contents.caveats(),
        cards=[card for section in contents.in_answer for card in section.cards()],
        below_cards=[html for section in contents.in_answer for html in section.below_cards()],
        footnotes=[note for section in contents.in_answer for note in section.footnotes()],
        sections=[section.html() for section in contents.on_page],
        is_brief=is_brief,
        versions=result.summary["versions"],
    )
    (result.folder / REPORT).write_text(page, encoding="utf-8")


@cache
def _template() -> Template:
    loader = FileSystemLoader(Path(__file__).parent / "templates")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template("page.html")


def _title(contents: Contents, summary: dict[str, Any]) -> str:
    for section in contents.on_page:
        if title := section.title():
            return title
    study = f"{summary['study'].replace('_', ' ').capitalize()} study"
    return f"{study}: {summary['name']}" if "name" in summary else study


def _subtitle(contents: Contents) -> str:
    for section in contents.on_page:
        if subtitle := section.subtitle():
            return subtitle
    return ""


def _save_figures(contents: Contents, folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for name, section in contents.figure_owners().items():
        to_png(section.figure(name), folder / f"{name}.png")
