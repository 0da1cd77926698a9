import pytest

from cosim.errors import InputError
from cosim.report.figures import draw, figure_names
from tests.report.test_page_cases import (
    day,
    hosted,
    paper,
    planned,
)

USUAL = ["map", "envelope", "heatmap", "schedule", "costs", "cash_flow"]


def test_figures_are_offered_where_their_data_exists():
    assert figure_names(day()) == USUAL
    assert figure_names(planned()) == [*USUAL, "tradeoff", "risk"]
    assert figure_names(hosted()) == [*USUAL, "hosting"]
    assert figure_names(paper()) == ["map", "voltages", "schedule", "ev", "convergence", "hosting"]


def test_unknown_figure_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "envelope"'):
        draw(day(), "envelop")
