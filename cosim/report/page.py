"""Writes `report.html`: one file that needs no network."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cosim.report import canvas, figures, formats, words
from cosim.report.choice_figures import COSTS
from cosim.report.listings import listings
from cosim.report.map_figures import MAX_LEGS
from cosim.report.slider import live_map
from cosim.report.view import View
from cosim.report.voltage_figures import buses_per_row
from cosim.results.files import REPORT
from cosim.results.folder import ResultFolder

FIGURES_FOLDER = "figures"
DAYS_READABLE = 4  # a longer study also shows one day in detail


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(Path(__file__).parent / "templates")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    shown = (
        formats.number,
        formats.whole,
        formats.change,
        formats.offset,
        formats.percent,
        formats.count,
        formats.listed,
    )
    templates.filters |= {show.__name__: show for show in (*shown, formats.clock, words.scene_title)}
    templates.tests["missing"] = formats.is_missing
    templates.globals |= {
        "METHODS": formats.METHODS,
        "STORAGE_KINDS": formats.STORAGE_KINDS,
        "COSTS": COSTS,
        "str": str,
        "MAX_LEGS": MAX_LEGS,
    }
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return templates


def write_page(result: ResultFolder) -> None:
    """For the paper, also each scene's own page, and the figures as PNG files."""
    if result.summary["study"] == "paper":
        template, content = "paper.html", _paper(result)
    else:
        template, content = "study.html", _study(View(result))
    page = _templates().get_template(template).render(summary=result.summary, **content)
    (result.folder / REPORT).write_text(page, encoding="utf-8")


def _study(view: View) -> dict[str, Any]:
    names = [name for name in figures.figure_names(view.result) if name != "map"]
    drawn = {name: canvas.to_svg(figures.draw_study(view, name)) for name in names}
    hardest_day = view.hardest_step // view.day_steps
    if view.steps > DAYS_READABLE * view.day_steps:
        drawn["day"] = canvas.to_svg(figures.draw_study(view.one_day(hardest_day), "schedule"))
    drawn["map"], slider = live_map(view)
    return {
        "view": view,
        "inputs": view.inputs,
        "before": view.before,
        "answer": words.study_answer(view),
        "without": words.without(view),
        "figures": drawn,
        "hardest_day": hardest_day + 1,
        "slider": slider,
        "listings": listings(view),
        "buses_per_row": buses_per_row(view),
    }


def _paper(result: ResultFolder) -> dict[str, Any]:
    scenes = {name: result.part(name) for name in result.summary["scenes"]}
    for scene in scenes.values():
        write_page(scene)
    (result.folder / FIGURES_FOLDER).mkdir(exist_ok=True)
    drawn = {name: figures.draw(result, name) for name in figures.figure_names(result)}
    for name, figure in drawn.items():
        canvas.to_png(figure, result.folder / FIGURES_FOLDER / f"{name}.png")
    return {
        "answer": words.answer(result),
        "scenes": {name: View(scene) for name, scene in scenes.items()},
        "capped": {name: scene for name, scene in scenes.items() if scene.summary.get("at_upper_limit")},
        "figures": {name: canvas.to_svg(figure) for name, figure in drawn.items()},
        "seeds": result.table("convergence_final")["seed"].nunique(),
        **{name: result.table(name).to_dict("records") for name in ("comparison", "claims", "hosting")},
    }
