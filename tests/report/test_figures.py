import tracemalloc
from itertools import combinations

import matplotlib
import numpy as np
import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.report.canvas import to_svg
from cosim.report.figures import draw, figure_names
from cosim.report.layout import lay_out
from cosim.report.view import View
from cosim.report.voltages import digest, grade, position
from tests.report.test_page_cases import day, hosted, odd_fleet, paper, planned, two_levels, weeks

USUAL = ["map", "envelope", "heatmap", "schedule", "costs"]


def tree(parents, located=0):
    """A network whose bus k + 1 hangs from `parents[k]`, with coordinates for the first `located` buses."""
    buses = [
        {"name": str(k), "xy": [k, k * k] if k < located else None, "band": [0.95, 1.05]}
        for k in range(len(parents) + 1)
    ]
    branches = [
        {"name": f"line.{k}", "from": str(parent), "to": str(k), "closed": True}
        for k, parent in enumerate(parents, 1)
    ]
    return {"source": "0", "buses": buses, "branches": branches}


def test_figures_are_offered_where_their_data_exists():
    assert figure_names(day()) == USUAL
    assert figure_names(planned()) == [*USUAL, "tradeoff", "risk"]
    assert figure_names(hosted()) == [*USUAL, "hosting"]
    assert figure_names(paper()) == ["map", "voltages", "schedule", "ev", "convergence", "hosting"]


def test_unknown_figure_suggests_the_nearest():
    with pytest.raises(InputError, match='Did you mean "envelope"'):
        draw(day(), "envelop")


def test_axes_name_their_units_and_the_scenarios_currency():
    labels = [axes.get_ylabel() for axes in draw(day(), "schedule").axes]
    assert labels == ["Power (kW)", "Charge (%)", "", "Power (kW)", "CNY/kWh"]
    assert "US$ <i> a year" in draw(odd_fleet(), "costs").axes[0].get_xlabel()


def test_drawing_leaves_matplotlibs_settings_alone():
    settings = matplotlib.rcParams.copy()
    to_svg(draw(day(), "map"))
    assert matplotlib.rcParams.copy() == settings


def test_legend_keeps_every_name_as_text():
    texts = draw(odd_fleet(), "schedule").axes[0].get_legend().get_texts()
    assert {"_hidden", "$a^{$ & co", "储能一号"} <= {text.get_text() for text in texts}
    assert not any(text.get_parse_math() for text in texts)


def test_envelope_of_a_long_study_keeps_its_extremes():
    *_, highest, lowest = (patch.get_data().values for patch in draw(weeks(), "envelope").axes[0].patches)
    assert len(highest) == 20
    assert (lowest.min(), highest.max()) == pytest.approx(
        [weeks().summary[key] for key in ("v_min_pu", "v_max_pu")]
    )


def test_slider_of_a_long_study_reaches_its_extremes():
    view = View(weeks())
    assert len(view.frames) <= 72
    assert view.voltages.frames.min() == pytest.approx(view.summary["v_min_pu"])
    assert view.voltages.frames.max() == pytest.approx(view.summary["v_max_pu"])


def test_day_in_detail_starts_at_the_charge_that_the_day_before_left():
    assert View(weeks()).one_day(3).start_soc == [weeks().schedule["soc"][71]]


def test_heat_map_leaves_out_buses_that_are_not_monitored():
    axes = draw(two_levels(), "heatmap").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["head", "mid", "low"]


def test_limit_is_in_band_and_anything_past_it_is_out_by_each_buss_own_band():
    bands = np.array([[0.95, 1.05]] * 4 + [[0.9, 1.1], [np.nan, np.nan]])
    voltage_pu = np.array([0.95 - 1e-8, 0.95, 1.05, 1.05 + 1e-8, 1.08, 1.0])
    assert grade(position(voltage_pu, bands)).tolist() == [1, 2, 6, 7, 6, 9]


def blocks_of(voltage_pu, buses, size):
    for first in range(0, len(voltage_pu), size):
        part = voltage_pu[first : first + size]
        hours = np.repeat(first + np.arange(len(part)), len(buses))
        yield pd.DataFrame({"hour": hours, "bus": np.tile(buses, len(part)), "pu": part.ravel()})


@pytest.mark.parametrize("size", [1, 7, 50])
def test_digest_keeps_each_buss_extremes_whatever_the_size_of_the_blocks(size):
    voltage_pu = np.random.default_rng(0).uniform(0.9, 1.1, (50, 4))
    voltage_pu[3] = np.nan
    found = digest(
        blocks_of(voltage_pu, ["2", "0", "2", "1"], size), lay_out(tree([0, 1]), {}), 50, 12, np.array([8])
    )
    both = voltage_pu[:, [0, 2]]
    assert found.lowest[:, 2].tolist() == [np.nanmin(both[k : k + 12]) for k in range(0, 50, 12)]
    assert found.highest[:, 2].tolist() == [np.nanmax(both[k : k + 12]) for k in range(0, 50, 12)]
    assert found.frames[0].tolist() == [*voltage_pu[8, [1, 3]], max(both[8], key=lambda pu: abs(pu - 1))]


def test_digest_takes_no_more_memory_for_ten_times_the_steps():
    layout = lay_out(tree(range(99)), {})

    def peak(steps):
        blocks = blocks_of(np.broadcast_to(1.0, (steps, 100)), np.array(layout.names, object), 100)
        tracemalloc.start()
        digest(blocks, layout, steps, steps // 20, np.array([0]))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(4000) < 1.2 * peak(400)


@pytest.mark.parametrize("seed", range(3))
def test_schematic_gives_each_bus_its_own_place_and_crosses_no_lines(seed):
    rng = np.random.default_rng(seed)
    layout = lay_out(tree([rng.integers(max(k - 6, 0), k + 1) for k in range(60)], located=20), {})
    assert layout.is_schematic
    assert len(np.unique(layout.xy, axis=0)) == 61

    def grid_points(line):
        (x, start), (_, lane), end = line.tolist()
        return {(x, y) for y in np.linspace(start, lane, int(abs(lane - start)) + 1)} | {tuple(end)}

    for one, other in combinations(layout.closed, 2):
        share_a_bus = any((a == b).all() for a in one[[0, -1]] for b in other[[0, -1]])
        assert share_a_bus or not grid_points(one) & grid_points(other)


def test_a_few_buses_without_coordinates_are_drawn_on_a_neighbour():
    layout = lay_out(tree(range(19), located=19), {})
    assert not layout.is_schematic
    assert layout.at("19").tolist() == layout.at("18").tolist() == [18, 324]


def test_switched_line_is_drawn_open():
    network = tree([0, 1], located=3)
    network["branches"].append({"name": "Line.Tie", "from": "0", "to": "2", "closed": False})
    layout = lay_out(network, {"line.tie": True, "line.2": False})
    assert [line.tolist() for line in layout.open] == [[[1, 1], [2, 4]]]


def test_tie_that_would_run_through_other_buses_bends_around_them():
    (tie,) = (line for line in View(day()).layout.open if line[0, 1] == line[-1, 1])
    assert (tie[1:-1, 1] != tie[0, 1]).tolist() == [True, True]
