"""A result's figures, by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from cosim.errors import InputError, did_you_mean
from cosim.report import choice_figures, map_figures, paper_figures, schedule_figure, voltage_figures
from cosim.report.canvas import as_plain_text
from cosim.report.view import View
from cosim.results.folder import ResultFolder

OF_EVERY_STUDY: dict[str, Callable[[View], Figure]] = {
    "map": map_figures.feeder_map,
    "envelope": voltage_figures.envelope,
    "heatmap": voltage_figures.heatmap,
    "schedule": schedule_figure.schedule,
    "costs": choice_figures.costs,
}
OF_A_TABLE: dict[str, Callable[[View], Figure]] = {
    "tradeoff": choice_figures.tradeoff,
    "hosting": map_figures.hosting_map,
    "risk": choice_figures.risk,
}
OF_THE_PAPER: dict[str, Callable[[ResultFolder], Figure]] = {
    "map": paper_figures.sites,
    "voltages": paper_figures.voltages,
    "schedule": paper_figures.schedule,
    "ev": paper_figures.ev,
    "convergence": paper_figures.convergence,
    "hosting": paper_figures.hosting,
}


def figure_names(result: ResultFolder) -> list[str]:
    if result.summary["study"] == "paper":
        return list(OF_THE_PAPER)
    return [*OF_EVERY_STUDY, *(name for name in OF_A_TABLE if name in result.tables)]


def draw(result: ResultFolder, name: str) -> Figure:
    names = figure_names(result)
    if name not in names:
        known = did_you_mean(name, names) or f" It has: {', '.join(names)}."
        raise InputError(f'This result has no figure "{name}".{known}')
    if result.summary["study"] == "paper":
        return as_plain_text(OF_THE_PAPER[name](result))
    return draw_study(View(result), name)


def draw_study(view: View, name: str) -> Figure:
    return as_plain_text((OF_EVERY_STUDY | OF_A_TABLE)[name](view))
