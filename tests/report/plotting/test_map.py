from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from cosim.report.figures import draw
from cosim.report.layout import lay_out
from cosim.report.plotting import canvas, map_parts
from cosim.report.plotting.export import as_plain_text
from cosim.report.plotting.map_labels import draw_labels
from tests.report.test_page_cases import amended, odd_fleet, one_step, tree

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def label_boxes(figure):
    """As matplotlib draws them, with their frames."""
    FigureCanvasAgg(figure).draw()
    return [(text.get_bbox_patch() or text).get_window_extent() for text in figure.axes[0].texts]


def assert_labels_are_apart_and_on_the_map(figure):
    boxes = label_boxes(figure)
    assert [pair for pair in combinations(boxes, 2) if pair[0].overlaps(pair[1])] == []
    assert all(figure.axes[0].bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(("buses", "labels", "located"), [(38, 12, 0), (38, 22, 39), (600, 25, 601)])
def test_labels_of_neighbouring_buses_never_overlap(buses, labels, located):
    rng = np.random.default_rng(buses)
    layout = lay_out(tree([int(rng.integers(max(k - 3, 0), k + 1)) for k in range(buses)], located), {})
    figure, (axes,) = canvas.panels([4.0])
    map_parts.draw_feeder(axes, layout, [])
    texts = ["WWWW MMMM", "capacitor, 1,200 kvar", "储能一号储能一号"]
    draw_labels(axes, layout, {str(bus): texts[: 1 + bus % 3] for bus in range(labels)})
    assert sum(text.get_text().startswith("bus ") for text in axes.texts) == labels
    assert_labels_are_apart_and_on_the_map(as_plain_text(figure))


def test_labels_of_a_fleet_with_long_names_never_overlap():
    assert_labels_are_apart_and_on_the_map(draw(odd_fleet(), "map"))


def test_map_draws_and_labels_the_upgrades():
    upgrades = [
        {"name": "bank", "kind": "capacitor", "what": "a capacitor", "buses": ["30"], "kvar": 1200},
        {"name": "wire", "kind": "reconductor", "what": "a line", "buses": ["2", "3"]},
        {"name": "wire", "kind": "reconductor", "what": "a line", "buses": ["3", "4"]},
    ]
    (axes, _) = draw(amended(one_step(), upgrades=upgrades), "map").axes
    labels = {text.get_text() for text in axes.texts}
    assert {"bus 30\ncapacitor, 1,200 kvar", "bus 3\nnew conductor, 2 lines"} <= labels
    assert {"Upgrade", "New conductor"} <= {text.get_text() for text in axes.get_legend().get_texts()}
